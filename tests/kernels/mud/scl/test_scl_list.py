# SPDX-License-Identifier: GPL-3.0-or-later
"""The plain list decoder, against a NumPy twin, brute force and gr-fec."""

import itertools

import numpy as np
import pytest
from gnuradio import blocks, fec, gr
from gnuradio.paffma import Code, _native
from gnuradio.paffma.code.construction import polarization_weight, transmit_order
from hypothesis import given
from hypothesis import strategies as st
from twins.scl import discrepancy, list_decode


def code_on(index_set, length, crc=0):
    return Code(1, len(index_set) - crc, length, index_set, crc)


def standard_code(length, size, crc=0):
    return code_on(np.argsort(polarization_weight(length))[-size:].tolist(), length, crc)


def noisy_llrs(code, frames, mean, seed=0):
    """Payloads, and the LLRs of their codewords in transmit order."""
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, (frames, code.eps), np.uint8)
    signs = 1 - 2 * (bits.astype(np.float32) @ code.generator % 2)
    return bits, (mean * signs + rng.normal(0, np.sqrt(2 * mean), signs.shape)).astype(np.float32)


def twin_list(code, llr, list_size):
    order = transmit_order(code.index_set, code.length)
    words, metrics = list_decode(llr[np.argsort(order)], code.index_set, list_size)
    return words[:, order], metrics


def as_set(words):
    return {word.tobytes() for word in words}


def assert_same_list(code, llr, list_size):
    words, metrics, _ = _native.scl_list(code, llr, list_size)
    expected_words, expected_metrics = twin_list(code, llr, list_size)
    assert len(words) == len(expected_words)
    assert as_set(words) == as_set(expected_words)
    np.testing.assert_allclose(np.sort(metrics), expected_metrics, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("length", "size", "mean", "list_size"),
    [
        (1024, 968, 8, 1),
        (1024, 968, 8, 8),
        (1024, 968, 8, 100),
        (1024, 100, 0.5, 5),
        (128, 72, 2, 2),
        (128, 72, 2, 512),
        (64, 60, 2, 4096),
        (256, 255, 20, 1000),  # flips beyond a path's 32 weakest positions
        (512, 511, 20, 33),
    ],
)
def test_list_equals_the_twins(vector_path, length, size, mean, list_size):
    code = standard_code(length, size)
    assert_same_list(code, noisy_llrs(code, 1, mean)[1][0], list_size)


def test_single_flips_of_every_position_are_listed(vector_path):
    code = standard_code(256, 256, crc=1)
    llr = np.linspace(10, 15, 256, dtype=np.float32)
    words, _, _ = _native.scl_list(code, llr, 257)
    assert as_set(words) == as_set(np.eye(257, 256, dtype=np.uint8))


@given(st.integers(3, 7), st.floats(0, 1), st.integers(1, 70), st.integers(0, 2**32))
def test_any_frozen_set_and_list_size(vector_path, levels, rate, list_size, seed):
    length, rng = 2**levels, np.random.default_rng(seed)
    index_set = rng.permutation(length)[: 1 + int(rate * (length - 2))].tolist()
    llr = rng.normal(0, 3, length).astype(np.float32)
    assert_same_list(code_on(index_set, length), llr, list_size)


