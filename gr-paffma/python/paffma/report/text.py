# SPDX-License-Identifier: GPL-3.0-or-later
"""A run's document in words and tables, for the terminal, the Link Monitor and the HTML report."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import takewhile
from typing import Any

from rich.text import Text

from ..support.intervals import CONFIDENCE, Tally
from ..support.table import Table
from .medium import medium_text

Entry = Mapping[str, Any]

_CHANNEL_COLUMNS = {
    "SNR dB": ("snr_db", "{:.1f}"),
    "Phase": ("phase_deg", "{:+.0f}°"),
    "Delay": ("delay_symbols", "{:+.2f}"),
    "Spread": ("delay_spread_symbols", "{:.2f}"),
    "CFO Hz": ("frequency_hz", "{:+.0f}"),
}
_CLOCK_COLUMNS = {
    "Clock ppm": ("clock_ppm", "{:+.2f}"),
    "Delay rms": ("timing_rms_symbols", "{:.3f}"),
    "CFO rms": ("cfo_rms_hz", "{:.0f}"),
    "Samples removed": ("delay_removed_samples", "{:.1f}"),
}


def rate_cell(rate: float) -> str:
    return f"{rate:.2e}" if rate else "0"


def heading(document: Entry) -> str:
    """What ran, and on what."""
    code, decoder, medium = document["code"], document["decoder"], document["medium"]
    symbols = "QPSK symbols" if code.get("modulation") == "qpsk" else "symbols"
    users = f"{code['users']} user{'s' * (code['users'] > 1)}"
    parts = [
        f"{users} × {code['bits']} bits in {code['length']} {symbols}",
        "slot" in code and "slotted",
        decoder and f"{decoder} decoder",
        medium and medium_text(medium, document["frequency_hz"]),
        document.get("ebn0_db") is not None and f"Eb/N0 {document['ebn0_db']:g} dB",
    ]
    return ", ".join(part for part in parts if part)


def finding_line(finding: Entry) -> str:
    line = f"{finding['radio']}: {finding['text']}" if "radio" in finding else finding["text"]
    if "first_frame" not in finding:
        return line
    first, last = finding["first_frame"], finding["last_frame"]
    return line + (f" (Frame {first:,}.)" if first == last else f" (Frames {first:,} to {last:,}.)")


def finding_lines(document: Entry) -> list[str]:
    return list(map(finding_line, document["findings"]))


def readable(document: Entry) -> list[Text | Table]:
    """The terminal's report of a finished run."""
    radios, users = len(document.get("radios", ())), len(document["users"])
    clean = ["No fault was found in any radio."] * bool(radios and document.get("frames"))
    parts: list[Text | Table] = [Text(heading(document)), Text()]
    parts += [_user_table(document, users), Text()] if users else []
    parts += [_radio_table(document, radios), Text()] if radios else []
    parts += [_packet_table(document["packets"]), Text()] if "packets" in document else []
    return [*parts, *map(Text, [*summary(document), *(finding_lines(document) or clean)])]


def tables(document: Entry) -> dict[str, Table]:
    """The tables by title, including the columns that a terminal has no room for."""
    found = {}
    if users := len(document["users"]):
        found["Users"] = _user_table(document, users, wide=True)
    if radios := len(document.get("radios", ())):
        found["Radios"] = _radio_table(document, radios)
    if "packets" in document:
        found["Packets"] = _packet_table(document["packets"])
    return found


def verdict(document: Entry) -> tuple[bool, str]:
    """Whether a run that has ended was clean, and a sentence or two on how it went."""
    count = len(document["findings"])
    found = "There is one finding." if count == 1 else f"There are {count or 'no'} findings."
    if "frames" not in document:
        return not count, f"This host sent {document['frames_sent']:,} frames. {found}"
    if not document["frames"]:
        return False, f"No frame was decoded. {found}"
    due = document["frames"] + (missed := document.get("frames_missed", 0))
    outcomes = {
        "with bit errors": document["frame_errors"],
        "with a user absent": 0 if document.get("activity") else document["frames_incomplete"],
        "missed": missed,
    }
    if wrong := document.get("missed_detections", 0) + document.get("false_alarms", 0):
        found = f"Missed detections and false alarms: {wrong:,}. {found}"
    if not (failed := sum(outcomes.values())):
        frames = f"All {due:,} frames" if due > 1 else "The one frame"
        return not (count or wrong), f"{frames} arrived with no bit error. {found}"
    causes = ", ".join(f"{frames:,} {how}" for how, frames in outcomes.items() if frames)
    return False, f"{failed:,} of {due:,} frames failed: {causes}. {found}"


def ranges(numbers: Iterable[int]) -> str:
    """As "0–3, 7"."""
    runs: list[list[int]] = []
    for number in sorted(numbers):
        if runs and runs[-1][-1] == number - 1:
            runs[-1][1:] = [number]
        else:
            runs.append([number])
    return ", ".join("–".join(map(str, run)) for run in runs)


