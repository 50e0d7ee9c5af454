# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma bench`: measure the speed of this machine."""

from pathlib import Path
from typing import Any

import click

from ..support import files
from . import options, output

PARTS = ("decode", "decoders", "scaling", "flowgraphs", "receiver", "transmitter", "memory")


@click.command("bench")
@click.option(
    "--only",
    type=click.Choice(PARTS, case_sensitive=False),
    multiple=True,
    help="Run just this part. May be repeated.",
)
@click.option(
    "--seconds", type=options.Number(0.001, 600), default=1.0, help="Time spent on each figure."
)
@options.frames(None, "Bursts for the receiver and memory parts.  [default: by --seconds]")
@click.option("--vector-path", metavar="NAME", help="Such as sse4.  [default: the fastest]")
@options.seed
@options.out(kind=files.BENCHMARK)
@options.as_json
def command(only: tuple[str, ...], out: Path | None, as_json: bool, **arguments: Any) -> None:
    """Time the decoders and flowgraphs, and find the highest symbol rate to receive.

    Times are also given in U, the CPU time that gr-fec's list decoder takes for a frame in the
    same run. A figure that is slower than expected is named, but does not change the exit status.
    """
    with output.logs_to_stderr():
        from ..bench.suite import run_bench
        from ..bench.tables import readable

        report = run_bench(
            only or PARTS, announce=lambda part: click.echo(f"Measuring: {part}…"), **arguments
        )
    output.report(report, *readable(report), as_json=as_json, out=out)
