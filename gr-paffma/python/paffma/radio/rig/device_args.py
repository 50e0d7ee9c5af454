# SPDX-License-Identifier: GPL-3.0-or-later
"""UHD's device arguments, such as ``type=b200,serial=31A3B2C``."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from ...support.checks import number, shown

VIRTUAL_TYPE = "paffma_virtual"

_ADDRESS = re.compile(r"(serial|addr|resource|name)\d*")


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
        if key in ("type", "model"):
            value = value.lower()
        args[key] = value.upper() if key.startswith("serial") else value
    return args


def join(args: Mapping[str, object]) -> str:
    """One spelling for each device: UHD shares a device only between equal arguments."""
    keys = sorted(args, key=lambda key: (key != "type", key))
    return ",".join(f"{key}={args[key]}" for key in keys)


def completed(device: str, master_clock_rate: float | None) -> str:
    """Checked arguments, with the master clock if one is given."""
    args = split(device)
    if not args.get("type"):
        raise ValueError(
            f"device {shown(device)} names no type, so UHD would search every network. "
            "Add type=b200, usrp2, x300, n3xx or x4xx."
        )
    if args["type"] == "b200" and any(_ADDRESS.fullmatch(k) and k[-1].isdigit() for k in args):
        raise ValueError(
            "several B2xx cannot share one device. Give each its own table, with "
            'device = "type=b200,serial=...".'
        )
    if master_clock_rate:
        args.setdefault("master_clock_rate", f"{master_clock_rate:.12g}")
    return join(args)


def clock_in(args: Mapping[str, str]) -> float:
    """The master clock that the arguments name. An X440 takes two, as in ``250e6;500e6``."""
    text = args["master_clock_rate"]
    try:
        return number("it", float(text.partition(";")[0]), 1, 1e11)
    except ValueError:
        raise ValueError(
            f"master_clock_rate={shown(text)} in device is not a rate in Hz. Write it like 200e6."
        ) from None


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
