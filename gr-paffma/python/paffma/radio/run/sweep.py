# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures error rates at several Eb/N0 in one run, by scaling the transmitters' samples.

Each dwell of frames is sent at levels worked out from the latest measurement, and its first
bursts are the check: if a radio misses its Eb/N0, the dwell is thrown away and its levels are
corrected. That choice never looks at the errors.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping
from threading import Event
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ...report.text import finding_line, finding_lines
from .ota import STALLED, OverTheAir
from .plan import WARM_UP_BURSTS
from .window import Window

Floats = NDArray[np.float64]

# The bursts of a check hold so many bits of a user, and symbols: 0.1 dB needs both.
_CHECK_BITS, _CHECK_SYMBOLS = 2**12, 2**16
_CHECK_RANGE = 64, 2048  # bursts
_MEAN_TOLERANCE_DB, _RADIO_TOLERANCE_DB = 0.12, 0.3
_ATTEMPTS = 8
_SEARCH_CHECKS = 4  # Each lasts a lag at least, and a lost radio is back within three.
_DWELL_FRAMES = 4096  # then the levels are corrected again, since real radios drift
_DWELL_LAGS = 40  # at least, since each change of level costs the closed loop's lag
_VIRTUAL_LEAD = 48  # frames by which virtual transmitters may run ahead of the count
_SAVE_SECONDS = 1.0
_INTENDED = ("weak_signal", "level_change")  # These findings are what a sweep asks for.


class Results(Protocol):
    """Where a sweep's counts go: see `campaign.air.AirSweep`."""

    def to_do(self) -> list[float]: ...
    def begin(self, asked: float) -> None: ...
    def left(self) -> tuple[int | None, int | None]: ...
    def update(
        self,
        counts: Mapping[str, Any],
        frames_missed: int,
        measured_ebn0_db: float | None,
        seconds: float,
    ) -> bool: ...
    def note(self, findings: list[dict[str, Any]]) -> None: ...
    def unreachable(self, asked: float, missing_db: float) -> None: ...
    def save(self) -> None: ...


class _Ended(Exception):
    """The user has interrupted the sweep."""


