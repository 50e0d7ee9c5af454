# SPDX-License-Identifier: GPL-3.0-or-later
"""The polarized element-pair (EP) code, and its file."""

import json
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from ..support import files
from ..support.checks import integer, number, shown
from ..support.inputs import bit_array, numeric_array
from .crc import POLYNOMIALS
from .limits import MAX_CRC, PAS_RANGE
from .modulation import BITS_PER_SYMBOL
from .shape import Shape, checked_length, checked_load, whole_symbols

FORMAT = files.CODE
VERSION = 2  # adds modulation and slot; a code that needs neither is written as version 1
_POLAR_KEYS = ["crc", "crc_polynomial", "index_set"]


class Slot(NamedTuple):
    """The systematic polar code in each user's slot."""

    length: int  #: N, a power of two, before any column is omitted
    index_set: tuple[int, ...]  #: K rows of the Kronecker matrix for the payload, then the CRC's
    crc: int = 0
    crc_polynomial: int | None = None
    omitted: tuple[int, ...] = ()  #: the columns that are not sent: shortened or punctured


class Code(_native.Code):
    """All that a transmitter and a receiver must agree on. Immutable; see also `design`.

    Args:
        users: J. User j owns element pairs ``j * bits`` to ``(j + 1) * bits - 1``.
        bits: K, per user and frame.
        length: m symbols, a power of two from 8 to 16384, or to 8192 with QPSK.
        index_set: rows of the Kronecker matrix, in any order. The highest `crc` of them carry
            the CRC, and the others are the M element pairs.
        crc: the CRC's length, from 0 to 32. By default 8, or 0 with `parity_rows`.
        pas: the power ratio ``mu_inf / mu_red``. The default, 1, is seldom near the best, and can
            cost more than 1 dB. ``design(index_set=...)`` chooses it for a decoder.
        crc_polynomial: without its leading term. By default 0x9B for 8 bits.
        parity_rows: Q itself, (M, R) bits, in place of `index_set` and `crc`. M + R is the number
            of code bits. The joint and TopL-BMD decoders take such a code; SCL does not.
        modulation: "bpsk", or "qpsk" for two code bits in each symbol.
        slot: makes a slotted code, for the joint decoder. `parity_rows` is then (J K, R), for any
            R that fits behind the slots, even 0.
    """

    def __init__(
        self,
        users: int,
        bits: int,
        length: int = 1024,
        index_set: Iterable[int] | None = None,
        crc: int | None = None,
        pas: float = 1.0,
        *,
        crc_polynomial: int | None = None,
        parity_rows: ArrayLike | None = None,
        modulation: str = "bpsk",
        slot: Slot | None = None,
    ) -> None:
        users, bits, length, modulation = checked_load(users, bits, length, modulation)
        width = BITS_PER_SYMBOL[modulation]
        rows, indices, slot_code = None, [], None
        if index_set is not None and parity_rows is None and slot is None:
            crc = integer("crc", 8 if crc is None else crc, 0, MAX_CRC)
            indices = checked_index_set(index_set, length * width, crc)
            Shape.checked(users, bits, length, len(indices) - crc, crc, modulation)
        elif index_set is not None or parity_rows is None or crc:
            raise ValueError(
                "A code needs either an index_set, with any CRC, or parity_rows, with any slot. "
                "paffma.design() chooses them for you."
            )
        elif slot is None:
            crc, rows = 0, _checked_rows(parity_rows, length * width)
            Shape.checked(users, bits, length, len(rows), crc, modulation)
        else:
            slot, slot_code = _checked_slot(slot, bits)
            crc, rows = 0, bit_array("parity_rows", parity_rows)
            _check_slots_fit(users, bits, length, modulation, slot, rows)
        if crc_polynomial is None:
            crc_polynomial = POLYNOMIALS[crc]
        polynomial = integer(
            "crc_polynomial, less its leading term,", crc_polynomial, 0, 2**crc - 1
        )
        pas = number("pas", pas, *PAS_RANGE)
        omitted = slot.omitted if slot else ()
        super().__init__(
            users, bits, length, pas, indices, crc, polynomial, rows, width, slot_code, omitted
        )
        self._index_set = tuple(indices) or None
        self._modulation = modulation
        self._slot = slot

    @property
    def modulation(self) -> str:
        """Either "bpsk" or "qpsk"."""
        return self._modulation

    @property
    def slot(self) -> Slot | None:
        """The polar code in each user's slot, or None where a slot is the bare payload."""
        return self._slot

    @property
    def index_set(self) -> tuple[int, ...] | None:
        """The index set, ascending, or None for a code given by its parity rows."""
        return self._index_set

    @property
    def parity_rows(self) -> NDArray[np.uint8]:
        """Q, (M, R). A polar Q has the CRC bits first, then the positions outside the index set."""
        return _native.parity_matrix(self)

    @property
    def generator(self) -> NDArray[np.uint8]:
        """The systematic generator, (M, code bits), in transmit order and with any CRC.

        It is [I | Q], but for a slot's own parities, or the gap after an odd slot with QPSK.
        """
        unit = np.eye(self.bits, dtype=np.uint8)
        used = np.vstack([_native.codeword(self, user, unit) for user in range(self.users)])
        generator = np.zeros((self.eps, self.code_bits), np.uint8)
        generator[: len(used)] = used
        silent = np.flatnonzero(~used.any(axis=0))[: self.eps - len(used)]
        generator[np.arange(len(used), self.eps), silent] = 1
        generator[:, self.code_bits - self.parities :] = self.parity_rows
        return generator

    @property
    def nonsystematic_generator(self) -> NDArray[np.uint8]:
        """The index set's rows of the Kronecker matrix, (M + crc, code bits), in natural order."""
        if self.index_set is None:
            raise ValueError("This code is given by its parity rows, so it has no index set.")
        rows = np.array(self.index_set, np.uint16)[:, None]
        return (~rows & np.arange(self.code_bits, dtype=np.uint16) == 0).view(np.uint8)

    @overload
    def n0(self, ebn0_db: float) -> float: ...

    @overload
    def n0(self, ebn0_db: ArrayLike) -> float | NDArray[np.float64]: ...

    def n0(self, ebn0_db: ArrayLike) -> float | NDArray[np.float64]:
        """The N0 at which a user of gain 1 has this Eb/N0: a number, or an array of its shape."""
        if isinstance(ebn0_db, numbers.Real) and math.isfinite(ebn0_db):
            return super().n0(number("ebn0_db", ebn0_db))
        levels = numeric_array("ebn0_db", ebn0_db, "iuf")
        if np.isnan(levels).any():
            raise ValueError("ebn0_db must be a number of decibels, not NaN.")
        return np.vectorize(super().n0, otypes=[float])(levels)[()]

    def save(self, path: files.PathLike) -> None:
        """Write the code file, which is JSON."""
        lines = (f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in to_document(self).items())
        files.write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")

    @staticmethod
    def load(path: files.PathLike) -> "Code":
        """Read a code file. Raises ValueError, naming the cause, if it is not one."""
        document = files.read_json(path)
        with files.naming(path):
            return from_document(document)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and to_document(self) == to_document(other)

    def __hash__(self) -> int:
        return hash((self.users, self.bits, self.length, self.pas, self.index_set))

    def __reduce__(self) -> tuple[Any, ...]:
        return from_document, (to_document(self),)

    def __repr__(self) -> str:
        if self.slot:
            kind = f"slot_size={self.slot_size} parities={self.parities}"
        else:
            kind = f"eps={self.eps} " + (
                f"crc={self.crc}" if self.index_set else "given by parity rows"
            )
        modulation = "" if self.modulation == "bpsk" else f" modulation={self.modulation}"
        return (
            f"<Code users={self.users} bits={self.bits} length={self.length}{modulation} "
            f"{kind} pas={self.pas:g}>"
        )


