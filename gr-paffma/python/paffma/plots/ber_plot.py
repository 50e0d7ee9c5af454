# SPDX-License-Identifier: GPL-3.0-or-later
"""Error-rate curves, with their confidence intervals."""

import math
from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..campaign.names import RATES, channel_labels, distinct_labels, load_label
from ..campaign.results import Document, formula_rates, points_of, with_pupe
from .figures import COLOURS, EBN0_AXIS, Axes, figure, nth_style, plain

SCHEME_COLOURS = dict(zip(("joint", "scl", "bmd", "spreading", "tdma"), COLOURS, strict=False))
SCHEME_COLOURS |= {"uncoded": COLOURS[-2], "limit": COLOURS[-1]}
_WITH_MISSED = {"marker": "x", "linestyle": ""}
_SIZE = 5.2, 3.9
# What a legend inside the axes may hold before it hides the curves, and the inches of a letter.
_MOST_ENTRIES, _MOST_LETTERS, _LETTER_WIDTH = 5, 48, 0.065
_OUR_CURVE = "paffma-curve"

Pair = tuple[float, float]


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
    size: Pair | None = None,
    xlim: Pair | None = None,
    ylim: Pair | None = None,
) -> list[str]:
    """Overlay result documents. Gives the labels of the curves that have nothing to show."""
    curves = _curves_of(documents, rate)
    if not any(series.points for series in curves):
        raise ValueError("There are no points to plot yet. Let the campaign run for longer.")
    labels = labels or distinct_labels([series.settings for series in curves], rate)
    with figure(path, size or _SIZE, exact=bool(size)) as (axes,):
        lines = draw_curves(axes, curves, _styles(curves), rate)
        axes.set(xlim=xlim or axes.get_xlim(), ylim=ylim or axes.get_ylim())
        seen = [_visible(axes, *pair, rate) for pair in zip(curves, lines, strict=True)]
        shared = _legend_title(curves, with_load=bool(size))
        texts = [text.replace(f", {shared}", "") if shared else text for text in labels]
        entries = list(compress(zip(lines, texts, strict=True), seen))
        if any(_has_missed_frames(point, rate) for series in curves for point in series.points):
            (cross,) = axes.plot([], [], color="#777777", **_WITH_MISSED)
            entries.append((cross, "With missed frames and users"))
        letters = max(map(len, [shared, *texts]))
        beside = not size and (len(entries) > _MOST_ENTRIES or letters > _MOST_LETTERS)
        place = {"loc": "upper left", "bbox_to_anchor": (1.02, 1)} if beside else {}
        legend = _legend(axes, entries, title=shared or None, title_fontsize=8, **place)
        legend.set_in_layout(beside)
        if beside:
            axes.figure.set_figwidth(_SIZE[0] + min(_LETTER_WIDTH * letters + 0.6, 6))
        axes.set_title(plain(title or ""))
        if not all(document["complete"] for document in documents):
            axes.set_xlabel(f"{EBN0_AXIS}\nUnfinished campaign: points are missing or cut short")
    return [text for text, shown in zip(labels, seen, strict=True) if not shown]


def add_results(axes: Axes, document: Document, rate: str, labels: Sequence[str]) -> None:
    """Draw a result document on a user's own axes, beside whatever they hold."""
    curves = _curves_of([document], rate)
    earlier = [line for line in axes.lines if line.get_gid() == _OUR_CURVE]
    if earlier and axes.get_ylabel() in set(RATES.values()) - {RATES[rate]}:
        raise ValueError(f"These axes show another rate than the {rate.upper()}. Use other axes.")
    lines = draw_curves(axes, curves, _styles(curves, len(earlier)), rate)
    labels = labels or distinct_labels([series.settings for series in curves], rate)
    for line, text in zip(lines, labels, strict=True):
        # Matplotlib leaves a label that starts with _ out of its legend.
        line.set(gid=_OUR_CURVE, label=" " * text.startswith("_") + plain(text))
    axes.grid(which="major", color="#dddddd")
    axes.legend(fontsize="small", handlelength=3)


def _curves_of(documents: Sequence[Document], rate: str) -> list[Series]:
    curves = [series for document in documents for series in series_of(document)]
    if rate != "pupe":
        return curves
    return [s._replace(points=[with_pupe(s.settings, p) for p in s.points]) for s in curves]


