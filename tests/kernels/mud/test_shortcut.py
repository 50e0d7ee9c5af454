"""The shortcut takes frames above threshold, and decides them as the decoder would."""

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
from twins.channel import Channel, channel, echoes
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


@pytest.mark.parametrize(
    ("name", "decoder", "ebn0_db"),
    [
        ("paper", "joint", 6.25),
        ("qpsk", "joint", 6.25),
        ("paper", "scl", 8),
        ("paper", "bmd", 10.25),
        ("slotted qpsk", "joint", 3.25),
        ("slots alone", "joint", 6),
    ],
)
def test_where_it_begins_to_take_frames_it_decides_as_the_decoder_does(
    vector_path, name, decoder, ebn0_db
):
    code = named(name)
    _, y = random_frames(code, ebn0_db, 2, 0, 300)
    quick, searched = (
        Decoder(code, decoder, shortcut=on)(y, code.n0(ebn0_db)) for on in (True, False)
    )
    np.testing.assert_array_equal(quick.bits, searched.bits)
    assert 0.2 < taken(quick).mean() < 1


@pytest.mark.parametrize(("name", "ebn0_db"), [("paper", 7), ("qpsk", 7), ("slotted qpsk", 4.5)])
@pytest.mark.parametrize("kind", ["near and far", "noise", "taps"])
def test_it_takes_the_frames_of_a_working_link_on_any_channel(vector_path, name, ebn0_db, kind):
    code = named(name)
    gains = phases(15)
    air = {
        "near and far": Channel(gains * np.resize([1, 10, 0, 3], 15)),
        "noise": Channel(gains, noise=np.repeat(np.linspace(0.6, 1.2, 16), 64)),
        "taps": Channel(gains, echoes(15, [0.05, 1, 0.2]), 1),
    }[kind]
    sent, y, n0 = air.frames(code, ebn0_db, 200)
    sent[:, air.gains == 0] = 0
    bits, reliability, present, fits, effort, _ = air.decode(code, y, n0)
    np.testing.assert_array_equal(bits, sent)
    assert (effort == 1).mean() > 0.95
    assert fits.all() and (reliability[present] > 0.99).mean() > 0.99


@pytest.mark.parametrize(
    ("shape", "ebn0_db", "frames"), [((15, 16, 256), 6.5, 5000), ((31, 32, 1024), 6.5, 3000)]
)
def test_a_short_parity_section_lets_no_false_move_through(shape, ebn0_db, frames):
    """With 16 or 32 parities, one user's flip often hides another user's error."""
    code = paffma.design(*shape)
    sent, y = random_frames(code, ebn0_db, 8, 0, frames)
    decision = paffma.decode(code, y, code.n0(ebn0_db), details=True)
    assert taken(decision).mean() > 0.3
    assert (decision.bits != sent)[taken(decision)].any((1, 2)).sum() <= 1


