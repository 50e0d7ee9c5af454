import numpy as np
import pytest
from codes import any_code
from gnuradio import blocks, fec, gr, paffma
from gnuradio.paffma.code.arrays import random_frames
from hypothesis import given
from twins import link as twin


@given(any_code())
def test_generator_equals_matrix_inversion(code):
    np.testing.assert_array_equal(code.generator, twin.generator(code))


@given(any_code())
def test_each_user_sends_its_own_rows_with_energy_m(code):
    bits = np.random.default_rng(0).integers(0, 2, (3, code.users, code.bits))
    x = paffma.transmit(code, bits)
    assert x.dtype == np.float32
    np.testing.assert_allclose((x**2).sum(-1), code.length, rtol=1e-5)
    for user in range(code.users):
        np.testing.assert_allclose(x[:, user], twin.user_signals(code, user, bits[:, user]), 1e-6)


@given(any_code())
def test_xor_of_all_users_is_a_polar_codeword_with_a_valid_crc(code):
    bits = np.random.default_rng(1).integers(0, 2, (code.users, code.bits))
    word = (paffma.transmit(code, bits) < 0).sum(0) % 2
    natural = np.empty(code.length, int)
    natural[twin.columns(code)] = word
    assert not np.delete(natural @ twin.kronecker(code.length) % 2, code.index_set).any()
    check = twin.crc(word[: code.eps], code.crc, code.crc_polynomial)
    np.testing.assert_array_equal(word[code.eps : code.eps + code.crc], check)


@pytest.mark.parametrize(("crc", "check"), [(8, 0xEA), (16, 0x31C3)])
def test_crc_has_the_catalogued_check_value(crc, check):
    # CRC-8/LTE and CRC-16/XMODEM of "123456789".
    code = paffma.Code(1, 72, 128, range(128 - 72 - crc, 128), crc)
    bits = np.unpackbits(np.frombuffer(b"123456789", np.uint8))
    sent = paffma.transmit(code, bits[None])[0, 72 : 72 + crc] < 0
    assert int.from_bytes(np.packbits(sent).tobytes(), "big") == check


@pytest.mark.parametrize("systematic", [False, True])
def test_encoder_agrees_with_gr_fec(systematic):
    index_set = [i for i in range(256) if i.bit_count() >= 4]
    frozen = sorted(set(range(256)) - set(index_set))
    code = paffma.Code(1, len(index_set), 256, index_set, crc=0)
    bits = np.random.default_rng(2).integers(0, 2, (5, code.bits))
    if systematic:
        encoder = fec.polar_encoder_systematic.make(256, code.bits, frozen)
        ours = np.empty((5, 256), int)
        ours[:, twin.columns(code)] = paffma.transmit(code, bits[:, None])[:, 0] < 0
    else:
        encoder = fec.polar_encoder.make(256, code.bits, frozen, [0] * len(frozen), False)
        ours = bits @ code.nonsystematic_generator % 2
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    graph.connect(blocks.vector_source_b(bits.ravel().tolist()), fec.encoder(encoder, 1, 1), sink)
    graph.run()
    reversal = [int(f"{i:08b}"[::-1], 2) for i in range(256)]
    np.testing.assert_array_equal(np.reshape(sink.data(), (5, 256))[:, reversal], ours)


def test_random_frames_depend_on_the_frame_number_alone():
    code = paffma.design(3, 20, 128)
    bits, y = random_frames(code, 3.0, 7, 0, 400)
    later_bits, later_y = random_frames(code, 3.0, 7, 390, 10)
    np.testing.assert_array_equal(bits[390:], later_bits)
    np.testing.assert_array_equal(y[390:], later_y)
    noise = y - twin.received(code, bits)
    assert noise.real.var() == pytest.approx(128 / 20 / 10**0.3 / 2, rel=0.03)
    assert bits.mean() == pytest.approx(0.5, abs=0.02)


def test_payloads_are_splitmix64_for_ever():
    """Recordings are scored against these payloads, so they can never change."""

    def step(state):
        z = state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return state, z ^ z >> 31

    seed, user, frame = 5, 2, 2**40
    state = seed
    for key in (1, user, frame, 0):
        state = step(state)[1] ^ key
    state, first = step(state)
    word = first | step(state)[1] << 64
    bits, _ = random_frames(paffma.Code(3, 70, 256, range(20, 256)), 0, seed, frame, 1)
    assert bits[0, user].tolist() == [word >> k & 1 for k in range(70)]
