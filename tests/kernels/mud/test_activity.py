"""Activity detection, against a receiver that is told who sent and against brute force."""

from itertools import product

import numpy as np
import pytest
from gnuradio import paffma
from gnuradio.paffma.code.arrays import random_frames


def frames(code, ebn0_db, count, activity, gains=1):
    active = np.random.default_rng(0).random((count, code.users)) < activity
    bits, y = random_frames(code, ebn0_db, 0, 0, count, active * gains * 1.0)
    return active, bits * active[..., None], y, code.n0(ebn0_db)


@pytest.mark.parametrize("decoder", ["joint", "bmd", "scl"])
@pytest.mark.parametrize("ebn0_db", [9, 60])
def test_each_decoder_finds_who_sent(decoder, ebn0_db):
    code = paffma.design(users=4, bits=16, length=128)
    active, bits, y, n0 = frames(code, ebn0_db, 200, 0.4)
    found = paffma.decode(code, y, n0, decoder, activity=0.4, details=True)
    assert not active.any(axis=1).all(), "some frames are empty"
    np.testing.assert_array_equal(found.present, active)
    np.testing.assert_array_equal(found.bits, bits)
    assert (found.reliability[~active] == 0).all() and found.fits.mean() > 0.97
    np.testing.assert_array_equal(paffma.decode(code, y, n0, decoder, activity=0.4), bits)


@pytest.mark.parametrize("decoder", ["joint", "bmd"])
@pytest.mark.parametrize("ebn0_db", [3, 10])
@pytest.mark.parametrize("strongest", [1e3, 1e5])
def test_a_very_strong_user_hides_no_weak_one(decoder, ebn0_db, strongest):
    code, gains = paffma.design(users=3, bits=16, length=128), np.array([1, strongest, 1])
    active, bits, y, n0 = frames(code, ebn0_db, 600, 0.5, gains)
    told = paffma.decode(code, y, n0, decoder, 16, gains=active * gains)
    blind = paffma.decode(code, y, n0, decoder, 16, gains=gains, activity=0.5, details=True)
    lost = [((decided != bits).any(axis=2) & active).sum() for decided in (told, blind.bits)]
    assert lost[1] <= 1.3 * lost[0]
    assert np.mean(blind.present & ~active) < 0.01


@pytest.mark.parametrize("activity", [0.1, 0.5, 0.9])
def test_the_slotted_qpsk_code_loses_little_to_a_receiver_that_is_told(activity):
    code = paffma.design(slotted=True, modulation="qpsk")
    gains = np.exp(1j * np.arange(15))
    active, bits, y, n0 = frames(code, 1.25, round(100 / activity), activity, gains)
    told = paffma.decode(code, y, n0, list_size=128, gains=active * gains)
    blind = paffma.decode(code, y, n0, list_size=128, gains=gains, activity=activity, details=True)
    lost = [((decided != bits).any(axis=2) & active).sum() for decided in (told, blind.bits)]
    # Here 0.1 dB is a factor of 1.3 in PUPE.
    assert lost[0] > 20 and lost[1] <= 1.15 * lost[0]
    assert (blind.present & ~active).sum() <= 2


def test_doubtful_users_are_decided_as_an_exhaustive_search_decides_them():
    code, activity = paffma.design(users=2, bits=3, length=16, crc=0), 0.3
    _, _, y, n0 = frames(code, 0, 2000, activity)
    payloads = np.array(list(product((0, 1), repeat=3)))
    words = paffma.transmit(code, np.stack([payloads] * 2, axis=1))
    words = np.concatenate([np.zeros((1, 2, 16)), words])  # the first is silence
    prior = np.log([1 - activity, *[activity / 8] * 8])
    sums = words[:, None, 0] + words[None, :, 1]
    scores = prior[:, None] + prior - (abs(y[:, None, None] - sums) ** 2).sum(axis=-1) / n0
    best = np.stack(np.unravel_index(scores.reshape(len(y), -1).argmax(axis=1), (9, 9)), axis=1)
    found = paffma.decode(code, y, n0, activity=activity, details=True)
    assert np.mean(found.present == (best > 0)) > 0.985
    assert np.mean(found.bits @ [4, 2, 1] == np.maximum(best - 1, 0)) > 0.98


def test_certain_activity_changes_nothing_and_a_zero_gain_stays_absent():
    code, gains = paffma.design(users=4, bits=16, length=128), np.array([1, 0, 1j, 0.2])
    _, _, y, n0 = frames(code, 4, 100, 1, gains)
    plain = paffma.decode(code, y, n0, gains=gains, details=True)
    certain = paffma.decode(code, y, n0, gains=gains, details=True, activity=1)
    for got, expected in zip(certain, plain, strict=True):
        np.testing.assert_array_equal(got, expected)
    y[0, 3] = np.nan
    found = paffma.decode(code, y, n0, gains=gains, details=True, activity=0.999)
    assert not found.present[:, 1].any() and not found.fits[0]


@pytest.mark.parametrize("activity", [0, 50, np.nan, "half", True])
def test_an_activity_that_is_no_probability_is_refused(activity):
    with pytest.raises((ValueError, TypeError), match="activity"):
        paffma.decode(
            paffma.design(users=4, bits=16, length=128), np.zeros(128), 1, activity=activity
        )
