# SPDX-License-Identifier: GPL-3.0-or-later
"""Lets Ctrl-C end a link run cleanly, with its report."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event


@contextmanager
def interruptible() -> Iterator[Event]:
    """The first Ctrl-C or SIGTERM sets the event, and a second stops the run at once."""
    interrupt = Event()

    def handle(number: int, frame: object) -> None:
        if interrupt.is_set():
            raise KeyboardInterrupt
        interrupt.set()
        os.write(2, b"\nEnding the run in good order. Ctrl-C again stops at once.\n")

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield interrupt
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
