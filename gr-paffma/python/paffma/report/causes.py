# SPDX-License-Identifier: GPL-3.0-or-later
"""The physical causes of bad frames, as far as the synchronizer's and decoder's counts show them.

Errors never go without a word: if no cause is found, that is said.
"""

from __future__ import annotations

from collections.abc import Iterator

from ..code.power import needed_ebn0_db
from .events import total
from .finding import Finding
from .record import STREAM_FAULTS, Record, Table

GUESSING_BER = 0.4  # A run of any length has more than this of its guessed bits wrong.
_STEADY_DB = 1.0  # rms: more than the estimates wander, even while they settle
_CEILING_DB = 35.0  # Above it, the readings show the receiver's own errors.
_POOR_BER = 1e-4  # ten times that at which a code's needed Eb/N0 is given
_WEAK_MARGIN_DB = 1.0  # more than the error of that Eb/N0
_MANY = 0.1  # of the frames: more than a weak signal or a passing fault spoils unexplained
_FEW = 0.01  # of the frames: more than seem not to fit by chance
_TRACE = 1e-3  # of the symbols: so few may be erased by the receiver's own doing
_NO_LOCK_DB = 0.0  # Above this Eb/N0 the uncoded bits alone resemble their payload.
_SKEW_SYMBOLS = 0.25  # Beyond it, one gain for each user no longer describes the channel.
_MOST_TONES = 4  # that fit into a sentence


def of_signal(record: Record) -> Iterator[Finding]:
    """Interference, multipath and a weak signal."""
    bursts, decoder = record.bursts, record.setup.decoder
    assert bursts
    hit = record.unexplained("interfered")
    if hit and (bursts["interference"] > _TRACE or record.rates.get("frame_errors")):
        yield Finding(
            "interference",
            "Interference hit {count:,} of the decoded frames, and {erased:.2%} of all symbols "
            "were erased. Try another frequency.",
            during=hit,
            count=total(hit),
            erased=bursts["interference"],
        )
    if decoder in ("scl", "bmd") and bursts["dispersive"] > _MANY * record.frames:
        yield Finding(
            "multipath",
            "In {count:,} of the decoded frames, multipath or skew put the channel beyond {name}, "
            "which knows one gain for each user. Use --decoder joint, or a lower symbol rate.",
            count=bursts["dispersive"],
            name="SCL" if decoder == "scl" else "TopL-BMD",
        )
    yield from _weak_signal(record)


def skew(radio: Table, symbols: float) -> Iterator[Finding]:
    """For a radio that arrives so many `symbols` after the median one."""
    if abs(symbols) > _SKEW_SYMBOLS:
        yield Finding(
            "skew",
            "{symbols:.2f} symbols {side}. Match the PPS and RF cables, lower sample_rate, or use "
            "--closed-loop.",
            radio=radio["name"],
            users=radio["users"],
            symbols=abs(symbols),
            side="late" if symbols > 0 else "early",
        )


def of_payloads(record: Record) -> Iterator[Finding]:
    """Whether the transmitters send what the receiver expects."""
    bursts, counts, decoder = record.bursts, record.counts, record.setup.decoder
    assert bursts
    if any(_weak_signal(record)):
        return
    spoiled = _broken_frames(record) + bursts["clipped"] + bursts["seams"] + bursts["interfered"]
    spoiled += record.decoded.get("frames_cut_short", 0)
    spoiled += bursts["dispersive"] * (decoder != "joint")
    spoiled += bursts["misaligned"] * (decoder == "scl")
    unfit, many = record.decoded.get("frames_unfit", 0), _MANY * bursts["bursts"]
    if unfit > spoiled + many and record.rates.get("frame_errors", 1):
        yield Finding(
            "wrong_code",
            "{count:,} of the decoded frames do not fit the code. Do all transmitters use this "
            "one? Its power ratio follows --decoder, so give every side the same --code.",
            count=unfit,
        )
    elif counts and not counts["locked"] and counts["frames_unmatched"] > unfit + spoiled + many:
        yield Finding(
            "wrong_payload",
            "The frames fit the code, so the transmitters use another --seed, or other data.",
        )


def of_level(record: Record) -> Iterator[Finding]:
    """Whether the Eb/N0 was steady. Another code would mislead the meter."""
    assert record.bursts
    spread = record.ebn0_spread_db or 0
    if spread < _STEADY_DB or (record.ebn0_db or 0) - spread > _CEILING_DB:
        return
    if any(of_payloads(record)):
        return
    cause = "Look for fading, AGC, or a gain that was moved."
    if _broken_frames(record) or record.bursts["clipped"]:
        cause = "A broken stream or clipping lowers it while it lasts."
    yield Finding(
        "level_change",
        "The Eb/N0 changed during the run, by up to {spread:.1f} dB rms, so these error rates "
        "belong to no one level. " + cause,
        spread=spread,
    )


def tones(record: Record) -> Iterator[Finding]:
    """The steady tones, which the receiver subtracts."""
    found = record.bursts["tones"] if record.bursts else []
    named = [
        f"{tone['level_db']:.0f} dB over the noise"
        + ("" if record.hertz(0) is None else f" at {round(tone['frequency']):+,} Hz")
        for tone in found[:_MOST_TONES]
    ]
    more = [f"{len(found) - _MOST_TONES} more"] if len(found) > _MOST_TONES else []
    if found:
        yield Finding(
            "tone",
            ("A steady tone is" if len(found) == 1 else "Steady tones are")
            + " subtracted: {tones}. DC offset, carrier leakage and spurs look like this.",
            tones=", ".join(named + more),
        )


def unexplained(record: Record) -> Iterator[Finding]:
    """For a run in which nothing else was found."""
    assert record.bursts
    if record.rates.get("ber", 0) > _POOR_BER:
        yield Finding(
            "unexplained",
            "There are more errors than the Eb/N0 explains. Look for interference, compression, "
            "phase noise, a short --list-size, or a transmitter with another code.",
        )
    elif (count := record.decoded.get("frames_unfit", 0)) > _FEW * record.bursts["bursts"]:
        yield Finding(
            "unexplained",
            "{count:,} of the decoded frames do not fit the code and the measured channel. "
            "Look for interference, compression, or a transmitter with another code.",
            count=count,
        )


def _broken_frames(record: Record) -> int:
    """The most that the transmitters' reported faults can have spoiled."""
    return len(record.of_kind(*STREAM_FAULTS)) * record.setup.outage_frames


def _weak_signal(record: Record) -> Iterator[Finding]:
    mean, setup = record.ebn0_db, record.setup
    # While a radio's stream is shifted, it counts as noise.
    if mean is None or _broken_frames(record) >= record.frames:
        return
    unmatched = record.counts["frames_unmatched"] if record.counts else 0
    if mean > _NO_LOCK_DB and unmatched > (1 - _MANY) * record.frames:
        return
    levels = (user["measured_ebn0_db"] for user in record.users)
    weakest = min(level for level in levels if level is not None)
    needed = needed_ebn0_db(setup.code, setup.decoder or "joint")
    poor = _POOR_BER < record.rates.get("ber", 0) < GUESSING_BER / 4
    if mean <= needed - _WEAK_MARGIN_DB or (poor and weakest < needed):
        yield Finding(
            "weak_signal",
            "The signal is weak, at an Eb/N0 of {mean:.1f} dB ({weakest:.1f} for the weakest "
            "user), where this code needs about {needed:.1f}. Raise the transmit gains.",
            mean=mean,
            weakest=weakest,
            needed=needed,
        )
