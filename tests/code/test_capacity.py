# SPDX-License-Identifier: GPL-3.0-or-later
"""Each capacity against a closed form or a simulation."""

import math

import numpy as np
import pytest
from gnuradio import paffma
from gnuradio.paffma.code import capacity
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

SAMPLES = 200_000


def simulated_parity_channel(users, snr, samples=SAMPLES):
    """How many users sent a one, the received value, and p(received, each count of ones)."""
    random = np.random.default_rng(users)
    ones = random.binomial(users, 0.5, samples)
    levels = math.sqrt(snr) * (users - 2 * np.arange(users + 1))
    received = levels[ones] + random.standard_normal(samples)
    prior = stats.binom.pmf(np.arange(users + 1), users, 0.5)
    return ones, received, prior * np.exp(-((received[:, None] - levels) ** 2) / 2)


@pytest.mark.parametrize("snr", [0.01, 1, 9, 30])
def test_one_user_has_the_error_rate_of_bpsk(snr):
    assert capacity.biasc_error_rate(1, snr) == pytest.approx(ndtr(-math.sqrt(snr)), rel=1e-6)


@pytest.mark.parametrize(("users", "snr"), [(2, 0.2), (4, 1), (5, 0.5), (15, 3), (30, 6)])
def test_biasc_error_rate_is_that_of_a_simulated_map_decision(users, snr):
    ones, _, joint = simulated_parity_channel(users, snr)
    odd = joint[:, 1::2].sum(axis=1) > joint[:, 0::2].sum(axis=1)
    rate = np.mean(odd != ones % 2)
    assert capacity.biasc_error_rate(users, snr) == pytest.approx(
        rate, abs=4 * (rate / SAMPLES) ** 0.5
    )
    assert capacity.biasc_capacity(users, snr) == pytest.approx(
        1 - stats.entropy([rate, 1 - rate], base=2), abs=0.006
    )


def test_biasc_error_rate_is_that_of_the_c2f_kernel():
    random = np.random.default_rng(0)
    code = paffma.Code(5, 8, 128, parity_rows=random.integers(0, 2, (64, 64)))
    bits = random.integers(0, 2, (4000, 5, 8))
    signals = paffma.transmit(code, bits)
    n0 = 2 * code.mu_red / 3
    received = signals.sum(axis=1) + random.normal(0, math.sqrt(n0 / 2), (4000, 128))
    wrong = (paffma.c2f_llr(code, received, n0) < 0) != (signals < 0).sum(axis=1) % 2
    # The theory is for parity symbols to which every user adds a random sign.
    full = code.parity_rows[:40].reshape(5, 8, -1).any(axis=1).all(axis=0)
    assert full.sum() >= 10
    measured = wrong[:, code.eps :][:, full].mean()
    assert capacity.biasc_error_rate(5, 3) == pytest.approx(measured, rel=0.05)


@pytest.mark.parametrize("users", [2, 5, 31, 300])
def test_the_corrected_formula_holds_once_only_neighbours_are_confused(users):
    for snr in (3, 10, 15.9):
        exact = capacity.biasc_error_rate(users, snr)
        assert capacity.biasc_error_rate(users, snr, approximate=True) == pytest.approx(exact, 1e-3)


@pytest.mark.parametrize(("users", "snr"), [(1, 1), (2, 0.3), (5, 2), (15, 8), (50, 0.1)])
def test_minsc_capacity_is_the_simulated_mutual_information(users, snr):
    ones, _, joint = simulated_parity_channel(users, snr, 50_000)
    posterior = joint[np.arange(len(ones)), ones] / joint.sum(axis=1)
    information = np.log2(posterior / stats.binom.pmf(ones, users, 0.5))
    assert capacity.minsc_capacity(users, snr) == pytest.approx(
        information.mean(), abs=4 * stats.sem(information)
    )


def test_bpsk_carries_half_a_bit_at_0_187_db():
    assert capacity.minsc_capacity(1, 10**0.0187) == pytest.approx(0.5, abs=1e-4)


def test_minsc_capacity_reaches_both_of_its_limits():
    assert capacity.sum_entropy(2) == pytest.approx(1.5)
    assert capacity.sum_entropy(300) == pytest.approx(math.log2(math.pi * math.e * 150) / 2, 1e-5)
    assert capacity.minsc_capacity(15, 1e4) == pytest.approx(capacity.sum_entropy(15))
    assert capacity.minsc_capacity(300, 0.1) == pytest.approx(math.log2(31) / 2, 1e-5)


@given(st.integers(1, 600), st.floats(-60, 60))
def test_capacities_keep_their_order(users, snr_db):
    snr = 10 ** (snr_db / 10)
    minsc = capacity.minsc_capacity(users, snr)
    assert 0 <= capacity.biasc_capacity(users, snr) <= minsc + 1e-9
    assert minsc <= min(capacity.sum_entropy(users), capacity.gaussian_capacity(users, snr)) + 1e-9


def test_total_capacity_is_the_papers_closed_form():
    code = paffma.Code(5, 32, 1024, range(24, 1024), pas=3)
    variance = code.n0(4) / 2
    expected = 80 * math.log2(1 + code.mu_inf / variance)
    expected += 16 * math.log2(1 + 5 * code.mu_red / variance)
    assert capacity.total_capacity(5, 32, 4, 3, gaussian=True) == pytest.approx(expected)
    assert capacity.total_capacity(5, 32, 4, 3) < expected
    assert capacity.total_capacity(5, 32, 30, 1) == pytest.approx(
        160 + 32 * capacity.sum_entropy(5)
    )


@pytest.mark.parametrize("ebn0_db", [-5, 3, 20])
def test_the_closed_form_peaks_at_a_ratio_of_j(ebn0_db):
    assert capacity.capacity_optimal_pas(15, 32, ebn0_db, gaussian=True) == pytest.approx(15, 1e-3)


def test_the_best_ratio_is_a_peak_that_falls_with_ebn0():
    ratios = [capacity.capacity_optimal_pas(15, 32, ebn0_db) for ebn0_db in (0, 4, 8)]
    assert 15 > ratios[0] > ratios[1] > ratios[2] > 1
    grid = np.geomspace(0.1, 100, 200)
    best = grid[np.argmax([capacity.total_capacity(15, 32, 4, pas) for pas in grid])]
    assert ratios[1] == pytest.approx(best, rel=0.03)


def test_polarization_keeps_the_sum_of_capacities():
    code = paffma.Code(1, 32, 64, range(32, 64), crc=0, pas=1)
    capacities = capacity.bit_channel_capacities(code, 1.0, frames=4000)
    assert capacities.mean() == pytest.approx(capacity.minsc_capacity(1, 10**0.1), abs=0.004)
    assert capacities[0] < 0.01 < 0.99 < capacities[-1]


@pytest.mark.parametrize(
    "call",
    [
        lambda: capacity.sum_entropy(0),
        lambda: capacity.minsc_capacity(10**9, 1),
        lambda: capacity.minsc_capacity(5, -1),
        lambda: capacity.biasc_capacity(5, math.nan),
        lambda: capacity.biasc_error_rate("5", 1),
        lambda: capacity.total_capacity(20, 64, 5, 1),
        lambda: capacity.total_capacity(5, 64, 5, 0),
        lambda: capacity.capacity_optimal_pas(5, 64, math.inf),
        lambda: capacity.bit_channel_capacities(None, 5),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises((ValueError, TypeError), match=r"must|need"):
        call()
