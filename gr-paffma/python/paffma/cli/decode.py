# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma decode`: the error counts of a recording."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..support import files
from ..support.units import hertz
from . import options, output
from .burst_options import BURST, Hertz, burst_options, rate
from .interrupt import interruptible

if TYPE_CHECKING:
    from ..recording.recording import Recording, Transmission
    from ..recording.source import Tuning
    from ..report.document import Document

RUN = ("seed", "first_frame", "frames", "decoder", "list_size")
DEFAULT_STEP = 2


@click.command()
@click.argument("file", type=options.FILE)
@click.option(
    "--format",
    "sample_format",
    metavar="TYPE",
    help="Sample format: cf32, ci16, cs8, cu8, cf64, or any complex SigMF datatype.  "
    "[default: from the header or suffix, else cf32]",
)
@click.option(
    "--channel",
    type=options.Count(0),
    help="Channel to decode, if the file has several.  [default: 0]",
)
@rate("--sample-rate", "Sample rate of the file, such as 2.4M, if its metadata has none.")
@rate(
    "--symbol-rate",
    "Symbol rate of the transmitters, such as 500k. The file is resampled to match.",
)
@click.option(
    "--samples-per-symbol",
    type=options.Number(1, 2000),
    default=DEFAULT_STEP,
    show_default=False,
    help="Samples per symbol in the file, instead of giving the two rates.  [default: measured]",
)
@click.option(
    "--frequency",
    type=Hertz(),
    metavar="HZ",
    help="Transmit centre frequency. Needs the receiver's centre frequency in the file's metadata.",
)
@click.option(
    "--offset",
    type=Hertz(),
    metavar="HZ",
    help="Frequency offset of the signal from the centre of the recorded band.",
)
@click.option("--swap-iq", is_flag=True, help="Swap I and Q, which mirrors the spectrum.")
@burst_options
@options.code_options
@options.list_size
@options.seed
@click.option(
    "--first-frame",
    type=options.Count(0, 2**40),
    default=0,
    help="Start counting errors at this frame.",
)
@options.frames(None, "Number of frames to count, whether detected or missed.  [default: all]")
@options.max_ber
@options.link_out()
@options.as_json
def command(
    file: Path,
    sample_format: str | None,
    channel: int | None,
    max_ber: float | None,
    out: tuple[Path, ...],
    as_json: bool,
    **settings: Any,
) -> None:
    """Decode a recording and count its errors.

    FILE is SigMF, raw samples, WAV, .sdriq, .npy, or GNU Radio's File Meta; - is standard input.

    A SigMF recording from `paffma ota --record` needs no options, and gives that run's counts.
    For any other, give the code and seed that were sent. The samples per symbol are measured if no
    rate is given.
    """
    from ..recording.probe import Misreading

    source = file, sample_format, channel
    try:
        document = _decoded(*source, out, dict(settings))
    except Misreading as error:
        told = any(map(options.given, ("sample_rate", "symbol_rate", "samples_per_symbol")))
        if told or error.step is None or not file.expanduser().is_file():
            raise
        document = _decoded(*source, out, settings | {"samples_per_symbol": error.step})
    output.link_report(document, as_json=as_json, out=out)
    if not document["frames"]:
        raise RuntimeError(f"no frame was found in {file}.")
    output.check_ber(document, max_ber)


def _decoded(
    file: Path,
    sample_format: str | None,
    channel: int | None,
    out: tuple[Path, ...],
    settings: dict[str, Any],
) -> "Document":
    from rich.text import Text

    from ..recording.reader import open_recording
    from ..recording.replay import replay

    with open_recording(file, sample_format, channel) as recording:
        for path in out:
            files.check_output(path, files.LINK_REPORT, recording.paths)
        own = recording.link
        tuning = _tuning(recording, settings)
        link = _amended(recording, own, settings) if own else _described(settings)
        with interruptible() as interrupt, output.console(stderr=True).status("") as status:

            def watch(counts: Mapping[str, Any]) -> None:
                status.update(
                    Text(f"{counts['frames']:,} frames, {counts['frame_errors']:,} wrong")
                )

            document = replay(recording, link, tuning, watch, interrupt)
    return document | {"samples_per_symbol": tuning.step, "file": file.name}


def _tuning(recording: "Recording", settings: dict[str, Any]) -> "Tuning":
    """The signal's rate and offset in the file. Rates from the options override the recording's."""
    from ..recording.source import Tuning

    step = _step(recording, settings)
    offset = _offset(recording, settings, step)
    if offset and recording.sample_rate is None:
        raise ValueError(f"{recording.name} does not say its sample rate. Give --sample-rate.")
    share = offset / (recording.sample_rate or 1)
    if abs(share) > 0.5:
        raise ValueError(
            f"The signal would lie {hertz(offset)} from the centre of {recording.name}, outside "
            "the band that it holds. Check --frequency or --offset."
        )
    return Tuning(step, share, settings["swap_iq"])


