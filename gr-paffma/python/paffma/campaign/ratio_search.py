# SPDX-License-Identifier: GPL-3.0-or-later
"""The power ratio that gives a decoder its lowest BER, found by simulation."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..code.limits import DECODERS, MAX_EBN0_DB, MAX_SEED, PAS_RANGE
from ..code.power import operating_point
from ..code.shape import Shape
from ..support.checks import choice, integer, number
from .names import MAX_FRAMES
from .results import Document, Results
from .runner import Campaign, Curve, run
from .schemes.baseline import Load
from .schemes.catalog import Choices
from .workers import Workers, local_workers

_FACTOR = math.sqrt(2)
_MOST_TRIALS = 16
_FEWEST_ERRORS = 10


class RatioSearch(NamedTuple):
    pas: float
    trials: list[Document]  #: pas, ber, ber_interval, frames and frame_errors, by rising pas


def ber_optimal_pas(
    users: int,
    bits: int,
    ebn0_db: float,
    decoder: str = "joint",
    *,
    length: int = 1024,
    eps: int | None = None,
    crc: int = 8,
    list_size: int | None = None,
    errors: int = 100,
    frames: int = 200_000,
    seed: int = 0,
) -> float:
    """The power ratio with the lowest simulated BER at `ebn0_db`, using all cores.

    Each ratio tried gets its own code, and runs for `errors` frame errors or `frames` frames.
    Raises RuntimeError if errors are too rare there to tell the ratios apart.
    """
    shape = Shape.checked(users, bits, length, eps, crc)
    decoder = choice("decoder", decoder, DECODERS)
    ebn0_db = number("ebn0_db", ebn0_db, -MAX_EBN0_DB, MAX_EBN0_DB)
    limits = Campaign(
        [],
        integer("seed", seed, 0, MAX_SEED),
        integer("errors", errors, 1, MAX_FRAMES),
        integer("frames", frames, 1, MAX_FRAMES),
    )
    with local_workers() as workers:
        return search_ratio(shape, decoder, list_size, ebn0_db, limits, workers).pas


def search_ratio(
    shape: Shape,
    decoder: str,
    list_size: int | None,
    ebn0_db: float,
    limits: Campaign,
    workers: Workers,
    show: Callable[[Results], None] = lambda results: None,
) -> RatioSearch:
    """Descend from the default ratio, on the same frames, and fit a parabola to the minimum."""
    load = Load(shape.users, shape.bits, shape.length)
    start = operating_point(shape, decoder).pas
    trials: dict[int, Document] = {}

    def measure(step: int) -> Document:
        pas = float(np.clip(float(f"{start * _FACTOR**step:.4g}"), *PAS_RANGE))
        choices = Choices(eps=shape.eps, crc=shape.crc, pas=pas, list_size=list_size)
        campaign = replace(limits, curves=[Curve(choices.link(decoder, load), [ebn0_db])])
        (point,) = run(campaign, Results(campaign.parameters()), workers, show).document()["points"]
        keys = ("ber", "ber_interval", "frames", "frame_errors")
        return {"pas": pas} | {key: point[key] for key in keys}

    best = 0
    while missing := [step for step in range(best - 2, best + 3) if step not in trials]:
        if len(trials) == _MOST_TRIALS:
            break
        step = min(missing, key=lambda step: abs(step - best))
        trials[step] = measure(step)
        best = min(trials, key=lambda step: trials[step]["ber"])
        if trials[best]["frame_errors"] < min(_FEWEST_ERRORS, limits.errors or math.inf):
            raise RuntimeError(
                f"At {ebn0_db:g} dB the {decoder} decoder fails too few frames to compare ratios "
                f"({trials[best]['frame_errors']} of {trials[best]['frames']:,}). "
                "Search at a lower Eb/N0, or allow more frames."
            )
    near = [step for step in trials if abs(step - best) <= 2]
    minimum = _parabolic_minimum(near, [math.log(trials[step]["ber"]) for step in near], best)
    return RatioSearch(
        round(start * _FACTOR**minimum, 3), [trials[step] for step in sorted(trials)]
    )


def _parabolic_minimum(steps: list[int], log_bers: list[float], lowest: int) -> float:
    """The vertex of a parabola through noisy log BERs, within a step of the lowest."""
    curvature, slope, _ = np.polyfit(steps, log_bers, 2)
    if curvature <= 0:
        return lowest
    return float(np.clip(-slope / (2 * curvature), lowest - 1, lowest + 1))
