# SPDX-License-Identifier: GPL-3.0-or-later
"""Ties a flowgraph's blocks to its radios: sets them up, times the bursts, and reports."""

from __future__ import annotations

import cmath
import math
import threading
import time
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from gnuradio import gr

from ...link import diagnosis as link_diagnosis
from ...link.burst_report import Document, bare_report, burst_report, mean_db
from ...link.error_report import LinkReport
from ..device.events import KINDS, AsyncEvents, Mailbox
from ..device.usrps import Usrps
from ..rig.rig import Radio
from ..sync.calibration import calibration as Calibration
from . import diagnosis
from .plan import RadioPlan, Schedule
from .window import Window

_RECOVERY_SECONDS = 0.25  # about the most from a transmitter's fault to its retiming
_RUN_PERIODS = 8  # in an unbroken stream, errors closer than this are one fault
_JUMPS_PER_FAULT = 4  # out of step and back, and the closed loop's answer to each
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
    unbroken: bool = False


class Session:
    """Times the bursts of radios that are set up, and reports on them.

    Attributes:
        start_time: the device time of burst 0, as whole seconds and a fraction.
        window: if set, the frames that count. Otherwise all do, from the plan's first on.
    """

    def __init__(self, plan: RadioPlan, usrps: Usrps, schedule: Schedule, parts: Parts) -> None:
        self._plan, self._usrps, self._parts, self._schedule = plan, usrps, parts, schedule
        self.window: Window | None = None
        # The loop answers a disturbance, and then takes its answer back.
        self._loop_frames = 2 * (plan.lag + 1) if parts.calibration else 0
        first_frame = schedule.first_burst + plan.first_frame
        period = plan.format.period
        quiet = (_RUN_PERIODS if parts.unbroken else 0.5) * period / plan.rig.sample_rate
        self._events = [
            (
                radios,
                AsyncEvents(usrps.sinks[index], usrps.event_channels(index), quiet, parts.unbroken),
            )
            for index, radios in enumerate(plan.rig.devices)
        ]
        start = usrps.time_of(schedule.origin)
        self.start_time = (start.get_full_secs(), start.get_frac_secs())
        self._swaps: list[tuple[int, tuple[str, str]]] = []  # each one's frame, and the radios
        if parts.synchronizer:
            carried = [list(radio.users) for radio in plan.rig.transmitters]
            parts.synchronizer._watch_swaps(carried, first_frame, (plan.lag + 2) * plan.closed_loop)
            first_sample = schedule.origin + (schedule.first_burst - 1) * period
            usrps.source.set_start_time(usrps.time_of(first_sample))
            parts.synchronizer.set_start_time(self.start_time)
        for framer in parts.framers:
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
        """The counts so far and each radio's diagnosis, as `paffma ota --json` prints them.

        Call it at least every few seconds: the radios' messages wait in memory until then.
        """
        return self._document(time.perf_counter() - self._began, final=False)

    def final_report(self, seconds: float) -> Document:
        """The report once the flowgraph has ended, after `seconds` of running."""
        self._await_events()
        return self._document(seconds, final=True)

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

    def _async_counts(self) -> dict[str, dict[str, int]]:
        return {
            radio.name: counts
            for radios, events in self._events
            for radio, counts in zip(radios, events.poll(), strict=True)
        }

    def _document(self, seconds: float, final: bool) -> Document:
        plan, parts, rig = self._plan, self._parts, self._plan.rig
        faults = self._async_counts()
        if parts.synchronizer:
            document = self._received(seconds, final, faults)
        else:
            document = bare_report(self.frames_sent(), seconds)
            local = [radio for radio in rig.transmitters if radio in rig.local]
            document["radios"] = [_entry(r, "transmitter", faults[r.name]) for r in local]
        totals = {kind: sum(counts[kind] for counts in faults.values()) for kind in KINDS}
        document["events"] = (totals if faults else {}) | document["events"]
        document |= {
            "closed_loop": parts.calibration is not None,
            "outage_frames": plan._bursts_in(_RECOVERY_SECONDS) + self._loop_frames,
            "virtual": rig.is_virtual,
            "seed": plan.seed,
            "ebn0_db": plan.air.ebn0_db if plan.air else None,
            "frequency_hz": rig.frequency,
            "sample_rate_hz": rig.sample_rate,
            "period_seconds": plan.format.period / rig.sample_rate,
            "start_time": list(self.start_time),
            "local_radios": [radio.name for radio in rig.local],
            "notes": list(self._usrps.notes),
        }
        for radio in document["radios"]:
            radio["diagnosis"] = diagnosis.of_radio(radio, document)
        document["diagnosis"] = []
        if parts.synchronizer:
            document["diagnosis"] += diagnosis.of_rig(document)
            document["diagnosis"] += link_diagnosis.of_link(document, plan.code, parts.decoder)
        return document

    def _received(self, seconds: float, final: bool, faults: dict[str, dict[str, int]]) -> Document:
        plan, parts = self._plan, self._parts
        # Bursts that are still on their way count as neither sent nor missed.
        searched = parts.synchronizer.nitems_read(0) - plan.samples_before(plan.first_frame + 2)
        if self.window:
            self.window.poll()
            statistics, counts = self.window.statistics(), self.window.counts
        else:
            statistics = parts.synchronizer.statistics()
            counts = parts.counter and parts.counter.counts()
        sent = self.frames_sent()
        if not (final or self.window):
            missed = max(min(searched // plan.format.period, sent) - statistics["bursts"], 0)
            sent = (counts["frames"] if counts else statistics["bursts"]) + missed
        link = LinkReport(plan.code, counts, seconds) if counts else None
        document = burst_report(link, statistics, plan.format, sent, parts.receiver, final=final)
        document["seconds"] = seconds
        if self.window:
            document |= self.window.decoder_counts()

        jumps = parts.calibration.phase_jumps if parts.calibration else statistics["jumps"]
        names = [radio.name for radio in plan.rig.transmitters]
        self._swaps += [(at, (names[a], names[b])) for at, a, b in parts.synchronizer._take_swaps()]
        self._swaps = [swap for swap in self._swaps if not self._in_outage(swap[0])]
        transmitters = [
            self._transmitter(radio, document["users"], faults, jumps)
            for radio in plan.rig.transmitters
        ]
        heard = {key: document["events"][key] for key in ("overflows", "clipped")}
        totals = {k: sum(t["events"][k] for t in transmitters) for k in ("silent", "phase_jumps")}
        document["events"] = {**totals, "swaps": len(self._swaps), **heard}
        document["radios"] = [*transmitters, _entry(plan.rig.receiver, "receiver", heard)]
        return document

    def _in_outage(self, frame: int) -> bool:
        """Whether some radio's stream was broken then, or the loop had yet to make up for it."""
        plan = self._plan
        time = (self._schedule.origin + frame * plan.format.period) / plan.rig.sample_rate
        period = plan.format.period / plan.rig.sample_rate
        after = (_RUN_PERIODS + self._loop_frames) * period
        return any(
            outage.start - 2 * period < time < outage.until + after
            for _, events in self._events
            for outage in events.outages
        )

    def _transmitter(
        self,
        radio: Radio,
        all_users: list[Document],
        faults: dict[str, dict[str, int]],
        jumps: list[int],
    ) -> Document:
        users = [all_users[user] for user in radio.users]
        heard = [user for user in users if user["snr_db"] is not None]
        phasor = sum(cmath.rect(1, math.radians(user["phase_deg"])) for user in heard)
        swaps = [pair for _, pair in self._swaps if radio.name in pair]

        def mean(key: str) -> float | None:
            values = [user[key] for user in heard if user[key] is not None]
            return fmean(values) if values else None

        # What strikes a radio strikes all its users. A stream that breaks comes back at another
        # phase, which seems to move the other radios too.
        others = sum(sum(counts.values()) for name, counts in faults.items() if name != radio.name)
        jumped = min(jumps[user] for user in radio.users)
        events = faults.get(radio.name, {}) | {
            "silent": min(user["absent"] for user in users),
            "phase_jumps": max(jumped - _JUMPS_PER_FAULT * others, 0),
            "swaps": len(swaps),
        }
        return _entry(radio, "transmitter", events) | {
            "snr_db": mean_db(user["snr_db"] for user in heard),
            "phase_deg": math.degrees(cmath.phase(phasor)) if heard else None,
            **{k: mean(k) for k in ("delay_symbols", "frequency_hz", "delay_spread_symbols")},
            "swapped_with": sorted({name for pair in swaps for name in pair} - {radio.name}),
        }


def _entry(radio: Radio, role: str, events: dict[str, int]) -> Document:
    return {"name": radio.name, "role": role, "users": list(radio.users), "events": events}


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
        usrps = Usrps(plan.rig, sinks, source, warn)
        usrps.set_up()
        if plan.closed_loop and calibration is None:
            calibration = Calibration(plan.format, framers, plan.lag)
            _feed(calibration, Mailbox(synchronizer, "feedback"), as_long_as=self)
        parts = Parts(
            framers=list(framers),
            synchronizer=synchronizer,
            counter=counter,
            calibration=calibration,
        )
        super().__init__(plan, usrps, plan._schedule(usrps.next_start()), parts)


def _feed(loop: Calibration, feedback: Mailbox, as_long_as: object) -> None:
    """Runs a calibration that is in no flowgraph, on a thread of its own."""
    ended = threading.Event()

    def run() -> None:
        while not ended.wait(_FEEDBACK_POLL):
            for message in feedback:
                loop._handle(message)

    def end() -> None:
        ended.set()
        if thread is not threading.current_thread():
            thread.join()

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    weakref.finalize(as_long_as, end)
