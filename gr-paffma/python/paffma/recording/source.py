# SPDX-License-Identifier: GPL-3.0-or-later
"""Plays a recording into a flowgraph, at the burst format's rate and centred on the signal."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pmt
from gnuradio import filter as gr_filter
from gnuradio import gr
from gnuradio.fft import window
from numpy.typing import NDArray

from .formats import Samples
from .reader import DAMAGE
from .recording import Recording, Segment, Stamp

#: Samples per symbol in a file. Below 1 the symbols are lost, and above this the filters are huge.
STEP_RANGE = (1.0, 2000.0)
#: The rate that times are counted in when none is known.
NOMINAL_RATE = 1e6

_STOP_BAND_DB = 70
_ARMS = 32  # of the polyphase resampler
_TAIL_SYMBOLS = 32  # of zeros, which bring the last samples out of the filters


@dataclass(frozen=True)
class Tuning:
    """Where the bursts lie in a file's samples."""

    step: float  # samples per symbol
    offset: float = 0.0  # cycles per sample, from the file's centre to the signal's
    swap_iq: bool = False


def resampler(given: float, wanted: float) -> list[gr.basic_block]:
    """GNU Radio's blocks that turn `given` samples per symbol into `wanted`, in order."""
    if math.isclose(given, wanted, rel_tol=1e-7):
        return []

    def low_pass(gain: float, rate: float, cutoff: float, width: float) -> list[float]:
        beta = 0.1102 * (_STOP_BAND_DB - 8.7)  # Kaiser's formula
        # firdes counts taps for a sharper window than Kaiser's, so ask for 1.4 times as many.
        return gr_filter.firdes.low_pass_2(
            gain, rate, cutoff, width / 1.4, _STOP_BAND_DB, window.WIN_KAISER, beta
        )

    chain = []
    # Integer decimation comes first, since the polyphase filter would need long arms for them.
    if (decimation := int(given / wanted / 2)) > 1:
        rate = given / decimation
        chain.append(
            gr_filter.fir_filter_ccf(decimation, low_pass(1, given, rate / 2, rate - wanted))
        )
        given = rate
    # The inner 88% of the narrower band passes whole, and nothing is aliased into it.
    band = min(given, wanted)
    taps = low_pass(_ARMS, _ARMS * given, band / 2, 0.12 * band)
    return [*chain, gr_filter.pfb_arb_resampler_ccf(wanted / given, taps, _ARMS)]


