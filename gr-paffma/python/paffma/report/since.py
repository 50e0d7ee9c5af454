# SPDX-License-Identifier: GPL-3.0-or-later
"""The part of a run that lies between two of its records. The blocks go on counting untouched."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .events import Event, History
from .history import frames_passed
from .packets import TOTALS
from .record import Record

_ERRORS = ("frames", "bit_errors", "frame_errors", "squared_errors")
_FRAMES = ("bits", "frames_skipped", "frames_incomplete", "frames_unmatched", "slips")
_BURSTS = (
    *("bursts", "clipped", "gaps", "seams", "non_finite"),
    *("misaligned", "dispersive", "interfered", "phase_jumps"),
)
_LEVEL_KEYS = ("present", "mean_snr_db", "snr_spread_db")


def since(earlier: Record, now: Record) -> Record:
    """The record of what has happened since `earlier`. Frames keep their numbers."""
    parts: dict[str, Any] = {
        "seconds": now.seconds - earlier.seconds,
        "decoded": _less(now.decoded, earlier.decoded, now.decoded),
        "faults": {r: _less(n, earlier.faults.get(r, {}), n) for r, n in now.faults.items()},
        "clocks": {
            radio: _less(clock, earlier.clocks.get(radio, {}), ["reacquisitions"])
            for radio, clock in now.clocks.items()
        },
        "events": list(_from_frame(frames_passed(earlier), now.events)),
        "histories": {
            name: _history(earlier.histories[name], history)
            for name, history in now.histories.items()
        },
    }
    if now.frames_sent is not None:
        parts["frames_sent"] = max(now.frames_sent - (earlier.frames_sent or 0), 0)
    if now.counts and earlier.counts:
        users = zip(now.counts["users"], earlier.counts["users"], strict=True)
        parts["counts"] = _errors(now.counts, earlier.counts, *_FRAMES) | {
            "users": [_errors(user, before, "absent") for user, before in users]
        }
    if now.bursts and earlier.bursts:
        parts["bursts"] = bursts_between(earlier.bursts, now.bursts)
    if now.residual and earlier.residual:
        history = _history(earlier.residual.history, now.residual.history)
        parts["residual"] = replace(now.residual, history=history)
    if now.excerpts:
        parts["excerpts"] = now.excerpts.where(now.excerpts.frames >= frames_passed(earlier))
    if now.spectrum and earlier.spectrum:
        parts["spectrum"] = now.spectrum.since(earlier.spectrum)
    if now.packets and earlier.packets:
        parts["packets"] = [
            _less(user, before, [key for key in TOTALS if user[key] is not None])
            | {"max_latency": None}  # It may have come before.
            for user, before in zip(now.packets, earlier.packets, strict=True)
        ]
    return replace(now, **parts)


def bursts_between(before: Mapping[str, Any], now: Mapping[str, Any]) -> dict[str, Any]:
    """A synchronizer's statistics, over the bursts between two readings of them."""
    between = _less(now, before, _BURSTS)
    erased = now["interference"] * now["bursts"] - before["interference"] * before["bursts"]
    between["interference"] = max(erased, 0) / max(between["bursts"], 1)
    return between | _levels_between(before, now)


def _levels_between(before: Mapping[str, Any], now: Mapping[str, Any]) -> dict[str, list[float]]:
    """Each user's Eb/N0."""

    def sums(statistics: Mapping[str, Any]) -> NDArray[np.float64]:
        count, mean, spread = (np.array(statistics[key]) for key in _LEVEL_KEYS)
        return np.array([count, count * mean, count * (mean**2 + spread**2)])

    count, total, squares = sums(now) - sums(before)
    mean, square = np.array([total, squares]) / np.maximum(count, 1)
    levels = count.astype(int), mean, np.sqrt(np.maximum(square - mean**2, 0))
    return {key: values.tolist() for key, values in zip(_LEVEL_KEYS, levels, strict=True)}


def _less(now: Mapping[str, Any], before: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """A new lock takes back the errors of frames that had the wrong number, hence the floor."""
    return {**now, **{key: max(now[key] - before.get(key, 0), 0) for key in keys}}


def _errors(now: Mapping[str, Any], before: Mapping[str, Any], *more: str) -> dict[str, Any]:
    counts = _less(now, before, [*_ERRORS, *more])
    return counts | {"worst_frame": min(counts["worst_frame"], counts["bit_errors"])}


def _from_frame(first: int, events: Iterable[Event]) -> Iterator[Event]:
    for event in events:
        if event.first_frame >= first:
            yield event
        elif event.last_frame >= first:
            count = min(event.count, event.last_frame - first + 1)
            yield replace(event, first_frame=first, count=count)


def _history(earlier: History, now: History) -> History:
    """The earlier bins are merged as the block has merged them since, and then subtracted."""
    if earlier.first_frame != now.first_frame or earlier.frames_per_bin > now.frames_per_bin:
        return now  # The block has begun afresh.
    merged = now.frames_per_bin // earlier.frames_per_bin

    def less(sums: NDArray[np.float64], before: NDArray[np.float64]) -> NDArray[np.float64]:
        left, before = sums.copy(), before[: len(sums) * merged]
        np.subtract.at(left, np.arange(len(before)) // merged, before)
        return np.where(np.abs(left) > 1e-9 * np.abs(sums), left, 0)  # but for rounding

    return replace(
        now,
        link={name: less(sums, earlier.link[name]) for name, sums in now.link.items()},
        users={name: less(sums, earlier.users[name]) for name, sums in now.users.items()},
    )
