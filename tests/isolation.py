"""Keeps tests that touch UHD off the network: its device search broadcasts."""

import ctypes
import os
from contextlib import contextmanager

import pytest

CLONE_NEWNET = 0x40000000


@contextmanager
def own_network():
    """Does what `unshare -n` does, for this thread and all that it starts. Gives whether that
    was permitted."""
    libc = ctypes.CDLL(None)
    home = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
    left = libc.unshare(CLONE_NEWNET) == 0
    try:
        yield left
    finally:
        if left:
            assert libc.setns(home, CLONE_NEWNET) == 0
        os.close(home)


@pytest.fixture(autouse=True)
def isolated(monkeypatch):
    """Gives the test its own network, where that is permitted. Permitted or not, only the
    virtual type can be opened in this process."""
    uhd = pytest.importorskip("gnuradio.uhd")

    def only_virtual(make):
        def guarded(device, *args):
            assert "type=paffma_virtual" in device.split(",")
            return make(device, *args)

        return guarded

    for name in ("usrp_sink", "usrp_source"):
        monkeypatch.setattr(uhd, name, only_virtual(getattr(uhd, name)))
    with own_network():
        yield
