# SPDX-License-Identifier: GPL-3.0-or-later
"""A report's table as a Qt table, which keeps its place and its order as the numbers change."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from ..support.table import Table
from .qt import QtCore, QtWidgets


def _value(cell: str) -> tuple[float, str]:
    try:
        return float(cell.replace(",", "").rstrip("°")), ""
    except ValueError:
        return math.inf, cell


class _Model(QtCore.QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.headers: Sequence[str] = ()
        self.rows: Sequence[Sequence[str]] = ()
        self._order = -1, False

    def fill(self, headers: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        column, falling = self._order
        if 0 <= column < len(headers):
            rows = sorted(rows, key=lambda row: _value(row[column]), reverse=falling)
        if headers == self.headers and len(rows) == len(self.rows):
            self.rows = rows
            self.dataChanged.emit(self.index(0, 0), self.index(len(rows) - 1, len(headers) - 1))
        else:
            self.beginResetModel()
            self.headers, self.rows = headers, rows
            self.endResetModel()

    def sort(self, column: int, order: Any = QtCore.Qt.AscendingOrder) -> None:
        self._order = column, order == QtCore.Qt.DescendingOrder
        self.fill(self.headers, self.rows)

    def rowCount(self, parent: Any = None) -> int:
        return len(self.rows)

    def columnCount(self, parent: Any = None) -> int:
        return len(self.headers)

    def data(self, index: Any, role: int = QtCore.Qt.DisplayRole) -> Any:
        return self.rows[index.row()][index.column()] if role == QtCore.Qt.DisplayRole else None

    def headerData(self, section: int, side: Any, role: int = QtCore.Qt.DisplayRole) -> Any:
        wanted = role == QtCore.Qt.DisplayRole and side == QtCore.Qt.Horizontal
        return self.headers[section] if wanted else None


class _FlushRight(QtWidgets.QStyledItemDelegate):
    def paint(self, painter: Any, option: Any, index: Any) -> None:
        """Straight from the rows. Qt's own would ask the model seven times for each cell."""
        text = index.model().rows[index.row()][index.column()]
        flags = QtCore.Qt.AlignRight | QtCore.Qt.AlignVCenter
        painter.drawText(option.rect.adjusted(0, 0, -6, 0), flags, text)


class TableView(QtWidgets.QTableView):
    """A click on a header sorts by that column. Columns grow, so that no number is cut."""

    def __init__(self) -> None:
        super().__init__()
        self.cells = _Model()
        self.setModel(self.cells)
        self.setItemDelegate(_FlushRight(self))
        self.setSelectionMode(self.NoSelection)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(1)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 3)
        self.horizontalHeader().setMinimumSectionSize(1)
        self.horizontalHeader().setDefaultSectionSize(1)
        self.horizontalHeader().setDefaultAlignment(QtCore.Qt.AlignRight)
        self.horizontalHeader().setSortIndicator(-1, QtCore.Qt.AscendingOrder)
        self.setSortingEnabled(True)

    def fill(self, table: Table) -> None:
        headers, *rows = table.rows
        self.cells.fill(headers, rows)
        metrics = self.fontMetrics()
        for place, column in enumerate(zip(*table.rows, strict=True)):
            widest = max(map(metrics.horizontalAdvance, {column[0], max(column[1:], key=len)}))
            if (width := widest + 2 * metrics.averageCharWidth()) > self.columnWidth(place):
                self.setColumnWidth(place, width)
