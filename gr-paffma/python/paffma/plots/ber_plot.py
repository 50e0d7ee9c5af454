# SPDX-License-Identifier: GPL-3.0-or-later
"""Error-rate curves, with their confidence intervals."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..campaign.names import distinct_labels
from ..campaign.results import Document, formula_rates, points_of
from .figures import COLOURS, DASHES, EBN0_AXIS, MARKERS, Axes, figure, nth_style, plain

SCHEME_COLOURS = dict(zip(("joint", "scl", "bmd", "spreading", "tdma"), COLOURS, strict=False))
SCHEME_COLOURS |= {"uncoded": COLOURS[-2], "limit": COLOURS[-1]}
_WITH_MISSED = {"marker": "x", "linestyle": ""}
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
    documents: Sequence[Document],
    path: Path,
    rate: str = "ber",
    title: str | None = None,
    labels: Sequence[str] = (),
) -> list[str]:
    """Overlay result documents. Gives the labels of the curves that have nothing to show."""
    curves = [series for document in documents for series in series_of(document)]
    if not any(series.points for series in curves):
        raise ValueError("There are no points to plot yet. Let the campaign run for longer.")
    labels = labels or distinct_labels([series.settings for series in curves])
    with figure(path, (5.2, 3.9)) as (axes,):
        lines = draw_curves(axes, curves, _styles(curves), rate)
        seen = [_visible(axes, *pair) for pair in zip(curves, lines, strict=True)]
        entries = list(compress(zip(lines, labels, strict=True), seen))
        if any(_lost_some(point, rate) for series in curves for point in series.points):
            (cross,) = axes.plot([], [], color="#777777", **_WITH_MISSED)
            entries.append((cross, "With missed frames and users"))
        beside = {"loc": "upper left", "bbox_to_anchor": (1.02, 1)} if len(entries) > 5 else {}
        legend = axes.legend([line for line, _ in entries], ["?"] * len(entries), **beside)
        for entry, (_, text) in zip(legend.get_texts(), entries, strict=True):
            entry.set_text(plain(text))  # Given directly, a label that starts with _ is dropped.
        if beside:
            axes.figure.set_figwidth(5.2 + min(0.065 * max(map(len, labels)) + 0.6, 6))
        axes.set_title(plain(title or ""))
        if not all(document["complete"] for document in documents):
            axes.set_xlabel(f"{EBN0_AXIS}\nUnfinished campaign: points are missing or cut short")
    return [text for text, shown in zip(labels, seen, strict=True) if not shown]


def _visible(axes: Axes, series: Series, line: Any) -> bool:
    if series.settings["scheme"] != "limit":
        return bool(series.points)
    low, high = axes.get_ylim()
    return any(low <= value <= high for value in line.get_ydata())


def _lost_some(point: Document, rate: str) -> bool:
    return bool(point.get(f"{rate}_with_missed", 0) > point[rate])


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
            if _lost_some(point, rate):
                place = point["ebn0_db"], point[f"{rate}_with_missed"]
                axes.plot(*place, color=style["color"], **_WITH_MISSED)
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
    shown += [p[f"{rate}_with_missed"] for s in curves for p in s.points if _lost_some(p, rate)]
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
