# SPDX-License-Identifier: GPL-3.0-or-later
"""What became of a link's packets: PER, goodput, latency, and the queues at the sources."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from .finding import Finding

Counts = Mapping[str, Any]

#: The counts of a user that are cumulative.
TOTALS = ("delivered", "lost", "bytes", "timed", "total_latency", "dropped", "sent")
_QUEUE = ("sent", "dropped", "queued", "queued_frames")


def packets_of(receiver: Any, sources: Iterable[Any] = ()) -> list[Counts]:
    """Each user's counts, or nothing if the link has shown no sign of packets.

    A user's queue is None unless one of the `sources` sends for it.
    """
    queues = {queue.user: queue for source in sources for queue in source._queues()}
    users = []
    for counts in receiver._packets() if receiver else ():
        queue = queues.get(counts["user"])
        state = (queue.sent, queue.dropped, queue.pdus, queue.frames) if queue else [None] * 4
        users.append(counts | dict(zip(_QUEUE, state, strict=True)))
    active = any(user[key] for user in users for key in ("delivered", "lost", *_QUEUE))
    return users if active else []


def packet_report(users: Sequence[Counts], frames: int, period: float | None) -> dict[str, Any]:
    """The document's ``packets``, for a run of this many `frames` of `period` seconds each."""

    def entry(counts: Counts) -> dict[str, Any]:
        settled, waiting = counts["delivered"] + counts["lost"], counts["queued_frames"]
        per_frame = 8 * counts["bytes"] / frames if frames else None
        timed = counts["timed"]
        return {key: counts[key] for key in ("delivered", "lost", "bytes", "dropped", "queued")} | {
            # A loss shows only in a later header, so a link that has died reports none.
            "unconfirmed": None if counts["sent"] is None else max(counts["sent"] - settled, 0),
            "per": counts["lost"] / settled if settled else None,
            "goodput_bits_per_frame": per_frame,
            "goodput_bits_per_second": per_frame / period
            if period and per_frame is not None
            else None,
            "latency_seconds": counts["total_latency"] / timed if timed else None,
            "max_latency_seconds": counts["max_latency"] if timed else None,
            "queued_seconds": waiting * period if period and waiting is not None else None,
        }

    def known(key: str) -> list[Any]:
        return [user[key] for user in users if user[key] is not None]

    together = {key: sum(known(key)) if known(key) else None for key in (*TOTALS, "queued")}
    # The users' queues drain side by side.
    together |= {key: max(known(key), default=None) for key in ("max_latency", "queued_frames")}
    return entry(together) | {"users": [{"user": user["user"]} | entry(user) for user in users]}


def full_queues(users: Sequence[Counts]) -> Iterator[Finding]:
    if full := [user for user in users if user["dropped"]]:
        yield Finding(
            "queue_full",
            "{count:,} PDUs were dropped before they were sent, because they came faster than the "
            "link carries them. Send more slowly, or allow a longer queue.",
            users=[user["user"] for user in full],
            count=sum(user["dropped"] for user in full),
        )
