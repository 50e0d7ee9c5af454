# SPDX-License-Identifier: GPL-3.0-or-later
"""A run's events with their times, as the document lists them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from .events import Event
from .record import STREAM_FAULTS, Record

# Nothing went wrong in these: the silence before a capture, and the search for a muted radio.
_ROUTINE = ("lead_in", "probes")
# Maps the blocks' names of events to the kinds that the findings use.
_KINDS = {
    "clipped": "clipping",
    "interfered": "interference",
    "missed_at_end": "missed",
    "overflows": "overflow",
    "phase_jumps": "phase_jump",
    "seams": "discontinuity",
    "swaps": "swapped",
    "underflows": "underflow",
    "unmatched": "garbled",
}
_UNCOUNTED = (*STREAM_FAULTS, "swaps")  # These count faults, not frames.


def episodes(record: Record) -> list[dict[str, Any]]:
    """The events in time order. One that affects several users of a radio is listed once."""
    carriers = {user: radio.name for radio in record.setup.radios for user in radio.users}
    period = record.setup.period_seconds
    found: dict[tuple[Any, ...], dict[str, Any]] = {}
    for event in sorted(_notable(record), key=lambda e: (e.first_frame, e.last_frame, e.kind)):
        entry = {
            "kind": _KINDS.get(event.kind, event.kind),
            "first_frame": event.first_frame,
            "last_frame": event.last_frame,
            "frames": None if event.kind in _UNCOUNTED else event.count,
            "seconds": period and event.first_frame * period,
            "radio": event.radio if event.user is None else carriers.get(event.user),
        }
        known: dict[str, Any] = {key: value for key, value in entry.items() if value is not None}
        known = found.setdefault(tuple(entry.values()), known)
        if event.user is not None:
            known.setdefault("users", []).append(event.user)
    return list(found.values())


def _notable(record: Record) -> Iterator[Event]:
    """Phase jumps and swaps count as in the findings, and alignment matters only to SCL."""
    left_out = {*_ROUTINE, "phase_jumps", "swaps"}
    if record.setup.decoder != "scl":
        left_out.add("misaligned")
    yield from (event for event in record.events if event.kind not in left_out)
    yield from record.unexplained("swaps")
    if record.of_kind("phase_jumps"):
        groups = [radio.users for radio in record.setup.radios if radio.users]
        for users in groups or [[user] for user in range(record.setup.code.users)]:
            for jump in record.phase_jumps(users):
                yield from (replace(jump, user=user) for user in users)
