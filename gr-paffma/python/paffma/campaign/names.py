# SPDX-License-Identifier: GPL-3.0-or-later
"""The schemes that a campaign compares, and its limits. Light enough for ``--help``."""

from collections.abc import Mapping, Sequence
from typing import Any

BASELINES = ("spreading", "tdma", "uncoded", "limit")
CANCEL_RULES = ("sure", "crc")
TITLES = {
    "joint": "Joint",
    "scl": "SCL",
    "bmd": "TopL-BMD",
    "spreading": "Polar spreading",
    "tdma": "TDMA",
    "uncoded": "Uncoded BPSK",
    "limit": "Normal approximation",
}

MAX_CURVES = 200
MAX_EBN0_VALUES = 1000
MAX_TALLIES = 80_000
MAX_FRAMES = 2**40
MAX_WORKERS = 1024

_DETAILS = {
    "length": "m={}",
    "eps": "M={}",
    "slot_size": "n={}",
    "parities": "R={}",
    "crc": "CRC-{}",
    "pas": "ratio {:g}",
    "list_size": "L={}",
    "norm": "L{} distance",
    "sequence_seed": "sequence seed {}",
}


def title(settings: Mapping[str, Any]) -> str:
    """The scheme's name, and how it departs from its plain form."""
    name, qpsk = TITLES[settings["scheme"]], settings.get("modulation") == "qpsk"
    remarks = {
        "optimized code": settings.get("optimized"),
        "slotted code": settings.get("slotted"),
        "QPSK": qpsk and "BPSK" not in name,
        "CRC pick": settings.get("select") == "crc",
        "CRC alone": settings.get("cancel") == "crc",
        "whole list": settings.get("early_exit") is False,
        "random phases": settings.get("random_phases"),
        "over the air": "rig" in settings,
        "closed loop": settings.get("closed_loop"),
    }
    name = name.replace("BPSK", "QPSK") if qpsk else name
    return ", ".join([name, *filter(remarks.get, remarks)])


def label(settings: Mapping[str, Any]) -> str:
    return f"{title(settings)}, J={settings['users']}, K={settings['bits']}"


def distinct_labels(curves: Sequence[Mapping[str, Any]]) -> list[str]:
    """Labels that also name the settings in which curves of one scheme and load differ."""
    labels = []
    for curve in curves:
        alike = [other for other in curves if label(other) == label(curve)]
        details = [
            form.format(curve[key])
            for key, form in _DETAILS.items()
            if key in curve and any(other.get(key) != curve[key] for other in alike)
        ]
        labels.append(", ".join([label(curve), *details]))
    return labels
