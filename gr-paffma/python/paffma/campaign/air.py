# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts of running links as results: a sweep on radios, and a link report as one point."""

import copy
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..code.ep_code import Code, from_document
from ..code.limits import DECODERS
from ..report.document import NEWEST_VERSION as REPORT_VERSION
from ..support import files
from ..support.checks import choice, integer, number
from ..support.intervals import Tally
from .activity import Traffic
from .result_file import from_json, resume
from .results import FORMAT, VERSION, Air, Document, Point, Results
from .schemes.channel import Channel
from .schemes.scheme import FfmaScheme

_LOSSES = ("frames_missed", "frames_incomplete", "frames_cut_short")


class AirSweep:
    """The result file of a sweep. It resumes or extends the one at `path`.

    `rig` is a JSON document that identifies the radios and their settings.
    """

    def __init__(
        self,
        path: Path | None,
        overwrite: bool = False,
        *,
        code: Code,
        decoder: str,
        list_size: int | None,
        rig: Mapping[str, Any],
        closed_loop: bool,
        ebn0_db: Sequence[float],
        seed: int,
        errors: int | None,
        frames: int | None,
        target_ber: float = 1e-5,
        faults: Sequence[str] = (),
    ) -> None:
        curve = FfmaScheme(code, decoder, list_size).settings() | {
            "rig": files.folded(json.loads(json.dumps(rig))),  # as it will be read back
            "closed_loop": closed_loop,
            "ebn0_db": sorted(set(map(float, ebn0_db))),
        }
        if faults:
            curve["faults"] = sorted(fault.strip().lower() for fault in faults)
        limits = {"errors": errors, "frames": frames, "seconds": None, "stop_ber": None}
        self._path, self._users = path, code.users
        self.results = resume(
            None if overwrite else path, {"seed": seed, **limits, "curves": [curve]}
        )
        self.results.target_ber = target_ber

    def to_do(self) -> list[float]:
        """The levels that are neither finished nor out of reach."""
        return self.results.to_do(0)

    def frames_so_far(self) -> int:
        return sum(point.frames_sent for point in self.results.points.values())

    def begin(self, asked: float) -> None:
        """Starts a dwell of frames at one level. What the point has counted is kept."""
        fresh = Point([Tally() for _ in range(self._users)], air=Air([0] * self._users))
        self._asked, self._before = asked, self.results.points.get((0, asked), fresh)

    def left(self) -> tuple[int | None, int | None]:
        """The frames, and the failed frames, that end this dwell."""
        frames, errors = (self.results.parameters[key] for key in ("frames", "errors"))
        point = self._before
        return frames and frames - point.frames_sent, errors and errors - point.frames_failed

    def update(
        self,
        counts: Mapping[str, Any],
        frames_missed: int,
        measured_ebn0_db: float | None,
        seconds: float,
    ) -> bool:
        """Takes all that was counted since `begin`. True once the point is finished."""
        point = copy.deepcopy(self._before)
        air = point.air
        assert air is not None
        if measured_ebn0_db is not None and counts["frames"]:
            earlier = measured_ebn0_db if air.measured_ebn0_db is None else air.measured_ebn0_db
            share = counts["frames"] / (point.frames + counts["frames"])
            air.measured_ebn0_db = earlier + share * (measured_ebn0_db - earlier)
        point.add_frames(counts["frames"])
        point.seconds += seconds
        point.total += Tally.of(counts)
        air.frames_missed += frames_missed
        air.frames_incomplete += counts["frames_incomplete"]
        air.frames_cut_short += counts.get("frames_cut_short", 0)
        for user in counts["users"]:
            point.users[user["user"]] += Tally.of(user)
            air.absent[user["user"]] += user["absent"]
        point.stopped_by = point.limit_reached(self.results.parameters)
        self.results.replace(0, self._asked, point)
        return point.stopped_by is not None

    def note(self, findings: Sequence[Document]) -> None:
        """Takes a dwell's findings. The point keeps the first of each kind and radio, and counts
        the dwells that had one."""
        point = self.results.points[0, self._asked]
        assert point.air is not None
        kept = {(old["kind"], old.get("radio")): old for old in point.air.findings}
        for subject, new in {(f["kind"], f.get("radio")): f for f in findings}.items():
            if subject in kept:
                kept[subject]["dwells"] = kept[subject].get("dwells", 1) + 1
            elif new["kind"] != "cut_short":  # which has a note of its own
                kept[subject] = {key: new[key] for key in ("kind", "text", "radio") if key in new}
        point.air.findings = list(kept.values())
        self.results.replace(0, self._asked, point)

    def unreachable(self, asked: float, missing_db: float) -> None:
        self.results.unreachable[asked] = round(missing_db, 2)

    def save(self) -> None:
        if self._path is not None:
            self.results.save(self._path)

    def document(self) -> Document:
        return self.results.document()


