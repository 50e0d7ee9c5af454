# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading result files. Only parameters and counts are taken; every rate is worked out again."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from ..code.ep_code import from_document, to_document
from ..code.limits import FADINGS, MAX_CRC, MAX_EBN0_DB, MAX_LENGTH, MAX_SEED, PAS_RANGE
from ..support import files
from ..support.checks import choice, integer, number, shown
from ..support.intervals import Tally
from .activity import Traffic
from .names import (
    CANCEL_RULES,
    CHANNEL_KEYS,
    MAX_CURVES,
    MAX_EBN0_VALUES,
    MAX_FRAMES,
    MAX_TALLIES,
    TITLES,
    has_channel,
)
from .results import FORMAT, STOP_REASONS, VERSION, Air, Document, Point, Results
from .schemes.channel import Channel

Check = Callable[[str, Any], Any]

_COUNTS = [count.name for count in fields(Tally)]
_RATES = ["ber", "fer", "ber_interval", "fer_interval"]
_TRAFFIC = [count.name for count in fields(Traffic)]
_TRAFFIC_RATES = ["pupe", "pupe_interval", "missed_detection_rate", "false_alarm_rate"]
_AIR = [
    "asked_ebn0_db",
    "measured_ebn0_db",
    "frames_missed",
    "frames_incomplete",
    "frames_cut_short",
]
_LIMITS = ("errors", "frames", "seconds", "stop_ber")


def load(path: files.PathLike) -> Results:
    """Read a result file. Raises ValueError, naming the cause, if it is not one."""
    document = files.read_json(path)
    with files.naming(path):
        return from_json(document)


def from_json(document: Document) -> Results:
    files.check_format(document, FORMAT)
    files.check_version(document, VERSION)
    required = ["format", "version", "target_ber", "parameters", "points"]
    derived = ["complete", "confidence", "curves", "notes"]
    files.check_keys(document, required, [*derived, "paffma_version", "unreachable", "target_pupe"])
    target_ber = number("target_ber", document["target_ber"], 1e-300, 1)
    results = Results(_table(document["parameters"], _PARAMETERS), target_ber)
    results.target_pupe = number(
        "target_pupe", document.get("target_pupe", results.target_pupe), 1e-300, 1
    )
    release = str(document.get("paffma_version", "unknown"))
    for index, row in enumerate(_list("points", document["points"], MAX_TALLIES)):
        with files.naming(f"point {index}"):
            _add_point(results, row, release)
    for row in _list("unreachable", document.get("unreachable", []), MAX_EBN0_VALUES):
        level, gain = _table(row, {"ebn0_db": number, "missing_gain_db": number}).values()
        results.unreachable[level] = gain
    return results


def resume(path: Path | None, parameters: Document) -> Results:
    """What `path` holds of this campaign, under its new limits and with its new points.

    No count is dropped. Refuses a file that holds any other campaign.
    """
    if path is None or not path.expanduser().is_file() or not path.expanduser().stat().st_size:
        return Results(parameters)
    way_out = "Choose another --out, or add --overwrite to start afresh."
    try:
        earlier = load(path)
    except ValueError as error:
        raise ValueError(f"{error} The file is left as it is. {way_out}") from None
    if (old := _identity(earlier.parameters)) != (new := _identity(parameters)):
        change = _difference(old, new)
        raise ValueError(f"{path} holds a campaign with other parameters: {change}. {way_out}")

    curves = [
        curve | {"ebn0_db": sorted({*curve["ebn0_db"], *before["ebn0_db"]})}
        for curve, before in zip(parameters["curves"], earlier.parameters["curves"], strict=True)
    ]
    tallies = sum(len(curve["ebn0_db"]) * (curve["users"] + 2) for curve in curves)
    if tallies > MAX_TALLIES or any(len(c["ebn0_db"]) > MAX_EBN0_VALUES for c in curves):
        raise ValueError(f"With these points, {path} would be too large to read back. {way_out}")
    if any(earlier.parameters[key] != parameters[key] for key in _LIMITS):
        for point in earlier.points.values():
            if point.stopped_by != "formula":
                point.stopped_by = point.limit_reached(parameters)
    return Results(parameters | {"curves": curves}, earlier.target_ber, earlier.points)


