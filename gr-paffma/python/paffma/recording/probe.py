# SPDX-License-Identifier: GPL-3.0-or-later
"""Why a recording gives no bursts, or none that fit.

Every burst opens with the same preamble and pilots. So the samples correlate with themselves one
period later, whatever their rate and tuning, and at any Eb/N0 that can be decoded. The lag of that
peak gives the rate, and the turn from one lag to the next the tuning. A fault is named only if the
excerpt decodes once it is corrected.

Transmitters with different CFOs turn against each other, so their peaks can cancel at one period
and add up at several. The first peak may therefore lie at any multiple of the period.
"""

import io
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..link.burst import STEPS, BurstFormat
from ..report.record import finite, mean_db
from ..support.units import hertz
from .formats import COMMON, RARE, SampleFormat, Samples
from .receiver import Receiver
from .recording import Recording, Stream, Transmission
from .source import STEP_RANGE, Tuning, recording_source

_TRIAL_FRAMES = 8
_TRIAL_LIST_SIZE = 64
_LEAST_BYTES, _MOST_BYTES = 2**21, 2**26  # of an excerpt
_LEAST_EBN0_DB = 2.0  # below it, the noise explains any frame, and so all of them fit
_MOST_SAMPLES = 2**20  # that are correlated
_RATE_TOLERANCE = 1.5e-4  # half of what the synchronizer follows
_OFFSET_TOLERANCE = 0.2  # of the symbol rate; it finds a quarter
_WILD = 1e15  # No scale of samples comes near it, or near its inverse.
_MOST_PERIODS = 4  # Up to four transmitters with evenly spaced CFOs first add up within so many.


def excerpt_bytes(recording: Recording, tuning: Tuning, burst_format: BurstFormat) -> int:
    samples = 2 * _TRIAL_FRAMES * _period_symbols(burst_format) * tuning.step
    return min(max(_LEAST_BYTES, round(samples) * recording.sample_format.size), _MOST_BYTES)


class Misreading(ValueError):
    """`step` is the file's true samples per symbol, if nothing else was wrong."""

    def __init__(self, message: str, step: float | None = None) -> None:
        super().__init__(message)
        self.step = step


@dataclass(frozen=True)
class _Repetition:
    period: float  # samples
    centre: float  # cycles per sample
    strength: float  # the share of the power that repeats


@dataclass(frozen=True)
class _Reading:
    sample_format: SampleFormat
    tuning: Tuning


@dataclass(frozen=True)
class _Outcome:
    loss: float  # the BER, with missed frames guessed
    fitting: int  # frames that are frames of the code, whatever their payloads
    ebn0_db: float

    @property
    def is_good(self) -> bool:
        return self.loss < 0.01 or (self.loss > 0.4 and self.fitting >= _TRIAL_FRAMES - 1)

    def beats(self, other: "_Outcome") -> bool:
        if self.ebn0_db < other.ebn0_db - 0.5:  # no misreading adds to the signal
            return False
        if self.loss < 0.3 and self.loss < other.loss / 2 - 0.005:
            return True
        return other.loss > 0.4 and self.fitting > 2 * other.fitting + 1

    def is_cleaner(self, other: "_Outcome") -> bool:
        """A strong signal can survive being read as the wrong type, but not unharmed."""
        return self.loss < min(other.loss + 0.005, 0.3) and self.ebn0_db > other.ebn0_db + 1


