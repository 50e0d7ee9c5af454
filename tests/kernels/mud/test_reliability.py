"""A payload marked 0.99 is right, whatever comes in."""

import functools

import numpy as np
import pytest
from codes import noisy, phases
from gnuradio import paffma
from gnuradio.paffma.code.slotted import slotted_code

FRAMES = 40


@functools.cache
def link(name):
    """A code, its decoder, and another code of the same shape."""
    if name in ("joint", "scl", "bmd"):
        code = paffma.design(5, 32, 256, decoder=name)
        rows = np.random.default_rng(0).integers(0, 2, code.parity_rows.shape)
        return code, name, paffma.Code(5, 32, 256, pas=code.pas, parity_rows=rows)
    users, size, parities = {"slots": (5, 90, 62), "nothing shared": (4, 128, 0)}[name]
    shape = {"slot_size": size, "parities": parities, "modulation": "qpsk"}
    other = slotted_code(users, 32, 256, crc=6, seed=1, **shape | {"slot_size": size - 26})
    return slotted_code(users, 32, 256, crc=2, **shape), "joint", other


LINKS = ["joint", "scl", "bmd", "slots", "nothing shared"]


def judged(name, sent, y, n0, gains=None):
    """Which payloads are right, which are marked good, and the whole decision."""
    code, decoder, _ = link(name)
    decision = paffma.decode(code, y, n0, decoder, 128, gains=gains, details=True)
    return (decision.bits == sent).all(2), decision.reliability >= 0.99, decision


@pytest.mark.parametrize("name", LINKS)
@pytest.mark.parametrize("fault", ["shift", "noise", "another code", "quarter turn"])
@pytest.mark.parametrize(("ebn0_db", "n0_error"), [(5, 1), (8, 1), (20, 1), (8, 0.1), (20, 30)])
def test_garbage_is_never_marked_good(name, fault, ebn0_db, n0_error):
    code, _, other = link(name)
    if (name, fault) == ("nothing shared", "quarter turn"):
        pytest.skip("that can be another valid frame")
    sent, y, n0 = noisy(other if fault == "another code" else code, ebn0_db, FRAMES, 0, 1)
    if fault == "shift":
        y = np.roll(y, -3)
    elif fault == "noise":
        y = np.random.default_rng(1).normal(size=(*y.shape, 2)) @ [1, 1j] * y.real.std()
    elif fault == "quarter turn":
        y = y * 1j
    right, good, _ = judged(name, sent, y, n0 * n0_error)
    assert not (good & ~right).any()


@pytest.mark.parametrize("name", LINKS)
@pytest.mark.parametrize("n0_error", [0.45, 1, 2])
def test_a_wrong_n0_does_not_inflate_the_reliability(name, n0_error):
    code = link(name)[0]
    ebn0_db = {"joint": 3, "scl": 4, "bmd": 4.5}.get(name, 1.5)
    sent, y, n0 = noisy(code, ebn0_db, 300, gains=1)
    right, good, _ = judged(name, sent, y, n0 * n0_error)
    assert (~right).sum() > 20
    assert (good & ~right).sum() <= 0.01 * good.sum()
    assert n0_error != 1 or good[right].mean() > 0.5


@pytest.mark.parametrize("name", LINKS)
def test_nothing_is_marked_good_in_a_frame_that_is_far_from_fitting(name):
    sent, y, n0 = noisy(link(name)[0], 12, FRAMES, gains=1)
    assert judged(name, sent, y, n0)[1].all()
    right, good, decision = judged(name, sent, y, n0 / 5)
    assert right.all()
    assert not good.any() and not decision.fits.any()


@pytest.mark.parametrize("name", ["joint", "bmd", "slots"])
@pytest.mark.parametrize("ebn0_db", [7, 14])
def test_a_user_whose_phase_is_wrong_is_not_marked_good(name, ebn0_db):
    gains = phases(5)
    sent, y, n0 = noisy(link(name)[0], ebn0_db, FRAMES, gains=gains)
    right, good, _ = judged(name, sent, y, n0, gains * [1, 1, -1, 1, 1])
    assert not right[:, 2].any()
    assert not (good & ~right).any()


def test_a_weak_slot_does_not_condemn_the_others():
    gains = phases(5) * [0.2, 1, 1, 1, 1]
    right, good, _ = judged("slots", *noisy(link("slots")[0], 5, FRAMES, gains=gains), gains)
    assert not good[:, 0].any()
    assert right[:, 1:].all() and good[:, 1:].all()


def test_a_light_codeword_half_sent_halves_the_reliability():
    """The default code's user 7 has hundreds of words of four flips and four parities."""
    code = paffma.design()
    rows = np.packbits(code.parity_rows[7 * 64 : 8 * 64], axis=1).view(np.uint64).ravel()
    first, second = np.triu_indices(64, 1)
    pairs = rows[first] ^ rows[second]
    late = np.flatnonzero(first >= 20)
    toggles = pairs[late, None] ^ pairs[late]
    for _ in range(4):
        light = toggles > 0
        toggles &= toggles - np.uint64(1)  # clears the lowest one
    a, b = late[np.argwhere(light & (toggles == 0)).T]
    flips = np.stack([first[a], second[a], first[b], second[b]], 1)[second[a] < first[b]]
    assert len(flips) > 64
    bits = np.zeros((len(flips), 15, 64), np.uint8)
    zeros = paffma.transmit(code, bits).sum(1)
    bits[np.arange(len(flips))[:, None], 7, flips] = 1
    y = (zeros + paffma.transmit(code, bits).sum(1)) / 2
    for decoder in "joint", "bmd":
        decision = paffma.decode(code, y, code.n0(6), decoder, details=True)
        assert (decision.reliability[:, 7] > 0.3).all()
        assert (decision.reliability[:, 7] < 0.51).all()


def test_one_wild_sample_in_a_slot_keeps_the_frame_from_fitting():
    sent, y, n0 = noisy(link("nothing shared")[0], 8, FRAMES, gains=1)
    y[:, 3] = -1e30
    right, good, decision = judged("nothing shared", sent, y, n0)
    assert not decision.fits.any() and not (good & ~right).any()


@pytest.mark.parametrize("decoder", ["joint", "scl", "bmd"])
def test_a_strong_bit_is_in_doubt_if_noise_on_its_light_parity_row_repays_it(decoder):
    code = paffma.design(5, 32, 256, decoder=decoder)
    n0, ep = code.n0(7), code.parity_rows.sum(1).argmin()
    words = np.zeros((2, 5, 32), np.uint8)
    words[1].flat[ep] = 1
    sent, rival = paffma.transmit(code, words).sum(1).real
    step = rival - sent
    own = np.arange(256) == ep

    def with_lead(part, nats):
        """The noise along `part` of the step that leaves the sent word this far ahead there."""
        return part * (1 - nats * n0 / (part @ part)) / 2

    y = sent + with_lead(step * own, 7) + with_lead(step * ~own, -4)
    decision = paffma.decode(code, y, n0, decoder, details=True)
    assert not decision.bits.any()
    assert decision.reliability[ep // 32] == pytest.approx(1 / (1 + np.exp(-3)), abs=0.005)
