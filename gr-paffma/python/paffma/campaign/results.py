# SPDX-License-Identifier: GPL-3.0-or-later
"""The counts of a campaign, and the document that reports them."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from .. import __version__
from ..report.text import finding_line
from ..support import files
from ..support.intervals import CONFIDENCE, Tally
from .activity import Traffic, pupe_rates
from .names import DEFAULT_TARGET_PUPE, has_channel, label
from .schemes.baseline import Load
from .schemes.limit import limit
from .statistics import crossing

FORMAT = files.RESULTS
VERSION = 3  # written only where a curve has fading, gains, an activity, faults or findings
STOP_REASONS = ("errors", "frames", "seconds", "formula")
# Version 2 is written only where a curve has one of these, or several releases made the counts.
_SINCE_VERSION_2 = ("rig", "modulation", "slotted")

Document = dict[str, Any]


@dataclass
class Air:
    """What only a point that was measured on radios has."""

    absent: list[int]  #: for each user, the decoded frames in which it was not detected
    measured_ebn0_db: float | None = None
    frames_missed: int = 0
    frames_incomplete: int = 0  #: decoded without an error, but also without a user
    frames_cut_short: int = 0  #: decoded with shorter lists, to keep up with the radio
    findings: list[Document] = field(default_factory=list)  #: as in a link report


@dataclass
class Point:
    """The counts so far at one Eb/N0. A simulation's cover frames 0 to ``frames - 1``."""

    users: list[Tally]
    total: Tally = field(default_factory=Tally)
    frames: int = 0
    seconds: float = 0.0
    decoder_seconds: float = 0.0
    stopped_by: str | None = None
    releases: dict[str, int] = field(default_factory=dict)  #: the frames that each one counted
    air: Air | None = None
    traffic: list[Traffic] = field(default_factory=list)  #: of each user, unless on plain AWGN

    def add_frames(self, frames: int) -> None:
        self.frames += frames
        if frames:
            self.releases[__version__] = self.releases.get(__version__, 0) + frames

    @property
    def frames_sent(self) -> int:
        return self.frames + (self.air.frames_missed if self.air else 0)

    @property
    def frames_failed(self) -> int:
        lost = self.air.frames_missed + self.air.frames_incomplete if self.air else 0
        return self.total.frame_errors + lost

    def limit_reached(self, limits: Document) -> str | None:
        """Which of a campaign's limits ends this point, if any."""
        done = {"errors": self.frames_failed, "frames": self.frames_sent, "seconds": self.seconds}
        met = (key for key, count in done.items() if limits[key] and count >= limits[key])
        return next(met, None) if self.frames_sent else None


