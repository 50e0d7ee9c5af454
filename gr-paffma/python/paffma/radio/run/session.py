# SPDX-License-Identifier: GPL-3.0-or-later
"""Ties a flowgraph's blocks to its radios: sets them up, times the bursts, and reports."""

from __future__ import annotations

import math
import threading
import time
import weakref
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

from gnuradio import gr

from ... import _native
from ...link.burst import native_time
from ...report.document import Document, document_of
from ...report.events import Event, total
from ...report.excerpts import Excerpts
from ...report.finding import Finding
from ...report.packets import packets_of
from ...report.record import RadioSetup, Record, Setup, over_time
from ...report.residual import Residual
from ...report.spectrum import Spectrum
from ..device.events import AsyncEvents, Subscription
from ..device.usrps import Usrps
from ..rig.families import family_of
from ..rig.rig import Radio
from ..sync.calibration import calibration as Calibration
from .plan import RadioPlan, Schedule
from .window import Window

_RECOVERY_SECONDS = 0.25  # about the most from a transmitter's fault to its retiming
_RUN_PERIODS = 8  # In an unbroken stream, errors closer than this are one fault.
_FEEDBACK_POLL = 0.002  # seconds


def warn(note: str) -> None:
    gr.logger("radios").warn(note)


@dataclass(frozen=True)
class Parts:
    """A flowgraph's blocks. `unbroken` says that joiners stand between framers and sinks."""

    framers: Sequence[Any]
    synchronizer: Any
    counter: Any
    calibration: Any
    receiver: Any = None
    decoder: str | None = None
    list_size: int | None = None
    unbroken: bool = False
    loop: Any = None
    transmitters: Sequence[Any] = ()


