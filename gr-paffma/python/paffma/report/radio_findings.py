# SPDX-License-Identifier: GPL-3.0-or-later
"""What is wrong with which radio, and the cure."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from .causes import GUESSING_BER
from .events import outside, total
from .evidence import named
from .finding import Finding
from .record import RadioSetup, Record, Table

_WEAK_DB = 3.0  # below the strongest transmitter, which is half its power
_UNLOCKED_HZ_PER_HZ = 2e-7  # Free-running oscillators differ by about ten times this.
_ADRIFT_HZ = 50.0  # between transmitters: far more than their tuning steps
_RESIDUAL_CFO = 1e-3  # of the symbol rate: the most between transmitters that has been tested

# By the event's key: the finding's kind, and its wording.
_REPORTED = {
    "late": (
        "late",
        "late bursts: {count:,}. The host fell behind: lower sample_rate, or raise lead_time.",
    ),
    "underflows": (
        "underflow",
        "underflows: {count:,}. The host fell behind in mid-burst: lower sample_rate.",
    ),
    "lost_packets": (
        "lost_packets",
        "packets lost on the way to it: {count:,}. Check its USB or network link.",
    ),
    "overflows": (
        "overflow",
        "overflows: {count:,}. The host could not take its samples: lower sample_rate.",
    ),
    "clipped": ("clipping", "bursts that clipped: {count:,}. Lower its gain, or add attenuation."),
}


def reported(record: Record) -> Iterator[Finding]:
    """The faults that were counted where they happened, and so need no inference."""
    for radio in record.radios:
        for key, (kind, wording) in _REPORTED.items():
            if count := radio["events"].get(key):
                own = [e for e in record.of_kind(key) if e.radio in (radio["name"], None)]
                yield Finding(kind, wording, radio=radio["name"], during=own, count=count)
    if record.setup.most_ppm:
        yield from _of_alignment(record)
    if record.bursts and not record.radios:
        if count := record.bursts["clipped"]:
            wording = "Bursts that clipped: {count:,}. Lower the receive gain."
            yield Finding("clipping", wording, during=record.of_kind("clipped"), count=count)
        if count := record.bursts["gaps"]:
            wording = "Overflows: {count:,}. The frames in them are counted as missed."
            yield Finding("overflow", wording, during=record.of_kind("overflows"), count=count)


def measured(record: Record) -> Iterator[Finding]:
    """What the received bursts show of each radio, or of each user where no radios are known."""
    if not record.bursts or not record.frames:
        return
    if not record.radios:
        yield from _of_users(record)
        return
    for setup, radio in zip(record.setup.radios, record.radios, strict=True):
        if setup.users:
            yield from _of_events(record, setup)
        if radio.get("snr_db") is not None:
            yield from _of_channel(record, radio)
    yield from _of_clocks(record)


def no_bursts(record: Record) -> Iterator[Finding]:
    if record.radios and record.frames_missed:
        remote = not all(radio.local for radio in record.setup.radios)
        yield Finding(
            "no_bursts",
            "No burst was found. Check the receiver's cable and antenna port, the gains and the "
            + (
                "attenuators."
                if record.setup.most_ppm
                else "attenuators, and that all radios share the reference."
            )
            + (" Is `paffma ota` running on the other hosts, with the same options?" * remote),
        )


def _of_alignment(record: Record) -> Iterator[Finding]:
    """What the host's loop met as it followed each free-running transmitter."""
    setup = record.setup
    assert setup.sample_rate_hz and setup.burst_format
    symbol_rate = setup.sample_rate_hz / setup.burst_format.samples_per_symbol
    for radio in (radio for radio in setup.radios if radio.users):
        clock = record.clocks[radio.name]
        muted = [event for event in record.of_kind("muted") if event.radio == radio.name]
        about = partial(Finding, radio=radio.name, users=radio.users, during=muted, n=total(muted))
        if muted and not clock["acquired"]:
            yield about(
                "not_acquired",
                "its timing probes are not detected, so it is kept muted. Check its cable, antenna "
                "port and gain. Its oscillator must be within {ppm:.3g} ppm of the receiver's: "
                "beyond that, each probe interferes with a frame of the other users.",
                ppm=setup.most_ppm,
            )
        elif muted and not clock["locked"]:  # Its next probe may not even have been sent yet.
            yield about(
                "not_acquired",
                "it lost lock, and is muted until its timing probe is detected. Check its cable, "
                "antenna port and gain.",
            )
        elif muted:
            what = "lost lock and was re-acquired" if clock["reacquisitions"] else "locked late"
            yield about("reacquired", f"it {what}, after {{n:,}} muted frames.")
        if (cfo := clock["frequency_rms"]) > _RESIDUAL_CFO * symbol_rate:
            wording = "a CFO of {cfo:.0f} Hz rms remains. Let it warm up, or lower lead_time."
            yield about("cfo", wording, during=(), cfo=cfo)