@pytest.mark.parametrize(("length", "size", "crc"), [(8, 4, 0), (16, 12, 3), (64, 9, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_full_list_is_the_whole_code(vector_path, length, size, crc, seed):
    rng = np.random.default_rng(seed)
    code = code_on(rng.permutation(length)[:size].tolist(), length, crc)
    llr = rng.normal(0, 3, length).astype(np.float32)
    payloads = np.array(list(itertools.product([0, 1], repeat=code.eps)), np.uint8)
    codewords = payloads @ code.generator % 2

    words, metrics, passed = _native.scl_list(code, llr, 2**size)
    assert len(as_set(words)) == 2**size
    assert as_set(words[passed]) == as_set(codewords)
    np.testing.assert_allclose(metrics, discrepancy(words, llr), rtol=1e-4)
    bits, _ = _native.scl_pick(code, llr[None], 2**size)
    np.testing.assert_array_equal(bits[0], payloads[discrepancy(codewords, llr).argmin()])


@pytest.mark.parametrize(("length", "size", "mean"), [(1024, 968, 12), (128, 64, 2.5)])
def test_list_of_one_is_gr_fecs_sc(length, size, mean):
    code = standard_code(length, size)
    sent, llrs = noisy_llrs(code, 40, mean)
    order = transmit_order(code.index_set, length)
    reversal = np.arange(length).reshape([2] * (length.bit_length() - 1)).T.ravel()
    frozen = order[size:].tolist()
    decoder = fec.polar_decoder_sc.make(length, size, frozen, [0] * len(frozen))
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    source = blocks.vector_source_f(-llrs[:, np.argsort(order)][:, reversal].ravel())
    graph.connect(source, fec.decoder(decoder, gr.sizeof_float, gr.sizeof_char), sink)
    graph.run()

    u = np.array(sink.data(), np.float32).reshape(-1, size)
    expected = (u @ code.nonsystematic_generator % 2)[:, order[:size]]
    bits, _ = _native.scl_pick(code, llrs, 1)
    np.testing.assert_array_equal(bits, expected)
    assert 0 < (bits != sent).any(axis=1).sum() < len(bits)


def test_growing_the_list_gives_the_whole_lists_pick():
    code = standard_code(128, 72, crc=8)
    _, llrs = noisy_llrs(code, 300, 2)
    bits, passed = _native.scl_pick(code, llrs, 64)
    assert 0 < passed.sum() < len(passed)
    for llr, picked, picked_passed in zip(llrs, bits, passed, strict=True):
        words, metrics, passes = _native.scl_list(code, llr, 64)
        best = np.lexsort((metrics, ~passes))[0]
        np.testing.assert_array_equal(picked, words[best, : code.eps])
        assert picked_passed == passes[best]


def test_longest_code_against_the_twin():
    code = standard_code(16384, 15000)
    assert_same_list(code, np.random.default_rng(0).normal(12, 5, 16384).astype(np.float32), 12)


@pytest.mark.parametrize("crc", [0, 1], ids=["parity", "rate-1"])
def test_the_longest_nodes_list_their_cheapest_flips(vector_path, crc):
    code = standard_code(4096, 4095 + crc, crc)
    rng = np.random.default_rng(0)
    llr = rng.choice([-50, 50], 4096).astype(np.float32)
    weak = rng.permutation(4096)[:6]
    llr[weak] *= 2.0 ** np.arange(6) / 128
    flips = np.zeros((64, 4096), np.uint8)
    flips[:, weak] = list(itertools.product([0, 1], repeat=6))
    expected = flips ^ (llr < 0)
    expected = expected if crc else expected[expected.sum(axis=1) % 2 == 0]
    assert as_set(_native.scl_list(code, llr, len(expected))[0]) == as_set(expected)


@pytest.mark.parametrize("size", [1e-30, 1e9, 3e38, np.inf])
def test_extreme_llrs_decode(vector_path, size):
    code = standard_code(256, 200, crc=8)
    sent, llrs = noisy_llrs(code, 3, 1000)
    bits, passed = _native.scl_pick(code, np.sign(llrs) * size, 32)
    np.testing.assert_array_equal(bits, sent)
    assert passed.all()


def test_nan_is_an_erasure(vector_path):
    code = standard_code(256, 200, crc=8)
    sent, llrs = noisy_llrs(code, 3, 1000)
    llrs[:, ::40] = np.nan
    np.testing.assert_array_equal(_native.scl_pick(code, llrs, 8)[0], sent)


@given(st.integers(1, 100), st.integers(0, 2**32))
def test_ties_and_contradictions_leave_a_list_of_distinct_codewords(vector_path, list_size, seed):
    rng = np.random.default_rng(seed)
    code = standard_code(128, 100)
    values = rng.choice([0, -0.0, 1, -1, np.inf, -np.inf, np.nan, 1e-45], rng.integers(1, 4))
    words, metrics, _ = _native.scl_list(code, rng.choice(values, 128), list_size)
    assert len(as_set(words)) == list_size
    assert np.isfinite(metrics).all()
    np.testing.assert_array_equal(words, words[:, :100] @ code.generator % 2)


@pytest.mark.parametrize(("length", "list_size"), [(8, 0), (8, -1), (8, 2**17), (16384, 8193)])
def test_list_size_out_of_range_is_refused(length, list_size):
    with pytest.raises(ValueError, match="list size from 1 to"):
        _native.scl_pick(standard_code(length, length - 1), np.zeros((1, length)), list_size)
