# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads a rig from its TOML file, which docs/radios.md describes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from ...code.limits import MAX_LENGTH
from ...support import files
from ...support.checks import choice, integer, number, shown
from ...support.units import DURATION, FREQUENCY, GAIN, SAMPLES, hertz, quantity
from . import device_args, rates
from .families import expected_clock
from .rig import WITHOUT_CABLES, Radio, Rig

VERSION = 1
MAX_TRANSMITTERS = 64

_MOST_DELAY = 500  # samples: the filters of any USRP, many times over
_SOURCES = ("external", "gpsdo", "mimo", "internal")
_SHARED_KEYS = ("clock_source", "time_source", "master_clock_rate")
_RIG_KEYS = ("sample_rate", "samples_per_symbol", "lo_offset", "lead_time", "sync", *_SHARED_KEYS)
_RADIO_KEYS = ("name", "channel", "antenna", "subdev", *_SHARED_KEYS)
_QUOTED_COUNT = re.compile(
    r"""^([ \t]*(?:version|channel|samples_per_symbol)[ \t]*=[ \t]*)["'](\d{1,9})["']""",
    re.IGNORECASE | re.MULTILINE,
)
_BARE_QUANTITY = re.compile(
    r"^([ \t]*(?:frequency|\w+_rate|lo_offset|lead_time|gain|delay)[ \t]*=[ \t]*)"
    r"([-+\d.][-+\w.,/ ]{0,40}?)[ \t]*(?=#|$)",
    re.IGNORECASE | re.MULTILINE,
)


def load_rig(path: files.PathLike) -> Rig:
    """The rig in a file. The name ``virtual`` stands for four virtual transmitters."""
    if isinstance(path, str) and path.strip().lower() == "virtual":
        return rig_from(_virtual_document())
    document = files.read_toml(path, prepare=_as_toml)
    with files.naming(path):
        return rig_from(document)


def rig_from(document: Mapping[str, Any]) -> Rig:
    files.check_version(document, VERSION)
    files.check_keys(document, ("version", "frequency", "receiver", "transmitter"), _RIG_KEYS)
    rate = _hertz("sample_rate", document.get("sample_rate", rates.USUAL_RATE), 1e4, 1e9)
    sync = choice("sync", document.get("sync", "cable"), ("cable", "software"))
    source = "external" if sync == "cable" else "internal"
    shared = {"clock_source": source, "time_source": source}
    shared |= {key: document[key] for key in _SHARED_KEYS if key in document}
    tables = document["transmitter"]
    tables = tables if isinstance(tables, list) else [tables]
    integer("the number of [[transmitter]] tables", len(tables), 1, MAX_TRANSMITTERS)
    with files.naming("[receiver]"):
        receiver = _radio(document["receiver"], "rx", shared, ())
    transmitters = []
    for index, table in enumerate(tables):
        with files.naming(f"[[transmitter]] {index + 1} of {len(tables)}"):
            transmitters.append(_radio(table, f"tx{index}", shared, ("users", "delay")))
    lead_time = quantity("lead_time", document.get("lead_time", 0.25), DURATION)
    rig = Rig(
        frequency=_hertz("frequency", document["frequency"], 1e6, 1e11),
        receiver=receiver,
        transmitters=tuple(transmitters),
        sample_rate=rate,
        samples_per_symbol=integer(
            "samples_per_symbol", document.get("samples_per_symbol", 2), 2, 16
        ),
        lo_offset=_hertz("lo_offset", document.get("lo_offset", rate), 1e3, 1e9, signed=True),
        lead_time=number("lead_time, in seconds,", lead_time, 0.01, 5),
        rate_given="sample_rate" in document,
        offset_given="lo_offset" in document,
        sync=sync,
    )
    rig = rates.fitted(rig, clocks={})
    _check_radios(rig)
    _check_users(rig)
    return rig


def _as_toml(text: str) -> str:
    """Accepts what people type and TOML lacks: a bare 915M, a quoted count, a no-break space."""
    text = _QUOTED_COUNT.sub(r"\1\2", text.replace("\u00a0", " "))
    return _BARE_QUANTITY.sub(r'\1"\2" ', text)


def _virtual_document() -> dict[str, Any]:
    def radio(serial: str) -> dict[str, Any]:
        return {"device": f"type={device_args.VIRTUAL_TYPE},serial={serial}", "gain": 30}

    return {
        "version": 1,
        "frequency": 915e6,
        "lead_time": 0.01,
        "receiver": radio("rx"),
        "transmitter": [radio(f"tx{index}") for index in range(4)],
    }


def _hertz(name: str, value: object, low: float, high: float, signed: bool = False) -> float:
    result = quantity(name, value, FREQUENCY)
    size = abs(result) if signed else result
    if low <= size <= high or (signed and size == 0):
        return result
    if 0 < size < low and not re.search("[kmg]", str(value), re.IGNORECASE):
        raise ValueError(
            f"{name} = {result:g} is ambiguous: in Hz it is below {hertz(low)}. "
            f'Give its unit, as in "{result:g} MHz".'
        )
    raise ValueError(f"{name} must be from {hertz(low)} to {hertz(high)}, not {hertz(result)}.")


