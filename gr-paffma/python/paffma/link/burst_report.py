# SPDX-License-Identifier: GPL-3.0-or-later
"""The report of a link of bursts, as a JSON document and as people read it."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import TYPE_CHECKING, Any

from rich import box
from rich.table import Table
from rich.text import Text

from .. import __version__
from .error_report import FORMAT, VERSION, LinkReport, rate_cell, rates_text

if TYPE_CHECKING:
    from rich.console import RenderableType

    from .burst import BurstFormat

Document = dict[str, Any]

_CHANNEL_COLUMNS = {
    "SNR dB": ("snr_db", ".1f"),
    "Phase °": ("phase_deg", "+.0f"),
    "Delay": ("delay_symbols", "+.2f"),
    "Spread": ("delay_spread_symbols", ".2f"),
    "Offset Hz": ("frequency_hz", "+.0f"),
}
_MOSTLY = 0.9  # of the bursts
_TABLE_HEAD = 3  # lines: a blank one, the headers and their rule


def finite(value: float | None) -> float | None:
    """JSON has no NaN: what was not measured is null."""
    return float(value) if value is not None and math.isfinite(value) else None


def mean_db(levels: Iterable[float | None]) -> float | None:
    """The mean power of the levels that were measured."""
    powers = [10 ** (level / 10) for level in levels if level is not None]
    return 10 * math.log10(fmean(powers)) if powers else None


def bare_report(frames_sent: int, seconds: float) -> Document:
    """What is known without a receiver. What was not measured has no key."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "paffma_version": __version__,
        "frames_sent": frames_sent,
        "seconds": seconds,
        "users": [],
        "events": {},
    }


def burst_report(
    link: LinkReport | None,
    statistics: Mapping[str, Any],
    burst_format: BurstFormat,
    frames_sent: int,
    receiver: Any = None,
    hertz: bool = True,
    final: bool = True,
) -> Document:
    """The error counts, if there are any, with what the synchronizer and the MUD have seen.

    `receiver` is the `burst_receiver`. Without `hertz` the sample rate is unknown, and so is
    every frequency. A `final` report gives the run's mean Eb/N0, and any other the latest.
    """

    def frequency(value: float) -> float | None:
        return finite(value) if hertz else None

    document = link.with_missed(frames_sent) if link else _uncounted(statistics, frames_sent)
    for user in document["users"]:
        index = user["user"]
        user["snr_db"] = finite(statistics["snr_db"][index])
        mean = finite(statistics["mean_snr_db"][index]) if statistics["present"][index] else None
        user["measured_ebn0_db"] = mean if final else user["snr_db"]
        user["phase_deg"] = finite(math.degrees(statistics["phase"][index]))
        user["delay_symbols"] = finite(statistics["delay"][index])
        user["delay_spread_symbols"] = finite(statistics["delay_spread"][index])
        user["frequency_hz"] = frequency(statistics["frequencies"][index])
    decoded = receiver.counts() if receiver else {}
    return {
        **document,
        "measured_ebn0_db": mean_db(user["measured_ebn0_db"] for user in document["users"]),
        "ebn0_spread_db": _largest_spread(statistics),
        "time_overhead": burst_format.time_overhead,
        "energy_overhead_db": burst_format.energy_overhead_db,
        "frequency_offset_hz": frequency(statistics["frequency"]),
        "latency_seconds": finite(statistics["latency"]),
        "peak": finite(statistics["peak"]),
        "frames_misaligned": statistics["misaligned"],
        "frames_dispersive": statistics["dispersive"],
        "frames_interfered": statistics["interfered"],
        "frames_unfit": decoded.get("frames_unfit"),
        "frames_cut_short": decoded.get("frames_cut_short"),
        "interference": finite(statistics["interference"]),
        "seams": statistics["seams"],
        "samples_not_finite": statistics["non_finite"],
        "tones": [
            {"frequency_hz": frequency(tone["frequency"]), "level_db": tone["level_db"]}
            for tone in statistics["tones"]
        ],
        "events": {
            "overflows": statistics["gaps"],
            "clipped": statistics["clipped"],
            "phase_jumps": statistics["phase_jumps"],
        },
    }


def _largest_spread(statistics: Mapping[str, Any]) -> float | None:
    """A user who is often unheard is named for that, and was mismeasured as it came and went."""
    enough = _MOSTLY * max(statistics["present"])
    users = zip(statistics["present"], statistics["snr_spread_db"], strict=True)
    return finite(max((spread for present, spread in users if present > enough), default=None))


def _uncounted(statistics: Mapping[str, Any], frames_sent: int) -> Document:
    """Payloads that are the user's own have no error counts."""
    frames = statistics["bursts"]
    return bare_report(frames_sent, 0.0) | {
        "frames": frames,
        "frames_missed": max(frames_sent - frames, 0),
        "users": [
            {"user": user, "frames": present, "absent": frames - present}
            for user, present in enumerate(statistics["present"])
        ],
    }


