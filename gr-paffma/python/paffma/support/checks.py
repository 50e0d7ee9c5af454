# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks of single values, with errors that name the value and what is allowed."""

import difflib
import dis
import math
import numbers
import reprlib
from collections.abc import Collection


def is_refusal(error: BaseException) -> bool:
    """Whether `error` is a deliberate refusal of bad input, and not a bug in our code.

    Both can be a ValueError or a TypeError. A refusal comes from a kernel's check, or from a
    ``raise`` statement in this package.
    """
    if not isinstance(error, ValueError | TypeError) or (trace := error.__traceback__) is None:
        return False
    while trace.tb_next:
        trace = trace.tb_next
    frame = trace.tb_frame
    ours = frame.f_globals.get("__name__", "").startswith(__name__.rsplit(".", 2)[0])
    raised = dis.opname[frame.f_code.co_code[trace.tb_lasti]] == "RAISE_VARARGS"
    return type(error).__name__ == "Refusal" or (ours and raised)


def shown(value: object) -> str:
    """A user's value, quoted and cut short for a message."""
    try:
        return reprlib.repr(value)
    except ValueError:
        return "a number too long to print"


def nearest(word: str, known: Collection[str]) -> str:
    """A sentence that suggests the nearest of `known`, or lists them all."""
    close = difflib.get_close_matches(word[:100].lower(), known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(known)}."


def integer(name: str, value: object, low: float = 0, high: float = math.inf) -> int:
    """`value` as an int from `low` to `high`. A float such as 1e3 is taken if it is whole."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, not {shown(value)}.")
    if not isinstance(value, numbers.Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {shown(value)}.")
    whole = int(value) if isinstance(value, numbers.Integral) else int(float(value))
    if not low <= whole <= high:
        span = f"at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be {span}, not {shown(value)}.")
    return whole


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {shown(value)}.")
    try:
        real = float(value)
    except OverflowError:
        real = math.inf
    if not math.isfinite(real):
        raise ValueError(f"{name} must be a finite number, not {shown(value)}.")
    if not low <= real <= high:
        span = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise ValueError(f"{name} must be {span}, not {shown(value)}.")
    return real


def choice(name: str, value: object, known: Collection[str]) -> str:
    """`value` as one of the lower-case names in `known`, whatever its own case."""
    if not isinstance(value, str):
        raise TypeError(f"{name} must be one of {', '.join(known)}, not {shown(value)}.")
    if value.strip().lower() not in known:
        raise ValueError(f"Unknown {name} {shown(value)}. {nearest(value, known)}")
    return value.strip().lower()