def test_a_flip_that_hides_another_users_error_is_undone():
    """Two bits' parity rows are twins, and the two users' signs are opposite in nearly all."""
    code = paffma.design()
    rows = code.parity_rows.astype(int)
    apart = rows @ (1 - rows).T
    first, second = np.argwhere(np.triu(apart + apart.T == 4, 64) & (rows.sum(1) < 22))[0]
    bits = np.random.default_rng(0).integers(0, 2, (20_000, 15, 64), np.uint8)
    parities = [bits[:, ep // 64] @ rows[ep // 64 * 64 :][:64] % 2 for ep in (first, second)]
    agree = (parities[0] == parities[1]) @ (rows[first] & rows[second])
    # The false flip must move the signal as the error's correction does.
    sent = bits[np.argsort(agree)[-20:]]
    y = paffma.transmit(code, sent).sum(1)
    y[:, first] *= 0.02
    y[:, second] *= -0.02
    np.testing.assert_array_equal(paffma.decode(code, y, code.n0(7)), sent)


@pytest.mark.parametrize(
    ("decoder", "pas", "list_size", "options", "ebn0_db"),
    [
        ("bmd", 17, 512, {}, 7.25),
        ("bmd", 17, 16, {"norm": 2}, 7.75),
        ("scl", 2.8, 1, {}, 8.5),
        ("scl", 2.8, 32, {}, 6.9),
        ("scl", 2.8, 512, {"select": "crc"}, 6.9),
        ("scl", 8, 128, {}, 7.25),  # with weak parities, SCL reaches no further than TopL
    ],
)
def test_it_does_not_improve_on_the_papers_decoders(decoder, pas, list_size, options, ebn0_db):
    code = paffma.design(decoder=decoder, pas=pas)
    sent, y = random_frames(code, ebn0_db, 9, 0, 3000)
    quick, searched = (
        Decoder(code, decoder, list_size, shortcut=on, **options)(y, code.n0(ebn0_db)).bits
        for on in (True, False)
    )
    assert (searched != sent).any((1, 2)).sum() >= 5
    np.testing.assert_array_equal(quick, searched)


@pytest.mark.parametrize(("slot_size", "parities", "bits"), [(56, 32, 28), (48, 64, 24)])
@pytest.mark.parametrize("kind", ["zero", "sparse", "nearly equal", "low rank"])
def test_parities_that_miss_a_change_of_payload_confirm_nothing(slot_size, parities, bits, kind):
    designed = slotted_code(4, bits, 256, slot_size=slot_size, parities=parities)
    dense = designed.parity_rows
    sparse = np.random.default_rng(0).random(dense.shape) < 0.04
    rows = {
        "zero": 0 * dense,
        "sparse": sparse,
        "nearly equal": sparse ^ dense[0],
        "low rank": np.resize(dense[:4], dense.shape),
    }[kind]
    code = paffma.Code(4, bits, 256, parity_rows=rows.astype(np.uint8), slot=designed.slot)
    sent, y = random_frames(code, 4, 10, 0, 300)
    quick, searched = (
        Decoder(code, list_size=128, shortcut=on, assess=True)(y, code.n0(4))
        for on in (True, False)
    )
    wrong, good = (quick.bits != sent).any(2), quick.reliability >= 0.99
    assert 5 < wrong.sum() <= (searched.bits != sent).any(2).sum()
    assert (wrong & good).sum() <= 0.01 * good.sum()


def test_a_slot_corrects_its_own_wrong_bit():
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
    ebn0_db = 10 * np.log10(5 * code.length / code.bits / code.mu_inf)  # Es/N0 = 5
    _, y, n0 = noisy(code, ebn0_db, 300, seed, gains)
    words = all_words(code.users * code.bits).reshape(-1, code.users, code.bits)
    signals = gains @ paffma.transmit(code, words)
    best = words[((abs(signals) ** 2).sum(1) - 2 * (y @ signals.conj().T).real).argmin(1)]
    decision = paffma.decode(code, y, n0, gains=gains, details=True)
    assert taken(decision).any()
    np.testing.assert_array_equal(decision.bits[taken(decision)], best[taken(decision)])


@pytest.mark.parametrize("slots", [False, True])
@pytest.mark.parametrize("kind", ["real", "phases", "noise", "taps", "taps and noise"])
def test_on_any_channel_it_accepts_the_most_likely_word(vector_path, slots, kind):
    code = (
        slotted_code(2, 5, 32, slot_size=13, parities=36, crc=2, pas=2, modulation="qpsk")
        if slots
        else paffma.design(2, 5, 16, 14, crc=2, modulation="qpsk")
    )
    air = channel(kind, code)
    _, y, n0 = air.frames(code, 5, 300)
    bits, *_, effort, _ = air.decode(code, y, n0)
    assert (effort == 1).sum() > 30
    np.testing.assert_array_equal(bits[effort == 1], air.maximum_likelihood(code, y[effort == 1]))


@pytest.mark.parametrize("name", ["paper", "slotted qpsk", "slots alone"])
def test_strong_garbage_is_not_accepted(name):
    code = named(name)
    y = np.roll(random_frames(code, 20, 4, 0, 10)[1], 3)
    decision = paffma.decode(code, y, code.n0(20), list_size=64, details=True)
    assert not decision.fits.any()
    assert decision.reliability.max() < 0.99


def test_a_strong_wrong_symbol_is_corrected():
    code = named("paper")
    sent, y = random_frames(code, 12, 5, 0, 20)
    y[:, 100] = -0.3 * np.sign(y[:, 100].real)
    decision = paffma.decode(code, y, code.n0(12), details=True)
    np.testing.assert_array_equal(decision.bits, sent)
    assert decision.fits.all()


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
