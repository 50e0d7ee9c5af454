# SPDX-License-Identifier: GPL-3.0-or-later
"""The numbers in the text of arXiv:2506.06796, and the campaigns that measure ours."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..code.power import needed_ebn0_db
from .runner import Campaign, Curve
from .schemes.baseline import Load
from .schemes.catalog import Choices
from .schemes.channel import Channel
from .schemes.scheme import FfmaScheme

LENGTH = 1024
TARGET_BER = 1e-5
#: Users in the paper's BER figure for each payload, and those added to find TDMA's crossover.
LOADS = {64: (5, 10, 15), 32: (5, 15, 31)}
CROSSOVER_LOADS = {64: (12, 13, 14), 32: (20, 23, 26)}
#: Users at which our best code is measured, by payload and modulation.
BEST_LOADS = {
    (64, "bpsk"): (5, 10, 12, 13, 14),
    (32, "bpsk"): (5, 15, 20, 23, 26, 31),
    (64, "qpsk"): (15, 30),
}
HEADLINE_LOAD = 15, 64
#: Where our best code should reach BER 1e-5: users, bits, modulation, Eb/N0, and random phases.
BEST_POINTS = [
    (5, 64, "bpsk", 2.5, True),
    (10, 64, "bpsk", 3.4, True),
    (15, 64, "qpsk", 3.0, True),
    (30, 64, "qpsk", 4.8, False),
    (30, 64, "qpsk", 4.8, True),
    (31, 32, "qpsk", 3.25, False),
    (31, 32, "qpsk", 3.25, True),
]

#: The paper's Eb/N0 at BER 1e-5, by scheme, users and bits, where its text gives or implies one.
PAPER_EBN0_DB = {
    ("scl", 5, 64): 6.0,
    ("scl", 15, 64): 6.75,
    ("scl", 5, 32): 6.75,
    ("bmd", 5, 64): 6.75,
    ("bmd", 15, 64): 7.25,
    ("bmd", 5, 32): 6.5,
    ("bmd", 31, 32): 7.75,
    ("spreading", 5, 64): 7.5,
}

#: Where each decoder should reach about 1e-5 by default: scheme, users, bits, Eb/N0 and choices.
OPERATING_POINTS: list[tuple[str, int, int, float, dict[str, Any]]] = [
    ("scl", 5, 64, 6.0, {}),
    ("scl", 15, 64, 6.85, {}),
    ("scl", 5, 64, 6.25, {"select": "crc"}),
    ("scl", 15, 64, 7.25, {"select": "crc"}),
    ("scl", 5, 32, 6.75, {"select": "crc"}),
    ("bmd", 5, 64, 6.75, {}),
    ("bmd", 15, 64, 7.25, {}),
    ("bmd", 5, 32, 6.5, {}),
    ("bmd", 31, 32, 7.75, {}),
    ("joint", 5, 64, 5.25, {}),
    ("joint", 10, 64, 5.4, {}),
    ("joint", 15, 64, 5.5, {}),
    ("joint", 15, 64, 5.5, {"random_phases": True}),
    ("joint", 5, 32, 5.75, {}),
    ("joint", 15, 32, 6.0, {}),
    ("joint", 31, 32, 6.5, {}),
]

#: Table I's decoders at the load of its example, each near its BER 1e-5: with the paper's whole
#: list, and as they run by default.
COST_POINTS: list[tuple[str, int, int, float, dict[str, Any]]] = [
    ("scl", 15, 64, 6.85, {"early_exit": False}),
    ("bmd", 15, 64, 7.25, {"early_exit": False}),
    ("spreading", 15, 64, 10.75, {"list_size": 512}),
    ("scl", 15, 64, 6.85, {}),
    ("bmd", 15, 64, 7.25, {}),
    ("spreading", 15, 64, 10.75, {}),
    ("joint", 15, 64, 5.5, {}),
]

CHANNELS_TARGET_PUPE = 1e-2
#: Channels beyond the paper, at the headline load: each one's options, about how many decibels it
#: adds to what a scheme needs for that PUPE, and the step between points.
CHANNELS: list[tuple[dict[str, Any], float, float]] = [
    ({"fading": "rayleigh"}, 17, 2),
    ({"fading": "rayleigh", "activity": 0.3}, 17, 2),
    ({"fading": "rician", "k_factor": 10}, 4, 1),
    ({"gains": np.logspace(0, 12 / 20, 15).round(3)}, -1.5, 0.5),
    ({"activity": 0.9}, 0, 0.4),
    ({"activity": 0.1}, -0.125, 0.5),
]
#: What is compared on them: scheme, modulation, and about the Eb/N0 for that PUPE over AWGN.
_COMPARED = [
    ("joint", "qpsk", 1.75),
    ("tdma", "qpsk", 2.5),
    ("limit", "qpsk", 0.75),
    ("joint", "bpsk", 4.0),
    ("tdma", "bpsk", 5.75),
]

# For each scheme: the first Eb/N0, the step, and a point's (errors, frames) in quick and full mode.
_SWEEPS = {
    "joint": (4.0, 0.25, (15, 30_000), (100, 500_000)),
    "optimized": (3.5, 0.25, (8, 5_000), (50, 500_000)),
    "scl": (4.0, 0.25, (15, 30_000), (100, 500_000)),
    "bmd": (4.0, 0.25, (15, 30_000), (100, 500_000)),
    "tdma": (1.0, 0.25, (10, 15_000), (50, 250_000)),
    "spreading": (2.0, 1.0, (10, 4_000), (50, 400_000)),
    "uncoded": (1.0, 0.5, (100, 100_000), (1000, 1_000_000)),
    "limit": (0.0, 0.1, (None, None), (None, None)),
}
_LAST_EBN0_DB = 11.0


def campaigns(full: bool, seed: int) -> dict[str, Callable[[], Campaign]]:
    """Each campaign by the name of its result file. Its codes are designed when it is called."""
    sweeps = {
        f"{scheme}-k{bits}": partial(_sweep, scheme, bits, full, seed)
        for scheme in _SWEEPS
        for bits in LOADS
        if (scheme, bits) != ("optimized", 32)
    }
    errors, frames = (200, 500_000) if full else (15, 20_000)
    return {
        **sweeps,
        **{
            f"{scheme}-qpsk-k64": partial(_sweep, scheme, 64, full, seed, "qpsk")
            for scheme in ("tdma", "limit")
        },
        **{
            f"slotted-{modulation}-k{bits}": partial(_best_codes, bits, modulation, full, seed)
            for bits, modulation in BEST_LOADS
        },
        "slotted-points": partial(_best_points, full, seed),
        "channels": partial(_channels, full, seed),
        "points": lambda: Campaign(_single_points(OPERATING_POINTS), seed, errors, frames),
        "cost": lambda: Campaign(_single_points(COST_POINTS), seed, frames=2000 if full else 200),
    }


def _sweep(scheme: str, bits: int, full: bool, seed: int, modulation: str = "bpsk") -> Campaign:
    first, step, *limits = _SWEEPS[scheme]
    ebn0_db = np.arange(first, _LAST_EBN0_DB + step / 2, step).round(2).tolist()
    users: tuple[int, ...] = LOADS[bits]
    if modulation != "bpsk":
        users = BEST_LOADS[bits, modulation]
    elif scheme in ("joint", "scl", "tdma", "limit"):
        users += CROSSOVER_LOADS[bits]
    elif scheme == "uncoded":
        users = users[:1]
    variants = [Choices(), Choices(cancel="crc")] if scheme == "spreading" else [Choices()]
    if scheme == "optimized":
        scheme, variants = "joint", [Choices(optimize=True)]
    curves = [
        Curve(choices.link(scheme, Load(count, bits, LENGTH, modulation)), ebn0_db)
        for choices in variants
        for count in sorted(users)
    ]
    errors, frames = limits[full]
    return Campaign(curves, seed, errors, frames, stop_ber=TARGET_BER)


def _best_codes(bits: int, modulation: str, full: bool, seed: int) -> Campaign:
    """Long lists make weak signals slow to decode, so most curves start just before BER 1e-5."""
    curves = []
    for users in BEST_LOADS[bits, modulation]:
        link = Choices(slotted=True).link("joint", Load(users, bits, LENGTH, modulation))
        assert isinstance(link, FfmaScheme)
        lead = 0.25 if link.code.slot else 0.5
        if (users, bits, modulation) == (*HEADLINE_LOAD, "qpsk"):
            lead = 1.0
        first = round(4 * (needed_ebn0_db(link.code, "joint") - lead - 0.05)) / 4
        curves.append(Curve(link, [first + step / 4 for step in range(12)]))
    errors, frames = (20, 50_000) if full else (4, 4_000)
    return Campaign(curves, seed, errors, frames, stop_ber=TARGET_BER)


def _best_points(full: bool, seed: int) -> Campaign:
    curves = []
    for users, bits, modulation, ebn0_db, random_phases in BEST_POINTS:
        choices = Choices(slotted=True, random_phases=random_phases)
        curves.append(
            Curve(choices.link("joint", Load(users, bits, LENGTH, modulation)), [ebn0_db])
        )
    return Campaign(curves, seed, *((20, 20_000) if full else (4, 500)))


def _channels(full: bool, seed: int) -> Campaign:
    """With QPSK the joint decoder has the slotted code, and with BPSK the paper's."""
    curves = []
    for options, shift, step in CHANNELS:
        channel = Channel.checked(HEADLINE_LOAD[0], **options)
        for scheme, modulation, level in _COMPARED:
            load = Load(*HEADLINE_LOAD, LENGTH, modulation, channel)
            link = Choices(slotted=modulation == "qpsk").link(scheme, load)
            levels = [round(level + shift + step * (n - 1.5), 3) for n in range(4)]
            curves.append(Curve(link, levels))
    return Campaign(curves, seed, *((500, 3000) if full else (30, 200)))


def _single_points(points: list[tuple[str, int, int, float, dict[str, Any]]]) -> list[Curve]:
    return [
        Curve(Choices(**choices).link(scheme, Load(users, bits, LENGTH)), [ebn0_db])
        for scheme, users, bits, ebn0_db, choices in points
    ]
