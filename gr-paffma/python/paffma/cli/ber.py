# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma ber`: error rates over Eb/N0, for lists of loads, decoders and baselines."""

from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..campaign.names import (
    BASELINES,
    CANCEL_RULES,
    MAX_CURVES,
    MAX_EBN0_VALUES,
    MAX_FRAMES,
    MAX_TALLIES,
    distinct_labels,
)
from ..code.limits import DECODERS, MAX_CRC, MAX_LENGTH, MAX_SEED
from ..support.files import write_atomically
from . import options, output, sweeps

if TYPE_CHECKING:
    from rich.table import Table

    from ..campaign.runner import Curve

DEFAULT_ERRORS = 100
DEFAULT_FRAMES = 10**6
_RATE = options.Number(1e-300, 1)


def _names(option: str, known: tuple[str, ...], help: str) -> options.Decorator:
    kind = click.Choice(known, case_sensitive=False)
    text = f"Any of {','.join(known)}.  {help}"
    return sweeps.values(f"--{option}", f"{option}s", kind=kind, default=None, help=text)


@click.command("ber")
@sweeps.users("15")
@sweeps.values("--bits", kind=options.Count(1), default="64", help="Payloads K, as 32,64.")
@options.length
@options.eps
@options.crc
@options.pas
@click.option("--optimize", is_flag=True, help="Use the code of `paffma design --optimize`.")
@options.code_file
@_names("decoder", DECODERS, "[default: joint, unless there is a --baseline]")
@_names("baseline", BASELINES, "")
@options.list_size
@sweeps.ebn0("4:5.5:0.5")
@click.option(
    "--errors",
    type=options.Count(1, MAX_FRAMES),
    help="Frame errors that end a point.  [default: 100, unless --frames or --seconds is given]",
)
@options.frames(None, "Frames that end a point.  [default: 1e6, unless --seconds is given]")
@click.option("--seconds", type=options.Number(1e-3), help="Time that ends a point.")
@click.option("--stop-ber", type=_RATE, help="End each curve at its first point below this BER.")
@click.option("--target-ber", type=_RATE, default=1e-5, help="Report the Eb/N0 at this BER.")
@click.option(
    "--select",
    type=click.Choice(["distance", "crc"], case_sensitive=False),
    default="distance",
    help="How SCL picks from its list.",
)
@click.option("--norm", type=options.Count(1, 2), default=1, help="TopL-BMD's distance.")
@click.option("--early-exit/--no-early-exit", default=True, help="Stop a list search early.")
@click.option("--random-phases", is_flag=True, help="Give PA-FFMA's users random, known phases.")
@click.option(
    "--cancel",
    type=click.Choice(CANCEL_RULES, case_sensitive=False),
    default="sure",
    help="Whom spreading cancels: the sure users first, or all whose CRC passes.",
)
@click.option(
    "--sequence-seed",
    type=options.Count(0, MAX_SEED),
    help="Draw spreading's sequences once, from this seed.  [default: anew for each frame]",
)
@click.option(
    "--tdma-crc", type=options.Count(0, MAX_CRC), help="TDMA's CRC length.  [default: its best]"
)
@options.seed
@sweeps.workers
@sweeps.scheduler
@options.out("Save the JSON document here every second, and resume from it.")
@sweeps.overwrite
@click.option(
    "--csv", type=options.FILE, metavar="FILE", callback=options.writable, help="Also save CSV."
)
@options.as_json
def command(
    workers: int | None,
    scheduler: str | None,
    out: Path | None,
    overwrite: bool,
    csv: Path | None,
    as_json: bool,
    target_ber: float,
    **arguments: Any,
) -> None:
    """Measure error rates over a range of Eb/N0.

    There is a curve for each load, decoder and baseline. Limits apply to each point. One seed
    gives the same counts with any workers, and after any interruption.
    """
    from ..campaign.result_file import resume
    from ..campaign.results import to_csv, to_json
    from ..campaign.runner import Campaign, run

    if csv is not None:
        sweeps.check_export(csv, [out] if out else [])
    limits = {
        key: arguments.pop(key) for key in ("seed", "errors", "frames", "seconds", "stop_ber")
    }
    if limits["seconds"] is None and limits["frames"] is None:
        limits |= {"errors": limits["errors"] or DEFAULT_ERRORS, "frames": DEFAULT_FRAMES}
    with sweeps.open_workers(workers, scheduler) as pool:
        campaign = Campaign(_curves(**arguments), **limits)
        results = resume(None if overwrite else out, campaign.parameters())
        results.target_ber = target_ber
        with sweeps.progress(pool) as show:
            try:
                document = run(campaign, results, pool, show, out).document()
            except (KeyboardInterrupt, RuntimeError):
                if out is not None:
                    click.echo(f"Saved to {out}. Give the same parameters to carry on.", err=True)
                raise
    if as_json:
        click.echo(to_json(document))
    else:
        output.report(document, *_tables(document), as_json=False)
    if csv is not None:
        write_atomically(csv, to_csv([document]))


