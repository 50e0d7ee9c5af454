# SPDX-License-Identifier: GPL-3.0-or-later

import math
from itertools import product

import numpy as np
import pytest
from gnuradio.paffma.campaign.runner import simulate_segment
from gnuradio.paffma.campaign.schemes.baseline import (
    Load,
    Uncoded,
    polar_signs,
)
from gnuradio.paffma.campaign.schemes.limit import limit
from gnuradio.paffma.campaign.schemes.spreading import Spreading, mmse_llrs
from gnuradio.paffma.campaign.schemes.tdma import Tdma, best_crc
from gnuradio.paffma.code.nr_order import nr_order
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr


def transmit(link, bits, random):
    return link.transmit(bits, random, link.load.channel.draw(link.load.users, 0, 0, len(bits)))


def normal_approximation(load, ebn0_db):
    return limit(load, ebn0_db).fer


def ber(link, ebn0_db, frames):
    errors = simulate_segment(link, ebn0_db, 0, 0, frames).errors
    return errors.sum() / (frames * link.load.users * link.load.bits)


def test_the_5g_order_is_a_nested_permutation_that_keeps_the_partial_order():
    order = nr_order(1024)
    assert sorted(order) == list(range(1024))
    assert nr_order(16) == [0, 1, 2, 4, 8, 3, 5, 9, 6, 10, 12, 7, 11, 13, 14, 15]
    rank = np.argsort(order)
    assert all(rank[i] <= rank[i | 1 << bit] for i in range(1024) for bit in range(10))


@pytest.mark.parametrize("link", [Uncoded(Load(3, 20, 128)), Tdma(Load(3, 20, 128), 4)])
def test_users_who_take_turns_spend_energy_m_within_the_frame(link):
    random = np.random.default_rng(0)
    signal, _ = transmit(link, random.integers(0, 2, (4, 3, 20), np.uint8), random)
    assert signal[0].size <= 128
    np.testing.assert_allclose(np.square(signal).sum(axis=-1), 128, rtol=1e-5)


@pytest.mark.parametrize(("bits", "word", "chips"), [(64, 128, 8), (32, 64, 16)])
def test_spreading_has_the_papers_sizes_and_energy(bits, word, chips):
    link, random = Spreading(Load(1, bits, 1024)), np.random.default_rng(0)
    assert (link.code.length, link.code.eps, link.code.crc, link.chips) == (word, bits, 8, chips)
    signal, _ = transmit(link, random.integers(0, 2, (4, 1, bits), np.uint8), random)
    np.testing.assert_allclose(np.square(signal).sum(axis=(1, 2)), 1024, rtol=1e-5)


def test_uncoded_bpsk_meets_its_closed_form():
    assert ber(Uncoded(Load(5, 64, 1024)), 4, 2000) == pytest.approx(
        ndtr(-((2 * 10**0.4) ** 0.5)), 0.04
    )


@given(st.integers(1, 40), st.integers(1, 6), st.integers(0, 8))
def test_every_baseline_decodes_without_noise(users, bits, crc):
    load = Load(users, bits, 256)
    links = [Uncoded(load), Tdma(load, min(crc, load.slot() - bits), 4)]
    for link in [*links, Spreading(Load(min(users, 4), bits, 256), crc)]:
        assert ber(link, 100, 3) == 0


def test_tdma_with_a_full_list_is_maximum_likelihood_on_the_shortened_code():
    link, random = Tdma(Load(1, 6, 13), crc=2, list_size=256), np.random.default_rng(0)
    payloads = np.array(list(product((0, 1), repeat=6)), np.uint8)
    assert (polar_signs(link.code, payloads)[:, 13:] == 1).all()
    book, known = transmit(link, payloads[:, None], random)
    received = book + random.standard_normal(book.shape, np.float32)
    nearest = (received[:, 0] @ book[:, 0].T).argmax(axis=1)
    assert (nearest != np.arange(64)).any()
    np.testing.assert_array_equal(link.receive(received, 1.0, known)[0][:, 0], payloads[nearest])


