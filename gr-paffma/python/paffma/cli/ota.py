# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma ota`: run the link over synchronized USRPs, real or virtual."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..radio.device.virtual import DEFAULT_EBN0_DB, FAULTS
from ..radio.rig.rig import Rig
from ..radio.rig.rig_file import load_rig
from ..support import files
from . import options, output, sweeps
from .interrupt import interruptible

if TYPE_CHECKING:
    from ..code.ep_code import Code
    from ..gui.window import Window

_SWEEP_ONLY = ("errors", "target_ber", "overwrite")
_NOT_IN_A_SWEEP = {
    "only": "needs all radios on one host, since the receiver sets the transmitters' levels",
    "seconds": "ends its points on --errors or --frames",
    "record": "saves counts, not samples",
    "true_gains": "measures the channel as it changes",
    "max_ber": "has a BER for each point",
    "gui": "moves the level by itself, and shows its points in the terminal",
}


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
    help='Rig file that lists the radios, or "virtual" for simulated USRPs.',
)
@sweeps.values(
    "--only",
    kind=click.STRING,
    default=None,
    help="Run only these radios on this host, such as tx1 or rx,tx0. Other hosts run the rest.",
)
@options.with_code
@options.list_size
@click.option(
    "--closed-loop",
    is_flag=True,
    help="Pre-correct each transmitter's gain, phase and delay from the receiver's estimates, as "
    "SCL needs.",
)
@options.frames(
    1000, "Number of payload frames to count. In a sweep it limits each point, and defaults to 1e6."
)
@click.option(
    "--seconds", type=options.Number(1e-3, 1e9), help="Stop after this many seconds on the air."
)
@sweeps.values(
    "--sweep",
    kind=options.EBN0,
    default=None,
    help="Measure a BER curve at these Eb/N0 values in dB, given as START:END:STEP or 5,6.",
)
@sweeps.errors
@sweeps.target_ber
@options.seed
@options.ebn0(None, f"Mean Eb/N0 in dB, on virtual radios only.  [default: {DEFAULT_EBN0_DB:g}]")
@click.option(
    "--fault",
    "faults",
    multiple=True,
    metavar="KIND[:RADIO][@FRAME]",
    help=f"Inject a fault, on virtual radios only. KIND is one of {', '.join(FAULTS)}.",
)
@click.option(
    "--true-gains",
    is_flag=True,
    help="Give the receiver the true channel (perfect CSI), on virtual radios only.",
)
@click.option(
    "--record",
    type=options.FILE,
    metavar="FILE",
    help="Save the received samples as a SigMF recording.",
)
@options.max_ber
@click.option(
    "--gui",
    is_flag=True,
    help="Show the Link Monitor. With no --frames or --seconds, run until it is closed.",
)
@options.link_out(
    " A sweep takes one JSON file, and resumes from it.",
    kind=lambda params: files.RESULTS if params["sweep"] else files.LINK_REPORT,
)
@sweeps.overwrite
@options.as_json
def command(sweep: list[float], **settings: Any) -> None:
    """Send test frames from several USRPs at once, and report on each user and each radio.

    Ctrl-C ends the run early, and still writes its report and recording. Missed frames count
    towards --max-ber.
    """
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    os.environ.setdefault("UHD_LOG_FASTPATH_DISABLE", "1")  # The report counts UHD's U, L and O.
    unused = _NOT_IN_A_SWEEP if sweep else _SWEEP_ONLY
    for name in filter(options.given, unused):
        flag = "--" + name.replace("_", "-")
        if sweep:
            raise ValueError(f"--sweep {_NOT_IN_A_SWEEP[name]}. Leave out {flag}.")
        raise ValueError(f"{flag} is for a sweep. Add --sweep START:END:STEP, or leave it out.")
    settings = {name: value for name, value in settings.items() if name not in unused}
    if sweep:
        from .ota_sweep import run_sweep

        if len(out := settings.pop("out")) > 1:
            raise ValueError(
                "--sweep saves one JSON file. Give one --out, and make pictures and tables from "
                "it with `paffma plot`."
            )
        run_sweep(sweep, out=out[0] if out else None, **settings)
    else:
        _run(**settings)


def _run(
    code: "Code",
    rig: Rig,
    only: list[str],
    frames: int | None,
    decoder: str,
    list_size: int | None,
    true_gains: bool,
    record: Path | None,
    max_ber: float | None,
    gui: bool,
    out: tuple[Path, ...],
    as_json: bool,
    **settings: Any,
) -> None:
    from ..radio.run.ota import OverTheAir
    from ..radio.run.plan import RadioPlan

    rig = rig.carrying(code.users)
    rig = rig.only(only) if only else rig
    if not rig.receives:
        if max_ber is not None:
            raise ValueError("--max-ber judges what is received. Give it on the receiver's host.")
        if options.given("frames"):
            _say("--frames is the receiver's. A transmitter runs until Ctrl-C or --seconds.")
    if not rig.receives or ((settings["seconds"] or gui) and not options.given("frames")):
        frames = None
    window = _window(rig) if gui else None
    with output.logs_to_stderr(), interruptible() as interrupt, _live_table() as (watch, say):
        plan = RadioPlan(code, rig, frames=frames, settle=True, paced=gui, **settings)
        link = OverTheAir(
            plan, decoder, list_size, true_gains=true_gains, record=record, notify=say
        )
        if not rig.receives:
            say(f"Sending from {', '.join(rig.local_names)}. Ctrl-C ends it.")
        if window:
            document = window.show_during(
                lambda show: link.measure(show, interrupt), watch, interrupt
            )
            document["interrupted"] &= not window.closed
        else:
            document = link.measure(watch, interrupt)
    output.link_report(document, as_json=as_json, out=out)
    if document["interrupted"]:
        raise click.Abort
    if document["stalled"] or (rig.receives and not document["frames"]):
        raise RuntimeError("the run failed: see the findings above.")
    output.check_ber(document, max_ber)


def _window(rig: Rig) -> "Window":
    if not rig.receives:
        raise ValueError("--gui shows what is received. Give it on the receiver's host.")
    from ..gui.window import Window

    return Window()


def _say(line: str) -> None:
    click.echo(line, err=True)


@contextmanager
def _live_table() -> Iterator[tuple[Callable[[dict[str, Any]], None], Callable[[str], None]]]:
    """Yields a function that shows a report, and one that prints a line above it."""
    from rich.live import Live
    from rich.text import Text

    from ..report.text import live_lines

    console = output.console(stderr=True)
    if not console.is_terminal:
        yield (lambda document: None), _say
        return

    def show(document: dict[str, Any]) -> None:
        lines = live_lines(document, console.height - 1, console.width)
        live.update(Text("\n".join(lines)), refresh=True)

    waiting = "Setting up the radios..."
    with Live(waiting, console=console, auto_refresh=False, transient=True) as live:
        live.refresh()
        yield show, console.print
