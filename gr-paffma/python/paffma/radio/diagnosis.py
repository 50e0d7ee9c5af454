# SPDX-License-Identifier: GPL-3.0-or-later
"""From counts and measurements to sentences: what is wrong with which radio, and the cure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

_WEAK_DB = 3.0  # below the strongest transmitter
_SKEW_SYMBOLS = 0.25  # from the middle one
_UNLOCKED_HZ_PER_HZ = 2e-7  # free-running oscillators differ by about ten times this
_LOW_EBN0_DB = 4.0

STALLED = "its samples stopped coming. Check its USB or network link, and its power."
_EVENTS = {
    "silent": "unheard in {} of the decoded frames. Check its cable, antenna port and gain.",
    "late": "late bursts: {}. The host fell behind: lower sample_rate, or raise lead_time.",
    "underflows": "underflows: {}. The host fell behind in mid-burst: lower sample_rate.",
    "lost_packets": "packets lost on the way to it: {}. Check its USB or network link.",
    "phase_jumps": "phase jumps: {}. Check its reference and its RF connectors.",
    "overflows": "overflows: {}. The host could not take its samples: lower sample_rate.",
    "clipped": "bursts that clipped: {}. Lower its gain, or add attenuation.",
}


def of_radio(radio: Mapping[str, Any], radios: Sequence[Mapping[str, Any]]) -> list[str]:
    """What ails one of the report's ``radios``, of which the receiver is the last."""
    *transmitters, receiver = radios
    events = dict(radio["events"])
    # A burst that was late, cut or clipped explains a silence that is no fault of the cable.
    spoiled = events.get("late", 0) + events.get("underflows", 0) + sum(receiver["events"].values())
    if events.get("silent", 0) <= spoiled:
        events["silent"] = 0
    found = [_EVENTS[kind].format(f"{n:,}") for kind, n in events.items() if n and kind in _EVENTS]
    if partners := radio.get("swapped_with"):
        found.append(
            f"swapped channels with {', '.join(partners)}. Were cables or ports exchanged?"
        )
    heard = [other for other in transmitters if other["snr_db"] is not None]
    if radio not in heard:
        return found
    weaker = max(other["snr_db"] for other in heard) - radio["snr_db"]
    if weaker > _WEAK_DB:
        found.append(f"{weaker:.1f} dB below the strongest transmitter. Raise its gain.")
    delays = sorted(other["delay_symbols"] for other in heard)
    skew = radio["delay_symbols"] - delays[len(delays) // 2]
    if abs(skew) > _SKEW_SYMBOLS:
        found.append(
            f"{abs(skew):.2f} symbols {'late' if skew > 0 else 'early'}. "
            "Match the PPS and RF cables, lower sample_rate, or use --closed-loop."
        )
    return found


def of_link(document: Mapping[str, Any]) -> list[str]:
    """What ails the link as a whole."""
    found = []
    if document["frames_missed"] and not document["frames"]:
        found.append(
            "No burst was found. Check the receiver's cable and antenna port, the gains and the "
            "attenuators, and that all radios share the reference."
        )
    offset, ebn0 = document["frequency_offset_hz"], document["measured_ebn0_db"]
    if offset is not None and abs(offset) > _UNLOCKED_HZ_PER_HZ * document["frequency_hz"]:
        found.append(f"The bursts are {offset:+.0f} Hz off. Is the receiver on the same 10 MHz?")
    if ebn0 is not None and ebn0 < _LOW_EBN0_DB:
        found.append(f"The signal is weak, at an Eb/N0 of {ebn0:.1f} dB. Raise the transmit gains.")
    return found


def of_decoder(document: Mapping[str, Any], decoder: str) -> list[str]:
    """Whether the decoder suited what arrived."""
    if decoder != "scl" or not document["frames_misaligned"]:
        return []
    cure = (
        "The closed loop lost track: look for phase jumps and drift, or lower lead_time."
        if document["closed_loop"]
        else "Add --closed-loop, or use --decoder joint."
    )
    return [
        f"The users were not aligned in {document['frames_misaligned']:,} of the decoded frames, "
        f"and SCL needs one gain and phase for all. {cure}"
    ]
