"""Fading, unequal gains and random activity, against closed forms and brute force."""

from itertools import combinations

import numpy as np
import pytest
from gnuradio import gr, paffma
from gnuradio.paffma.campaign.activity import pupe_rates
from gnuradio.paffma.campaign.runner import simulate_segment
from gnuradio.paffma.campaign.schemes.baseline import Load
from gnuradio.paffma.campaign.schemes.catalog import Choices
from gnuradio.paffma.campaign.schemes.channel import Channel
from gnuradio.paffma.campaign.schemes.limit import limit
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr
from streams import data, run, sink, small_code, source

SCHEMES = ["joint", "bmd", "tdma", "uncoded", "spreading"]


def load(users=3, bits=16, length=128, modulation="bpsk", **channel):
    return Load(users, bits, length, modulation, Channel.checked(users, **channel))


def measure(scheme, where, ebn0_db, frames):
    link = Choices(list_size=256 if scheme == "joint" else 16).link(scheme, where)
    return simulate_segment(link, ebn0_db, 0, 0, frames)


def pupe(found):
    return np.count_nonzero(found.errors) / found.traffic[:, 0].sum()


def power_law(k):
    return stats.ncx2(2, 2 * k, scale=0.5 / (1 + k)) if k else stats.expon()


@pytest.mark.parametrize("k", [0, 5])
def test_uncoded_bpsk_meets_its_closed_form_under_fading(k):
    found = measure("uncoded", load(fading="rician", k_factor=k), 5, 30_000)
    snr = 10**0.5
    expected = power_law(k).expect(lambda power: ndtr(-np.sqrt(2 * snr * power)))
    if not k:
        assert expected == pytest.approx((1 - np.sqrt(snr / (1 + snr))) / 2)
    assert found.errors.sum() / (30_000 * 48) == pytest.approx(expected, rel=0.03)


def test_uncoded_users_each_meet_the_closed_form_of_their_own_gain():
    found = measure("uncoded", load(gains=[1, 0.5j, 0]), 3, 20_000)
    expected = ndtr(-np.sqrt(2 * 10**0.3) * np.array([1, 0.5, np.inf]))
    np.testing.assert_allclose(found.errors.sum(axis=0) / (20_000 * 16), expected, rtol=0.04)
    assert found.traffic.sum(axis=0).tolist() == [[20_000, 20_000, 0], [0, 0, 0], [0, 0, 0]]


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_common_gain_is_a_shift_in_ebn0(scheme, modulation):
    plain = measure(scheme, load(modulation=modulation), 1, 1500).errors
    scaled = measure(scheme, load(modulation=modulation, gains=1.2 + 1.6j), 1 - 6.0206, 1500).errors
    assert np.count_nonzero(scaled) == pytest.approx(np.count_nonzero(plain), rel=0.15)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_meets_the_same_users_and_finds_them(scheme):
    where = load(fading="rician", k_factor=20, activity=0.3)
    found = measure(scheme, where, 25, 600)
    sent, missed, false_alarms = found.traffic.transpose(1, 0, 2)
    np.testing.assert_array_equal(sent, where.channel.draw(3, 0, 0, 600).sent)
    assert sent.mean() == pytest.approx(0.3, abs=0.04)
    assert not (missed.any() or false_alarms.any() or found.errors.any())


@pytest.mark.parametrize("scheme", SCHEMES)
def test_an_unknown_active_set_costs_every_scheme_little(scheme):
    told, blind = (
        measure(scheme, load(activity=0.5, known_activity=known), 2, 1500)
        for known in (True, False)
    )
    assert not told.traffic[:, 1:].any() and blind.traffic[:, 1].any()
    assert 0.9 * pupe(told) < pupe(blind) < 1.35 * pupe(told)
    # A missed payload is lost, and has half its bits wrong.
    assert (blind.errors[blind.traffic[blind.failed, 1]] == 8).all()
    assert blind.traffic[blind.failed, 1].sum() == blind.traffic[:, 1].sum()


def test_the_gmac_draws_the_channel_of_a_campaign():
    options = dict(fading="rician", k_factor=2, gains=[1, 2j, 0.5], activity=0.6)
    flowgraph, end = gr.top_block(), sink(np.complex64)
    channel = paffma.gmac(small_code(), 200, seed=9, frame_length=3, **options)
    for user in range(3):
        flowgraph.connect(
            source(np.tile(np.eye(3, dtype=np.complex64)[user], 200)), (channel, user)
        )
    flowgraph.connect(channel, end)
    run(flowgraph)
    expected = Channel.checked(3, **options).draw(3, 9, 0, 200).gains
    np.testing.assert_allclose(data(end, 3), expected, atol=1e-5)


