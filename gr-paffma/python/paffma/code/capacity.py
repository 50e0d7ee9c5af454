# SPDX-License-Identifier: GPL-3.0-or-later
"""Capacities of the channels that PA-FFMA sees (section IV-A of arXiv:2506.06796).

`snr` is one user's symbol power over the noise variance N0/2, as a ratio: the paper's gamma.
Capacities are in bits per symbol, except the total, which is in bits per frame.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.special import entr, gammaln, logsumexp, ndtr

from ..support.checks import integer, number
from .construction import bit_channel_loss
from .ep_code import Code, checked_code
from .limits import MAX_EBN0_DB, MAX_LENGTH, MAX_SEED, PAS_RANGE
from .shape import Shape

Floats = NDArray[np.float64]

# Integrals over the received value use this step, and reach this far, in noise deviations.
_STEP = 0.25
_REACH = 9.0
# From these amplitudes on, only neighbouring sums are ever confused, and then none are.
_NEIGHBOURS_ONLY = 4.0
_NOISELESS = 8.0


def sum_entropy(users: int) -> float:
    """Entropy of the sum of `users` signs: the MI-NSC's capacity without noise."""
    users, _ = _checked(users, 0)
    return float(entr(np.exp(_log_binomial(users))).sum() / math.log(2))


def gaussian_capacity(users: int, snr: float) -> float:
    """Shannon's sum capacity, which the MI-NSC's approaches as users are added."""
    users, snr = _checked(users, snr)
    return math.log2(1 + users * snr) / 2


def minsc_capacity(users: int, snr: float) -> float:
    """What a noisy parity symbol tells of the users' sum. One user gives BPSK's capacity."""
    users, snr = _checked(users, snr)
    _, log_joint = _log_joint_density(users, min(math.sqrt(snr), _NOISELESS))
    output_entropy = entr(np.exp(log_joint).sum(axis=1)).sum() * _STEP
    return max(0.0, float(output_entropy - math.log(2 * math.pi * math.e) / 2) / math.log(2))


def biasc_error_rate(users: int, snr: float, *, approximate: bool = False) -> float:
    """How often the sign of the C2F LLR differs from the XOR of the users' bits.

    `approximate` gives the paper's sum over neighbouring levels, without its factors of 2 and
    with ln((j + 1) / (J - j)) in the thresholds. It overcounts below an `snr` of about 1.
    """
    users, snr = _checked(users, snr)
    amplitude = math.sqrt(snr)
    if amplitude == 0:
        return 0.5
    if approximate or amplitude > _NEIGHBOURS_ONLY:
        return min(0.5, _neighbour_error_rate(users, amplitude))
    received, log_joint = _log_joint_density(users, amplitude)
    llr = logsumexp(log_joint[:, 0::2], axis=1) - logsumexp(log_joint[:, 1::2], axis=1)
    turns = np.flatnonzero((llr[:-1] > 0) != (llr[1:] > 0))
    thresholds = received[turns] + _STEP * llr[turns] / (llr[turns] - llr[turns + 1])
    levels, log_prior = _likely_levels(users, amplitude)
    edges = np.concatenate([[-np.inf], thresholds, [np.inf]])
    mass = np.diff(ndtr(edges[:, None] - levels), axis=0) * np.exp(log_prior)
    return float(np.minimum(mass[:, 0::2].sum(axis=1), mass[:, 1::2].sum(axis=1)).sum())


def biasc_capacity(users: int, snr: float) -> float:
    """Capacity of the BI-ASC, taken as a binary symmetric channel: 1 - H(p_e)."""
    error_rate = biasc_error_rate(users, snr)
    return max(0.0, 1 - float(entr(error_rate) + entr(1 - error_rate)) / math.log(2))


def total_capacity(
    users: int,
    bits: int,
    ebn0_db: float,
    pas: float,
    *,
    length: int = 1024,
    eps: int | None = None,
    gaussian: bool = False,
) -> float:
    """Bits per frame of the information and parity sections together, at power ratio `pas`.

    Inputs are the signs really sent or, with `gaussian`, as in the paper's closed form.
    `eps` defaults to `length - bits`.
    """
    shape = Shape.checked(users, bits, length, eps, crc=0)
    information_snr, parity_snr = section_snrs(shape, ebn0_db, pas)
    capacity = gaussian_capacity if gaussian else minsc_capacity
    information = shape.users * shape.bits * capacity(1, information_snr)
    return information + shape.parities * capacity(shape.users, parity_snr)


