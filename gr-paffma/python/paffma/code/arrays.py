# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter, C2F and TopL as batched array functions, on the blocks' own kernels."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from ..support.checks import integer
from ..support.inputs import Frames, batch_of, bit_array, gain_rows, numeric_array
from .decoder import max_list_size
from .ep_code import Code, checked_code


def transmit(code: Code, bits: ArrayLike) -> NDArray[np.float32] | NDArray[np.complex64]:
    """Bits (..., J, K) in, each user's signal (..., J, m) out, with energy m per user.

    The symbols are real for BPSK, and complex for QPSK.
    """
    code = checked_code(code)
    array = bit_array("bits", bits)
    batch = batch_of("bits", array, code.users, code.bits)
    signals = _native.transmit(code, array.reshape(-1, code.users * code.bits))
    if code.modulation == "bpsk":
        signals = np.ascontiguousarray(signals.real)
    return signals.reshape(*batch, code.users, code.length)


def c2f_llr(code: Code, y: ArrayLike, n0: ArrayLike) -> NDArray[np.float32]:
    """The received sum (..., m) in, the LLRs (..., m) of the users' XOR out; 2m with QPSK.

    They are in transmit order, positive for 0, and at most 1e9 in size, which is the LLR of an
    unused element pair. A sample that is not finite gives 0. `n0` is N0, one value or (...).
    """
    code = checked_code(code)
    frames = Frames.checked(y, n0, code.length)
    return _native.c2f_llr(code, frames.y, frames.n0).reshape(*frames.batch, code.code_bits)


def top_l(costs: ArrayLike, list_size: int) -> list[tuple[int, ...]]:
    """The `list_size` subsets of `costs` with the smallest sums, as tuples of indices.

    >>> top_l([1, 2, 4, 5], 5)
    [(), (0,), (1,), (0, 1), (2,)]
    """
    array = numeric_array("costs", costs, "iuf").astype(np.float64)
    if array.ndim != 1 or not ((array >= 0) & (array < 1e30)).all():
        raise ValueError("costs must be a flat list of finite numbers, none of them negative.")
    count = integer("list_size", list_size, 1, max_list_size("bmd"))
    return [tuple(sorted(subset)) for subset in _native.top_l(array.tolist(), count)]


def random_frames(
    code: Code, ebn0_db: float, seed: int, first: int, count: int, gains: ArrayLike | None = None
) -> tuple[NDArray[np.uint8], NDArray[np.complex64]]:
    """Payloads (count, J, K) and their noisy sums (count, m), from frame number `first` on.

    A frame depends on the seed and its own number alone, and its payloads are those of the payload
    source block. Without `gains`, (J,) or (count, J), a BPSK sum and its noise are real.
    """
    rows = None if gains is None else gain_rows(gains, (count,), code.users)
    return _native.random_frames(code, code.n0(ebn0_db), seed, first, count, rows)
