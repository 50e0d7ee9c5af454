# SPDX-License-Identifier: GPL-3.0-or-later
"""The polar code in a slot: its index set, its low-weight words, and the list size it needs.

A node of the decoding tree with channels (a, b) on its two halves passes a check of the two to its
first child, and their repetition to its second. A channel is known by its Es/N0.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from .ep_code import Slot
from .gallager import RHO, Floats, exponent
from .limits import MIN_LENGTH

_KNOWN = 1e9  # the Es/N0 of a shortened column
_LOG_SNRS = np.linspace(np.log(1e-7), np.log(600), 400)
_BLOCKS = 32  # `list_moments` splits a slot into at most so many


def shortened_slot(size: int, bits: int, crc: int, snr: float) -> Slot:
    """The first `size` columns of a polar code, on its best bit channels at Es/N0 `snr`."""
    length = 1 << (max(size, bits + 1, MIN_LENGTH) - 1).bit_length()
    rows = sorted(_best_first(size, length, snr)[: bits + crc])
    return Slot(length, tuple(rows), crc, omitted=tuple(range(size, length)))


@lru_cache(maxsize=64)
def _best_first(size: int, length: int, snr: float) -> list[int]:
    *_, leaves = _levels(np.where(np.arange(length) < size, snr, _KNOWN))
    # Rounding keeps the last digits of exp and log out of the order.
    quality = np.log(leaves[:size, 0]).round(6)
    return np.lexsort((np.arange(size), quality))[::-1].tolist()


def light_words(slot: Slot) -> tuple[Floats, Floats]:
    """The weights of the rows in the index set, and about how many codewords have each.

    Row i has weight 2^(ones in i). It keeps that weight under 2^k affine maps of the column's
    number, where k counts the rows in the set that are i with a one added or moved up.
    """
    rows, digits = np.array(slot.index_set), slot.length.bit_length() - 1
    in_set = np.zeros(slot.length, bool)
    in_set[rows] = True
    ones = rows >> np.arange(digits)[:, None] & 1
    moves = np.zeros(len(rows))
    for to in range(digits):
        raised = rows | 1 << to
        lower = ones[:to] & in_set[raised ^ 1 << np.arange(to)[:, None]]
        moves += (1 - ones[to]) * (in_set[raised] + lower.sum(axis=0))
    weights, which = np.unique(2.0 ** ones.sum(axis=0), return_inverse=True)
    # Each bit of CRC stops half of them, and any CRC stops a single error.
    counts = np.bincount(which, 2 ** (moves - slot.crc))
    return weights, counts * ((weights > 1) | (slot.crc == 0))


def node_exponents(length: int, omitted: Sequence[int], snrs: Floats) -> list[Floats]:
    """For each of the tree's top levels, the E0 of each node's sent channels: (snr, node, rho)."""
    gains = np.ones(length)
    gains[list(omitted)] = 0
    gains[np.flatnonzero(gains)[-1] + 1 :] = np.inf  # shortened, where the others are punctured
    # These levels combine only columns a whole block apart, and most such groups are alike.
    blocks = gains.reshape(min(_BLOCKS, length), -1)
    groups, counts = np.unique(blocks.T, axis=0, return_counts=True)
    return [
        np.einsum("sgncr,sgnc,g->snr", exponent(1, level + 1e-30), level < _KNOWN, counts)
        for level in _levels(np.minimum(snrs[:, None, None] * groups, _KNOWN))
    ]


def list_moments(slot: Slot, exponents: list[Floats]) -> Floats:
    """The log of the rho-th moment of the true path's worst rank in SCL: (snr, rho).

    A node with k information bits multiplies that moment by about exp(rho k ln 2 − E0), as a random
    code would. Rivals can branch off anywhere, so the worst run of consecutive nodes counts.
    """
    informs = np.zeros(slot.length)
    informs[list(slot.index_set)] = np.log(2)
    opening = closing = worst = np.zeros(())
    total = None
    for level in reversed(exponents):
        own = informs.reshape(level.shape[1], -1).sum(axis=1)[:, None] * RHO - level
        if total is None:
            opening = closing = worst = np.maximum(own, 0)
        else:
            first, second = np.s_[:, 0::2], np.s_[:, 1::2]
            across = np.maximum(own, closing[first] + opening[second])
            worst = np.maximum(across, np.maximum(worst[first], worst[second]))
            opening = np.maximum(own, np.maximum(opening[first], total[first] + opening[second]))
            closing = np.maximum(own, np.maximum(closing[second], closing[first] + total[second]))
        total = own
    return worst[:, 0]


def _levels(columns: Floats) -> Iterator[Floats]:
    """Channels (..., N) in, those of each level's nodes (..., node, column) out, from the root."""
    level = columns[..., None, :]
    while half := level.shape[-1] // 2:
        yield level
        a, b = level[..., :half], level[..., half:]
        level = np.stack([_check(a, b), a + b], axis=-2).reshape(*columns.shape[:-1], -1, half)
    yield level


def _check(a: Floats, b: Floats) -> Floats:
    """The Gaussian approximation: the means of tanh(LLR / 2) multiply."""
    table = _log_check_terms()
    total = np.logaddexp(*(np.interp(np.log(x + 1e-30), _LOG_SNRS, table) for x in (a, b)))
    gaussian = np.exp(np.interp(-total, -table, _LOG_SNRS))
    return np.where(np.maximum(a, b) >= _KNOWN, np.minimum(a, b), gaussian)


@lru_cache
def _log_check_terms() -> Floats:
    """ln(−ln E tanh(LLR / 2)) at each of `_LOG_SNRS`."""
    snr = np.exp(_LOG_SNRS)[:, None]
    deviation = np.sqrt(8 * snr)
    z = np.linspace(-8, 8, 257) * np.minimum(1, 6 / deviation)
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi) * (z[:, 1:2] - z[:, :1])
    phi = np.exp(-snr[:, 0]) * (density / np.cosh(deviation * z / 2)).sum(axis=1)
    return np.log(-np.log1p(-phi))
