"""A board's own oscillator, which makes both its carrier and its clock."""

import numpy as np

from .lab import CLOCK

KNOT = 0.05  # seconds between the points of the random walk
LIFE = 3600  # seconds, after which it walks no further


class Crystal:
    def __init__(self, lab, number):
        self._ppm, self._drift, walk = (
            errors.get(number, 0) for errors in (lab.ppm, lab.ppm_drift, lab.ppm_walk)
        )
        self._knots = np.arange(0, LIFE if walk else 2 * KNOT, KNOT)
        steps = np.random.default_rng(number).normal(0, walk * KNOT**0.5, len(self._knots))
        self._walked = KNOT * steps.cumsum().cumsum()

    def gained(self, ticks):
        """The ticks that it has gained by this time of the air, or by each of an array."""
        seconds = ticks / CLOCK
        steady = (self._ppm + self._drift * seconds / 2) * seconds
        return 1e-6 * CLOCK * (steady + np.interp(seconds, self._knots, self._walked))
