# SPDX-License-Identifier: GPL-3.0-or-later
"""The live table of `paffma ota`, for Qt flowgraphs."""

from __future__ import annotations

import io

from rich.console import Console, Group

from ..link.burst_report import readable
from ..support.optional import require
from .session import RadioSession

require("gnuradio.qtgui", "The radio table")
from PyQt5 import QtCore, QtGui, QtWidgets  # noqa: E402

_REFRESH_MILLISECONDS = 250
_COLUMNS, _LINES = 96, 19


class radio_table(QtWidgets.QPlainTextEdit):
    """Shows each user's BER, SNR, phase and delay, and each radio's events and diagnosis."""

    def __init__(self) -> None:
        super().__init__()
        self.setReadOnly(True)
        self.setFont(QtGui.QFontDatabase.systemFont(QtGui.QFontDatabase.FixedFont))
        self.setMinimumHeight(_LINES * self.fontMetrics().lineSpacing())
        self._session: RadioSession | None = None
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._refresh)

    def watch(self, session: RadioSession) -> None:
        self._session = session
        self._timer.start(_REFRESH_MILLISECONDS)

    def _refresh(self) -> None:
        assert self._session is not None
        text = io.StringIO()
        console = Console(file=text, width=_COLUMNS, color_system=None)
        console.print(Group(*readable(self._session.report(), live=True)))
        position = self.verticalScrollBar().value()
        self.setPlainText("\n".join(line.rstrip() for line in text.getvalue().splitlines()))
        self.verticalScrollBar().setValue(position)
