# SPDX-License-Identifier: GPL-3.0-or-later
"""What the pictures of a run show. The Link Monitor and the HTML report only draw it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .history import Array, Columns, Course
from .record import Record, Setup
from .spectrum import Spectrum

_MOST_LINES = 8  # More lines cannot be told apart by colour.
MOST_PANELS = 64  # More constellations are not legible side by side.
_SLOT_REACH = 2.0  # The points lie on the unit circle, and most noise within as much again.
_TAP_FLOOR_DB = -40.0  # Weaker echoes are below the noise at any Eb/N0 that a link needs.
_SPECTRUM_RANGE_DB = 100.0  # more than a 16-bit converter has
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

#: By title: the axis label, the measure, and the smallest range, so that a steady value looks flat.
MEASURES: dict[str, tuple[str, Callable[[Course, Columns], Array], float]] = {
    "Eb/N0": ("dB", Course.ebn0_db, 4.0),
    "EVM": ("% rms", Course.evm_percent, 10.0),
    "CFO": ("Hz", Course.cfo_hz, 100.0),
    "Delay": ("symbols", Course.delay_symbols, 0.5),
}


@dataclass(frozen=True)
class Line:
    label: str
    x: Array
    y: Array  #: NaN leaves a gap


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    lines: Sequence[Line]
    y_range: tuple[float, float]
    y_ticks: dict[float, str] = field(default_factory=dict)  #: if they are not plain numbers
    stems: bool = False  #: Each line is a row of stems: foot, tip and a gap in turn.

    @property
    def x_range(self) -> tuple[float, float]:
        x = np.concatenate([line.x for line in self.lines])
        if self.stems:
            return min(math.floor(x.min()), -4.5), max(math.ceil(x.max()), 5.5)
        return float(x.min()), float(x.max())


@dataclass(frozen=True)
class Constellation:
    title: str
    points: NDArray[np.complex64]
    reach: float  #: Both axes run from -reach to +reach.
    ideal: Sequence[complex] = ()


def constellations(record: Record, by_radio: bool) -> list[Constellation]:
    """The equalized symbols of each user's own slot. Of very many users, those of highest EVM."""
    if not record.residual:
        return []
    symbols, evm = record.residual.symbols, record.residual.evm_percent()
    groups = _radios(record.setup) if by_radio else {}
    if not groups:
        users = sorted(range(len(symbols)), key=lambda user: -np.nan_to_num(evm[user], nan=np.inf))
        groups = {f"User {user}": [user] for user in sorted(users[:MOST_PANELS])}
    qpsk = record.setup.code.modulation == "qpsk"
    ideal = [1j**k * (1 + 1j) / math.sqrt(2) for k in range(4)] if qpsk else [1, -1]
    # A user that is absent now would otherwise go on showing the symbols that it last sent.
    present = np.asarray(record.residual.taps.any(axis=1)) | record.final
    return [
        Constellation(
            title,
            np.concatenate([symbols[user][: None if present[user] else 0] for user in users]),
            _SLOT_REACH,
            ideal,
        )
        for title, users in groups.items()
    ]


def shared_section(record: Record) -> Constellation | None:
    """The sum of all users' parities, as it arrives."""
    if not record.residual or not len(points := record.residual.shared):
        return None
    # In steps of 3 dB, so that a live picture does not rescale all the time.
    reach = 2 ** (math.ceil(2 * math.log2(max(3 * float(np.std(points)), _SLOT_REACH))) / 2)
    return Constellation("Shared section", points, reach)


def spectrum_chart(spectrum: Spectrum | None, setup: Setup) -> Chart | None:
    if not spectrum or not spectrum.weight or not (power := spectrum.power).max() > 0:
        return None
    level = 10 * np.log10(np.maximum(power, power.max() * 10 ** (-_SPECTRUM_RANGE_DB / 10)))
    rate = setup.sample_rate_hz
    x = spectrum.frequencies * (rate / 1e3 if rate else 1)
    label = "Offset from the carrier (kHz)" if rate else "Cycles per sample"
    line = Line("", x, level)
    return Chart("Spectrum", label, "dBFS per bin", [line], _range([line], 20))


