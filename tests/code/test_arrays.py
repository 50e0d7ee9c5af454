"""What every decoder must do with any array."""

import threading

import numpy as np
import pytest
from codes import any_code, noisy
from gnuradio import paffma
from gnuradio.paffma.code.decoder import checked_list_size
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

CODE = paffma.design(3, 13, 64, crc=4)
each_decoder = pytest.mark.parametrize("decoder", ["joint", "scl", "bmd"])


@each_decoder
@given(any_code(256), st.sampled_from([1e-30, 1e-6, 1e-3]))
def test_without_noise_any_code_decodes(decoder, code, n0):
    bits = np.random.default_rng(0).integers(0, 2, (2, code.users, code.bits))
    y = paffma.transmit(code, bits).sum(1)
    decision = paffma.decode(code, y, n0, decoder, 8, details=True)
    np.testing.assert_array_equal(decision.bits, bits)
    assert decision.fits.all()
    # Symbols that are no codeword would pass R parities once in 2^R times. Where that keeps
    # every payload under 0.99, the frame as a whole is held to 0.9.
    confirmed = 1 / (1 + 2.0**-code.parities)
    expected = confirmed if confirmed >= 0.99 else min(confirmed, 0.9)
    assert (decision.reliability > 0.999 * expected).all()


@each_decoder
@pytest.mark.parametrize(("users", "bits"), [(512, 31), (1, 8000)])
def test_the_largest_codes_decode(decoder, users, bits):
    code = paffma.Code(users, bits, 16384, range(16384 - users * bits - 32, 16384), 32, pas=8)
    sent, y, n0 = noisy(code, 14, 1)
    np.testing.assert_array_equal(paffma.decode(code, y, n0, decoder, 16), sent)


@each_decoder
@pytest.mark.parametrize("batch", [(), (0,), (6,), (2, 3), (2, 0, 1)])
def test_batches_keep_their_shape(decoder, batch):
    bits = np.random.default_rng(0).integers(0, 2, (*batch, 3, 13))
    y = paffma.transmit(CODE, bits).sum(-2)
    decoded = paffma.decode(CODE, y, np.full(batch, 0.1), decoder)
    assert decoded.dtype == np.uint8
    np.testing.assert_array_equal(decoded, bits)
    assert paffma.c2f_llr(CODE, y, 0.1).shape == (*batch, 64)


@each_decoder
def test_type_and_strides_change_nothing(decoder):
    _, y, n0 = noisy(CODE, 3, 30)
    y = y.astype(np.float32)
    expected = paffma.decode(CODE, y, n0, decoder)
    unaligned = np.frombuffer(b"x" + y.astype(np.complex64).tobytes(), np.complex64, offset=1)
    forms = [y.tolist(), y.astype(">f8"), y.astype(complex), np.asfortranarray(y)]
    for form in [*forms, np.repeat(y, 2, axis=1)[:, ::2], unaligned.reshape(y.shape)]:
        np.testing.assert_array_equal(paffma.decode(CODE, form, n0, decoder), expected)
    np.testing.assert_array_equal(paffma.decode(CODE, y[::-1], n0, decoder), expected[::-1])


@each_decoder
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 3e38])
@pytest.mark.parametrize("where", [0, -1, slice(None)])
def test_a_bad_sample_spoils_its_own_frame_only(decoder, bad, where):
    bits, y, n0 = noisy(CODE, 12, 3)
    y[1, where] = bad
    decision = paffma.decode(CODE, y, n0, decoder, details=True)
    np.testing.assert_array_equal(decision.bits[::2], bits[::2])
    assert decision.fits[::2].all()
    assert ((decision.reliability >= 0) & (decision.reliability <= 1)).all()
    assert np.isfinite(bad) or not (decision.fits[1] or decision.reliability[1].any())


@pytest.mark.parametrize("decoder", ["joint", "bmd"])
@given(
    arrays.arrays(np.complex64, 64),
    st.floats(1e-300, 1e300),
    arrays.arrays(complex, 3, elements=st.complex_numbers(max_magnitude=1e17)),
)
def test_any_numbers_give_bits_and_probabilities(decoder, y, n0, gains):
    decision = paffma.decode(CODE, y, n0, decoder, 300, gains=gains, details=True)
    assert decision.bits.max() <= 1
    assert ((decision.reliability >= 0) & (decision.reliability <= 1)).all()


@each_decoder
def test_threads_can_share_a_code(decoder):
    _, y, n0 = noisy(CODE, 3, 100)
    results = []
    threads = [
        threading.Thread(target=lambda: results.append(paffma.decode(CODE, y, n0, decoder)))
        for _ in range(3)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    np.testing.assert_array_equal(results, [paffma.decode(CODE, y, n0, decoder)] * 3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"code": "code.json"}, "paffma.Code"),
        ({"y": np.zeros(63)}, r"\(\.\.\., 64\)"),
        ({"y": 1.0}, "shape"),
        ({"y": ["a"] * 64}, "numbers"),
        ({"y": None}, "numbers"),
        ({"n0": 0}, "positive"),
        ({"n0": np.nan}, "positive"),
        ({"n0": 1j}, "real"),
        ({"n0": [1, 2]}, "shape"),
        ({"decoder": "jiont"}, "Did you mean 'joint'"),
        ({"list_size": 0}, "from 1 to"),
        ({"list_size": 10**30}, "from 1 to"),
        ({"list_size": 2.5}, "whole"),
        ({"gains": [1, 1]}, r"\(\.\.\., 3\)"),
        ({"gains": [1, 1, np.nan]}, "finite"),
        ({"gains": np.ones((2, 3))}, "shape"),
        ({"select": "best"}, "distance, crc"),
        ({"norm": 3}, "from 1 to 2"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        paffma.decode(**{"code": CODE, "y": np.zeros(64), "n0": 1, **change})


@pytest.mark.parametrize("bits", [np.full((3, 13), 2), np.full((3, 13), 0.5), np.zeros(39), "01"])
def test_transmit_takes_only_bits_in_the_right_shape(bits):
    with pytest.raises((ValueError, TypeError), match="bits must"):
        paffma.transmit(CODE, bits)


@pytest.mark.parametrize("costs", [[-1, 2], [np.nan], [[1, 2]], 3])
def test_top_l_takes_only_a_list_of_costs(costs):
    with pytest.raises(ValueError, match="costs must"):
        paffma.top_l(costs, 2)


def test_the_help_quotes_the_kernels_list_sizes(cli):
    scl, bmd, joint = (checked_list_size(name, None) for name in ("scl", "bmd", "joint"))
    text = " ".join(cli("loopback", "--help").stdout.split())
    assert scl == bmd
    assert f"[default: {scl}; joint: 2^{joint.bit_length() - 1}]" in text


def test_a_kept_decoder_serves_only_its_own_code_and_options():
    codes = [paffma.design(3, 8, 64, pas=pas) for pas in (2, 5)]
    _, y, n0 = noisy(codes[0], 2, 50)
    calls = [(code, name, norm) for code in codes for name in ("scl", "bmd") for norm in (1, 2)]
    for code, name, norm in calls + calls[::2] + calls[::4]:
        fresh = paffma.decode(code, y, n0, name, checked_list_size(name, None), norm=norm)
        np.testing.assert_array_equal(paffma.decode(code, y, n0, name, norm=norm), fresh)
