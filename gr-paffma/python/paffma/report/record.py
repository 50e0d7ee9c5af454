# SPDX-License-Identifier: GPL-3.0-or-later
"""The record of a run: what was set up, what the blocks counted, and when.

Each frame that was due has one outcome: right, wrong, incomplete or missed. No count is changed
once it is here. Findings and the document are pure functions of a record.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timezone
from functools import cached_property
from statistics import fmean
from typing import Any

from ..code.ep_code import Code
from ..link.burst import BurstFormat
from ..support.intervals import Tally
from .events import Event, History, Span, events_of, outside, total
from .excerpts import Excerpts
from .finding import Finding
from .residual import Residual
from .spectrum import Spectrum

Table = dict[str, Any]

STREAM_FAULTS = ("late", "underflows", "lost_packets")  #: that a transmitter itself reports
_RECEIVE_FAULTS = ("overflows", "clipped", "seams")
_LEAD_FRAMES = 2  # A fault is stamped within a frame, and may also spoil the one before.
_SETTLING_FRAMES = 8  # After a fault, the estimators take so long to trust the channel again.
_MOSTLY = 0.9  # of the bursts


def finite(value: float | None) -> float | None:
    """JSON has no NaN, so what was not measured is null."""
    return float(value) if value is not None and math.isfinite(value) else None


def mean_db(levels: Iterable[float | None]) -> float | None:
    """The mean power of the levels that were measured."""
    powers = [10 ** (level / 10) for level in levels if level is not None]
    return 10 * math.log10(fmean(powers)) if powers else None


def _now() -> str:
    return datetime.now(timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ")


@dataclass(frozen=True)
class RadioSetup:
    """A radio as its rig file gives it. The receiver has no users."""

    name: str
    users: Sequence[int]
    device: str
    gain_db: float
    local: bool = True  #: This host drives it.


@dataclass(frozen=True)
class Setup:
    """What ran. Whatever is not known is None."""

    code: Code
    medium: str | None = None  #: "virtual", "recorded" or "real"
    decoder: str | None = None
    list_size: int | None = None
    seed: int | None = None
    burst_format: BurstFormat | None = None
    frequency_hz: float | None = None
    sample_rate_hz: float | None = None
    radios: Sequence[RadioSetup] = ()
    loop_lag: int = 0  #: the closed loop's delay in frames, or 0 in open loop
    outage_frames: int = 0  #: the most that one stream fault is taken to spoil
    most_ppm: float | None = None  #: that the host can pull in, if the radios share no clock
    date: str = field(default_factory=_now)
    random_activity: bool = False  #: Users are idle in some frames, and the receiver detects which.

    @property
    def period_seconds(self) -> float | None:
        """From one frame to the next, on the air."""
        if self.burst_format and self.sample_rate_hz:
            return self.burst_format.period / self.sample_rate_hz
        return None


@dataclass(frozen=True)
class Record:
    """A run at one moment. A part is None where the run has no block that measures it."""

    setup: Setup
    seconds: float = 0.0
    counts: Mapping[str, Any] | None = None  #: the error counter's
    bursts: Mapping[str, Any] | None = None  #: the synchronizer's statistics
    decoded: Mapping[str, int] = field(default_factory=dict)  #: the decoder's counts
    frames_sent: int | None = None  #: those that were due
    faults: Mapping[str, Mapping[str, int]] = field(default_factory=dict)  #: by radio and kind
    clocks: Mapping[str, Table] = field(default_factory=dict)  #: the alignment loop's, by radio
    events: Sequence[Event] = ()
    histories: Mapping[str, History] = field(default_factory=dict)  #: "errors" and "channel"
    residual: Residual | None = None  #: after decoding: EVM, constellations and taps
    spectrum: Spectrum | None = None
    packets: Sequence[Mapping[str, Any]] = ()  #: each user's, if the link carries any
    excerpts: Excerpts | None = None  #: the pilots and the silence of a sample of the bursts
    notes: Sequence[Finding] = ()  #: what the source of the samples has to say
    proven: Sequence[Finding] = ()  #: causes that a closer look at the samples has shown
    recognized: Sequence[str] = ()  #: the radios whose signal that look has found
    final: bool = True  #: If so, an Eb/N0 is the run's mean, and otherwise the latest.

    @property
    def frames(self) -> int:
        """Those that were decoded."""
        if self.counts:
            return self.counts["frames"]
        return self.bursts["bursts"] if self.bursts else self.decoded.get("frames", 0)

    @property
    def frames_missed(self) -> int:
        return max((self.frames_sent or 0) - self.frames, 0)

    @cached_property
    def rates(self) -> Table:
        """The error rates of all users together, if payloads were counted."""
        if not self.counts:
            return {}
        rates = self._rates(self.counts, self.counts["bits"], len(self.counts["users"]))
        if self.frames_sent is not None:
            failed = rates["frame_errors"] + self.counts["frames_incomplete"] + self.frames_missed
            rates["fer_with_missed"] = failed / max(self.frames + self.frames_missed, 1)
        return rates

    @cached_property
    def users(self) -> list[Table]:
        """Each user's counts and channel, under the document's keys."""
        if self.counts:
            bits = self.setup.code.bits
            users = [u | self._rates(u, u["frames"] * bits, 1) for u in self.counts["users"]]
        elif self.bursts:
            present = enumerate(self.bursts["present"])
            users = [{"user": user, "frames": n, "absent": self.frames - n} for user, n in present]
        else:
            users = [{"user": user} for user in range(self.setup.code.users) if self.residual]
        if self.residual:
            evm = self.residual.evm_percent()
            users = [user | {"evm_percent": finite(evm[user["user"]])} for user in users]
        return [user | self._channel(user["user"]) for user in users]

    @cached_property
    def ebn0_db(self) -> float | None:
        return mean_db(user.get("measured_ebn0_db") for user in self.users)

    @cached_property
    def ebn0_spread_db(self) -> float | None:
        """The largest of any user. One that is often absent was mismeasured as it came and went."""
        if not self.bursts:
            return None
        enough = _MOSTLY * max(self.bursts["present"])
        users = zip(self.bursts["present"], self.bursts["snr_spread_db"], strict=True)
        return finite(max((spread for present, spread in users if present > enough), default=None))

    @cached_property
    def radios(self) -> list[Table]:
        """Each radio's counts and channel, under the document's keys."""
        return [
            {
                "name": radio.name,
                "role": "transmitter" if radio.users else "receiver",
                "users": list(radio.users),
                "device": radio.device,
                "gain_db": radio.gain_db,
                **self._readings(radio),
                **self._clock(radio),
            }
            for radio in self.setup.radios
        ]

    def hertz(self, frequency: float) -> float | None:
        """A frequency of the synchronizer's, which means nothing without a sample rate."""
        return finite(frequency) if self.setup.sample_rate_hz else None

    def of_kind(self, *kinds: str) -> list[Event]:
        return [event for event in self.events if event.kind in kinds]

    def of_radio(self, kind: str, users: Sequence[int]) -> list[Event]:
        """A radio's own events. They strike all its users, so the least affected one shows them."""
        events = self.unexplained(kind)
        return min(([e for e in events if e.user == user] for user in users), key=total)

    def unexplained(self, kind: str) -> list[Event]:
        """The events that no fault of a stream or of the receiver accounts for by its time."""
        return outside(self.of_kind(kind), self.disturbed)

    @cached_property
    def disturbed(self) -> list[Span]:
        faults = self.of_kind(*STREAM_FAULTS, *_RECEIVE_FAULTS, "probes")
        return [self.aftermath(fault.first_frame, fault.last_frame) for fault in faults]

    def aftermath(self, first: int, last: int) -> Span:
        """The frames that a fault spoils. A closed loop needs one lag more to correct its end."""
        return first - _LEAD_FRAMES, last + _SETTLING_FRAMES + self.setup.loop_lag

    def phase_jumps(self, users: Sequence[int]) -> list[Event]:
        """A radio's own. Phases are measured against the other radios', which tells nothing while
        a stream is broken. And a closed loop's answer, one lag later, is no second jump."""
        own: list[Event] = []
        lag = self.setup.loop_lag
        for jump in self.of_radio("phase_jumps", users):
            answers = ((e.first_frame + lag, e.last_frame + lag + _LEAD_FRAMES) for e in own)
            own += outside([jump], answers if lag else ())
        return own

    def swaps(self, radio: str) -> list[Event]:
        return [swap for swap in self.unexplained("swaps") if radio in (swap.radio, swap.partner)]

    def _rates(self, counts: Mapping[str, Any], bits: int, users: int) -> Table:
        """Half of the bits that did not arrive count as wrong in the rate with missed frames."""
        payload = self.setup.code.bits
        rates = Tally.of(counts).rates(counts["frames"], bits, payload)
        if self.frames_sent is not None:
            sent = (self.frames + self.frames_missed) * users * payload
            rates["ber_with_missed"] = (rates["bit_errors"] + (sent - bits) / 2) / max(sent, 1)
        return rates

    def _channel(self, user: int) -> Table:
        if not (bursts := self.bursts):
            return {}
        latest = finite(bursts["snr_db"][user])
        mean = finite(bursts["mean_snr_db"][user]) if bursts["present"][user] else None
        return {
            "snr_db": latest,
            "measured_ebn0_db": mean if self.final else latest,
            "phase_deg": finite(math.degrees(bursts["phase"][user])),
            "delay_symbols": finite(bursts["delay"][user]),
            "delay_spread_symbols": finite(bursts["delay_spread"][user]),
            "frequency_hz": self.hertz(bursts["frequencies"][user]),
        }

    def _clock(self, radio: RadioSetup) -> Table:
        if not (clock := self.clocks.get(radio.name)):
            return {}
        if not self.setup.most_ppm:
            return {"delay_removed_samples": clock["delay"]}
        return {
            "aligned": clock["locked"],
            "clock_ppm": finite(clock["ppm"]),
            "timing_rms_symbols": finite(clock["timing_rms"]),
            "cfo_rms_hz": finite(clock["frequency_rms"]),
        }

    def _readings(self, radio: RadioSetup) -> Table:
        events = dict(self.faults.get(radio.name, {}))
        if not self.bursts:
            return {"events": events}
        if not radio.users:
            return {"events": {"overflows": self.bursts["gaps"], "clipped": self.bursts["clipped"]}}
        users = [self.users[user] for user in radio.users]
        detected = [user for user in users if user["snr_db"] is not None]
        phasor = sum(cmath.rect(1, math.radians(user["phase_deg"])) for user in detected)
        swaps = self.swaps(radio.name)

        def mean(key: str) -> float | None:
            values = [user[key] for user in detected if user[key] is not None]
            return fmean(values) if values else None

        events["silent"] = min(user["absent"] for user in users)
        events["phase_jumps"] = total(self.phase_jumps(radio.users))
        events["swaps"] = len(swaps)
        if self.setup.most_ppm:
            events["reacquired"] = self.clocks[radio.name]["reacquisitions"]
        partners = {str(name) for swap in swaps for name in (swap.radio, swap.partner)}
        return {
            "events": events,
            "snr_db": mean_db(user["snr_db"] for user in detected),
            "phase_deg": math.degrees(cmath.phase(phasor)) if detected else None,
            **{key: mean(key) for key in ("delay_symbols", "frequency_hz", "delay_spread_symbols")},
            "swapped_with": sorted(partners - {radio.name}),
        }


