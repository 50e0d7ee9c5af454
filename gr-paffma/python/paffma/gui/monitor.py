# SPDX-License-Identifier: GPL-3.0-or-later
"""The Link Monitor: a run's record as pictures, tables and findings, while the run goes on."""

from __future__ import annotations

import os
import time
from dataclasses import replace
from typing import Any

from ..report import charts, text
from ..report.document import Document, document_of
from ..report.live import SPAN_SECONDS, Recent
from ..report.record import Record
from ..report.since import since
from .links import Report, follow, has_started, links_in, worded
from .pictures import ChartView, ConstellationGrid, Label
from .qt import QtCore, QtWidgets
from .room import make_room
from .tables import TableView

# The window takes this share of the machine's time at most, and refreshes as often as that allows.
_CPU_SHARE = 0.02
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.25, 3.0  # seconds between two refreshes
_PAINT_MILLISECONDS = 20  # after a refresh, by when Qt has begun to paint it
_SIZE = (1180, 720)  # which fits a laptop's screen
_MOST_USER_PANELS = 16  # With more users, a rig opens with a constellation for each radio.
_LOCK_COLOURS = {"Locked": "#007a59", "Receiving": "#0072B2"}
_ALARM = "#b3420a"
_FIRST_SPANS = (15.0, 30.0)  # seconds that the time axis spans early in a run
_TIME_AXIS = "Seconds before now"