def _identity(parameters: Document) -> Document:
    """What must stay the same for counts to add up."""
    curves = [{k: v for k, v in c.items() if k != "ebn0_db"} for c in parameters["curves"]]
    return {"seed": parameters["seed"], "curves": curves}


def _difference(old: Document, new: Document) -> str:
    key = next(key for key in new | old if old.get(key) != new.get(key))
    if key in ("code", "rig", "gains"):
        return f"its {key} differ{'s' * (key != 'gains')}"
    if key == "faults":
        there, here = (" ".join(side.get(key, ["none"])) for side in (old, new))
        return f"--fault is {there} there and {here} here"
    if key != "curves":
        return f"{key} is {shown(old.get(key))} there and {shown(new.get(key))} here"
    for index, (before, now) in enumerate(zip(old[key], new[key], strict=False)):
        if before != now:
            return f"in curve {index}, {_difference(before, now)}"
    return f"the number of curves is {len(old[key])} there and {len(new[key])} here"


def _add_point(results: Results, row: Any, release: str) -> None:
    own = ["curve", "ebn0_db", "frames", "seconds", "decoder_seconds", "stopped_by", "users"]
    optional = ["scheme", "releases", "ber_with_missed", "fer_with_missed", *_RATES, *_AIR]
    files.check_keys(row, [*own, *_COUNTS], [*optional, "findings", *_TRAFFIC, *_TRAFFIC_RATES])
    curves = results.parameters["curves"]
    curve = integer("curve", row["curve"], 0, len(curves) - 1)
    settings = curves[curve]
    ebn0_db = number("ebn0_db", row.get("asked_ebn0_db", row["ebn0_db"]))
    if ebn0_db not in settings["ebn0_db"] or (curve, ebn0_db) in results.points:
        raise ValueError(f"{ebn0_db:g} dB is given twice, or is not among its curve's values.")
    if settings["scheme"] == "limit":
        results.points[curve, ebn0_db] = Point([], stopped_by="formula")
        return
    frames = integer("frames", row["frames"], 0 if "rig" in settings else 1, MAX_FRAMES)
    users, absent, traffic = [], [], []
    required = [*_COUNTS, *_TRAFFIC] if has_channel(settings) else _COUNTS
    for counts in _list("users", row["users"], settings["users"], least=settings["users"]):
        files.check_keys(counts, required, [*_RATES, "absent"])
        absent.append(integer("absent", counts.get("absent", 0), 0, frames))
        users.append(_tally(counts, frames - absent[-1], settings["bits"]))
        traffic += [_traffic(counts, frames, users[-1])] if has_channel(settings) else []
    total = _tally(row, frames, settings["users"] * settings["bits"])
    if total.bit_errors != sum(user.bit_errors for user in users):
        raise ValueError("bit_errors is not the sum of the users' own. Was the file edited?")
    seconds = [number(key, row[key], 0, 1e15) for key in ("seconds", "decoder_seconds")]
    reason = _or_none(partial(choice, known=STOP_REASONS[:-1]))("stopped_by", row["stopped_by"])
    point = Point(users, total, frames, seconds[0], seconds[1], reason, traffic=traffic)
    point.releases = _releases(row.get("releases", {release: frames}), frames)
    if "rig" in settings or "frames_missed" in row:
        files.check_keys(row, _AIR, row)
        point.air = Air(
            absent,
            _or_none(_EBN0)("measured_ebn0_db", row["measured_ebn0_db"]),
            integer("frames_missed", row["frames_missed"], 0, MAX_FRAMES),
            integer("frames_incomplete", row["frames_incomplete"], 0, frames - total.frame_errors),
            integer("frames_cut_short", row["frames_cut_short"], 0, MAX_FRAMES),
            [
                _table(finding, {"kind": _text, "text": _text}, radio=_text, dwells=_FRAMES)
                for finding in _list("findings", row.get("findings", []), MAX_TALLIES)
            ],
        )
    results.points[curve, ebn0_db] = point


def _traffic(counts: Document, frames: int, tally: Tally) -> Traffic:
    sent = integer("sent", counts["sent"], tally.frame_errors, frames)
    missed = integer("missed_detections", counts["missed_detections"], 0, tally.frame_errors)
    return Traffic(sent, missed, integer("false_alarms", counts["false_alarms"], 0, frames - sent))


