# SPDX-License-Identifier: GPL-3.0-or-later
"""Ties a flowgraph's blocks to its radios: sets them up, times the bursts, and reports."""

from __future__ import annotations

import cmath
import math
import time
from collections.abc import Sequence
from statistics import fmean
from typing import Any

from ..link.burst_report import Document, burst_report, mean_db
from ..link.error_report import LinkReport
from . import diagnosis
from .events import AsyncEvents
from .plan import RadioPlan
from .rig.rig import Radio
from .swaps import SwapWatch
from .usrps import Usrps


class RadioSession:
    """Make it just before the flowgraph starts, and call `begin` just after.

    Making it sets and verifies every radio's reference, rate, time, tuning and gain, and raises
    RuntimeError, naming the radio, if one fails. Nothing is sent before `begin`.

    Args:
        sinks: a `uhd.usrp_sink` with the length tag ``packet_len`` for each transmitting device,
            in the rig's order.
        source: the `uhd.usrp_source`.
        framers: a `burst_framer` for each transmitter, in the rig's order.
        synchronizer: the `burst_synchronizer`.
        counter: the `error_counter`.
        calibration: the block that closes the loop, if there is one.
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
        self._plan, self._framers, self._counter = plan, list(framers), counter
        self._synchronizer, self._calibration = synchronizer, calibration
        self._usrps = Usrps(plan.rig, sinks, source)
        self._usrps.set_up()
        self._swaps = SwapWatch(plan, synchronizer)
        self._events = [
            (radios, AsyncEvents(sink, len(radios)))
            for sink, radios in zip(sinks, plan.rig.devices, strict=True)
        ]

        ticks = self._usrps.next_start()
        source.set_start_time(self._usrps.time_of(ticks))
        start = self._usrps.time_of(ticks + plan.samples_before(0))
        self.start_time = (start.get_full_secs(), start.get_frac_secs())
        """The device time of burst 0, as whole seconds and a fraction."""
        synchronizer.set_start_time(self.start_time)
        for framer in framers:
            framer.set_start_time(self.start_time)
            framer.hold(True)
        self._began = time.perf_counter()

    def begin(self) -> None:
        """Checks the clocks once more, now that the streams exist, and lets the bursts go."""
        self._usrps.check_clocks()
        self._began = time.perf_counter()
        for framer in self._framers:
            framer.hold(False)

    def report(self) -> Document:
        """The counts so far and each radio's diagnosis, as `paffma ota --json` prints them.

        Call it at least every few seconds: the radios' messages wait in memory until then.
        """
        plan = self._plan
        # Bursts that are still on their way count as neither sent nor missed.
        searched = self._synchronizer.nitems_read(0) - plan.samples_before(plan.first_frame + 2)
        statistics = self._synchronizer.statistics()
        due = min(searched // plan.format.period, self.frames_sent())
        link = LinkReport.from_counter(self._counter, plan.code, time.perf_counter() - self._began)
        missed = max(due - statistics["bursts"], link.counts["frames_skipped"])
        return self._document(link, statistics, link.counts["frames"] + missed)

    def final_report(self, seconds: float) -> Document:
        """The report once the flowgraph has ended, after `seconds` of running."""
        self._await_events()
        link = LinkReport.from_counter(self._counter, self._plan.code, seconds)
        return self._document(link, self._synchronizer.statistics(), self.frames_sent())

    def frames_sent(self) -> int:
        return max(max(framer.bursts() for framer in self._framers) - self._plan.first_frame, 0)

    def _await_events(self) -> None:
        """Each burst ends in an acknowledgement or a time error, on radios that send both."""
        for _ in range(6000 if self._plan.rig.is_virtual else 50):
            counts = self._async_counts()
            if all(
                counts[radio.name]["acknowledged"] + counts[radio.name]["late"] >= framer.bursts()
                for radio, framer in zip(self._plan.rig.transmitters, self._framers, strict=True)
            ):
                return
            time.sleep(0.01)

    def _async_counts(self) -> dict[str, dict[str, int]]:
        return {
            radio.name: counts
            for radios, events in self._events
            for radio, counts in zip(radios, events.poll(), strict=True)
        }

    def _document(self, link: LinkReport, statistics: dict[str, Any], frames_sent: int) -> Document:
        plan = self._plan
        document = burst_report(link, statistics, plan.format, frames_sent)
        self._swaps.poll()
        counts = self._async_counts()
        jumps = self._calibration.phase_jumps if self._calibration else statistics["jumps"]
        transmitters = [
            self._transmitter(radio, document["users"], counts[radio.name], jumps)
            for radio in plan.rig.transmitters
        ]
        heard = {key: document["events"][key] for key in ("overflows", "clipped")}
        receiver = {
            "name": plan.rig.receiver.name,
            "role": "receiver",
            "users": [],
            "events": heard,
        }
        for radio in (*transmitters, receiver):
            radio["diagnosis"] = diagnosis.of_radio(radio, [*transmitters, receiver])
        totals = {
            key: sum(t["events"][key] for t in transmitters) for key in transmitters[0]["events"]
        }
        document["events"] = {**totals, "swaps": len(self._swaps.swaps), **heard}
        document |= {
            "closed_loop": plan.closed_loop,
            "virtual": plan.rig.is_virtual,
            "seed": plan.seed,
            "ebn0_db": plan.air.ebn0_db if plan.air else None,
            "frequency_hz": plan.rig.frequency,
            "sample_rate_hz": plan.rig.sample_rate,
            "start_time": list(self.start_time),
            "radios": [*transmitters, receiver],
        }
        return {**document, "diagnosis": diagnosis.of_link(document)}

    def _transmitter(
        self, radio: Radio, all_users: list[Document], counts: dict[str, int], jumps: list[int]
    ) -> Document:
        users = [all_users[user] for user in radio.users]
        heard = [user for user in users if user["snr_db"] is not None]
        phasor = sum(cmath.rect(1, math.radians(user["phase_deg"])) for user in heard)
        swaps = [pair for pair in self._swaps.swaps if radio.name in pair]
        return {
            "name": radio.name,
            "role": "transmitter",
            "users": list(radio.users),
            "snr_db": mean_db(user["snr_db"] for user in heard),
            "phase_deg": math.degrees(cmath.phase(phasor)) if heard else None,
            "delay_symbols": fmean(user["delay_symbols"] for user in heard) if heard else None,
            "swapped_with": sorted({name for pair in swaps for name in pair} - {radio.name}),
            "events": {
                **{key: counts[key] for key in ("late", "underflows", "lost_packets")},
                # What strikes a radio strikes all its users.
                "silent": min(user["absent"] for user in users),
                "phase_jumps": min(jumps[user] for user in radio.users),
                "swaps": len(swaps),
            },
        }
