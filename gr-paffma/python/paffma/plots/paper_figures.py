# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's five result figures, TDMA's crossover, and the headline plot."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..campaign.names import TITLES, channel_labels, title
from ..campaign.paper import BEST_LOADS, HEADLINE_LOAD, LENGTH, LOADS, PAPER_EBN0_DB, TARGET_BER
from ..campaign.theory import bit_channel_row, channel_row, frame_row
from ..code.shape import Shape
from . import theory
from .ber_plot import SCHEME_COLOURS, Series, draw_curves
from .figures import COLOURS, EBN0_AXIS, MARKERS, Axes, figure

_BEST_STYLE = {"color": COLOURS[5], "marker": "v", "linestyle": "-", "zorder": 4}
# Example 4 gives no sizes. These are the paper's M and a payload at which 100 users fit.
EXAMPLE_4_BITS, EXAMPLE_4_EPS, EXAMPLE_4_EBN0_DB = 9, 992, 5.0
EXAMPLE_4_CASES = (30, 1.0), (30, 14.0), (100, 14.0)


def draw_theory(folder: Path, suffix: str) -> Iterator[Path]:
    """Draw the three figures that need no campaign, and give each one's path."""
    with figure(path := folder / f"bit-channels{suffix}", (8, 3.3), 2, sharey=True) as panels:
        rows = []
        for users, pas in EXAMPLE_4_CASES:
            shape = Shape.checked(users, EXAMPLE_4_BITS, LENGTH, EXAMPLE_4_EPS, 8)
            rows.append(bit_channel_row(shape, EXAMPLE_4_EBN0_DB, pas))
        theory.draw_bit_channels(panels[0], panels[1], rows)
    yield path
    with figure(path := folder / f"gmac-capacity{suffix}", (8, 3.3), 2) as panels:
        snrs = np.arange(-20.0, 16.0)
        rows = [channel_row(users, snr) for users in (5, 15, 30, 50, 300) for snr in snrs]
        theory.draw_minsc(panels[0], rows)
        theory.draw_biasc(panels[1], rows)
    yield path
    with figure(path := folder / f"power-ratio{suffix}", (8, 3.3), 2) as panels:
        shapes = [Shape.checked(users, 32, LENGTH, 992, 8) for users in (5, 10, 15, 20, 25, 31)]
        rows = [frame_row(shape, db) for shape in shapes for db in np.arange(0, 10.5, 0.5)]
        theory.draw_ratio(panels[0], rows)
        theory.draw_total(panels[1], rows)
    yield path


def draw_error_rates(folder: Path, suffix: str, curves: Sequence[Series]) -> Iterator[Path]:
    """Draw those figures for which `curves` hold something, and give each one's path."""
    real = [series for series in curves if _modulation(series) == "bpsk"]
    for bits, loads in LOADS.items():
        if any(_at_load(real, users, bits) for users in loads):
            with figure(path := folder / f"ber-k{bits}{suffix}", (10, 4), 3, sharey=True) as panels:
                entries: dict[str, Any] = {}
                for axes, users in zip(panels, loads, strict=True):
                    entries |= _draw_load(axes, _at_load(real, users, bits), users, bits)
                    axes.label_outer()
                _legend_below(panels[0].figure, entries)
            yield path
    if any(series.summary["ebn0_db_at_target"] is not None for series in curves):
        with figure(path := folder / f"crossover{suffix}", (10, 3.8), 3, sharey=True) as panels:
            entries = {}
            for axes, (bits, modulation) in zip(panels, BEST_LOADS, strict=True):
                entries |= _draw_crossover(axes, curves, bits, modulation)
            _legend_below(panels[0].figure, entries)
        yield path
    headline = [s for s in _at_load(curves, *HEADLINE_LOAD) if s.settings.get("cancel") != "crc"]
    if headline:
        with figure(path := folder / f"headline{suffix}", (7.6, 4.2)) as (axes,):
            entries = _draw_load(axes, headline, *HEADLINE_LOAD)
            axes.legend(entries.values(), entries, loc="upper left", bbox_to_anchor=(1.01, 1))
        yield path


