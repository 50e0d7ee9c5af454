# SPDX-License-Identifier: GPL-3.0-or-later
"""The default power ratio: the one at which a model of the decoder needs the least Eb/N0.

A decoder fails in two ways. Its list misses the truth, which more power on the information
symbols cures. Or a rival in the list fits the parity better, which more parity power cures.
Gallager's bounds estimate both for any load, with no simulation, so every machine gets the
same ratio. The bounds are loose by a roughly constant factor, which the constants below absorb.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .shape import Shape

Floats = NDArray[np.float64]

TARGET_BER = 1e-5


class _Fit(NamedTuple):
    """Constants fitted to simulated optima, for 2 to 63 users of 16 to 128 bits."""

    list_size: float
    miss_odds: float  # the list's chance to miss, over the bound's
    rival_odds: float  # a rival's chance to win, over the bound's
    crosstalk: float = 0  # the share of the others' doubt that message passing fails to remove


_FITS = {
    "joint": _Fit(2**17, 0.02, 0.007, 0.28),
    "scl": _Fit(2**9, 0.3, 0.4),
    "bmd": _Fit(2**11, 0.02, 0.22),
}
# The joint decoder on a dense Q, where no light word cuts a long search short.
_DENSE_FIT = _Fit(2**24, 1, 0.01, 0.15)

_PARITY_SHARES = np.geomspace(0.01, 0.8, 64)
_RHO = np.concatenate([np.linspace(0.1, 1, 10), np.geomspace(1.25, 16, 12)])
_SNRS = np.geomspace(1e-4, 40, 96)


class OperatingPoint(NamedTuple):
    ebn0_db: float
    pas: float


@lru_cache(maxsize=256)
def operating_point(shape: Shape, decoder: str, dense: bool = False) -> OperatingPoint:
    """About where `decoder` reaches BER 1e-5 with this load, and with which power ratio."""
    fit = _DENSE_FIT if dense and decoder == "joint" else _FITS[decoder]
    if not dense:
        # The longer a polar code's parity section, the lighter its words beside a random code's.
        lightness = (min(max(shape.parities, 16), 128) / 32) ** 2
        fit = fit._replace(rival_odds=fit.rival_odds * lightness)
    low, high = -2.0, 12.0
    for _ in range(10):
        middle = (low + high) / 2
        reached = _model_ber(shape, decoder, fit, middle).min() <= TARGET_BER
        low, high = (low, middle) if reached else (middle, high)
    share = _PARITY_SHARES[_model_ber(shape, decoder, fit, high).argmin()]
    pas = (1 - share) / share * shape.parities / shape.bits
    return OperatingPoint(round(high, 2), float(f"{pas:.2g}"))


def _model_ber(shape: Shape, decoder: str, fit: _Fit, ebn0_db: float) -> Floats:
    """The estimated BER at each share of a user's energy that goes to parity."""
    ebn0 = 10 ** (ebn0_db / 10)
    information = (1 - _PARITY_SHARES) * ebn0
    parity = _PARITY_SHARES * ebn0 * shape.bits / shape.parities
    guessing = _RHO * np.log(2) - _exponent(1, information)
    raw = np.exp(-information) / np.sqrt(4 * np.pi * information + 4)

    # What single flips cost any decoder. It counts with few parity symbols, beyond the fit.
    floor = raw * ((1 + np.exp(-parity)) / 2) ** shape.parities

    listed = shape.bits * (1 if decoder == "joint" else shape.users)
    miss = (
        _rivals(listed * guessing)
        - _RHO * np.log(fit.list_size)
        + np.minimum(_RHO, 1) * np.log(fit.miss_odds)
    )
    if decoder == "scl":
        miss -= (shape.parities - shape.crc) * _exponent(shape.users, parity)

    # Users that are still in doubt are noise to the others.
    in_doubt = (shape.users - 1) * -np.expm1(-shape.bits * raw)
    parity = parity / (1 + fit.crosstalk * in_doubt * parity)
    # The share of users that lose to a rival, in failures of t users at once.
    lost = np.zeros_like(parity)
    counts = np.arange(1, shape.users + 1)
    choices = np.cumsum(np.log((shape.users + 1 - counts) / counts)) + np.log(fit.rival_odds)
    for t in np.unique(np.geomspace(1, shape.users, 12).round().astype(int)):
        gaussian = _RHO / 2 * np.log1p(2 * t * parity[:, None] / (1 + _RHO))
        evidence = shape.parities * (_exponent(1, parity) if t == 1 else gaussian)
        wins = _RHO * choices[t - 1] + t * _rivals(shape.bits * guessing) - evidence
        lost = np.maximum(lost, _probability(wins[:, _RHO <= 1]) * t / shape.users)

    # A failure costs the raw errors and a few more, but no decoder is much worse than none.
    ber = _probability(miss) * (raw + 3 / listed) + lost * (raw + 3 / shape.bits)
    return np.maximum(1 / (1 / raw + 1 / ber), floor)


def _rivals(log_moment: Floats) -> Floats:
    """The log of a moment of the truth's rank, less the one that the truth itself adds."""
    moment = np.maximum(log_moment, 1e-30)
    return moment + np.log(-np.expm1(-moment)) * (_RHO >= 1)


def _probability(log_bounds: Floats) -> Floats:
    return np.exp(np.clip(log_bounds.min(axis=1), -200, 0))


def _exponent(users: int, snr: Floats) -> Floats:
    """Gallager's E0, (snr, rho) in nats, of the XOR of `users` BPSK signals at this Es/N0."""
    table = _exponent_table(min(users, 16))  # More users make no difference to the XOR's channel.
    return np.stack([np.interp(np.log(snr), np.log(_SNRS), column) for column in table.T], axis=1)


@lru_cache
def _exponent_table(users: int) -> Floats:
    prior = np.ones(1)
    for _ in range(users):
        prior = np.convolve(prior, [0.5, 0.5])
    rows = []
    for amplitude in np.sqrt(2 * _SNRS):
        y, step = np.linspace(-1, 1, 40 * users + 81, retstep=True)
        reach = users * amplitude + 7
        levels = amplitude * (users - 2 * np.arange(users + 1))
        terms = 2 * prior * np.exp(-((reach * y[:, None] - levels) ** 2) / 2) / np.sqrt(2 * np.pi)
        even, odd = (terms[:, v::2].sum(axis=1)[:, None] ** (1 / (1 + _RHO)) for v in (0, 1))
        rows.append(-np.log((((even + odd) / 2) ** (1 + _RHO)).sum(axis=0) * step * reach))
    return np.array(rows)
