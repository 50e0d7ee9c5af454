# SPDX-License-Identifier: GPL-3.0-or-later
"""A model of the joint decoder on a slotted code, and the search for its best sizes.

A user's payload is lost in three ways:

- SCL drops it from the slot's list. A longer slot, a shorter CRC and more slot power cure that.
- One of the polar code's low-weight words fits better. A CRC and the shared parities cure that.
- One of the bulk of the words does, as in a random code, perhaps for several users at once.

Each has a bound, which is loose by a roughly constant factor. Nothing is simulated, so every
machine finds the same code.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .ep_code import Slot
from .gallager import RHO, Floats, exponent, interpolated, ml_error_rate, probability, q_tail
from .modulation import BITS_PER_SYMBOL
from .shape import longest_slot
from .slot_polar import light_words, list_moments, node_exponents, shortened_slot

TARGET_BER = 1e-5
#: Eb/N0 in dB, and the share of the energy that goes to the shared parities, in; BER out.
BerModel = Callable[[Floats, Floats], Floats]

# Simulated rates over their bounds, fitted for 2 to 31 users of 8 to 200 bits.
_MISS_ODDS = 0.06  # times the list size to the power −1/4
_LIGHT_ODDS = 0.5  # more for long payloads, whose codes have many words of nearly that weight
_BULK_ODDS = 0.024  # times the inverse of the rate, up to 4
_CROSSTALK = 0.1  # the share of multiuser interference that message passing leaves

# The decoder's longest list, and that times the polar code's length.
_LIST_CELLS = 2**22
_LONGEST_LIST = 2**15
_SLOT_EBN0 = 10.0 ** (np.arange(-10, 14.1, 0.5) / 10)
_SHARES = np.geomspace(0.01, 0.7, 16)
_CRCS = (0, 4, 8, 12, 16)
# Longer slots and more parities take longer to decode, so they must gain more than this.
_WORTHWHILE_DB = 0.02
# A slot rotated by a wrong phase is nearly a codeword, and only shared parities show that.
_FEW = 16


class Plan(NamedTuple):
    """The sizes of a slotted code, and about where it reaches BER 1e-5."""

    ebn0_db: float
    slot_size: int
    parities: int
    crc: int
    pas: float


class SlotModel:
    """The estimated BER of a slotted code, at any Eb/N0 and any split of the power."""

    def __init__(self, users: int, bits: int, slot: Slot, parities: int) -> None:
        self.users, self.bits, self.parities = users, bits, parities
        self.size = slot.length - len(slot.omitted)
        self.list_size = min(_LIST_CELLS // slot.length, _LONGEST_LIST)
        self.moments = list_moments(slot, _exponents(slot.length, slot.omitted, bits))
        self.listed = 2 ** len(slot.index_set) <= self.list_size
        self.weights, self.counts = light_words(slot)

    def ber(self, ebn0_db: Floats, shares: Floats) -> Floats:
        """`shares` are the parts of a user's energy that go to the shared parities."""
        ebn0 = 10.0 ** (ebn0_db / 10)
        own = (1 - shares) * ebn0 * self.bits / self.size
        raw = q_tail(own)
        moments = interpolated(self.moments, _SLOT_EBN0, (1 - shares) * ebn0)
        miss = probability(moments - RHO * np.log(self.list_size)) * (not self.listed)
        miss *= _MISS_ODDS / self.list_size**0.25

        # Users whose own slot does not decode are interference to the others.
        bulk = RHO * self.bits * np.log(2) - self.size * exponent(1, own)
        bulk[:, RHO == 1] += _log_share_beyond(1.5 * self.weights[0], self.size, own)[:, None]
        light = self.weights * own[:, None]
        undecoded = -np.expm1(-q_tail(light) @ self.counts - probability(bulk[:, RHO <= 1]) / 2)
        shared = shares * ebn0 * self.bits / max(self.parities, 1)
        shared = shared / (1 + _CROSSTALK * (self.users - 1) * undecoded * shared)

        evidence = self.parities * -np.log((1 + np.exp(-shared)) / 2)
        odds = _BULK_ODDS * min((self.size + self.parities / self.users) / self.bits, 4)
        lost = ml_error_rate(self.users, bulk, self.parities, shared, odds)
        light = q_tail(light + evidence[:, None]) @ (self.counts * self.weights / self.size)
        light *= _LIGHT_ODDS * np.clip(self.bits / 64, 1, 8) ** 2
        # A failure costs the raw errors and a few more.
        cost = np.minimum(raw + 3 / self.bits, 0.5)
        return (miss + lost) * cost + light