@dataclass
class Results:
    """A campaign's parameters, and its points by curve number and the Eb/N0 asked for."""

    parameters: Document
    target_ber: float = 1e-5
    points: dict[tuple[int, float], Point] = field(default_factory=dict)
    #: The levels that a sweep's rig could not reach, with the dB of gain that it lacked.
    unreachable: dict[float, float] = field(default_factory=dict)
    target_pupe: float = DEFAULT_TARGET_PUPE
    _finished: dict[tuple[int, float], Document] = field(default_factory=dict, compare=False)

    def to_do(self, curve: int) -> list[float]:
        """The Eb/N0 values at which a curve is not finished, and may still be needed."""
        settings, floor = self.parameters["curves"][curve], self.parameters["stop_ber"]
        values = []
        for ebn0_db in settings["ebn0_db"]:
            point = self.points.get((curve, ebn0_db))
            if ebn0_db in self.unreachable:
                continue
            if point is None or not point.stopped_by:
                values.append(ebn0_db)
            elif floor is not None and self._row(curve, ebn0_db)["ber"] < floor:
                break
        return values

    def document(self) -> Document:
        """What ``--json`` prints and ``--out`` saves."""
        keys = [key for key in sorted(self.points) if self._measured(key)]
        releases = sorted({release for key in keys for release in self.points[key].releases})
        settings = self.parameters["curves"]
        channels = any(map(has_channel, settings))
        newer = channels or len(releases) > 1 or any(map(_needs_version_2, settings))
        rows = [
            self._row(*key) | ({"releases": dict(self.points[key].releases)} if newer else {})
            for key in keys
        ]
        faulty = any("faults" in curve for curve in settings) or any("findings" in r for r in rows)
        curves = range(len(settings))
        document = {
            "format": FORMAT,
            "version": 3 if channels or faulty else 2 if newer else 1,
            "paffma_version": releases[0] if len(releases) == 1 else __version__,
            "complete": not any(self.to_do(curve) for curve in curves),
            "confidence": CONFIDENCE,
            "target_ber": self.target_ber,
            **({"target_pupe": self.target_pupe} if channels else {}),
            "parameters": self.parameters,
            "curves": [self._summary(n, [r for r in rows if r["curve"] == n]) for n in curves],
            "points": rows,
        }
        if self.unreachable:
            document["unreachable"] = [
                {"ebn0_db": level, "missing_gain_db": gain}
                for level, gain in sorted(self.unreachable.items())
            ]
        return document | ({"notes": notes} if (notes := self._notes(releases)) else {})

    def replace(self, curve: int, ebn0_db: float, point: Point) -> None:
        self.points[curve, ebn0_db] = point
        self._finished.pop((curve, ebn0_db), None)

    def save(self, path: Path) -> None:
        files.write_atomically(path, to_json(self.document()) + "\n")

    def _notes(self, releases: list[str]) -> list[str]:
        notes = [
            f"{level:g} dB is out of the rig's reach: {gain:.1f} dB of gain is missing."
            for level, gain in sorted(self.unreachable.items())
        ]
        notes += [
            f"At {level:g} dB, {point.air.frames_cut_short:,} frames were decoded with shorter "
            "lists to keep up with the radio. Lower sample_rate to give the decoder its time."
            for (_, level), point in sorted(self.points.items())
            if point.air and point.air.frames_cut_short
        ]
        notes += [
            f"At {level:g} dB: {finding_line(finding)}"
            + (f" That is the first of {n:,} such dwells." if (n := finding.get("dwells")) else "")
            for (_, level), point in sorted(self.points.items())
            for finding in (point.air.findings if point.air else ())
        ]
        if any(has_channel(c) and "unknown_gains" not in c for c in self.parameters["curves"]):
            notes.append("The receivers know each user's gain, and no energy is spent on pilots.")
        if any(c["scheme"] == "limit" and "fading" in c for c in self.parameters["curves"]):
            notes.append(
                "The outage probability is a PUPE. Its BER is one user's rate-distortion bound."
            )
        if len(releases) > 1:
            notes.append(
                f"These counts come from releases {' and '.join(releases)}, whose decoders may "
                "differ. Each point lists its own, under `releases`."
            )
        return notes

    def _measured(self, key: tuple[int, float]) -> bool:
        return bool(self.points[key].frames_sent) or self.points[key].stopped_by == "formula"

    def _summary(self, curve: int, rows: list[Document]) -> Document:
        points = ((row["ebn0_db"], row["ber"], *row["ber_interval"]) for row in rows)
        found = crossing(points, self.target_ber)
        summary: Document = {
            "label": label(self.parameters["curves"][curve]),
            "ebn0_db_at_target": found and round(found.ebn0_db, 3),
            "ebn0_db_interval": found and [round(found.low, 3), round(found.high, 3)],
        }
        if has_channel(self.parameters["curves"][curve]):
            points = ((row["ebn0_db"], row["pupe"], *row["pupe_interval"]) for row in rows)
            found = crossing(points, self.target_pupe)
            summary["pupe_ebn0_db_at_target"] = found and round(found.ebn0_db, 3)
            summary["pupe_ebn0_db_interval"] = found and [round(end, 3) for end in found[1:]]
        if any(row.get("ber_with_missed", 0) > row["ber"] for row in rows):
            rates = ((row["ebn0_db"], *[row["ber_with_missed"]] * 3) for row in rows)
            found = crossing(rates, self.target_ber)
            summary["ebn0_db_at_target_with_missed"] = found and round(found.ebn0_db, 3)
        return summary

    def _row(self, curve: int, ebn0_db: float) -> Document:
        if (curve, ebn0_db) in self._finished:
            return self._finished[curve, ebn0_db]
        settings, point = self.parameters["curves"][curve], self.points[curve, ebn0_db]
        bits, air = settings["bits"], point.air
        counted = [point.frames - (air.absent[n] if air else 0) for n in range(len(point.users))]
        if point.stopped_by == "formula":
            rates = formula_rates(settings, ebn0_db, with_pupe=has_channel(settings))
        elif point.traffic:
            counted, rates = [user.sent for user in point.traffic], _traffic_rates(point, bits)
        else:
            rates = point.total.rates(point.frames, sum(counted) * bits, bits)
        row = {
            "curve": curve,
            "scheme": settings["scheme"],
            "ebn0_db": ebn0_db,
            "frames": point.frames,
            **rates,
            "seconds": round(point.seconds, 3),
            "decoder_seconds": round(point.decoder_seconds, 6),
            "stopped_by": point.stopped_by,
            "users": [
                tally.rates(n, n * bits, bits)
                for tally, n in zip(point.users, counted, strict=True)
            ],
        }
        for user, traffic in zip(row["users"], point.traffic, strict=False):
            user |= vars(traffic)
        if air:
            _add_air(row, point, air, bits)
        if point.stopped_by:
            self._finished[curve, ebn0_db] = row
        return row


