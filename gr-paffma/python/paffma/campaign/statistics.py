# SPDX-License-Identifier: GPL-3.0-or-later
"""Error counts, their confidence intervals, and where a curve crosses a target."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, gammaincinv

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2


@dataclass
class Tally:
    """Bit errors of one user or of all, with what their clumping does to the interval."""

    bit_errors: int = 0
    frame_errors: int = 0
    squared_errors: int = 0
    worst_frame: int = 0

    def add(self, errors: NDArray[np.int64]) -> None:
        """Count frames, given the number of wrong bits in each."""
        self.bit_errors += int(errors.sum())
        self.frame_errors += int(np.count_nonzero(errors))
        self.squared_errors += int(np.square(errors).sum())
        self.worst_frame = max(self.worst_frame, int(errors.max(initial=0)))

    def fer_interval(self, frames: int) -> tuple[float, float]:
        """The exact (Clopper-Pearson) interval of the frame error rate."""
        bad, good = self.frame_errors, frames - self.frame_errors
        low = betaincinv(bad, good + 1, _TAIL) if bad else 0.0
        high = betaincinv(bad + 1, good, 1 - _TAIL) if good else 1.0
        return float(low), float(high)

    def ber_interval(self, frames: int, bits: int) -> tuple[float, float]:
        """The interval of the bit error rate, for frames of `bits` bits.

        Frames are independent and bits are not, so the count is a sum of clumps. Each end comes
        from a gamma distribution with that sum's mean and variance (after Fay and Feuer). The
        upper end adds a clump that has not been seen: the worst so far or, while few frames have
        failed, a share of the frame. With no errors that is the whole frame, which makes the
        bound free of assumptions.
        """
        if not self.frame_errors:
            return self.fer_interval(frames)
        total = self.bit_errors
        variance = max(self.squared_errors - total**2 / frames, total * (1 - total / frames / bits))
        unseen = max(self.worst_frame, bits / (1 + self.frame_errors) ** 2)
        low = _gamma_quantile(total, max(variance, 1.0), _TAIL)
        high = _gamma_quantile(total + unseen, variance + unseen**2, 1 - _TAIL)
        return low / (frames * bits), min(high / (frames * bits), 1.0)


def _gamma_quantile(mean: float, variance: float, probability: float) -> float:
    return float(gammaincinv(mean**2 / variance, probability) * variance / mean)


class Crossing(NamedTuple):
    """The Eb/N0 at a target error rate, and its interval."""

    ebn0_db: float
    low: float
    high: float


def crossing(points: Iterable[tuple[float, float, float, float]], target: float) -> Crossing | None:
    """Where a curve of (Eb/N0, rate, low, high) last falls through `target`, if it is seen to.

    The logarithm of the rate is interpolated between two points with errors. The interval is where
    the points' own intervals cross the target, continued at the same slope beyond the curve's ends.
    """
    curve = sorted(point for point in points if min(point[1:]) > 0)
    if not curve:
        return None
    ebn0_db, *columns = np.array(curve).T
    rates, lows, highs = np.log(columns) - math.log(target)
    if not rates.max() > 0 >= rates[-1]:
        return None
    last = np.flatnonzero(rates > 0)[-1]
    slope = (rates[last + 1] - rates[last]) / (ebn0_db[last + 1] - ebn0_db[last])

    def root(heights: NDArray[np.float64]) -> float:
        above = np.flatnonzero(heights > 0)
        if not above.size or above[-1] == len(heights) - 1:
            end = -1 if above.size else 0
            return float(ebn0_db[end] - heights[end] / slope)
        left = above[-1]
        share = heights[left] / (heights[left] - heights[left + 1])
        return float(ebn0_db[left] + share * (ebn0_db[left + 1] - ebn0_db[left]))

    return Crossing(root(rates), root(lows), root(highs))
