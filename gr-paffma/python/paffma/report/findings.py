# SPDX-License-Identifier: GPL-3.0-or-later
"""All findings of a run, and those that follow from its frame counts.

A rule is a generator of findings from a record. The radios' rules are in `radio_findings`, and
those that infer a physical cause of bad frames are in `causes`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from . import causes, radio_findings
from .events import Event, outside, total
from .evidence import Evidence
from .finding import Finding
from .packets import full_queues
from .record import STREAM_FAULTS, Record

_OUTAGE_FRAMES = 16  # more than one passing fault garbles
_TELLING_BITS = 48  # In a shorter frame, a few wrong bits are enough to resemble no payload.
_OF_ONE_RADIO = ("silent", "wrong_payload")  # No other radio's fault can bring these about.
_LONGEST_FADE = 32  # frames, about 0.1 s. A user who is gone for longer is silent in any case.
_COUNTS = ("silent", "no_lock", "garbled")
_HARMLESS: tuple[str, ...] = ("discontinuity", "slip")  # They spoil only their own frames.
# What each cause also brings about. A finding of that would give the wrong cure.
_GARBLING = ("silent", "wrong_payload", "phase_jump", "swapped")
_SYMPTOMS = {
    "weak_signal": ("silent", "wrong_payload"),
    "fading": (*_GARBLING, "level_imbalance", "cfo"),
    "phase_noise": (*_GARBLING, "cfo"),
    "interference": (*_GARBLING, "tone"),
    "level_change": ("silent",),
    "cfo": _GARBLING,
    "wrong_code": _GARBLING,
}


def findings(record: Record) -> list[Finding]:
    """Those of single radios first, and facts before what is inferred."""
    found = [*record.notes, *radio_findings.reported(record), *full_queues(record.packets)]
    found += _inferred(record)
    return sorted(found, key=lambda finding: finding.radio is None)


def _inferred(record: Record) -> list[Finding]:
    measured = list(radio_findings.measured(record))
    if record.proven:  # A proven cause takes the place of guesses at the same symptoms.
        unknown = (f for f in measured if f.radio and f.radio not in record.recognized)
        return [*record.proven, *(found for found in unknown if found.kind in _OF_ONE_RADIO)]
    if not record.bursts:
        return list(_of_lock(record))
    if not record.frames:
        return [*radio_findings.no_bursts(record), *_of_search(record), *causes.tones(record)]
    evidence = Evidence(record)
    named = causes.named_causes(evidence)
    found = [*_of_samples(record), *_of_decoder(record), *named, *_of_lock(record)]
    harmless = _HARMLESS
    if evidence.share("unfit") > 0.5:  # Other payloads would fit, and so would absent users.
        harmless += _COUNTS
        measured = [finding for finding in measured if finding.kind != "wrong_payload"]
    found += _without_symptoms(measured, named)
    if all(finding.kind in harmless for finding in found):
        found += causes.remainder(evidence)
    return [*found, *_of_gaps(record), *_without_symptoms(causes.tones(record), named)]


def _without_symptoms(found: Iterable[Finding], named: list[Finding]) -> list[Finding]:
    return [one for one in found if not any(_is_symptom(one, cause) for cause in named)]


def _is_symptom(finding: Finding, cause: Finding) -> bool:
    if finding.kind == "silent" and finding.longest > _LONGEST_FADE:
        return False
    same_users = not cause.users or bool(set(finding.users) & set(cause.users))
    return finding.kind in _SYMPTOMS.get(cause.kind, ()) and same_users


def _of_lock(record: Record) -> Iterator[Finding]:
    if not (counts := record.counts):
        return
    frames, unmatched = counts["frames"], counts["frames_unmatched"]
    outage = unmatched >= _OUTAGE_FRAMES and counts["bits"] >= _TELLING_BITS * frames
    if outage or (unmatched and not counts["locked"]):
        yield Finding(
            "garbled" if counts["locked"] else "no_lock",
            ("Garbled frames" if counts["locked"] else "No lock on the payloads")
            + ": {unmatched:,} of {frames:,} frames resemble no payload, and are counted with "
            "about half their bits wrong.",
            during=record.of_kind("unmatched"),
            unmatched=unmatched,
            frames=frames,
        )
    if counts["slips"]:
        yield Finding(
            "slip",
            "Payload slips: {slips:,}, as after a sample drop or in a looped file. "
            "The count went on from the new place.",
            slips=counts["slips"],
        )


def _of_search(record: Record) -> Iterator[Finding]:
    """For a flowgraph with no bursts yet. A rig and a recording have more to go by."""
    setup, spectrum = record.setup, record.spectrum
    if setup.medium or not spectrum or not setup.burst_format:
        return
    if not spectrum.weight and record.bursts and record.bursts["non_finite"]:
        yield Finding("no_bursts", "The samples are NaN or infinite. Check the source's data type.")
    elif not spectrum.weight:
        yield Finding("no_bursts", "No samples have arrived. Check the source or its file.")
    elif not (power := spectrum.power.sum()):
        yield Finding("no_bursts", "All samples are zero. Check the source and its gain.")
    else:
        yield Finding(
            "no_bursts",
            "No burst was found in the samples, whose level is {level:.0f} dBFS. Is the "
            "transmitter on, at this frequency, with the same Code and Burst Format, and at "
            + ("{rate:,.0f} symbols per second?" if setup.sample_rate_hz else "this rate?"),
            level=10 * math.log10(power),
            rate=(setup.sample_rate_hz or 0) / setup.burst_format.samples_per_symbol,
        )


def _of_samples(record: Record) -> Iterator[Finding]:
    assert record.bursts
    if count := record.bursts["non_finite"]:
        wording = "{count:,} samples were not finite numbers, and were taken as zero."
        yield Finding("not_finite", wording, count=count)
    # A lone transmitter moves the bursts' grid when its stream breaks, or when it is re-acquired.
    faults = record.of_kind(*STREAM_FAULTS, "muted")
    spans = (record.aftermath(fault.first_frame, fault.last_frame) for fault in faults)
    breaks = outside(record.of_kind("seams"), spans)
    if count := total(breaks) if faults else record.bursts["seams"]:
        yield Finding(
            "discontinuity",
            "Timing discontinuities: {count:,}. The bursts were re-acquired there, as after a "
            "sample drop. Frames that are lost across the end of a looped file cannot be counted, "
            "so more may have been missed.",
            during=breaks,
            count=count,
        )


def _of_decoder(record: Record) -> Iterator[Finding]:
    """Whether the decoder suited what arrived, and kept up with it."""
    setup, misaligned = record.setup, record.of_kind("misaligned")
    cure = "Add --closed-loop, or use --decoder joint." if setup.radios else "Use --decoder joint."
    if setup.loop_lag:
        # A radio is out of line while it recovers from a fault, and as it goes off or comes on.
        edges = [end for e in record.of_kind("silent") for end in (e.first_frame, e.last_frame)]
        spans = [*record.disturbed, *(record.aftermath(edge, edge) for edge in edges)]
        misaligned = outside(misaligned, spans)
        cure = "The closed loop lost track: look for phase jumps and drift, or lower lead_time."
    if setup.decoder == "scl" and misaligned:
        yield Finding(
            "misaligned",
            "The users were not aligned in {count:,} of the decoded frames, and SCL needs one "
            "gain and phase for all. " + cure,
            during=misaligned,
            count=total(misaligned),
        )
    if count := record.decoded.get("frames_cut_short"):
        yield Finding(
            "cut_short",
            "The decoder's search was cut short in {count:,} of the decoded frames, to keep up "
            "with the radio, which may raise the BER. Lower sample_rate, or decode a --record "
            "afterwards.",
            count=count,
        )


def _of_gaps(record: Record) -> Iterator[Finding]:
    """The periods without a burst that no fault accounts for by its time."""
    sent = record.frames + record.frames_missed
    # Bursts that come whole periods off their time leave as many empty at one end of the run.
    shift = abs(record.counts["frame_offset"]) if record.counts and record.setup.radios else 0
    empty = [(0, shift - 1), (sent - shift, sent - 1)]
    gaps, ends = (outside(record.unexplained(kind), empty) for kind in ("missed", "missed_at_end"))
    if inner := [gap for gap in gaps if gap.first_frame > 0]:
        yield Finding(
            "missed",
            "{count:,} of the bursts were not detected, and are counted as missed.",
            during=inner,
            count=total(inner),
        )
    for gap in [*(gap for gap in gaps if gap not in inner), *ends, *record.of_kind("silence")]:
        yield _silence(record, gap)


def _silence(record: Record, gap: Event) -> Finding:
    setup, counted = record.setup, gap.kind != "silence"
    assert setup.burst_format
    rate = setup.sample_rate_hz
    return Finding(
        "silence",
        "No burst was detected for {periods:,} period"
        + "s" * (gap.count > 1)
        + (" ({seconds:.3g} s)" if rate else "")
        + (" before the first one. " if gap.first_frame <= 0 else " after the last one. ")
        + ("They count as missed." if counted else "They are not known to have held frames."),
        during=[gap] if counted else [],
        periods=gap.count,
        seconds=gap.count * setup.burst_format.period / rate if rate else None,
    )
