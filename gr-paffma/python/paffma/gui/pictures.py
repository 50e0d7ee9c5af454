# SPDX-License-Identifier: GPL-3.0-or-later
"""The widgets that draw a run's charts and constellations."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..plots.figures import COLOURS
from ..report.charts import Chart, Constellation
from ..support.optional import require
from .qt import QtCore, QtGui, QtWidgets

pg = require("pyqtgraph", "The Link Monitor")  # It takes the Qt that is loaded by now.

_INK, _GRID = "#222222", "#cccccc"
_MOST_POINTS = 8192  # in all panels together: more only blacken them, and cost time


class Label(QtWidgets.QLabel):
    """Plain text, so that a user's name is never taken for HTML."""

    def __init__(self, wrap: bool = False) -> None:
        super().__init__(textFormat=QtCore.Qt.PlainText, wordWrap=wrap)

    def hasHeightForWidth(self) -> bool:
        """A scroll area would then lay out all the window at its preferred height, and scroll."""
        return False

    def setText(self, text: str) -> None:
        super().setText(text)
        if self.wordWrap():
            self.setMinimumHeight(0)
            self.setFixedHeight(self.heightForWidth(self.width()))


def _tick_step(low: float, high: float) -> float:
    """A round number that cuts the range into two to six parts."""
    decade = 10.0 ** math.floor(math.log10((high - low) / 6))
    return next(n * decade for n in (1, 2, 5, 10) if n * decade * 6 >= high - low)


class ChartView(QtWidgets.QWidget):
    """A `Chart` under its title and legend. `chooser` stands in the title's place."""

    def __init__(self, chooser: Any = None) -> None:
        super().__init__()
        self.chart: Chart | None = None
        self._title, self._legend = Label(), _Legend()
        self._title.setStyleSheet("font-weight: bold")
        self._chooser = chooser
        self._plot = pg.PlotWidget(background="w", enableMenu=False)
        self._plot.setMouseEnabled(False, False)
        self._plot.hideButtons()
        self._plot.disableAutoRange()
        self._plot.setMinimumSize(240, 130)
        self._plot.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)
        self._plot.getPlotItem().setContentsMargins(2, 4, 8, 6)
        for side in ("left", "bottom"):
            self._plot.getAxis(side).setTextPen(_INK)
            self._plot.getAxis(side).setPen(_INK)
            self._plot.getAxis(side).enableAutoSIPrefix(False)
        self._curves: list[Any] = []
        self._axes: Any = None
        head = QtWidgets.QHBoxLayout()
        for widget in filter(None, (chooser, self._title)):
            head.addWidget(widget)
        head.addWidget(self._legend, 1)
        head.setSpacing(12)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(1)
        layout.addLayout(head)
        layout.addWidget(self._plot, 1)

    def draw(self, chart: Chart | None, x_range: tuple[float, float] | None = None) -> None:
        self.chart, lines = chart, chart.lines if chart else ()
        while len(self._curves) < len(lines):
            self._curves.append(pg.PlotCurveItem())
            self._plot.addItem(self._curves[-1])
        for curve in self._curves[len(lines) :]:
            curve.clear()
        self._legend.name([line.label for line in lines])
        if not chart:
            return
        for line, curve, colour in zip(lines, self._curves, COLOURS, strict=False):
            pen = pg.mkPen(colour, width=3 if chart.stems else 1)
            curve.setData(line.x, line.y, pen=pen, connect="finite")
        title = chart.title.removeprefix(self._chooser.currentText() if self._chooser else "")
        self._title.setText(title.lstrip(", "))
        self._set_axes(chart, x_range or chart.x_range)

    def _set_axes(self, chart: Chart, x_range: tuple[float, float]) -> None:
        """Axes take longer to draw than curves, so they change only when they must."""
        step = 10 ** math.floor(math.log10((chart.y_range[1] - chart.y_range[0]) / 8))
        low, high = chart.y_range[0] // step * step, -(-chart.y_range[1] // step) * step
        axes = chart.x_label, chart.y_label, chart.y_ticks, x_range, low, high
        if axes != self._axes:
            self._axes = axes
            self._plot.setLabel("bottom", chart.x_label)
            self._plot.setLabel("left", chart.y_label)
            ticks = [list(chart.y_ticks.items())] if chart.y_ticks else None
            self._plot.getAxis("left").setTicks(ticks)
            for side, ends in ("bottom", x_range), ("left", (low, high)):
                self._plot.getAxis(side).setTickSpacing(levels=[(_tick_step(*ends), 0)])
            self._plot.setRange(xRange=x_range, yRange=(low, high), padding=0)


