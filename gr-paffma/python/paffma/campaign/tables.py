# SPDX-License-Identifier: GPL-3.0-or-later
"""A result document as tables, for the terminal and for `paffma.simulate` alike."""

from ..report.text import rate_cell
from ..support.table import Table
from .names import distinct_labels
from .results import Document, points_of


def tables(document: Document) -> list[Table | str]:
    """A result document as people read it."""
    parts: list[Table | str] = []
    for curve, text in enumerate(distinct_labels(document["parameters"]["curves"])):
        points = points_of(document, curve)
        missed = ["Missed", "With missed"] if any(map(_has_losses, points)) else []
        headers = ["Failed", "BER", "95% interval", "FER", *(missed or ["Worst user"]), "Limit"]
        rows = Table(["Eb/N0", "Frames", *headers])
        for point in points:
            rows.add_row(*_cells(point, bool(missed)))
        summary = document["curves"][curve]
        parts += [text, rows, crossing_text(summary, document["target_ber"]), ""]
        if "pupe_ebn0_db_at_target" in summary:
            found = _found_text("PUPE", document["target_pupe"], summary, "pupe_")
            parts += [_pupe_table(points), found, ""]
    return [*parts[:-1], *document.get("notes", ())]


def _pupe_table(points: list[Document]) -> Table:
    rows = Table(["Eb/N0", "Payloads", "PUPE", "95% interval", "Missed", "False alarms"])
    for point in points:
        level, pupe = f"{point['ebn0_db']:g}", f"{point['pupe']:.2e}"
        if point["stopped_by"] == "formula":
            rows.add_row(level, "", pupe)
            continue
        sent, *alarms = (f"{point[key]:,}" for key in ("sent", "missed_detections", "false_alarms"))
        rows.add_row(level, sent, pupe if point["pupe"] else "0", _interval(point, "pupe"), *alarms)
    return rows


def _interval(point: Document, rate: str) -> str:
    low, high = point[f"{rate}_interval"]
    return f"{low:.1e}..{high:.1e}" if point[rate] else f"below {high:.1e}"


def _has_losses(point: Document) -> bool:
    return point.get("ber_with_missed", 0) > point["ber"] or bool(point.get("frames_missed"))


def _cells(point: Document, losses: bool) -> list[str]:
    ber, fer = (
        rate_cell(point[key]) if point[key] or point["frames"] else "-" for key in ("ber", "fer")
    )
    if point["stopped_by"] == "formula":
        return [f"{point['ebn0_db']:g}", "", "", ber, "", fer, "", "formula"]
    counts = [f"{point['ebn0_db']:g}", f"{point['frames']:,}", f"{point['frame_errors']:,}"]
    worst = max(user["ber"] for user in point["users"])
    last = [rate_cell(worst)]
    if losses:
        with_missed = rate_cell(point["ber_with_missed"])
        last = [f"{point['frames_missed']:,}", with_missed]
    return [*counts, ber, _interval(point, "ber"), fer, *last, point["stopped_by"] or "unfinished"]


def _found_text(rate: str, target: float, summary: Document, prefix: str = "") -> str:
    if (level := summary[f"{prefix}ebn0_db_at_target"]) is None:
        return f"{rate} {target:g} does not lie between two points with errors."
    low, high = summary[f"{prefix}ebn0_db_interval"]
    return f"{rate} {target:g} at {level:.2f} dB ({low:.2f} to {high:.2f})."


def crossing_text(summary: Document, target: float) -> str:
    text = _found_text("BER", target, summary)
    if summary["ebn0_db_at_target"] is None or "ebn0_db_at_target_with_missed" not in summary:
        return text
    level = summary["ebn0_db_at_target_with_missed"]
    place = "beyond the curve" if level is None else f"at {level:.2f} dB"
    return f"{text} That is over the decoded frames: with what was missed, it lies {place}."