def draw_channels(folder: Path, suffix: str, curves: Sequence[Series]) -> Iterator[Path]:
    """Draw the PUPE on the first channel of each kind, if any was measured, and give the path."""
    by_kind: dict[str, tuple[str, list[Series]]] = {}
    for series in (series for series in curves if series.points):
        words = ", ".join(channel_labels(series.settings))
        first, own = by_kind.setdefault(words.split()[0], (words, []))
        own += [series] * (words == first)
    if not by_kind:
        return
    with figure(
        path := folder / f"channels{suffix}", (10, 3.4), len(by_kind), sharey=True
    ) as panels:
        entries: dict[str, Any] = {}
        for axes, (words, own) in zip(panels, by_kind.values(), strict=True):
            lines = draw_curves(axes, own, [_style(series.settings) for series in own], "pupe")
            for series, line in zip(own, lines, strict=True):
                is_limit = series.settings["scheme"] == "limit"
                entries["Limit" if is_limit else title(series.settings)] = line
            axes.set(ylim=(1e-3, 0.1), title=words)
            axes.label_outer()
        _legend_below(panels[0].figure, entries)
    yield path


def _modulation(series: Series) -> str:
    return series.settings.get("modulation", "bpsk")


def _is_ours(settings: dict[str, Any]) -> bool:
    return bool(settings.get("slotted") or settings.get("optimized"))


def _at_load(curves: Sequence[Series], users: int, bits: int) -> list[Series]:
    """The curves of one load, each once, and the best first. Uncoded BPSK is the same at any."""
    found = [
        series
        for series in curves
        if series.settings["bits"] == bits
        and (series.settings["users"] == users or series.settings["scheme"] == "uncoded")
        and series.points
    ]
    longest = {title(s.settings): s for s in sorted(found, key=lambda s: len(s.points))}
    return sorted(longest.values(), key=lambda s: s.summary["ebn0_db_at_target"] or np.inf)


def _style(settings: dict[str, Any]) -> dict[str, Any]:
    """A colour for each scheme. Open markers are for its variants, and QPSK is drawn bold."""
    scheme = settings["scheme"]
    style: dict[str, Any]
    style = {"color": SCHEME_COLOURS[scheme], "marker": MARKERS[list(TITLES).index(scheme)]}
    if settings.get("slotted"):
        style |= _BEST_STYLE
    elif scheme in ("uncoded", "limit"):
        style |= {"marker": "", "linestyle": "--" if scheme == "uncoded" else "-."}
    elif title({**settings, "modulation": "bpsk"}) != TITLES[scheme]:
        style |= {"linestyle": ":", "fillstyle": "none"}
    return style | ({"linewidth": 2.6} if settings.get("modulation") == "qpsk" else {})


def _draw_load(axes: Axes, curves: Sequence[Series], users: int, bits: int) -> dict[str, Any]:
    """Draw one load's curves and the paper's own points, and give the legend's entries."""
    lines = draw_curves(axes, curves, [_style(series.settings) for series in curves])
    entries = {title(s.settings): line for s, line in zip(curves, lines, strict=True)}
    star = {"marker": "*", "markersize": 11, "linestyle": "", "markeredgecolor": "black"}
    for (scheme, *load), ebn0_db in PAPER_EBN0_DB.items():
        if load == [users, bits]:
            axes.plot(ebn0_db, TARGET_BER, color=SCHEME_COLOURS[scheme], zorder=5, **star)
    (entries["As the paper reports"],) = axes.plot([], [], color="white", **star)
    axes.set(xlim=(1, 11), ylim=(1e-6, 0.5), title=f"{users} users × {bits} bits, m = {LENGTH}")
    return entries


def _draw_crossover(
    axes: Axes, curves: Sequence[Series], bits: int, modulation: str
) -> dict[str, Any]:
    """What each scheme needs against the load. Our own codes make one line, of the best."""
    needs: dict[str, dict[int, float]] = {}
    styles = {}
    for series in curves:
        settings: dict[str, Any] = series.settings | {"modulation": "bpsk"}
        need = series.summary["ebn0_db_at_target"]
        here = (settings["bits"], _modulation(series)) == (bits, modulation)
        if here and need is not None and settings["scheme"] not in ("spreading", "uncoded"):
            text = "Joint, our best code" if _is_ours(settings) else title(settings)
            styles[text] = _BEST_STYLE if _is_ours(settings) else _style(settings)
            line = needs.setdefault(text, {})
            if settings["users"] not in line or settings.get("slotted"):
                line[settings["users"]] = need
    entries = {
        text: axes.plot(*zip(*sorted(line.items()), strict=True), **styles[text])[0]
        for text, line in needs.items()
    }
    axes.set(xlabel="Users", ylabel=f"{EBN0_AXIS} for BER $10^{{-5}}$")
    axes.locator_params(axis="x", integer=True)
    axes.set_title(f"{bits} bits each, {modulation.upper()}")
    axes.label_outer()
    return entries


def _legend_below(drawing: Any, entries: dict[str, Any]) -> None:
    drawing.legend(entries.values(), entries, loc="upper center", bbox_to_anchor=(0.5, 0), ncol=5)