def checked_code(code: object) -> Code:
    if not isinstance(code, Code):
        raise TypeError(
            f"code must be a paffma.Code, not {shown(code)}. "
            "Make one with paffma.design() or paffma.Code.load()."
        )
    return code


def to_document(code: Code) -> dict[str, Any]:
    """The code file's content, which results and recordings also embed."""
    document: dict[str, Any] = {"format": FORMAT, "version": 1}
    document |= {key: getattr(code, key) for key in ("users", "bits", "length", "pas")}
    if code.modulation != "bpsk" or code.slot:
        document |= {"version": 2, "modulation": code.modulation}
    if code.index_set is not None:
        return document | _polar_keys(code.crc, code.crc_polynomial, code.index_set)
    if slot := code.slot:
        polar = _polar_keys(slot.crc, slot.crc_polynomial, slot.index_set)
        document["slot"] = {"length": slot.length, **polar, "omitted": [*slot.omitted]}
        document["parities"] = code.parities
    rows = np.packbits(code.parity_rows, axis=1)[: code.eps if code.parities else 0]
    return document | {"parity_rows": [row.tobytes().hex() for row in rows]}


def _polar_keys(crc: int, polynomial: int | None, index_set: Iterable[int]) -> dict[str, Any]:
    return {"crc": crc, "crc_polynomial": f"0x{polynomial:X}", "index_set": [*index_set]}