def section_snrs(shape: Shape, ebn0_db: float, pas: float) -> tuple[float, float]:
    """The `snr` of an information symbol and of a parity symbol."""
    pas = number("pas", pas, *PAS_RANGE)
    ebn0 = 10 ** (number("ebn0_db", ebn0_db, -MAX_EBN0_DB, MAX_EBN0_DB) / 10)
    parity = 2 * ebn0 * shape.bits / (shape.bits * pas + shape.parities)
    return pas * parity, parity


def capacity_optimal_pas(
    users: int,
    bits: int,
    ebn0_db: float,
    *,
    length: int = 1024,
    eps: int | None = None,
    gaussian: bool = False,
) -> float:
    """The power ratio that maximises `total_capacity`. With `gaussian` it is always `users`."""

    def loss(log_pas: float) -> float:
        pas = math.exp(log_pas)
        return -total_capacity(users, bits, ebn0_db, pas, length=length, eps=eps, gaussian=gaussian)

    # Both sections saturate, so a grid finds the peak first. On a plateau it takes the middle.
    grid = np.arange(-8.0, 13.0)
    losses = np.array([loss(log_pas) for log_pas in grid])
    top = np.flatnonzero(losses <= losses.min() * (1 - 1e-12))
    best = top[len(top) // 2]
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return math.exp(minimize_scalar(loss, bounds=bounds, method="bounded").x)


def bit_channel_capacities(code: Code, ebn0_db: float, frames: int = 2000, seed: int = 0) -> Floats:
    """The capacity of each polarized bit channel, in natural order, as in Example 4.

    It is a Monte Carlo estimate, by genie-aided SC decoding of `frames` frames of `code`.
    """
    if checked_code(code).index_set is None:
        raise ValueError("This code is given by its parity rows, so it has no bit channels.")
    if code.modulation != "bpsk":  # With equal gains, I and Q are two real channels.
        sizes = code.users, code.bits, code.code_bits, code.index_set, code.crc, code.pas
        code = Code(*sizes, crc_polynomial=code.crc_polynomial)
    ebn0_db = number("ebn0_db", ebn0_db, -MAX_EBN0_DB, MAX_EBN0_DB)
    frames, seed = integer("frames", frames, 1), integer("seed", seed, 0, MAX_SEED)
    return np.clip(1 - bit_channel_loss(code, ebn0_db, frames, seed), 0, 1)


def _checked(users: int, snr: float) -> tuple[int, float]:
    return integer("users", users, 1, MAX_LENGTH), number("snr", snr, 0, 1e30)


def _log_binomial(users: int) -> Floats:
    ones = np.arange(users + 1)
    return gammaln(users + 1) - gammaln(ones + 1) - gammaln(users - ones + 1) - users * math.log(2)


def _likely_levels(users: int, amplitude: float) -> tuple[Floats, Floats]:
    """The sums that matter, rising, and their log probabilities. Their XORs alternate."""
    log_prior = _log_binomial(users)
    likely = log_prior > -40
    return amplitude * np.arange(-users, users + 1.0, 2)[likely], log_prior[likely]


def _log_joint_density(users: int, amplitude: float) -> tuple[Floats, Floats]:
    """A grid of received values, and log p(received, sum) with a column for each sum."""
    levels, log_prior = _likely_levels(users, amplitude)
    received = np.arange(levels[0] - _REACH, levels[-1] + _REACH, _STEP)
    return received, log_prior - ((received[:, None] - levels) ** 2 + math.log(2 * math.pi)) / 2


def _neighbour_error_rate(users: int, amplitude: float) -> float:
    log_prior = _log_binomial(users)
    shift = -np.diff(log_prior) / (2 * amplitude)
    prior = np.exp(log_prior)
    return float(prior[:-1] @ ndtr(-amplitude - shift) + prior[1:] @ ndtr(shift - amplitude))