def _releases(releases: Any, frames: int) -> dict[str, int]:
    table = _any_table("releases", releases)
    counted = {name: integer("releases", count, 0, frames) for name, count in table.items()}
    if sum(counted.values()) != frames:
        raise ValueError("the frames under releases do not add up to frames. Was the file edited?")
    return counted


def _any_table(name: str, value: Any) -> Document:
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be a table of keys and values, not {shown(value)}.")
    return value


def _tally(counts: Document, frames: int, bits: int) -> Tally:
    failed = integer("frame_errors", counts["frame_errors"], 0, frames)
    wrong = integer("bit_errors", counts["bit_errors"], failed, failed * bits)
    squared = integer("squared_errors", counts["squared_errors"], wrong, wrong * bits)
    return Tally(wrong, failed, squared, integer("worst_frame", counts["worst_frame"], 0, bits))


def _table(table: Any, required: dict[str, Check], **optional: Check) -> Document:
    files.check_keys(table, required, optional)
    known = required | optional
    return {key: check(key, table[key]) for key, check in known.items() if key in table}


def _list(name: str, value: Any, most: int, least: int = 0) -> list[Any]:
    if not isinstance(value, list) or not least <= len(value) <= most:
        size = most if least == most else f"{least} to {most}"
        raise ValueError(f"{name} must be a list of {size} entries, not {shown(value)}.")
    return value


def _or_none(check: Check) -> Check:
    return lambda name, value: None if value is None else check(name, value)


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be true or false, not {shown(value)}.")
    return value


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{name} must be text, not {shown(value)}.")
    return value


def _ebn0_values(name: str, values: Any) -> list[float]:
    entries = _list(name, values, MAX_EBN0_VALUES, least=1)
    return [_EBN0(name, value) for value in entries]


def _curves(name: str, curves: Any) -> list[Document]:
    checked = []
    for index, curve in enumerate(_list(name, curves, MAX_CURVES, least=1)):
        with files.naming(f"curve {index}"):
            settings = _table(curve, _CURVE, **_CURVE_DETAILS)
            channel = Channel.of(settings).settings()
            checked.append({k: v for k, v in settings.items() if k not in CHANNEL_KEYS} | channel)
    return checked


_EBN0: Check = partial(number, low=-MAX_EBN0_DB, high=MAX_EBN0_DB)
_SIZE: Check = partial(integer, low=1, high=MAX_LENGTH)
_FRAMES = _or_none(partial(integer, low=1, high=MAX_FRAMES))
_CURVE: dict[str, Check] = {
    "scheme": partial(choice, known=TITLES),
    "users": _SIZE,
    "bits": _SIZE,
    "length": _SIZE,
    "ebn0_db": _ebn0_values,
}
_CURVE_DETAILS: dict[str, Check] = {
    "eps": _SIZE,
    "crc": partial(integer, high=MAX_CRC),
    "pas": partial(number, low=PAS_RANGE[0], high=PAS_RANGE[1]),
    "list_size": partial(integer, low=1, high=2**32),
    "select": partial(choice, known=("distance", "crc")),
    "norm": partial(integer, low=1, high=2),
    "early_exit": _flag,
    "random_phases": _flag,
    "optimized": _flag,
    "chips": _SIZE,
    "cancel": partial(choice, known=CANCEL_RULES),
    "sequence_seed": _or_none(partial(integer, high=MAX_SEED)),
    "symbols": _SIZE,
    "modulation": partial(choice, known=("bpsk", "qpsk")),
    "slotted": _flag,
    "slot_size": _SIZE,
    "parities": partial(integer, high=MAX_LENGTH),
    "fading": partial(choice, known=FADINGS),
    "k_factor": number,
    "gains": partial(_list, most=MAX_LENGTH),
    "unknown_gains": _flag,
    "activity": number,
    "known_activity": _flag,
    "rig": _any_table,
    "closed_loop": _flag,
    "faults": lambda name, faults: [_text(name, one) for one in _list(name, faults, MAX_TALLIES)],
    "code": lambda _, code: to_document(from_document(code)),
}
_PARAMETERS: dict[str, Check] = {
    "seed": partial(integer, high=MAX_SEED),
    "errors": _FRAMES,
    "frames": _FRAMES,
    "seconds": _or_none(partial(number, low=0)),
    "stop_ber": _or_none(partial(number, low=0, high=1)),
    "curves": _curves,
}