def from_document(document: Any) -> Code:
    if not isinstance(document, Mapping):
        raise ValueError(f"expected a code, as a table of keys, not {shown(document)}.")
    files.check_format(document, FORMAT)
    files.check_version(document, VERSION)
    keys = ["format", "version", "users", "bits", "length", "pas"]
    if document["version"] >= 2:
        keys += ["modulation", "slot", "parities"] if "slot" in document else ["modulation"]
    by_rows = "parity_rows" in document or "slot" in keys
    arguments = _values(document, keys + (["parity_rows"] if by_rows else _POLAR_KEYS))
    del arguments["format"], arguments["version"]
    if by_rows:
        arguments["parity_rows"] = _stored_rows(arguments, arguments.pop("parities", None))
    if "slot" in arguments:
        if not isinstance(slot := arguments["slot"], Mapping):
            raise ValueError(f"slot must be a table of keys, not {shown(slot)}.")
        with _about_the_slot():
            arguments["slot"] = Slot(**_values(slot, ["length", *_POLAR_KEYS, "omitted"]))
    return Code(**arguments)


def _values(table: Mapping[str, Any], keys: list[str]) -> dict[str, Any]:
    files.check_keys(table, keys)
    for key, value in table.items():
        if value is None:
            raise ValueError(f"{key} has no value. Give it one.")
    return {k: _polynomial(v) if k == "crc_polynomial" else v for k, v in table.items()}


def _polynomial(value: Any) -> Any:
    try:
        return int(value, 0) if isinstance(value, str) else value
    except ValueError:
        raise ValueError(f'crc_polynomial must look like "0x9B", not {shown(value)}.') from None


def _stored_rows(stored: Mapping[str, Any], parities: Any) -> NDArray[np.uint8]:
    """Q from its hex digits. Only a slotted code states `parities`; in others Q fills the frame."""
    users, bits, length, modulation = checked_load(
        stored["users"], stored["bits"], stored["length"], stored.get("modulation", "bpsk")
    )
    rows, code_bits = stored["parity_rows"], length * BITS_PER_SYMBOL[modulation]
    if not isinstance(rows, list) or len(rows) >= code_bits or (parities is None and not rows):
        raise ValueError("parity_rows must be a list, with fewer rows than the code's length.")
    if parities is None:
        parities = code_bits - len(rows)
    parities = integer("parities", parities, 0, code_bits)
    if not parities and not rows:
        return np.zeros((users * bits, 0), np.uint8)
    size = (parities + 7) // 8
    for ep, row in enumerate(rows):
        if not isinstance(row, str) or len(row) != 2 * size or row.strip("0123456789abcdefABCDEF"):
            raise ValueError(f"parity row {ep} must be {2 * size} hex digits, not {shown(row)}.")
    packed = np.frombuffer(bytes.fromhex("".join(rows)), np.uint8).reshape(len(rows), size)
    return np.unpackbits(packed, axis=1, count=parities)


