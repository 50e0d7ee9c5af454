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
    return values(
        "--users",
        kind=options.Count(1),
        default=default,
        help="Numbers of users (J), such as 5,10,15.",
    )


def ebn0(default: str) -> options.Decorator:
    text = "Eb/N0 values in dB, given as 5,6 or START:END:STEP."
    return values("--ebn0", "ebn0_db", kind=options.EBN0, default=default, help=text)


workers = click.option(
    "--workers",
    type=options.Count(1, MAX_WORKERS),
    help="Number of worker threads on this machine.  [default: all cores]",
)
scheduler = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Run on the Dask cluster whose scheduler has this address.",
)
overwrite = click.option(
    "--overwrite", is_flag=True, help="Discard the results in --out instead of resuming them."
)


errors = click.option(
    "--errors",
    type=options.Count(1, MAX_FRAMES),
    help="Stop each point after this many frame errors.  "
    f"[default: {DEFAULT_ERRORS}, if no other limit is given]",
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
