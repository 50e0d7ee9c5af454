"""The impairments that need no Gaussian draws, in plain NumPy on a whole, periodic signal."""

import numpy as np

IMPAIRMENT = 6
DRAWS = ("image", "leakage", "timing", "rays", "frequency")


def uniform(seed, what, index):
    """The first value of the SplitMix64 stream that is named by these keys."""
    state = seed
    for key in (IMPAIRMENT, DRAWS.index(what), index, 0, 0):
        z = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        state = z ^ z >> 31 ^ key
    return state / 2**64


def transmitted(x, seed, index, step, image, leakage, saturation, timing_error, frequency_error):
    def at_any_phase(db, what):
        return 10 ** (db / 20) * np.exp(2j * np.pi * uniform(seed, what, index))

    x = x + at_any_phase(image, "image") * x.conj() + at_any_phase(leakage, "leakage")
    x = x / (1 + (abs(x) / 10 ** (saturation / 20)) ** 4) ** 0.25
    delay = step * timing_error * (2 * uniform(seed, "timing", index) - 1)
    x = np.fft.ifft(np.fft.fft(x) * np.exp(-2j * np.pi * np.fft.fftfreq(len(x)) * delay))
    frequency = frequency_error * (2 * uniform(seed, "frequency", index) - 1)
    return x * np.exp(2j * np.pi * frequency * np.arange(len(x)))


def received(x, noise_power, tuning_error, dc, tone, tone_frequency):
    n = np.arange(len(x))
    spurs = 10 ** (dc / 20) + 10 ** (tone / 20) * np.exp(2j * np.pi * tone_frequency * n)
    return x * np.exp(2j * np.pi * tuning_error * n) + np.sqrt(noise_power) * spurs


# 3GPP TR 38.901, table 7.7.2-1: delays over the rms spread, and powers in dB.
_TABLE = """
0 0.3819 0.4025 0.5868 0.4610 0.5375 0.6708 0.5750 0.7618 1.5375 1.8978 2.2242 2.1718 2.4942 2.5119
3.0582 4.0810 4.4579 4.5695 4.7966 5.0066 5.3043 9.6586
-13.4 0 -2.2 -4 -6 -8.2 -9.9 -10.5 -7.5 -15.9 -6.6 -16.7 -12.4 -15.2 -10.8
-11.3 -12.7 -16.2 -18.3 -18.9 -16.6 -19.9 -29.7
"""
TDL_A = np.array(_TABLE.split(), float).reshape(2, -1)


def multipath(spread, frequencies, draws):
    """Frequency responses, one a row, each with a mean power of one at these frequencies."""
    delays, amplitudes = spread * TDL_A[0], 10 ** (TDL_A[1] / 20)
    rays = np.random.default_rng(0).standard_normal((draws, 2 * len(delays))).view(complex)
    responses = (rays * amplitudes) @ np.exp(-2j * np.pi * np.outer(delays, frequencies))
    return responses / np.sqrt(np.mean(abs(responses) ** 2, axis=1, keepdims=True))
