# SPDX-License-Identifier: GPL-3.0-or-later
"""From a load and a decoder to a code."""

from functools import lru_cache

from ..support.checks import choice, integer, number
from .construction import construct
from .ep_code import Code
from .limits import DECODERS, MAX_EBN0_DB, MAX_SEED, PAS_RANGE
from .optimize import best_shape, dense_code
from .power import operating_point
from .shape import Shape


def design(
    users: int = 15,
    bits: int = 64,
    length: int = 1024,
    eps: int | None = None,
    crc: int = 8,
    decoder: str = "joint",
    ebn0_db: float | None = None,
    pas: float | None = None,
    seed: int = 0,
    *,
    optimize: bool = False,
    modulation: str = "bpsk",
) -> Code:
    """Construct the paper's code for a load. The same arguments always give the same code.

    Args:
        users: J.
        bits: K, per user and frame.
        length: m, a power of two from 8 to 16384.
        eps: M, the number of element pairs. By default ``length - max(bits, crc)``.
        crc: the CRC's length, from 0 to 32.
        decoder: the one that the defaults should suit: "joint", "scl" or "bmd".
        ebn0_db: the Eb/N0 to design for. By default, about where that decoder reaches BER 1e-5.
        pas: the power ratio ``mu_inf / mu_red``. By default, the best for that decoder.
        seed: of the Monte Carlo construction.
        optimize: leave the polar structure for a better code: a dense Q, with no CRC, and unless
            `eps` is given, with unused element pairs made parity. SCL cannot decode it.
        modulation: "bpsk", or "qpsk" for two code bits in each symbol.
    """
    decoder = choice("decoder", decoder, DECODERS)
    if optimize and decoder == "scl":
        raise ValueError("SCL cannot decode an optimized code. Use the joint decoder.")
    shape = Shape.checked(users, bits, length, eps, 0 if optimize else crc, modulation)
    if optimize and eps is None:
        shape = best_shape(shape, decoder)
    seed = integer("seed", seed, 0, MAX_SEED)
    usual = operating_point(shape, decoder, dense=bool(optimize))
    if ebn0_db is None:
        ebn0_db = usual.ebn0_db
    ebn0_db = number("ebn0_db", ebn0_db, -MAX_EBN0_DB, MAX_EBN0_DB)
    pas = usual.pas if pas is None else number("pas", pas, *PAS_RANGE)
    return _build(shape, pas, ebn0_db, seed, bool(optimize))


@lru_cache(maxsize=32)
def _build(shape: Shape, pas: float, ebn0_db: float, seed: int, optimize: bool) -> Code:
    """Cached, because GNU Radio Companion evaluates the Code variable again on every edit."""
    return (dense_code if optimize else construct)(shape, pas, ebn0_db, seed)