def _of_events(record: Record, radio: RadioSetup) -> Iterator[Finding]:
    name, users = radio.name, radio.users
    never_sent = record.setup.most_ppm and not record.clocks[name]["acquired"]
    if (silent := record.of_radio("silent", users)) and not never_sent:
        cure = ". Check its cable, antenna port and gain."
        if not radio.local:
            cure = (
                ": it is silent, or sends a code of other sizes. Is `paffma ota` running on its "
                "host, with the same options? Is its cable in?"
            )
        wording = "not detected in {n:,} of the decoded frames" + cure
        yield Finding("silent", wording, radio=name, users=users, during=silent, n=total(silent))
    # A swap turns both radios' phases, and has a finding of its own.
    swaps = [record.aftermath(swap.first_frame, swap.last_frame) for swap in record.swaps(name)]
    if jumps := outside(record.phase_jumps(users), swaps):
        wording = "phase jumps: {n:,}. Check its reference and its RF connectors."
        yield Finding("phase_jump", wording, radio=name, users=users, during=jumps, n=total(jumps))


def _of_channel(record: Record, radio: Table) -> Iterator[Finding]:
    detected = [other for other in record.radios if other.get("snr_db") is not None]
    subject = {"radio": radio["name"], "users": radio["users"]}

    def from_median(key: str) -> float:
        values = sorted(other[key] for other in detected if other[key] is not None)
        return radio[key] - values[len(values) // 2] if radio[key] is not None else 0.0

    if partners := ", ".join(radio["swapped_with"]):
        wording = "swapped channels with {partners}. Were cables or ports exchanged?"
        swaps = record.swaps(radio["name"])
        yield Finding("swapped", wording, **subject, during=swaps, partners=partners)
    if (lower := max(other["snr_db"] for other in detected) - radio["snr_db"]) > _WEAK_DB:
        wording = "{lower:.1f} dB below the strongest transmitter. Raise its gain."
        yield Finding("level_imbalance", wording, **subject, lower=lower)
    if abs(cfo := from_median("frequency_hz")) > _ADRIFT_HZ and not record.setup.most_ppm:
        wording = "a CFO of {cfo:+.0f} Hz from the other transmitters. Is it on the same 10 MHz?"
        yield Finding("cfo", wording, **subject, cfo=cfo)
    if set(radio["users"]) <= set(_guessed(record)):
        wording = "its bits are no better than guesses. Does it send another --seed or code?"
        yield Finding("wrong_payload", wording, **subject)


def _of_clocks(record: Record) -> Iterator[Finding]:
    """How the receiver's clock stands to those of all transmitters."""
    setup, bursts = record.setup, record.bursts
    assert bursts and setup.burst_format and setup.frequency_hz and setup.sample_rate_hz
    if (
        abs(cfo := bursts["frequency"]) > _UNLOCKED_HZ_PER_HZ * setup.frequency_hz
        and not setup.most_ppm
    ):
        wording = "The bursts have a CFO of {cfo:+.0f} Hz. Is the receiver on the same 10 MHz?"
        yield Finding("cfo", wording, cfo=cfo)
    if record.counts and (frames := record.counts["frame_offset"]):
        late = bursts["latency"] - frames * setup.burst_format.period / setup.sample_rate_hz
        yield Finding(
            "time_offset",
            "The bursts come {seconds:.4g} s {side} their time, which is over half a period: the "
            "path is that long, or the receiver's clock is off. The errors are counted against "
            "the payloads that came."
            + (" The closed loop cannot work with such a delay." if setup.loop_lag else ""),
            seconds=abs(late),
            side="after" if late > 0 else "before",
        )


def _of_users(record: Record) -> Iterator[Finding]:
    if absences := record.unexplained("silent"):
        users = sorted({event.user for event in absences if event.user is not None})
        most = max(total(record.of_radio("silent", [user])) for user in users)
        wording = "{who} not detected in up to {most:,} of the decoded frames."
        yield Finding("silent", wording, users=users, during=absences, who=_named(users), most=most)
    # While the receiver acquires a user's CFO, that user's phase seems to jump.
    start = record.histories["channel"].first_frame
    if jumps := outside(record.unexplained("phase_jumps"), [record.aftermath(start, start)]):
        users = sorted({event.user for event in jumps if event.user is not None})
        most = max(total(jump for jump in jumps if jump.user == user) for user in users)
        wording = (
            "Phase jumps: up to {most:,} of {who} against the others. Check the transmitter's "
            "reference and its RF connectors."
        )
        yield Finding("phase_jump", wording, users=users, during=jumps, who=named(users), most=most)
    if users := _guessed(record):
        wording = "{who} no better than guessed. Is that another --seed or code?"
        yield Finding("wrong_payload", wording, users=users, who=_named(users))


def _guessed(record: Record) -> list[int]:
    """The users whose bits are random, in frames that hold the other users' payloads."""
    locked = record.counts and record.counts["locked"]
    return [user["user"] for user in record.users if locked and user["ber"] > GUESSING_BER]


def _named(users: list[int]) -> str:
    return named(users).capitalize() + (" was" if len(users) == 1 else " were")
