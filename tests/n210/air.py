"""What the boards have sent lately, and what a receiver makes of it. Times are the air's ticks."""

from typing import NamedTuple

import numpy as np

from .lab import CLOCK

PATH_GAIN = 0.2
DELAY = 30  # samples, through the filters of both radios
REACH = 8  # samples to each side, for a receiver that samples between the transmitters


class Tuning(NamedTuple):
    oscillator: float  # Hz
    shift: float  # Hz from there to the signal
    divisor: int  # ticks a sample


class Emission(NamedTuple):
    start: int
    samples: np.ndarray
    tuning: Tuning
    mixer_start: int  # when the mixer's phase was zero
    phase: float  # of the oscillator and the cable, in turns


class Air:
    def __init__(self, noise_db):
        self._emissions = []
        self._deviation = np.sqrt(10 ** (noise_db / 10) / 2)
        self._random = np.random.default_rng(1)

    def emit(self, emission):
        self._emissions.append(emission)

    def forget_before(self, time):
        self._emissions = [
            e
            for e in self._emissions
            if e.start + (len(e.samples) + DELAY + 2 * REACH) * e.tuning.divisor > time
        ]

    def hear(self, start, count, tuning):
        whole, part = divmod(start, tuning.divisor)
        on_grid = self._sum(whole - DELAY - REACH, count + 2 * REACH, tuning)
        offsets = np.arange(-REACH, REACH + 1) - part / tuning.divisor
        taps = np.sinc(offsets) * np.cos(np.pi * offsets / (2 * REACH + 2)) ** 2
        noise = self._random.normal(0, self._deviation, 2 * count).view(complex)
        return PATH_GAIN * np.correlate(on_grid, taps, "valid") + noise

    def _sum(self, first, count, tuning):
        total = np.zeros(count, complex)
        for e in self._emissions:
            begins = e.start // tuning.divisor - first
            if begins >= count:  # a board that is a second late has hundreds of these
                continue
            n = np.arange(max(begins, 0), min(begins + len(e.samples), count))
            offset = e.tuning.oscillator + e.tuning.shift - tuning.oscillator - tuning.shift
            if e.tuning.divisor != tuning.divisor or abs(offset) > CLOCK / tuning.divisor / 2:
                continue
            turns = (offset * (first + n) * tuning.divisor - e.tuning.shift * e.mixer_start) / CLOCK
            total[n] += e.samples[n - begins] * np.exp(2j * np.pi * ((turns + e.phase) % 1))
        return total
