# SPDX-License-Identifier: GPL-3.0-or-later
"""From a load and a decoder to a code."""

from functools import lru_cache

from .checks import choice, integer, number
from .construction import construct
from .ep_code import Code
from .limits import DECODERS, MAX_EBN0_DB, MAX_SEED, PAS_RANGE
from .power import default_ebn0_db, default_pas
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
    """
    shape = Shape.checked(users, bits, length, eps, crc)
    decoder = choice("decoder", decoder, DECODERS)
    seed = integer("seed", seed, 0, MAX_SEED)
    if ebn0_db is None:
        ebn0_db = default_ebn0_db(shape, decoder)
    ebn0_db = number("ebn0_db", ebn0_db, -MAX_EBN0_DB, MAX_EBN0_DB)
    pas = default_pas(shape, decoder, ebn0_db) if pas is None else number("pas", pas, *PAS_RANGE)
    return _construct(shape, pas, ebn0_db, seed)


_construct = lru_cache(maxsize=32)(construct)
