"""The timing probe, against delays and offsets that NumPy applies."""

import numpy as np
import pytest
from gnuradio import paffma
from gnuradio.paffma import _native
from hypothesis import given
from hypothesis import strategies as st

CODE = paffma.design(users=4, bits=64, length=1024)
FORMAT = paffma.BurstFormat(CODE)
SAMPLES = 2**14


def arriving(fmt, name, delay, offset, gain=1.0):
    spectrum = np.fft.fft(_native.probe_samples(fmt, name, 0), SAMPLES)
    delayed = np.fft.ifft(spectrum * np.exp(-2j * np.pi * np.fft.fftfreq(SAMPLES) * delay))
    return gain * delayed * np.exp(2j * np.pi * offset * np.arange(SAMPLES))


def noise(fmt, ebn0_db, seed):
    deviation = np.sqrt(fmt.noise_power(ebn0_db) / 2)
    return np.random.default_rng(seed).normal(0, deviation, 2 * SAMPLES).view(complex)


@given(
    st.floats(1000, 9000), st.floats(-0.24, 0.24), st.sampled_from([2, 3, 8]), st.integers(0, 99)
)
def test_time_and_offset_are_found_anywhere_in_range(delay, offset, step, seed):
    fmt = paffma.BurstFormat(paffma.design(users=4, bits=16, length=512), samples_per_symbol=step)
    samples = arriving(fmt, 2, delay, offset / step) + noise(fmt, 3, seed)
    time, frequency = _native.find_probe(fmt, 2, samples)
    assert time == pytest.approx(delay, abs=0.06 * step)
    assert frequency * step == pytest.approx(offset, abs=7e-5)


def test_its_errors_are_those_of_the_cramer_rao_bound():
    clean = arriving(FORMAT, 0, 3000.3, 0.01)
    found = np.array(
        [_native.find_probe(FORMAT, 0, clean + noise(FORMAT, 0, n)) for n in range(80)]
    )
    snr = np.sum(np.abs(clean) ** 2) / FORMAT.noise_power(0)

    def bound(axis, signal):
        power = np.abs(signal) ** 2
        spread = np.average((axis - np.average(axis, weights=power)) ** 2, weights=power)
        return 1 / np.sqrt(8 * np.pi**2 * snr * spread)

    bounds = bound(np.fft.fftfreq(SAMPLES), np.fft.fft(clean)), bound(np.arange(SAMPLES), clean)
    errors = np.sqrt(np.mean((found - (3000.3, 0.01)) ** 2, axis=0))
    assert errors / bounds == pytest.approx([1.1, 1.1], abs=0.35)


def test_it_is_found_beside_louder_probes_and_under_spurs():
    others = sum(arriving(FORMAT, name, 2500 * name, 0.02 * name, 10) for name in (1, 2, 3))
    spurs = 100 * np.sqrt(FORMAT.noise_power(3)) * (1 + np.exp(0.77j * np.arange(SAMPLES)))
    samples = arriving(FORMAT, 0, 11_000, -0.03) + others + spurs + noise(FORMAT, 3, 0)
    time, frequency = _native.find_probe(FORMAT, 0, samples)
    assert (time, frequency) == (pytest.approx(11_000, abs=0.2), pytest.approx(-0.03, abs=5e-5))


def test_nothing_else_is_taken_for_it():
    for seed in range(20):
        another = arriving(FORMAT, 1 + seed, 400 * seed, 0.005 * seed)
        assert _native.find_probe(FORMAT, 0, another + noise(FORMAT, 3 * seed, seed)) is None
    for junk in (np.zeros(SAMPLES), np.full(SAMPLES, np.nan), np.ones(SAMPLES), [1], []):
        assert _native.find_probe(FORMAT, 0, junk) is None
