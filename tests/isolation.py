"""Keeps tests that touch UHD off the network: its device search broadcasts."""

import ctypes
import os

import pytest

CLONE_NEWNET = 0x40000000


@pytest.fixture(autouse=True)
def isolated(monkeypatch):
    """Does what `unshare -n` does, where that is permitted, for the test and all that it
    starts. Permitted or not, only the virtual type can be opened."""
    uhd = pytest.importorskip("gnuradio.uhd")

    def only_virtual(make):
        def guarded(device, *args):
            assert "type=paffma_virtual" in device.split(",")
            return make(device, *args)

        return guarded

    for name in ("usrp_sink", "usrp_source"):
        monkeypatch.setattr(uhd, name, only_virtual(getattr(uhd, name)))
    libc = ctypes.CDLL(None)
    home = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
    left = libc.unshare(CLONE_NEWNET) == 0
    yield
    if left:
        assert libc.setns(home, CLONE_NEWNET) == 0
    os.close(home)
