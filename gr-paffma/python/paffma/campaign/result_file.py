# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading result files. Only parameters and counts are taken; every rate is worked out again."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from ..code.ep_code import from_document, to_document
from ..code.limits import MAX_CRC, MAX_EBN0_DB, MAX_LENGTH, MAX_SEED, PAS_RANGE
from ..support import files
from ..support.checks import choice, integer, number, shown
from .names import CANCEL_RULES, MAX_CURVES, MAX_EBN0_VALUES, MAX_FRAMES, MAX_TALLIES, TITLES
from .results import FORMAT, STOP_REASONS, VERSION, Document, Point, Results
from .statistics import Tally

Check = Callable[[str, Any], Any]

_COUNTS = [count.name for count in fields(Tally)]
_RATES = ["ber", "fer", "ber_interval", "fer_interval"]


def load(path: files.PathLike) -> Results:
    """Read a result file. Raises ValueError, naming the cause, if it is not one."""
    document = files.read_json(path)
    with files.naming(path):
        files.check_format(document, FORMAT)
        files.check_version(document, VERSION)
        derived = ["paffma_version", "complete", "confidence", "curves"]
        files.check_keys(
            document, ["format", "version", "target_ber", "parameters", "points"], derived
        )
        target_ber = number("target_ber", document["target_ber"], 1e-300, 1)
        results = Results(_table(document["parameters"], _PARAMETERS), target_ber)
        for index, row in enumerate(_list("points", document["points"], MAX_TALLIES)):
            with files.naming(f"point {index}"):
                _add_point(results, row)
    return results


def resume(path: Path | None, parameters: Document) -> Results:
    """What `path` holds of this very campaign. Refuses a file that holds anything else."""
    if path is None or not path.expanduser().is_file() or not path.expanduser().stat().st_size:
        return Results(parameters)
    way_out = "Choose another --out, or add --overwrite to start afresh."
    try:
        earlier = load(path)
    except ValueError as error:
        raise ValueError(f"{error} The file is left as it is. {way_out}") from None
    if earlier.parameters != parameters:
        change = _difference(earlier.parameters, parameters)
        raise ValueError(f"{path} holds a campaign with other parameters: {change}. {way_out}")
    return earlier


def _difference(old: Document, new: Document) -> str:
    key = next(key for key in new | old if old.get(key) != new.get(key))
    if key == "code":
        return "its code is another"
    if key != "curves":
        return f"{key} is {shown(old.get(key))} there and {shown(new.get(key))} here"
    for index, (before, now) in enumerate(zip(old[key], new[key], strict=False)):
        if before != now:
            return f"in curve {index}, {_difference(before, now)}"
    return f"the number of curves is {len(old[key])} there and {len(new[key])} here"


def _add_point(results: Results, row: Any) -> None:
    own = ["curve", "ebn0_db", "frames", "seconds", "decoder_seconds", "stopped_by", "users"]
    files.check_keys(row, [*own, *_COUNTS], ["scheme", *_RATES])
    curves = results.parameters["curves"]
    curve = integer("curve", row["curve"], 0, len(curves) - 1)
    ebn0_db, settings = number("ebn0_db", row["ebn0_db"]), curves[curve]
    if ebn0_db not in settings["ebn0_db"] or (curve, ebn0_db) in results.points:
        raise ValueError(f"{ebn0_db:g} dB is given twice, or is not among its curve's values.")
    if settings["scheme"] == "limit":
        results.points[curve, ebn0_db] = Point([], stopped_by="formula")
        return
    frames = integer("frames", row["frames"], 1, MAX_FRAMES)
    users = []
    for counts in _list("users", row["users"], settings["users"], least=settings["users"]):
        files.check_keys(counts, _COUNTS, _RATES)
        users.append(_tally(counts, frames, settings["bits"]))
    total = _tally(row, frames, settings["users"] * settings["bits"])
    if total.bit_errors != sum(user.bit_errors for user in users):
        raise ValueError("bit_errors is not the sum of the users' own. Was the file edited?")
    seconds = [number(key, row[key], 0, 1e15) for key in ("seconds", "decoder_seconds")]
    reason = _or_none(partial(choice, known=STOP_REASONS[:-1]))("stopped_by", row["stopped_by"])
    results.points[curve, ebn0_db] = Point(users, total, frames, seconds[0], seconds[1], reason)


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


def _ebn0_values(name: str, values: Any) -> list[float]:
    entries = _list(name, values, MAX_EBN0_VALUES, least=1)
    return [number(name, value, -MAX_EBN0_DB, MAX_EBN0_DB) for value in entries]


def _curves(name: str, curves: Any) -> list[Document]:
    checked = []
    for index, curve in enumerate(_list(name, curves, MAX_CURVES, least=1)):
        with files.naming(f"curve {index}"):
            checked.append(_table(curve, _CURVE, **_CURVE_DETAILS))
    return checked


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