@lru_cache(maxsize=32)
def _exponents(length: int, omitted: tuple[int, ...], bits: int) -> list[Floats]:
    return node_exponents(length, omitted, _SLOT_EBN0 * bits / (length - len(omitted)))


def _log_share_beyond(weight: float, size: int, snr: Floats) -> Floats:
    """How much of a random code's union bound is left without its words below `weight`."""
    usual = np.minimum(size / (1 + np.exp(np.minimum(snr, 600))), weight)
    return weight - usual + weight * np.log(usual / weight)


def threshold_db(ber: BerModel, shares: Floats) -> Floats:
    """For each share, the Eb/N0 at which a model's BER falls to the target: −2 to 30 dB."""
    low, step = np.full(len(shares), -2.0), 32.0
    above: Floats = np.full(len(shares), 1e9)
    below: Floats = np.full(len(shares), -1e-9)
    for _ in range(7):
        step /= 2
        excess = np.log(ber(low + step, shares) / TARGET_BER + 1e-99)
        low += step * (excess > 0)
        above, below = np.where(excess > 0, excess, above), np.where(excess > 0, below, excess)
    return low + step * above / (above - below)


def power_ratio(share: float, slot_size: int, parities: int) -> float:
    """The ratio, to two digits, that gives the shared parities this share of the energy."""
    return float(f"{(1 - share) / share * parities / slot_size:.2g}") if parities else 1.0


def design_snr(size: int, bits: int) -> float:
    """The Es/N0 at which to rank a slot's bit channels: 2.5 dB above Shannon's limit."""
    return 10**0.25 * (4 ** (bits / size) - 1) / 2


@lru_cache(maxsize=64)
def best_plan(users: int, bits: int, length: int, modulation: str) -> Plan:
    """The slot, CRC, shared parities and power ratio that need the least Eb/N0."""
    width = BITS_PER_SYMBOL[modulation]

    def plan(size: int, crc: int, parities: int | None = None) -> Plan:
        if parities is None:
            parities = min((length - users * -(-size // width)) * width, max(1024, users * bits))
        return _plan(users, bits, size, crc, parities)

    plans = [
        plan(size, crc)
        for size in _slot_sizes(users, bits, length, modulation)
        for crc in _CRCS
        if bits + crc <= size
    ]
    for each in sorted(plans)[:3]:
        crcs = range(max(each.crc - 3, 0), min(each.crc + 3, each.slot_size - bits) + 1)
        plans += [plan(each.slot_size, crc) for crc in crcs]
    enough = min(plans).ebn0_db + _WORTHWHILE_DB
    best = min(
        (each for each in plans if each.ebn0_db <= enough),
        key=lambda each: ((each.slot_size - 1).bit_length(), each.parities < _FEW, each),
    )
    fewer = (plan(best.slot_size, best.crc, 64 << n) for n in range(8) if 64 << n < best.parities)
    return next((each for each in fewer if each.ebn0_db <= enough), best)


def _slot_sizes(users: int, bits: int, length: int, modulation: str) -> list[int]:
    """TDMA's slot, those that leave more and more to share, and those that suit a polar code."""
    width, longest = BITS_PER_SYMBOL[modulation], longest_slot(users, bits, length, modulation)
    longest = min(longest, max(32 * bits, 256))
    round_sizes = [size << n for n in range(2, 13) for size in (2, 3)]
    sizes = {(length - shared // width) // users * width for shared in round_sizes}
    sizes |= {size for size in round_sizes if size >= longest // 8}
    return sorted({size for size in sizes if bits < size < longest} | {longest})


@lru_cache(maxsize=1024)
def _plan(users: int, bits: int, size: int, crc: int, parities: int) -> Plan:
    slot = shortened_slot(size, bits, crc, design_snr(size, bits))
    shares = _SHARES if parities else np.array([1e-12])
    needs = threshold_db(SlotModel(users, bits, slot, parities).ber, shares)
    # A parabola through the best share and its neighbours finds the minimum between them.
    at = int(needs.argmin())
    need, share = needs[at], shares[at]
    if 0 < at < len(shares) - 1 and (bend := needs[at - 1] + needs[at + 1] - 2 * need) > 0:
        shift = (needs[at - 1] - needs[at + 1]) / (2 * bend)
        need, share = need - bend * shift**2 / 2, share * (shares[1] / shares[0]) ** shift
    # Rounding keeps the last digits of exp and log out of the choice.
    return Plan(round(float(need), 3), size, parities, crc, power_ratio(share, size, parities))
