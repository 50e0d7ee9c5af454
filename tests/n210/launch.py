"""Starts the emulator in a network namespace, and writes rig files for it."""

import fcntl
import json
import os
import re
import socket
import struct
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from types import SimpleNamespace

import pytest
from isolation import own_network

from .lab import address

TYPE = "type=usrp2,recv_buff_size=400000"  # UHD warns if the host allows less than it asks
# UHD allows a board 0.1 to 1 s of wall time to answer, which a starved emulator can miss.
DRIVER_GAVE_UP = re.compile("No devices found|fifo ctrl timed out|link dead")
SET_FLAGS, SET_ADDRESS, UP_AND_RUNNING = 0x8914, 0x8916, 0x41  # of Linux's ioctl


@contextmanager
def emulated(lab):
    """Moves this thread, and all that it starts, to a network that holds only the lab's boards.

    Skips the test where that is not permitted. Afterwards, `counts` of what it gives tells what
    each board sent and met.
    """
    with own_network() as isolated:
        if not isolated:
            pytest.skip("unshare -n is not permitted")
        _bring_up_loopback()
        process = subprocess.Popen(
            [sys.executable, "-c", "from n210.server import main; main()", json.dumps(asdict(lab))],
            cwd=Path(__file__).parents[1],
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,  # Linux shares out the processor by session
        )
        radios = SimpleNamespace(counts=None)
        try:
            assert process.stdout.readline() == "ready\n"
            yield radios
        finally:
            last_words, _ = process.communicate()  # it ends with its input
        assert process.returncode == 0
        radios.counts = json.loads(last_words)


def _bring_up_loopback():
    with socket.socket() as handle:
        fcntl.ioctl(handle, SET_FLAGS, struct.pack("16sH14x", b"lo", UP_AND_RUNNING))
        # UHD resolves addresses only on a host that has one besides 127.0.0.1.
        alias = struct.pack("16sH2x4s8x", b"lo:1", socket.AF_INET, socket.inet_aton(address(0)))
        fcntl.ioctl(handle, SET_ADDRESS, alias)


def separate_devices(boards, frequency="915 MHz", more=None):
    """A rig file in which board 0, rx, receives from the others, tx1 and up.

    `more` maps a board to further lines of its table.
    """
    places = [f'device = "{TYPE},addr={address(n)}"' for n in range(boards)]
    return _rig(places, frequency, more or {})


def one_device(boards, frequency="915 MHz", more=None):
    """The same, with all boards in one device."""
    device = ",".join(f"addr{n}={address(n)}" for n in range(boards))
    places = [f'device = "{TYPE},{device}"\nchannel = {n}' for n in range(boards)]
    return _rig(places, frequency, more or {})


def _rig(places, frequency, more):
    lines = ["version = 1", f'frequency = "{frequency}"', 'sample_rate = "250 kHz"']
    for n, place in enumerate(places):
        head = f'[[transmitter]]\nname = "tx{n}"' if n else '[receiver]\nantenna = "RX2"'
        lines += [head, place, "gain = 10", more.get(n, "")]
    return "\n".join(lines)
