# SPDX-License-Identifier: GPL-3.0-or-later
"""From a report to sentences: what is wrong with which radio, and the cure.

What any link of bursts can suffer from, live or recorded, is in `link.diagnosis`.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...link.diagnosis import GUESSING_BER, of_spectrum
from ..device.events import KINDS

_WEAK_DB = 3.0  # below the strongest transmitter
_SKEW_SYMBOLS = 0.25  # from the middle one
_UNLOCKED_HZ_PER_HZ = 2e-7  # free-running oscillators differ by about ten times this
_ADRIFT_HZ = 50.0  # between transmitters: far more than their tuning steps

STALLED = "its samples stopped. Check its USB or network link, and its power."
_EVENTS = {
    "silent": "unheard in {} of the decoded frames. Check its cable, antenna port and gain.",
    "late": "late bursts: {}. The host fell behind: lower sample_rate, or raise lead_time.",
    "underflows": "underflows: {}. The host fell behind in mid-burst: lower sample_rate.",
    "lost_packets": "packets lost on the way to it: {}. Check its USB or network link.",
    "phase_jumps": "phase jumps: {}. Check its reference and its RF connectors.",
    "overflows": "overflows: {}. The host could not take its samples: lower sample_rate.",
    "clipped": "bursts that clipped: {}. Lower its gain, or add attenuation.",
}
_REMOTE_SILENCE = (
    "unheard in {} of the decoded frames: it is silent, or sends a code of other sizes. "
    "Is `paffma ota` running on its host, with the same options? Is its cable in?"
)


def of_radio(radio: Mapping[str, Any], document: Mapping[str, Any]) -> list[str]:
    """What ails one of a report's ``radios``."""
    found = _of_events(radio, document)
    if partners := radio.get("swapped_with"):
        found.append(
            f"swapped channels with {', '.join(partners)}. Were cables or ports exchanged?"
        )
    heard = [other for other in document["radios"] if other.get("snr_db") is not None]
    if radio not in heard:
        return found

    def from_middle(key: str) -> float:
        values = sorted(other[key] for other in heard if other[key] is not None)
        return radio[key] - values[len(values) // 2] if radio[key] is not None else 0.0

    weaker = max(other["snr_db"] for other in heard) - radio["snr_db"]
    if weaker > _WEAK_DB:
        found.append(f"{weaker:.1f} dB below the strongest transmitter. Raise its gain.")
    if abs(skew := from_middle("delay_symbols")) > _SKEW_SYMBOLS:
        found.append(
            f"{abs(skew):.2f} symbols {'late' if skew > 0 else 'early'}. "
            "Match the PPS and RF cables, lower sample_rate, or use --closed-loop."
        )
    if abs(offset := from_middle("frequency_hz")) > _ADRIFT_HZ:
        found.append(f"{offset:+.0f} Hz off the other transmitters. Is it on the same 10 MHz?")
    rates = [document["users"][user].get("ber", 0) for user in radio["users"]]
    if document.get("locked") and min(rates) > GUESSING_BER:
        found.append("its bits are no better than guesses. Does it send another --seed or code?")
    return found


def _of_events(radio: Mapping[str, Any], document: Mapping[str, Any]) -> list[str]:
    """A fault's side effects are left out: they would blame a cable that is sound."""
    events, everyone = dict(radio["events"]), document["events"]
    own, any_radio = (sum(counts.get(kind, 0) for kind in KINDS) for counts in (events, everyone))
    spoiled = everyone.get("overflows", 0) + everyone.get("clipped", 0) + any_radio
    outage = own * document["outage_frames"]
    if events.get("silent", 0) <= min(spoiled + outage, document.get("frames", 0) - 1):
        events["silent"] = 0
    # A radio's mixer restarts with its stream, at another phase.
    if events.get("phase_jumps", 0) <= outage:
        events["phase_jumps"] = 0
    remote = {} if radio["name"] in document["local_radios"] else {"silent": _REMOTE_SILENCE}
    texts = _EVENTS | remote
    return [texts[kind].format(f"{n:,}") for kind, n in events.items() if n and kind in texts]


def of_rig(document: Mapping[str, Any]) -> list[str]:
    """What ails the radios as a whole."""
    found = []
    if document["frames_missed"] and not document["frames"]:
        remote = len(document["local_radios"]) < len(document["radios"])
        found.append(
            "No burst was found. Check the receiver's cable and antenna port, the gains and the "
            "attenuators, and that all radios share the reference."
            + remote
            * " Is `paffma ota` running on the other hosts, with the same options?"
        )
        found += of_spectrum(document)
    offset = document["frequency_offset_hz"]
    if offset is not None and abs(offset) > _UNLOCKED_HZ_PER_HZ * document["frequency_hz"]:
        found.append(f"The bursts are {offset:+.0f} Hz off. Is the receiver on the same 10 MHz?")
    if frames := document.get("frame_offset"):
        seconds = document["latency_seconds"] - frames * document["period_seconds"]
        found.append(
            f"The bursts come {abs(seconds):.4g} s {'after' if seconds > 0 else 'before'} their "
            "time, which is over half a period: the path is that long, or the receiver's clock is "
            "off. The errors are counted against the payloads that came."
            + document["closed_loop"]
            * " The closed loop cannot work with such a delay."
        )
    return found
