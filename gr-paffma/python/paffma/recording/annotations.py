# SPDX-License-Identifier: GPL-3.0-or-later
"""A run's events as SigMF annotations, which viewers such as inspectrum draw over the samples."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import Any

from .recording import Stamp, Transmission


def annotations(
    episodes: Sequence[Mapping[str, Any]],
    link: Transmission,
    rate: float,
    stamps: Mapping[int, Stamp],
    samples: int,
) -> list[dict[str, Any]]:
    """The annotations for a file of this many `samples`. `stamps` are its ``rx_time`` tags."""
    zero = link.start_time or (0, 0.0)
    stamps = stamps or {0: (0, 0.0)}
    starts = sorted(stamps)
    # The time of each tagged sample, in sample periods since burst 0.
    times = [((stamps[n][0] - zero[0]) + (stamps[n][1] - zero[1])) * rate for n in starts]

    def place(frame: int) -> int:
        """The sample at which the frame begins. A frame lost in an overflow is put at the gap."""
        time = (link.first_frame + frame) * link.burst_format.period
        run = max(bisect_right(times, time) - 1, 0)
        end = starts[run + 1] if run + 1 < len(starts) else samples
        return min(max(round(starts[run] + time - times[run]), 0), end, samples)

    found = []
    for episode in episodes:
        first, last = episode["first_frame"], episode["last_frame"]
        comment = f"Frame {first}" if first == last else f"Frames {first} to {last}"
        comment += f", radio {episode['radio']}" if "radio" in episode else ""
        comment += f", users {episode['users']}" if "users" in episode else ""
        start = min(place(first), samples - 1)
        found.append(
            {
                "core:sample_start": start,
                "core:sample_count": max(place(last + 1) - start, 1),
                "core:label": episode["kind"],
                "core:comment": comment,
                "core:generator": "gr-paffma",
            }
        )
    return sorted(found, key=lambda annotation: annotation["core:sample_start"])
