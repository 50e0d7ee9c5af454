# SPDX-License-Identifier: GPL-3.0-or-later
"""How many users, bits and element pairs fit a frame."""

from dataclasses import dataclass, replace
from typing import Any

from ..support.checks import choice, integer
from .limits import MAX_CRC, MAX_LENGTH, MIN_LENGTH
from .modulation import BITS_PER_SYMBOL, MODULATIONS


@dataclass(frozen=True)
class Shape:
    """The sizes of a code without slots. They fit together if they come from `Shape.checked`."""

    users: int
    bits: int
    length: int
    eps: int
    crc: int
    modulation: str = "bpsk"

    @property
    def load(self) -> tuple[int, int, int, str]:
        return self.users, self.bits, self.length, self.modulation

    @property
    def code_bits(self) -> int:
        return self.length * BITS_PER_SYMBOL[self.modulation]

    @property
    def parities(self) -> int:
        return self.code_bits - self.eps

    @property
    def occupied(self) -> int:
        """The element pairs that the users take up."""
        return self.users * whole_symbols(self.bits, self.modulation)

    def as_bpsk(self) -> "Shape":
        """The same code with a symbol for each code bit. With equal gains it performs alike."""
        return replace(self, length=self.code_bits, modulation="bpsk")

    @classmethod
    def of(cls, code: Any) -> "Shape":
        eps = code.code_bits - code.parities
        return cls(code.users, code.bits, code.length, eps, code.crc, code.modulation)

    @classmethod
    def checked(
        cls, users: int, bits: int, length: int, eps: int | None, crc: int, modulation: str = "bpsk"
    ) -> "Shape":
        """Fill in the default `eps`, and refuse sizes that do not fit, saying what would."""
        users, bits, length, modulation = checked_load(users, bits, length, modulation)
        crc = integer("crc", crc, 0, MAX_CRC)
        most = length * BITS_PER_SYMBOL[modulation] - whole_symbols(max(crc, 1), modulation)
        if most < 1:
            raise ValueError(
                f"A CRC of {crc} bits leaves no room in length {length}. "
                "Use a shorter crc, or a greater length."
            )
        if eps is None:
            offered = default_eps(bits, length, crc, modulation)
        elif (offered := integer("eps", eps, 1)) > most:
            raise ValueError(
                f"{offered} element pairs leave no room for {'the CRC' if crc else 'parity'} in "
                f"length {length}. Use eps {most} or fewer."
            )
        elif offered % BITS_PER_SYMBOL[modulation]:
            raise ValueError(
                f"With QPSK, the element pairs must fill whole symbols, and {offered} do not. "
                f"Use eps {offered + 1}."
            )
        shape = cls(users, bits, length, offered, crc, modulation)
        if shape.occupied > offered:
            raise ValueError(shape._overload(most, eps_given=eps is not None))
        return shape

    def _overload(self, most: int, eps_given: bool) -> str:
        needed = self.occupied
        ways = []
        if needed <= most:
            ways.append(f"eps {needed}")
        for length in lengths_above(self.length, self.modulation):
            if default_eps(self.bits, length, self.crc, self.modulation) >= needed:
                if not (eps_given and ways):
                    ways.append(f"length {length}" + (" with the default eps" if eps_given else ""))
                break
        if fitting := self.eps // whole_symbols(self.bits, self.modulation):
            ways.append(f"at most {fitting} user{'s' if fitting > 1 else ''}")
        source = "eps" if eps_given else f"length {self.length}"
        return (
            f"{self.users} users × {self.bits} bits need {needed} element pairs, but {source} "
            f"offers {self.eps}. Use {', or '.join(ways or ['fewer bits'])}."
        )


def whole_symbols(code_bits: int, modulation: str) -> int:
    """`code_bits`, rounded up to fill its last symbol."""
    return code_bits + -code_bits % BITS_PER_SYMBOL[modulation]


def default_eps(bits: int, length: int, crc: int, modulation: str = "bpsk") -> int:
    """The paper's M = m − K, in code bits, lowered where the CRC needs the room."""
    return max(length * BITS_PER_SYMBOL[modulation] - whole_symbols(max(bits, crc), modulation), 0)


def lengths_above(length: int, modulation: str) -> list[int]:
    longest = MAX_LENGTH // BITS_PER_SYMBOL[modulation]
    return [length << n for n in range(1, longest.bit_length()) if length << n <= longest]


def checked_load(users: int, bits: int, length: int, modulation: str) -> tuple[int, int, int, str]:
    users = integer("users", users, 1, MAX_LENGTH - 1)
    bits = integer("bits", bits, 1, MAX_LENGTH - 1)
    modulation = choice("modulation", modulation, MODULATIONS)
    return users, bits, checked_length(length, modulation), modulation


def longest_slot(users: int, bits: int, length: int, modulation: str) -> int:
    """The code bits in each user's TDMA slot. Refuses too few for the payload."""
    size = length // users * BITS_PER_SYMBOL[modulation]
    if size >= bits:
        return size
    symbols = whole_symbols(bits, modulation) // BITS_PER_SYMBOL[modulation]
    ways = [f"length {m}" for m in lengths_above(length, modulation) if m >= users * symbols][:1]
    if modulation == "bpsk" and 2 * (length // users) >= bits and length <= MAX_LENGTH // 2:
        ways.append("QPSK")
    if fitting := length // symbols:
        ways.append(f"at most {fitting} user{'s' if fitting > 1 else ''}")
    raise ValueError(
        f"{users} users × {bits} bits do not fit in {length} symbols. "
        f"Use {', or '.join(ways or ['fewer bits'])}."
    )


def checked_length(length: int, modulation: str = "bpsk") -> int:
    name = "length" if modulation == "bpsk" else f"length, with {modulation.upper()},"
    length = integer(name, length, MIN_LENGTH, MAX_LENGTH // BITS_PER_SYMBOL[modulation])
    if length & (length - 1):
        above = 1 << length.bit_length()
        raise ValueError(
            f"length must be a power of two, not {length}. Use {above // 2} or {above}."
        )
    return length
