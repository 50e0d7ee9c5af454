# SPDX-License-Identifier: GPL-3.0-or-later
"""From a load and a decoder to a code."""

from collections.abc import Iterable
from functools import lru_cache

from ..support.checks import choice, integer, number
from .construction import construct
from .ep_code import Code, checked_index_set
from .limits import DECODERS, MAX_CRC, MAX_EBN0_DB, MAX_SEED, PAS_RANGE
from .modulation import BITS_PER_SYMBOL
from .optimize import best_shape, dense_code
from .power import operating_point
from .shape import Shape, checked_load, default_eps, whole_symbols
from .slot_model import best_plan
from .slotted import slotted_code

# At loads where slots compete with it, the optimized code beats its own model by this much.
_PESSIMISM_DB = 0.25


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
    slotted: bool = False,
    index_set: Iterable[int] | None = None,
) -> Code:
    """Construct a code for a load: by default, the paper's. The same arguments give the same code.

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
        slotted: the best code that we can design, for the joint decoder: each user has a slot with
            a polar code, and all share some parities. Their sizes are chosen for the load, so
            `eps`, `crc` and `ebn0_db` do not apply. Where bare payloads do best, this gives the
            optimized code.
        index_set: your own rows of the Kronecker matrix, as `Code` takes them, in place of the
            construction. Only the power ratio is then designed.
    """
    decoder = choice("decoder", decoder, DECODERS)
    seed = integer("seed", seed, 0, MAX_SEED)
    if ebn0_db is not None:
        ebn0_db = number("ebn0_db", ebn0_db, -MAX_EBN0_DB, MAX_EBN0_DB)
    if pas is not None:
        pas = number("pas", pas, *PAS_RANGE)
    if index_set is not None:
        if slotted or optimize:
            raise ValueError(
                "Slotted and optimized codes have no index set. Leave out index_set, or "
                f"{'slotted' if slotted else 'optimize'}."
            )
        return _on_index_set(
            checked_load(users, bits, length, modulation), index_set, eps, crc, decoder, pas
        )
    if slotted:
        check_slotted(decoder, eps, optimize)
        return _best_code(checked_load(users, bits, length, modulation), pas, ebn0_db, seed)
    if optimize and decoder == "scl":
        raise ValueError("SCL cannot decode an optimized code. Use the joint decoder.")
    shape = Shape.checked(users, bits, length, eps, 0 if optimize else crc, modulation)
    if optimize and eps is None:
        shape = best_shape(shape, decoder)
    return _for_shape(shape, decoder, pas, ebn0_db, seed, bool(optimize))


def _on_index_set(
    load: tuple[int, int, int, str],
    index_set: Iterable[int],
    eps: int | None,
    crc: int,
    decoder: str,
    pas: float | None,
) -> Code:
    users, bits, length, modulation = load
    crc = integer("crc", crc, 0, MAX_CRC)
    rows = checked_index_set(index_set, length * BITS_PER_SYMBOL[modulation], crc)
    if eps is not None and eps != len(rows) - crc:
        raise ValueError(
            f"An index set of {len(rows)} rows with a CRC of {crc} has {len(rows) - crc} element "
            f"pairs, not {eps}. Leave out eps."
        )
    if len(rows) < (needed := users * whole_symbols(bits, modulation) + crc):
        raise ValueError(
            f"The index set has {len(rows)} rows, but {users} users × {bits} bits and a CRC of "
            f"{crc} need {needed}. Add rows, or use fewer users or bits."
        )
    shape = Shape.checked(users, bits, length, len(rows) - crc, crc, modulation)
    pas = pas or operating_point(shape, decoder).pas
    return Code(users, bits, length, rows, crc, pas, modulation=modulation)


def _for_shape(
    shape: Shape, decoder: str, pas: float | None, ebn0_db: float | None, seed: int, optimize: bool
) -> Code:
    usual = operating_point(shape, decoder, dense=optimize)
    ebn0_db = usual.ebn0_db if ebn0_db is None else ebn0_db
    return _build(shape, pas or usual.pas, ebn0_db, seed, optimize)


def check_slotted(decoder: str, eps: int | None, optimize: bool) -> None:
    """Refuse what does not go with a slotted code."""
    if decoder != "joint":
        raise ValueError(
            f"The {decoder} decoder cannot take a slotted code. Use the joint decoder, "
            "or design the code without slotted."
        )
    if eps is not None:
        raise ValueError("A slotted code chooses its own sizes. Leave out eps, or slotted.")
    if optimize:
        raise ValueError(
            "slotted already gives the optimized code where that is better. Leave out optimize."
        )


@lru_cache(maxsize=32)
def _best_code(
    load: tuple[int, int, int, str], pas: float | None, ebn0_db: float | None, seed: int
) -> Code:
    users, bits, length, modulation = load
    plan = best_plan(*load)
    occupied = users * whole_symbols(bits, modulation)
    if occupied <= default_eps(1, length, 0, modulation):
        eps = max(default_eps(bits, length, 0, modulation), occupied)
        shape = best_shape(Shape(users, bits, length, eps, 0, modulation), "joint")
        if operating_point(shape, "joint", dense=True).ebn0_db - _PESSIMISM_DB <= plan.ebn0_db:
            return _for_shape(shape, "joint", pas, ebn0_db, seed, optimize=True)
    sizes = {"slot_size": plan.slot_size, "parities": plan.parities, "crc": plan.crc}
    return slotted_code(
        users, bits, length, **sizes, pas=pas or plan.pas, modulation=modulation, seed=seed
    )


@lru_cache(maxsize=32)
def _build(shape: Shape, pas: float, ebn0_db: float, seed: int, optimize: bool) -> Code:
    """Cached, because GNU Radio Companion evaluates the Code variable again on every edit."""
    return (dense_code if optimize else construct)(shape, pas, ebn0_db, seed)