class Probe:
    """Looks into an `excerpt` of a recording of `length` samples, which gave little at `tuning`."""

    def __init__(
        self, recording: Recording, link: Transmission, tuning: Tuning, excerpt: bytes, length: int
    ) -> None:
        self._length = length
        self._recording, self._link, self._excerpt = recording, link, excerpt
        self._given = _Reading(recording.sample_format, tuning)
        self._symbols = _period_symbols(link.burst_format)
        burst = link.burst_format.burst_samples / link.burst_format.samples_per_symbol
        self._burst_samples = round(burst * tuning.step)
        self._samples = self._decoded(recording.sample_format)
        self._repetition = _repetition(self._samples, self._symbols)

    def misreading(self) -> Misreading | None:
        """What is wrong with the way it was read, if another way does much better."""
        best, outcome = self._given, self._try(self._given)
        formats = [
            one for one in map(SampleFormat.named, COMMON + RARE) if one != best.sample_format
        ]
        if outcome.loss < 0.3 or outcome.fitting:
            # Samples of another size would have given nothing.
            formats = [one for one in formats if one.size == best.sample_format.size]
        if self._holds_sound_floats():
            # Read as integers they are hard-limited, which can hide another fault's errors.
            formats = [one for one in formats if one.size != best.sample_format.size]
        found = {one: _repetition(self._decoded(one), self._symbols) for one in formats}
        found[best.sample_format] = self._repetition
        strength = {one: seen.strength if seen else 0 for one, seen in found.items()}

        for sample_format in [best.sample_format, *sorted(formats, key=lambda f: -strength[f])]:
            if outcome.is_good and strength[sample_format] < 0.9 * strength[best.sample_format]:
                break
            for tuning in self._tunings(sample_format, found[sample_format]):
                reading = _Reading(sample_format, tuning)
                same = sample_format == best.sample_format
                if reading == self._given or (same and outcome.is_good):
                    continue
                tried = self._try(reading)
                if tried.beats(outcome) or (not same and tried.is_cleaner(outcome)):
                    best, outcome = reading, tried
        if best == self._given:
            return None
        only_rate = replace(self._given, tuning=replace(self._given.tuning, step=best.tuning.step))
        step = _rounded(best.tuning.step) if best == only_rate else None
        return Misreading(" ".join(self._differences(best, outcome.is_good)), step)

    def other_period(self) -> str | None:
        """A sentence, if the signal repeats, but not as the burst format does."""
        if self._repetition is None:
            return None
        symbols = self._repetition.period / self._given.tuning.step
        periods = max(round(symbols / self._symbols), 1)
        if math.isclose(symbols / periods, self._symbols, abs_tol=0.5):
            return None
        return (
            f"Its signal repeats every {symbols:,.1f} symbols, but the bursts of this code and "
            f"format come every {self._symbols:,}. Give the transmitters' --code, or its --users, "
            "--bits and --length, and their --pilots, --guard and --symbol-rate."
        ) + self._recording.raw * (
            " If those are right, its format is unknown: a raw file must hold I and Q in turn, "
            "and not real samples, or all I before all Q."
        )

    def is_too_short(self) -> bool:
        return len(self._samples) < self._burst_samples

    def absence(self) -> str:
        """What it holds, where no way of reading it finds a burst."""
        samples = self._samples
        if self.is_too_short():
            return (
                f"It is cut short: it has {len(samples):,} samples, and one burst takes "
                f"{self._burst_samples:,}."
            )
        if (samples == samples[0]).all():
            return "Its samples are all the same. Did the receiver run?"
        if self._repetition:
            return self.other_period() or (
                "Its signal repeats as the bursts should, but is too weak or distorted to be "
                "found. Check the gains, and that the transmitters have this code and --rolloff."
            )
        if self._recording.raw:
            return (
                "Nothing in it repeats as bursts do, at any rate or tuning, when read as "
                f"{', '.join(COMMON + RARE)}. So either its format is unknown, or it holds only "
                "noise and other signals. Raw files must hold I and Q in turn, with no header."
            )
        return (
            "Nothing in it repeats as bursts do, at any rate or tuning: it holds noise or other "
            "signals. Were the transmitters on, and the receiver tuned to them?"
        )

    def _holds_sound_floats(self) -> bool:
        """Integers or swapped bytes, read as floats of their size, give wild or tiny values."""
        given = self._given.sample_format
        if given.kind != "f":
            return False
        whole = len(self._excerpt) - len(self._excerpt) % given.size
        sizes = abs(given.decode(self._excerpt[:whole]).view(np.float32))
        with np.errstate(invalid="ignore"):
            sound = (sizes == 0) | ((sizes > 1 / _WILD) & (sizes < _WILD))
        return bool(np.count_nonzero(sound) >= 0.99 * len(sound))

    def _decoded(self, sample_format: SampleFormat) -> Samples:
        whole = len(self._excerpt) - len(self._excerpt) % sample_format.size
        parts = sample_format.decode(self._excerpt[:whole]).view(np.float32)
        with np.errstate(invalid="ignore"):
            parts[~(abs(parts) < _WILD)] = 0
        return parts.view(np.complex64)

    def _tunings(self, sample_format: SampleFormat, found: _Repetition | None) -> list[Tuning]:
        """The ways in which this type of samples may hold bursts, the fewest changes first."""
        given = self._given.tuning
        if found is None:
            # A few bursts show no period, so a short file is simply tried. One that `generate`
            # wrote holds whole periods, at a whole number of samples per symbol.
            short = len(self._excerpt) < 6 * self._symbols * given.step * sample_format.size
            whole = [n for n in STEPS if self._length % (n * self._symbols) == 0]
            return [given, replace(given, swap_iq=not given.swap_iq)] * short + [
                replace(given, step=n) for n in whole if sample_format == self._given.sample_format
            ]
        most = _MOST_PERIODS if sample_format == self._given.sample_format else 1
        steps = [found.period / periods / self._symbols for periods in range(1, most + 1)]
        if not (steps := [step for step in steps if STEP_RANGE[0] <= step <= STEP_RANGE[1]]):
            return []
        steps = [given.step, *(s for s in steps if abs(s / given.step - 1) > _RATE_TOLERANCE)]
        tunings = []
        for swap_iq, one in itertools.product([given.swap_iq, not given.swap_iq], steps):
            tunings.append(Tuning(one, given.offset, swap_iq))
            offset = -found.centre if swap_iq else found.centre
            if abs(offset - given.offset) * one > _OFFSET_TOLERANCE:
                tunings.append(Tuning(one, offset, swap_iq))
        return tunings

    def _try(self, reading: _Reading) -> _Outcome:
        link, code = self._link, self._link.burst_format.code
        excerpt = Recording("", Stream(io.BytesIO(self._excerpt)), reading.sample_format)
        source = recording_source(excerpt, reading.tuning)
        trial = replace(link, start_time=None, first_frame=0, list_size=_TRIAL_LIST_SIZE)
        receiver = Receiver(source, trial, most_bursts=_TRIAL_FRAMES)
        receiver.run()
        counts, decoded = receiver.counter.counts(), receiver.detector.counts()
        sent = max(_TRIAL_FRAMES * code.users * code.bits, counts["bits"])
        if len(self._excerpt) < _LEAST_BYTES:  # the whole file, which may hold fewer frames
            room = len(self._excerpt) / reading.sample_format.size / reading.tuning.step
            sent = max(
                min(sent, int(room / self._symbols) * code.users * code.bits), counts["bits"], 1
            )
        loss = (counts["bit_errors"] + (sent - counts["bits"]) / 2) / sent
        level = mean_db(map(finite, receiver.synchronizer.statistics()["snr_db"]))
        if level is None or level < _LEAST_EBN0_DB:
            return _Outcome(loss, 0, -math.inf if level is None else level)
        return _Outcome(loss, decoded["frames"] - decoded["frames_unfit"], level)

    def _differences(self, right: _Reading, decodes: bool) -> list[str]:
        given, tuning, found = self._given, right.tuning, []
        if right.sample_format != given.sample_format:
            verdict = "wrong: the samples are {}, not {}"
            if not decodes:
                verdict = "not known for sure: {} gives fewer errors than {}, but still some"
            found.append(
                f"The sample format is {verdict.format(right.sample_format, given.sample_format)}. "
                f"Use --format {right.sample_format}."
            )
        if tuning.step != given.tuning.step:
            found.append(self._wrong_rate(_rounded(tuning.step)))
        if tuning.swap_iq != given.tuning.swap_iq:
            cure = "Use" if tuning.swap_iq else "Leave out"
            found.append(f"Its spectrum is mirrored. {cure} --swap-iq.")
        if tuning.offset != given.tuning.offset:
            found.append(self._wrong_tuning(tuning))
        return found

    def _wrong_rate(self, step: float) -> str:
        recording, given = self._recording, self._given.tuning.step
        cure = f"Use --samples-per-symbol {step:g}."
        if recording.sample_rate:
            symbol_rate = recording.sample_rate / step
            cure = f"Use --symbol-rate {symbol_rate:.0f}, if the sample rate is as given."
        if recording.sample_rate and recording.symbol_rate:
            rate = float(f"{recording.symbol_rate * step:.6g}")
            cure = (
                f"If the symbol rate is {hertz(recording.symbol_rate)}, use --sample-rate "
                f"{rate:.0f}. Or else use --symbol-rate {recording.sample_rate / step:.0f}."
            )
        return (
            f"The sample rate is wrong: it has {step:g} samples per symbol, not {given:.6g}. {cure}"
        )

    def _wrong_tuning(self, tuning: Tuning) -> str:
        if rate := self._recording.sample_rate:
            offset = float(f"{tuning.offset * rate:.2g}")
            if abs(offset / rate - tuning.offset) * tuning.step > 0.05:
                offset = round(tuning.offset * rate)
            place, cure = hertz(offset), f"Use --offset {offset:.0f}."
        else:
            place = f"{tuning.offset:+.3f} of the sample rate"
            cure = "Give --sample-rate, and that share of it as --offset."
        return (
            f"The tuning is off: the bursts lie about {place} from the file's centre, and only a "
            f"quarter of the symbol rate is searched. {cure}"
        )


