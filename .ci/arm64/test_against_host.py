# SPDX-License-Identifier: GPL-3.0-or-later
"""What `.ci/on-arm64` checks beyond the kernel tests. It runs them under qemu."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio.paffma import _native

ROOT = Path(__file__).parents[2]


def on_arm64(*words):
    return json.loads(subprocess.check_output([sys.executable, ROOT / "apps/paffma", *words]))


def on_host(*words):
    own = {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")}
    return json.loads(subprocess.check_output([ROOT / "run", *words], env=own))


def test_the_vector_path_is_neon():
    assert os.uname().machine == "aarch64"
    assert _native.vector_paths() == ["NEON"]


def test_the_module_needs_no_instruction_that_a_raspberry_pi_4_lacks():
    """qemu gives every processor the cryptography extension, so running cannot show this."""
    listing = subprocess.check_output(
        ["aarch64-linux-gnu-objdump", "-d", "--no-show-raw-insn", _native.__file__], text=True
    )
    used = {line.split("\t")[1] for line in listing.splitlines() if ":\t" in line}
    assert "fmla" in used
    assert not {name for name in used if name.startswith(("aes", "sha1", "sha2", "pmull"))}


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--decoder scl --users 31 --bits 32",
        "--decoder bmd --users 5 --bits 32 --length 256",
        "--slotted --modulation qpsk",
        "--optimize --users 4 --bits 16 --length 128",
    ],
)
def test_design_gives_the_hosts_code(options):
    words = ["design", "--json", *options.split()]
    assert on_arm64(*words) == on_host(*words)


def test_a_loopback_makes_the_hosts_errors():
    """With TopL-BMD, since rounding can send the joint decoder's hardest frames another way."""
    words = ["loopback", "--decoder", "bmd", "--ebn0", "6.25", "--frames", "100", "--json"]
    ours, theirs = on_arm64(*words), on_host(*words)
    assert ours["frames"] == 100
    assert ours["bit_errors"] == theirs["bit_errors"] > 0


def test_a_stored_recording_decodes():
    report = on_arm64("decode", ROOT / "tests/samples/recording_v1.sigmf-meta", "--json")
    assert (report["frames"], report["bit_errors"]) == (3, 0)
