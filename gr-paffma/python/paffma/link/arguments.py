# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks of the arguments that several blocks take, ahead of the blocks' own."""

from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from .. import _native
from ..code.ep_code import Code, checked_code
from ..code.limits import MAX_SEED
from ..support.checks import choice, integer, shown
from ..support.inputs import numeric_array

Users = Iterable[int] | None

#: Each port has a buffer, and Linux by default lets GNU Radio allocate about 2000.
MAX_PORTS = 1024

PORT_LAYOUTS = ("each", "vector", "sum")


def user_list(code: Code, users: Users) -> list[int]:
    """The users that a block serves, in the order of its ports. None means all."""
    last = checked_code(code).users - 1
    if users is None:
        return list(range(code.users))
    if not isinstance(users, Iterable) or isinstance(users, str):
        raise TypeError(
            f"users must list user numbers, such as [0] or range(5), not {shown(users)}. "
            "Leave it out for all users of the code."
        )
    return [integer("each of this code's users", user, 0, last) for user in users]


def port_layout(ports: str, offered: tuple[str, ...] = PORT_LAYOUTS) -> Any:
    """The port layout as the C++ enum."""
    return getattr(_native.PortLayout, choice("ports", ports, offered))


def port_list(code: Code, users: Users, ports: str = "each") -> list[int]:
    """`user_list`, for a block that may have a port for each user."""
    chosen = user_list(code, users)
    if ports == "each" and len(chosen) > MAX_PORTS:
        raise ValueError(
            f"A block has ports for at most {MAX_PORTS} users, not {len(chosen)}. "
            'For more, use ports="sum" or ports="vector", `paffma ber` or the array functions.'
        )
    return chosen


def unsigned(name: str, value: int) -> int:
    """A seed, a frame number or a number of frames."""
    return integer(name, value, 0, MAX_SEED)


def number_list(name: str, values: ArrayLike, kinds: str = "iuf") -> list[Any]:
    """One number or a flat list of them, as a list. Add "c" to `kinds` for complex ones."""
    array = numeric_array(name, values, kinds)
    if array.ndim > 1:
        raise ValueError(f"{name} must be one number or a flat list, not of shape {array.shape}.")
    return array.reshape(-1).tolist()
