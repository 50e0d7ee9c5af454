# SPDX-License-Identifier: GPL-3.0-or-later
"""Whole calls of `paffma.decode` on one core, with Python's checks and allocations counted."""

import time
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..code.arrays import random_frames
from ..code.decoder import decode
from ..code.design import design
from ..code.ep_code import Code
from .decoders import STRONG_EBN0_DB, YARDSTICK_LIST_SIZE, gr_fec_timer, judged
from .timing import take_turns

BATCH = 1000


class Call(NamedTuple):
    name: str
    decoder: str
    ebn0_db: float
    target: float  #: frames per U
    phases: bool = False  #: each user has a random phase in each frame, which the decoder is told
    slotted_qpsk: bool = False


@cache
def _code(decoder: str, slotted_qpsk: bool) -> Code:
    return design(slotted=True, modulation="qpsk") if slotted_qpsk else design(decoder=decoder)


CALLS = [
    Call("Joint", "joint", STRONG_EBN0_DB, 800),
    Call("SCL", "scl", STRONG_EBN0_DB, 800),
    Call("TopL-BMD", "bmd", STRONG_EBN0_DB, 800),
    Call("Joint, complex gains", "joint", STRONG_EBN0_DB, 500, phases=True),
    Call("Joint", "joint", 5.05, 20),
    Call("Joint, slotted QPSK code", "joint", STRONG_EBN0_DB, 200, slotted_qpsk=True),
    Call("Joint, slotted QPSK code", "joint", 3.0, 8, slotted_qpsk=True),
]


class CallTimer:
    """Decodes batches of fresh frames, and adds up the CPU time of the calls."""

    def __init__(self, call: Call, batch: int, seed: int) -> None:
        self._call, self._batch, self._seed = call, batch, seed
        self._code = _code(call.decoder, call.slotted_qpsk)
        self._random = np.random.default_rng(seed)
        self._seconds, self._frames, self._bit_errors = 0.0, 0, 0
        # The first call on a code searches for its light codewords.
        decode(self._code, np.zeros((0, self._code.length)), 1, call.decoder)

    def run(self, seconds: float) -> None:
        """Add batches until making and decoding them has taken `seconds`."""
        call, code, end = self._call, self._code, time.thread_time() + seconds
        while time.thread_time() < end or not self._frames:
            turns = self._random.random((self._batch, code.users))
            gains = np.exp(2j * np.pi * turns).astype(np.complex64) if call.phases else None
            sent, y = random_frames(
                code, call.ebn0_db, self._seed, self._frames, self._batch, gains
            )
            start = time.thread_time()
            bits = decode(code, y, code.n0(call.ebn0_db), call.decoder, gains=gains)
            self._seconds += time.thread_time() - start
            self._frames += self._batch
            self._bit_errors += np.count_nonzero(bits != sent)

    def row(self, yardstick: float) -> dict[str, Any]:
        call, mean = self._call, self._seconds / self._frames
        return {
            "name": call.name,
            "decoder": call.decoder,
            "ebn0_db": call.ebn0_db,
            "batch": self._batch,
            "frames": self._frames,
            "ber": self._bit_errors / (self._frames * self._code.users * self._code.bits),
            "mean_seconds": mean,
            **judged(yardstick / mean, call.target),
        }


def measure_calls(seconds: float, seed: int) -> dict[str, Any]:
    """The report's "decode" table, against a yardstick that takes turns with its rows."""
    yardstick = gr_fec_timer(YARDSTICK_LIST_SIZE, seed)
    batch = min(BATCH, max(1, round(10 * BATCH * seconds)))
    timers = [CallTimer(call, batch, seed) for call in CALLS]
    take_turns([yardstick, *timers], seconds)
    return {"decode": [timer.row(yardstick.mean) for timer in timers]}
