# SPDX-License-Identifier: GPL-3.0-or-later
"""The live table of `paffma ota`, for Qt flowgraphs."""

from __future__ import annotations

import time
from typing import Any

from ..radio.run.radios import radios
from ..radio.run.session import RadioSession
from ..report.live import pause_after
from ..report.text import live_lines
from .links import follow, worded
from .qt import QtCore, QtGui, QtWidgets
from .room import make_room

_COLUMNS, _LINES = 104, 20


class radio_table(QtWidgets.QPlainTextEdit):
    """Shows each user's BER, SNR, phase and delay, and each radio's events and diagnosis.

    It reports on the `radios` among the attributes of `flowgraph`, or on what `watch` is given.
    """

    def __init__(self, flowgraph: Any = None) -> None:
        super().__init__()
        if flowgraph is not None:
            follow(flowgraph)
        self.setReadOnly(True)
        self.setLineWrapMode(self.NoWrap)
        self.setFont(QtGui.QFontDatabase.systemFont(QtGui.QFontDatabase.FixedFont))
        metrics = self.fontMetrics()
        self.setMinimumSize(
            metrics.horizontalAdvance("0" * (_COLUMNS + 4)), (_LINES + 1) * metrics.lineSpacing()
        )
        self.setPlainText("There is no Radios block in this flowgraph, or it has not started.")
        self._flowgraph = flowgraph
        self._watched: RadioSession | radios | None = None
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(round(1000 * pause_after(0)))

    def watch(self, session: RadioSession | radios) -> None:
        self._watched = session

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        QtCore.QTimer.singleShot(0, lambda: make_room(self))

    def _refresh(self) -> None:
        if self._watched is None and self._flowgraph is not None:
            blocks = vars(self._flowgraph).values()
            self._watched = next((block for block in blocks if isinstance(block, radios)), None)
        began = time.thread_time()
        document = self._watched._report() if self._watched else None
        self._timer.setInterval(round(1000 * pause_after(time.thread_time() - began)))
        if document is None:
            return
        viewport: Any = self.viewport()
        lines = viewport.height() // self.fontMetrics().lineSpacing() - 1
        self.setPlainText("\n".join(live_lines(worded(document), lines, _COLUMNS)))
