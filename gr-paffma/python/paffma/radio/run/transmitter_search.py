# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds out what each transmitter on another host is really sending.

A radio whose clock is a second off sends its bursts across the others', so the synchronizer
cannot measure it. But its test payloads are known. So the samples x are correlated with the
waveform w that the payloads give, for each offset of the clock that is likely, burst by burst:

    score(lag) = sum over bursts of |x * w|^2 / sum over bursts of (|x|^2 * |w|^2)

That is 1 or 2 for any other signal, and far more for this one. The symbols that a user has to
itself show the clock and the seed. The shared ones then match too, at the same amplitude, only
if the code is the same. This serves the findings alone: no count depends on it.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, gr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...code.arrays import random_frames, transmit
from ...link.burst_framer import burst_framer
from ...report.finding import Finding
from ..rig.rig import Radio
from .plan import RadioPlan, Schedule

Samples = NDArray[np.complex64]

_OFFSETS = (0, 1, -1, 2, -2, 18, -18, 37, -37)  # seconds: GPS time and TAI lead UTC by 18 and 37
_BURSTS, _MOST_SAMPLES = 32, 2**20
_LEAST_SCORE = 6.0
_MOST_SKEW = 2  # symbols: the silence between two users' pilots
_AMPLITUDE_TOLERANCE = 0.1  # of the shared symbols, beyond five standard errors
_OTHER_CODE = (
    "it sends another code. Give every host the same --code, or the same options and --decoder."
)


class _Match(NamedTuple):
    offset: int  # seconds by which the radio's clock is ahead
    other_code: bool
    lag: float  # samples, from an origin that all radios have in common