class Session:
    """Times the bursts of radios that are set up, and reports on them.

    Attributes:
        start_time: the device time of burst 0, as whole seconds and a fraction.
        window: if set, the frames that count. Otherwise all do, from the plan's first on.
    """

    def __init__(self, plan: RadioPlan, usrps: Usrps, schedule: Schedule, parts: Parts) -> None:
        self._plan, self._usrps, self._parts, self._schedule = plan, usrps, parts, schedule
        self.window: Window | None = None
        self._setup = _setup_of(plan, parts)
        first_frame = self._first_frame = schedule.first_burst + plan.first_frame
        period = plan.format.period
        quiet = (_RUN_PERIODS if parts.unbroken else 0.5) * period / plan.rig.sample_rate
        self._events = [
            (
                radios,
                AsyncEvents(
                    usrps.sinks[index],
                    usrps.event_channels(index),
                    quiet,
                    parts.unbroken,
                    _drain_seconds(plan, radios[0]) * parts.unbroken,
                ),
            )
            for index, radios in enumerate(plan.rig.devices)
        ]
        start = usrps.time_of(schedule.origin)
        self.start_time = (start.get_full_secs(), start.get_frac_secs())
        self._swaps: list[Sequence[int]] = []  # each one's frame, and its two transmitters
        if parts.synchronizer:
            carried = [list(radio.users) for radio in plan.rig.transmitters]
            parts.synchronizer._watch_swaps(carried, first_frame, (plan.lag + 2) * plan.closed_loop)
            first_sample = schedule.origin + (schedule.first_burst - 1) * period
            usrps.source.set_start_time(usrps.time_of(first_sample))
            parts.synchronizer.set_start_time(self.start_time)
        if parts.loop:
            parts.loop._set_start_time(native_time(self.start_time))
        local = [radio for radio in plan.rig.transmitters if radio in plan.rig.local]
        for framer, radio in zip(parts.framers, local, strict=True):
            if not self._clocks():  # The alignment loop would remove the delay itself.
                _native.delay_bursts(framer, -radio.delay)
            framer.set_start_time(self.start_time)
            framer._set_first_payload(first_frame)
            framer.hold(True)
        self._began = time.perf_counter()

    def begin(self) -> None:
        """Checks the clocks once more, now that the streams run, and lets the bursts go."""
        self._usrps.check_clocks()
        self._began = time.perf_counter()
        for framer in self._parts.framers:
            framer.hold(False)

    def report(self) -> Document:
        """The counts and findings so far, as `paffma ota --json` prints them.

        Call it at least every few seconds: the radios' messages wait in memory until then.
        """
        if self._plan.rig.runs_free:
            self._follow_muted_clocks()
        return self._document(self._record_so_far())

    def final_report(self, seconds: float, **_parts: Any) -> Document:
        """The report once the flowgraph has ended, after `seconds` of running.

        `_parts` are further parts of the `Record`.
        """
        self._await_events()
        return self._document(replace(self._record(seconds, final=True), **_parts))

    def _report(self) -> Document:
        """For the Link Monitor, which needs the document's record."""
        return Session._document(self, self._record_so_far())

    def _record_so_far(self) -> Record:
        return self._record(time.perf_counter() - self._began, final=False)

    def frames_sent(self) -> int:
        if self.window:
            return self.window.frames_passed
        return max(self._bursts() - self._plan.first_frame, 0)

    def _bursts(self) -> int:
        return max((framer.bursts() for framer in self._parts.framers), default=0)

    def _await_events(self) -> None:
        """The last burst ends in an acknowledgement or an error, on radios that send both."""
        last = self._schedule.first_burst + self._bursts() - 1
        due = (self._schedule.origin + last * self._plan.format.period) / self._plan.rig.sample_rate
        for _ in range(self._bursts() and (1000 if self._plan.rig.is_virtual else 100)):
            self._async_counts()
            if all(min(events.latest) >= due for _, events in self._events):
                return
            time.sleep(0.01)

    def _clocks(self) -> dict[str, dict[str, Any]]:
        """What the loop knows of each transmitter's clock, if there is one that aligns them."""
        found = self._parts.loop._clocks() if self._parts.loop else []
        return {r.name: one for r, one in zip(self._plan.rig.transmitters, found, strict=False)}

    def _follow_muted_clocks(self) -> None:
        """A radio that stays muted would drift out of the search, so the host reads its time."""
        rig, clocks = self._plan.rig, self._clocks()
        for index, radio in enumerate(rig.transmitters):
            if not (clock := clocks[radio.name])["locked"]:
                lead = self._usrps.unexpected_lead(radio, -clock["delay"] / rig.sample_rate)
                if lead is not None:
                    self._parts.loop._recentre(index, -lead)

    def _async_counts(self) -> dict[str, dict[str, int]]:
        if self._plan.rig.runs_free:
            clocks, rate = self._clocks(), self._plan.rig.sample_rate
            for radios, events in self._events:
                events.leads = [-clocks[radio.name]["delay"] / rate for radio in radios]
        return {
            radio.name: counts
            for radios, events in self._events
            for radio, counts in zip(radios, events.poll(), strict=True)
        }

    def _document(self, record: Record) -> Document:
        plan, rig = self._plan, self._plan.rig
        return document_of(record) | {
            "closed_loop": self._parts.calibration is not None,
            "sync": rig.sync,
            "outage_frames": self._setup.outage_frames,
            "virtual": rig.is_virtual,
            "ebn0_db": plan.air.ebn0_db if plan.air else None,
            "faults": list(plan._faults),
            "period_seconds": plan.format.period / rig.sample_rate,
            "start_time": list(self.start_time),
            "local_radios": [radio.name for radio in rig.local],
            "notes": list(self._usrps.notes),
        }

    def _record(self, seconds: float, final: bool) -> Record:
        plan, parts, window = self._plan, self._parts, self.window
        if window:
            window.poll()
        origin, sent = window.first if window else self._first_frame, self.frames_sent()
        faults = self._async_counts()
        record = Record(self._setup, seconds, frames_sent=sent, faults=faults, final=final)
        if not parts.synchronizer:
            return replace(record, events=self._radio_events(origin))
        if window:
            bursts, counts, decoded = window.statistics(), window.counts, window.decoder_counts()
            residual = window.residual()
        else:
            searched = parts.synchronizer.nitems_read(0) - plan.samples_before(plan.first_frame + 2)
            bursts = parts.synchronizer.statistics()
            counts = parts.counter and parts.counter.counts()
            decoded = parts.receiver.counts() if parts.receiver else {}
            residual = parts.receiver and Residual.of(parts.receiver, origin)
            if not final:  # Bursts that are still on their way count as neither sent nor missed.
                missed = max(min(searched // plan.format.period, sent) - bursts["bursts"], 0)
                sent = (counts["frames"] if counts else bursts["bursts"]) + missed
        self._swaps += parts.synchronizer._take_swaps()
        events, histories = over_time(origin, parts.counter, parts.synchronizer, sent)
        of_radios = self._radio_events(origin)
        if window and window.is_open:  # Only the faults that reach into its frames are its own.
            spans = (record.aftermath(e.first_frame, e.last_frame) for e in of_radios)
            of_radios = list(compress(of_radios, (a < sent and b >= 0 for a, b in spans)))
            for name, kinds in faults.items():
                for kind in kinds:
                    kinds[kind] = total(e for e in of_radios if (e.radio, e.kind) == (name, kind))
        clocks = self._clocks()
        muted = _muting(clocks, origin, sent) if plan.rig.runs_free else ()
        return replace(
            record,
            counts=counts,
            bursts=bursts,
            decoded=decoded,
            frames_sent=sent,
            clocks=clocks,
            proven=self._unmeasured_delays(clocks) if sent else (),
            events=[*events, *of_radios, *muted],
            histories=histories,
            residual=residual,
            spectrum=Spectrum.of(parts.synchronizer),
            packets=() if parts.counter else packets_of(parts.receiver, parts.transmitters),
            excerpts=Excerpts.of(parts.synchronizer, origin, sent),
        )

    def _unmeasured_delays(self, clocks: Mapping[str, Any]) -> list[Finding]:
        """A cabled radio probes only once. Where unlike families depend on that probe, its loss
        would otherwise be blamed on the gains."""
        rig, advice = self._plan.rig, self._usrps.group_delay_advice()
        wording = (
            "its timing probe was not detected. After an underflow or overflow at the start, run "
            "again. Otherwise check its cable, antenna port and gain. {advice}"
        )
        return [
            Finding("not_acquired", wording, radio=radio.name, users=radio.users, advice=advice)
            for radio in rig.transmitters
            if advice and clocks and not rig.runs_free and not clocks[radio.name]["locked"]
        ]

    def _radio_events(self, origin: int) -> list[Event]:
        """The transmitters' stream faults and swaps, in frames from `origin`."""
        plan, names = self._plan, [radio.name for radio in self._plan.rig.transmitters]

        def frame(seconds: float) -> int:
            samples = seconds * plan.rig.sample_rate - self._schedule.origin
            return math.floor(samples / plan.format.period) - origin

        faults = [
            Event(o.kind, frame(o.start), frame(o.until), o.count, radios[o.input].name)
            for radios, events in self._events
            for o in events.outages
        ]
        swaps = [
            Event("swaps", at - origin, at - origin, radio=names[one], partner=names[other])
            for at, one, other in self._swaps
            if at >= origin
        ]
        return faults + swaps


def _muting(clocks: Mapping[str, Any], origin: int, frames: int) -> Iterator[Event]:
    """When each radio was muted, and the probes that ended it, in `frames` from `origin`."""
    for name, clock in clocks.items():
        for first, probe, end in clock["muted"]:
            first, end = (
                max(first - origin, 0),
                frames if end is None else min(end - origin, frames),
            )
            if first < end:
                yield Event("muted", first, end - 1, end - first, radio=name)
            if probe is not None and probe >= origin:
                yield Event("probes", probe - origin, probe - origin, radio=name)


def _drain_seconds(plan: RadioPlan, radio: Radio) -> float:
    """About the most that an RFNoC radio's stream pauses after a fault, and 0 for any other."""
    queue = family_of(radio.device).late_queue
    return queue and queue / plan.rig.sample_rate + _RECOVERY_SECONDS


def _setup_of(plan: RadioPlan, parts: Parts) -> Setup:
    rig, lag = plan._given_rig, plan.lag if parts.calibration else 0
    radios = [
        RadioSetup(radio.name, radio.users, radio.device, radio.gain, radio in rig.local)
        for radio in (*rig.transmitters, rig.receiver)
        if rig.receives or radio in rig.local
    ]
    recovery = max(_RECOVERY_SECONDS, *(_drain_seconds(plan, radio) for radio in rig.transmitters))
    return Setup(
        plan.code,
        "virtual" if rig.is_virtual else "real",
        parts.decoder,
        parts.list_size,
        plan.seed,
        plan.format,
        rig.frequency,
        rig.sample_rate,
        radios,
        loop_lag=lag,
        # The loop corrects for a disturbance, and one lag later undoes that correction.
        outage_frames=plan._bursts_in(recovery) + (2 * (lag + 1) if lag else 0),
        most_ppm=rig.most_ppm if rig.runs_free else None,
    )


class RadioSession(Session):
    """For a flowgraph that is wired by hand. Make it just before the flowgraph starts, and call
    `begin` just after.

    Making it sets and verifies every radio's reference, rate, time, tuning and gain, and raises
    RuntimeError, naming the radio, if one fails. Nothing is sent before `begin`.

    Args:
        sinks: a `uhd.usrp_sink` with the length tag ``packet_len`` for each transmitting device,
            in the rig's order.
        source: the `uhd.usrp_source`.
        framers: a `burst_framer` for each transmitter, in the rig's order.
        synchronizer: the `burst_synchronizer`.
        counter: the `error_counter`, or None.
        calibration: a `paffma.calibration` that takes the synchronizer's ``feedback``. If the
            plan has a closed loop and there is none, the session closes the loop itself.
    """

    def __init__(
        self,
        plan: RadioPlan,
        *,
        sinks: Sequence[Any],
        source: Any,
        framers: Sequence[Any],
        synchronizer: Any,
        counter: Any,
        calibration: Any = None,
    ) -> None:
        if len(framers) != len(plan.rig.transmitters):
            raise ValueError(
                f"The rig has {len(plan.rig.transmitters)} transmitters, but the flowgraph has "
                f"{len(framers)} framers. Give it one for each."
            )
        if plan.rig.runs_free:
            raise ValueError(
                'With sync = "software", the loop needs the received samples and an unbroken '
                "stream to each sink. Use the Radios block, `paffma.radios`, which wires both."
            )
        usrps = Usrps(plan.rig, sinks, source, warn)
        usrps.set_up()
        usrps.note_group_delays()
        if plan.closed_loop and calibration is None:
            calibration = Calibration(plan.format, framers, plan.lag)
            _feed(calibration, synchronizer, as_long_as=self)
        parts = Parts(
            framers=list(framers),
            synchronizer=synchronizer,
            counter=counter,
            calibration=calibration,
        )
        super().__init__(plan, usrps, plan._schedule(usrps.next_start()), parts)

    def _document(self, record: Record) -> Any:
        """Users get a plain dictionary, which any serializer takes."""
        return dict(super()._document(record))


def _feed(loop: Calibration, synchronizer: Any, as_long_as: object) -> None:
    """Runs a calibration that is in no flowgraph, on a thread of its own."""
    ended = threading.Event()

    def run(subscription: Subscription) -> None:
        while not ended.wait(_FEEDBACK_POLL):
            loop._take_feedback()

    def end() -> None:
        ended.set()
        if thread is not threading.current_thread():
            thread.join()

    thread = threading.Thread(
        target=run, args=[Subscription(synchronizer, "feedback", loop, "feedback")], daemon=True
    )
    thread.start()
    weakref.finalize(as_long_as, end)
