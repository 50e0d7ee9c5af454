# SPDX-License-Identifier: GPL-3.0-or-later
"""Port counts for GNU Radio Companion's editor, which reaches this module as `paffma._editor`.

The editor reports a failed assertion by its source, but a failed port count with the text of the
exception. So these functions also check the parameters that the counts depend on.
"""

from collections.abc import Iterable, Sized
from numbers import Integral
from typing import Any

from .. import _native
from ..code.decoder import check_decodable
from ..code.ep_code import Code
from ..support.checks import integer, number, shown
from .arguments import MAX_PORTS, number_list
from .burst import BurstFormat
from .burst_framer import burst_framer

_GMAC_LISTS = ("Gains", "Phases", "Delays", "Frequency Offsets", "Drifts")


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


def framer_ports(burst_format: Any, users: Any, layout: str, lead_in: Any, rate: Any) -> int:
    """`ports` for a burst framer."""
    if not isinstance(burst_format, BurstFormat):
        raise ValueError("Burst Format must be the ID of a Burst Format block that has no error.")
    count = _served(burst_format.code, users)
    if count > burst_format.users_per_radio:
        raise ValueError(
            f"{count} users on one radio could clip, as the Burst Format's Users per Radio is "
            f"{burst_format.users_per_radio}. Raise that, or list fewer User Numbers."
        )
    if lead_in:
        burst_framer(burst_format, users, sample_rate=rate, lead_in=lead_in)  # only to check it
    return ports(burst_format.code, users, layout)


def gmac_ports(code: Any, users: Any, layout: str, *lists: Sized) -> int:
    """`ports` for the GMAC, whose `lists` hold one value, or one for each path."""
    paths = 1 if layout == "sum" else _served(code, users)
    for label, values in zip(_GMAC_LISTS, lists, strict=True):
        if len(values) not in (1, paths):
            way_out = (
                "Summed users share one path: give one value, or choose other Ports."
                if layout == "sum"
                else f"Give one for all users, or one for each of the {paths}."
            )
            raise ValueError(f"{label} has {len(values)} values. {way_out}")
    return ports(code, users, layout)


def plan_ports(plan: Any) -> int:
    """One, for a block that takes a radio plan."""
    if not hasattr(plan, "rig"):
        raise ValueError("Plan must be the ID of a Radio Plan block that has no error.")
    return 1


def mud_ports(
    code: Any, n0: Any, gains: Any, decoder: str = "bmd", list_size: Any = None, threads: Any = 0
) -> int:
    """The one input of a MUD. The C2F block takes the codes that TopL-BMD does."""
    users = _served(code, None)
    if n0 is not None:
        number("Noise Level N0", n0, 1e-30, 1e30)
    if gains is not None:
        values = number_list("Users' Gains", gains, "iufc")
        if len(values) != users or not sum(map(abs, values)) < 1e18:
            raise ValueError(
                f"Users' Gains must list {users} finite numbers, or be None for all 1."
            )
    size = 1 if list_size is None else integer("List Size", list_size, 1, 2**31 - 1)
    check_decodable(code, decoder, size)
    integer("Threads", threads, 0, _native.MAX_THREADS)
    return 1
