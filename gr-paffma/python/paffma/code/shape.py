# SPDX-License-Identifier: GPL-3.0-or-later
"""How many users, bits and element pairs fit a frame."""

from dataclasses import dataclass
from typing import Any

from ..support.checks import integer
from .limits import MAX_CRC, MAX_LENGTH, MIN_LENGTH


@dataclass(frozen=True)
class Shape:
    """The sizes of a code, known to fit together when they come from `Shape.checked`."""

    users: int
    bits: int
    length: int
    eps: int
    crc: int

    @property
    def parities(self) -> int:
        return self.length - self.eps

    @classmethod
    def of(cls, code: Any) -> "Shape":
        return cls(code.users, code.bits, code.length, code.eps, code.crc)

    @classmethod
    def checked(cls, users: int, bits: int, length: int, eps: int | None, crc: int) -> "Shape":
        """Fill in the default `eps`, and refuse sizes that do not fit, saying what would."""
        users = integer("users", users, 1, MAX_LENGTH - 1)
        bits = integer("bits", bits, 1, MAX_LENGTH - 1)
        length = checked_length(length)
        crc = integer("crc", crc, 0, MAX_CRC)
        most = length - max(crc, 1)
        if most < 1:
            raise ValueError(
                f"A CRC of {crc} bits leaves no room in length {length}. "
                "Use a shorter crc, or a greater length."
            )
        if eps is None:
            offered = default_eps(bits, length, crc)
        elif (offered := integer("eps", eps, 1)) > most:
            raise ValueError(
                f"{offered} element pairs leave no room for {'the CRC' if crc else 'parity'} in "
                f"length {length}. Use eps {most} or fewer."
            )
        shape = cls(users, bits, length, offered, crc)
        if users * bits > offered:
            raise ValueError(shape._overload(most, eps_given=eps is not None))
        return shape

    def _overload(self, most: int, eps_given: bool) -> str:
        needed = self.users * self.bits
        ways = []
        if needed <= most:
            ways.append(f"eps {needed}")
        lengths = (self.length << n for n in range(1, 12) if self.length << n <= MAX_LENGTH)
        longer = next((m for m in lengths if default_eps(self.bits, m, self.crc) >= needed), None)
        if longer and not (eps_given and ways):
            ways.append(f"length {longer}" + (" with the default eps" if eps_given else ""))
        if fitting := self.eps // self.bits:
            ways.append(f"at most {fitting} user{'s' if fitting > 1 else ''}")
        source = "eps" if eps_given else f"length {self.length}"
        return (
            f"{self.users} users × {self.bits} bits need {needed} element pairs, but {source} "
            f"offers {self.eps}. Use {', or '.join(ways or ['fewer bits'])}."
        )


def default_eps(bits: int, length: int, crc: int) -> int:
    """The paper's M = m − K, lowered where the CRC needs the room."""
    return max(length - max(bits, crc), 0)


def checked_length(length: int) -> int:
    length = integer("length", length, MIN_LENGTH, MAX_LENGTH)
    if length & (length - 1):
        above = 1 << length.bit_length()
        raise ValueError(
            f"length must be a power of two, not {length}. Use {above // 2} or {above}."
        )
    return length
