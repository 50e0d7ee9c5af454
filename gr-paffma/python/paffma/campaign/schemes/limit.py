# SPDX-License-Identifier: GPL-3.0-or-later
"""What the best code could do: the normal approximation, or under fading the outage probability.

A group of users can do no better than one sender with all their bits and power. Its margin is that
sender's capacity less those bits, and of all groups of one size the weakest has the least. The
users who cannot be decoded, even with the others' help, are the group with the lowest margin.

Each user is taken in turn, with a fixed sample of the others' powers. Its own fading is integrated
exactly, so the rates are smooth in Eb/N0 and keep their precision however small they get.

Without fading, a lost payload is taken to have half its bits wrong. Under fading that would put the
limit above uncoded BPSK, since a user just inside outage gets most bits right. There the BER is the
rate-distortion bound of each user alone.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chndtr, entr, ndtr

from .baseline import Load

Floats = NDArray[np.floating[Any]]

# Samples of the others' powers over all users, and a cap on their size in all. With these, an
# outage probability is good to about 1%.
_SAMPLES, _MOST_POWERS = 4096, 2**20
# The power that stands for an inactive user: like a very strong one, it is in no weakest group.
_INACTIVE = 1e60
# Steps of the integral for the BER under fading, which make it good to 0.1%.
_BER_STEPS = 256


class Limit(NamedTuple):
    pupe: float  #: the share of the payloads that are lost
    fer: float  #: the share of the frames in which any is
    ber: float


class _PowerClass(NamedTuple):
    """The users of one mean power."""

    power: float
    users: int
    others: Floats  #: (samples, J - 1): the other users' powers, ascending


def limit(load: Load, ebn0_db: float) -> Limit:
    channel, classes = load.channel, _power_classes(load)
    counts = np.array([group.users for group in classes])
    if channel.fading == "none":
        rates = np.array([_normal_approximation(load, ebn0_db, group) for group in classes])
        fer = rates.max() * (1 - (1 - channel.activity) ** counts.sum())
        bers = rates / 2
    else:
        rates, shares = np.array([_outage(load, ebn0_db, group) for group in classes]).T
        fer = min(channel.activity * (counts @ shares), 1.0)
        bers = np.array([_least_ber(load, ebn0_db, group.power) for group in classes])
    pupe, ber = np.average([rates, bers], axis=1, weights=counts)
    return Limit(float(pupe), float(fer), float(ber))


@lru_cache(maxsize=8)
def _power_classes(load: Load) -> list[_PowerClass]:
    channel = load.channel
    means = np.abs(np.broadcast_to(np.array(channel.gains or 1, np.complex64), load.users)) ** 2
    powers, firsts, counts = np.unique(means, return_index=True, return_counts=True)
    samples = max(min(_SAMPLES, _MOST_POWERS // load.users) // len(powers), 1)
    if channel.fading == "none" and channel.activity == 1:
        samples = 1
    classes = []
    for seed, (power, user, count) in enumerate(zip(powers, firsts, counts, strict=True)):
        if power:
            gains = np.delete(channel.draw(load.users, seed, 0, samples).gains, user, axis=1)
            others = np.where(gains == 0, _INACTIVE, (np.abs(gains) ** 2).astype(float))
            classes.append(_PowerClass(float(power), int(count), np.sort(others)))
    return classes


def _weakest_sums(powers: Floats) -> Floats:
    """Ascending powers (samples, n) in, the total of the weakest 0 to n of them out."""
    return np.pad(np.cumsum(powers, axis=1), ((0, 0), (1, 0)))


def _normal_approximation(load: Load, ebn0_db: float, group: _PowerClass) -> float:
    """A user's error rate in its worst group, by Polyanskiy, Poor and Verdú's formula."""
    unit = load.length / load.dimensions / load.deviation(ebn0_db) ** 2
    sums, sizes = unit * _weakest_sums(group.others), np.arange(load.users)
    nats = load.bits * math.log(2)
    # Weaker users who are lost in any case are noise, and their bits need not be carried.
    weaker = np.pad(group.others < group.power, ((0, 0), (1, 0)), constant_values=True)
    lost = np.where(weaker, load.dimensions * np.log1p(sums) / 2 - sizes * nats, 0)
    snr = sums + unit * group.power
    dispersion = snr / (snr + 1) * (snr + 2) / (2 * (snr + 1))
    margin = (load.dimensions * np.log1p(snr) + math.log(load.dimensions)) / 2
    margin -= (sizes + 1) * nats + lost.min(axis=1, keepdims=True)
    return float(ndtr(-margin / np.sqrt(load.dimensions * dispersion)).max(axis=1).mean())


def _outage(load: Load, ebn0_db: float, group: _PowerClass) -> tuple[float, float]:
    """A user's outage probability, and its part in the frames' if it is active.

    Fading rotates the phases, so the capacity is that of m complex symbols, for BPSK too. A frame
    in which n users are lost counts 1 / n for each of them.
    """
    unit = 1 / (2 * load.deviation(ebn0_db) ** 2)
    sums, sizes = unit * _weakest_sums(group.others), np.arange(load.users)
    rate = load.bits * math.log(2) / load.length
    lowest = (np.log1p(sums) - sizes * rate).min(axis=1, keepdims=True)
    # The SNR from which every group with this user has more margin than the lowest without it.
    needed = (np.expm1(np.minimum(lowest + (sizes + 1) * rate, 100)) - sums).max(axis=1)
    outage = _power_cdf(load.channel.k_factor, needed / (unit * group.power))

    # One power that is in outage for each sample, at quantiles that are spread evenly.
    quantiles = (np.arange(len(outage)) + 0.5) / len(outage) * outage
    own = unit * group.power * np.interp(quantiles, *_power_table(load.channel.k_factor))
    lost = 1 + (np.log1p(sums + own[:, None]) - sizes * rate).argmin(axis=1)
    return float(outage.mean()), float((outage / lost).mean())


def _least_ber(load: Load, ebn0_db: float, power: float) -> float:
    """The mean over the fades of the BER d at which K (1 - H(d)) bits fill the capacity.

    That is the integral over d of the outage probability at so many bits. The grid is cubic,
    because H is steep near 0.
    """
    grid = (np.arange(_BER_STEPS) + 0.5) / _BER_STEPS
    ber = grid**3 / 2
    rate = load.bits * (math.log(2) - entr(ber) - entr(1 - ber)) / load.length
    needed = np.expm1(np.minimum(rate, 100)) * 2 * load.deviation(ebn0_db) ** 2 / power
    return float(np.mean(_power_cdf(load.channel.k_factor, needed) * 1.5 * grid**2))


def _power_cdf(k_factor: float, power: Floats) -> Floats:
    """The probability that Rician fading of mean power 1 stays below `power`."""
    if k_factor == 0:
        return -np.expm1(-power)
    return chndtr(2 * (1 + k_factor) * np.minimum(power, 100), 2, 2 * k_factor)


@lru_cache(maxsize=8)
def _power_table(k_factor: float) -> tuple[Floats, Floats]:
    """`_power_cdf` and its argument. Beyond 40, even Rayleigh fading has no weight in a double."""
    powers = np.concatenate([[0], np.geomspace(1e-6, 40, 4000)])
    return np.maximum.accumulate(_power_cdf(k_factor, powers)), powers
