# SPDX-License-Identifier: GPL-3.0-or-later
"""The report of a link of bursts, as a JSON document and as people read it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import TYPE_CHECKING, Any

from rich import box
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from rich.console import RenderableType

    from .burst import BurstFormat
    from .error_report import LinkReport

Document = dict[str, Any]

_CHANNEL_HEADERS = ("SNR dB", "Phase °", "Delay sym")


def finite(value: float | None) -> float | None:
    """JSON has no NaN: what was not measured is null."""
    return float(value) if value is not None and math.isfinite(value) else None


def mean_db(levels: Iterable[float | None]) -> float | None:
    """The mean power of the levels that were measured."""
    powers = [10 ** (level / 10) for level in levels if level is not None]
    return 10 * math.log10(fmean(powers)) if powers else None


def burst_report(
    link: LinkReport, statistics: Mapping[str, Any], burst_format: BurstFormat, frames_sent: int
) -> Document:
    """The error counts, with what the burst synchronizer has measured."""
    document = link.with_missed(frames_sent)
    for user in document["users"]:
        index = user["user"]
        user["snr_db"] = finite(statistics["snr_db"][index])
        user["phase_deg"] = finite(math.degrees(statistics["phase"][index]))
        user["delay_symbols"] = finite(statistics["delay"][index])
    return {
        **document,
        "measured_ebn0_db": mean_db(user["snr_db"] for user in document["users"]),
        "time_overhead": burst_format.time_overhead,
        "energy_overhead_db": burst_format.energy_overhead_db,
        "frequency_offset_hz": finite(statistics["frequency"]),
        "latency_seconds": finite(statistics["latency"]),
        "peak": finite(statistics["peak"]),
        "frames_misaligned": statistics["misaligned"],
        "events": {
            "overflows": statistics["gaps"],
            "clipped": statistics["clipped"],
            "phase_jumps": statistics["phase_jumps"],
        },
    }


def user_table(document: Mapping[str, Any]) -> Table:
    """Each user's error rates, and its channel as last tracked."""
    radios = {user: r["name"] for r in document.get("radios", ()) for user in r["users"]}
    headers = ["User", "Radio", "Bit errors", "BER", "With missed", *_CHANNEL_HEADERS]
    rows = [
        [
            str(user["user"]),
            radios.get(user["user"], "-"),
            f"{user['bit_errors']:,}",
            _rate(user["ber"]) if user["frames"] else "-",
            _rate(user["ber_with_missed"]),
            *_channel(user),
        ]
        for user in document["users"]
    ]
    return _table(headers, rows)


def summary(document: Mapping[str, Any]) -> list[Text]:
    """The totals, a line each."""
    d = document
    decoded = f"BER {_rate(d['ber'])}, FER {_rate(d['fer'])}" if d["frames"] else "none"
    lines = [
        f"Frames: {d['frames_sent']:,} sent = {d['frames']:,} decoded + "
        f"{d['frames_missed']:,} missed, in {d['seconds']:.1f} s",
        f"Decoded frames: {decoded}. With the missed ones: "
        f"BER {_rate(d['ber_with_missed'])}, FER {_rate(d['fer_with_missed'])}",
        f"Payload Eb/N0: {_number(d['measured_ebn0_db'], '.1f')} dB measured. The overhead adds "
        f"{d['energy_overhead_db']:.2f} dB and takes {d['time_overhead']:.0%} of the time",
    ]
    return list(map(Text, lines))


def readable(document: Mapping[str, Any], live: bool = False) -> list[RenderableType]:
    """All of a run over radios. A `live` one is not yet declared free of faults."""
    rows = [
        [radio["name"], *_channel(radio), _events(radio["events"])] for radio in document["radios"]
    ]
    radios = _table(["Radio", *_CHANNEL_HEADERS, "Events"], rows)
    radios.columns[-1].justify = "left"
    clean = [] if live or not document["frames"] else ["No fault was found in any radio."]
    verdict = map(Text, findings(document) or clean)
    return [user_table(document), Text(), radios, Text(), *summary(document), *verdict]


def findings(document: Mapping[str, Any]) -> list[str]:
    """Every diagnosis in a run's report, each radio's under its name."""
    named = [f"{r['name']}: {line}" for r in document["radios"] for line in r["diagnosis"]]
    return named + document["diagnosis"]


def _table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0))
    for header in headers:
        table.add_column(header, justify="right")
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def _channel(entry: Mapping[str, Any]) -> list[str]:
    formats = {"snr_db": ".1f", "phase_deg": "+.0f", "delay_symbols": "+.2f"}
    return [_number(entry.get(key), spec) for key, spec in formats.items()]


def _events(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{k.replace('_', ' ')} {n:,}" for k, n in counts.items() if n) or "none"


def _number(value: float | None, spec: str) -> str:
    return "-" if value is None else format(value, spec)


def _rate(rate: float) -> str:
    return f"{rate:.2e}" if rate else "0"