def event_table(episodes: Sequence[Entry]) -> Table:
    rows = (
        [
            _number(episode.get("seconds"), "{:.3f}"),
            *(f"{episode[key]:,}" for key in ("first_frame", "last_frame")),
            episode["kind"].replace("_", " "),
            _number(episode.get("frames"), "{:,}"),
            episode.get("radio", ""),
            ranges(episode.get("users", ())),
        ]
        for episode in episodes
    )
    return Table(
        ["Seconds", "First frame", "Last frame", "Event", "Frames", "Radio", "Users"], rows
    )


def live_lines(document: Entry, height: int, width: int) -> list[str]:
    """A live run's totals and findings, and then the worst radios and users that fit."""

    def fitting(table: Callable[[Entry, int], Table], rows: int, room: int) -> list[str]:
        """A blank line, and the table with as many rows and columns as there is room for."""
        for most in range(min(rows, room), 0, -1):
            note = [f"These are the worst {most} of {rows}."] * (most < rows)
            whole = table(document, most).lines(width)
            for shown in whole, takewhile(bool, whole):  # A blank line ends its first part.
                if len(lines := ["", *shown, *note]) <= room:
                    return lines
        return []

    totals = heading(document), *summary(document), *finding_lines(document)
    lines = [line for text in totals for line in textwrap.wrap(text, width)]
    lines += fitting(_radio_table, len(document["radios"]), height - len(lines))
    lines += fitting(_user_table, len(document["users"]), height - len(lines))
    return lines[: max(height, 1)]


def unproven_limit(document: Entry, max_ber: float, with_missed: bool) -> str | None:
    """What to say if the BER meets `max_ber`, but its upper bound does not."""
    payload, users = document["code"]["bits"], document["users"]
    tally, bits, frames = Tally.of(document), document["bits"], document["frames"]
    if with_missed:
        absences = sum(user["absent"] for user in users)
        for count, lost in (document["frames_missed"], len(users) * payload), (absences, payload):
            wrong = math.ceil(lost / 2)
            tally += Tally(count * wrong, count, count * wrong**2, wrong if count else 0)
        frames += document["frames_missed"]
        bits = frames * len(users) * payload
    bound = tally.most_bit_errors(payload) / bits
    if min(bound, 1) <= max_ber:
        return None
    shown = f"{frames:,} frames show only that the BER is below {min(bound, 1):.1e}"
    if not max_ber:
        return f"{shown}. No number of frames can show that it is 0."
    return (
        f"{shown}, at {CONFIDENCE:.0%} confidence. To claim {max_ber:g} would take "
        f"{math.ceil(min(frames * bound / max_ber, 1e30)):,} frames with no further error."
    )


def summary(document: Entry) -> list[str]:
    """The totals, a line each."""
    d, lines = document, []
    if "frames_sent" in d:
        split = "frames" in d and f" = {d['frames']:,} decoded + {d['frames_missed']:,} missed"
        lines.append(f"Frames: {d['frames_sent']:,} sent{split or ''}, in {d['seconds']:.1f} s")
    if "ber" in d and d["frames"]:
        lines += _rate_lines(d)
    if d.get("fer_with_missed", 0) > d.get("fer", 0):
        lines.append(
            f"With missed frames and undetected users: BER {d['ber_with_missed']:.2e}, "
            f"FER {d['fer_with_missed']:.2e}"
        )
    if packets := d.get("packets"):
        others = {"dropped": "dropped from a full queue", "unconfirmed": "in flight or missing"}
        more = "".join(f", {packets[key]:,} {how}" for key, how in others.items() if packets[key])
        lines.append(f"Packets: {packets['delivered']:,} delivered, {packets['lost']:,} lost{more}")
    if "measured_ebn0_db" in d:
        lines.append(
            f"Payload Eb/N0: {_number(d['measured_ebn0_db'], '{:.1f}')} dB measured. Overhead: "
            f"{d['energy_overhead_db']:.2f} dB, and {d['time_overhead']:.0%} of the time"
        )
    return lines


def _rate_lines(document: Entry) -> list[str]:
    """The BER and FER with their intervals, and the upper bound for users with no errors."""

    def text(key: str) -> str:
        low, high = document[f"{key}_interval"]
        if not document[key]:
            return f"{key.upper()} below {high:.1e}"
        return f"{key.upper()} {document[key]:.2e} ({low:.1e} to {high:.1e})"

    if not document["bits"]:
        return ["There are no rates, since no user was detected."]
    lines = [f"{text('ber')}, {text('fer')}, at {CONFIDENCE:.0%} confidence"]
    bounds = [u["ber_interval"][1] for u in document["users"] if u["frames"] and not u["ber"]]
    if bounds and document["ber"]:
        lines.append(f"A user with no errors has a BER below {max(bounds):.1e}.")
    return lines


