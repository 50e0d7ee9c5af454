# SPDX-License-Identifier: GPL-3.0-or-later
"""Gallager's function E0 and his bounds, on one grid of the parameter rho."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]

#: Up to 1, rho bounds the error rate of maximum likelihood (ML). Beyond, that of a list.
RHO = np.concatenate([np.linspace(0.1, 1, 10), np.geomspace(1.25, 16, 12)])
_SNRS = np.geomspace(1e-4, 40, 96)


def exponent(users: int, snr: Floats) -> Floats:
    """E0 in nats, (..., rho), of the XOR of `users` BPSK signals at each Es/N0 in (...)."""
    table = _exponent_table(min(users, 16))  # More users make no difference to the XOR's channel.
    return interpolated(table, _SNRS, snr)


def interpolated(table: Floats, grid: Floats, at: Floats) -> Floats:
    """A table (grid, rho) at other values (...), between neighbours on a log scale."""
    place = np.interp(np.log(at), np.log(grid), np.arange(len(grid)))
    below = np.minimum(place.astype(int), len(grid) - 2)
    return table[below] + (place - below)[..., None] * (table[below + 1] - table[below])


def log_rank_moment(log_moment: Floats) -> Floats:
    """The log of a moment of the sent word's rank, less the one that it adds itself."""
    moment = np.maximum(log_moment, 1e-30)
    return moment + np.log(-np.expm1(-moment)) * (RHO >= 1)


def probability(log_bounds: Floats) -> Floats:
    """The tightest of the bounds (..., rho)."""
    return np.exp(np.clip(log_bounds.min(axis=-1), -200, 0))


def ml_error_rate(users: int, moments: Floats, parities: int, snr: Floats, odds: float) -> Floats:
    """The share of users that ML decodes wrongly, in error events of t users at once.

    `moments` (..., rho) are the log moments of a payload's rank by its user's own symbols, and
    `snr` (...) is the Es/N0 of a shared parity. The sum of several users counts as Gaussian.
    """
    lost = np.zeros_like(snr)
    counts = np.arange(1, users + 1)
    choices = np.cumsum(np.log((users + 1 - counts) / counts)) + np.log(odds)
    usable = RHO <= 1
    rho, moments = RHO[usable], moments[..., usable]
    for t in _group_sizes(users):
        if t == 1:
            evidence = exponent(1, snr)[..., usable]
        else:
            evidence = rho / 2 * np.log1p(2 * t * snr[..., None] / (1 + rho))
        wins = rho * choices[t - 1] + t * moments - parities * evidence
        lost = np.maximum(lost, probability(wins) * t / users)
    return lost


@lru_cache
def _group_sizes(users: int) -> list[int]:
    return np.unique(np.geomspace(1, users, 12).round().astype(int)).tolist()


def q_tail(snr: Floats) -> Floats:
    """About Q(sqrt(2 snr)): the pairwise error probability at a distance of energy snr N0."""
    return np.exp(-np.minimum(snr, 600)) / np.sqrt(4 * np.pi * snr + 4)


@lru_cache
def _exponent_table(users: int) -> Floats:
    prior: Floats = np.ones(1)
    for _ in range(users):
        prior = np.convolve(prior, [0.5, 0.5])
    rows = []
    for amplitude in np.sqrt(2 * _SNRS):
        y, step = np.linspace(-1, 1, 40 * users + 81, retstep=True)
        reach = users * amplitude + 7
        levels = amplitude * (users - 2 * np.arange(users + 1))
        terms = 2 * prior * np.exp(-((reach * y[:, None] - levels) ** 2) / 2) / np.sqrt(2 * np.pi)
        even, odd = (terms[:, v::2].sum(axis=1)[:, None] ** (1 / (1 + RHO)) for v in (0, 1))
        rows.append(-np.log((((even + odd) / 2) ** (1 + RHO)).sum(axis=0) * step * reach))
    return np.array(rows)
