"""What the boards have sent lately, and what a receiver makes of it.

Each board's times are the air's ticks, plus those that its oscillator has gained.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .lab import CLOCK

PATH_GAIN = 0.2
DELAY = 30  # samples, through the filters of both radios
REACH = 8  # samples to each side, for a receiver that samples between the transmitters
PHASES = 256  # fractions of a sample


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


def _interpolator():
    """A row of taps for each fraction of a sample."""
    offsets = np.arange(-REACH, REACH + 1) - np.arange(PHASES + 1)[:, None] / PHASES
    return np.sinc(offsets) * np.cos(np.pi * offsets / (2 * REACH + 2)) ** 2


class Air:
    def __init__(self, noise_db):
        self._emissions = defaultdict(list)  # by the oscillator of their board
        self._taps = _interpolator()
        self._deviation = np.sqrt(10 ** (noise_db / 10) / 2)
        self._random = np.random.default_rng(1)

    def emit(self, crystal, emission):
        self._emissions[crystal].append(emission)

    def forget_before(self, time):
        for crystal, emissions in self._emissions.items():
            own = time + crystal.gained(time)
            emissions[:] = [
                e
                for e in emissions
                if e.start + (len(e.samples) + DELAY + 2 * REACH) * e.tuning.divisor > own
            ]

    def hear(self, start, count, tuning, crystal):
        ticks = start + tuning.divisor * np.arange(count)
        total = self._random.normal(0, self._deviation, 2 * count).view(complex)
        for sender, emissions in self._emissions.items():
            if emissions:
                ahead = sender.gained(ticks) - crystal.gained(ticks)
                turns = (tuning.oscillator + tuning.shift) * ahead / CLOCK
                arriving = self._at(emissions, ticks + ahead, tuning)
                total += PATH_GAIN * arriving * np.exp(2j * np.pi * (turns % 1))
        return total

    def _at(self, emissions, ticks, tuning):
        """One board's signal at these times of its own."""
        position = (ticks - emissions[0].start % tuning.divisor) / tuning.divisor - DELAY
        whole, part = np.divmod(position, 1)
        rows = (whole - whole[0]).astype(int)
        on_grid = _sum(emissions, int(whole[0]) - REACH, rows[-1] + 1 + 2 * REACH, tuning)
        windows = sliding_window_view(on_grid, 2 * REACH + 1)[rows]
        return np.einsum("nk,nk->n", windows, self._taps[np.rint(part * PHASES).astype(int)])


def _sum(emissions, first, count, tuning):
    total = np.zeros(count, complex)
    for e in emissions:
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
