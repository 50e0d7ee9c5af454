# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a curve crosses a target error rate."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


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
