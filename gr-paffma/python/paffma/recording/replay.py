# SPDX-License-Identifier: GPL-3.0-or-later
"""Decodes a recording with the blocks of a live run, and so gets that run's counts."""

import time
from typing import Any

from gnuradio import gr

from ..link.burst_receiver import burst_receiver
from ..link.burst_report import burst_report
from ..link.error_counter import error_counter
from ..link.error_report import LinkReport
from .probe import likely_cause, locate
from .reader import Recording, Transmission, recording_source

DEFAULT_RATE = 1e6
GUESSING_BER = 0.4


def replay(recording: Recording, link: Transmission) -> dict[str, Any]:
    """The report of a recording, with what seems wrong with it under ``diagnosis``.

    Raises ValueError if it holds bursts, but not in the way it is said to.
    """
    began = time.monotonic()
    rate = recording.sample_rate or DEFAULT_RATE
    if link.start_time is None:
        located = locate(recording, link, rate)
        if located is None:
            _blame_reading(recording, link)
            raise RuntimeError(
                f"{recording.path} holds no bursts. Were the transmitters on, and the receiver "
                "tuned to them? If so, check --samples-per-symbol and --rolloff."
            )
        recording, link = located

    code = link.burst_format.code
    graph, source = gr.top_block(), recording_source(recording)
    receiver = burst_receiver(
        link.burst_format,
        sample_rate=rate,
        start_time=link.start_time,
        first_frame=link.first_frame,
        frames=link.frames,
        decoder=link.decoder,
        list_size=link.list_size,
    )
    counter = error_counter(code, seed=link.seed)
    graph.connect(source, receiver, counter)
    graph.run()
    source.check()

    statistics = receiver.statistics()
    if statistics["last_frame"] is None:
        _blame_reading(recording, link)
    frames_sent = link.frames_sent
    if frames_sent is None:  # those up to the last one found are all that is known
        frames_sent = max(0, (statistics["last_frame"] or 0) + 1 - link.first_frame)
    counts = LinkReport.from_counter(counter, code, time.monotonic() - began)
    document = burst_report(counts, statistics, link.burst_format, frames_sent)
    if recording.sample_rate is None:
        document["frequency_offset_hz"] = None
    if recording.link is None:
        document["latency_seconds"] = None
    document["diagnosis"] = _diagnosis(recording, link, document, statistics["non_finite"])
    return document


def _blame_reading(recording: Recording, link: Transmission) -> None:
    cause = likely_cause(recording, link.burst_format) or recording.shortfall()
    if cause:
        raise ValueError(f"No burst was found in {recording.path}. {cause}")


def _diagnosis(
    recording: Recording, link: Transmission, document: dict[str, Any], bad: int
) -> list[str]:
    findings = [recording.shortfall()]
    if bad:
        findings.append(f"{bad:,} samples were not finite numbers, and were taken as zero.")
    if link.decoder == "scl" and document["frames_misaligned"] > document["frames"] / 2:
        findings.append("The users are not aligned, as SCL needs. Use --decoder joint.")
    elif document["ber"] > GUESSING_BER:
        findings.append(
            f"The bits are no better than guesses. Is {link.seed} the transmitters' seed, and were "
            "no samples removed from the file?"
        )
    elif recording.link is None and document["fer"] > 0.9:
        findings.append(
            "Nearly every frame has errors. If the Eb/N0 measured should be enough, the "
            "transmitters used another code: give their --code, or their --decoder and --pas."
        )
    return [finding for finding in findings if finding]