def _needs_version_2(curve: Document) -> bool:
    return any(key in curve for key in _SINCE_VERSION_2) or (
        "code" in curve and curve["code"]["version"] > 1
    )


def _add_air(row: Document, point: Point, air: Air, bits: int) -> None:
    """The point stands at its measured level. What did not arrive counts as guessed."""
    users = len(point.users)
    guessed = (air.frames_missed * users + sum(air.absent)) * bits / 2
    row |= {
        "asked_ebn0_db": row["ebn0_db"],
        "measured_ebn0_db": air.measured_ebn0_db,
        "frames_missed": air.frames_missed,
        "frames_incomplete": air.frames_incomplete,
        "frames_cut_short": air.frames_cut_short,
        "ber_with_missed": (row["bit_errors"] + guessed) / (point.frames_sent * users * bits),
        "fer_with_missed": point.frames_failed / point.frames_sent,
    }
    if air.findings:
        row["findings"] = air.findings
    if air.measured_ebn0_db is not None:
        row["ebn0_db"] = round(air.measured_ebn0_db, 2)
    for user, absent in zip(row["users"], air.absent, strict=True):
        user["absent"] = absent


def _traffic_rates(point: Point, bits: int) -> Document:
    """BER and PUPE are over the payloads that were sent, and FER is over all frames."""
    total = sum(point.traffic, Traffic())
    lost = [user.frame_errors for user in point.users]
    return (
        point.total.rates(point.frames, total.sent * bits, bits)
        | pupe_rates(lost, total.sent, point.frames, point.total.frame_errors)
        | total.rates(point.frames * len(point.users))
    )


def with_pupe(settings: Document, row: Document) -> Document:
    """A point with its PUPE, which is stored only for channels other than plain AWGN."""
    if "pupe" in row:
        return row
    if settings["scheme"] == "limit":
        return row | formula_rates(settings, row["ebn0_db"])
    if "frames_missed" in row:
        raise ValueError("Only simulated curves have a PUPE. For this file, plot the BER or FER.")
    lost = [user["frame_errors"] for user in row["users"]]
    return row | pupe_rates(lost, row["frames"] * len(lost), row["frames"], row["frame_errors"])


def formula_rates(settings: Document, ebn0_db: float, with_pupe: bool = True) -> Document:
    """The limit's rates, with the keys of a simulated point."""
    pupe, fer, ber = limit(Load.of(settings), ebn0_db)
    rates = {"ber": ber, "fer": fer} | ({"pupe": pupe} if with_pupe else {})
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