def _user_table(document: Entry, most: int, wide: bool = False) -> Table:
    """The error rates of the `most` users that are worst off, and their channels if measured."""
    users = document["users"]
    radios = {user: r["name"] for r in document.get("radios", ()) for user in r["users"]}
    of_bursts, counted = "measured_ebn0_db" in document, "ber" in document

    def rate(key: str) -> Callable[[Entry], str]:
        return lambda entry: rate_cell(entry[key]) if entry["frames"] or entry[key] else "-"

    def count(key: str) -> Callable[[Entry], str]:
        return lambda entry: f"{entry[key]:,}" if key in entry else ""

    all_counts = wide or not of_bursts
    missed = any(user.get("ber_with_missed", 0) > user.get("ber", 0) for user in users)
    offered: list[tuple[str, Any, Callable[[Entry], str]]] = [
        ("User", True, lambda entry: str(entry.get("user", "all"))),
        ("Radio", radios, lambda entry: radios[entry["user"]]),
        ("Frames", counted and all_counts, count("frames")),
        ("Bit errors" if all_counts else "Errors", counted, count("bit_errors")),
        ("BER", counted, rate("ber")),
        ("With missed", missed, rate("ber_with_missed")),
        ("Frame errors", counted and all_counts, count("frame_errors")),
        ("FER", counted and (all_counts or document["fer"]), rate("fer")),
        ("Absent", all_counts and any(user.get("absent") for user in users), count("absent")),
        ("EVM %", "evm_percent" in users[0], _evm_cell),
    ]
    columns = {header: cell for header, wanted, cell in offered if wanted}
    ranked = sorted(users, key=lambda user: -user.get("ber_with_missed", user.get("absent", 0)))
    rows = sorted(ranked[:most], key=lambda user: user["user"])
    rows += [document] * (counted and not of_bursts)
    channel = _CHANNEL_COLUMNS if of_bursts else {}
    if wide and of_bursts:  # the run's mean, where the terminal has the last burst's
        channel = {"Eb/N0 dB": ("measured_ebn0_db", "{:.1f}")} | dict([*channel.items()][1:])
    cells = ([*(cell(row) for cell in columns.values()), *_channel(row, channel)] for row in rows)
    return Table([*columns, *channel], cells)


def _evm_cell(entry: Entry) -> str:
    return _number(entry["evm_percent"], "{:.1f}") if "evm_percent" in entry else ""


def _radio_table(document: Entry, most: int) -> Table:
    """The `most` radios that are worst off, with a column for each kind of event that came."""
    radios = document["radios"]
    worst = sorted(radios, key=lambda radio: not radio["diagnosis"])[:most]
    channel = _CHANNEL_COLUMNS if "frames" in document else {}
    channel = channel | {
        h: c for h, c in _CLOCK_COLUMNS.items() if any(r.get(c[0]) for r in radios)
    }
    kinds = [kind for kind, count in document["events"].items() if count]
    table = Table(["Radio", *channel, *(kind.replace("_", " ").capitalize() for kind in kinds)])
    for radio in filter(worst.__contains__, radios):
        counts = (_number(radio["events"].get(kind), "{:,}") for kind in kinds)
        table.add_row(radio["name"], *_channel(radio, channel), *counts)
    return table


def _packet_table(packets: Entry) -> Table:
    """A column is left out where nothing is known of it, as of a queue in another process."""
    offered = {
        "Packets delivered": ("delivered", "{:,}"),
        "Lost": ("lost", "{:,}"),
        "Unconfirmed": ("unconfirmed", "{:,}"),
        "Dropped": ("dropped", "{:,}"),
        "PER": ("per", "{:.3g}"),
        "Goodput bit/s": ("goodput_bits_per_second", "{:,.0f}"),
        "Latency s": ("latency_seconds", "{:.3f}"),
        "Longest s": ("max_latency_seconds", "{:.3f}"),
        "Queued": ("queued", "{:,}"),
        "Queue s": ("queued_seconds", "{:.2f}"),
    }
    if packets["goodput_bits_per_second"] is None:
        offered["Goodput bit/frame"] = ("goodput_bits_per_frame", "{:.1f}")
    columns = {title: column for title, column in offered.items() if packets[column[0]] is not None}
    rows = [*packets["users"], packets]
    return Table(
        ["User", *columns], ([str(r.get("user", "all")), *_channel(r, columns)] for r in rows)
    )


def _channel(entry: Entry, columns: Mapping[str, tuple[str, str]]) -> list[str]:
    return [_number(entry.get(key), form) for key, form in columns.values()]


def _number(value: float | None, form: str) -> str:
    if value is None:
        return "-"
    text = form.format(value)
    return text if text.strip("-0.°") else form.format(abs(value))  # never "-0"
