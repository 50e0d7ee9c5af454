# SPDX-License-Identifier: GPL-3.0-or-later
"""The polarized element-pair (EP) code, and its file."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from ..support import files
from ..support.checks import integer, number, shown
from ..support.inputs import bit_array
from .crc import POLYNOMIALS
from .limits import MAX_CRC, PAS_RANGE
from .shape import Shape, checked_length

FORMAT = "paffma-code"
VERSION = 1


class Code(_native.Code):
    """All that a transmitter and a receiver must agree on. Immutable; see also `design`.

    Args:
        users: J. User j owns element pairs ``j * bits`` to ``(j + 1) * bits - 1``.
        bits: K, per user and frame.
        length: m, a power of two from 8 to 16384.
        index_set: rows of the Kronecker matrix, in any order. The highest `crc` of them carry
            the CRC, and the others are the M element pairs.
        crc: the CRC's length, from 0 to 32. By default 8, or 0 with `parity_rows`.
        pas: the power ratio ``mu_inf / mu_red``.
        crc_polynomial: without its leading term. By default 0x9B for 8 bits.
        parity_rows: Q itself, (M, m − M) bits, in place of `index_set` and `crc`.
            The joint and TopL-BMD decoders take such a code; SCL does not.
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
    ) -> None:
        length = checked_length(length)
        if index_set is not None and parity_rows is None:
            crc = integer("crc", 8 if crc is None else crc, 0, MAX_CRC)
            rows, indices = None, _checked_index_set(index_set, length, crc)
            eps = len(indices) - crc
        elif index_set is None and parity_rows is not None and not crc:
            crc, rows, indices = 0, _checked_rows(parity_rows, length), []
            eps = len(rows)
        else:
            raise ValueError(
                "A code needs either an index_set, with any CRC, or parity_rows. "
                "paffma.design() chooses them for you."
            )
        shape = Shape.checked(users, bits, length, eps, crc)
        if crc_polynomial is None:
            crc_polynomial = POLYNOMIALS[crc]
        polynomial = integer(
            "crc_polynomial, less its leading term,", crc_polynomial, 0, 2**crc - 1
        )
        pas = number("pas", pas, *PAS_RANGE)
        super().__init__(shape.users, shape.bits, length, pas, indices, crc, polynomial, rows)
        self._index_set = tuple(indices) or None

    @property
    def index_set(self) -> tuple[int, ...] | None:
        """The index set, ascending, or None for a code given by its parity rows."""
        return self._index_set

    @property
    def parity_rows(self) -> NDArray[np.uint8]:
        """Q, (M, m − M): the CRC bits first, then the positions outside the index set."""
        return _native.parity_matrix(self)

    @property
    def generator(self) -> NDArray[np.uint8]:
        """The systematic generator [I | Q], (M, m), in transmit order and with any CRC."""
        generator = np.eye(self.eps, self.length, dtype=np.uint8)
        generator[:, self.eps :] = self.parity_rows
        return generator

    @property
    def nonsystematic_generator(self) -> NDArray[np.uint8]:
        """The index set's rows of the Kronecker matrix, (M + crc, m), in natural order."""
        if self.index_set is None:
            raise ValueError("This code is given by its parity rows, so it has no index set.")
        rows = np.array(self.index_set, np.uint16)[:, None]
        return (~rows & np.arange(self.length, dtype=np.uint16) == 0).view(np.uint8)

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
        kind = f"crc={self.crc}" if self.index_set else "given by parity rows"
        return (
            f"<Code users={self.users} bits={self.bits} length={self.length} eps={self.eps} "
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
    sizes = {key: getattr(code, key) for key in ("users", "bits", "length", "pas")}
    head = {"format": FORMAT, "version": VERSION, **sizes}
    if code.index_set is None:
        rows = np.packbits(code.parity_rows, axis=1)
        return {**head, "parity_rows": [row.tobytes().hex() for row in rows]}
    polynomial = f"0x{code.crc_polynomial:X}"
    return {**head, "crc": code.crc, "crc_polynomial": polynomial, "index_set": [*code.index_set]}


def from_document(document: Any) -> Code:
    if not isinstance(document, Mapping):
        raise ValueError(f"expected a code, as a table of keys, not {shown(document)}.")
    files.check_format(document, FORMAT)
    files.check_version(document, VERSION)
    body = ["parity_rows"] if "parity_rows" in document else ["crc", "crc_polynomial", "index_set"]
    files.check_keys(document, ["format", "version", "users", "bits", "length", "pas", *body])
    arguments = {k: v for k, v in document.items() if k not in ("format", "version")}
    for key, value in arguments.items():
        if value is None:
            raise ValueError(f"{key} has no value. Give it one.")
    if "parity_rows" in arguments:
        arguments["parity_rows"] = _unpacked(arguments["parity_rows"], arguments["length"])
    else:
        arguments["crc_polynomial"] = _polynomial(arguments["crc_polynomial"])
    return Code(**arguments)


def _polynomial(value: Any) -> Any:
    try:
        return int(value, 0) if isinstance(value, str) else value
    except ValueError:
        raise ValueError(f'crc_polynomial must look like "0x9B", not {shown(value)}.') from None


def _unpacked(rows: Any, length: int) -> NDArray[np.uint8]:
    parities = checked_length(length) - len(rows) if isinstance(rows, list) else 0
    if parities < 1 or not rows:
        raise ValueError("parity_rows must be a list, with fewer rows than the code's length.")
    size = (parities + 7) // 8
    for ep, row in enumerate(rows):
        if not isinstance(row, str) or len(row) != 2 * size or row.strip("0123456789abcdefABCDEF"):
            raise ValueError(f"parity row {ep} must be {2 * size} hex digits, not {shown(row)}.")
    packed = np.frombuffer(bytes.fromhex("".join(rows)), np.uint8).reshape(len(rows), size)
    return np.unpackbits(packed, axis=1, count=parities)


def _checked_index_set(index_set: Iterable[int], length: int, crc: int) -> list[int]:
    if not isinstance(index_set, Iterable) or isinstance(index_set, str | Mapping):
        raise TypeError(f"index_set must be a list of row numbers, not {shown(index_set)}.")
    rows: set[int] = set()
    for entry in index_set:
        row = integer("each entry of index_set", entry, 0, length - 1)
        if row in rows:
            raise ValueError(f"index_set holds row {row} twice. Keep one.")
        rows.add(row)
    if len(rows) <= crc:
        raise ValueError(
            f"index_set has {len(rows)} rows, and the CRC alone takes {crc}. "
            "Add rows, or use a shorter crc."
        )
    return sorted(rows)


def _checked_rows(parity_rows: ArrayLike, length: int) -> NDArray[np.uint8]:
    rows = bit_array("parity_rows", parity_rows)
    if rows.ndim != 2 or sum(rows.shape) != length or 0 in rows.shape:
        raise ValueError(f"parity_rows must have shape (M, {length} − M), not {rows.shape}.")
    return rows
