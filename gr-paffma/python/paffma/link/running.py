# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a flowgraph while its caller watches."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Thread

from gnuradio import gr


@contextmanager
def running(flowgraph: gr.top_block) -> Iterator[Thread]:
    """Start a flowgraph, and give a thread that is alive until it ends.

    However the block is left, even by Ctrl-C during the start, the flowgraph is stopped.
    One that is not keeps the interpreter from exiting.
    """
    waiter = Thread(target=flowgraph.wait)
    try:
        flowgraph.start()
        waiter.start()
        yield waiter
    finally:
        flowgraph.stop()
        if waiter.is_alive():
            waiter.join()
