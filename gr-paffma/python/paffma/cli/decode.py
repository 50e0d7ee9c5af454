# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma decode`: the error counts of a recording."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from . import options, output

if TYPE_CHECKING:
    from ..recording.reader import Recording, Transmission

SIZES = ("users", "bits", "length", "eps", "crc", "pas")
BURST = ("samples_per_symbol", "rolloff", "pilots", "guard")
RUN = ("seed", "first_frame", "frames", "decoder", "list_size")


@click.command()
@click.argument("file", type=options.FILE)
@click.option(
    "--format",
    "sample_format",
    metavar="[cf32|ci16]",
    help="The samples' type.  [default: by the metadata or suffix, else cf32]",
)
@click.option("--sample-rate", metavar="RATE", help="Of a raw file, such as 1M.")
@click.option("--samples-per-symbol", type=int, default=2, help="Of the file.")
@click.option("--rolloff", type=float, default=0.5, help="Of the pulse.")
@click.option("--pilots", type=int, help="Pilot symbols per user.  [default: up to 16]")
@click.option("--guard", type=int, default=64, help="Symbols between bursts.")
@options.users
@options.bits
@options.length
@options.eps
@options.crc
@options.pas
@options.code_file
@options.decoder
@options.list_size
@options.seed
@click.option("--first-frame", type=options.Count(0, 2**40), default=0, help="Skip earlier ones.")
@options.frames(None, "Stop after so many frames.  [default: all]")
@options.max_ber
@options.out()
@options.as_json
def command(
    file: Path,
    sample_format: str | None,
    sample_rate: str | None,
    max_ber: float | None,
    out: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Decode a recording and count its errors.

    A SigMF recording from `paffma ota --record` needs no options, and gives that run's counts.
    For a raw file or another tool's SigMF, give the code, burst format and seed that were sent.
    """
    from rich.text import Text

    from ..link.burst_report import summary, user_table
    from ..recording.reader import open_recording
    from ..recording.replay import replay
    from ..recording.writer import sigmf_paths

    recording = _at_rate(open_recording(file, sample_format), sample_rate)
    if out and out.expanduser().resolve() in [
        p.resolve() for p in (recording.path, *sigmf_paths(file))
    ]:
        raise ValueError(f"--out {out} would overwrite the recording. Name another file.")
    link = _amended(recording, recording.link, settings) if recording.link else _described(settings)
    document = replay(recording, link)
    findings = map(Text, document["diagnosis"])
    lines = [Text(), *summary(document), *findings]
    output.report(document, user_table(document), *lines, as_json=as_json, out=out)
    if as_json:
        for finding in document["diagnosis"]:
            click.echo(f"paffma: {finding}", err=True)
    if not document["frames"]:
        raise RuntimeError(f"no frame was found in {recording.path}.")
    output.check_ber(document, max_ber, "ber_with_missed")


def _at_rate(recording: "Recording", text: str | None) -> "Recording":
    from ..support.checks import number
    from ..support.units import FREQUENCY, hertz, quantity

    if text is None:
        return recording
    rate = number("--sample-rate", quantity("--sample-rate", text, FREQUENCY), 1, 1e10)
    if recording.sample_rate and abs(rate - recording.sample_rate) > 1e-6 * rate:
        raise ValueError(
            f"--sample-rate {text} contradicts the recording's sample rate, "
            f"{hertz(recording.sample_rate)}. Leave it out."
        )
    return replace(recording, sample_rate=recording.sample_rate or rate)


def _described(settings: dict[str, Any]) -> "Transmission":
    """The link that the options describe."""
    from ..code.design import design
    from ..link.burst import BurstFormat
    from ..recording.reader import Transmission

    sizes = {name: settings[name] for name in SIZES}
    if settings["code_file"]:
        code = options.load_code(settings["code_file"], **sizes)
    else:
        code = design(**sizes, decoder=settings["decoder"])
    burst_format = BurstFormat(code, **{name: settings[name] for name in BURST})
    return Transmission(burst_format, **{name: settings[name] for name in RUN})


def _amended(
    recording: "Recording", link: "Transmission", settings: dict[str, Any]
) -> "Transmission":
    """A recording's own link, with the choices that are still the receiver's to make."""
    code = link.burst_format.code
    for owner, names in ((code, SIZES), (link.burst_format, BURST)):
        for name in filter(options.given, names):
            if settings[name] != getattr(owner, name):
                flag = "--" + name.replace("_", "-")
                raise ValueError(
                    f"{flag} {settings[name]} contradicts {recording.path}, which was made with "
                    f"{getattr(owner, name)}. Leave out {flag}."
                )
    if settings["code_file"] and options.load_code(settings["code_file"]) != code:
        raise ValueError(f"{recording.path} was made with another code. Leave out --code.")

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