class recording_source(gr.sync_block):
    """No input; a recording's samples out, with ``rx_time`` tags at its gaps. Then call `check`.

    It keeps the loudest `excerpt_bytes` of the file, for diagnosis if decoding fails.
    """

    def __init__(self, recording: Recording, tuning: Tuning, excerpt_bytes: int = 0) -> None:
        super().__init__("recording_source", in_sig=None, out_sig=[np.complex64])
        self.recording, self.tuning = recording, tuning
        self.rate = recording.sample_rate or NOMINAL_RATE
        self._excerpt = _Loudest(excerpt_bytes)
        self._chunks = self._read()
        self._pending: Samples = np.zeros(0, np.complex64)
        self._error: Exception | None = None
        self._tail = 0
        self.samples = 0
        self.time: Stamp = (0, 0.0)  #: That of the next sample.
        self.peak = 0.0  #: The largest I or Q.
        self.at_rail = 0  #: How many of I and Q were at full scale.

    def connect_to(self, graph: gr.top_block, receiver: Any, step: int) -> None:
        """Feed a block that takes `step` samples per symbol."""
        chain = resampler(self.tuning.step, step)
        self._tail = math.ceil(_TAIL_SYMBOLS * self.tuning.step) if chain else 0
        graph.connect(self, *chain, receiver)

    def excerpt(self) -> tuple[bytes, float]:
        """The loudest part, as stored, and the signal's offset in it in cycles per sample."""
        return self._excerpt.result()

    def check(self) -> None:
        """Raise the error that ended the stream early, if one did."""
        if isinstance(self._error, DAMAGE):
            raise OSError(f"Cannot read {self.recording.name} to its end: {self._error}")
        if self._error is not None:
            raise self._error

    def work(self, inputs: Any, outputs: list[NDArray[np.complex64]]) -> int:
        try:
            if not len(self._pending):
                self._pending = next(self._chunks)
        except StopIteration:
            return gr.WORK_DONE.value
        except Exception as error:  # raised here, it would hang the flowgraph
            self._error = error
            return gr.WORK_DONE.value
        count = min(len(outputs[0]), len(self._pending))
        outputs[0][:count], self._pending = self._pending[:count], self._pending[count:]
        return count

    def _read(self) -> Iterator[Samples]:
        recording, current = self.recording, None
        offset, turns = self.tuning.offset, 0.0
        for segment, data in recording.chunks():
            if segment is not current:
                if segment.time or segment.lost or (current is None and recording.marks_losses):
                    time = self.time = segment.time or self._later(self.time, segment.lost)
                    stamp = pmt.make_tuple(pmt.from_uint64(time[0]), pmt.from_double(time[1]))
                    self.add_item_tag(0, self.samples, pmt.intern("rx_time"), stamp)
                current, offset = segment, self._offset_in(segment, offset)
                turns = (turns + offset * segment.lost) % 1
            samples = recording.sample_format.decode(data)
            self._excerpt.add(data, self._measure(samples), offset)
            with np.errstate(all="ignore"):
                if self.tuning.swap_iq:
                    np.conjugate(samples, out=samples)
                if offset:
                    samples *= _oscillator(-offset, len(samples))
                    samples *= np.complex64(np.exp(-2j * np.pi * turns))
            turns = (turns + offset * len(samples)) % 1
            self.time = self._later(self.time, len(samples))
            self.samples += len(samples)
            yield samples
        if self._tail:
            yield np.zeros(self._tail, np.complex64)

    def _offset_in(self, segment: Segment, so_far: float) -> float:
        """The receiver may have been retuned since the first segment."""
        first, rate = self.recording.frequency, self.recording.sample_rate
        if segment.frequency is None or first is None or rate is None:
            return so_far
        return self.tuning.offset + (first - segment.frequency) / rate

    def _later(self, time: Stamp, samples: int) -> Stamp:
        whole, fraction = divmod(time[1] + samples / self.rate, 1)
        return min(time[0] + int(whole), 2**60), fraction

    def _measure(self, samples: Samples) -> float:
        """Notes the peaks, and returns the mean magnitude of I and Q."""
        sizes = np.abs(samples.view(np.float32))
        peak = float(sizes.max())
        if not peak < 1e15:
            sizes[~(sizes < 1e15)] = 0
            peak = float(sizes.max())
        self.peak = max(self.peak, peak)
        if peak >= (rail := self.recording.sample_format.rail):
            self.at_rail += np.count_nonzero(sizes >= rail)
        return float(sizes[::7].mean())


@lru_cache(maxsize=2)
def _oscillator(frequency: float, count: int) -> Samples:
    return np.exp(2j * np.pi * frequency * np.arange(count)).astype(np.complex64)


class _Loudest:
    """The run of chunks, at least `size` bytes long, with the highest level."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._recent: deque[tuple[bytes, float]] = deque()
        self._bytes, self._total = 0, 0.0
        self._best: list[bytes] = []
        self._most, self._offset = -1.0, 0.0

    def add(self, data: bytes, level: float, offset: float) -> None:
        self._recent.append((data, level * len(data)))
        self._bytes += len(data)
        self._total += level * len(data)
        while len(self._recent) > 1 and self._bytes - len(self._recent[0][0]) >= self._size:
            old, weight = self._recent.popleft()
            self._bytes -= len(old)
            self._total -= weight
        if self._total > self._most:
            self._best = [chunk for chunk, _ in self._recent]
            self._most, self._offset = self._total, offset

    def result(self) -> tuple[bytes, float]:
        return b"".join(self._best), self._offset
