# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma plot`: overlay result files, or export them."""

from pathlib import Path

import click

from ..support.files import write_atomically
from . import options, output, sweeps


@click.command("plot")
@click.argument("paths", metavar="RESULTS...", type=options.FILE, nargs=-1, required=True)
@options.out("Write a .png, .svg, .pdf or .csv file.  [default: the first file's name, as .png]")
@click.option(
    "--rate",
    type=click.Choice(["ber", "fer"], case_sensitive=False),
    default="ber",
    help="Bit or frame error rate.",
)
@click.option("--title", help="Text above the plot.")
@click.option("--label", "labels", multiple=True, help="Legend text: give it once for each curve.")
@options.as_json
def command(
    paths: tuple[Path, ...],
    out: Path | None,
    rate: str,
    title: str | None,
    labels: tuple[str, ...],
    as_json: bool,
) -> None:
    """Draw result files of `paffma ber` as error-rate curves, or export them as CSV.

    Bars are 95% confidence intervals. An arrow marks the upper bound of a point without errors.
    """
    from ..campaign.result_file import load
    from ..campaign.results import to_csv
    from ..plots.ber_plot import plot_results

    documents = [load(path).document() for path in paths]
    out = out or paths[0].with_suffix(".png")
    sweeps.check_export(out, paths)
    if out.suffix.lower() == ".csv":
        write_atomically(out, to_csv(documents))
    else:
        stems = [path.stem for path in paths]
        names = stems if len(set(stems)) == len(stems) else map(str, paths)
        plot_results(list(zip(names, documents, strict=True)), out, rate, title, labels)
    curves = [curve for document in documents for curve in document["curves"]]
    output.report({"out": str(out), "curves": curves}, f"Saved to {out}", as_json=as_json)
