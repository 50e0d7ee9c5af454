# SPDX-License-Identifier: GPL-3.0-or-later
"""When things happened in a run.

Time is counted in frames from the first that was due. The blocks keep it as a `timeline`
(kernels/base/timeline.h), so nothing here runs for each burst, or grows with the run.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Span = tuple[int, int]  #: a first and a last frame


@dataclass(frozen=True)
class Event:
    """Something that happened `count` times, from one frame to another."""

    kind: str
    first_frame: int
    last_frame: int
    count: int = 1
    radio: str | None = None
    user: int | None = None
    partner: str | None = None  #: the other radio of a swap


@dataclass(frozen=True)
class History:
    """Sums over bins of frames: `link` has one for each bin, and `users` a row for each bin."""

    first_frame: int
    frames_per_bin: int
    link: dict[str, NDArray[np.float64]]
    users: dict[str, NDArray[np.float64]]
    origin: int = 0  #: the block's own number for frame 0

    @classmethod
    def of(cls, timeline: Any, origin: int) -> History:
        sums, link, each = np.array(timeline), timeline.quantities, timeline.user_quantities
        return cls(
            timeline.first_frame - origin,
            timeline.frames_per_bin,
            {name: sums[:, column] for column, name in enumerate(link)},
            {name: sums[:, len(link) + column :: len(each)] for column, name in enumerate(each)},
            origin,
        )

    def bin_ranges(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each bin's first and last frame."""
        bins = len(next(iter(self.link.values())))
        first = self.first_frame + self.frames_per_bin * np.arange(bins)
        return first, first + self.frames_per_bin - 1

    def only(self, bins: NDArray[np.bool_]) -> History:
        """With zeros in the other bins."""
        link = {name: sums * bins for name, sums in self.link.items()}
        users = {name: sums * bins[:, None] for name, sums in self.users.items()}
        return replace(self, link=link, users=users)


def events_of(timeline: Any, origin: int, frames: float = math.inf) -> list[Event]:
    """A block's events in so many `frames` from its frame `origin` on."""
    events = []
    for kind, user, begin, end, count in timeline.episodes():
        first, last = max(begin - origin, 0), int(min(end - origin, frames - 1))
        if first <= last:
            count = min(count, last - first + 1)
            events.append(Event(kind, first, last, count, user=None if user < 0 else user))
    return events


def total(events: Iterable[Event]) -> int:
    return sum(event.count for event in events)


def outside(events: Iterable[Event], spans: Iterable[Span]) -> list[Event]:
    """The events that the spans do not account for.

    An episode is accounted for if it begins and ends in spans, and these have room for its count.
    So an unbroken one must lie wholly in them, and one that a long run has joined need not.
    """
    edges: list[int] = []  # where the spans' union begins and ends, in turn
    for first, last in sorted(span for span in spans if span[0] <= span[1]):
        if edges and first <= edges[-1]:
            edges[-1] = max(edges[-1], last + 1)
        else:
            edges += [first, last + 1]
    if not edges:
        return list(events)
    covered = np.cumsum(np.diff(edges, prepend=0) * (np.arange(len(edges)) % 2))
    events = list(events)
    ends = [[e.first_frame, e.first_frame + 1, e.last_frame, e.last_frame + 1] for e in events]
    before = np.interp(ends, edges, covered).round()  # the covered frames before each of those
    return [
        event
        for event, (a, b, c, d) in zip(events, before, strict=True)
        if a == b or c == d or d - a < event.count
    ]