def over_time(
    origin: int, counter: Any, synchronizer: Any = None, frames: float = math.inf
) -> tuple[list[Event], dict[str, History]]:
    """The events and histories of these blocks, over the `frames` due from their `origin` on."""
    blocks = {"errors": counter, "channel": synchronizer}
    timelines = {name: block._timeline() for name, block in blocks.items() if block}
    events = [event for noted in timelines.values() for event in events_of(noted, origin, frames)]
    if synchronizer and frames < math.inf:  # It notes a gap only at the burst that ends it.
        latest = synchronizer.statistics()["last_frame"]
        if (first := max(-1 if latest is None else latest - origin, -1) + 1) < frames:
            events.append(Event("missed_at_end", first, int(frames) - 1, int(frames) - first))
    return events, {name: History.of(noted, origin) for name, noted in timelines.items()}


def blocks_record(
    setup: Setup,
    counter: Any = None,
    receiver: Any = None,
    seconds: float = 0.0,
    synchronizer: Any = None,
) -> Record:
    """The record of a flowgraph with no rig: of an error counter, a receiver, or both.

    `receiver` is a MUD block, a `receiver` or a `burst_receiver`, which brings its `synchronizer`.
    """
    synchronizer = getattr(receiver, "synchronizer", synchronizer)
    events, histories = over_time(0, counter, synchronizer)
    return Record(
        setup,
        seconds,
        counter and counter.counts(),
        synchronizer and synchronizer.statistics(),
        receiver.counts() if receiver else {},
        events=events,
        histories=histories,
        residual=receiver and Residual.of(receiver),
        spectrum=synchronizer and Spectrum.of(synchronizer),
        excerpts=synchronizer and Excerpts.of(synchronizer),
    )
