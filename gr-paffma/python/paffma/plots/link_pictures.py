# SPDX-License-Identifier: GPL-3.0-or-later
"""A run's charts and constellations as SVG, for the HTML report."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..report.charts import Chart, Constellation
from ..support.optional import require
from .figures import COLOURS, STYLE, plain

_WIDTH = 7.2  # inches: the text of an A4 or Letter page
_LONGEST_NAME = 24  # letters, which fit a legend or a panel
_MOST_POINTS = 1024  # in a panel
# Text stays text, so that the browser finds a font for a name in any script.
_PAGE_STYLE = {"svg.fonttype": "none", "savefig.dpi": 150, "font.size": 8, "legend.fontsize": 7}
_LEGEND_WIDTH = 48  # letters
_LEGEND = {
    "loc": "lower left",
    "bbox_to_anchor": (0, 1),
    "frameon": False,
    "handlelength": 1,
    "handletextpad": 0.4,
    "columnspacing": 0.8,
    "labelspacing": 0.1,
    "borderaxespad": 0,
}


def chart_svg(chart: Chart) -> bytes:
    """Half as wide as the page."""
    picture = io.BytesIO()
    with _drawing((_WIDTH / 2, 2.4), picture) as figure:
        names = [_name(line.label) for line in chart.lines]
        columns = max(_LEGEND_WIDTH // (max(map(len, names)) + 4), 1)
        axes = figure.add_axes((0.17, 0.17, 0.8, 0.74 - 0.05 * -(-len(names) // columns)))
        lines = [
            axes.plot(line.x, line.y, color=colour, linewidth=2.5 if chart.stems else 0.9)[0]
            for line, colour in zip(chart.lines, COLOURS, strict=False)
        ]
        axes.set(xlabel=chart.x_label, ylabel=chart.y_label, xlim=chart.x_range, ylim=chart.y_range)
        figure.text(0.17, 0.97, chart.title, va="top", size=9, weight="bold")
        axes.ticklabel_format(useOffset=False)
        if chart.y_ticks:
            axes.set_yticks(list(chart.y_ticks), list(chart.y_ticks.values()))
        if any(names):
            legend = axes.legend(
                lines, ["."] * len(names), ncol=min(columns, len(names)), **_LEGEND
            )
            for entry, name in zip(legend.get_texts(), names, strict=True):
                entry.set_text(name)  # A label that begins with "_" would be left out.
    return picture.getvalue()


def constellations_svg(panels: Sequence[Constellation]) -> bytes:
    """As wide as the page. All are drawn in one pair of axes, which is much quicker."""
    columns = 5 if len(panels) <= 10 else 6 if len(panels) <= 24 else 10
    rows, picture = -(-len(panels) // columns), io.BytesIO()
    with _drawing((_WIDTH, _WIDTH * rows / columns), picture) as figure:
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, columns), ylim=(-rows, 0))
        axes.axis("off")
        points, ideal, frames = [], [], []
        outline = np.array(
            [-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j, -1 - 1j, np.nan, -1, 1, np.nan, -1j, 1j]
        )
        for place, panel in enumerate(panels):
            centre = complex(place % columns + 0.5, -(place // columns) - 0.5)
            shown = panel.points[:: -(-len(panel.points) // _MOST_POINTS) or 1] / panel.reach
            points += [centre + 0.48 * shown[np.maximum(abs(shown.real), abs(shown.imag)) < 1]]
            ideal += [centre + 0.48 * np.array(panel.ideal) / panel.reach]
            frames += [centre + 0.48 * outline, [np.nan]]
            axes.text(centre.real - 0.45, centre.imag + 0.45, _name(panel.title), va="top", size=7)
        for parts, style in (
            (frames, {"color": "#cccccc", "linewidth": 0.6}),
            (points, {"color": COLOURS[1], "marker": "o", "ms": 8 / columns, "mew": 0, "ls": ""}),
            (ideal, {"color": COLOURS[0], "marker": "+", "ms": 25 / columns, "ls": ""}),
        ):
            values = np.concatenate(parts)
            axes.plot(values.real, values.imag, rasterized=parts is points, **style)
    return picture.getvalue()


def _name(text: str) -> str:
    return plain(text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…")


@contextmanager
def _drawing(size: tuple[float, float], picture: io.BytesIO) -> Iterator[Any]:
    matplotlib = require("matplotlib", "An HTML report")
    with matplotlib.rc_context(STYLE | _PAGE_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = require("matplotlib.figure", "An HTML report").Figure(size)
        yield figure
        metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        figure.savefig(picture, format="svg", metadata=metadata)
