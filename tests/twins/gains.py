"""Gains that move, their noisy readings, and the exact Kalman filter for them.

Times are in burst periods. The filter has one covariance for all users and is told the process
noise, where the product's keeps the users apart and must learn it.
"""

from dataclasses import dataclass

import numpy as np

USERS = 6
PILOTS = 0.1 + 0.03 * np.arange(USERS)
SLOTS = 0.33 + 0.1 * np.arange(USERS)
SHARED = 0.93
#: Between the middles of a slot's halves.
HALF = 0.05
TIMES = np.concatenate([PILOTS, SLOTS, [SHARED]])


@dataclass
class Model:
    variance: float  #: of each part of a reading's error
    common_walk: float = 0  #: of the phase, in square radians a period
    own_walk: float = 0

    def phases(self, rng, bursts):
        """Each user's at TIMES, (bursts, times, users)."""
        steps = np.diff((np.arange(bursts)[:, None] + TIMES).ravel(), prepend=0)[:, None]
        kicks = np.sqrt(self.common_walk * steps) * rng.normal(size=steps.shape)
        kicks = kicks + np.sqrt(self.own_walk * steps) * rng.normal(size=(len(steps), USERS))
        return (rng.uniform(-3, 3, USERS) + kicks.cumsum(0)).reshape(bursts, len(TIMES), USERS)

    def exact_filter(self, read):
        """Each user's phase at SHARED, from unwrapped readings, (bursts, 2 users)."""
        state, covariance, now = np.zeros(USERS), 1e4 * np.eye(USERS), 0
        noise, found = self.common_walk + self.own_walk * np.eye(USERS), []
        for burst, readings in enumerate(read):
            for i, reading in enumerate(readings):
                covariance += noise * (burst + TIMES[i] - now)
                now, j = burst + TIMES[i], i % USERS
                gain = covariance[j] / (covariance[j, j] + self.variance)
                state = state + gain * (reading - state[j])
                covariance -= np.outer(gain, covariance[j])
            found.append(state)
        return np.array(found)


def trend(measured, variance, smoothness):
    """The value, its variance and q1 after each measurement, as base/trend.h defines them."""
    floor = 1e-6 * variance / smoothness
    x, p = np.array([measured[0], 0]), np.diag([variance, 0.0])
    walk, square, rows, move = floor, 1, [], np.array([[1, 1], [0, 1]])
    for age, value in enumerate(measured[1:], 1):
        p[1, 1] = max(p[1, 1], walk / (min(age, 64) + 1))
        noise = np.diag([1, 0]) + smoothness * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
        x, p = move @ x, move @ p @ move.T + walk * noise
        total = p[0, 0] + variance
        square += ((value - x[0]) ** 2 / total - square) / 8
        if square > 4:
            walk = max(walk, total / (1 + smoothness) * (square - 3) / 8)
        factor = (7 + 9 * square / 1.15) / (9 + 7 * square / 1.15)
        walk = max(walk * factor ** (3 if square < 0.5 else 1), floor)
        x, p = x + p[0] * (value - x[0]) / total, p - np.outer(p[0], p[0]) / total
        rows.append((x[0], p[0, 0], walk))
    return np.array(rows)
