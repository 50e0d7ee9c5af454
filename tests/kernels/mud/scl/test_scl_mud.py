# SPDX-License-Identifier: GPL-3.0-or-later
"""The SCL multiuser detector."""

import itertools

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, paffma
from gnuradio.paffma import _native
from gnuradio.paffma.code.arrays import random_frames
from gnuradio.paffma.code.construction import polarization_weight

PICKS = ["distance", "crc"]


def standard_code(users, bits, length, eps, crc=8, pas=2.5):
    index_set = np.argsort(polarization_weight(length))[-(eps + crc) :].tolist()
    return paffma.Code(users, bits, length, index_set, crc, pas)


def decode(code, y, ebn0_db, list_size=None, **options):
    return paffma.decode(code, y, code.n0(ebn0_db), "scl", list_size, **options)


def frame_errors(bits, sent):
    return (bits != sent).any(axis=(1, 2)).sum()


def closest(code, payloads, y):
    payloads = payloads.reshape(-1, code.users, code.bits)
    return payloads[((paffma.transmit(code, payloads).sum(axis=1) - y.real) ** 2).sum(1).argmin()]


@pytest.fixture(scope="module")
def code():
    return paffma.design(decoder="scl")


def test_full_list_by_distance_is_maximum_likelihood(vector_path):
    code = standard_code(3, 3, 16, 9, crc=2)
    payloads = np.array(list(itertools.product([0, 1], repeat=9)), np.uint8)
    sent, y = random_frames(code, 0, 0, 0, 30)
    bits = decode(code, y, 0, 2**11, early_exit=False)
    np.testing.assert_array_equal(bits, [closest(code, payloads, frame) for frame in y])
    assert frame_errors(bits, sent) > 0


@pytest.mark.parametrize("shape", [(5, 20, 256, 150), (7, 13, 128, 91)])
def test_picks_from_the_list(vector_path, shape):
    code = standard_code(*shape)
    _, y = random_frames(code, 2, 0, 0, 20)
    by_distance = decode(code, y, 2, 24, early_exit=False)
    by_crc = decode(code, y, 2, 24, early_exit=False, select="crc")
    assert frame_errors(by_distance, by_crc) > 0
    for f, llr in enumerate(paffma.c2f_llr(code, y, code.n0(2))):
        words, metrics, passed = _native.scl_list(code, llr, 24)
        payloads = words[:, : code.users * code.bits]
        np.testing.assert_array_equal(by_distance[f], closest(code, payloads, y[f]))
        np.testing.assert_array_equal(
            by_crc[f].ravel(), payloads[np.lexsort((metrics, ~passed))[0]]
        )


@pytest.mark.parametrize("select", PICKS)
@pytest.mark.parametrize(
    "shape",
    [
        (1, 1, 8, 1, 0),
        (2, 2, 8, 4, 4),
        (3, 7, 64, 30, 32),
        (31, 32, 1024, 992, 8),
        (512, 30, 16384, 16000, 16),
    ],
)
def test_odd_shapes_decode_at_high_snr(shape, select):
    code = standard_code(*shape)
    sent, y = random_frames(code, 25, 0, 0, 3)
    np.testing.assert_array_equal(decode(code, y, 25, 37, early_exit=False, select=select), sent)


@pytest.mark.parametrize("select", PICKS)
def test_early_exit_is_as_good_as_the_whole_list_and_shorter(code, select):
    sent, y = random_frames(code, 6.4, 0, 0, 1000)
    whole = decode(code, y, 6.4, 128, early_exit=False, select=select, details=True)
    early = decode(code, y, 6.4, 128, select=select, details=True)
    assert 10 < frame_errors(whole.bits, sent) < 500
    assert frame_errors(early.bits, sent) <= frame_errors(whole.bits, sent) + 2
    assert set(whole.effort) == {128}
    assert set(early.effort) == {8, 32, 128}


def test_error_rate_at_the_papers_operating_point(code):
    sent, y = random_frames(code, 6.85, 0, 0, 20000)
    assert frame_errors(decode(code, y, 6.85), sent) < 80


@pytest.mark.parametrize("select", PICKS)
@pytest.mark.parametrize("spoiler", [np.nan, np.inf, -np.inf, 3e38])
def test_a_bad_sample_spoils_its_own_frame_only(code, select, spoiler):
    _, y = random_frames(code, 6, 0, 0, 6)
    clean = decode(code, y, 6, select=select)
    y[1], y[3, -1] = spoiler, spoiler
    result = decode(code, y, 6, select=select, details=True)
    np.testing.assert_array_equal(result.bits[::2], clean[::2])
    assert not result.fits[[1, 3]].any()


def test_a_frame_does_not_depend_on_its_batch(code):
    _, y = random_frames(code, 5, 0, 0, 12)
    batched = decode(code, y.reshape(3, 4, -1), 5, 64)
    alone = [decode(code, frame, 5, 64) for frame in y]
    np.testing.assert_array_equal(batched.reshape(12, 15, 64), alone)


@pytest.mark.parametrize("select", PICKS)
def test_common_gain_and_an_absent_user(code, select):
    gains = np.full(15, 2j)
    gains[4] = 0
    sent, y = random_frames(code, 2, 0, 0, 20, gains)
    result = decode(code, y, 2, gains=gains, select=select, details=True)
    sent[:, 4] = 0
    np.testing.assert_array_equal(result.bits, sent)
    assert (result.present == (gains != 0)).all()


def test_longest_code_with_a_list_of_4096():
    code = standard_code(64, 250, 16384, 16000)
    sent, y = random_frames(code, 10, 0, 0, 1)
    np.testing.assert_array_equal(decode(code, y, 10, 4096, early_exit=False), sent)


def test_llrs_alone_give_the_crc_pick_and_say_when_to_trust_it(code):
    sent, y = random_frames(code, 6.4, 0, 0, 200)
    llrs = paffma.c2f_llr(code, y, code.n0(6.4))
    graph, sink, pdus = gr.top_block(), blocks.vector_sink_b(), blocks.message_debug()
    mud = paffma.scl_mud(code, select="crc", list_size=64)
    graph.connect(blocks.vector_source_f(llrs.ravel()), mud, sink)
    graph.msg_connect(mud, "pdus", pdus, "store")
    graph.run()

    bits = np.reshape(sink.data(), sent.shape)
    np.testing.assert_array_equal(bits, decode(code, y, 6.4, 64, select="crc", early_exit=False))
    first_user = (pmt.car(pdus.get_message(code.users * frame)) for frame in range(len(y)))
    fits = np.array([pmt.to_python(meta)["fits"] for meta in first_user])
    right = (bits == sent).all(axis=(1, 2))
    assert right[fits].mean() > 0.9 > 0.5 > right[~fits].mean()
