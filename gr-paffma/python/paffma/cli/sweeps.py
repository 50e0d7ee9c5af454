# SPDX-License-Identifier: GPL-3.0-or-later
"""What `ber`, `capacity` and `reproduce` share: lists and ranges as options, workers, progress."""

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..campaign.names import MAX_EBN0_VALUES, MAX_WORKERS, label
from ..code.limits import MAX_EBN0_DB
from . import options, output

if TYPE_CHECKING:
    from rich.table import Table

    from ..campaign.results import Results
    from ..campaign.workers import Workers

_LOG_SECONDS = 10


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
            start, end, step = map(float, [*text.split(":"), "1"][: max(text.count(":") + 1, 3)])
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
    kind = options.Number(-MAX_EBN0_DB, MAX_EBN0_DB)
    text = "Eb/N0 in dB, as 5,6 or START:END:STEP."
    return values("--ebn0", "ebn0_db", kind=kind, default=default, help=text)


workers = click.option(
    "--workers", type=options.Count(1, MAX_WORKERS), help="Local threads.  [default: all cores]"
)
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
overwrite = click.option(
    "--overwrite", is_flag=True, help="Start afresh, and replace what --out holds."
)


def open_workers(count: int | None, address: str | None) -> "AbstractContextManager[Workers]":
    from ..campaign.workers import dask_workers, local_workers

    if address is None:
        return local_workers(count)
    if count is not None:
        raise ValueError("--workers counts local threads. With --scheduler, leave it out.")
    return dask_workers(address)


@contextmanager
def progress(workers: "Workers") -> Iterator[Callable[["Results"], None]]:
    """Shows results on standard error: a live line on a terminal, else a line now and then."""
    console = output.console(stderr=True)
    next_line = time.monotonic() + 1

    def log(results: "Results") -> None:
        nonlocal next_line
        if time.monotonic() >= next_line:
            next_line = time.monotonic() + _LOG_SECONDS
            console.print(_state(results, workers), soft_wrap=True)

    if not sys.stderr.isatty():
        yield log
        return
    with console.status("Starting") as status:
        yield lambda results: status.update(_state(results, workers))


def _state(results: "Results", workers: "Workers") -> str:
    curves = results.parameters["curves"]
    done = sum(bool(point.stopped_by) for point in results.points.values())
    left = sum(len(results.to_do(curve)) for curve in range(len(curves)))
    text = f"{done} of {done + left} points done"
    for (curve, ebn0_db), point in results.points.items():
        if not point.stopped_by:
            text += f"; {label(curves[curve])}, {ebn0_db:g} dB: {point.frames:,} frames, "
            text += f"{point.total.frame_errors} with errors"
            return text if point.frames or workers.slots() else "Waiting for Dask workers"
    return text


def table(*headers: str) -> "Table":
    from rich.box import SIMPLE_HEAD
    from rich.table import Column, Table

    columns = (Column(header, justify="right") for header in headers)
    return Table(*columns, box=SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1))


def check_export(path: Path, results: Iterable[Path]) -> None:
    """Refuse an export that would take the place of the results that it is made from."""
    if path.expanduser().resolve() in [result.expanduser().resolve() for result in results]:
        raise ValueError(f"{path} holds the results themselves. Export to another file.")