def response_chart(record: Record) -> Chart | None:
    """The latest frame's taps, against the strongest of any user."""
    if not record.residual or not (power := np.abs(record.residual.taps) ** 2).any():
        return None
    groups = _groups(record.setup, range(len(power))) or {"Mean of the users": range(len(power))}
    delays = np.arange(power.shape[1]) - record.residual.main_tap
    lines = []
    for place, (label, users) in enumerate(groups.items()):
        mean = power[list(users)].mean(0) / power.max()
        shown = mean > 10 ** (_TAP_FLOOR_DB / 10)
        tips = 10 * np.log10(mean[shown])
        beside = 0.6 * ((place + 0.5) / len(groups) - 0.5)  # so that no stem hides another
        y = np.stack([np.full_like(tips, _TAP_FLOOR_DB), tips, np.full_like(tips, np.nan)], 1)
        lines.append(Line(label, np.repeat(delays[shown] + beside, 3), y.ravel()))
    return Chart("Impulse response", "Delay (symbols)", "dB", lines, (_TAP_FLOOR_DB, 3), stems=True)


def error_chart(course: Course, x_label: str, scale: float = 1) -> Chart | None:
    """FER and BER on a logarithmic axis, whose lowest tick stands for no errors at all."""
    if "frames" not in course.sums or len(course.edges) < 2:
        return None
    rates = {"FER with missed": course.fer(), "BER": course.ber(range(len(course.users)))}
    least = min((rate[rate > 0].min(initial=1e-3) for rate in rates.values()), default=1e-3)
    foot = math.floor(math.log10(least)) - 1
    lines = [
        _steps(label, course, scale, np.log10(np.maximum(rate, 10.0**foot)))
        for label, rate in rates.items()
    ]
    ticks = {float(n): f"10{str(n).translate(_SUPERSCRIPTS)}" for n in range(foot + 1, 0)}
    return Chart("Error rates", x_label, "", lines, (foot - 0.5, 0.5), {foot: "0", **ticks, 0: "1"})


def measure_chart(course: Course, title: str, x_label: str, scale: float = 1) -> Chart | None:
    """One of the `MEASURES` for each radio or user, or else for the highest, median and lowest."""
    unit, measure, least_range = MEASURES[title]
    groups = _groups(course.setup, course.users)
    values = {
        label: measure(course, [course.users.index(user) for user in users])
        for label, users in groups.items()
    }
    if not groups and course.users:
        each = np.array([measure(course, [column]) for column in range(len(course.users))])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # for rows in which nobody was detected
            summary: dict[str, Any] = {
                "Highest": np.nanmax,
                "Median": np.nanmedian,
                "Lowest": np.nanmin,
            }
            values = {label: pick(each, axis=0) for label, pick in summary.items()}
    if not any(np.isfinite(y).any() for y in values.values()):
        return None
    lines = [_steps(label, course, scale, y) for label, y in values.items()]
    from_evm = title == "Eb/N0" and "bursts" not in course.sums
    return Chart(
        title + ", from the EVM" * from_evm, x_label, unit, lines, _range(lines, least_range)
    )


def _radios(setup: Setup) -> dict[str, Sequence[int]]:
    return {radio.name: radio.users for radio in setup.radios if radio.users}


def _groups(setup: Setup, users: Sequence[int]) -> dict[str, Sequence[int]]:
    """The users of each line, or nothing if there would be too many lines."""
    if 1 < len(radios := _radios(setup)) <= _MOST_LINES and len(users) == setup.code.users:
        return radios
    return {f"User {user}": [user] for user in users} if len(users) <= _MOST_LINES else {}


def _steps(label: str, course: Course, scale: float, y: Array) -> Line:
    """A step line, since each value holds for the whole of its time span."""
    return Line(label, np.repeat(course.edges * scale, 2)[1:-1], np.repeat(y, 2))


def _range(lines: Sequence[Line], least: float) -> tuple[float, float]:
    values = np.concatenate([line.y for line in lines])
    low, high = np.nanmin(values), np.nanmax(values)
    half = 0.55 * max(high - low, least)
    return float((low + high) / 2 - half), float((low + high) / 2 + half)
