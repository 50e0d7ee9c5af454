# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma reproduce`: the paper's figures and numbers, measured anew."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..campaign.names import TITLES, channel_labels, title
from ..support import files
from . import options, output, sweeps

if TYPE_CHECKING:
    from ..plots.ber_plot import Series
    from ..support.table import Table

PARTS = ("theory", *TITLES, "optimized", "slotted", "channels", "points", "cost")


@click.command("reproduce")
@click.option(
    "--full/--quick", help="A full run takes a few CPU-hours, and a quick one some CPU-minutes."
)
@click.option(
    "--out",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for plots and result files.  [default: paffma-quick, or paffma-full]",
)
@sweeps.values(
    "--only",
    kind=click.Choice(PARTS, case_sensitive=False),
    default=None,
    help=f"Run only these parts, from {','.join(PARTS)}.",
)
@click.option(
    "--redraw", is_flag=True, help="Only redraw the plots, from the result files in the folder."
)
@click.option(
    "--format",
    "picture_format",
    type=click.Choice(["png", "svg", "pdf"], case_sensitive=False),
    default="png",
    help="File format of the plots.",
)
@options.seed
@sweeps.workers
@sweeps.scheduler
@sweeps.overwrite
@options.as_json
def command(
    full: bool,
    folder: Path | None,
    only: list[str],
    redraw: bool,
    picture_format: str,
    seed: int,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Redraw the five result figures of arXiv:2506.06796, and measure the cost for its Table I.

    After an interruption, run the same command again to resume.
    """
    from ..campaign import paper
    from ..campaign.result_file import load, resume
    from ..campaign.runner import run
    from ..campaign.workers import open_workers
    from ..plots import paper_figures
    from ..plots.ber_plot import series_of
    from ..support.optional import require

    require("matplotlib", "Plotting")
    folder = (folder or Path("paffma-full" if full else "paffma-quick")).expanduser()
    campaigns = paper.campaigns(full, seed)
    paths = {name: folder / f"{name}.json" for name in campaigns}
    if redraw and not any(path.is_file() for path in paths.values()):
        raise ValueError(f"{folder} holds no result files. Name the right --out, or drop --redraw.")
    wanted = [name for name in campaigns if not redraw and name.split("-")[0] in (only or PARTS)]
    with open_workers(workers, scheduler) as pool, sweeps.progress(pool) as show:
        _make_folder(folder)
        for name in wanted:
            files.check_output(paths[name], files.RESULTS)
        for name in wanted:
            campaign = campaigns[name]()
            results = resume(None if overwrite else paths[name], campaign.parameters())
            results.target_pupe = paper.CHANNELS_TARGET_PUPE
            run(campaign, results, pool, show, paths[name])

    found = {name: series_of(load(p).document()) for name, p in paths.items() if p.is_file()}
    points, cost = found.pop("points", []), found.pop("cost", [])
    points += found.pop("slotted-points", [])
    channels = found.pop("channels", [])
    curves = [series for own in found.values() for series in own]
    figures = list(paper_figures.draw_error_rates(folder, f".{picture_format}", curves))
    figures += paper_figures.draw_channels(folder, f".{picture_format}", channels)
    if "theory" in (only or PARTS):
        figures += paper_figures.draw_theory(folder, f".{picture_format}")
    document = {
        "target_ber": paper.TARGET_BER,
        "curves": [_curve_entry(series) for series in curves],
        "points": [_point_entry(series) for series in points if series.points],
        "cost": [_point_entry(series) for series in cost if series.points],
        "channels": [_entry(series) | series.summary for series in channels],
        "figures": list(map(str, figures)),
    }
    saved = f"Saved to {folder}: {', '.join(path.name for path in figures) or 'no figure'}"
    output.report(document, *_tables(document), saved, as_json=as_json)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"Cannot create {folder}: {error.strerror}. Choose another.") from error


def _entry(series: "Series") -> dict[str, Any]:
    """A curve's settings without its code and points, and a title that names any non-default."""
    settings = {k: v for k, v in series.settings.items() if k not in ("code", "ebn0_db")}
    return {"title": title(settings), **settings}


def _curve_entry(series: "Series") -> dict[str, Any]:
    from ..campaign.paper import PAPER_EBN0_DB

    key = series.settings["scheme"], series.settings["users"], series.settings["bits"]
    reported = None if "modulation" in series.settings else PAPER_EBN0_DB.get(key)
    ours = {name: series.summary[name] for name in ("ebn0_db_at_target", "ebn0_db_interval")}
    return _entry(series) | ours | {"paper_ebn0_db": reported}


def _point_entry(series: "Series") -> dict[str, Any]:
    point = series.points[0]
    keys = ("ebn0_db", "frames", "frame_errors", "ber", "ber_interval")
    cost = {"decoder_seconds_per_frame": point["decoder_seconds"] / max(point["frames"], 1)}
    return _entry(series) | {key: point[key] for key in keys} | cost


def _tables(document: dict[str, Any]) -> Iterator["Table | str"]:
    def load(entry: dict[str, Any]) -> list[str]:
        return [entry["title"], str(entry["users"]), str(entry["bits"])]

    def decibels(value: float | None) -> str:
        return "-" if value is None else f"{value:.2f}"

    crossings = sweeps.table("Scheme", "J", "K", "Paper", "Ours", "95% interval")
    for entry in sorted(document["curves"], key=lambda entry: (-entry["bits"], entry["users"])):
        values = map(decibels, (entry["paper_ebn0_db"], entry["ebn0_db_at_target"]))
        crossings.add_row(
            *load(entry), *values, " to ".join(map(decibels, entry["ebn0_db_interval"] or []))
        )
    points = sweeps.table("Decoder", "J", "K", "Eb/N0", "Failed", "BER", "95% interval")
    for entry in document["points"]:
        measured = [f"{entry['ebn0_db']:g}", str(entry["frame_errors"]), f"{entry['ber']:.1e}"]
        points.add_row(*load(entry), *measured, "{:.1e}..{:.1e}".format(*entry["ber_interval"]))
    cost = sweeps.table("Decoder", "J", "K", "List", "Eb/N0", "µs per frame")
    for entry in document["cost"]:
        micros = f"{entry['decoder_seconds_per_frame'] * 1e6:,.0f}"
        cost.add_row(*load(entry), str(entry.get("list_size")), f"{entry['ebn0_db']:g}", micros)
    channels = sweeps.table("Channel", "Scheme", "Eb/N0", "95% interval")
    for entry in document["channels"]:
        ends = " to ".join(map(decibels, entry["pupe_ebn0_db_interval"] or []))
        level = decibels(entry["pupe_ebn0_db_at_target"])
        channels.add_row(", ".join(channel_labels(entry)), entry["title"], level, ends)
    for heading, table in (
        ("Eb/N0 in dB for BER 1e-5 (-: not given, or not reached)", crossings),
        ("Eb/N0 in dB for PUPE 0.01, with 15 users of 64 bits", channels),
        ("BER at the operating points", points),
        ("CPU time of the receiver (Table I)", cost),
    ):
        if table.row_count:
            yield from (heading, table, "")
