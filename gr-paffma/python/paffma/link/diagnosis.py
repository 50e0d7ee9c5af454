# SPDX-License-Identifier: GPL-3.0-or-later
"""From a burst report to sentences: what is wrong with a link, live or recorded, and the cure.

Errors never go without a word: if no cause is found, that is said.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..code.ep_code import Code
from ..code.power import needed_ebn0_db
from .error_report import lock_findings

GUESSING_BER = 0.4
WEAK = "The signal is weak"
UNSTEADY = "The Eb/N0 changed during the run"
_STEADY_DB = 1.0  # rms: more than the estimates wander, even while they settle
_CEILING_DB = 35.0  # above it, the readings show the receiver's own errors
_POOR_BER = 1e-4  # ten times that at which a code's needed Eb/N0 is given
_WEAK_MARGIN_DB = 1.0  # more than the error of that Eb/N0
_MANY = 0.1  # of the frames: more than a weak signal or a passing fault spoils unexplained
_FEW = 0.01  # of the frames: more than seem not to fit by chance
_TRACE = 1e-3  # of the symbols
_NO_LOCK_DB = 0.0  # above this Eb/N0 the uncoded bits alone resemble their payload
_MOST_TONES = 4

Report = Mapping[str, Any]


def of_link(document: Report, code: Code, decoder: str | None) -> list[str]:
    """What ails a link that has decoded frames. `decoder` is None if it is not known."""
    if not document["frames"]:
        return []
    weak = _of_level(document, code, decoder)
    causes = [*_of_samples(document), *_of_decoder(document, decoder), *weak]
    causes += lock_findings(document) if "locked" in document else []
    other_payloads = [] if weak else _of_payloads(document, decoder)
    causes += other_payloads
    radios = document.get("radios")
    if radios is None:
        causes += _of_users(document)
    if not causes and not any(radio["diagnosis"] for radio in radios or ()):
        causes = _unexplained(document)
    causes += [] if weak else _of_misses(document)
    causes += [] if other_payloads else _of_steadiness(document)  # another code misleads the meter
    return causes + of_spectrum(document)


def of_spectrum(document: Report) -> list[str]:
    """Names the steady tones, which the receiver takes out."""
    tones = document["tones"]
    named = [
        f"{tone['level_db']:.0f} dB over the noise"
        + ("" if tone["frequency_hz"] is None else f" at {round(tone['frequency_hz']):+,} Hz")
        for tone in tones[:_MOST_TONES]
    ]
    more = [f"{len(tones) - _MOST_TONES} more"] if len(tones) > _MOST_TONES else []
    if not named:
        return []
    return [
        f"{'A steady tone is' if len(tones) == 1 else 'Steady tones are'} subtracted: "
        f"{', '.join(named + more)}. DC, carrier leakage and spurs look like this."
    ]


def _share(document: Report, key: str) -> float:
    return (document.get(key) or 0) / document["frames"]


def _frames(document: Report, key: str) -> str:
    return f"{min(document[key], document['frames']):,} of the decoded frames"


def _broken_frames(document: Report) -> int:
    """The most that the transmitters' reported faults can have spoiled."""
    breaks = sum(document["events"].get(kind, 0) for kind in ("late", "underflows", "lost_packets"))
    return breaks * document.get("outage_frames", 0)


def _of_samples(document: Report) -> list[str]:
    found = []
    if bad := document["samples_not_finite"]:
        found.append(f"{bad:,} samples were not finite numbers, and were taken as zero.")
    if seams := document["seams"]:
        found.append(
            f"Seams in the stream: {seams:,}. The bursts' timing jumped there, as when samples "
            "are lost or a file is played in a loop."
        )
    # A shifted radio looks alike, and a trace that did no harm may be the receiver's own doing.
    notable = (document["interference"] or 0) > _TRACE or document.get("frame_errors")
    if notable and document["frames_interfered"] > _broken_frames(document):
        found.append(
            f"Interference hit {_frames(document, 'frames_interfered')}, and "
            f"{document['interference']:.2%} of all symbols were erased. Try another frequency."
        )
    return found


def _of_decoder(document: Report, decoder: str | None) -> list[str]:
    """Whether the decoder suited what arrived, and kept up with it."""
    found = []
    # In a closed loop, a radio is out of line while it recovers, and as it dies.
    excused = _broken_frames(document) + 2 * bool(document["events"].get("silent"))
    if decoder == "scl" and document["frames_misaligned"] > excused * document.get(
        "closed_loop", 0
    ):
        cure = "Use --decoder joint."
        if "closed_loop" in document:
            cure = (
                "The closed loop lost track: look for phase jumps and drift, or lower lead_time."
                if document["closed_loop"]
                else "Add --closed-loop, or use --decoder joint."
            )
        found.append(
            f"The users were not aligned in {_frames(document, 'frames_misaligned')}, "
            f"and SCL needs one gain and phase for all. {cure}"
        )
    if decoder in ("scl", "bmd") and _share(document, "frames_dispersive") > _MANY:
        found.append(
            f"In {_frames(document, 'frames_dispersive')}, multipath or skew put the channel "
            f"beyond {'SCL' if decoder == 'scl' else 'TopL-BMD'}, which knows one gain for each "
            "user. Use --decoder joint, or a lower symbol rate."
        )
    if document.get("frames_cut_short"):
        found.append(
            f"The decoder's search was cut short in {_frames(document, 'frames_cut_short')}, to "
            "keep up with the radio, which may raise the BER. Lower sample_rate, or decode a "
            "--record afterwards."
        )
    return found