@pytest.mark.parametrize("k", [0, 4, 100])
@pytest.mark.parametrize("ebn0_db", [0, 8, 60])
def test_one_users_outage_is_its_closed_form(k, ebn0_db):
    needed = (2 ** (16 / 128) - 1) / (16 / 128 * 10 ** (ebn0_db / 10))
    found = limit(load(1, fading="rician", k_factor=k), ebn0_db)
    assert found[:2] == pytest.approx([power_law(k).cdf(needed)] * 2, rel=1e-6)


@pytest.mark.parametrize(
    "channel", [{}, {"gains": [1, 1, 0.5, 3]}, {"activity": 0.5, "gains": [1, 0, 1, 1]}]
)
def test_outage_agrees_with_a_search_of_the_capacity_region(channel):
    random, draws, rate = np.random.default_rng(0), 100_000, 0.75
    active = random.random((draws, 4)) < channel.get("activity", 1)
    snr = rate * 10**0.6 * random.exponential(size=(draws, 4)) * active
    snr *= np.square(channel.get("gains", 1))
    groups = [list(group) for size in range(1, 5) for group in combinations(range(4), size)]
    decoded = np.zeros(draws)
    for group in groups:
        noise = 1 + np.delete(snr, group, axis=1).sum(axis=1)
        parts = (part for part in groups if set(part) <= set(group))
        fits = [np.log2(1 + snr[:, part].sum(axis=1) / noise) > len(part) * rate for part in parts]
        decoded = np.maximum(decoded, len(group) * np.all(fits, axis=0))
    sent = (snr > 0).sum(axis=1)
    expected = 1 - decoded.sum() / sent.sum(), np.mean(decoded < sent)
    found = limit(load(4, 96, 128, fading="rayleigh", **channel), 6)
    assert found[:2] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("k", [0, 10])
@pytest.mark.parametrize("ebn0_db", [-3, 5, 25])
def test_the_limits_ber_is_the_rate_distortion_bound_and_below_uncoded_bpsk(k, ebn0_db):
    rate, ebn0 = 16 / 128, 10 ** (ebn0_db / 10)

    def distortion(power):
        lacking = 1 - np.log2(1 + rate * ebn0 * power) / rate
        return brentq(lambda d: stats.entropy([d, 1 - d], base=2) - lacking, 0, 0.5)

    powers = (np.arange(100) + 0.5) / 100 * (threshold := (2**rate - 1) / (rate * ebn0))
    expected = threshold * np.mean(power_law(k).pdf(powers) * [*map(distortion, powers)])
    found = limit(load(fading="rician", k_factor=k), ebn0_db).ber
    assert found == pytest.approx(expected, rel=0.005)
    assert found < power_law(k).expect(lambda power: ndtr(-np.sqrt(2 * ebn0 * power)))


def test_the_normal_approximation_follows_gains_and_activity():
    def rate(users, ebn0_db, **channel):
        return limit(load(users, 64, 1024, **channel), ebn0_db).pupe

    assert rate(15, -4.0206, gains=2) == pytest.approx(rate(15, 2), rel=1e-3)
    assert rate(3, 1, gains=[1, 0, 1]) == pytest.approx(rate(2, 1))
    assert rate(4, 6, gains=[1, 1, 1, 0.01]) == pytest.approx(0.25, rel=1e-3)
    others = stats.binom(14, 0.9).pmf(range(15))
    expected = others @ [rate(count + 1, 1.5) for count in range(15)]
    assert rate(15, 1.5, activity=0.9) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("together", [0, 0.1, 1])
def test_the_pupes_interval_covers_it_however_losses_clump(together):
    random, covered = np.random.default_rng(0), 0
    for _ in range(200):
        lost = random.random((1000, 10)) < 0.01
        lost = np.where(random.random((1000, 1)) < together, lost[:, :1], lost)
        failed = int(lost.any(axis=1).sum())
        low, high = pupe_rates(lost.sum(axis=0).tolist(), 10_000, 1000, failed)["pupe_interval"]
        covered += low <= 0.01 <= high
    assert covered >= 184  # 95%, less two standard deviations
