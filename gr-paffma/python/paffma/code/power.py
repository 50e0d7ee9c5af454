# SPDX-License-Identifier: GPL-3.0-or-later
"""The default power ratio: the one at which a model of the decoder needs the least Eb/N0.

A decoder fails in two ways. The sent word is not in its list, which calls for more information
power. Or a wrong word in the list is likelier (an ML error), which calls for more parity power.
Gallager's bounds estimate both for any load, with no simulation, so every machine gets the
same ratio. The bounds are loose by a roughly constant factor, which the constants below absorb.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from .ep_code import Code
from .gallager import RHO, Floats, exponent, log_rank_moment, ml_error_rate, probability, q_tail
from .shape import Shape
from .slot_model import TARGET_BER, BerModel, SlotModel, best_plan, power_ratio, threshold_db


class _Fit(NamedTuple):
    """Constants fitted to simulated optima, for 2 to 63 users of 16 to 128 bits."""

    list_size: float
    miss_odds: float  # the list's chance to miss, over the bound's
    ml_error_odds: float  # the ML error rate, over the bound's
    crosstalk: float = 0  # the share of multiuser interference that message passing leaves


_FITS = {
    "joint": _Fit(2**17, 0.02, 0.007, 0.28),
    "scl": _Fit(2**9, 0.3, 0.4),
    "bmd": _Fit(2**11, 0.02, 0.22),
}
# The joint decoder on a dense Q, where no low-weight word cuts a long search short.
_DENSE_FIT = _Fit(2**24, 1, 0.01, 0.15)

# The model's error is some tenths of a decibel, so a smaller loss may not be real.
_NOTABLE_LOSS_DB = 0.5

_PARITY_SHARES = np.geomspace(0.01, 0.8, 64)


class OperatingPoint(NamedTuple):
    ebn0_db: float
    pas: float


@lru_cache(maxsize=256)
def operating_point(shape: Shape, decoder: str, dense: bool = False) -> OperatingPoint:
    """About where `decoder` reaches BER 1e-5 with this load, and with which power ratio."""
    fit = _fit(shape, decoder, dense)
    low, high = -2.0, 12.0
    for _ in range(10):
        middle = (low + high) / 2
        reached = _model_ber(shape, decoder, fit, middle, _PARITY_SHARES).min() <= TARGET_BER
        low, high = (low, middle) if reached else (middle, high)
    share = _PARITY_SHARES[_model_ber(shape, decoder, fit, high, _PARITY_SHARES).argmin()]
    return OperatingPoint(round(high, 2), power_ratio(share, shape.bits, shape.parities))


def _fit(shape: Shape, decoder: str, dense: bool) -> _Fit:
    if dense:
        return _DENSE_FIT if decoder == "joint" else _FITS[decoder]
    # The longer a polar code's parity section, the lower its weights beside a random code's.
    weight_penalty = (min(max(shape.parities, 16), 128) / 32) ** 2
    return _FITS[decoder]._replace(ml_error_odds=_FITS[decoder].ml_error_odds * weight_penalty)


def _model_ber(
    shape: Shape, decoder: str, fit: _Fit, ebn0_db: Floats | float, shares: Floats
) -> Floats:
    """The estimated BER at each share of a user's energy that goes to parity."""
    ebn0 = 10 ** (ebn0_db / 10)
    information = (1 - shares) * ebn0
    parity = shares * ebn0 * shape.bits / shape.parities
    guessing = RHO * np.log(2) - exponent(1, information)
    raw = q_tail(information)

    # What single flips cost any decoder. It counts with few parity symbols, beyond the fit.
    floor = raw * ((1 + np.exp(-parity)) / 2) ** shape.parities

    listed = shape.bits * (1 if decoder == "joint" else shape.users)
    miss = (
        log_rank_moment(listed * guessing)
        - RHO * np.log(fit.list_size)
        + np.minimum(RHO, 1) * np.log(fit.miss_odds)
    )
    if decoder == "scl":
        miss -= (shape.parities - shape.crc) * exponent(shape.users, parity)

    # Users with errors in their hard decisions are interference to the others.
    interferers = (shape.users - 1) * -np.expm1(-shape.bits * raw)
    parity = parity / (1 + fit.crosstalk * interferers * parity)
    lost = ml_error_rate(
        shape.users,
        log_rank_moment(shape.bits * guessing),
        shape.parities,
        parity,
        fit.ml_error_odds,
    )

    # A failure costs the raw errors and a few more, but no decoder is much worse than none.
    ber = probability(miss) * (raw + 3 / listed) + lost * (raw + 3 / shape.bits)
    return np.maximum(1 / (1 / raw + 1 / ber), floor)


@lru_cache(maxsize=16)  # a live report asks several times a second
def needed_ebn0_db(code: Code, decoder: str) -> float:
    """About where `decoder` reaches BER 1e-5 with this very code, at its own power ratio."""
    model: BerModel
    if code.slot:
        model = SlotModel(code.users, code.bits, code.slot, code.parities).ber
    else:
        shape = Shape.of(code)
        model = partial(_model_ber, shape, decoder, _fit(shape, decoder, code.index_set is None))
    share = max(code.parities / (code.slot_size * code.pas + code.parities), 1e-12)
    return round(float(threshold_db(model, np.array([share]))[0]), 2)


def ratio_advice(code: Code, decoder: str) -> str | None:
    """A warning, where the code's power ratio is far from the best for this decoder."""
    if not code.parities or (code.slot and decoder != "joint"):
        return None
    if code.slot:
        model = SlotModel(code.users, code.bits, code.slot, code.parities).ber
        needs = threshold_db(model, _PARITY_SHARES)
        pas = power_ratio(_PARITY_SHARES[needs.argmin()], code.slot_size, code.parities)
        best = OperatingPoint(float(needs.min()), pas)
    else:
        best = operating_point(Shape.of(code), decoder, dense=code.index_set is None)
    if (loss := needed_ebn0_db(code, decoder) - best.ebn0_db) < _NOTABLE_LOSS_DB:
        return None
    return (
        f"This code's power ratio is {code.pas:g}, and the best for the {decoder} decoder is about "
        f"{best.pas:g}. By a model, that costs {loss:.1f} dB at BER 1e-5. Set pas to {best.pas:g}, "
        "or let design choose it."
    )


def better_choice(code: Code, decoder: str) -> str | None:
    """Advice, where the joint decoder is a poor match for the code, as it is for long payloads."""
    if decoder != "joint" or code.slot:
        return None
    shape = Shape.of(code)
    need = operating_point(shape, decoder, dense=code.index_set is None).ebn0_db
    gains = {"--slotted": need - best_plan(*shape.load).ebn0_db} if shape.bits > 64 else {}
    if code.index_set is not None:
        gains["--decoder scl"] = need - operating_point(shape, "scl").ebn0_db
    ways = [f"{way} needs about {gain:.0f} dB less" for way, gain in gains.items() if gain > 1]
    return f"With this load, {', and '.join(ways)}." if ways else None
