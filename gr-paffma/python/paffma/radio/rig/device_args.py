# SPDX-License-Identifier: GPL-3.0-or-later
"""UHD's device arguments, such as ``type=b200,serial=31A3B2C``."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from ...support.checks import shown

VIRTUAL_TYPE = "paffma_virtual"

_ADDRESS = re.compile(r"(serial|addr|resource|name)\d*")
_B2XX_CLOCK_LIMIT = 30.72e6  # with both channels in use


def split(device: str) -> dict[str, str]:
    """The arguments by key, in the letter case that UHD expects."""
    args: dict[str, str] = {}
    for item in filter(str.strip, device.split(",")):
        key, _, value = (part.strip() for part in item.partition("="))
        key = key.lower()
        if not re.fullmatch(r"\w+", key, re.ASCII) or "=" in value or not value.isprintable():
            raise ValueError(f"{shown(item)} in device is not key=value. Separate pairs by commas.")
        if key in args:
            raise ValueError(f"device names {key} twice. Keep one.")
        if key == "type":
            value = value.lower()
        args[key] = value.upper() if key.startswith("serial") else value
    return args


def join(args: Mapping[str, object]) -> str:
    """One spelling for each device: UHD shares a device only between equal arguments."""
    keys = sorted(args, key=lambda key: (key != "type", key))
    return ",".join(f"{key}={args[key]}" for key in keys)


def completed(device: str, sample_rate: float, master_clock_rate: float | None) -> str:
    """Checked arguments, with the master clock fixed where the radio would move it."""
    args = split(device)
    if not args.get("type"):
        raise ValueError(
            f"device {shown(device)} names no type, so UHD would search every network. "
            "Add type=b200, usrp2, x300, n3xx or x4xx."
        )
    if args["type"] == "b200":
        if any(_ADDRESS.fullmatch(key) and key[-1].isdigit() for key in args):
            raise ValueError(
                "several B2xx cannot share one device. Give each its own table, with "
                'device = "type=b200,serial=...".'
            )
        # Left free, it is chosen again when streaming starts, and that resets the time.
        master_clock_rate = master_clock_rate or _b2xx_clock(sample_rate)
    if master_clock_rate:
        args.setdefault("master_clock_rate", f"{master_clock_rate:.12g}")
    return join(args)


def check_distinct(devices: Iterable[str]) -> None:
    """Refuses a board that two different sets of arguments would both try to claim."""
    owners: dict[tuple[str, str], str] = {}
    for device in devices:
        for key, value in split(device).items():
            address = _ADDRESS.fullmatch(key)
            if address and owners.setdefault((address[1], value), device) != device:
                raise ValueError(
                    f"{address[1]} {shown(value)} stands in two different devices, and a board "
                    "opens only once. Give its radios the same device, and tell them apart by "
                    "channel."
                )


def _b2xx_clock(sample_rate: float) -> float:
    """The fastest clock that half-band filters alone bring down to the sample rate."""
    rates = [sample_rate * 2**stages for stages in range(9)]
    return max((rate for rate in rates if rate <= _B2XX_CLOCK_LIMIT), default=sample_rate)
