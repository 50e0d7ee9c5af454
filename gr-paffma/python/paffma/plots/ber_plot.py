# SPDX-License-Identifier: GPL-3.0-or-later
"""Error-rate curves, with their confidence intervals."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..campaign.names import distinct_labels
from ..campaign.results import Document, formula_rates, points_of
from .figures import COLOURS, DASHES, EBN0_AXIS, MARKERS, Axes, figure, nth_style, plain

SCHEME_COLOURS = dict(zip(("joint", "scl", "bmd", "spreading", "tdma"), COLOURS, strict=False))
SCHEME_COLOURS |= {"uncoded": COLOURS[-2], "limit": COLOURS[-1]}
_AXIS_NAMES = {"ber": "Bit error rate", "fer": "Frame error rate"}


class Series(NamedTuple):
    """One curve of a result file."""

    settings: Document
    summary: Document
    points: list[Document]


def series_of(document: Document) -> list[Series]:
    curves = zip(document["parameters"]["curves"], document["curves"], strict=True)
    return [Series(*curve, points_of(document, n)) for n, curve in enumerate(curves)]


def plot_results(
    named: Sequence[tuple[str, Document]],
    path: Path,
    rate: str = "ber",
    title: str | None = None,
    labels: Sequence[str] = (),
) -> None:
    """Overlay result documents. A file's name tells apart curves that are otherwise alike."""
    curves = [(name, series) for name, document in named for series in series_of(document)]
    if not any(series.points for _, series in curves):
        raise ValueError("There are no points to plot yet. Let `paffma ber` run for longer.")
    if labels and len(labels) != len(curves):
        raise ValueError(f"Give --label for each of the {len(curves)} curves, or for none.")
    if not labels:
        own = distinct_labels([series.settings for _, series in curves])
        labels = [
            f"{text} ({name})" if own.count(text) > 1 else text
            for text, (name, _) in zip(own, curves, strict=True)
        ]
    all_series = [series for _, series in curves]
    with figure(path, (5.2, 3.9)) as (axes,):
        lines = draw_curves(axes, all_series, _styles(all_series), rate)
        beside = {"loc": "upper left", "bbox_to_anchor": (1.02, 1)} if len(lines) > 5 else {}
        legend = axes.legend(lines, ["?"] * len(lines), **beside)
        for entry, text in zip(legend.get_texts(), labels, strict=True):
            entry.set_text(plain(text))  # Given directly, a label that starts with _ is dropped.
        if beside:
            axes.figure.set_figwidth(5.2 + min(0.065 * max(map(len, labels)) + 0.6, 6))
        axes.set_title(plain(title or ""))


def draw_curves(
    axes: Axes, curves: Sequence[Series], styles: Sequence[dict[str, Any]], rate: str = "ber"
) -> list[Any]:
    """Draw curves, and give their lines. A point without errors is an arrow from its bound."""
    lines = []
    for series, style in zip(curves, styles, strict=True):
        if series.settings["scheme"] == "limit":
            lines += _draw_limit(axes, series.settings, style, rate)
            continue
        seen = [point for point in series.points if point[rate] > 0]
        ebn0_db = [point["ebn0_db"] for point in seen]
        lines += axes.plot(ebn0_db, [point[rate] for point in seen], **style)
        low, high = ([point[f"{rate}_interval"][end] for point in seen] for end in (0, 1))
        axes.vlines(ebn0_db, low, high, color=style["color"], linewidth=0.7)
        for point in series.points:
            if point["frames"] and not point[rate]:
                bound = point[f"{rate}_interval"][1]
                arrow = {"yerr": bound / 2, "uplims": True, "marker": "_", "elinewidth": 0.7}
                axes.errorbar(point["ebn0_db"], bound, color=style["color"], **arrow)
    axes.set(yscale="log", xlabel=EBN0_AXIS, ylabel=_AXIS_NAMES[rate])
    axes.grid(which="minor", axis="y", color="#f1f1f1")
    shown = [
        point[rate] or point[f"{rate}_interval"][1] / 2
        for series in curves
        for point in series.points
        if point["frames"]
    ]
    lowest = min(shown, default=1e-8)
    axes.set_ylim(10 ** math.floor(math.log10(lowest / 2)), min(axes.get_ylim()[1], 1.3))
    return lines


def _draw_limit(axes: Axes, settings: Document, style: dict[str, Any], rate: str) -> list[Any]:
    ebn0_db = np.linspace(min(settings["ebn0_db"]), max(settings["ebn0_db"]), 200)
    rates = np.array([formula_rates(settings, value)[rate] for value in ebn0_db])
    visible = rates > 1e-15
    return axes.plot(ebn0_db[visible], rates[visible], **style | {"marker": ""})


def _styles(curves: Sequence[Series]) -> list[dict[str, Any]]:
    """A colour for each scheme, and a marker and dashes for each of its curves."""
    schemes = [series.settings["scheme"] for series in curves]
    if len(set(schemes)) == 1:
        return [nth_style(index) for index in range(len(curves))]
    styles, drawn = [], Counter[str]()
    for scheme in schemes:
        marker, dashes = MARKERS[drawn[scheme] % len(MARKERS)], DASHES[drawn[scheme] % len(DASHES)]
        styles.append({"color": SCHEME_COLOURS[scheme], "marker": marker, "linestyle": dashes})
        drawn[scheme] += 1
    return styles
