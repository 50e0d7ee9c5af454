# SPDX-License-Identifier: GPL-3.0-or-later
"""The last minute of a live run, from the differences of its records."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np

from .history import Course, Sums, totals
from .record import Record
from .spectrum import Spectrum
from .text import rate_cell

SPAN_SECONDS = 60.0
_REPORT_SHARE = 0.03  # of one core. A report on 60 users takes about 0.1 s.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.25, 2.0  # The radios' messages pile up until the next report.
_RATE_SECONDS = 3.0  # about a thousand bursts at 1 MS/s
_SPECTRUM_SECONDS = 3.0  # at 1 MS/s 45 segments or more, which leave 0.6 dB of ripple
_SIGNAL_SECONDS = 1.5  # without a frame: more than a slow link or a busy host leaves between two


def pause_after(cost: float) -> float:
    """The seconds until the next live report, after one that took `cost` seconds of CPU time."""
    return min(max(cost / _REPORT_SHARE, _SHORTEST_PAUSE), _LONGEST_PAUSE)


class Recent:
    """Takes a record now and then, with the time in seconds. It keeps only a minute of them."""

    def __init__(self) -> None:
        self._readings: deque[tuple[float, Sums, Spectrum | None]] = deque()
        self.frames, self._frame_time = 0, -np.inf

    @property
    def record(self) -> Record | None:
        """The latest that was added."""
        return self._record if self._readings else None

    def add(self, seconds: float, record: Record) -> None:
        self._record = record
        self._readings.append((seconds, totals(record), record.spectrum))
        while len(self._readings) > 2 and self._readings[1][0] < seconds - SPAN_SECONDS:
            self._readings.popleft()
        if record.frames != self.frames:
            self.frames, self._frame_time = record.frames, seconds

    def forget(self) -> None:
        """Keeps only the latest reading, from which the next is counted."""
        while len(self._readings) > 1:
            self._readings.popleft()

    def course(self) -> Course:
        """The history, with its time axis in seconds before now."""
        times, readings, _ = zip(*self._readings, strict=True)
        sums = {key: np.diff([one[key] for one in readings], axis=0) for key in readings[-1]}
        for key in sums.keys() & {"bit_errors", "frame_errors", "user_frame_errors"}:
            sums[key] = np.maximum(sums[key], 0)  # A new lock can lower the error counts.
        users = [user["user"] for user in self._record.users]
        return Course(self._record.setup, users, np.array(times) - times[-1], sums)

    def latest_rates(self) -> str:
        """The error rates of the last few seconds, which follow a slider as the totals cannot."""
        course = self.course()
        if "frames" not in course.sums or len(course.edges) < 2:
            return ""
        rows = course.edges[1:] > -_RATE_SECONDS
        sums = {key: values[rows].sum(0, keepdims=True) for key, values in course.sums.items()}
        whole = replace(course, edges=np.array([course.edges[:-1][rows][0], 0]), sums=sums)
        fer = "FER with missed" if whole.failed() > sums["frame_errors"] else "FER"
        rates = {"BER": whole.ber(range(len(whole.users)))[0], fer: whole.fer()[0]}
        shown = [f"{name} {rate_cell(rate)}" for name, rate in rates.items() if np.isfinite(rate)]
        return f"Last {-whole.edges[0]:.0f} s: {', '.join(shown)}" if shown else ""

    def spectrum(self) -> Spectrum | None:
        now, _, latest = self._readings[-1]
        older = [one for time, _, one in self._readings if time <= now - _SPECTRUM_SECONDS]
        if latest and older and older[-1] and older[-1].weight < latest.weight:
            return latest.since(older[-1])
        return latest

    def lock(self) -> str:
        """As "No signal", "No lock" or "Locked", and as "Receiving" with no error counter."""
        if self._readings[-1][0] - self._frame_time > _SIGNAL_SECONDS:
            return "No signal"
        if not self._record.counts:
            return "Receiving"
        return "Locked" if self._record.counts["locked"] else "No lock"