def _distinct(name: str, noun: str, entries: Iterable[int], length: int) -> list[int]:
    if not isinstance(entries, Iterable) or isinstance(entries, str | Mapping):
        raise TypeError(f"{name} must be a list of {noun} numbers, not {shown(entries)}.")
    seen: set[int] = set()
    for entry in entries:
        index = integer(f"each entry of {name}", entry, 0, length - 1)
        if index in seen:
            raise ValueError(f"{name} holds {noun} {index} twice. Keep one.")
        seen.add(index)
    return sorted(seen)


def checked_index_set(index_set: Iterable[int], length: int, crc: int) -> list[int]:
    rows = _distinct("index_set", "row", index_set, length)
    if len(rows) <= crc:
        raise ValueError(
            f"index_set has {len(rows)} rows, and the CRC alone takes {crc}. "
            "Add rows, or use a shorter crc."
        )
    return rows


def _checked_rows(parity_rows: ArrayLike, length: int) -> NDArray[np.uint8]:
    rows = bit_array("parity_rows", parity_rows)
    if rows.ndim != 2 or sum(rows.shape) != length or 0 in rows.shape:
        raise ValueError(f"parity_rows must have shape (M, {length} − M), not {rows.shape}.")
    return rows


@contextmanager
def _about_the_slot() -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise type(error)(f"In the slot: {error}") from None


def _checked_slot(slot: Slot, bits: int) -> tuple[Slot, Code]:
    """The slot in its one standard form, and its polar code at full length."""
    if not isinstance(slot, Slot):
        raise TypeError(f"slot must be the slot of another code, not {shown(slot)}.")
    with _about_the_slot():
        length, crc = checked_length(slot.length), integer("crc", slot.crc, 0, MAX_CRC)
        rows = checked_index_set(slot.index_set, length, crc)
        if len(rows) != bits + crc:
            raise ValueError(
                f"index_set has {len(rows)} rows, but {bits} bits and a CRC of {crc} "
                f"need {bits + crc}."
            )
        omitted = _distinct("omitted", "column", slot.omitted, length)
        if lost := set(omitted) & set(rows[:bits]):
            raise ValueError(f"column {min(lost)} carries payload, so it cannot be omitted.")
        code = Code(1, bits, length, rows, crc, crc_polynomial=slot.crc_polynomial)
    return Slot(length, tuple(rows), crc, code.crc_polynomial, tuple(omitted)), code


def _check_slots_fit(
    users: int, bits: int, length: int, modulation: str, slot: Slot, rows: NDArray[np.uint8]
) -> None:
    if rows.ndim != 2 or len(rows) != users * bits:
        raise ValueError(f"parity_rows must have shape ({users * bits}, R), not {rows.shape}.")
    size, parities = slot.length - len(slot.omitted), rows.shape[1]
    if parities != whole_symbols(parities, modulation):
        raise ValueError(f"With QPSK, the number of shared parities must be even, not {parities}.")
    needed = users * whole_symbols(size, modulation) + parities
    if needed > (offered := length * BITS_PER_SYMBOL[modulation]):
        raise ValueError(
            f"{users} slots of {size} and {parities} shared parities need {needed} code bits, but "
            f"length {length} offers {offered}. Use a greater length, or design the code anew."
        )
