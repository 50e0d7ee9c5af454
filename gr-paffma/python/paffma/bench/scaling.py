# SPDX-License-Identifier: GPL-3.0-or-later
"""How time and memory grow with the length and the users, beside the paper's Table I."""

import gc
from collections.abc import Iterator
from math import log2
from typing import Any

import numpy as np

from ..code.construction import polarization_weight
from ..code.decoder import Decoder
from ..code.ep_code import Code
from .memory import allocated_bytes
from .timing import DecoderTimer, take_turns

#: (users, length). Ten times the users of 64 bits need the longer frame.
SHAPES = [(15, 1024), (15, 16384), (150, 16384)]
BITS = 64
LIST_SIZE = 512
#: High enough for 150 users to decode on 64 parity symbols.
EBN0_DB = 10.0
_PAS = {"scl": 2.5, "bmd": 16.0, "joint": 5.5}
#: The joint decoder is not in Table I. It should grow about linearly in the users.
_ABOUT_LINEAR = 1.25


def allowed_growth(decoder: str, users: int, length: int) -> float | None:
    """From the first of `SHAPES` to this one, by Table I with every constant taken as one."""

    def operations(j: int, m: int) -> float:
        k, r, size = BITS, BITS, LIST_SIZE
        if decoder == "scl":
            return j * r + size * m * log2(m)
        return size * log2(size) * (1 + r) + j * k * log2(j * k) + size * m

    if decoder == "joint":
        return _ABOUT_LINEAR * users / SHAPES[0][0] if users > SHAPES[0][0] else None
    return operations(users, length) / operations(*SHAPES[0])


def _code(decoder: str, users: int, length: int) -> Code:
    """On the standard polar order: construction would take longer than the measurement."""
    crc = 8
    index_set = np.argsort(polarization_weight(length), kind="stable")[BITS - crc :]
    return Code(users, BITS, length, index_set, crc, _PAS[decoder])


def _prepare(decoder: str, users: int, length: int, seed: int) -> tuple[DecoderTimer, int]:
    """A timer, and the bytes that its decoder holds."""
    code = _code(decoder, users, length)
    gc.collect()
    before = allocated_bytes()
    timer = DecoderTimer(Decoder(code, decoder, LIST_SIZE, early_exit=False), EBN0_DB, seed)
    return timer, max(allocated_bytes() - before, 0)


def _rows(decoder: str, seconds: float, seed: int) -> Iterator[dict[str, Any]]:
    timers, sizes = zip(*(_prepare(decoder, *shape, seed) for shape in SHAPES), strict=True)
    take_turns(timers, seconds)
    for (users, length), timer, size in zip(SHAPES, timers, sizes, strict=True):
        row = {"decoder": decoder, "users": users, "length": length, "bytes": size}
        if timer is not timers[0]:
            time, memory = timer.mean / timers[0].mean, size / sizes[0] if sizes[0] else None
            allowed = allowed_growth(decoder, users, length)
            met = None if allowed is None else max(time, memory or 0) <= allowed
            row |= {
                "time_ratio": time,
                "memory_ratio": memory,
                "allowed_ratio": allowed,
                "met": met,
            }
        yield row | timer.summary()


def measure_scaling(seconds: float, seed: int) -> dict[str, Any]:
    """The report's "scaling" table: whole lists, each shape against the first."""
    return {"scaling": [row for decoder in _PAS for row in _rows(decoder, seconds / 2, seed)]}
