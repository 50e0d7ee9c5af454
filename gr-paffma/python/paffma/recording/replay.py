# SPDX-License-Identifier: GPL-3.0-or-later
"""Decodes a recording with the blocks of a live run, and so gets that run's counts."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from threading import Event
from typing import Any

from ..code.decoder import checked_list_size
from ..report import events
from ..report.document import Document, document_of
from ..report.excerpts import Excerpts
from ..report.finding import Finding
from ..report.findings import findings
from ..report.record import Record, Setup, over_time
from ..report.residual import Residual
from ..report.spectrum import Spectrum
from .probe import Misreading, Probe, excerpt_bytes
from .receiver import Receiver
from .recording import Recording, Transmission
from .source import Tuning, recording_source

_SUSPECT_BER = 0.01  # Above it, the file may have been misread.
_SUSPECT_SHARE = 0.1  # of the frames, missed or re-acquired: more than pauses and drops cost
_PADDING = 2  # A recorder may leave so many silent periods at either end of a sound file.
_USELESS_BER = 0.1  # Above it, the counts of a misread file are not even shown.
_CLEAR_EBN0_DB = 4.0  # From here on, whether frames fit the code says something.
_CLIPPED_SHARE = 1e-3  # Gaussian noise at full scale so often is 10 dB below it.
_FLOAT_PEAK = 1.001  # Floats that go beyond it were not scaled to a converter's full scale.


def replay(
    recording: Recording,
    link: Transmission,
    tuning: Tuning | None = None,
    watch: Callable[[Mapping[str, Any]], None] = lambda counts: None,
    interrupt: Event | None = None,
) -> Document:
    """The report of a recording.

    `watch` is shown the counts on the way, and `interrupt` ends the recording where it is.
    Raises ValueError if it holds bursts, but not in the way it is said to, and RuntimeError if
    another tool's recording holds none.
    """
    tuning = tuning or Tuning(link.burst_format.samples_per_symbol)
    source = recording_source(
        recording, tuning, excerpt_bytes(recording, tuning, link.burst_format)
    )
    record = _decoded(source, link, watch, interrupt or Event())
    assert record.bursts
    bursts = record.bursts["bursts"] + record.bursts["calibration_bursts"]
    if bursts and not record.frames:
        wording = "All {bursts:,} bursts lie before frame {first:,}"
        wording += ", or after the frames that are counted." if record.frames_missed else "."
        early = Finding("before_first_frame", wording, bursts=bursts, first=link.first_frame)
        record = replace(record, proven=[early])
    elif _is_suspect(record):
        record = _with_cause(source, link, record)
    untimed = {"latency_seconds": None} if link.start_time is None else {}
    return document_of(record) | {"bursts": bursts} | untimed


def _decoded(
    source: recording_source,
    link: Transmission,
    watch: Callable[[Mapping[str, Any]], None],
    interrupt: Event,
) -> Record:
    def wanted(counts: Mapping[str, Any]) -> bool:
        watch(counts)
        return not interrupt.is_set()

    began, receiver = time.monotonic(), Receiver(source, link)
    receiver.run(wanted)
    counts, bursts = receiver.counter.counts(), receiver.synchronizer.statistics()
    before, after = (0, 0) if interrupt.is_set() else receiver.silence()
    # Silence at either end counts as missed frames only where the number sent is known.
    sent = counts["frames"] + counts["frames_skipped"]
    lacking = max((link.frames or 0) - sent, 0)
    lead = min(lacking, before, max((counts["first_frame"] or 0) - link.first_frame, 0))
    due = sent + min(lacking, lead + after)
    if link.frames_sent is not None and not interrupt.is_set():
        due = link.frames_sent
    origin = receiver.counter._timeline().first_frame if receiver.untimed else link.first_frame
    origin -= lead
    periods = min((bursts["last_frame"] or 0) + 1 - origin + due - sent - lead, due)
    noted, histories = over_time(origin, receiver.counter, receiver.synchronizer, periods)
    if lead:
        noted.append(events.Event("missed", 0, lead - 1, lead))
    elif before > _PADDING:
        noted.append(events.Event("silence", -before, -1, before))
    if after > _PADDING and link.frames is None and link.frames_sent is None:
        noted.append(events.Event("silence", periods, periods + after - 1, after))

    notes = [Finding("recording", "{note}", note=note) for note in source.recording.notes]
    if 0 < due < (link.frames or 0) and not (source.recording.link or interrupt.is_set()):
        wording = "The recording ends after {due:,} of the {frames:,} frames of --frames."
        notes.append(Finding("recording", wording, due=due, frames=link.frames))
    if source.peak > _FLOAT_PEAK or source.tuning != Tuning(link.burst_format.samples_per_symbol):
        # The synchronizer's full scale was not the converter's, so only the source can tell.
        bursts, noted = bursts | {"clipped": 0}, [e for e in noted if e.kind != "clipped"]
    share = source.at_rail / max(2 * source.samples, 1)
    if share >= _CLIPPED_SHARE and source.peak <= _FLOAT_PEAK and not bursts["clipped"]:
        wording = "{share:.1%} of the samples are at full scale. Lower the receive gain."
        notes.append(Finding("clipping", wording, share=share))
    return Record(
        _setup(source, link, receiver.sample_rate),
        time.monotonic() - began,
        counts,
        bursts,
        receiver.detector.counts(),
        due,
        events=noted,
        histories=histories,
        residual=Residual.of(receiver.detector, origin),
        spectrum=Spectrum.of(receiver.synchronizer),
        excerpts=Excerpts.of(receiver.synchronizer, origin),
        notes=notes,
    )


def _setup(source: recording_source, link: Transmission, sample_rate: float) -> Setup:
    recording, frequency = source.recording, source.recording.carrier
    if frequency is None and recording.frequency is not None:
        frequency = math.floor(recording.frequency + source.tuning.offset * source.rate + 0.5)
    return Setup(
        link.burst_format.code,
        "recorded",
        link.decoder,
        checked_list_size(link.decoder, link.list_size),
        link.seed,
        link.burst_format,
        frequency,
        sample_rate if recording.sample_rate else None,
    )


def _is_suspect(record: Record) -> bool:
    assert record.bursts
    upset = record.frames_missed + record.bursts["seams"]
    return record.rates["ber"] > _SUSPECT_BER or upset >= _SUSPECT_SHARE * record.frames


def _with_cause(source: recording_source, link: Transmission, record: Record) -> Record:
    """Looks into a recording that gave few frames, or bad ones."""
    recording, frames, counts = source.recording, record.frames, record.counts
    assert counts
    excerpt, offset = source.excerpt()
    probe = Probe(recording, link, replace(source.tuning, offset=offset), excerpt, source.samples)
    name, foreign = recording.name, recording.link is None
    failure = f"Nothing in {name} fits." if frames else f"No burst was found in {name}."
    useless = not frames or record.rates["ber_with_missed"] > _USELESS_BER

    def proven(kind: str, text: str) -> Record:
        return replace(record, proven=[Finding(kind, "{text}", text=text)])

    def refusal() -> str:
        found = sorted(findings(record), key=lambda finding: finding.kind != "wrong_payload")
        return " ".join([failure, *(finding.text for finding in found)])

    if misreading := probe.misreading():
        if useless:
            raise Misreading(f"{failure} {misreading}", misreading.step)
        return proven("misread", str(misreading))
    period = probe.other_period()
    if not frames:
        absence = Finding("no_bursts", "{text}", text=probe.absence())
        record = replace(record, notes=[*record.notes, absence])
        if probe.is_too_short() or period:
            raise ValueError(refusal())
        if foreign:
            raise RuntimeError(refusal())
    elif counts["frames_unmatched"] > frames / 2 and not counts["locked"]:
        if period:
            record = proven("wrong_period", period)
        elif (record.ebn0_db or 0) < _CLEAR_EBN0_DB:
            # Even a weak signal resembles its payloads, so its weakness is a symptom.
            record = proven(
                "wrong_code",
                "Its bursts open like ours, but the rest is not what this code sends. Give the "
                "transmitters' --code, or its --modulation and --slotted, and their --seed. "
                "Check the sample rate too.",
            )
        else:
            failure = f"{name} holds bursts, but not the payloads of seed {link.seed}."
        if foreign:
            raise ValueError(refusal())
    elif period:
        if foreign and useless:
            raise ValueError(f"{failure} {period}")
        record = proven("wrong_period", period)
    return record
