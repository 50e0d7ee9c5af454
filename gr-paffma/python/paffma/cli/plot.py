# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma plot`: overlay result files, or export them."""

from collections.abc import Sequence
from itertools import permutations
from pathlib import Path
from typing import Any

import click

from ..campaign.names import RATES, distinct_labels
from ..support import files
from . import options, output, sweeps

Document = dict[str, Any]


@click.command("plot")
@click.argument("paths", metavar="RESULTS...", type=options.FILE, nargs=-1, required=True)
@options.out(
    "Write a .png, .svg, .pdf or .csv file.  [default: the first file's name, as .png]", None
)
@click.option(
    "--rate",
    type=click.Choice(list(RATES), case_sensitive=False),
    default="ber",
    help="Rate to plot: bit error rate, frame error rate, or per-user probability of error.",
)
@click.option("--title", help="Title above the plot.")
@options.pair("--size", "WxH", options.Number(1.5, 40), "Figure size in inches, such as 3.5x2.8.")
@options.pair("--xlim", "LOW:HIGH", options.EBN0, "Limits of the Eb/N0 axis in dB, such as 2:8.")
@options.pair(
    "--ylim",
    "LOW:HIGH",
    options.Number(1e-300, 10),
    "Limits of the error-rate axis, such as 1e-6:0.1.",
)
@click.option("--label", "labels", multiple=True, help="Legend text. Give it once for each curve.")
@click.option(
    "--target-ber",
    type=sweeps.RATE,
    help="Compare the curves at this BER.  [default: the first file's target]",
)
@options.as_json
def command(
    paths: tuple[Path, ...],
    out: Path | None,
    rate: str,
    title: str | None,
    size: tuple[float, float] | None,
    xlim: tuple[float, float] | None,
    ylim: tuple[float, float] | None,
    labels: tuple[str, ...],
    target_ber: float | None,
    as_json: bool,
) -> None:
    """Draw result files as error-rate curves, or export them as CSV.

    RESULTS are files from `paffma ber` or `paffma ota --sweep`. A JSON report from `loopback`,
    `ota` or `decode` is drawn as a single point. Bars are 95% confidence intervals. An arrow marks
    the upper bound of a point without errors.
    """
    from ..campaign.air import load_any
    from ..campaign.csv_export import to_csv
    from ..plots.ber_plot import plot_results

    out = out or paths[0].with_suffix(".png")
    files.check_output(out, inputs=paths)
    results = [load_any(path) for path in paths]
    target = target_ber or results[0].target_ber
    for each in results:
        each.target_ber = target
    documents = [each.document() for each in results]
    curves = [curve for document in documents for curve in document["curves"]]
    settings = [curve for each in results for curve in each.parameters["curves"]]
    if labels and len(labels) != len(curves):
        raise ValueError(f"Give --label for each of the {len(curves)} curves, or for none.")
    as_csv = out.suffix.lower() == ".csv"
    names = labels or _labels(paths, documents, distinct_labels(settings, None if as_csv else rate))
    if as_csv:
        files.write_atomically(out, to_csv(documents, names))
        hidden = []
    else:
        hidden = plot_results(documents, out, rate, title, names, size, xlim, ylim)

    notes = [f"{name} has nothing to show within the axes, and is left out." for name in hidden]
    for path, document in zip(paths, documents, strict=True):
        unfinished = [] if document["complete"] else ["the campaign is unfinished."]
        notes += [f"{path}: {note}" for note in [*unfinished, *document.get("notes", ())]]
    gaps = _gaps(settings, curves)
    lines = [_gap_text(gap, names, curves, target) for gap in gaps]
    document = {"out": str(out), "curves": curves, "gaps": gaps, "notes": notes}
    output.report(document, *lines, *notes, f"Saved to {out}", as_json=as_json)


def _labels(paths: Sequence[Path], documents: list[Document], own: list[str]) -> list[str]:
    """A file's name tells apart curves that are otherwise alike, and names a lone point."""
    stems = [path.stem for path in paths]
    names = stems if len(set(stems)) == len(stems) else map(str, paths)
    sources = [name for name, doc in zip(names, documents, strict=True) for _ in doc["curves"]]
    settings = [curve for doc in documents for curve in doc["parameters"]["curves"]]
    return [
        f"{text} ({name})" if own.count(text) > 1 or len(curve["ebn0_db"]) == 1 else text
        for text, name, curve in zip(own, sources, settings, strict=True)
    ]


def _gaps(settings: list[Document], curves: list[Document]) -> list[Document]:
    """How many dB more each curve over the air needs than each simulated one of its load."""
    gaps = []
    for (n, air), (m, model) in permutations(enumerate(settings), 2):
        alike = all(air[key] == model[key] for key in ("users", "bits", "length"))
        both_curves = len(air["ebn0_db"]) > 1 and len(model["ebn0_db"]) > 1
        if alike and both_curves and "rig" in air and "rig" not in model:
            gap: Document = {"air": n, "model": m, "gap_db": None, "gap_db_interval": None}
            here, there = (curves[index]["ebn0_db_interval"] for index in (n, m))
            if here and there:
                distance = curves[n]["ebn0_db_at_target"] - curves[m]["ebn0_db_at_target"]
                ends = round(here[0] - there[1], 3), round(here[1] - there[0], 3)
                gap |= {"gap_db": round(distance, 3), "gap_db_interval": ends}
            gaps.append(gap)
    return gaps


def _gap_text(gap: Document, names: Sequence[str], curves: list[Document], target: float) -> str:
    from ..campaign.tables import crossing_text

    pair = [f"{names[n]}: {crossing_text(curves[n], target)}" for n in (gap["air"], gap["model"])]
    if gap["gap_db"] is None:
        verdict = "The gap is not known there. Measure more, or choose another --target-ber."
    else:
        ends = "{:+.2f} to {:+.2f}".format(*gap["gap_db_interval"])
        verdict = f"The gap at BER {target:g} is {gap['gap_db']:+.2f} dB ({ends})."
    return "\n".join([*pair, verdict])
