# SPDX-License-Identifier: GPL-3.0-or-later
"""What `ber`, `capacity` and `reproduce` share: lists and ranges as options, workers, progress."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from ..campaign.names import (
    DEFAULT_ERRORS,
    MAX_EBN0_VALUES,
    MAX_FRAMES,
    MAX_WORKERS,
    distinct_labels,
)
from . import options, output

if TYPE_CHECKING:
    from ..campaign.results import Results
    from ..campaign.workers import Workers
    from ..support.table import Table

_LOG_SECONDS = 10
RATE = options.Number(1e-300, 1)


class Values(click.ParamType):
    """Values with commas between them. Numbers may also be ranges, which include their end."""

    name = "list"

    def __init__(self, kind: click.ParamType) -> None:
        self.kind = kind

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if isinstance(value, list):
            return value
        values = []
        for part in map(str.strip, str(value).split(",")):
            ranged = ":" in part and not isinstance(self.kind, click.Choice)
            words = self._range(part, param, ctx) if ranged else [part]
            values += [self.kind.convert(word, param, ctx) for word in words]
            if len(values) > MAX_EBN0_VALUES:
                self.fail(f"more than {MAX_EBN0_VALUES} values. Use a larger step.", param, ctx)
        return values

    def _range(
        self, text: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> list[str]:
        try:
            start, end, step = map(
                float, [*options.without_unit(text).split(":"), "1"][: max(text.count(":") + 1, 3)]
            )
            steps = math.floor((end - start) / step + 1e-9)
        except (ValueError, ZeroDivisionError, OverflowError):
            steps = -1
        if steps < 0 or not math.isfinite(step):
            self.fail(f"{text!r} is not START:END:STEP, such as 5:7:0.25.", param, ctx)
        if steps == 0 and start != end:
            self.fail(f"{text!r} steps past its end. The order is START:END:STEP.", param, ctx)
        return [str(round(start + n * step, 9)) for n in range(min(steps, MAX_EBN0_VALUES) + 1)]


def values(*names: str, kind: click.ParamType, default: str | None, help: str) -> options.Decorator:
    """An option that takes a list, at once or by being repeated, and gives it without repeats."""

    def merged(ctx: click.Context, param: click.Parameter, lists: list[list[Any]]) -> list[Any]:
        return list(dict.fromkeys(value for values in lists for value in values))

    return click.option(
        *names,
        type=Values(kind),
        multiple=True,
        default=[default] if default else [],
        show_default=bool(default),
        callback=merged,
        help=help,
    )


def users(default: str) -> options.Decorator:
    return values("--users", kind=options.Count(1), default=default, help="Loads J, as 5,10,15.")


def ebn0(default: str) -> options.Decorator:
    text = "Eb/N0 in dB, as 5,6 or START:END:STEP."
    return values("--ebn0", "ebn0_db", kind=options.EBN0, default=default, help=text)


workers = click.option(
    "--workers", type=options.Count(1, MAX_WORKERS), help="Local threads.  [default: all cores]"
)
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
overwrite = click.option(
    "--overwrite", is_flag=True, help="Start afresh, and replace what --out holds."
)


errors = click.option(
    "--errors",
    type=options.Count(1, MAX_FRAMES),
    help=f"Frame errors that end a point.  [default: {DEFAULT_ERRORS}, if no other limit is given]",
)
target_ber = click.option(
    "--target-ber", type=RATE, default=1e-5, help="Report the Eb/N0 at this BER."
)


@contextmanager
def progress(workers: "Workers") -> Iterator[Callable[["Results"], None]]:
    """Shows results on standard error: a live line on a terminal, else a line now and then."""
    from ..campaign.study import state

    console = output.console(stderr=True)
    next_line = time.monotonic() + 1

    def log(results: "Results") -> None:
        nonlocal next_line
        if time.monotonic() >= next_line:
            next_line = time.monotonic() + _LOG_SECONDS
            console.print(state(results, workers).text, soft_wrap=True)

    if not sys.stderr.isatty():
        yield log
        return
    with console.status("Starting") as status:
        yield lambda results: status.update(state(results, workers).text)


def table(*headers: str) -> "Table":
    from ..support.table import Table

    return Table(headers)


def tables(document: dict[str, Any]) -> list["Table | str"]:
    """A result document as people read it."""
    from ..campaign.results import points_of

    parts: list[Table | str] = []
    for curve, text in enumerate(distinct_labels(document["parameters"]["curves"])):
        points = points_of(document, curve)
        missed = ["Missed", "With missed"] if any(map(_has_losses, points)) else []
        headers = ["Failed", "BER", "95% interval", "FER", *(missed or ["Worst user"]), "Limit"]
        rows = table("Eb/N0", "Frames", *headers)
        for point in points:
            rows.add_row(*_cells(point, bool(missed)))
        summary = document["curves"][curve]
        parts += [text, rows, crossing_text(summary, document["target_ber"]), ""]
        if "pupe_ebn0_db_at_target" in summary:
            found = _found_text("PUPE", document["target_pupe"], summary, "pupe_")
            parts += [_pupe_table(points), found, ""]
    return [*parts[:-1], *document.get("notes", ())]


def _pupe_table(points: list[dict[str, Any]]) -> "Table":
    rows = table("Eb/N0", "Payloads", "PUPE", "95% interval", "Missed", "False alarms")
    for point in points:
        level, pupe = f"{point['ebn0_db']:g}", f"{point['pupe']:.2e}"
        if point["stopped_by"] == "formula":
            rows.add_row(level, "", pupe)
            continue
        sent, *alarms = (f"{point[key]:,}" for key in ("sent", "missed_detections", "false_alarms"))
        rows.add_row(level, sent, pupe if point["pupe"] else "0", _interval(point, "pupe"), *alarms)
    return rows


def _interval(point: dict[str, Any], rate: str) -> str:
    low, high = point[f"{rate}_interval"]
    return f"{low:.1e}..{high:.1e}" if point[rate] else f"below {high:.1e}"


def _has_losses(point: dict[str, Any]) -> bool:
    return point.get("ber_with_missed", 0) > point["ber"] or bool(point.get("frames_missed"))


def _cells(point: dict[str, Any], losses: bool) -> list[str]:
    from ..report.text import rate_cell

    ber, fer = (
        rate_cell(point[key]) if point[key] or point["frames"] else "-" for key in ("ber", "fer")
    )
    if point["stopped_by"] == "formula":
        return [f"{point['ebn0_db']:g}", "", "", ber, "", fer, "", "formula"]
    counts = [f"{point['ebn0_db']:g}", f"{point['frames']:,}", f"{point['frame_errors']:,}"]
    worst = max(user["ber"] for user in point["users"])
    last = [rate_cell(worst)]
    if losses:
        with_missed = rate_cell(point["ber_with_missed"])
        last = [f"{point['frames_missed']:,}", with_missed]
    return [*counts, ber, _interval(point, "ber"), fer, *last, point["stopped_by"] or "unfinished"]


def _found_text(rate: str, target: float, summary: dict[str, Any], prefix: str = "") -> str:
    if (level := summary[f"{prefix}ebn0_db_at_target"]) is None:
        return f"{rate} {target:g} does not lie between two points with errors."
    low, high = summary[f"{prefix}ebn0_db_interval"]
    return f"{rate} {target:g} at {level:.2f} dB ({low:.2f} to {high:.2f})."


def crossing_text(summary: dict[str, Any], target: float) -> str:
    text = _found_text("BER", target, summary)
    if summary["ebn0_db_at_target"] is None or "ebn0_db_at_target_with_missed" not in summary:
        return text
    level = summary["ebn0_db_at_target_with_missed"]
    place = "beyond the curve" if level is None else f"at {level:.2f} dB"
    return f"{text} That is over the decoded frames: with what was missed, it lies {place}."
