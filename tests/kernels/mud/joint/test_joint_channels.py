"""The joint decoder with slots, QPSK, taps and uneven noise."""

import numpy as np
import pytest
from codes import noisy, phases
from gnuradio import paffma
from gnuradio.paffma.code.slotted import slotted_code
from twins.channel import Channel, channel, echoes


def frame_errors(bits, decoded):
    return (bits != decoded).any((1, 2)).sum()


SMALL = {
    "qpsk": lambda: paffma.design(2, 5, 16, 14, crc=2, modulation="qpsk"),
    "bpsk": lambda: paffma.design(3, 4, 32, 12, crc=3),
    "slots": lambda: slotted_code(3, 4, 32, slot_size=7, parities=11, pas=2),
    "qpsk slots": lambda: slotted_code(
        2, 5, 32, slot_size=13, parities=22, crc=2, pas=2, modulation="qpsk"
    ),
    "nothing shared": lambda: slotted_code(2, 5, 32, slot_size=16, parities=0, crc=1),
}


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize("kind", ["real", "phases", "noise", "taps", "taps and noise"])
def test_comes_close_to_exhaustive_maximum_likelihood_on_any_channel(vector_path, name, kind):
    code = SMALL[name]()
    air = channel(kind, code)
    bits, y, n0 = air.frames(code, 2, 200)
    best = air.maximum_likelihood(code, y)
    ours = air.decode(code, y, n0)[0]
    assert 3 <= frame_errors(bits, best) < 120
    assert frame_errors(best, ours) <= 8
    assert frame_errors(bits, ours) <= frame_errors(bits, best) + 4


@pytest.mark.parametrize("parities", [0, 6, 70])
def test_one_slot_with_the_whole_list_is_maximum_likelihood(parities):
    code = slotted_code(1, 9, 64, slot_size=21, parities=parities, crc=2, modulation="qpsk")
    air = Channel(phases(1))
    _, y, n0 = air.frames(code, -1, 100)
    ours = air.decode(code, y, n0, early_exit=False)[0]
    np.testing.assert_array_equal(ours, air.maximum_likelihood(code, y))


@pytest.mark.parametrize(("users", "bits", "slot_size"), [(4, 200, 500), (2, 500, 1000)])
def test_slots_decode_long_payloads_where_flips_cannot(users, bits, slot_size):
    shared = 2048 - users * slot_size
    code = slotted_code(users, bits, 2048, slot_size=slot_size, parities=shared, pas=2)
    sent, y, n0 = noisy(code, 2.75, 40)
    np.testing.assert_array_equal(paffma.decode(code, y, n0), sent)


def test_the_shared_parity_mends_what_the_slots_alone_get_wrong():
    code = slotted_code(15, 64, 1024, slot_size=128, parities=128, pas=6, modulation="qpsk")
    air = Channel(phases(15))
    bits, y, n0 = air.frames(code, 2.75, 150)
    assert frame_errors(bits, air.decode(code, y, n0)[0]) <= 1
    erased = air._replace(noise=np.where(np.arange(1024) < 960, 1, np.inf))
    assert frame_errors(bits, erased.decode(code, y, n0, list_size=8)[0]) > 15


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_known_taps_cost_little_and_unknown_ones_wreck_the_frame(modulation):
    code = paffma.design(7, 64, 256 if modulation == "qpsk" else 512, modulation=modulation)
    air = Channel(phases(7), echoes(7, [0.1, 0.5, 1, 0.4, 0.1]), 2)
    bits, y, n0 = air.frames(code, 5.5, 100)
    decoded, reliability, _, fits, *_ = air.decode(code, y, n0)
    assert frame_errors(bits, decoded) <= 1
    assert fits.mean() > 0.98 and (reliability > 0.99).mean() > 0.97
    blind = Channel(air.gains).decode(code, y[:20], n0, list_size=64)
    assert frame_errors(bits[:20], blind[0]) > 15 and not blind[3].any()


def test_an_erased_stretch_costs_only_the_users_that_it_hits():
    code = paffma.design()
    noise = np.ones(1024)
    noise[70:120] = noise[1000:1005] = np.inf
    air = Channel(phases(15), noise=noise)
    bits, y, n0 = air.frames(code, 7.5, 40)
    y[:, 80] = np.nan
    decoded, reliability, *_ = air.decode(code, y, n0, list_size=4096)
    others = np.arange(15) != 1
    assert (decoded != bits).any(2)[:, others].mean() < 0.02
    assert (reliability[:, others] > 0.99).mean() > 0.8
    assert (reliability[:, 1] < 0.1).all()


@pytest.mark.parametrize("slots", [False, True])
def test_a_cap_on_the_frame_shortens_the_lists_and_says_when_that_mattered(slots):
    code = slotted_code(5, 64, 512, slot_size=90, parities=62) if slots else paffma.design(5)
    air = Channel(np.ones(5))
    for ebn0_db, cut in (1, True), (9, False):
        _, y, n0 = air.frames(code, ebn0_db, 20)
        *_, effort, cut_short = air.decode(code, y, n0, list_cap=16, shortcut=False)
        assert effort.max() <= 16
        assert (cut_short == cut).all()
    assert not air.decode(code, *air.frames(code, 1, 5)[1:], list_size=16)[-1].any()


@pytest.mark.parametrize(("parities", "crc"), [(0, 6), (16, 0)])
def test_a_long_slot_does_not_stop_on_a_neighbour_of_the_truth(parities, crc):
    code = slotted_code(1, 250, 512, slot_size=512 - parities, parities=parities, crc=crc, pas=1)
    bits, y, n0 = noisy(code, 1.5, 300)
    whole = paffma.decode(code, y, n0, list_size=128, early_exit=False)
    ours = paffma.decode(code, y, n0, list_size=128, details=True)
    assert 3 <= frame_errors(bits, whole) < 40
    assert frame_errors(bits, ours.bits) <= frame_errors(bits, whole) + 1
    assert (ours.reliability[(ours.bits != bits).any(2)] > 0.99).sum() <= 1
