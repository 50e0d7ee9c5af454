# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma ota --sweep`: a BER curve on radios, in a result file like that of `paffma ber`."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from ..campaign.air import AirSweep
from ..campaign.names import point_limits
from ..campaign.results import to_json
from ..campaign.tables import tables
from ..code.ep_code import Code
from ..code.limits import MAX_EBN0_DB
from ..radio.device.usrps import settled
from ..radio.rig.rig import Rig
from ..radio.run.ota import OverTheAir
from ..radio.run.plan import RadioPlan
from ..radio.run.sweep import Sweep
from . import options, output
from .interrupt import interruptible

_LOG_SECONDS = 10
_VIRTUAL_RESERVE_DB = 10.0  # headroom of a virtual rig above the sweep's highest point


def run_sweep(
    levels_db: list[float],
    *,
    code: Code,
    rig: Rig,
    decoder: str,
    list_size: int | None,
    closed_loop: bool,
    seed: int,
    ebn0_db: float | None,
    faults: tuple[str, ...],
    errors: int | None,
    frames: int,
    target_ber: float,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    errors, frames = point_limits(errors, frames if options.given("frames") else None)
    if rig.is_virtual and ebn0_db is None:
        ebn0_db = min(max(*levels_db, 0) + _VIRTUAL_RESERVE_DB, MAX_EBN0_DB)
    with output.logs_to_stderr(), interruptible() as interrupt:
        rig = settled(rig.carrying(code.users))
        results = AirSweep(
            out,
            overwrite,
            code=code,
            decoder=decoder,
            list_size=list_size,
            rig=_identity(rig),
            closed_loop=closed_loop,
            ebn0_db=levels_db,
            seed=seed,
            errors=errors,
            frames=frames,
            target_ber=target_ber,
            faults=faults,
        )
        plan = RadioPlan(
            code,
            rig,
            closed_loop=closed_loop,
            seed=seed,
            ebn0_db=ebn0_db,
            faults=faults,
            _noise_round=results.frames_so_far(),  # or a resumed point would count the same frames
        )
        if results.to_do():
            with _progress(results) as (watch, say):
                link = OverTheAir(plan, decoder, list_size, notify=say)
                Sweep(link, results, watch, say).run(interrupt)
        results.save()
    document = results.document()
    if as_json:
        click.echo(to_json(document))
    else:
        output.report(document, *tables(document), as_json=False)
    if interrupt.is_set():
        if out is not None:
            click.echo(f"Saved to {out}. Give the same parameters to carry on.", err=True)
        raise click.Abort
    if not document["points"]:
        raise RuntimeError("no point could be measured: see above.")


def _identity(rig: Rig) -> dict[str, Any]:
    """What a sweep must keep to be resumed. Gains may change, to reach more points."""
    keys = ("name", "device", "channel", "antenna", "subdev", "users")
    return {
        "frequency": rig.frequency,
        "sample_rate": rig.sample_rate,
        "samples_per_symbol": rig.samples_per_symbol,
        "radios": [{key: asdict(radio)[key] for key in keys} for radio in rig.radios],
    }


@contextmanager
def _progress(
    results: AirSweep,
) -> Iterator[tuple[Callable[[float, str], None], Callable[[str], None]]]:
    """Yields a function that shows the progress, and one that prints a note beside it."""
    console = output.console(stderr=True)
    next_line = 0.0

    def say(line: str) -> None:
        console.print(line, soft_wrap=True)

    def log(asked: float, doing: str) -> None:
        nonlocal next_line
        if time.monotonic() >= next_line:
            next_line = time.monotonic() + _LOG_SECONDS
            say(_state(results, asked, doing))

    if not console.is_terminal:
        yield log, say
        return
    with console.status("Setting up the radios") as status:
        yield (lambda asked, doing: status.update(_state(results, asked, doing))), say


def _state(results: AirSweep, asked: float, doing: str) -> str:
    points = results.results.points.values()
    done = sum(bool(point.stopped_by) for point in points)
    text = f"{done} of {done + len(results.to_do())} points done; {asked:g} dB: {doing}"
    if (point := results.results.points.get((0, asked))) is not None:
        text += f", {point.frames_sent:,} frames, {point.frames_failed:,} failed"
    return text
