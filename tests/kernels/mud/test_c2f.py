import numpy as np
import pytest
from codes import noisy
from gnuradio import paffma
from twins import link as twin


def code_for(users):
    return paffma.Code(users, 1, 1024, range(64, 1024), crc=0, pas=3)


@pytest.mark.parametrize("users", [1, 2, 3, 14, 15, 100, 511, 512])
@pytest.mark.parametrize("ebn0_db", [-30, 10, 17, 22, 30, 70])
def test_llrs_are_exact_at_any_load_and_snr(users, ebn0_db):
    code = code_for(users)
    _, y, n0 = noisy(code, ebn0_db, 4)
    y[0, -2:] = 1.5 * users * np.sqrt(code.mu_red) * np.array([1, -1])
    y, n0 = y.astype(np.float32), np.float32(n0)
    llrs = paffma.c2f_llr(code, y, n0)
    expected = np.clip(twin.parity_llr(code, y[:, code.eps :], n0), -1e9, 1e9)
    np.testing.assert_allclose(llrs[:, code.eps :], expected, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(llrs[:, :users], 4 * np.sqrt(code.mu_inf) * y[:, :users] / n0, 1e-5)
    assert (llrs[:, users : code.eps] == 1e9).all()


@pytest.mark.parametrize("users", [4, 5])
def test_signs_give_the_xor_for_odd_and_even_loads(users):
    code = paffma.design(users, 8, 64, crc=4)
    x = paffma.transmit(code, np.random.default_rng(0).integers(0, 2, (9, users, 8)))
    np.testing.assert_array_equal(paffma.c2f_llr(code, x.sum(1), 0.01) < 0, (x < 0).sum(1) % 2)


@pytest.mark.parametrize("n0", [1e-300, 1e-20, 1, 1e300])
def test_llrs_stay_finite_whatever_the_samples(n0):
    y = np.resize([0, 1e-44, -3e38, 1e300, np.nan, np.inf, -np.inf], 1024)
    llrs = paffma.c2f_llr(code_for(300), y, n0)
    assert (abs(llrs) <= 1e9).all()
    assert not llrs[960:][~np.isfinite(y[960:])].any()


@pytest.mark.parametrize("bits", [7, 8])
def test_qpsk_signs_give_the_xor_and_each_axis_is_a_bpsk_channel(bits):
    code = paffma.design(5, bits, 32, crc=4, modulation="qpsk")
    sent, y, n0 = noisy(code, 3, 9, gains=np.ones(5))
    x = paffma.transmit(code, sent)
    xor = (x.view(np.float32) < 0).sum(1) % 2
    np.testing.assert_array_equal(paffma.c2f_llr(code, x.sum(1), 0.01) < 0, xor)

    axes, llrs = y.view(np.float64), paffma.c2f_llr(code, y, n0)
    shared = slice(-code.parities, None)
    expected = twin.parity_llr(code, np.sqrt(2) * axes[:, shared], 2 * n0)
    np.testing.assert_allclose(llrs[:, shared], expected, rtol=1e-4, atol=1e-4)
    expected = 4 * np.sqrt(code.mu_inf / 2) * axes[:, :bits] / n0
    np.testing.assert_allclose(llrs[:, :bits], expected, rtol=1e-4, atol=1e-4)
