# SPDX-License-Identifier: GPL-3.0-or-later
"""The index set, by Monte Carlo with a genie-aided SC decoder (section IV-B of the paper)."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .arrays import c2f_llr, random_frames
from .ep_code import Code
from .shape import Shape

ROUNDS = 2
SYMBOLS_PER_ROUND = 3 * 2**19
NEAR_TIE = 3  # the ratio of two channels' losses
_BATCH_SYMBOLS = 2**17
_CERTAIN = 1e4


def construct(shape: Shape, pas: float, ebn0_db: float, seed: int) -> Code:
    """The code on the best bit channels.

    The index set decides which positions see the parity channel, and that decides which bit
    channels are best. So it starts from a standard order and goes round twice. The last few
    channels at the edge are near ties, yet one of them can give Q a low-weight row and several
    times the errors, so the code's lowest-weight words decide those.
    """
    if shape.modulation != "bpsk":
        real = construct(shape.as_bpsk(), pas, ebn0_db, seed)
        load = shape.users, shape.bits, shape.length
        return Code(*load, real.index_set, shape.crc, pas, modulation=shape.modulation)
    size = shape.eps + shape.crc
    weight = polarization_weight(shape.length)

    def code_on(worst_first: NDArray[np.intp]) -> Code:
        index_set = worst_first[shape.length - size :]
        return Code(shape.users, shape.bits, shape.length, index_set, shape.crc, pas)

    code = code_on(np.argsort(weight, kind="stable"))
    frames = min(max(SYMBOLS_PER_ROUND // shape.length, 256), 8192)
    for _ in range(ROUNDS):
        loss = bit_channel_loss(code, ebn0_db, frames, seed)
        # A loss far below one error in all the frames is not a measurement: there, the standard
        # order decides. Rounding keeps the last digits of exp and log out of the order.
        measured = np.round(np.log(np.maximum(loss, 1e-3 / frames)), 3)
        order = np.lexsort((weight, -measured))
        code = code_on(order)
    ties = _near_ties(order, loss, shape.length - size)
    return min([code, *map(code_on, ties)], key=lambda each: _light_word_bound(each, ebn0_db))


def _near_ties(
    order: NDArray[np.intp], loss: NDArray[np.float64], frozen: int
) -> Iterator[NDArray[np.intp]]:
    """The order with one swap across the index set's edge, of channels that are about equal."""
    for out, into in product(range(frozen - 3, frozen), range(frozen, frozen + 3)):
        if out >= 0 and into < len(order) and loss[order[out]] < NEAR_TIE * loss[order[into]]:
            swapped = order.copy()
            swapped[[out, into]] = order[[into, out]]
            yield swapped


def _light_word_bound(code: Code, ebn0_db: float) -> float:
    """The log of the union bound on bit errors from each user's lowest-weight codewords."""
    flips, toggles = np.array(_native.light_word_weights(code)).T
    snr = (flips * code.mu_inf + toggles * code.mu_red) / code.n0(ebn0_db)
    return round(float(np.logaddexp.reduce(np.log(flips) - snr)), 6)


def polarization_weight(length: int) -> NDArray[np.float64]:
    """A reliability order that needs no channel: each index in binary, read in base 2**0.25."""
    digits = np.arange(length.bit_length() - 1)
    return (np.arange(length)[:, None] >> digits & 1) @ 2 ** (digits / 4)


def transmit_order(index_set: Sequence[int], length: int) -> NDArray[np.intp]:
    """The Kronecker matrix's column of each sent symbol: the index set, then the rest."""
    return np.concatenate([index_set, np.setdiff1d(np.arange(length), index_set)]).astype(np.intp)


def bit_channel_loss(code: Code, ebn0_db: float, frames: int, seed: int) -> NDArray[np.float64]:
    """One minus the capacity of each bit channel, (m,) in natural order, over the real GMAC."""
    assert code.index_set is not None
    order = transmit_order(code.index_set, code.length)
    rows = code.parity_rows[: code.users * code.bits].astype(np.float32)
    total = np.zeros(code.length)
    batch = _BATCH_SYMBOLS // code.length
    for first in range(0, frames, batch):
        bits, y = random_frames(code, ebn0_db, seed, first, min(batch, frames - first))
        payload = bits.reshape(len(bits), -1)
        llrs = np.clip(c2f_llr(code, y, code.n0(ebn0_db)), -_CERTAIN, _CERTAIN)
        # With every LLR signed by the sent bit, the genie's codeword is all zeros.
        llrs[:, : payload.shape[1]] *= 1 - 2 * payload.view(np.int8)
        llrs[:, code.eps :] *= 1 - 2 * (payload @ rows % 2)
        natural = np.empty((code.length, len(bits)), np.float32)
        natural[order] = llrs.T
        total += _entropy(genie_llrs(natural)).sum(axis=1, dtype=np.float64)
    return total / frames


def genie_llrs(llrs: NDArray[np.float32]) -> NDArray[np.float32]:
    """Channel LLRs (m, frames) of the zero codeword in, each bit channel's exact LLR out."""
    length, frames = llrs.shape
    for level in range(length.bit_length() - 1):
        halves = llrs.reshape(2**level, 2, -1)
        a, b = halves[:, 0], halves[:, 1]
        total = a + b
        xor = np.copysign(np.minimum(np.abs(a), np.abs(b)), a * b)
        xor += np.log((1 + _decay(total)) / (1 + _decay(a - b)))
        llrs = np.stack([xor, total], axis=1)
    return llrs.reshape(length, frames)


def _decay(llrs: NDArray[np.float32]) -> NDArray[np.float32]:
    return np.exp(-np.minimum(np.abs(llrs), 60))


def _entropy(llrs: NDArray[np.float32]) -> NDArray[np.float32]:
    """The conditional entropy of a bit given its LLR: one minus the paper's C_BSC."""
    odds = _decay(llrs)
    nats = np.log(1 + odds) + np.minimum(np.abs(llrs), 60) * odds / (1 + odds)
    return nats / np.float32(np.log(2))