class _Legend(QtWidgets.QWidget):
    """Each line's name in its colour, on as many rows as they need."""

    def __init__(self) -> None:
        super().__init__()
        self._names: list[str] = []
        self.setMinimumHeight(self.fontMetrics().height())

    def name(self, names: list[str]) -> None:
        if names != self._names:
            self._names = names
            self.update()

    def paintEvent(self, event: Any) -> None:
        metrics, painter = self.fontMetrics(), QtGui.QPainter(self)
        left, top, gap = 0, 0, metrics.averageCharWidth()
        for name, colour in zip(self._names, COLOURS, strict=False):
            text = metrics.elidedText(name, QtCore.Qt.ElideMiddle, self.width())
            width = metrics.horizontalAdvance(text)
            if left + width > self.width():
                left, top = 0, top + metrics.height()
            painter.setPen(QtGui.QColor(colour))
            painter.drawText(left, top + metrics.ascent(), text)
            left += width + gap
        self.setFixedHeight(top + metrics.height())


class ConstellationGrid(QtWidgets.QWidget):
    """Panels as large as fit. One widget paints them all, since there may be dozens."""

    def __init__(self) -> None:
        super().__init__()
        self.panels: Sequence[Constellation] = ()
        self.setMinimumSize(110, 110)

    def draw(self, panels: Sequence[Constellation]) -> None:
        self.panels = panels
        self.update()

    def paintEvent(self, event: Any) -> None:
        if not (count := len(self.panels)):
            return

        def size(columns: int) -> tuple[int, int]:
            return self.width() // columns, self.height() // math.ceil(count / columns)

        columns = max(range(1, count + 1), key=lambda n: sorted(size(n)))
        width, height = size(columns)
        painter = QtGui.QPainter(self)
        for place, panel in enumerate(self.panels):
            row, column = divmod(place, columns)
            box = QtCore.QRectF(column * width, row * height, width - 2, height - 2)
            self._paint(painter, box, panel, _MOST_POINTS // count)

    def _paint(self, painter: Any, box: Any, panel: Constellation, most: int) -> None:
        centre, scale = box.center(), min(box.width(), box.height()) / 2 / panel.reach

        def dots(values: Any, colour: str, width: int) -> None:
            polygon = pg.functions.create_qpolygonf(len(values))
            places = pg.functions.ndarray_from_qpolygonf(polygon)
            places[:, 0] = centre.x() + scale * np.real(values)
            places[:, 1] = centre.y() - scale * np.imag(values)
            painter.setPen(QtGui.QPen(QtGui.QColor(colour), width))
            painter.drawPoints(polygon)

        painter.setClipRect(box)
        painter.fillRect(box, QtCore.Qt.white)
        painter.setPen(QtGui.QColor(_GRID))
        painter.drawLine(QtCore.QLineF(box.left(), centre.y(), box.right(), centre.y()))
        painter.drawLine(QtCore.QLineF(centre.x(), box.top(), centre.x(), box.bottom()))
        if len(panel.points):
            dots(panel.points[:: -(-len(panel.points) // most)], COLOURS[1], 1 + (box.width() > 70))
            if panel.ideal:
                dots(np.array(panel.ideal), COLOURS[0], 3 + (box.width() > 70))
        painter.setPen(QtGui.QColor(_INK))
        metrics, title = painter.fontMetrics(), panel.title
        if metrics.horizontalAdvance(title) > box.width() - 4:
            title = title.removeprefix("User ")
        title = metrics.elidedText(title, QtCore.Qt.ElideMiddle, int(box.width()) - 4)
        painter.drawText(QtCore.QPointF(box.left() + 2, box.top() + metrics.ascent()), title)
