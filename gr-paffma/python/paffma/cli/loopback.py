# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma loopback`: the whole link through GNU Radio blocks and a channel model."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from . import options, output
from .interrupt import interruptible

if TYPE_CHECKING:
    from ..code.ep_code import Code
    from ..link.loopback import Loopback

DEFAULT_FRAMES = 10_000
DEFAULT_SYMBOLS = DEFAULT_FRAMES * 15 * 1024


@click.command("loopback")
@options.with_code
@options.list_size
@options.ebn0(None, "Eb/N0 in dB.  [default: about where the decoder reaches BER 1e-5]")
@options.frames(None, f"Number of frames.  [default: {DEFAULT_FRAMES}, fewer for large codes]")
@options.seed
@options.channel_options
@click.option(
    "--true-gains", is_flag=True, help="Give the receiver the true channel gains (perfect CSI)."
)
@click.option(
    "--threads",
    type=options.Count(1),
    help="Number of decoding threads.  [default: one for each core, up to 8]",
)
@options.max_ber
@options.link_out()
@options.as_json
def command(
    code: "Code",
    decoder: str,
    list_size: int | None,
    ebn0_db: float | None,
    frames: int | None,
    seed: int,
    gains: list[complex] | None,
    fading: str,
    k_factor: float | None,
    activity: float | None,
    true_gains: bool,
    threads: int | None,
    max_ber: float | None,
    out: tuple[Path, ...],
    as_json: bool,
) -> None:
    """Send test payloads through the transmitter, a channel model and the receiver.

    The model is a Gaussian multiple-access channel (GMAC). Each user's errors are counted.
    """
    from ..campaign.schemes.channel import Channel
    from ..code.decoder import checked_list_size
    from ..code.power import needed_ebn0_db
    from ..link.loopback import Loopback
    from ..report.document import document_of
    from ..report.record import Setup, blocks_record

    ebn0_db = round(needed_ebn0_db(code, decoder), 2) if ebn0_db is None else ebn0_db
    frames = frames or min(max(DEFAULT_SYMBOLS // (code.users * code.length), 10), DEFAULT_FRAMES)
    given = Channel.checked(code.users, fading, k_factor, None, activity).settings()
    channel = given | {"gains": gains or 1, "tag_true_gains": true_gains}
    decoding: dict[str, Any] = {
        "decoder": decoder,
        "list_size": checked_list_size(decoder, list_size),
    }
    flowgraph = Loopback(code, ebn0_db, frames, seed, channel, threads=threads or 0, **decoding)
    if (gains or fading != "none") and not true_gains:
        click.echo("The receiver takes every gain as 1. Add --true-gains to tell it.", err=True)

    setup = Setup(code, "virtual", seed=seed, random_activity=activity is not None, **decoding)
    seconds, interrupted = _measure(flowgraph, frames)
    document = document_of(blocks_record(setup, flowgraph.counter, flowgraph.receiver, seconds))
    pace = document["frames"] / seconds
    document |= {
        "frames_per_second": pace,
        "bits_per_second": document["bits"] / seconds,
        "symbols_per_second": pace * code.length,
        "ebn0_db": ebn0_db,
        "gains": [[gain.real, gain.imag] for gain in gains] if gains else None,
        "fading": fading,
        "true_gains": true_gains,
        **given,
    }
    lines = []
    if flowgraph.scorer:
        document |= _detections(flowgraph.scorer, document)
        pupe, most = document["pupe"], document["pupe_interval"][1]
        lines += [
            f"PUPE {pupe:.2e}" if pupe else f"PUPE below {most:.1e}",
            "Activity {activity:g}: payloads sent {sent:,}, missed detections "
            "{missed_detections:,}, false alarms {false_alarms:,}".format(**document),
        ]
    throughput = (
        f"Throughput: {document['bits_per_second'] / 1e6:.3g} Mbit/s, "
        f"{pace * code.length / 1e6:.3g} Msymbol/s, {pace:,.0f} frames/s over {seconds:.2f} s"
    )
    output.link_report(document, "\n".join([*lines, throughput]), as_json=as_json, out=out)
    if interrupted:
        raise click.Abort
    if document["frames"] != frames:
        raise RuntimeError(f"only {document['frames']} of {frames} frames arrived.")
    output.check_ber(document, max_ber)


def _detections(scorer: Any, document: dict[str, Any]) -> dict[str, Any]:
    """The activity keys of a campaign. A version 1 reader would count silent users as lost."""
    from ..campaign.activity import Traffic, pupe_rates

    frames, users = document["frames"], document["users"]
    counts = scorer.missed_detections.tolist(), scorer.false_alarms.tolist()
    each = list(map(Traffic, (user["frames"] for user in users), *counts))
    total, lost = sum(each, Traffic()), [user["frame_errors"] for user in users]
    return {
        "version": 2,
        **total.rates(frames * len(users)),
        **pupe_rates(lost, total.sent, frames, document["frame_errors"]),
        "users": [user | vars(own) for user, own in zip(users, each, strict=True)],
    }


def _measure(flowgraph: "Loopback", frames: int) -> tuple[float, bool]:
    """Runs with a progress bar. Returns the seconds taken, and whether Ctrl-C ended the run."""
    from rich.progress import Progress

    console = output.console(stderr=True)
    progress = Progress(console=console, transient=True, disable=not console.is_terminal)
    with interruptible() as interrupt, progress:
        task = progress.add_task("Decoding", total=frames)
        seconds = flowgraph.measure(
            lambda counts: progress.update(task, completed=counts["frames"]), interrupt
        )
    return seconds, interrupt.is_set()
