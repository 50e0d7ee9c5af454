# SPDX-License-Identifier: GPL-3.0-or-later
"""The JSON document of a run, which `loopback`, `ota` and `decode` share. See docs/files.md."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from .. import __version__
from ..code.ep_code import to_document
from ..support.files import LINK_REPORT
from ..support.intervals import CONFIDENCE
from .episodes import episodes
from .finding import Finding
from .findings import findings
from .packets import packet_report
from .record import Record, finite

VERSION = 1
NEWEST_VERSION = 2  # of a loopback with random activity

_COUNTS = ("bits", "locked", "slips", "frame_offset", "frames_unmatched", "frames_incomplete")


class Document(dict[str, Any]):
    """The JSON document. It keeps its `record`, from which the pictures and the CSV are made."""

    record: Record

    def __or__(self, more: Mapping[str, Any]) -> Document:  # type: ignore[override]
        """With further keys, and with their record if they have one."""
        merged = Document({**self, **more})
        merged.record = getattr(more, "record", self.record)
        return merged


def document_of(record: Record) -> Document:
    """What was not measured has no key. A rate over no frames is 0."""
    setup, found = record.setup, findings(record)
    document: dict[str, Any] = {
        "format": LINK_REPORT,
        "version": VERSION,
        "paffma_version": __version__,
        **{key: getattr(setup, key) for key in ("date", "medium", "decoder", "list_size", "seed")},
        "frequency_hz": setup.frequency_hz,
        "seconds": record.seconds,
    }
    if record.counts or record.bursts:
        document["frames"] = record.frames
    if record.frames_sent is not None:
        document["frames_sent"] = record.frames_sent
    if record.counts:
        document |= {key: record.counts[key] for key in _COUNTS}
        document |= record.rates | {"confidence": CONFIDENCE}
    if record.bursts:
        document |= _of_bursts(record)
    if record.radios:
        document["events"] = _event_totals(record)
        document["radios"] = [r | {"diagnosis": _texts(found, r["name"])} for r in record.radios]
    if setup.burst_format:
        document |= {"sample_rate_hz": setup.sample_rate_hz, "burst": setup.burst_format.to_dict()}
    if record.packets:
        frames = record.frames + record.frames_missed
        document["packets"] = packet_report(record.packets, frames, setup.period_seconds)
    if record.final:
        document["episodes"] = episodes(record)
    whole = Document(document)
    whole.record = record
    return whole | {
        "findings": [finding.to_dict() for finding in found],
        "diagnosis": _texts(found, None),
        "users": record.users,
        "code": to_document(setup.code),
    }


def _texts(found: Sequence[Finding], radio: str | None) -> list[str]:
    return [finding.text for finding in found if finding.radio == radio]


def _event_totals(record: Record) -> dict[str, int]:
    totals: Counter[str] = Counter()
    for radio in record.radios:
        totals.update(radio["events"])
    # Each swap is an event of two radios.
    return {kind: count // 2 if kind == "swaps" else count for kind, count in totals.items()}


def _of_bursts(record: Record) -> dict[str, Any]:
    bursts, burst_format = record.bursts, record.setup.burst_format
    assert bursts and burst_format
    return {
        "frames_missed": record.frames_missed,
        "measured_ebn0_db": record.ebn0_db,
        "ebn0_spread_db": record.ebn0_spread_db,
        "time_overhead": burst_format.time_overhead,
        "energy_overhead_db": burst_format.energy_overhead_db,
        "frequency_offset_hz": record.hertz(bursts["frequency"]),
        "latency_seconds": finite(bursts["latency"]),
        "peak": finite(bursts["peak"]),
        **{f"frames_{key}": bursts[key] for key in ("misaligned", "dispersive", "interfered")},
        **{key: record.decoded.get(key) for key in ("frames_unfit", "frames_cut_short")},
        "interference": finite(bursts["interference"]),
        "seams": bursts["seams"],
        "samples_not_finite": bursts["non_finite"],
        "tones": [
            {"frequency_hz": record.hertz(tone["frequency"]), "level_db": tone["level_db"]}
            for tone in bursts["tones"]
        ],
        "events": {
            "overflows": bursts["gaps"],
            "clipped": bursts["clipped"],
            "phase_jumps": bursts["phase_jumps"],
        },
    }