def _curves(
    users: list[int],
    bits: list[int],
    length: int,
    code_file: Path | None,
    decoders: list[str],
    baselines: list[str],
    ebn0_db: list[float],
    **choices: Any,
) -> list["Curve"]:
    from ..campaign.runner import Curve
    from ..campaign.schemes.baseline import Load
    from ..campaign.schemes.catalog import Choices
    from ..code.shape import checked_length
    from ..support.checks import integer

    if code_file is not None:
        if choices["optimize"]:
            raise ValueError("--optimize designs a code, and --code gives one. Leave one out.")
        sizes = {key: choices[key] for key in ("eps", "crc", "pas")}
        for count, size in product(users, bits):
            code = options.load_code(code_file, users=count, bits=size, length=length, **sizes)
        users, bits, length, choices["code"] = [code.users], [code.bits], code.length, code
    if not decoders and (not baselines or code_file):
        decoders = ["joint"]
    schemes = [*decoders, *baselines]
    _check_size(len(schemes) * len(bits), users, len(ebn0_db))
    length = checked_length(length)
    for name, largest in ("users", max(users)), ("bits", max(bits)):
        integer(name, largest, 1, MAX_LENGTH)
    loads = [Load(count, size, length) for size in bits for count in users]
    chosen = Choices(**choices)
    for load, scheme in product(loads, schemes):
        chosen.check(scheme, load)
    return [Curve(chosen.link(scheme, load), ebn0_db) for load in loads for scheme in schemes]


def _check_size(curves_per_load: int, users: list[int], points: int) -> None:
    """Refuse a campaign whose result file would be too large to read back."""
    tallies = curves_per_load * points * sum(count + 2 for count in users)
    curves = curves_per_load * len(users)
    if curves > MAX_CURVES or points > MAX_EBN0_VALUES or tallies > MAX_TALLIES:
        raise ValueError(
            f"One campaign holds up to {MAX_CURVES} curves of {MAX_EBN0_VALUES} points, and "
            f"{MAX_TALLIES:,} users over all its points. Split this one into several."
        )


def _tables(document: dict[str, Any]) -> list["Table | str"]:
    from ..campaign.results import points_of

    parts: list[Table | str] = []
    for curve, text in enumerate(distinct_labels(document["parameters"]["curves"])):
        table = sweeps.table(
            "Eb/N0", "Frames", "Failed", "BER", "95% interval", "FER", "Worst user", "Limit"
        )
        for point in points_of(document, curve):
            table.add_row(*_cells(point))
        parts += [text, table, _crossing(document["curves"][curve], document["target_ber"]), ""]
    return parts[:-1]


def _cells(point: dict[str, Any]) -> list[str]:
    low, high = point["ber_interval"]
    ber, fer = f"{point['ber']:.2e}", f"{point['fer']:.2e}"
    if not point["frames"]:
        return [f"{point['ebn0_db']:g}", "", "", ber, "", fer, "", "formula"]
    counts = [f"{point['ebn0_db']:g}", f"{point['frames']:,}", f"{point['frame_errors']:,}"]
    if not point["frame_errors"]:
        return [*counts, "0", f"below {high:.1e}", "0", "0", point["stopped_by"]]
    worst = max(user["ber"] for user in point["users"])
    return [*counts, ber, f"{low:.1e}..{high:.1e}", fer, f"{worst:.2e}", point["stopped_by"]]


def _crossing(summary: dict[str, Any], target: float) -> str:
    if summary["ebn0_db_at_target"] is None:
        return f"BER {target:g} does not lie between two points with errors."
    low, high = summary["ebn0_db_interval"]
    return f"BER {target:g} at {summary['ebn0_db_at_target']:.2f} dB ({low:.2f} to {high:.2f})."
