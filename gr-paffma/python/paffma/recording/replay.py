# SPDX-License-Identifier: GPL-3.0-or-later
"""Decodes a recording with the blocks of a live run, and so gets that run's counts."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from threading import Event
from typing import Any

from ..link import diagnosis
from ..link.burst_report import Document, burst_report
from ..link.error_report import LinkReport
from .probe import Probe, excerpt_bytes
from .receiver import Receiver
from .recording import Recording, Transmission
from .source import Tuning, recording_source

_SUSPECT_BER = 0.01  # above it, the file may have been misread
_USELESS_BER = 0.1  # above it, the counts of a misread file are not even shown
_CLEAR_EBN0_DB = 4.0  # from here on, whether frames fit the code says something
_CLIPPED_SHARE = 1e-3


def replay(
    recording: Recording,
    link: Transmission,
    tuning: Tuning | None = None,
    watch: Callable[[Mapping[str, Any]], None] = lambda counts: None,
    interrupt: Event | None = None,
) -> Document:
    """The report of a recording, with what seems wrong with it under ``diagnosis``.

    `watch` is shown the counts on the way, and `interrupt` ends the recording where it is.
    Raises ValueError if it holds bursts, but not in the way it is said to, and RuntimeError if
    another tool's recording holds none.
    """
    tuning = tuning or Tuning(link.burst_format.samples_per_symbol)
    source = recording_source(
        recording, tuning, excerpt_bytes(recording, tuning, link.burst_format)
    )
    document = _count(source, link, watch, interrupt or Event())
    found = _of_clipping(source, document)
    found += diagnosis.of_link(document, link.burst_format.code, link.decoder)
    if link.start_time is None and document["seams"] > document["frames_missed"]:
        found.append(
            "Frames that were lost at a seam where the payloads start again cannot be counted, "
            "so more may have been missed."
        )
    if not document["frames"] or document["ber_with_missed"] > _SUSPECT_BER:
        found = _with_cause(source, link, document, found)
    document["diagnosis"] = recording.notes + found
    return document


def _count(
    source: recording_source,
    link: Transmission,
    watch: Callable[[Mapping[str, Any]], None],
    interrupt: Event,
) -> Document:
    def wanted(counts: Mapping[str, Any]) -> bool:
        watch(counts)
        return not interrupt.is_set()

    began, burst_format, timed = time.monotonic(), link.burst_format, link.start_time is not None
    with Receiver(source, link) as receiver:
        receiver.run(wanted)
    statistics = receiver.synchronizer.statistics()
    report = LinkReport.from_counter(receiver.counter, burst_format.code, time.monotonic() - began)
    frames_sent = report.counts["frames"] + report.counts["frames_skipped"]
    if timed and link.frames_sent is not None and not interrupt.is_set():
        frames_sent = link.frames_sent
    elif timed:  # those up to the last one found are all that is known
        last = statistics["last_frame"]
        frames_sent = 0 if last is None else max(0, last + 1 - link.first_frame)
    if source.peak > 1.001 or source.tuning != Tuning(burst_format.samples_per_symbol):
        statistics["clipped"] = 0  # the synchronizer's full scale was not the converter's
    hertz = source.recording.sample_rate is not None
    document = burst_report(report, statistics, burst_format, frames_sent, receiver.detector, hertz)
    if not timed:
        document["latency_seconds"] = None
        if statistics["bursts"] > document["frames"]:  # the MUD also saw those left uncounted
            document["frames_unfit"] = min(document["frames_unfit"], document["frame_errors"])
    document["bursts"] = statistics["bursts"] + statistics["calibration_bursts"]
    return document


def _of_clipping(source: recording_source, document: Document) -> list[str]:
    share = source.at_rail / max(2 * source.samples, 1)
    if share < _CLIPPED_SHARE or source.peak > 1.001 or document["events"]["clipped"]:
        return []
    return [f"{share:.1%} of the samples are at full scale. Lower the receive gain."]


def _with_cause(
    source: recording_source, link: Transmission, document: Document, found: list[str]
) -> list[str]:
    """The findings for a recording that gave few frames, or bad ones."""
    recording = source.recording
    name, frames = recording.name, document["frames"]
    if document["bursts"] and not frames:
        return [f"All {document['bursts']:,} bursts lie before frame {link.first_frame:,}."]
    excerpt, offset = source.excerpt()
    probe = Probe(recording, link, replace(source.tuning, offset=offset), excerpt)
    failure = f"Nothing in {name} fits." if frames else f"No burst was found in {name}."
    if misreading := probe.misreading():
        if not frames or document["ber_with_missed"] > _USELESS_BER:
            raise ValueError(f"{failure} {misreading}")
        return [misreading]

    if not frames:
        found = [probe.absence(), *found, *diagnosis.of_spectrum(document)]
        if probe.is_too_short() or probe.other_period():
            raise ValueError(" ".join([failure, *found[:1], *recording.notes]))
        if recording.link is None:
            raise RuntimeError(" ".join([failure, *found, *recording.notes]))
    elif document["frames_unmatched"] > frames / 2 and not document["locked"]:
        if period := probe.other_period():
            found = [period]
        elif (document["measured_ebn0_db"] or 0) < _CLEAR_EBN0_DB:
            # Even a weak signal resembles its payloads, so its weakness is a symptom.
            found = [
                "Its bursts open like ours, but the rest is not what this code sends. Give the "
                "transmitters' --code, or its --modulation and --slotted, and their --seed. "
                "Check the sample rate too."
            ]
        else:
            failure = f"{name} holds bursts, but not the payloads of seed {link.seed}."
            found = sorted(found, key=lambda finding: "--seed" not in finding)
        if recording.link is None:
            raise ValueError(" ".join([failure, *found]))
    elif period := probe.other_period():
        if recording.link is None and document["ber_with_missed"] > _USELESS_BER:
            raise ValueError(f"{failure} {period}")
        found = [period, *found]
    return found