def _of_level(document: Report, code: Code, decoder: str | None) -> list[str]:
    levels = [user["measured_ebn0_db"] for user in document["users"]]
    levels = [level for level in levels if level is not None]
    # While a radio's stream is shifted, it counts as noise.
    if not levels or _broken_frames(document) >= document["frames"]:
        return []
    mean, needed = document["measured_ebn0_db"], needed_ebn0_db(code, decoder or "joint")
    if mean > _NO_LOCK_DB and _share(document, "frames_unmatched") > 1 - _MANY:
        return []
    poor = _POOR_BER < document.get("ber", 0) < GUESSING_BER / 4
    if mean > needed - _WEAK_MARGIN_DB and not (poor and min(levels) < needed):
        return []
    return [
        f"{WEAK}, at an Eb/N0 of {mean:.1f} dB ({min(levels):.1f} for the weakest "
        f"user), where this code needs about {needed:.1f}. Raise the transmit gains."
    ]


def _of_steadiness(document: Report) -> list[str]:
    spread = document["ebn0_spread_db"] or 0
    if spread < _STEADY_DB or (document["measured_ebn0_db"] or 0) - spread > _CEILING_DB:
        return []
    cause = "Look for fading, automatic gain control, or a gain that was moved."
    if _broken_frames(document) or document["events"]["clipped"]:
        cause = "A broken stream or clipping lowers it while it lasts."
    return [
        f"{UNSTEADY}, by up to {spread:.1f} dB rms, so these error rates belong to no one level. "
        + cause
    ]


def _of_payloads(document: Report, decoder: str | None) -> list[str]:
    """Whether the transmitters send what the receiver expects."""
    spoiled = _broken_frames(document) + document["events"]["clipped"] + document["seams"]
    spoiled += document["frames_interfered"] + (document["frames_cut_short"] or 0)
    spoiled += document["frames_dispersive"] * (decoder != "joint")
    spoiled += document["frames_misaligned"] * (decoder == "scl")
    unfit, many = document["frames_unfit"] or 0, _MANY * document["frames"]
    if unfit > spoiled + many and document.get("frame_errors", 1):
        return [
            f"{_frames(document, 'frames_unfit')} do not fit the code. Do all transmitters use "
            "this one? Its power ratio follows --decoder, so give every side the same --code."
        ]
    if not document.get("locked", True) and document["frames_unmatched"] > unfit + spoiled + many:
        return ["The frames fit the code, so the transmitters use another --seed, or other data."]
    return []


def _of_misses(document: Report) -> list[str]:
    """Missed frames that no reported fault accounts for."""
    events, missed = document["events"], document["frames_missed"]
    if events["overflows"] or events["clipped"] or document["seams"]:
        return []
    if missed <= _broken_frames(document) + abs(document.get("frame_offset", 0)):
        return []
    return [
        f"{missed:,} of the bursts could not be found. Did the transmitters pause or underflow, "
        "or the signal fade?"
    ]


def _of_users(document: Report) -> list[str]:
    """For a report that has no radios to blame."""
    found = []
    if clipped := document["events"]["clipped"]:
        found.append(f"Bursts that clipped: {clipped:,}. Lower the receive gain.")
    if gaps := document["events"]["overflows"]:
        found.append(f"Overflows: {gaps:,}. The frames in them are counted as missed.")
    if unheard := [user for user in document["users"] if user["absent"]]:
        most = max(user["absent"] for user in unheard)
        found.append(f"{_names(unheard)} unheard in up to {most:,} of the decoded frames.")
    guessed = [user for user in document["users"] if user.get("ber", 0) > GUESSING_BER]
    if guessed and document["locked"]:
        found.append(f"{_names(guessed)} no better than guessed. Is that another --seed or code?")
    return found


def _names(users: list[Report]) -> str:
    numbers = ", ".join(str(user["user"]) for user in users)
    return f"User {numbers} was" if len(users) == 1 else f"Users {numbers} were"


def _unexplained(document: Report) -> list[str]:
    found = []
    if document.get("ber", 0) > _POOR_BER:
        found.append(
            "There are more errors than the Eb/N0 explains. Look for interference, compression, "
            "phase noise, a short --list-size, or a transmitter with another code."
        )
    elif _share(document, "frames_unfit") > _FEW:
        found.append(
            f"{_frames(document, 'frames_unfit')} do not fit the code and the measured channel. "
            "Look for interference, compression, or a transmitter with another code."
        )
    return found
