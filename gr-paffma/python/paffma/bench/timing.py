# SPDX-License-Identifier: GPL-3.0-or-later
"""CPU time per frame, of our decoders and of the yardstick, gr-fec's list decoder."""

import ctypes
import time
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np
from gnuradio import fec
from numpy.typing import NDArray

from .. import _native
from ..code.arrays import c2f_llr, random_frames
from ..code.construction import transmit_order
from ..code.decoder import Decoder
from ..code.ep_code import Code

_BATCH_SYMBOLS = 2**18
#: Each figure is measured in this many turns. It is odd, so that the median is one of them.
TURNS = 5
#: The share of a figure's time for which the yardstick runs before and after each turn.
_YARDSTICK_SHARE = 0.03


class DecoderTimer:
    """Decodes fresh frames from received symbols to bits, and keeps each one's CPU time."""

    def __init__(self, decoder: Decoder, ebn0_db: float, seed: int) -> None:
        self._decoder, self._ebn0_db, self._seed = decoder, ebn0_db, seed
        self._times: list[float] = []
        self._bit_errors = 0
        # The first frame pays for touching the decoder's memory.
        decoder(random_frames(decoder.code, ebn0_db, seed, 0, 1)[1], decoder.code.n0(ebn0_db))

    def run(self, seconds: float) -> None:
        """Add frames until they have taken `seconds`."""
        code = self._decoder.code
        while seconds > 0:
            done = len(self._times)
            count = min(done + 1, _BATCH_SYMBOLS // code.length)
            sent, y = random_frames(code, self._ebn0_db, self._seed, done, count)
            bits, times = _native.time_frames(self._decoder.mud, code, y, code.n0(self._ebn0_db))
            self._bit_errors += np.count_nonzero(bits != sent)
            self._times.extend(times.tolist())
            seconds -= times.sum()

    @property
    def mean(self) -> float:
        return float(np.mean(self._times))

    def summary(self) -> dict[str, Any]:
        code, frames = self._decoder.code, len(self._times)
        median, p99 = map(float, np.percentile(self._times, [50, 99]))
        return {
            "ebn0_db": self._ebn0_db,
            "frames": frames,
            "ber": self._bit_errors / (frames * code.users * code.bits),
            "mean_seconds": self.mean,
            "median_seconds": median,
            "p99_seconds": p99,
        }


def _pointer(array: NDArray[Any]) -> object:
    """The capsule that pybind11 takes for a ``void*``."""
    kind = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
    return kind(("PyCapsule_New", ctypes.pythonapi))(array.ctypes.data, None, None)


class GrFecTimer:
    """Runs gr-fec's ``polar_decoder_sc_list`` on a code's index set and its C2F LLRs."""

    def __init__(self, code: Code, list_size: int, ebn0_db: float, seed: int) -> None:
        assert code.index_set is not None
        size, length = len(code.index_set), code.length
        order = transmit_order(code.index_set, length)
        frozen = list(map(int, order[size:]))
        self._decoder = fec.polar_decoder_sc_list.make(
            list_size, length, size, frozen, [0] * len(frozen)
        )
        # gr-fec wants bit-reversed order, and positive for 1.
        reversal = np.arange(length).reshape([2] * (length.bit_length() - 1)).T.ravel()
        llrs = c2f_llr(code, random_frames(code, ebn0_db, seed, 0, 64)[1], code.n0(ebn0_db))
        self._llrs = np.ascontiguousarray(-llrs[:, np.argsort(order)[reversal]])
        self._bits = np.zeros(size, np.uint8)
        self._seconds, self._frames = 0.0, 0

    def run(self, seconds: float) -> None:
        """Add frames until they have taken `seconds`."""
        goal = self._seconds + seconds
        while self._seconds < goal:
            buffers = _pointer(self._llrs[self._frames % len(self._llrs)]), _pointer(self._bits)
            start = time.thread_time()
            self._decoder.generic_work(*buffers)
            self._seconds += time.thread_time() - start
            self._frames += 1

    def sample(self, seconds: float) -> float:
        """Run for `seconds`, and give the mean time of those frames alone."""
        earlier, frames = self._seconds, self._frames
        self.run(seconds)
        return (self._seconds - earlier) / (self._frames - frames)

    @property
    def mean(self) -> float:
        return self._seconds / self._frames


class Timer(Protocol):
    def run(self, seconds: float) -> None: ...


def take_turns(timers: Sequence[Timer], seconds: float) -> None:
    """Give each timer `seconds`, in turns, so that changes in the machine's pace fall on all."""
    for _ in range(TURNS):
        for timer in timers:
            timer.run(seconds / TURNS)


class Yardstick(Protocol):
    def sample(self, seconds: float) -> float: ...


class Rated(Protocol):
    @property
    def rate(self) -> float: ...


Turn = TypeVar("Turn", bound=Rated)


def median_turn(
    yardstick: Yardstick, seconds: float, measure: Callable[[], Turn], turns: int = TURNS
) -> tuple[Turn, float]:
    """The turn of `measure` with the median number of frames per U, and that turn's U.

    A shared machine's pace drifts within seconds, so U is measured just before and just after
    each turn. The median discards the turns that something else disturbed.
    """
    before, results = yardstick.sample(_YARDSTICK_SHARE * seconds), []
    for _ in range(turns):
        turn = measure()
        after = yardstick.sample(_YARDSTICK_SHARE * seconds)
        results.append((turn, (before + after) / 2))
        before = after
    return sorted(results, key=lambda result: result[0].rate * result[1])[turns // 2]