class link_monitor(QtWidgets.QWidget):
    """Shows a link's constellations, channel, error rates, lock and findings.

    It finds the radios, or the synchronizers, receivers and error counters, among the attributes
    of `flowgraph` and of its hierarchical blocks. Or it shows what `watch` is given.
    """

    def __init__(self, flowgraph: Any = None) -> None:
        super().__init__()
        if flowgraph is not None:
            follow(flowgraph)
        self._flowgraph, self._in_grc = flowgraph, flowgraph is not None
        self._links: dict[str, Report] = {}
        self._recent = Recent()
        self._baseline: Record | None = None
        self._shown: Document | None = None
        self._make_widgets()
        self._lay_out()
        self.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)
        self._cost = 0.0
        self._timer = QtCore.QTimer(self, singleShot=True, timeout=self._tick)
        self._pacer = QtCore.QTimer(self, singleShot=True, timeout=self._pace)
        self._timer.start(round(1000 * _SHORTEST_PAUSE))

    def watch(self, link: Any) -> None:
        """Shows a `radios` block or a `RadioSession`, in place of what it would find."""
        self._offer({"radios": link._report})

    def reset(self) -> None:
        """Starts the tables, charts and findings afresh. The blocks' own counts go on."""
        if document := self._read():
            self._baseline = document.record
            self._recent.forget()
            self._show(document)

    def sizeHint(self) -> Any:
        return QtCore.QSize(*_SIZE)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        QtCore.QTimer.singleShot(0, lambda: make_room(self, self.sizeHint()))

    def _begin(self) -> None:
        self._recent, self._baseline, self._shown = Recent(), None, None

    def _make_widgets(self) -> None:
        self._lock, self._heading, self._totals = (
            Label(),
            Label(wrap=True),
            Label(wrap=True),
        )
        self._latest = Label()
        self._latest.setStyleSheet("font-weight: bold; padding: 0 12px")
        self._heading.setText("Waiting for the link to start.")
        self._choice = QtWidgets.QComboBox(visible=False, activated=self._choose)
        self._reset = QtWidgets.QPushButton("Reset", clicked=lambda: self.reset())
        self._reset.setToolTip("Count afresh from now, as after a change of gain.")
        self._by_radio = QtWidgets.QCheckBox("By radio", visible=False, clicked=self._redraw)
        self._slots, self._shared = ConstellationGrid(), ConstellationGrid()
        self._measure = QtWidgets.QComboBox(activated=self._redraw)
        self._measure.addItems(charts.MEASURES)
        self._views = {name: ChartView() for name in ("errors", "spectrum", "response")}
        self._views["measure"] = ChartView(self._measure)
        self._views["spectrum"].hide()
        self._tabs = QtWidgets.QTabWidget(minimumHeight=110)
        self._tables: dict[str, TableView] = {}
        self._tabs.currentChanged.connect(self._fill_table)
        self._findings = QtWidgets.QPlainTextEdit(readOnly=True, minimumWidth=150)

    def _lay_out(self) -> None:
        def box(direction: str, *parts: tuple[Any, int]) -> Any:
            holder = QtWidgets.QWidget()
            layout = getattr(QtWidgets, f"Q{direction}BoxLayout")(holder)
            layout.setContentsMargins(0, 0, 0, 0)
            for widget, factor in parts:
                layout.addWidget(widget, factor)
            return holder

        def titled(title: str, widget: Any, *more: tuple[Any, int]) -> Any:
            label = QtWidgets.QLabel(f"<b>{title}</b>")
            return box("V", (box("H", (label, 1), *more), 0), (widget, 1))

        views = self._views
        slots = titled("Constellations", self._slots, (self._by_radio, 0))
        channel = box("H", (self._shared, 2), (views["response"], 4), (views["spectrum"], 4))
        history = box("H", (views["errors"], 1), (views["measure"], 1))
        pictures = box("H", (slots, 3), (box("V", (channel, 1), (history, 1)), 8))
        lists = box("H", (self._tabs, 5), (titled("Findings", self._findings), 2))
        splitter = QtWidgets.QSplitter(QtCore.Qt.Vertical, childrenCollapsible=False)
        splitter.addWidget(pictures)
        splitter.addWidget(lists)
        splitter.setSizes([2000, 1000])
        state = (self._lock, 0), (self._latest, 0), (self._heading, 1)
        bar = box("H", *state, (self._choice, 0), (self._reset, 0))
        layout = QtWidgets.QVBoxLayout(self)
        for widget, factor in (bar, 0), (self._totals, 0), (splitter, 1):
            layout.addWidget(widget, factor)

    def _offer(self, links: dict[str, Report]) -> None:
        self._flowgraph, self._links = None, links
        self._choice.clear()
        self._choice.addItems(links)
        self._choice.setVisible(len(links) > 1)
        self._begin()

    def _choose(self) -> None:
        self._begin()
        self._refresh()

    def _tick(self) -> None:
        self._began = time.thread_time()
        self._pacer.start(_PAINT_MILLISECONDS)
        self._refresh()

    def _pace(self) -> None:
        """The cost is averaged, so that the first refresh, which lays all out, stalls nothing."""
        self._cost += (
            min(time.thread_time() - self._began, 2 * self._cost + 0.02) - self._cost
        ) / 2
        pause = self._cost / (_CPU_SHARE * len(os.sched_getaffinity(0)))
        self._timer.start(round(1000 * min(max(pause, _SHORTEST_PAUSE), _LONGEST_PAUSE)))

    def _refresh(self) -> None:
        if (document := self._read()) and not self.window().isMinimized():
            self._show(document)

    def _read(self) -> Document | None:
        if self._flowgraph is not None and has_started(self._flowgraph):
            self._offer(links_in(self._flowgraph))
            if not self._links:
                self._heading.setText("This flowgraph has no PA-FFMA Radios, Receiver or MUD.")
        report = self._links.get(self._choice.currentText())
        if document := report and report():
            if document.record.frames < self._recent.frames:  # The counter itself has been reset.
                self._recent, self._baseline = Recent(), None
            if document.record is not self._recent.record:  # A repeat would look like an outage.
                self._recent.add(time.monotonic(), document.record)
        return document or None

    def _show(self, document: Document) -> None:
        if self._baseline:
            document = document | document_of(since(self._baseline, document.record))
        if self._shown is None:
            several = sum(bool(radio.users) for radio in document.record.setup.radios) > 1
            self._by_radio.setVisible(several)
            self._by_radio.setChecked(several and len(document["users"]) > _MOST_USER_PANELS)
        document = self._shown = worded(document) if self._in_grc else document
        lock = self._recent.lock()
        if lock != self._lock.text():
            self._lock.setText(lock)
            style = "color: white; font-weight: bold; padding: 4px 12px; background: "
            self._lock.setStyleSheet(style + _LOCK_COLOURS.get(lock, _ALARM))
        self._latest.setText(self._recent.latest_rates())
        self._heading.setText(text.heading(document))
        period = "Since the reset. " if self._baseline else "Since the start. "
        totals = text.summary(document) or [f"Frames: {document.record.frames:,} decoded"]
        self._totals.setText(period + ". ".join(line.rstrip(".") for line in totals))
        found = "\n\n".join(text.finding_lines(document)) or "None."
        if found != self._findings.toPlainText():
            place = self._findings.verticalScrollBar().value()
            self._findings.setPlainText(found)
            self._findings.verticalScrollBar().setValue(place)
        self._fill_table()
        self._redraw()

    def _fill_table(self) -> None:
        tables = text.tables(self._shown) if self._shown else {}
        for name in tables:
            if name not in self._tables:  # Adding the first tab calls this method again.
                self._tables[name] = TableView()
                self._tabs.addTab(self._tables[name], name)
        for name, view in self._tables.items():
            self._tabs.setTabEnabled(self._tabs.indexOf(view), name in tables)
            if name in tables and view is self._tabs.currentWidget():
                view.fill(tables[name])

    def _redraw(self) -> None:
        if not self._shown:
            return
        record, course, views = self._shown.record, self._recent.course(), self._views
        if self._recent.lock() == "No signal":  # The last symbols would pass for live ones.
            record = replace(record, residual=None)
        self._slots.draw(charts.constellations(record, self._by_radio.isChecked()))
        self._shared.draw(list(filter(None, [charts.shared_section(record)])))
        views["response"].draw(charts.response_chart(record))
        views["spectrum"].setVisible(record.spectrum is not None)
        views["spectrum"].draw(charts.spectrum_chart(self._recent.spectrum(), record.setup))
        views["errors"].setVisible(record.counts is not None)
        span = (-next((s for s in _FIRST_SPANS if s > -course.edges[0]), SPAN_SECONDS), 0)
        views["errors"].draw(charts.error_chart(course, _TIME_AXIS), span)
        measure = charts.measure_chart(course, self._measure.currentText(), _TIME_AXIS)
        views["measure"].draw(measure, span)
