# SPDX-License-Identifier: GPL-3.0-or-later
"""A run over time: the histories of all its blocks, on one set of rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .events import History
from .record import Record, Setup
from .residual import ratio

Array = NDArray[np.float64]
Sums = dict[str, Array]
Columns = Sequence[int]


@dataclass(frozen=True)
class Course:
    """Sums with a row for each span of time. Those of users have a column for each of `users`.

    The methods give a value for each row, over the users in `columns`, or NaN if there is none.
    """

    setup: Setup
    users: Sequence[int]
    edges: Array  #: the rows' boundaries, so one more than there are rows
    sums: Sums

    @classmethod
    def of(cls, record: Record) -> Course:
        """The history in frames, on the bins of the error counter or else of another block."""
        edges = _edges(record)
        sums = _sums(record, lambda history, bins: _on_edges(history, bins, edges))
        due = np.diff(edges) + sums.get("frames_dropped", 0)
        return cls(record.setup, _users(record), edges, sums | {"due": due})

    def failed(self, column: int | None = None) -> Array:
        """The frames due that were wrong, missed or lacked a user, for all users or for one.

        Under random activity an absent user is idle, which is no failure.
        """
        sums, idle = self.sums, self.setup.random_activity
        if column is None:
            incomplete = 0 if idle else sums["frames_incomplete"]
            right = sums["frames"] - sums["frame_errors"] - incomplete
        else:
            present = sums["frames"] if idle else sums["user_frames"][:, column]
            right = present - sums["user_frame_errors"][:, column]
        return np.maximum(sums["due"] - right, 0)

    def fer(self, column: int | None = None) -> Array:
        return ratio(self.failed(column), self.sums["due"])

    def ber(self, columns: Columns) -> Array:
        return self._mean("bit_errors", "user_frames", columns) / self.setup.code.bits

    def evm_percent(self, columns: Columns) -> Array:
        return 100 * np.sqrt(self._mean("error", "power", columns))

    def ebn0_db(self, columns: Columns) -> Array:
        """The synchronizer's estimate. Without one it comes from the EVM, taken as all noise."""
        if "bursts" in self.sums:
            return self._mean("ebn0_db", "bursts", columns)
        code = self.setup.code
        return -10 * np.log10(ratio(self._positive_evm(columns), code.n0(0) / code.mu_inf))

    def cfo_hz(self, columns: Columns) -> Array:
        known = 1 if self.setup.sample_rate_hz else np.nan
        return known * self._mean("frequency_hz", "bursts", columns)

    def delay_symbols(self, columns: Columns) -> Array:
        return self._mean("delay_symbols", "bursts", columns)

    def _positive_evm(self, columns: Columns) -> Array:
        squared = self._mean("error", "power", columns)
        return np.where(squared > 0, squared, np.nan)

    def _mean(self, total: str, count: str, columns: Columns) -> Array:
        if total not in self.sums:
            return np.full(len(self.edges) - 1, np.nan)
        return ratio(*(self.sums[name][:, columns].sum(1) for name in (total, count)))


def totals(record: Record) -> Sums:
    """The sums of a `Course` over the whole run. A live history is made of their differences."""
    sums = _sums(record, lambda history, bins: bins.sum(0))
    # A record's counts are read a moment apart from its history, so they may lack a few frames.
    return sums | {"due": sums.get("frames", np.zeros(())) + record.frames_missed}


def frames_passed(record: Record) -> int:
    """The number of the first frame that is yet to be counted or missed."""
    ends = [event.last_frame + 1 for event in record.of_kind("missed_at_end")]
    if (history := _leading(record)) and (latest := _latest_tag(record)) is not None:
        counted = history.first_frame + _bins(history) * history.frames_per_bin
        ends.append(min(latest + 1 - history.origin, counted))
    return max(ends, default=0)


def _users(record: Record) -> list[int]:
    return [user["user"] for user in record.users]


def _leading(record: Record) -> History | None:
    histories = [
        *record.histories.values(),
        *([record.residual.history] if record.residual else []),
    ]
    return histories[0] if histories and _bins(histories[0]) else None


def _bins(history: History) -> int:
    return len(next(iter(history.link.values())))


def _latest_tag(record: Record) -> int | None:
    if record.counts:
        return record.counts["last_tag"]
    return record.bursts["last_frame"] if record.bursts else record.frames - 1


def _own_edges(history: History) -> Array:
    return history.first_frame + history.frames_per_bin * np.arange(_bins(history) + 1, dtype=float)


def _edges(record: Record) -> Array:
    """A run of missed frames at either end is one row more."""
    history, end = _leading(record), frames_passed(record)
    if record.frames_sent is not None:
        end = min(end, record.frames_sent)
    inner = _own_edges(history) if history else np.zeros(1)
    first = 0 if record.bursts else inner[0]
    return np.unique(np.clip([first, *inner, end], first, max(end, first)))


def _on_edges(history: History, bins: Array, edges: Array) -> Array:
    """Each bin goes to the rows that it overlaps, in proportion. Equal grids give exact counts."""
    own = np.clip(_own_edges(history), edges[0], edges[-1])
    overlap = np.minimum(edges[1:, None], own[1:]) - np.maximum(edges[:-1, None], own[:-1])
    return np.maximum(overlap, 0) / np.maximum(np.diff(own), 1) @ bins


def _sums(record: Record, rows: Callable[[History, Array], Array]) -> Sums:
    sums: Sums = {}
    users = _users(record)
    if errors := record.histories.get("errors"):
        sums |= {name: rows(errors, bins) for name, bins in errors.link.items()}
        sums["bit_errors"] = rows(errors, errors.users["bit_errors"])
        for name in ("frames", "frame_errors"):
            sums[f"user_{name}"] = rows(errors, errors.users[name])
    if channel := record.histories.get("channel"):
        sums |= {name: rows(channel, bins[:, users]) for name, bins in channel.users.items()}
    if record.residual:
        residual = record.residual.history
        sums |= {n: rows(residual, residual.users[n][:, users]) for n in ("error", "power")}
    return sums
