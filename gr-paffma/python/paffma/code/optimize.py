# SPDX-License-Identifier: GPL-3.0-or-later
"""Codes for the joint decoder, which needs no polar structure.

The index set, the CRC and the assignment of element pairs reach that decoder only through Q, and
a polar Q has rows and sums of rows of low weight in any case. So this chooses Q itself: the
limit of precoding in which every parity bit is a free choice.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .ep_code import Code
from .power import operating_point
from .shape import Shape

DRAWS = 16
# Decoding time grows with the parity section, so it is lengthened only for more than this gain.
WORTHWHILE_DB = 0.05
# Multiplications that choosing all the rows may take: about a second's worth.
_EFFORT = 4e9


def best_shape(shape: Shape, decoder: str) -> Shape:
    """The same load, with as many of its unused element pairs made parity as is worthwhile."""
    most = shape.code_bits - shape.occupied
    sizes = {min(shape.parities * n, most) for n in (1, 2, 3, 4, 6, 8, 12, 16)}
    shapes = [replace(shape, eps=shape.code_bits - size) for size in sorted(sizes)]
    needs = [operating_point(each, decoder, dense=True).ebn0_db for each in shapes]
    return next(
        s for s, need in zip(shapes, needs, strict=True) if need <= min(needs) + WORTHWHILE_DB
    )


def dense_code(shape: Shape, pas: float, ebn0_db: float, seed: int) -> Code:
    """A code whose rows are each the best of a few random draws."""
    parity_snr = shape.bits * 10 ** (ebn0_db / 10) / (shape.bits * pas + shape.parities)
    random = np.random.PCG64(seed)
    # Rows of unused element pairs are never sent, so they stay zero.
    rows = np.zeros((shape.eps, shape.parities), np.uint8)
    for user in range(shape.users):
        own = slice(user * shape.bits, (user + 1) * shape.bits)
        rows[own] = _user_rows(shape, random, pas, parity_snr) < 0
    return Code(
        shape.users,
        shape.bits,
        shape.length,
        pas=pas,
        parity_rows=rows,
        modulation=shape.modulation,
    )


def _user_rows(
    shape: Shape, random: np.random.PCG64, pas: float, snr: float
) -> NDArray[np.float32]:
    """One user's rows as ±1, each keeping down the union bound on errors of up to three bits."""
    # A sum of rows also costs an exponential, which counts where the rows are very short.
    cost = max(shape.parities, min(shape.bits, 128))
    affordable = _EFFORT / (shape.users * shape.bits * DRAWS * cost)
    room = int(np.clip(affordable, 1, 1 + shape.bits * (shape.bits + 1) // 2))
    # Sums of none, one or two of the rows so far, and their distance on the information section.
    sums, distances, known = np.ones((room, shape.parities), np.float32), np.zeros(room), 1
    rows = np.empty((shape.bits, shape.parities), np.float32)
    for k in range(shape.bits):
        draws = _random_signs(random, shape.parities)
        toggled = (shape.parities - draws @ sums[:known].T) / 2
        exponents = -snr * (toggled + distances[:known])
        bounds = np.exp(np.maximum(exponents - exponents.max(axis=1).min(), -60).clip(max=60))
        rows[k] = draws[bounds.sum(axis=1).round(9).argmin()]
        fresh = np.vstack([rows[k], rows[:k][: room - known] * rows[k]])[: room - known]
        sums[known : known + len(fresh)] = fresh
        distances[known : known + len(fresh)] = np.where(np.arange(len(fresh)), 2 * pas, pas)
        known += len(fresh)
    return rows


def _random_signs(random: np.random.PCG64, count: int) -> NDArray[np.float32]:
    # Raw output, since NumPy promises that only this stays the same from version to version.
    words = np.asarray(random.random_raw((DRAWS, (count + 63) // 64)), "<u8")
    return 1 - 2 * np.unpackbits(words.view(np.uint8), axis=1, count=count).astype(np.float32)
