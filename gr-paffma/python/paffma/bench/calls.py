# SPDX-License-Identifier: GPL-3.0-or-later
"""Whole calls of `paffma.decode` on one core, with Python's checks and allocations counted."""

import time
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..code.arrays import random_frames
from ..code.decoder import decode
from ..code.design import design
from ..code.ep_code import Code
from .decoders import STRONG_EBN0_DB, judged
from .timing import TURNS, GrFecTimer, median_turn

BATCH = 1000


class Call(NamedTuple):
    name: str
    decoder: str
    ebn0_db: float
    target: float  #: frames per U
    phases: bool = False  #: each user has a random phase in each frame, which the decoder is told
    slotted_qpsk: bool = False


@cache
def designed(decoder: str, slotted_qpsk: bool) -> Code:
    """The default code for a decoder, or the slotted QPSK code that the manual recommends."""
    return design(slotted=True, modulation="qpsk") if slotted_qpsk else design(decoder=decoder)


CALLS = [
    Call("Joint", "joint", STRONG_EBN0_DB, 800),
    Call("SCL", "scl", STRONG_EBN0_DB, 800),
    Call("TopL-BMD", "bmd", STRONG_EBN0_DB, 800),
    Call("Joint, complex gains", "joint", STRONG_EBN0_DB, 500, phases=True),
    Call("Joint", "joint", 5.05, 20),
    Call("Joint, slotted QPSK code", "joint", STRONG_EBN0_DB, 200, slotted_qpsk=True),
    Call("Joint, slotted QPSK code", "joint", 3.0, 8, slotted_qpsk=True),
    # Links run 1 to 4 dB above their threshold.
    Call("SCL", "scl", 8.0, 300),
    Call("SCL", "scl", 9.0, 400),
    Call("Joint, complex gains", "joint", 6.5, 70, phases=True),
    Call("Joint, complex gains", "joint", 8.0, 200, phases=True),
    Call("Joint, slotted QPSK, complex gains", "joint", 4.0, 40, phases=True, slotted_qpsk=True),
    Call("Joint, slotted QPSK, complex gains", "joint", 6.0, 120, phases=True, slotted_qpsk=True),
]


class Batches(NamedTuple):
    frames: int
    seconds: float

    @property
    def rate(self) -> float:
        return self.frames / self.seconds


class CallTimer:
    """Decodes batches of fresh frames, and measures the CPU time of the calls."""

    def __init__(self, call: Call, batch: int, seed: int) -> None:
        self._call, self._batch, self._seed = call, batch, seed
        self._code = designed(call.decoder, call.slotted_qpsk)
        self._random = np.random.default_rng(seed)
        self._frames, self._bit_errors = 0, 0
        # The first call on a code searches for its light codewords.
        decode(self._code, np.zeros((0, self._code.length)), 1, call.decoder)

    def run(self, seconds: float) -> Batches:
        """Decode batches until making and decoding them has taken `seconds`."""
        call, code, end = self._call, self._code, time.thread_time() + seconds
        first, spent = self._frames, 0.0
        while time.thread_time() < end or self._frames == first:
            turns = self._random.random((self._batch, code.users))
            gains = np.exp(2j * np.pi * turns).astype(np.complex64) if call.phases else None
            sent, y = random_frames(
                code, call.ebn0_db, self._seed, self._frames, self._batch, gains
            )
            start = time.thread_time()
            bits = decode(code, y, code.n0(call.ebn0_db), call.decoder, gains=gains)
            spent += time.thread_time() - start
            self._frames += self._batch
            self._bit_errors += int(np.count_nonzero(bits != sent))
        return Batches(self._frames - first, spent)

    def row(self, yardstick: GrFecTimer, seconds: float) -> dict[str, Any]:
        """Measure for about `seconds`. The times are those of the median turn."""
        turn, unit = median_turn(yardstick, seconds, partial(self.run, seconds / TURNS))
        return {
            "name": self._call.name,
            "decoder": self._call.decoder,
            "ebn0_db": self._call.ebn0_db,
            "batch": self._batch,
            "frames": self._frames,
            "ber": self._bit_errors / (self._frames * self._code.users * self._code.bits),
            "mean_seconds": 1 / turn.rate,
            "yardstick_seconds": unit,
            **judged(unit * turn.rate, self._call.target),
        }


def measure_calls(yardstick: GrFecTimer, seconds: float, seed: int) -> dict[str, Any]:
    """The report's "decode" table."""
    batch = min(BATCH, max(1, round(10 * BATCH * seconds)))
    return {"decode": [CallTimer(call, batch, seed).row(yardstick, seconds) for call in CALLS]}