def _text(name: str, value: object, longest: int) -> str:
    if not isinstance(value, str) or not value.isprintable() or len(value) > longest:
        raise ValueError(
            f"{name} must be up to {longest} printable characters in quotes, not {shown(value)}."
        )
    return value.strip()


def _radio(table: Any, name: str, shared: Mapping[str, Any], more_keys: tuple[str, ...]) -> Radio:
    if isinstance(table, Mapping) and "sync" in table:
        raise ValueError(
            "sync is the whole rig's. Put it at the top of the file, above all tables."
        )
    files.check_keys(table, ("device", "gain"), (*_RADIO_KEYS, *more_keys))
    table = {**shared, **table}
    master = table.get("master_clock_rate")
    if master is not None:
        master = _hertz("master_clock_rate", master, 1e5, 1e10)
    device = device_args.completed(_text("device", table["device"], 4000), master)
    expected_clock(device)  # refuses one that is not a number, here where the table is known
    return Radio(
        name=_text("name", table.get("name", ""), 40) or name,
        device=device,
        gain=number("gain, in dB,", quantity("gain", table["gain"], GAIN), -100, 200),
        channel=integer("channel", table.get("channel", 0), 0, 255),
        antenna=_text("antenna", table.get("antenna", ""), 40).upper(),
        subdev=_text("subdev", table.get("subdev", ""), 100).upper(),
        clock_source=choice("clock_source", table["clock_source"], _SOURCES),
        time_source=choice("time_source", table["time_source"], _SOURCES),
        users=_users(table["users"]) if "users" in table else (),
        clock_follows_rate=rates.clock_follows_rate(device),
        delay=_delay(table.get("delay", 0)),
    )


def _delay(value: object) -> float:
    samples = quantity("delay", value, SAMPLES)
    return number("delay, in samples,", samples, -_MOST_DELAY, _MOST_DELAY)


def _users(value: object) -> tuple[int, ...]:
    """From [0, 1, 2], "0-2", "0-2, 7" or a list of those."""
    if not isinstance(value, list | str):
        raise ValueError(
            f"users = {shown(value)} is ambiguous: it may be a count or a user's number. "
            'List the users, as in [0, 1, 2] or "0-2".'
        )
    users: list[int] = []
    for item in value.split(",") if isinstance(value, str) else value:
        if not isinstance(item, str):
            users.append(integer("a user", item, 0, MAX_LENGTH))
        elif span := re.fullmatch(r"(\d{1,5})(?: *[-–] *(\d{1,5}))?", item.strip()):
            first = int(span[1])
            last = integer("the end of a range of users", int(span[2] or first), first, MAX_LENGTH)
            users += range(first, last + 1)
        else:
            raise ValueError(f'{shown(item)} is not a user or a range of users, such as "0-7".')
        integer("the number of users", len(users), 1, MAX_LENGTH)
    if not users:
        raise ValueError("users is empty. List some, or remove this transmitter.")
    return tuple(sorted(users))


def _check_radios(rig: Rig) -> None:
    for name, count in Counter(radio.name.casefold() for radio in rig.radios).items():
        if count > 1:
            raise ValueError(f"{count} radios are named {shown(name)}. Give each its own name.")
    types = {device_args.split(radio.device)["type"] for radio in rig.radios}
    if device_args.VIRTUAL_TYPE in types and len(types) > 1:
        raise ValueError("virtual and real radios share no channel. Use one kind.")
    device_args.check_distinct(radio.device for radio in rig.radios)
    for first, *others in rig.devices:
        seen = {first.channel: first}
        for radio in others:
            if seen.setdefault(radio.channel, radio) is not radio:
                raise ValueError(
                    f"{seen[radio.channel].name} and {radio.name} are both channel "
                    f"{radio.channel} of one device. Change the channel or the device of one."
                )
            if radio.subdev != first.subdev:
                raise ValueError(
                    f"{first.name} and {radio.name} share a device. Give them the same subdev."
                )
    for key in () if rig.runs_free else ("clock_source", "time_source"):
        free = {r.device: r.name for r in rig.radios if getattr(r, key) == "internal"}
        if len(free) > 1:
            raise ValueError(
                f"{' and '.join(free.values())} each have an internal {key}, so they cannot "
                'stay in step. Share a 10 MHz and a PPS, and use "external". ' + WITHOUT_CABLES
            )


def _check_users(rig: Rig) -> None:
    without = [radio.name for radio in rig.transmitters if not radio.users]
    if rig.users and without:
        raise ValueError(
            f"{without[0]} lists no users. List them on every transmitter, or on none."
        )
    carriers: dict[int, str] = {}
    for radio in rig.transmitters:
        for user in radio.users:
            if user in carriers:
                raise ValueError(
                    f"user {user} is on {carriers[user]} and on {radio.name}. Keep one."
                )
            carriers[user] = radio.name
    for user in range(rig.users):
        if user not in carriers:
            raise ValueError(
                f"no transmitter carries user {user}. Users count from 0, without gaps."
            )
