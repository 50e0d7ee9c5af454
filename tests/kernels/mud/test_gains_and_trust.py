"""Gains, absent users and reliabilities."""

import numpy as np
import pytest
from codes import noisy, phases
from gnuradio import paffma

ANY_GAINS = [("joint", 7.0), ("bmd", 9.0)]


@pytest.mark.parametrize(("decoder", "ebn0_db"), ANY_GAINS)
def test_users_6_db_apart_decode_with_new_phases_in_each_frame(decoder, ebn0_db):
    code = paffma.design(decoder=decoder)
    gains = phases(15, frames=(100,)) * np.resize([1, 2], 15)
    bits, y, n0 = noisy(code, ebn0_db, 100, gains=gains)
    np.testing.assert_array_equal(paffma.decode(code, y, n0, decoder, gains=gains), bits)


@pytest.mark.parametrize(("decoder", "ebn0_db"), [*ANY_GAINS, ("scl", 8.5)])
def test_an_absent_user_is_reported_and_harms_nobody(decoder, ebn0_db):
    code = paffma.design(decoder=decoder)
    here = np.arange(15) != 4
    gains = here * (1j if decoder == "scl" else phases(15))
    bits, y, n0 = noisy(code, ebn0_db, 100, gains=gains)
    decision = paffma.decode(code, y, n0, decoder, gains=gains, details=True)
    np.testing.assert_array_equal(decision.bits, bits * here[:, None])
    assert (decision.present == here).all()
    assert (decision.reliability[:, 4] == 0).all()
    assert decision.reliability[:, here].mean() > 0.99


@pytest.mark.parametrize("decoder", ["joint", "bmd", "scl"])
def test_nobody_present_decodes_to_nothing(decoder):
    code = paffma.design(3, 8, 64)
    decision = paffma.decode(code, np.ones(64), 1, decoder, gains=[0, 0, 0], details=True)
    assert not (decision.bits.any() or decision.present.any() or decision.reliability.any())


def test_scl_refuses_users_that_are_not_aligned():
    with pytest.raises(ValueError, match=r"not aligned.*joint"):
        paffma.decode(paffma.design(3, 8, 64), np.ones(64), 1, "scl", gains=[1, 1j, 1])


def test_one_weak_user_does_not_condemn_the_others():
    code = paffma.design()
    gains = phases(15) * np.where(np.arange(15) == 0, 0.35, 1)
    bits, y, n0 = noisy(code, 6.5, 40, gains=gains)
    decision = paffma.decode(code, y, n0, list_size=4096, gains=gains, details=True)
    right = (decision.bits == bits).all(2)
    assert right[:, 0].sum() < 4
    assert (decision.reliability[:, 0] < 0.9).all()
    assert right[:, 1:].all()
    assert (decision.reliability[:, 1:] > 0.9).mean() > 0.99


@pytest.mark.parametrize(("decoder", "ebn0_db"), [("joint", 3.75), ("scl", 4.5), ("bmd", 5.0)])
def test_reliability_tells_right_payloads_from_wrong(decoder, ebn0_db):
    code = paffma.design(5, 64, decoder=decoder)
    bits, y, n0 = noisy(code, ebn0_db, 1500)
    decision = paffma.decode(code, y, n0, decoder, 512, details=True)
    right, good = (decision.bits == bits).all(2), decision.reliability >= 0.9
    assert (~right).sum() > 100
    assert good[~right].mean() < 0.15
    assert good[right].mean() > 0.9


def test_a_frame_fits_unless_something_else_is_on_the_air():
    code = paffma.design(5, 64)
    _, y, n0 = noisy(code, 7, 200)
    assert paffma.decode(code, y, n0, details=True).fits.all()
    y += np.sqrt(2 * n0) * np.cos(np.arange(1024)) * (np.arange(1024) >= 960) * 2
    assert not paffma.decode(code, y[:20], n0, list_size=256, details=True).fits.any()
