# SPDX-License-Identifier: GPL-3.0-or-later
"""What the pilots and the silence before each burst show of the channel.

The synchronizer keeps them for a sample of the bursts (kernels/burst/excerpts.h). Everything here
is a measurement, and `causes` draws the conclusions.

The main tool is the second difference of a user's complex log gain over a lag of τ bursts:

    d = ln g[n - τ] - 2 ln g[n] + ln g[n + τ]

It is blind to CFO. Noise and fading are circular, so they move its real and imaginary parts alike.
An oscillator moves only the imaginary part, and a gain control only the real one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]

DB_PER_NEPER = 20 / math.log(10)
SURE = 5.0  #: standard deviations, which chance exceeds once in three million tests
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
# The log of a variance that comes from a median of n values has the variance 5.4 / n. Neighbouring
# second differences share bursts, which makes that half as much again.
_LOG_VARIANCE = 8.0
_FEWEST = 16  # values for a median
_LAGS = (1, 4, 16, 64, 256, 1024)  # Fading's second difference grows as τ², so none slips between.
_SILENT_SYMBOLS = 8
_PAIRED = 64  # bursts in which all pairs of users are compared, which bounds the work
_SIDE = 3  # bursts on each side of a step in level


def median(values: Floats, axis: int = 0) -> Any:
    """Of the values that are not NaN, and NaN if there are none. NumPy's own would warn of that."""
    ordered = np.sort(np.moveaxis(values, axis, 0), 0)
    if not len(ordered):
        return np.full(ordered.shape[1:], np.nan)[()]
    count = (~np.isnan(ordered)).sum(0, keepdims=True)
    low, high = (np.take_along_axis(ordered, place // 2, 0)[0] for place in (count - 1, count))
    return (low + high) / 2


def mean(values: Floats, axis: int = 0) -> Any:
    """Likewise."""
    count = np.isfinite(values).sum(axis)
    return np.nansum(values, axis) / np.where(count, count, np.nan)


def _variance(values: Floats) -> Floats:
    """Of each column, by the median, so that a few steps or jumps do not count."""
    enough = np.isfinite(values).sum(0) >= _FEWEST
    return np.where(enough, median(values**2) / _MEDIAN_SQUARE, np.nan)


def _centred(phases: Floats) -> Floats:
    """Each column less its circular mean, from -π to π."""
    middle = np.arctan2(np.nansum(np.sin(phases), 0), np.nansum(np.cos(phases), 0))
    return (phases - middle + np.pi) % (2 * np.pi) - np.pi


def _chance(values: Floats, estimates: int) -> Floats:
    """The factor within which chance keeps a ratio of so many `estimates` like `_variance`."""
    count = np.maximum(np.isfinite(values).sum(0), 1)
    return np.exp(SURE * np.sqrt(estimates * _LOG_VARIANCE / count))


def steps_in(values: Floats, side: int) -> Floats:
    """By how much each column steps at each row, or 0 if it often changes nearly as much.

    The medians of `side` rows before and after are compared, so a passing change is no step.
    """
    found = np.zeros(values.shape)
    if len(values) > 2 * side:
        runs = np.median(np.lib.stride_tricks.sliding_window_view(values, side, axis=0), -1)
        change = runs[side:] - runs[:-side]
        found[side : 1 - side] = np.where(change**2 > SURE**2 * _variance(change), change, 0)
    return found


@dataclass(frozen=True)
class Motion:
    """The second differences at one lag: a row for each burst, and NaN where a user has none."""

    frames: NDArray[np.int64]
    level: Floats  #: in nepers
    phase: Floats  #: in radians, less what a steady drift of the frequency adds
    noise: Floats  #: the variance that the pilots' errors give to each of the two

    @cached_property
    def level_variance(self) -> Floats:
        return _variance(self.level)

    @cached_property
    def phase_variance(self) -> Floats:
        return _variance(self.phase)

    @cached_property
    def usual_noise(self) -> Floats:
        return median(self.noise)

    def level_beyond_noise(self, allowance: float) -> Floats:
        """Each user's variance of level, where it is surely over `allowance` times the noise."""
        level, noise = self.level_variance, self.usual_noise
        return np.where(
            level > noise * np.maximum(allowance, _chance(self.level, 1)), level - noise, 0
        )

    def phase_beyond_noise(self) -> Floats:
        return self.phase_variance - self.usual_noise

    def phase_beyond_level(self) -> Floats:
        """By how much each user's variance of phase exceeds that of level."""
        return self.phase_variance - self.level_variance

    def phase_is_beyond_level(self) -> Mask:
        """Where it surely does."""
        # The mean over the users has less noise, and shows what most of them have in common.
        phase, level = (np.column_stack([x, mean(x, axis=1)]) for x in (self.phase, self.level))
        sure = _variance(phase) > _variance(level) * _chance(phase, 2)
        return sure[:-1] | sure[-1]

    def kinks(self, least: float) -> NDArray[np.int64]:
        """The frames at which a user's phase leaves its course, by `least` radians or more."""
        limit = np.maximum(SURE**2 * self.phase_variance, least**2)
        return self.frames[(self.phase**2 > limit).any(1)]

    def phase_apart(self) -> Floats:
        """Like `phase_beyond_level`, of each user against the one who is least like it."""
        phase, level = (
            x[-_PAIRED:, :, None] - x[-_PAIRED:, None] for x in (self.phase, self.level)
        )
        return np.fmax.reduce(_variance(_centred(phase)) - _variance(level), axis=1) / 2


@dataclass(frozen=True)
class Excerpts:
    """A row for each burst. A user who was not detected has NaN."""

    frames: NDArray[np.int64]
    pilots: NDArray[np.complex128]  #: each user's mean pilot; its power over N0 is the Eb/N0
    errors: Floats  #: the power that this mean leaves unexplained in a pilot
    silence: NDArray[np.complex128]  #: symbols of the guard, on the same scale
    count: int  #: of each user's pilots
    symbol_rate: (
        float  #: that the synchronizer's frequencies assume, even if the true one is unknown
    )

    @classmethod
    def of(cls, synchronizer: Any, origin: int = 0, frames: float = math.inf) -> Excerpts:
        """Of so many `frames` from the block's own frame `origin` on."""
        numbers, pilots, errors, silence = synchronizer._excerpts()
        burst_format, numbers = synchronizer._format, numbers.astype(np.int64) - origin
        shape = -1, burst_format.code.users
        present = (pilots != 0) & np.isfinite(pilots) & np.isfinite(errors) & (errors > 0)
        return cls(
            numbers,
            np.where(present, pilots, np.nan).reshape(shape),
            np.where(present, errors, np.nan).reshape(shape),
            silence.reshape(-1, _SILENT_SYMBOLS),
            burst_format.pilots,
            synchronizer._sample_rate / burst_format.samples_per_symbol,
        ).where((numbers >= 0) & (numbers < frames))

    def where(self, rows: Mask) -> Excerpts:
        names = "frames", "pilots", "errors", "silence"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    @cached_property
    def powers(self) -> Floats:
        return np.abs(self.pilots) ** 2

    @cached_property
    def usual_powers(self) -> Floats:
        return median(self.powers)

    @cached_property
    def usual_errors(self) -> Floats:
        return median(self.errors)

    @cached_property
    def levels(self) -> Floats:
        """In nepers."""
        return np.log(np.abs(self.pilots))

    @cached_property
    def variances(self) -> Floats:
        """Of a level, and of a phase."""
        return self.errors / (2 * self.count * self.powers)

    @cached_property
    def idle_powers(self) -> Floats:
        return np.mean(abs(self.silence) ** 2, axis=1) + 1e-100

    def ebn0_db(self) -> Floats:
        """Each user's mean power over that of the silence, which holds no distortion or ISI."""
        return 10 * np.log10(mean(self.powers) / mean(self.idle_powers))

    @cached_property
    def steps(self) -> Mask:
        """Where a user's amplitude changes far more than it usually does, and stays changed."""
        return steps_in(np.abs(self.pilots), _SIDE) != 0

    def motions(self) -> Iterator[Motion]:
        """At each lag that the run is long enough for, but never across a step in level."""
        segments, rows = np.cumsum(self.steps, axis=0), np.arange(len(self.frames))
        phases = np.angle(self.pilots)
        for lag in _LAGS:
            early, late = (
                np.minimum(np.searchsorted(self.frames, self.frames + way), len(rows) - 1)
                for way in (-lag, lag)
            )
            whole = (self.frames[early] == self.frames - lag) & (
                self.frames[late] == self.frames + lag
            )
            if whole.sum() < max(_FEWEST, lag):
                return
            a, b, c = early[whole], rows[whole], late[whole]
            unbroken = np.where(segments[a] == segments[c], 1, np.nan)
            level, phase = ((x[a] - 2 * x[b] + x[c]) * unbroken for x in (self.levels, phases))
            v = self.variances
            yield Motion(self.frames[b], level, _centred(phase), v[a] + 4 * v[b] + v[c])

    def level_spread_db(self, allowance: float) -> Floats:
        """Each user's rms change of level, less `allowance` times the pilots' own noise."""
        seen = np.maximum(np.isfinite(self.levels).sum(0), 1)
        noise = mean(self.variances) * allowance * (1 + SURE * np.sqrt(2 / seen))
        squares = (self.levels - median(self.levels)) ** 2
        # The equalizer's first guess can spoil a burst or two, which must not decide it.
        third = np.sort(np.nan_to_num(squares), axis=0)[-3:].min(0, initial=np.inf)
        levels = np.where(squares > third, np.nan, self.levels)
        variance = mean((levels - mean(levels)) ** 2)
        return DB_PER_NEPER * np.sqrt(
            np.where(variance > noise, variance - mean(self.variances), 0)
        )

    def noise_follows_level(self) -> bool | None:
        """Whether the silence's level moves with the users' mean, as behind the receiver's gain.

        None if the run cannot tell.
        """
        common = mean(self.levels - mean(self.levels), axis=1)
        known = np.isfinite(common)
        x, y = common[known], np.log(self.idle_powers[known]) / 2
        # The log amplitude of m symbols of noise has a variance of about 1 / 4m.
        doubt = 1 / math.sqrt(4 * self.silence.shape[1] * x @ x + 1e-9)
        slope = x @ (y - mean(y)) / (x @ x + 1e-9)
        return None if doubt > 1 / SURE else bool(slope > 0.5)

    def colour(self, deviations: float) -> float:
        """The size of the silence's correlation at a lag of one symbol, or 0 if chance explains it.

        It is 0 for white noise of any power, and otherwise about the share that a narrowband signal
        has. Each burst is squared by itself, so a chirp or a hopping signal shows too.
        """
        products = self.silence[:, 1:] * self.silence[:, :-1].conj()
        others = products.shape[1] - 1
        excess = abs(products.sum(1)) ** 2 / ((abs(products) ** 2).sum(1) + 1e-200) - 1
        # Each has a variance under 1 and an exponential tail, so Bernstein's bound holds.
        if excess.sum() <= deviations * math.sqrt(len(excess)) + deviations**2 / 2:
            return 0.0
        return math.sqrt(excess.mean() / others)

    def centre(self) -> float | None:
        """The frequency of a narrowband signal in the silence, in symbol rates, if it stays."""
        sums = (self.silence[:, 1:] * self.silence[:, :-1].conj()).sum(1)
        steady = abs(sums.sum()) > 0.7 * abs(sums).sum()
        return float(np.angle(sums.sum())) / (2 * np.pi) if steady else None

    def idle_excess(self) -> float:
        """The silence's usual power over the pilots' usual error, less what chance may add."""
        chance = SURE / math.sqrt(self.silence.size / 1.6 + 1)  # a median wastes 1 in 1.6
        return float(median(self.idle_powers) / median(self.usual_errors) * math.exp(-chance))

    def surges(self) -> Floats:
        """Each silence's power over the usual one, beyond any rise of the users' level."""
        rise = median(self.powers / self.usual_powers, axis=1)
        nearby = np.fmax.reduce([rise, np.roll(rise, 1), np.roll(rise, -1), np.ones(len(rise))])
        usual = np.quantile(self.idle_powers / np.fmin(rise, 1), 0.25)
        return self.idle_powers / (usual * nearby)