class Sweep:
    """Takes an endless `link` through the points that `results` still needs.

    `watch` is told now and then what is done at which Eb/N0, and `notify` what the
    user should know.
    """

    def __init__(
        self,
        link: OverTheAir,
        results: Results,
        watch: Callable[[float, str], None],
        notify: Callable[[str], None],
    ) -> None:
        self._link, self._results, self._watch, self._notify = link, results, watch, notify
        self._plan, self._wiring = link.plan, link.wiring
        self._radios = self._plan.rig.transmitters
        self._carries = np.array(
            [np.isin(range(self._plan.code.users), radio.users) for radio in self._radios]
        )
        self._dwell = max(_DWELL_FRAMES, _DWELL_LAGS * self._plan.lag)
        code = self._plan.code
        enough = max(_CHECK_BITS // code.bits, _CHECK_SYMBOLS // code.length)
        self._check_bursts = int(np.clip(enough, *_CHECK_RANGE))
        self._lead = max(_VIRTUAL_LEAD, self._plan.lag)
        # For each burst of the dwell and each radio: its users' mean Eb/N0, or NaN.
        self._readings = np.full((self._dwell, len(self._radios)), np.nan)
        self._full_db: Floats | None = None  # each radio's Eb/N0 at full level
        self._next_change = 0
        self._said: set[tuple[str, str | None]] = set()  # the findings' kinds and radios

    def run(self, interrupt: Event) -> None:
        """Returns at the last point, or soon after `interrupt` is set, with all counts saved."""
        wiring = self._wiring
        self._interrupt, self._session = interrupt, wiring.session()
        self._window = Window(
            wiring.receiver, wiring.counter, self._plan.first_frame, self._note_burst
        )
        self._session.window = self._window
        if self._plan.air and not wiring.loop:
            for framer in wiring.framers:
                framer._pace(self._lead)
        self._release(0)
        self._passed(0)
        try:
            with self._link.polling() as self._polls:
                self._session.begin()
                for asked in self._results.to_do():
                    while self._level(asked) and not self._count(asked):
                        pass
        except _Ended:
            pass
        finally:
            self._results.save()
        for radio, faults in self._session._async_counts().items():
            if said := ", ".join(f"{kind}: {n:,}" for kind, n in faults.items() if n):
                self._notify(f"{radio}: in the whole sweep, counted or not, {said}.")

    def _level(self, asked: float) -> bool:
        """Begins a dwell at this Eb/N0, or says why there can be none."""
        too_weak = False
        for _ in range(_ATTEMPTS):
            levels_db: Floats = np.zeros(len(self._radios))
            if self._full_db is not None:
                levels_db = np.minimum(asked - self._full_db, 0)
            measured = self._check(asked, levels_db)
            for _ in range(_SEARCH_CHECKS):
                if self._full_db is None and self._was_muted():
                    measured = self._check(asked, levels_db)
            if np.isnan(measured).any():
                if self._full_db is None:
                    self._fail()
                if too_weak:
                    self._notify(f"{asked:g} dB is left out: the receiver loses the radios there.")
                    return False
                too_weak, self._full_db = True, None
                continue
            mean = self._mean_db(measured)
            if self._wiring.calibration:  # which levels the radios itself
                measured = np.full(len(measured), mean)
            self._full_db = measured - levels_db
            errors = abs(measured - asked)
            if abs(mean - asked) < _MEAN_TOLERANCE_DB and errors.max() < _RADIO_TOLERANCE_DB:
                return True
            missing = np.where(levels_db == 0, asked - measured, 0)
            if missing.max() > _RADIO_TOLERANCE_DB or (missing > _MEAN_TOLERANCE_DB).all():
                self._out_of_reach(asked, missing)
                return False
        self._notify(
            f"{asked:g} dB is left out: the measured Eb/N0 does not settle there, and was last "
            f"{mean:.2f} dB. Look for fading, interference or compression."
        )
        return False

    def _was_muted(self) -> bool:
        """Whether the latest check lacked a radio that the loop has lost at a lower level."""
        clocks = (
            self._wiring.loop._clocks() if self._plan.rig.runs_free and self._wiring.loop else []
        )
        return any((clock["muted"][-1][-1] or math.inf) > self._window.first for clock in clocks)

    def _check(self, asked: float, levels_db: Floats) -> Floats:
        """Begins a dwell at these levels, and measures each radio on its first bursts."""
        self._results.begin(asked)
        frames, errors = self._results.left()
        first = self._set_levels(levels_db) + WARM_UP_BURSTS
        self._window.open(first, min(frames or self._dwell, self._dwell), errors)
        self._readings[:] = np.nan
        self._began = time.perf_counter()
        end = self._window.first + self._check_bursts
        for show in self._until(lambda: self._window.settled >= end, lambda: end):
            if show:
                self._watch(asked, "setting the levels")
        self._passed(end)
        if self._window.counts["frame_offset"]:
            self._fail()
        # A radio that is detected only now and then is read too high.
        detected = np.isfinite(self._readings[: self._check_bursts]).mean(axis=0) > 0.5
        return np.where(detected, self._measured_db(self._check_bursts), np.nan)

    def _count(self, asked: float) -> bool:
        """Counts the dwell to its end. True if that finishes the point."""
        window, saved_at = self._window, time.monotonic()

        def end() -> int:
            return window.first + max(window.frames_passed, self._check_bursts)

        try:
            for show in self._until(lambda: window.done, end):
                if show:
                    self._update()
                    self._watch(asked, "counting")
                    if time.monotonic() > saved_at + _SAVE_SECONDS:
                        self._results.save()
                        saved_at = time.monotonic()
        finally:
            finished = self._update()
            self._report_faults(asked)
        self._passed(end())
        return finished

    def _update(self) -> bool:
        window = self._window
        measured = self._measured_db(max(window.frames_passed, self._check_bursts))
        return self._results.update(
            window.counts | window.decoder_counts(),
            window.frames_passed - window.counts["frames"],
            self._mean_db(measured),
            time.perf_counter() - self._began,
        )

    def _until(self, reached: Callable[[], bool], decided_at: Callable[[], int]) -> Iterator[bool]:
        """Polls. The transmitters get no further than the frame that decides what comes next."""
        while not reached():
            if self._interrupt.is_set():
                raise _Ended
            self._release(min(self._window.settled, decided_at()))
            show = next(self._polls, None)
            if show is None:
                raise RuntimeError(f"{self._plan.rig.receiver.name}: {STALLED}")
            self._window.poll()
            if show:
                self._session.report()  # which empties the radios' mailboxes
            yield show

    def _release(self, frame: int) -> None:
        """Virtual time waits for the count, so that each run changes level on the same frames."""
        if self._plan.air:
            loop = self._wiring.loop
            for gate in [loop] if loop else self._wiring.framers:
                gate._release(frame + self._lead)

    def _passed(self, frame: int) -> None:
        """The next change of level falls on the first frame that cannot have been made yet."""
        if self._plan.air:
            self._next_change = frame + self._lead + self._plan.closed_loop * (self._plan.lag + 1)

    def _set_levels(self, levels_db: Floats) -> int:
        """Returns a frame from which they hold."""
        levels = 10 ** (levels_db / 20)
        if self._wiring.calibration:
            return self._wiring.calibration._set_level(self._next_change, levels[0])
        gains = (levels @ self._carries).astype(complex).tolist()
        for framer in self._wiring.framers:
            framer.set_correction(self._next_change, gains, [0.0] * len(gains))
        return max(self._next_change, *(framer.bursts() for framer in self._wiring.framers))

    def _note_burst(self, frame: int, snr_db: list[float]) -> None:
        if 0 <= (row := frame - self._window.first) < self._dwell:
            powers = 10 ** (np.array(snr_db) / 10)
            detected = self._carries @ np.isfinite(powers).astype(float)
            self._readings[row] = (
                self._carries @ np.nan_to_num(powers) / np.where(detected, detected, np.nan)
            )

    def _measured_db(self, bursts: int) -> Floats:
        readings = self._readings[:bursts]
        detected = np.isfinite(readings).sum(axis=0)
        return 10 * np.log10(np.nansum(readings, axis=0) / np.where(detected, detected, np.nan))

    def _mean_db(self, radios_db: Floats) -> float:
        """The mean power of all users."""
        return 10 * math.log10(np.mean(10 ** (radios_db / 10) @ self._carries))

    def _out_of_reach(self, asked: float, missing_db: Floats) -> None:
        needs = [
            f"{radio.name} needs {missing:.1f} dB"
            for radio, missing in zip(self._radios, missing_db, strict=True)
            if missing > _MEAN_TOLERANCE_DB
        ]
        self._results.unreachable(asked, float(missing_db.max()))
        self._notify(f"{asked:g} dB is out of reach: {', '.join(needs)} more gain.")

    def _report_faults(self, asked: float) -> None:
        """The point keeps its findings. The user is told of each kind once for each radio."""
        found = [f for f in self._session.report()["findings"] if f["kind"] not in _INTENDED]
        self._results.note(found)
        for finding in found:
            if (subject := (finding["kind"], finding.get("radio"))) not in self._said:
                self._said.add(subject)
                self._notify(f"At {asked:g} dB: {finding_line(finding)}")

    def _fail(self) -> None:
        found = finding_lines(self._session.report())
        raise RuntimeError(" ".join(["the radios cannot be levelled.", *found]))
