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
    help="Run only this part of the benchmark. May be repeated.",
)
@click.option(
    "--seconds",
    type=options.Number(0.001, 600),
    default=1.0,
    help="Seconds to spend on each measurement.",
)
@options.frames(
    None, "Number of bursts for the receiver and memory parts.  [default: set by --seconds]"
)
@click.option(
    "--vector-path",
    metavar="NAME",
    help="SIMD instruction set to use, such as sse4.  [default: the fastest]",
)
@options.seed
@options.out(kind=files.BENCHMARK)
@options.as_json
def command(only: tuple[str, ...], out: Path | None, as_json: bool, **arguments: Any) -> None:
    """Time the decoders and flowgraphs, and find the highest symbol rate this host can receive.

    Times are also given in U, the CPU time that gr-fec's list decoder takes for a frame in the
    same run. A result that is slower than expected is flagged, but does not change the exit status.
    """
    with output.logs_to_stderr():
        from ..bench.suite import run_bench
        from ..bench.tables import readable

        report = run_bench(
            only or PARTS, announce=lambda part: click.echo(f"Measuring: {part}…"), **arguments
        )
    output.report(report, *readable(report), as_json=as_json, out=out)
