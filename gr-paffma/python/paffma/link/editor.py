# SPDX-License-Identifier: GPL-3.0-or-later
"""Port counts for GNU Radio Companion's editor, which reaches this module as `paffma._editor`.

The editor reports a failed assertion by its source, but a failed port count with the text of the
exception. So these functions also check the parameters that the counts depend on.
"""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

from ..code.ep_code import Code
from ..support.checks import shown
from .arguments import MAX_PORTS
from .burst import BurstFormat


def _served(code: Any, users: Any) -> int:
    if not isinstance(code, Code):
        raise ValueError("Code must be the ID of a PA-FFMA Code block that has no error.")
    if users is None:
        return code.users
    if not isinstance(users, Iterable) or isinstance(users, str):
        raise ValueError(
            f"User Numbers must be a list such as [0, 2] or range(4), not {shown(users)}. None "
            "takes all users. How many there are is set on the Code block."
        )
    seen = set()
    for user in users:
        if not isinstance(user, Integral) or not 0 <= int(user) < code.users:
            raise ValueError(
                f"User Numbers lists {shown(user)}, but the Code's users are 0 to {code.users - 1}."
            )
        if user in seen:
            raise ValueError(f"User Numbers lists user {user} twice.")
        seen.add(user)
    if not seen:
        raise ValueError("User Numbers is empty. List at least one user, or give None for all.")
    return len(seen)


def ports(code: Any, users: Any, layout: str = "each") -> int:
    """The number of ports that carry a block's users."""
    count = _served(code, users)
    if layout == "each" and count > MAX_PORTS:
        raise ValueError(f"A block has at most {MAX_PORTS} ports. Choose one port for all users.")
    return count if layout == "each" else 1


def vlen(code: Any, users: Any, layout: str) -> int:
    """The values in an item of those ports. It leaves complaints to `ports`."""
    try:
        return _served(code, users) if layout == "vector" else 1
    except ValueError:
        return 1


def framer_ports(burst_format: Any, users: Any, layout: str) -> int:
    """`ports` for a burst framer."""
    if not isinstance(burst_format, BurstFormat):
        raise ValueError("Burst Format must be the ID of a Burst Format block that has no error.")
    count = _served(burst_format.code, users)
    if count > burst_format.users_per_radio:
        raise ValueError(
            f"{count} users on one radio could clip, as the Burst Format's Users per Radio is "
            f"{burst_format.users_per_radio}. Raise that, or list fewer User Numbers."
        )
    return ports(burst_format.code, users, layout)