def _rounded(step: float) -> float:
    """Rates are round numbers, and their measurement is good to a few parts in 10^5."""
    choices = (float(f"{step:.{digits}g}") for digits in range(1, 8))
    return next(rounded for rounded in choices if abs(rounded / step - 1) < 6e-5)


def _period_symbols(burst_format: BurstFormat) -> int:
    return burst_format.period // burst_format.samples_per_symbol


def _repetition(samples: Samples, symbols: int) -> _Repetition | None:
    """What repeats in them, if anything does. The period should be near so many `symbols`."""
    shortest = symbols // 8  # in samples; the code may be another one too
    if len(samples) < max(2**12, 8 * shortest):
        return None
    correlation = _autocorrelation(samples[:_MOST_SAMPLES])
    sizes = abs(correlation)
    # A period has a peak at each of its multiples, to within the rounding of the lag.
    near = np.max([np.roll(sizes, shift) for shift in range(-2, 3)], axis=0)
    lags = np.arange(len(sizes) // 4)
    scores = np.min([sizes[lags], near[2 * lags], near[3 * lags]], axis=0)
    scores[: max(shortest, int(np.argmax(sizes < 0.02 * sizes[0])))] = 0
    # The highest may be the length of a file that was played in a loop, so the first is taken.
    floor = max(0.1 * scores.max(), 5 * float(np.median(sizes[lags])), 0.002 * sizes[0])
    if not (first := int(np.argmax(scores > floor))):
        return None
    lag = first + int(np.argmax(scores[first : first + first // 2]))
    # A narrow signal correlates well at many lags, and makes no peak.
    if scores[lag] < 5 * np.median(sizes[max(lag - 8 * shortest, 0) : lag + 8 * shortest]):
        return None

    reach = 3 + lag // symbols
    peak = 3 * lag - reach + int(np.argmax(sizes[3 * lag - reach : 3 * lag + reach + 1]))
    before, top, after = sizes[peak - 1 : peak + 2]
    exact = peak + np.clip(
        (after - before) / (2 * max(2 * top - before - after, 1e-3 * top)), -1, 1
    )
    turn = np.vdot(correlation[lag - 1 : lag + 1], correlation[lag : lag + 2])
    return _Repetition(float(exact) / 3, float(np.angle(turn)) / (2 * np.pi), top / sizes[0])


def _autocorrelation(samples: Samples) -> NDArray[np.complex128]:
    """From lag 0 on. Tones would correlate at every lag, so their bands are first turned down."""
    unit = 2 ** max(len(samples).bit_length() - 2, 10)  # for a length that is quick to transform
    power = abs(np.fft.fft(samples.astype(complex), -(-2 * len(samples) // unit) * unit)) ** 2
    bands = power.reshape(32, 32, -1)
    levels = bands.mean(axis=2, keepdims=True) + 1e-300
    bands *= np.minimum(1, 4 * np.median(levels, axis=1, keepdims=True) / levels)
    return np.fft.ifft(power)[: len(samples)]
