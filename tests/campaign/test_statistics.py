# SPDX-License-Identifier: GPL-3.0-or-later

import numpy as np
import pytest
from gnuradio.paffma.campaign.statistics import crossing
from gnuradio.paffma.support.intervals import Tally
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import beta, binomtest

BITS, PAYLOAD = 960, 64
# How many bits are wrong in a failed frame, and how often.
CLUMPS = {
    "single bits": ([1], [1.0]),
    "small clumps": ([2, 4, 8, 12], [0.5, 0.3, 0.15, 0.05]),
    "now and then a large one": ([2, 40], [0.9, 0.1]),
    "a user's whole payload": ([32], [1.0]),
    "half the frame": ([480], [1.0]),
}


def tally_of(errors):
    tally = Tally()
    tally.add(np.array(errors, np.int64))
    return tally


@pytest.mark.parametrize("expected_failures", [1, 3, 5, 30, 300])
@pytest.mark.parametrize("clumps", CLUMPS)
def test_the_ber_interval_covers_the_truth_when_errors_clump(clumps, expected_failures):
    sizes, shares = CLUMPS[clumps]
    frames, random = 100_000, np.random.default_rng(0)
    truth = expected_failures * np.dot(sizes, shares) / (frames * BITS)
    covered = 0
    for failures in random.binomial(frames, expected_failures / frames, 500):
        tally = tally_of(random.choice(sizes, failures, p=shares))
        low, high = tally.ber_interval(frames, BITS, PAYLOAD)
        if not failures and clumps == "half the frame":
            # That is beyond the BER's stated assumption, and the manual says to quote this.
            high = tally.fer_interval(frames)[1]
        covered += low <= truth <= high
    assert covered / 500 >= 0.925


def test_the_ber_interval_is_as_wide_as_the_clumps_make_it():
    single, clumped = (
        tally_of([size] * (2000 // size)).ber_interval(10**6, BITS, 2) for size in (1, 20)
    )
    assert np.ptp(single) * BITS * 10**6 == pytest.approx(2 * 1.96 * 2000**0.5, rel=0.02)
    assert np.ptp(clumped) / np.ptp(single) == pytest.approx(20**0.5, rel=0.05)


@pytest.mark.parametrize("failures", [0, 1, 17, 100])
def test_the_fer_interval_is_the_exact_binomial_one(failures):
    exact = binomtest(failures, 100).proportion_ci()
    assert tally_of([3] * failures).fer_interval(100) == pytest.approx(tuple(exact), abs=1e-9)


def test_no_errors_give_an_upper_bound():
    failures = -np.log(0.025)  # the most that give none once in 40 runs
    expected = 0, failures * PAYLOAD / 2 / (1000 * BITS)
    assert Tally().ber_interval(1000, BITS, PAYLOAD) == pytest.approx(expected)


@pytest.mark.parametrize("longest", [1, 8, 40, BITS])
def test_a_further_error_never_lowers_the_bound(longest):
    random, errors = np.random.default_rng(longest), np.zeros(50, np.int64)
    bounds = [Tally().ber_interval(50, BITS, PAYLOAD)[1]]
    for frame in random.integers(50, size=400):
        errors[frame] = min(errors[frame] + random.integers(1, longest + 1), BITS)
        bounds.append(tally_of(errors).ber_interval(50, BITS, PAYLOAD)[1])
    assert min(np.diff(bounds)) >= 0 and bounds[0] < bounds[1]


@given(st.lists(st.integers(0, 8), min_size=1, max_size=30))
def test_an_interval_holds_its_own_estimate(errors):
    low, high = tally_of(errors).ber_interval(len(errors), 8, 4)
    assert 0 <= low <= np.mean(errors) / 8 <= high <= 1


def curve(*rates, spread=10**0.5):
    return [(5 + n, rate, rate / spread, rate * spread) for n, rate in enumerate(rates)]


def test_crossing_interpolates_the_logarithm_where_the_curve_last_falls():
    assert crossing(curve(1e-4, 1e-6)[::-1], 1e-5) == pytest.approx((5.5, 5.25, 5.75))
    assert crossing(curve(1e-4, 1e-6, 1e-4, 1e-8, 0), 1e-5).ebn0_db == pytest.approx(7.25)


def test_a_wide_interval_reaches_beyond_the_curve():
    assert crossing(curve(1e-4, 1e-6, spread=100), 1e-5) == pytest.approx((5.5, 4.5, 6.5))


@pytest.mark.parametrize("rates", [(), (1e-3, 1e-4), (1e-6, 1e-7), (1e-4, 0)])
def test_crossing_never_extrapolates(rates):
    assert crossing(curve(*rates), 1e-5) is None


@pytest.mark.parametrize("frames", [2, 1000, 10**7, 2**40])
@pytest.mark.parametrize("share", [0, 1e-4, 0.5])
def test_intervals_hold_for_counts_of_any_size(frames, share):
    bad = max(int(frames * share), 1)
    tally = Tally(3 * bad, bad, 9 * bad, 3)
    low, high = tally.fer_interval(frames)
    assert beta.cdf(low, bad, frames - bad + 1) == pytest.approx(0.025, rel=1e-2)
    assert beta.cdf(high, bad + 1, frames - bad) == pytest.approx(0.975, rel=1e-3)
    low, high = tally.ber_interval(frames, BITS, PAYLOAD)
    assert low < 3 * bad / frames / BITS < high
