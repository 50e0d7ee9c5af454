# SPDX-License-Identifier: GPL-3.0-or-later
"""Quantities as people write them: 915e6, 915M, "915 MHz", "30 dB", "500 ms"."""

from __future__ import annotations

import math
import re
import unicodedata
from decimal import Decimal

_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*([A-Za-z/]*)", re.ASCII)
_POWERS = {"": 0, "k": 3, "m": 6, "g": 9}
_PER_SECOND = ("", "hz", "sps", "s/s", "sa/s")

FREQUENCY = {prefix + unit: power for prefix, power in _POWERS.items() for unit in _PER_SECOND}
GAIN = {"": 0, "db": 0}
DURATION = {"": 0, "s": 0, "ms": -3}
SAMPLES = {"": 0, "sample": 0, "samples": 0}

_EXAMPLES = {
    "hz": '915e6, 915M or "915 MHz"',
    "db": '30 or "30 dB"',
    "ms": '0.5 or "500 ms"',
    "samples": '8.7 or "8.7 samples"',
}


def quantity(name: str, value: object, units: dict[str, int]) -> float:
    """`value` in Hz, dB, seconds or samples. `units` maps each unit to its power of ten."""
    example = next(text for unit, text in _EXAMPLES.items() if unit in units)
    text = unicodedata.normalize("NFKC", str(value)).replace("−", "-").strip()
    if isinstance(value, str) and "," in text:
        raise ValueError(
            f"{name} = {value!r} is ambiguous: its comma may mark decimals or thousands. "
            f"Write it like {example}."
        )
    match = _QUANTITY.fullmatch(text.replace("_", ""))
    if not match or match[2].lower() not in units:
        raise ValueError(f"{name} = {text[:40]!r} is not understood. Write it like {example}.")
    number, unit = match.groups()
    if units is FREQUENCY and unit in ("m", "mHz"):
        raise ValueError(
            f'{name} = {text!r} is ambiguous: m is milli and M is mega. Write "{number} MHz".'
        )
    result = float(Decimal(number).scaleb(units[unit.lower()]))
    if not math.isfinite(result):
        raise ValueError(f"{name} = {text[:40]!r} is too large. Write it like {example}.")
    return result


def hertz(value: float) -> str:
    """A frequency or rate for people to read."""
    for prefix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(value) >= scale:
            return f"{value / scale:.10g} {prefix}Hz"
    return f"{value:.10g} Hz"
