"""The clock tracker alone, on oscillators that NumPy draws."""

import numpy as np
import pytest
from gnuradio.paffma._native import ClockError, ClockTracker

SYMBOL_RATE, PERIOD, LAG = 5e5, 0.003, 84


def oscillator(carrier, ppm, drift, walk, bursts, random):
    """Each burst's time, delay, CFO and ppm. Tuning is 12 Hz off."""
    times = PERIOD * np.arange(bursts)
    ppms = ppm + drift * times + walk * np.sqrt(PERIOD) * random.standard_normal(bursts).cumsum()
    return times, 0.004 - 1e-6 * PERIOD * ppms.cumsum(), 1e-6 * carrier * ppms + 12, ppms


def measured(delay, frequency, random):
    return ClockError(
        delay + random.normal(0, 0.03) / SYMBOL_RATE, frequency + random.normal(0, 20)
    )


@pytest.mark.parametrize(
    ("carrier", "ppm", "drift", "walk", "most_hz"),
    [(6e9, 4, 0.004, 0.001, 12), (915e6, -40, 0.1, 0.01, 15), (70e6, 4, 0, 0.001, 5)],
)
def test_it_predicts_a_lag_ahead_for_a_minute(carrier, ppm, drift, walk, most_hz):
    random = np.random.default_rng(1)
    times, delays, frequencies, ppms = oscillator(carrier, ppm, drift, walk, 20_000, random)
    tracker, errors = ClockTracker(carrier, SYMBOL_RATE, 0.5), []
    tracker.acquire(0, measured(delays[0], frequencies[0], random))
    for n in range(LAG, len(times) - LAG):
        assert tracker.update(times[n], measured(delays[n], frequencies[n], random))
        ahead = tracker.predict(times[n + LAG])
        errors.append((ahead.delay - delays[n + LAG], ahead.frequency - frequencies[n + LAG]))
    symbols, hertz = np.sqrt(np.mean(np.square(errors), axis=0)) * (SYMBOL_RATE, 1)
    assert symbols < 0.01 and hertz < most_hz
    assert tracker.ppm() == pytest.approx(ppms[-LAG], abs=0.03)


def test_a_shifted_stream_is_ignored_and_a_wild_frequency_is_slewed():
    tracker = ClockTracker(1e9, SYMBOL_RATE, 0.5)
    tracker.acquire(0, ClockError(0, 0))
    for n in range(1000):
        tracker.update(n * PERIOD, ClockError(0, 0))
    assert not tracker.update(3, ClockError(8 / SYMBOL_RATE, 0))
    assert tracker.predict(4).delay == 0
    assert tracker.update(3, ClockError(0, 7000))
    assert 0 < tracker.predict(3).frequency < 3