def test_tdma_takes_the_crc_that_serves_it_best():
    assert best_crc(Load(31, 32, 1024), 512) == 0
    assert best_crc(Load(5, 64, 1024), 1) == 0
    load = Load(1, 24, 40)
    chosen = ber(Tdma(load, best_crc(load, 64), 64), 4.5, 40_000)
    assert all(chosen < ber(Tdma(load, crc, 64), 4.5, 20_000) for crc in (0, 14))


def test_the_union_bound_predicts_a_single_parity_check():
    link = Tdma(Load(31, 32, 1024), 0)
    snr = 2 * 32 / 33 * 10 ** (link.predicted_ebn0_db() / 10)
    assert 32 * ndtr(-math.sqrt(2 * snr)) == pytest.approx(1e-5, rel=0.1)


@pytest.mark.parametrize("users", [3, 6])
def test_mmse_llrs_treat_the_other_users_as_gaussian(users):
    random = np.random.default_rng(0)
    sequences, received = random.standard_normal((4, users)), random.standard_normal((4, 5))
    llrs = mmse_llrs(received[None], sequences[None], 0.7)[0]
    for user in range(users):
        others = np.delete(sequences, user, axis=1)
        expected = 2 * sequences[:, user] @ np.linalg.inv(others @ others.T + 0.7 * np.eye(4))
        np.testing.assert_allclose(llrs[user], expected @ received, rtol=1e-3, atol=1e-4)


def test_one_spread_user_is_as_good_as_its_code():
    spread = ber(Spreading(Load(1, 32, 256), list_size=8), 2, 6000)
    assert spread == pytest.approx(ber(Tdma(Load(1, 32, 64), 8, 8), 2, 6000), rel=0.25)


def test_cancelling_sure_users_first_beats_the_crc_alone():
    load = Load(10, 64, 1024)
    assert ber(Spreading(load), 7, 500) < ber(Spreading(load, 8, 32, "crc"), 7, 500) / 5


def test_sequences_are_fresh_unless_they_have_a_seed():
    bits, random = np.zeros((2, 3, 8), np.uint8), np.random.default_rng(0)
    for seed, same in (None, False), (0, True):
        _, drawn = transmit(Spreading(Load(3, 8, 128), sequence_seed=seed), bits, random)
        assert np.array_equal(drawn[0], drawn[1]) == same


def test_the_normal_approximation_tends_to_shannons_limit():
    # One bit per symbol needs Eb/N0 = 3/2, or 1.76 dB, however many users share it.
    load = Load(2**10, 2**12, 2**22)
    assert normal_approximation(load, 1.74) > 0.99 > 0.01 > normal_approximation(load, 1.78)


def test_few_users_are_limited_by_their_own_short_payload():
    alone = normal_approximation(Load(1, 64, 1024), 1)
    assert normal_approximation(Load(5, 64, 1024), 1) == alone
    assert normal_approximation(Load(15, 64, 1024), 1) > 100 * alone


def test_loads_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        Uncoded(Load(20, 64, 1024))
    with pytest.raises(ValueError, match="CRC of 4, not 8"):
        Tdma(Load(15, 64, 1024), 8)
    with pytest.raises(ValueError, match="fewer bits"):
        Spreading(Load(1, 600, 1024))


@pytest.mark.parametrize("make", [Uncoded, lambda load: Tdma(load, 4), Spreading])
def test_qpsk_does_what_bpsk_does_in_twice_the_symbols(make):
    paired, real = make(Load(4, 16, 64, "qpsk")), make(Load(4, 16, 128))
    assert ber(paired, 2, 500) == pytest.approx(ber(real, 2, 500), rel=0.01)
    assert (paired.settings()["modulation"], "modulation" in real.settings()) == ("qpsk", False)
    random = np.random.default_rng(0)
    signal, _ = transmit(paired, random.integers(0, 2, (200, 4, 16), np.uint8), random)
    assert np.square(signal).sum() / (200 * 4) == pytest.approx(64, rel=0.02)


def test_the_limit_counts_both_dimensions_and_tdma_takes_whole_symbols():
    limits = [normal_approximation(Load(15, 64, *m), 2) for m in [(1024, "qpsk"), (2048,), (1024,)]]
    assert limits[0] == pytest.approx(limits[1])
    assert limits[0] < limits[2] / 10
    assert Load(3, 8, 32, "qpsk").slot() == 20
