# SPDX-License-Identifier: GPL-3.0-or-later
"""The Link Monitor in a window of its own, for `paffma ota --gui`."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import Event

from ..report.document import Document
from .monitor import link_monitor
from .qt import QtCore, QtWidgets

Watch = Callable[[Document], None]

_POLL_MILLISECONDS = 100  # Python handles a signal only while it runs.
_DISPLAYS = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")


class Window:
    """Make it before the radios are opened, so that a missing display costs nothing.

    Attributes:
        closed: whether the user has ended the run by closing it.
    """

    def __init__(self) -> None:
        if not any(map(os.environ.get, _DISPLAYS)):  # Qt would abort the process.
            raise RuntimeError(
                "--gui needs a display, and there is none. Use `ssh -X`, or leave out --gui and "
                "give --out report.html."
            )
        self._application = QtWidgets.QApplication.instance() or QtWidgets.QApplication(["paffma"])
        self._monitor = link_monitor()
        self._monitor.setWindowTitle("PA-FFMA Link Monitor")
        self._monitor.watch(self)
        self._latest: Document | None = None
        self.closed = False

    def _report(self) -> Document | None:
        return self._latest

    def show_during(
        self, run: Callable[[Watch], Document], watch: Watch, interrupt: Event
    ) -> Document:
        """Calls `run` on another thread, and shows its reports. They also go on to `watch`.

        Closing the window sets `interrupt`.
        """

        def keep(document: Document) -> None:
            self._latest = document
            watch(document)

        room = self._monitor.screen().availableGeometry().size()
        self._monitor.resize(self._monitor.sizeHint().boundedTo(room))
        self._monitor.show()
        loop = QtCore.QEventLoop()
        timer = QtCore.QTimer(timeout=loop.quit)
        timer.start(_POLL_MILLISECONDS)
        with ThreadPoolExecutor(1) as pool:
            result = pool.submit(run, keep)
            try:
                while not result.done() and self._monitor.isVisible():
                    loop.exec_()
            finally:
                if not result.done():
                    self.closed = not interrupt.is_set()
                    interrupt.set()
                self._monitor.close()
            return result.result()