def load_any(path: Path) -> Results:
    """A result file, or the report of `loopback`, `ota` or `decode` as a curve of one point."""
    document = files.read_json(path)
    with files.naming(path):
        if str(document.get("format")).strip().lower() == files.LINK_REPORT:
            files.check_version(document, REPORT_VERSION)
            document = _as_results(document)
        return from_json(document)


def _as_results(report: Document) -> Document:
    if "bursts" in report and "code" not in report:
        raise ValueError("an older `paffma decode` left out the code. Decode the recording again.")
    files.check_keys(report, ["code", "decoder", "frames", "users", "seconds"], report)
    code, on_air = from_document(report["code"]), "frames_missed" in report
    level = report.get("measured_ebn0_db" if on_air else "ebn0_db")
    if level is None or not report["frames"] or not isinstance(report["users"], list):
        raise ValueError("this run decoded no frame, so it has no point to plot.")
    level, frames = number("the Eb/N0", level), integer("frames", report["frames"], 1)
    curve = FfmaScheme(
        code, choice("decoder", report["decoder"], DECODERS), report.get("list_size")
    ).settings()
    users = [_counts(user, code.bits) for user in report["users"]]
    row = {
        **_counts(report, code.users * code.bits),
        **{"curve": 0, "ebn0_db": level, "frames": frames, "users": users},
        **{"seconds": report["seconds"], "decoder_seconds": 0, "stopped_by": "frames"},
    }
    if on_air:
        medium = report.get("medium", "virtual" if report.get("virtual") else "real")
        rig = {"medium": medium, "frequency": report.get("frequency_hz")}
        curve |= {"rig": rig, "closed_loop": report.get("closed_loop", False)}
        curve |= {"faults": report["faults"]} if report.get("faults") else {}
    if channel := _channel_of(report, code.users):
        curve |= channel
        for user, given in zip(users, report["users"], strict=True):
            sent = frames - integer("absent", user.pop("absent", 0), 0, frames)
            user |= {key: given.get(key, count) for key, count in vars(Traffic(sent)).items()}
    elif on_air or any(user.get("absent") for user in users):
        row |= {
            **{"asked_ebn0_db": level, "measured_ebn0_db": level},
            **{key: report.get(key, 0) for key in _LOSSES},
        }
    limits = {"errors": None, "frames": frames, "seconds": None, "stop_ber": None}
    return {
        **{"format": FORMAT, "version": VERSION, "target_ber": 1e-5, "points": [row]},
        "paffma_version": report.get("paffma_version", "0.1.0"),  # the one that did not say
        "parameters": {"seed": 0, **limits, "curves": [curve | {"ebn0_db": [level]}]},
    }


def _channel_of(report: Document, users: int) -> Document:
    """A loopback's channel as a curve's settings, so that no plot shows it as AWGN."""
    given = {
        key: report[key]
        for key in ("fading", "k_factor", "gains", "activity")
        if report.get(key) is not None
    }
    channel = Channel.of(given | {"users": users})
    unknown = (channel.fading != "none" or channel.gains) and not report.get("true_gains")
    return channel.settings() | ({"unknown_gains": True} if unknown else {})


def _counts(counts: Any, bits: int) -> Document:
    """A report without the spread of its errors gets the widest that its counts allow."""
    files.check_keys(counts, ["bit_errors", "frame_errors"], counts)
    wrong, failed = (integer(key, counts[key]) for key in ("bit_errors", "frame_errors"))
    worst = counts.get("worst_frame", min(max(wrong - failed + 1, 0), bits) if wrong else 0)
    return {
        "bit_errors": wrong,
        "frame_errors": failed,
        "squared_errors": counts.get("squared_errors", wrong * integer("worst_frame", worst)),
        "worst_frame": worst,
        **({"absent": counts["absent"]} if "absent" in counts else {}),
    }
