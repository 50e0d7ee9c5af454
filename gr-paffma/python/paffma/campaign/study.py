# SPDX-License-Identifier: GPL-3.0-or-later
"""From a user's options to a campaign, for `paffma ber` and `paffma.simulate` alike."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

from .names import MAX_CURVES, MAX_EBN0_VALUES, MAX_TALLIES, label, point_limits
from .results import Results
from .runner import Campaign, Curve
from .schemes.baseline import Load
from .schemes.catalog import Choices
from .workers import Workers


def plan(
    loads: Sequence[Load],
    schemes: Sequence[str],
    ebn0_db: Sequence[float],
    choices: Choices,
    limits: dict[str, Any],
) -> Campaign:
    """A curve for each load and scheme. `limits` has the other fields of a `Campaign`."""
    check_size(len(schemes), [load.users for load in loads], len(ebn0_db))
    if limits["seconds"] is None:
        errors, frames = point_limits(limits["errors"], limits["frames"])
        limits = limits | {"errors": errors, "frames": frames}
    for load, scheme in product(loads, schemes):
        choices.check(scheme, load)
    links = (choices.link(scheme, load) for load, scheme in product(loads, schemes))
    return Campaign([Curve(link, ebn0_db) for link in links], **limits)


def check_size(curves_per_load: int, users: Sequence[int], points: int) -> None:
    """Refuse a campaign whose result file would be too large to read back."""
    tallies = curves_per_load * points * sum(count + 2 for count in users)
    curves = curves_per_load * len(users)
    if curves > MAX_CURVES or points > MAX_EBN0_VALUES or tallies > MAX_TALLIES:
        raise ValueError(
            f"One campaign holds up to {MAX_CURVES} curves of {MAX_EBN0_VALUES} points, and "
            f"{MAX_TALLIES:,} users over all its points. Split this one into several."
        )


class State(NamedTuple):
    share: float  #: of the points that are done
    text: str


def state(results: Results, workers: Workers) -> State:
    """How far a campaign has come, and what it is working on."""
    curves = results.parameters["curves"]
    done = sum(bool(point.stopped_by) for point in results.points.values())
    total = done + sum(len(results.to_do(curve)) for curve in range(len(curves)))
    text = f"{done} of {total} points done"
    for (curve, ebn0_db), point in results.points.items():
        if not point.stopped_by:
            text += f"; {label(curves[curve])}, {ebn0_db:g} dB: {point.frames:,} frames, "
            text += f"{point.total.frame_errors} with errors"
            text = text if point.frames or workers.slots() else "Waiting for Dask workers"
            break
    return State(done / max(total, 1), text)