class TransmitterSearch(gr.sync_block):
    """The received samples in. It holds the latest, and `keep` sets them aside for `result`."""

    def __init__(self, plan: RadioPlan, schedule: Schedule) -> None:
        super().__init__("transmitter_search", in_sig=[np.complex64], out_sig=None)
        self._plan, self._period = plan, plan.format.period
        self._bursts = min(max(_MOST_SAMPLES // self._period, 8), _BURSTS)
        self._needed = (self._bursts + 2) * self._period
        self._origin = schedule.origin
        self._lock = threading.Lock()
        self._latest: deque[Samples] = deque()
        self._count = self._end = 0  # samples held, and the time after them since the origin
        self._kept: list[tuple[int, Samples]] = []  # each with the time of its first
        self._wanted = False

    def work(self, inputs: list[Samples], outputs: Any) -> int:
        samples = inputs[0]
        with self._lock:
            self._end += len(samples)
            for tag in self.get_tags_in_window(0, 0, len(samples), pmt.intern("rx_time")):
                samples = inputs[0][tag.offset - self.nitems_read(0) :]
                self._end = self._ticks(*pmt.to_python(tag.value)) - self._origin + len(samples)
                self._latest.clear()
                self._count = 0
            self._latest.append(samples.copy())
            self._count += len(samples)
            while self._count - len(self._latest[0]) >= self._needed:
                self._count -= len(self._latest.popleft())
            self._keep_if_wanted()
        return len(inputs[0])

    def keep(self) -> None:
        """At once, or as soon as enough samples have come."""
        with self._lock:
            self._wanted = True
            self._keep_if_wanted()

    def _keep_if_wanted(self) -> None:
        if self._wanted and self._count >= self._needed:
            self._kept.append((self._end - self._count, np.concatenate(self._latest)))
            self._wanted = False

    def result(self, frequency_hz: float) -> tuple[list[Finding], list[str]]:
        """What is wrong with the radios whose signal was recognized, and their names."""
        rig, matches = self._plan.rig, {}
        for time, samples in self._kept:
            phase = 2 * np.pi * frequency_hz / rig.sample_rate * np.arange(len(samples))
            centred = (np.nan_to_num(samples) * np.exp(-1j * phase)).astype(np.complex64)
            for radio in rig.transmitters:
                if radio.name not in matches and (match := self._match(radio, time, centred)):
                    matches[radio.name] = match
        offsets = {match.offset for match in matches.values()}
        if len(matches) > 1 and len(offsets) == 1 and (offset := offsets.pop()):
            return [_clock_finding(rig.receiver.name, -offset, "those of all transmitters")], list(
                matches
            )
        found = []
        for name, (offset, other_code, _) in matches.items():
            found += [_clock_finding(name, offset, "the receiver's")] if offset else []
            found += [Finding("wrong_code", _OTHER_CODE, radio=name)] if other_code else []
        return [*found, *self._skews(matches)], list(matches)

    def _skews(self, matches: dict[str, _Match]) -> Iterator[Finding]:
        """The radios that come too long after the earliest, and the `delay` that removes it."""
        rig = self._plan.rig
        timely = [r for r in rig.transmitters if r.name in matches and not matches[r.name].offset]
        for radio in timely:
            first = min(timely, key=lambda other: matches[other.name].lag)
            late = matches[radio.name].lag - matches[first.name].lag
            if late > _MOST_SKEW * rig.samples_per_symbol:
                yield Finding(
                    "skew",
                    "it arrives {late:.1f} samples after {first}, which the receiver cannot "
                    "bridge. USRPs of different families do so, by their filters' group delay. "
                    "Give it delay = {delay:.1f} in the rig file on its host.",
                    radio=radio.name,
                    users=radio.users,
                    late=late,
                    first=first.name,
                    delay=radio.delay + late,
                )

    def _ticks(self, seconds: int, fraction: float = 0.0) -> int:
        return round((seconds + Fraction(fraction)) * Fraction(self._plan.rig.sample_rate))

    def _match(self, radio: Radio, time: int, samples: Samples) -> _Match | None:
        period = self._period
        for offset in _OFFSETS:
            # Each row holds one of the radio's periods, and half a period to each side.
            first, skipped = divmod(time + self._ticks(offset), period)
            start = -(skipped + period // 2) % period
            first += (skipped + start + period // 2) // period
            if first < 0:
                continue
            rows = sliding_window_view(samples[start:], 2 * period)[::period][: self._bursts]
            own, shared = self._waveforms(radio, first, len(rows))
            power = (abs(_correlate(rows, own)) ** 2).sum(axis=0)
            chance = _correlate(abs(rows) ** 2, abs(own) ** 2).sum(axis=0)
            score = power / np.maximum(chance, 1e-3 * chance.max() + 1e-30)
            if score[lag := score.argmax()] > _LEAST_SCORE:
                aligned = rows[:, lag : lag + period]
                return _Match(offset, not _in_proportion(aligned, own, shared), _peak(power, lag))
        return None

    def _waveforms(self, radio: Radio, first: int, count: int) -> tuple[Samples, Samples]:
        """The radio's own and shared symbols in these frames, a period a row, without pilots."""
        code = self._plan.code
        signals = transmit(code, random_frames(code, 0, self._plan.seed, first, count)[0])
        shared = np.count_nonzero(signals[0], axis=0) > 1
        sent = signals[:, list(radio.users)].sum(axis=1)
        frames = np.concatenate([0 * sent[:1], sent * ~shared, sent * shared])
        graph, sink = gr.top_block(), blocks.vector_sink_c()
        framer = burst_framer(self._plan.format, radio.users, ports="sum")
        graph.connect(blocks.vector_source_c(frames.astype(np.complex64).ravel()), framer, sink)
        graph.run()
        bursts = np.array(sink.data(), np.complex64).reshape(-1, self._period)
        return bursts[1 : 1 + count] - bursts[0], bursts[1 + count :] - bursts[0]


def _correlate(rows: NDArray[Any], waveforms: NDArray[Any]) -> NDArray[Any]:
    from scipy.signal import fftconvolve

    return fftconvolve(rows, waveforms[:, ::-1].conj(), mode="valid", axes=1)


def _peak(power: NDArray[Any], index: int) -> float:
    """Between samples, by a parabola through the amplitudes."""
    if not 0 < index < len(power) - 1:
        return index
    before, at, after = np.sqrt(power[index - 1 : index + 2])
    return index + float(np.clip((after - before) / (4 * at - 2 * (before + after)), -1, 1))


def _in_proportion(rows: Samples, own: Samples, shared: Samples) -> bool:
    """Whether the shared symbols arrive at the amplitude that the radio's own do."""
    if not shared.any():
        return True
    reference, gains = (
        (rows * part.conj()).sum(axis=1) / np.mean((abs(part) ** 2).sum(axis=1))
        for part in (own, shared)
    )
    ratios = gains * reference.conj() / np.mean(abs(reference) ** 2)
    error = ratios.std() / np.sqrt(2 * len(ratios))
    return bool(abs(abs(ratios.mean()) - 1) < _AMPLITUDE_TOLERANCE + 5 * error)


def _clock_finding(radio: str, offset: int, other: str) -> Finding:
    return Finding(
        "time_offset",
        "its clock is {seconds} s {side} {other}. Check NTP on its host, and that all hosts keep "
        "the same kind of time. Then start it again.",
        radio=radio,
        seconds=abs(offset),
        side="ahead of" if offset > 0 else "behind",
        other=other,
    )
