# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma ota`: run the link over synchronized USRPs, real or virtual."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..radio.rig.rig import Rig
from ..radio.rig.rig_file import load_rig
from ..radio.virtual import DEFAULT_EBN0_DB, FAULTS
from . import options, output
from .interrupt import interruptible

if TYPE_CHECKING:
    from ..code.ep_code import Code


def _read_rig(ctx: click.Context, param: click.Parameter, name: str) -> Rig:
    """Reads the rig first, since the users that it lists are the default for --users."""
    rig = load_rig(name)
    if rig.users:
        ctx.default_map = {"users": rig.users}
    return rig


@click.command("ota")
@click.option(
    "--rig",
    default="virtual",
    metavar="FILE",
    is_eager=True,
    callback=_read_rig,
    help='A rig file, or "virtual" for no radios at all.',
)
@options.with_code
@options.list_size
@click.option("--closed-loop", is_flag=True, help="Align the users at the transmitters, for SCL.")
@options.frames(1000, "Payload frames to send, calibration aside.")
@options.seed
@options.ebn0(None, f"Virtual radios: the mean Eb/N0 in dB.  [default: {DEFAULT_EBN0_DB:g}]")
@click.option(
    "--fault",
    "faults",
    multiple=True,
    metavar="KIND[:RADIO][@FRAME]",
    help=f"Virtual radios: inject a fault. KIND is one of {', '.join(FAULTS)}.",
)
@click.option(
    "--true-gains", is_flag=True, help="Virtual radios: tell the receiver the true channel."
)
@click.option("--record", type=options.FILE, metavar="FILE", help="Save the samples as SigMF.")
@options.max_ber
@options.out()
@options.as_json
def command(
    code: "Code",
    decoder: str,
    list_size: int | None,
    true_gains: bool,
    record: Path | None,
    max_ber: float | None,
    out: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Send test frames from several USRPs at once, and report on each user and each radio.

    Ctrl-C ends the run early, with its report and recording. --max-ber counts missed frames too.
    """
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    from ..link.burst_report import findings, readable
    from ..radio.ota import OverTheAir
    from ..radio.plan import RadioPlan

    plan = RadioPlan(code, **settings)
    with output.logs_to_stderr():
        link = OverTheAir(plan, decoder, list_size, true_gains=true_gains, record=record)
        with interruptible() as interrupt, _live_table() as watch:
            document = link.measure(watch, interrupt)
    output.report(document, *readable(document), as_json=as_json, out=out)
    if as_json:
        for line in findings(document):
            click.echo(line, err=True)
    if document["interrupted"]:
        raise click.Abort
    if document["stalled"] or not document["frames"]:
        raise RuntimeError("the run failed: see the diagnosis above.")
    output.check_ber(document, max_ber, "ber_with_missed")


@contextmanager
def _live_table() -> Iterator[Callable[[dict[str, Any]], None]]:
    from rich.console import Group
    from rich.live import Live

    from ..link.burst_report import readable

    console = output.console(stderr=True)
    if not console.is_terminal:
        yield lambda document: None
        return
    waiting = "Setting up the radios..."
    with Live(waiting, console=console, auto_refresh=False, transient=True) as live:
        live.refresh()
        yield lambda document: live.update(Group(*readable(document, live=True)), refresh=True)