def _step(recording: "Recording", settings: dict[str, Any]) -> float:
    """The file's samples per symbol."""
    from ..recording.source import STEP_RANGE

    said, step = recording.sample_rate, settings["samples_per_symbol"]
    sample_rate = recording.sample_rate = settings["sample_rate"] or said
    if said and sample_rate and not math.isclose(sample_rate, said, rel_tol=1e-6):
        recording.notes.append(
            f"--sample-rate replaces the {hertz(said)} that {recording.name} says."
        )
    symbol_rate = recording.symbol_rate = settings["symbol_rate"] or recording.symbol_rate
    if symbol_rate is None:
        return step
    if sample_rate is None:
        if not options.given("samples_per_symbol"):
            raise ValueError(
                f"{recording.name} does not say its sample rate, which --symbol-rate needs. "
                "Give --sample-rate."
            )
        recording.sample_rate = symbol_rate * step
        return step
    ratio = sample_rate / symbol_rate
    rates = f"{hertz(sample_rate)} and a symbol rate of {hertz(symbol_rate)} give {ratio:g}"
    if options.given("samples_per_symbol") and not math.isclose(step, ratio, rel_tol=1e-6):
        raise ValueError(
            f"--samples-per-symbol {step:g} contradicts the rates: {rates}. Leave it out."
        )
    if not STEP_RANGE[0] <= ratio <= STEP_RANGE[1]:
        raise ValueError(
            f"The sample rate is wrong, or the symbol rate: {rates} samples per symbol, and from "
            f"{STEP_RANGE[0]:g} to {STEP_RANGE[1]:g} are read. Write rates like 2.4M or 500k."
        )
    return round(ratio) if math.isclose(ratio, round(ratio), rel_tol=1e-7) else ratio


def _offset(recording: "Recording", settings: dict[str, Any], step: float) -> float:
    """The signal's frequency offset from the centre of the recorded band, in Hz."""
    if settings["offset"] is not None:
        if settings["frequency"] is not None:
            raise ValueError("--frequency and --offset say the same thing. Give one of them.")
        return settings["offset"]
    if settings["frequency"] is not None:
        if recording.frequency is None:
            raise ValueError(
                f"{recording.name} does not say what it was tuned to. In place of --frequency, "
                "give --offset: the transmit frequency minus the receive frequency."
            )
        return settings["frequency"] - recording.frequency
    if recording.carrier is not None and recording.frequency is not None:
        return recording.carrier - recording.frequency
    if recording.band and recording.sample_rate:
        (low, high), symbol_rate = recording.band, recording.sample_rate / step
        offset = (low + high) / 2 - (recording.frequency or 0)
        like_ours = 0.8 < (high - low) / symbol_rate < 3
        if like_ours and 0.1 * symbol_rate < abs(offset) < recording.sample_rate / 2:
            recording.notes.append(f"Its annotations put the signal {hertz(offset)} off centre.")
            return offset
    return 0


def _described(settings: dict[str, Any]) -> "Transmission":
    """The link that the options describe."""
    from ..link.burst import BurstFormat
    from ..recording.recording import Transmission

    run = {name: settings[name] for name in RUN}
    code = options.chosen_code(settings)
    burst_format = BurstFormat(code, DEFAULT_STEP, **{name: settings[name] for name in BURST})
    return Transmission(burst_format, **run)


def _amended(
    recording: "Recording", link: "Transmission", settings: dict[str, Any]
) -> "Transmission":
    """The link stored in a recording, with the receiver's settings taken from the options."""
    code = link.burst_format.code
    options.check_agreement(
        code, Path(recording.name), {name: settings[name] for name in options.CODE_OPTIONS}
    )
    for name in filter(options.given, BURST):
        if settings[name] != (made := getattr(link.burst_format, name)):
            raise ValueError(
                f"--{name} {settings[name]} contradicts {recording.name}, which was made with "
                f"{made}. Leave out --{name}."
            )
    if settings["code_file"] and options.load_code(settings["code_file"]) != code:
        raise ValueError(f"{recording.name} was made with another code. Leave out --code.")

    changes = {name: settings[name] for name in filter(options.given, RUN)}
    if changes.get("decoder", link.decoder) != link.decoder:
        changes.setdefault("list_size", None)
    first = changes["first_frame"] = max(changes.get("first_frame", 0), link.first_frame)
    for name in ("frames", "frames_sent"):
        recorded = getattr(link, name)
        if recorded is not None:
            left = max(0, link.first_frame + recorded - first)
            changes[name] = min(left, settings["frames"] or left)
    return replace(link, **changes)
