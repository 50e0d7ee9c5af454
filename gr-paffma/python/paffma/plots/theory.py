# SPDX-License-Identifier: GPL-3.0-or-later
"""Section IV of the paper as plots, of the rows in campaign/theory.py."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..campaign.names import TITLES
from ..campaign.theory import Row
from .figures import EBN0_AXIS, Axes, nth_style

_RATIO_AXIS = r"$\mu_\mathrm{pas}$"


def draw_minsc(axes: Axes, rows: Sequence[Row]) -> None:
    """Its loads are named in the legend of `draw_biasc`, which stands beside it."""
    for own, style in _by_load(rows, "snr_db"):
        axes.plot(own["snr_db"], own["minsc_capacity"], **style | {"label": None})
        limit = {"color": style["color"], "linewidth": 0.7}
        axes.plot(own["snr_db"], own["gaussian_capacity"], linestyle="--", **limit)
        axes.plot(own["snr_db"], own["sum_entropy"], linestyle=":", **limit)
    axes.plot([], [], "k--", linewidth=0.7, label="Gaussian limit")
    axes.plot([], [], "k:", linewidth=0.7, label="Entropy of the sum")
    top = max(row["sum_entropy"] for row in rows)
    axes.set(xlabel="One user's SNR (dB)", ylabel="Bits per symbol", ylim=(0, 1.15 * top))
    axes.set_title("MI-NSC capacity")
    axes.legend(loc="lower right")


def draw_biasc(axes: Axes, rows: Sequence[Row]) -> None:
    for own, style in _by_load(rows, "snr_db"):
        axes.plot(own["snr_db"], own["biasc_capacity"], **style)
    axes.set(xlabel="One user's SNR (dB)", ylabel="Bits per symbol", title="BI-ASC capacity")
    axes.legend()


def draw_total(axes: Axes, rows: Sequence[Row]) -> None:
    for own, style in _by_load(rows, "ebn0_db"):
        axes.plot(own["ebn0_db"], own["total_capacity"], **style)
        limit = {"color": style["color"], "linewidth": 0.7, "linestyle": "--"}
        axes.plot(own["ebn0_db"], own["gaussian_total_capacity"], **limit)
    axes.plot([], [], "k--", linewidth=0.7, label="Gaussian inputs")
    axes.set(xlabel=EBN0_AXIS, ylabel="Bits per frame", title="Total capacity")
    axes.legend(loc="upper left", ncol=2)


def draw_ratio(axes: Axes, rows: Sequence[Row]) -> None:
    for own, style in _by_load(rows, "ebn0_db"):
        axes.plot(own["ebn0_db"], own["capacity_optimal_pas"], **style)
    axes.set(xlabel=EBN0_AXIS, ylabel=_RATIO_AXIS, title="Capacity-optimal power ratio")
    axes.set_ylim(bottom=0)
    axes.legend()


def draw_searches(axes: Axes, rows: Sequence[Row]) -> None:
    for index, row in enumerate(rows):
        style = nth_style(index)
        ratios, rates = ([trial[key] for trial in row["trials"]] for key in ("pas", "ber"))
        text = f"{TITLES[row['decoder']]}, J={row['users']}, {row['ebn0_db']:g} dB"
        axes.loglog(ratios, rates, label=text, **style)
        axes.axvline(row["ber_optimal_pas"], color=style["color"], linewidth=0.7, linestyle=":")
    axes.set(xlabel=_RATIO_AXIS, ylabel="Bit error rate", title="BER-optimal power ratio")
    axes.legend()


def draw_bit_channels(by_index: Axes, in_order: Axes, rows: Sequence[Row]) -> None:
    for index, row in enumerate(rows):
        colour = nth_style(index)["color"]
        text = f"J={row['users']}, {_RATIO_AXIS}={row['pas']:g}, {row['ebn0_db']:g} dB"
        by_index.plot(row["capacities"], ".", markersize=2, color=colour)
        in_order.plot(np.sort(row["capacities"]), color=colour, label=text)
    by_index.set(xlabel="Bit channel", ylabel="Capacity (bits)")
    in_order.set(xlabel="Bit channels, from worst to best")
    in_order.legend(loc="lower right")


def _by_load(rows: Sequence[Row], x: str) -> Iterator[tuple[dict[str, list[Any]], dict[str, Any]]]:
    """For each load and given ratio, its columns in order of `x`, and a style for its line."""
    lines: dict[str, list[Row]] = {}
    for row in rows:
        given = row.get("pas") != row.get("capacity_optimal_pas")
        text = f"J={row['users']}" + (f", {_RATIO_AXIS}={row['pas']:g}" if given else "")
        lines.setdefault(text, []).append(row)
    for index, (text, own) in enumerate(lines.items()):
        own.sort(key=lambda row: row[x])
        # Dashed and dotted lines stand for the limits here.
        style = nth_style(index) | {"linestyle": "-", "label": text}
        style["markevery"] = max(len(own) // 8, 1)
        yield {key: [row[key] for row in own] for key in own[0]}, style
