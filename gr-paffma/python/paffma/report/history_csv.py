# SPDX-License-Identifier: GPL-3.0-or-later
"""A run's history as one CSV table. See docs/files.md."""

from __future__ import annotations

import csv
import io
import math

import numpy as np

from ..support.cells import as_text
from .history import Array, Course
from .record import Record
from .residual import ratio

_COUNTS = ("frames_due", "frames", "frame_errors", "bit_errors")
_VALUES = ("ber", "fer", "fer_with_missed", "evm_percent", "ebn0_db", "cfo_hz", "delay_symbols")


def history_csv(record: Record) -> str:
    """For each span of frames, a row with ``user`` set to "all", and then a row for each user."""
    course, period = Course.of(record), record.setup.period_seconds
    radios = {user: as_text(radio.name) for radio in record.setup.radios for user in radio.users}
    subjects = {"all": _columns(course, None)}
    subjects |= {str(user): _columns(course, n) for n, user in enumerate(course.users)}
    names = ["", *(radios.get(user, "") for user in course.users)]
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["first_frame", "last_frame", "seconds", "user", "radio", *_COUNTS, *_VALUES])
    for row, (first, end) in enumerate(zip(course.edges, course.edges[1:], strict=False)):
        span = [int(first), int(end) - 1, f"{first * period:.6f}" if period else ""]
        for (user, columns), radio in zip(subjects.items(), names, strict=True):
            counts = [_cell(columns[key][row], ".0f") for key in _COUNTS]
            values = [_cell(columns[key][row], ".6g") for key in _VALUES]
            table.writerow([*span, user, radio, *counts, *values])
    return text.getvalue()


def _columns(course: Course, column: int | None) -> dict[str, Array]:
    """The CSV columns of one user, or of the whole link if `column` is None."""
    sums, chosen = course.sums, list(range(len(course.users))) if column is None else [column]
    due = sums["due"]
    unknown: Array = np.full(len(due), np.nan)
    frames = wrong = bit_errors = failed = unknown
    if "frames" in sums and column is None:
        frames, wrong = sums["frames"], sums["frame_errors"]
    elif "frames" in sums:
        frames, wrong = sums["user_frames"][:, column], sums["user_frame_errors"][:, column]
    if "frames" in sums:
        bit_errors, failed = sums["bit_errors"][:, chosen].sum(1), course.fer(column)
    rates = course.ber(chosen), ratio(wrong, frames), failed
    measures = course.evm_percent, course.ebn0_db, course.cfo_hz, course.delay_symbols
    values = due, frames, wrong, bit_errors, *rates, *(measure(chosen) for measure in measures)
    return dict(zip((*_COUNTS, *_VALUES), values, strict=True))


def _cell(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else ""
