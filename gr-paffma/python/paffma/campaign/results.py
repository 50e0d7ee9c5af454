# SPDX-License-Identifier: GPL-3.0-or-later
"""The counts of a campaign, and the document that reports them."""

import csv
import io
import json
from dataclasses import asdict, dataclass, field
from typing import Any

from .. import __version__
from .names import label
from .schemes.baseline import Load, normal_approximation
from .statistics import CONFIDENCE, Tally, crossing

FORMAT = "paffma-ber"
VERSION = 1
STOP_REASONS = ("errors", "frames", "seconds", "formula")
CSV_SETTINGS = ("scheme", "users", "bits", "length", "eps", "crc", "pas", "list_size")

Document = dict[str, Any]


@dataclass
class Point:
    """The counts so far at one Eb/N0. They cover frames 0 to ``frames - 1``, without a gap."""

    users: list[Tally]
    total: Tally = field(default_factory=Tally)
    frames: int = 0
    seconds: float = 0.0
    decoder_seconds: float = 0.0
    stopped_by: str | None = None


@dataclass
class Results:
    """A campaign's parameters, and its points by curve number and Eb/N0."""

    parameters: Document
    target_ber: float = 1e-5
    points: dict[tuple[int, float], Point] = field(default_factory=dict)
    _finished: dict[tuple[int, float], Document] = field(default_factory=dict, compare=False)

    def to_do(self, curve: int) -> list[float]:
        """The Eb/N0 values at which a curve is not finished, and may still be needed."""
        settings, floor = self.parameters["curves"][curve], self.parameters["stop_ber"]
        values = []
        for ebn0_db in settings["ebn0_db"]:
            point = self.points.get((curve, ebn0_db))
            if point is None or not point.stopped_by:
                values.append(ebn0_db)
            elif floor is not None and self._row(curve, ebn0_db)["ber"] < floor:
                break
        return values

    def document(self) -> Document:
        """What ``--json`` prints and ``--out`` saves."""
        rows = [self._row(*key) for key in sorted(self.points) if self._measured(key)]
        curves = range(len(self.parameters["curves"]))
        return {
            "format": FORMAT,
            "version": VERSION,
            "paffma_version": __version__,
            "complete": not any(self.to_do(curve) for curve in curves),
            "confidence": CONFIDENCE,
            "target_ber": self.target_ber,
            "parameters": self.parameters,
            "curves": [self._summary(n, [r for r in rows if r["curve"] == n]) for n in curves],
            "points": rows,
        }

    def _measured(self, key: tuple[int, float]) -> bool:
        return bool(self.points[key].frames) or self.points[key].stopped_by == "formula"

    def _summary(self, curve: int, rows: list[Document]) -> Document:
        points = ((row["ebn0_db"], row["ber"], *row["ber_interval"]) for row in rows)
        found = crossing(points, self.target_ber)
        return {
            "label": label(self.parameters["curves"][curve]),
            "ebn0_db_at_target": found and round(found.ebn0_db, 3),
            "ebn0_db_interval": found and [round(found.low, 3), round(found.high, 3)],
        }

    def _row(self, curve: int, ebn0_db: float) -> Document:
        if (curve, ebn0_db) in self._finished:
            return self._finished[curve, ebn0_db]
        settings, point = self.parameters["curves"][curve], self.points[curve, ebn0_db]
        bits = settings["bits"]
        if point.stopped_by == "formula":
            rates = formula_rates(settings, ebn0_db)
        else:
            rates = _rates(point.total, point.frames, settings["users"] * bits)
        row = {
            "curve": curve,
            "scheme": settings["scheme"],
            "ebn0_db": ebn0_db,
            "frames": point.frames,
            **rates,
            "seconds": round(point.seconds, 3),
            "decoder_seconds": round(point.decoder_seconds, 6),
            "stopped_by": point.stopped_by,
            "users": [_rates(tally, point.frames, bits) for tally in point.users],
        }
        if point.stopped_by:
            self._finished[curve, ebn0_db] = row
        return row


def _rates(tally: Tally, frames: int, bits: int) -> Document:
    return {
        **asdict(tally),
        "ber": tally.bit_errors / (frames * bits),
        "fer": tally.frame_errors / frames,
        "ber_interval": [float(f"{end:.4g}") for end in tally.ber_interval(frames, bits)],
        "fer_interval": [float(f"{end:.4g}") for end in tally.fer_interval(frames)],
    }


def formula_rates(settings: Document, ebn0_db: float) -> Document:
    """The limit's rates. A wrong word of a random code has half its bits wrong."""
    load = Load(settings["users"], settings["bits"], settings["length"])
    fer = normal_approximation(load, ebn0_db)
    rates = {"ber": fer / 2, "fer": fer}
    return (
        asdict(Tally()) | rates | {f"{key}_interval": [rate, rate] for key, rate in rates.items()}
    )


def points_of(document: Document, curve: int) -> list[Document]:
    return [point for point in document["points"] if point["curve"] == curve]


def to_json(value: Any, indent: str = "") -> str:
    """JSON with a line for each curve and each point."""
    inner = indent + "  "
    if isinstance(value, dict) and len(indent) < 4:
        lines = [f"{inner}{json.dumps(key)}: {to_json(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value:
        lines = [inner + json.dumps(item, allow_nan=False, separators=(",", ":")) for item in value]
        return "[\n" + ",\n".join(lines) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def to_csv(documents: list[Document]) -> str:
    """A row for each point, with ``user`` set to "all", and after it a row for each user."""
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    counts = ["frames", "bit_errors", "frame_errors"]
    rates = [rate + end for rate in ("ber", "fer") for end in ("", "_low", "_high")]
    table.writerow(["curve", *CSV_SETTINGS, "ebn0_db", "user", *counts, *rates, "stopped_by"])
    curves = [(doc, n) for doc in documents for n in range(len(doc["curves"]))]
    for number, (document, curve) in enumerate(curves):
        settings = [document["parameters"]["curves"][curve].get(key) for key in CSV_SETTINGS]
        for point in points_of(document, curve):
            for user, own in [("all", point), *enumerate(point["users"])]:
                cells = [number, *settings, point["ebn0_db"], user]
                cells += [(point | own)[key] for key in counts]
                cells += [own["ber"], *own["ber_interval"], own["fer"], *own["fer_interval"]]
                table.writerow([*cells, point["stopped_by"]])
    return text.getvalue()
