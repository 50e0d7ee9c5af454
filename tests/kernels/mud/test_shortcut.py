"""The shortcut ahead of all decoders: it fires on strong frames, and decides as they would."""

from functools import cache

import numpy as np
import pytest
from codes import any_code, noisy, phases
from gnuradio import paffma
from gnuradio.paffma.code.arrays import random_frames
from gnuradio.paffma.code.decoder import Decoder
from gnuradio.paffma.code.slotted import slotted_code
from hypothesis import given
from hypothesis import strategies as st
from twins.link import all_words

CODES = {
    "paper": lambda: paffma.design(pas=5.5),
    "qpsk": lambda: paffma.design(modulation="qpsk", pas=5.5),
    "odd qpsk": lambda: paffma.design(3, 15, 64, modulation="qpsk", pas=4),
    "slotted": lambda: slotted_code(5, 64, 1024, slot_size=192, parities=64, crc=4, pas=3),
    "slotted qpsk": lambda: slotted_code(
        15, 64, 1024, slot_size=128, parities=128, crc=4, pas=4, modulation="qpsk"
    ),
    "slots alone": lambda: slotted_code(8, 16, 256, slot_size=32, parities=0),
}


@cache
def named(name):
    return CODES[name]()


def taken(decision):
    """The frames that needed no search. TopL-BMD's may need none either."""
    return decision.effort == 1


@pytest.mark.parametrize("name", CODES)
@pytest.mark.parametrize("turned", [False, True])
def test_it_decides_nearly_all_strong_frames(name, turned):
    code = named(name)
    gains = phases(code.users, frames=(300,)) if turned else None
    sent, y = random_frames(code, 12.5, 1, 0, 300, gains)
    decision = paffma.decode(code, y, code.n0(12.5), gains=gains, details=True)
    np.testing.assert_array_equal(decision.bits, sent)
    assert taken(decision).mean() > 0.9
    assert decision.fits[taken(decision)].all()
    assert decision.reliability[taken(decision)].min() > 0.99


@pytest.mark.parametrize("decoder", ["joint", "scl", "bmd"])
def test_where_it_begins_to_fire_it_decides_as_the_decoder_does(decoder):
    code = named("paper")
    _, y = random_frames(code, 9.5, 2, 0, 1500)
    quick, searched = (Decoder(code, decoder, shortcut=on)(y, code.n0(9.5)) for on in (True, False))
    np.testing.assert_array_equal(quick.bits, searched.bits)
    assert 0.2 < np.mean(quick.effort < searched.effort) < 0.99


def test_a_slot_mends_its_own_wrong_bit():
    code = named("slotted qpsk")
    sent, y = random_frames(code, 12, 3, 0, 200)
    hard = y.view(np.float32)[:, : 15 * 128].reshape(200, 15, 128)[..., :64] < 0
    wrong = (hard != sent).any(axis=(1, 2))
    decision = paffma.decode(code, y, code.n0(12), details=True)
    np.testing.assert_array_equal(decision.bits, sent)
    assert (taken(decision) & wrong).sum() > 10


@given(any_code(32).filter(lambda code: code.users * code.bits <= 8), st.integers(0, 99))
def test_what_it_accepts_is_the_most_likely_word(code, seed):
    gains = phases(code.users, seed) if seed % 2 else np.ones(code.users)
    ebn0_db = 10 * np.log10(5 * code.length / code.bits / code.mu_inf)  # just where it tries
    _, y, n0 = noisy(code, ebn0_db, 300, seed, gains)
    words = all_words(code.users * code.bits).reshape(-1, code.users, code.bits)
    signals = gains @ paffma.transmit(code, words)
    best = words[((abs(signals) ** 2).sum(1) - 2 * (y @ signals.conj().T).real).argmin(1)]
    decision = paffma.decode(code, y, n0, gains=gains, details=True)
    assert taken(decision).any()
    np.testing.assert_array_equal(decision.bits[taken(decision)], best[taken(decision)])


@pytest.mark.parametrize("name", ["paper", "slotted qpsk", "slots alone"])
def test_strong_garbage_is_not_accepted(name):
    code = named(name)
    y = np.roll(random_frames(code, 20, 4, 0, 10)[1], 3)
    decision = paffma.decode(code, y, code.n0(20), list_size=64, details=True)
    assert not decision.fits.any()
    assert decision.reliability.max() < 0.99


def test_a_strong_wrong_symbol_is_left_to_the_decoder():
    code = named("paper")
    sent, y = random_frames(code, 12, 5, 0, 20)
    y[:, 100] = -0.3 * np.sign(y[:, 100].real)
    decision = paffma.decode(code, y, code.n0(12), details=True)
    np.testing.assert_array_equal(decision.bits, sent)
    assert not taken(decision).any()


def test_an_absent_user_gets_zeros():
    code, gains = named("slotted"), [1, 0, 1j, 2, -1]
    sent, y = random_frames(code, 14, 6, 0, 20, gains)
    sent[:, 1] = 0
    decision = paffma.decode(code, y, code.n0(14), gains=gains, details=True)
    np.testing.assert_array_equal(decision.bits, sent)
    assert taken(decision).all()
    assert not decision.present[:, 1].any()


def test_without_early_exit_there_is_no_shortcut():
    code = named("paper")
    y = random_frames(code, 20, 7, 0, 3)[1]
    decision = paffma.decode(code, y, code.n0(20), "bmd", early_exit=False, details=True)
    assert (decision.effort == 512).all()
