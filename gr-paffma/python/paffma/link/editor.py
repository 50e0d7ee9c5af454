# SPDX-License-Identifier: GPL-3.0-or-later
"""The checks under `asserts` in grc/, which reach this module as `paffma._editor`.

Callbacks use `in_callback`, and variables `evaluated`. Use this module nowhere else in a block's
description: GNU Radio Companion counts ports before it has run the block's imports.
"""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from numbers import Integral
from typing import Any

from .. import _native
from ..code.decoder import check_decodable, checked_activity
from ..code.ep_code import Code
from ..support.advice import for_flowgraphs
from ..support.checks import integer, number, shown
from .arguments import MAX_PORTS, number_list
from .burst import BurstFormat
from .burst_framer import burst_framer
from .channel import gmac

_GMAC_LISTS = ("gains", "phases", "delays", "frequency_offsets", "drifts")


def _with_message(check: Callable[..., None]) -> Callable[..., bool]:
    """Turns a check that raises into an assertion for GRC.

    The editor shows only the source of an assertion that fails. So the check's own message goes to
    the block that is asking, which is on the call stack. If it is not, the assertion fails.
    """

    @wraps(check)
    def assertion(*parameters: Any) -> bool:
        try:
            check(*parameters)
        except (ValueError, TypeError) as error:
            frame = inspect.currentframe()
            while frame and not hasattr(frame.f_locals.get("self"), "asserts"):
                frame = frame.f_back
            if frame is None:
                return False
            frame.f_locals["self"].add_error_message(for_flowgraphs(str(error)))
        return True

    return assertion


def _served(code: Any, users: Any, ports: str = "sum") -> int:
    """How many users a block serves."""
    if not isinstance(code, Code):
        raise ValueError("Code must be the ID of a PA-FFMA Code block that has no error.")
    if users is None:
        users = range(code.users)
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
    if ports == "each" and len(seen) > MAX_PORTS:
        raise ValueError(f"A block has at most {MAX_PORTS} ports. Choose one port for all users.")
    return len(seen)


@_with_message
def check_users(code: Any, users: Any, ports: str = "sum") -> None:
    _served(code, users, ports)


@_with_message
def check_bare_pdus(code: Any, bare: bool) -> None:
    if bare and isinstance(code, Code) and code.bits < 8:
        raise ValueError("Bare PDUs need at least 8 Bits per User. Packets take any code.")


@_with_message
def check_framer(burst_format: Any, users: Any, ports: str, lead_in: Any, rate: Any) -> None:
    if not isinstance(burst_format, BurstFormat):
        raise ValueError("Burst Format must be the ID of a Burst Format block that has no error.")
    count = _served(burst_format.code, users, ports)
    if count > burst_format.users_per_radio:
        raise ValueError(
            f"{count} users on one radio could clip, as the Burst Format's Users per Radio is "
            f"{burst_format.users_per_radio}. Raise that, or list fewer User Numbers."
        )
    if lead_in:
        burst_framer(burst_format, users, sample_rate=rate, lead_in=lead_in)  # only to check it


@_with_message
def check_gmac(parameters: Mapping[str, Any]) -> None:
    """The block itself knows its ranges and impairments, so one is made."""
    ports = parameters["ports"]
    count = _served(parameters["code"], parameters["users"], ports)
    for name in _GMAC_LISTS:
        label, values = name.replace("_", " ").title(), parameters[name]
        if len(values) == 1 or (len(values) == count and ports != "sum"):
            continue
        way_out = (
            "Summed users share one path: give one value, or choose other Ports."
            if ports == "sum"
            else f"Give one for all users, or one for each of the {count}."
        )
        raise ValueError(f"{label} has {len(values)} values. {way_out}")
    gmac(**{name: parameters[name] for name in gmac._keywords()})


@_with_message
def check_mud(
    code: Any,
    n0: Any,
    gains: Any,
    decoder: str = "bmd",
    list_size: Any = None,
    threads: Any = 0,
    activity: Any = None,
) -> None:
    """Also for the C2F block, which takes the codes that TopL-BMD does."""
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
    if activity is not None:
        checked_activity(activity)


def in_callback(expression: object) -> str:
    """A parameter's expression, written so that GRC finds the variables in it.

    In a callback GRC puts ``self.`` before each variable, but overlooks one that a dot follows,
    as in ``code.n0(ebn0)``. It does find ``(code).n0(ebn0)``.
    """
    return re.sub(r"""(?<![\w.'"])([A-Za-z_]\w*)\.""", r"(\1).", str(expression))


def evaluated(make: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """A variable's value. Its errors name GRC's parameters instead of command-line flags."""
    try:
        return make(*arguments, **options)
    except ValueError as error:
        raise ValueError(for_flowgraphs(str(error))) from None


@_with_message
def check_radios(plan: Any, decoder: str, list_size: Any, payload: str, queue: Any) -> None:
    if not hasattr(plan, "rig"):
        raise ValueError("Plan must be the ID of a Radio Plan block that has no error.")
    size = 1 if list_size is None else integer("List Size", list_size, 1, 2**31 - 1)
    plan._check_decoder(decoder, size)
    check_bare_pdus(plan.code, payload == "pdus")
    if queue is not None:
        number("Queue", queue, 0, 1e9)
