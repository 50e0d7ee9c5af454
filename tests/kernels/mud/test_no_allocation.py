# SPDX-License-Identifier: GPL-3.0-or-later
"""No decoder allocates per frame."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import ctypes, json
from gnuradio import paffma
from gnuradio.paffma.code.arrays import random_frames
from gnuradio.paffma.code.decoder import Decoder
from gnuradio.paffma.code.slotted import slotted_code

calls = ctypes.c_long.in_dll(ctypes.CDLL(None), "allocations")
plain = paffma.design(users=6, bits=32, length=256, pas=3)
slotted = slotted_code(6, 32, 128, slot_size=38, parities=28, modulation="qpsk")
counts = []
for code, name in [(plain, "scl"), (plain, "bmd"), (plain, "joint"), (slotted, "joint")]:
    decoder = Decoder(code, name, 256, assess=True)
    for ebn0_db in 4, 7:  # for the search, and for the shortcut
        _, y = random_frames(code, ebn0_db, 0, 0, 1000)
        before = calls.value
        decoder(y, code.n0(ebn0_db))
        counts.append(calls.value - before)
_, y = random_frames(slotted, 2, 0, 0, 1000, [1, 0, 1, 0, 0.5, 0])
decoder = Decoder(slotted, "joint", 16, assess=True, activity=0.5)
before = calls.value
decoder(y, slotted.n0(2))
counts.append(calls.value - before)
print(json.dumps(counts))
"""


@pytest.mark.skipif("LD_PRELOAD" in os.environ, reason="a sanitizer has its own malloc")
def test_a_thousand_frames_allocate_only_their_arrays(tmp_path):
    counter = tmp_path / "counter.so"
    source = Path(__file__).with_name("count_allocations.c")
    subprocess.run(["cc", "-shared", "-fPIC", source, "-o", counter], check=True)
    environment = {**os.environ, "LD_PRELOAD": "./counter.so"}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, cwd=tmp_path)
    counts = json.loads(printed)
    assert len(counts) == 9
    assert all(0 < count < 200 for count in counts), counts