def _legend_title(curves: Sequence[Series], with_load: bool) -> str:
    """What heads the legend in place of ending each line: the channel, and perhaps the load."""
    loads = {load_label(series.settings) for series in curves}
    channels = {tuple(channel_labels(series.settings)) for series in curves}
    load = loads if with_load and len(loads) == 1 else ()
    return ", ".join([*load, *(channels.pop() if len(channels) == 1 else ())])


def _legend(axes: Axes, entries: Sequence[tuple[Any, str]], **options: Any) -> Any:
    lines = [line for line, _ in entries]
    legend = axes.legend(lines, ["?"] * len(entries), handlelength=3, **options)
    for entry, (_, text) in zip(legend.get_texts(), entries, strict=True):
        entry.set_text(plain(text))  # Given directly, a label that starts with _ is dropped.
    return legend


def _visible(axes: Axes, series: Series, line: Any, rate: str) -> bool:
    """Whether any of a curve's line, or the bound of a point without errors, is within the axes."""
    bounds = [(p["ebn0_db"], p[f"{rate}_interval"][1]) for p in series.points if not p[rate]]
    x, y = np.array([*line.get_xydata(), *bounds]).reshape(-1, 2).T
    (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
    return (
        bool(x.size) and x.max() >= left and x.min() <= right and y.max() >= low and y.min() <= high
    )


def _has_missed_frames(point: Document, rate: str) -> bool:
    return bool(point.get(f"{rate}_with_missed", 0) > point[rate])


def draw_curves(
    axes: Axes, curves: Sequence[Series], styles: Sequence[dict[str, Any]], rate: str = "ber"
) -> list[Any]:
    """Draw curves, and give their lines. A point without errors is an arrow from its bound."""
    lines = []
    floor = axes.get_ylim()[0] if axes.lines and axes.get_yscale() == "log" else 1
    axes.set_autoscaley_on(True)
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
            if _has_missed_frames(point, rate):
                place = point["ebn0_db"], point[f"{rate}_with_missed"]
                axes.plot(*place, color=style["color"], **_WITH_MISSED)
            if point["frames"] and not point[rate]:
                bound = point[f"{rate}_interval"][1]
                arrow = {"yerr": bound / 2, "uplims": True, "marker": "_", "elinewidth": 0.7}
                axes.errorbar(point["ebn0_db"], bound, color=style["color"], **arrow)
    axes.set(yscale="log", xlabel=EBN0_AXIS, ylabel=RATES[rate])
    axes.grid(which="minor", axis="y", color="#f1f1f1")
    shown = [
        point[rate] or point[f"{rate}_interval"][1] / 2
        for series in curves
        for point in series.points
        if point["frames"]
    ]
    shown += [
        p[f"{rate}_with_missed"] for s in curves for p in s.points if _has_missed_frames(p, rate)
    ]
    lowest = 10 ** math.floor(math.log10(min(shown, default=1e-8) / 2))
    axes.set_ylim(min(lowest, floor), min(axes.get_ylim()[1], 1.3))
    return lines


def _draw_limit(axes: Axes, settings: Document, style: dict[str, Any], rate: str) -> list[Any]:
    count = 40 if "fading" in settings else 200  # An outage curve is smooth, and slow to work out.
    ebn0_db = np.linspace(min(settings["ebn0_db"]), max(settings["ebn0_db"]), count)
    rates = np.array([formula_rates(settings, value)[rate] for value in ebn0_db])
    visible = rates > 1e-15
    return axes.plot(ebn0_db[visible], rates[visible], **style | {"marker": ""})


def _styles(curves: Sequence[Series], first: int = 0) -> list[dict[str, Any]]:
    """A colour for each scheme. No two curves share marker and dashes, so they differ in grey."""
    schemes = [series.settings["scheme"] for series in curves]
    styles = [nth_style(first + index) for index in range(len(curves))]
    for index, (scheme, style) in enumerate(zip(schemes, styles, strict=True)):
        if len(set(schemes)) > 1:
            style["color"] = SCHEME_COLOURS[scheme]
        if scheme == "limit":  # It has no marker, so the dots between its long dashes count it.
            dots = first + schemes[:index].count("limit")
            style["linestyle"] = 0, (7, 1.5, *(1, 1.5) * dots)
    return styles
