# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a flowgraph while its caller watches, and ends it safely."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock, Thread
from typing import Any

from gnuradio import gr

_POLL_SECONDS = 0.01


@contextmanager
def running(flowgraph: gr.top_block) -> Iterator[Thread]:
    """Start a flowgraph, and yield a thread that is alive until it ends.

    The flowgraph is always stopped, even after Ctrl-C during its start, because a running one
    keeps the interpreter from exiting.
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


def wait_in_turn(flowgraph: Any) -> None:
    """Makes the flowgraph's `wait` safe to call while another call is under way.

    GRC's signal handler calls it within the program's own call. GNU Radio then joins the same
    threads from two others at once, which now and then hangs or crashes.
    """
    if not isinstance(flowgraph, gr.top_block) or "wait" in vars(flowgraph):
        return
    plain_wait, turn = flowgraph.wait, Lock()

    def wait() -> None:
        ended: list[bool] = []

        def run() -> None:
            with turn:
                try:
                    plain_wait()
                finally:
                    ended.append(True)

        # The calling thread takes no lock, since a signal handler may interrupt it anywhere.
        Thread(target=run, daemon=True).start()
        while not ended:
            try:
                time.sleep(_POLL_SECONDS)
            except KeyboardInterrupt:
                if not flowgraph.handle_sigint:
                    raise
                flowgraph.stop()

    flowgraph.wait = wait