def user_table(document: Mapping[str, Any], most: int | None = None) -> Table:
    """Each user's error rates, and its channel as last tracked: all, or the `most` worst."""
    radios = {user: r["name"] for r in document.get("radios", ()) for user in r["users"]}

    def errors(user: Mapping[str, Any]) -> list[str]:
        if "ber" not in user:
            return []
        with_missed = f"{user['ber_with_missed']:.2e}"
        ber = rate_cell(user["ber"], user["ber_interval"])
        return [f"{user['bit_errors']:,}", ber, with_missed if user["ber_with_missed"] else ber]

    worst = sorted(document["users"], key=lambda user: -user.get("ber_with_missed", user["absent"]))
    rows = [
        [str(user["user"]), radios.get(user["user"], "-"), *errors(user), *_channel(user)]
        for user in sorted(worst[:most], key=lambda user: user["user"])
    ]
    rates = ["Errors", "BER", "With missed"] if "ber" in document else []
    return _table(["User", "Radio", *rates, *_CHANNEL_COLUMNS], rows)


def summary(document: Mapping[str, Any]) -> list[Text]:
    """The totals, a line each."""
    d = document
    if "frames" not in d:
        return [Text(f"Frames: {d['frames_sent']:,} sent, in {d['seconds']:.1f} s")]
    lines = [
        f"Frames: {d['frames_sent']:,} sent = {d['frames']:,} decoded + "
        f"{d['frames_missed']:,} missed, in {d['seconds']:.1f} s"
    ]
    if "ber" in d and d["frames"]:
        lines.append(f"Decoded: {rates_text(d)}")
    if d.get("fer_with_missed", 0) > d.get("fer", 0):
        lines.append(
            f"With missed frames and unheard users: BER {d['ber_with_missed']:.2e}, "
            f"FER {d['fer_with_missed']:.2e}"
        )
    lines.append(
        f"Payload Eb/N0: {_number(d['measured_ebn0_db'], '.1f')} dB measured. Overhead: "
        f"{d['energy_overhead_db']:.2f} dB, and {d['time_overhead']:.0%} of the time"
    )
    return list(map(Text, lines))


def readable(
    document: Mapping[str, Any], live: bool = False, height: int | None = None, width: int = 80
) -> list[RenderableType]:
    """All of a run over radios. A `live` one is not yet declared free of faults.

    Within a `height` in lines, the totals and findings come first, and then the radios and users
    that fit, the worst for choice.
    """
    clean = [] if live or not document.get("frames") else ["No fault was found in any radio."]
    totals = [*summary(document), *map(Text, findings(document) or clean)]
    if height is None:
        users: list[RenderableType] = [user_table(document), Text()] if document["users"] else []
        return [*users, _radio_table(document), Text(), *totals]

    lines = [line for text in totals for line in textwrap.wrap(text.plain, width)]
    radios = min(len(document["radios"]), max(height - len(lines) - _TABLE_HEAD, 2))
    lines = lines[: max(height - radios - _TABLE_HEAD, 1)]
    parts: list[RenderableType] = [*map(Text, lines), Text(), _radio_table(document, radios)]
    room = height - len(lines) - radios - 2 * _TABLE_HEAD
    if room >= len(document["users"]) > 0:
        parts += [Text(), user_table(document)]
    elif room > 1 and document["users"]:
        note = Text(f"These are the worst {room - 1} of {len(document['users'])} users.")
        parts += [Text(), user_table(document, room - 1), note]
    return parts


def findings(document: Mapping[str, Any]) -> list[str]:
    """Every diagnosis in a run's report, each radio's under its name."""
    named = [f"{r['name']}: {line}" for r in document["radios"] for line in r["diagnosis"]]
    return named + document["diagnosis"]


def _radio_table(document: Mapping[str, Any], most: int | None = None) -> Table:
    """All radios, or the `most` that are worst off, each in one line."""
    shown = sorted(document["radios"], key=lambda radio: not radio["diagnosis"])[:most]
    channel = _CHANNEL_COLUMNS if "frames" in document else {}
    rows = [
        [radio["name"], *_channel(radio)[: len(channel)], _events(radio["events"])]
        for radio in document["radios"]
        if radio in shown
    ]
    table = _table(["Radio", *channel, "Events"], rows)
    table.columns[-1].justify = "left"
    if most is not None:
        table.columns[-1].no_wrap, table.columns[-1].max_width = True, 32
    return table


def _table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0)
    for header in headers:
        table.add_column(header, justify="right")
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def _channel(entry: Mapping[str, Any]) -> list[str]:
    return [_number(entry.get(key), spec) for key, spec in _CHANNEL_COLUMNS.values()]


def _events(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{k.replace('_', ' ')} {n:,}" for k, n in counts.items() if n) or "none"


def _number(value: float | None, spec: str) -> str:
    return "-" if value is None else format(value, spec)
