# SPDX-License-Identifier: GPL-3.0-or-later
"""The schemes that a campaign compares, and its limits. Light enough for ``--help``."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..radio.rig.device_args import VIRTUAL_TYPE
from ..report.medium import MEDIA, medium_text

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

RATES = {
    "ber": "Bit error rate",
    "fer": "Frame error rate",
    "pupe": "Per-user probability of error",
}
CHANNEL_KEYS = ("fading", "k_factor", "gains", "activity", "known_activity")

DEFAULT_ERRORS = 100
DEFAULT_FRAMES = 10**6
DEFAULT_TARGET_PUPE = 1e-3

MAX_CURVES = 200
MAX_EBN0_VALUES = 1000
MAX_TALLIES = 80_000
MAX_FRAMES = 2**40
MAX_WORKERS = 1024

_OUTAGE = "Outage probability"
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


def point_limits(errors: int | None, frames: int | None) -> tuple[int | None, int]:
    """The errors and frames that end a point, with their defaults."""
    return (errors, frames) if frames else (errors or DEFAULT_ERRORS, DEFAULT_FRAMES)


def has_channel(settings: Mapping[str, Any]) -> bool:
    """Whether a curve's channel is other than AWGN with equal gains and all users active."""
    return any(key in settings for key in CHANNEL_KEYS)


def channel_labels(settings: Mapping[str, Any]) -> list[str]:
    """How a curve's channel differs from that."""
    words = []
    if settings.get("fading") == "rayleigh":
        words.append("Rayleigh fading")
    elif settings.get("fading") == "rician":
        words.append(f"Rician fading (K factor {settings['k_factor']:g})")
    if gains := settings.get("gains"):
        levels = [20 * math.log10(math.hypot(*gain)) for gain in gains if any(gain)]
        ends = dict.fromkeys(f"{round(end(levels), 1) + 0:g}" for end in (min, max))
        words += [f"gains {' to '.join(ends)} dB"] * (list(ends) != ["0"])
        words += ["fixed phases"] * any(real < 0 or imaginary for real, imaginary in gains)
        words += [f"{len(gains) - len(levels)} silent"] * (len(levels) < len(gains))
    words += ["gains unknown"] * bool(settings.get("unknown_gains"))
    if "activity" in settings:
        told = " (set known)" if settings.get("known_activity") else ""
        words.append(f"activity {settings['activity']:g}{told}")
    return words


def _rig_label(rig: Mapping[str, Any]) -> str:
    """A sweep's rig lists its radios' devices, and that of a single report says its medium."""
    medium, frequency = rig.get("medium"), rig.get("frequency")
    if medium not in MEDIA:
        if "radios" not in rig:
            return "unknown radios"
        medium = "virtual" if VIRTUAL_TYPE in str(rig["radios"]) else "real"
    return medium_text(medium, frequency if isinstance(frequency, int | float) else None)


def title(settings: Mapping[str, Any]) -> str:
    """The scheme's name, and how it departs from its plain form."""
    name, qpsk = TITLES[settings["scheme"]], settings.get("modulation") == "qpsk"
    if settings["scheme"] == "limit" and "fading" in settings:
        name = _OUTAGE
    remarks = {
        "optimized code": settings.get("optimized"),
        "slotted code": settings.get("slotted"),
        "QPSK": qpsk and "BPSK" not in name,
        "CRC pick": settings.get("select") == "crc",
        "CRC alone": settings.get("cancel") == "crc",
        "whole list": settings.get("early_exit") is False,
        "random phases": settings.get("random_phases"),
        _rig_label(settings.get("rig", {})): "rig" in settings,
        "injected faults": settings.get("faults"),
        "closed loop": settings.get("closed_loop"),
    }
    name = name.replace("BPSK", "QPSK") if qpsk else name
    return ", ".join([name, *filter(remarks.get, remarks)])


def load_label(settings: Mapping[str, Any]) -> str:
    return f"J={settings['users']}, K={settings['bits']}"


def label(settings: Mapping[str, Any]) -> str:
    return ", ".join([title(settings), load_label(settings), *channel_labels(settings)])


def distinct_labels(curves: Sequence[Mapping[str, Any]], rate: str | None = None) -> list[str]:
    """Labels that also name the settings in which curves of one scheme and load differ.

    A plot gives its `rate`, since the limit's BER under fading is not an outage probability.
    """
    labels = []
    for curve in curves:
        alike = [other for other in curves if label(other) == label(curve)]
        details = [
            form.format(curve[key])
            for key, form in _DETAILS.items()
            if key in curve and any(other.get(key) != curve[key] for other in alike)
        ]
        labels.append(", ".join([label(curve), *details]))
    if rate == "ber":
        return [text.replace(_OUTAGE, "Rate-distortion bound") for text in labels]
    return labels
