# SPDX-License-Identifier: GPL-3.0-or-later
"""The over-the-air flowgraph, which is the same on real and virtual USRPs."""

from __future__ import annotations

import cmath
import math
import time
from collections.abc import Callable
from threading import Event

from gnuradio import blocks, gr

from ..code.decoder import checked_list_size
from ..code.ep_code import to_document
from ..link.burst_framer import burst_framer
from ..link.burst_receiver import burst_receiver
from ..link.burst_report import Document
from ..link.error_counter import error_counter
from ..link.running import running
from ..link.transmit import transmitter
from ..recording.writer import Recorder
from ..support.files import PathLike
from . import diagnosis
from .calibration import calibration
from .plan import RadioPlan
from .session import RadioSession
from .usrps import open_blocks

_POLL_SECONDS = 0.25
_STALL_POLLS = 20  # without a sample from a real receiver
_SLACK = 0.25  # seconds of samples that can wait while one hard frame is decoded
_MOST_SLACK = 2**22
_TAIL_BURSTS = 2  # periods that the receiver takes after the last burst


class OverTheAir(gr.top_block):
    """Test payloads through framers and USRP sinks, and from a USRP source to the error counter.

    Making it opens the radios. `true_gains` tells the receiver the virtual radios' channel.
    """

    def __init__(
        self,
        plan: RadioPlan,
        decoder: str = "joint",
        list_size: int | None = None,
        *,
        true_gains: bool = False,
        record: PathLike | None = None,
    ) -> None:
        super().__init__("ota")
        if plan.frames is None:
            raise ValueError("A measurement needs an end. Give the plan a number of frames.")
        self._plan, self._decoder, self._list_size = plan, decoder, list_size
        self._true_gains = true_gains
        rig, bursts = plan.rig, plan.first_frame + plan.frames
        self._receiver = burst_receiver(
            plan.format,
            sample_rate=rig.sample_rate,
            first_frame=plan.first_frame,
            frames=plan.frames,
            decoder=decoder,
            list_size=list_size,
        )
        if true_gains:
            self._tell_truth()
        self._counter = error_counter(plan.code, seed=plan.seed, first_frame=plan.first_frame)
        self._head = blocks.head(gr.sizeof_gr_complex, plan.samples_before(bursts + _TAIL_BURSTS))
        self._head.set_min_output_buffer(0, min(round(_SLACK * rig.sample_rate), _MOST_SLACK))
        self._recorder = self._make_recorder(record) if record else None
        if self._recorder:
            self.connect(self._head, self._recorder)
        self._sinks, self._source = open_blocks(rig)
        self.connect(self._source, self._head, self._receiver, self._counter)

        inputs = {
            radio.name: (sink, port)
            for sink, radios in zip(self._sinks, rig.devices, strict=True)
            for port, radio in enumerate(radios)
        }
        self._transmitters, self._framers = [], []
        for radio in rig.transmitters:
            symbols = transmitter(plan.code, radio.users, seed=plan.seed, frames=bursts)
            framer = burst_framer(plan.format, radio.users, sample_rate=rig.sample_rate)
            for port in range(len(radio.users)):
                self.connect((symbols, port), (framer, port))
            self.connect(framer, inputs[radio.name])
            self._transmitters.append(symbols)
            self._framers.append(framer)
        self._calibration = None
        if plan.closed_loop:
            self._calibration = calibration(plan.format, self._framers, plan.lag)
            self.msg_connect(self._receiver, "feedback", self._calibration, "feedback")

    def measure(
        self,
        watch: Callable[[Document], None] = lambda document: None,
        interrupt: Event | None = None,
    ) -> Document:
        """Sets up the radios and runs to the end, showing `watch` the report on the way.

        Once `interrupt` is set, no new burst is begun, and those queued are still received.
        """
        interrupt = interrupt or Event()
        session = RadioSession(
            self._plan,
            sinks=self._sinks,
            source=self._source,
            framers=self._framers,
            synchronizer=self._receiver.synchronizer,
            counter=self._counter,
            calibration=self._calibration,
        )
        if self._recorder:
            self._recorder.set_start_time(session.start_time)
        try:
            seconds, stalled = self._run(session, watch, interrupt)
        finally:
            if self._recorder:
                self._recorder.close(session.frames_sent())
        document = session.final_report(seconds)
        document["diagnosis"] += diagnosis.of_decoder(document, self._decoder)
        if stalled:
            document["radios"][-1]["diagnosis"].append(diagnosis.STALLED)
        return document | {
            "decoder": self._decoder,
            "list_size": checked_list_size(self._decoder, self._list_size),
            "true_gains": self._true_gains,
            "interrupted": interrupt.is_set(),
            "stalled": stalled,
            "burst": self._plan.format.to_dict(),
            "code": to_document(self._plan.code),
        }

    def _run(
        self, session: RadioSession, watch: Callable[[Document], None], interrupt: Event
    ) -> tuple[float, bool]:
        with running(self) as waiter:
            began = time.perf_counter()
            if not interrupt.is_set():
                session.begin()
            samples, idle, ending = 0, 0, False
            while waiter.is_alive() and idle < _STALL_POLLS:
                if interrupt.is_set() and not ending:
                    ending = True
                    self._end_early()
                waiter.join(_POLL_SECONDS)
                watch(session.report())
                samples, before = self._head.nitems_written(0), samples
                # Virtual time stands still while the host is busy, and that is no fault.
                idle = 0 if samples > before or self._plan.air else idle + 1
            return time.perf_counter() - began, waiter.is_alive()

    def _end_early(self) -> None:
        """Ends all transmitters on the same burst, and the receiver just after it."""
        for framer in self._framers:
            framer.hold(True)
        bursts = max(framer.bursts() for framer in self._framers)
        self._head.set_length(self._plan.samples_before(bursts + _TAIL_BURSTS))
        for framer in self._framers:
            framer.end_at(bursts)
            framer.hold(False)

    def _make_recorder(self, path: PathLike) -> Recorder:
        plan = self._plan
        return Recorder(
            path,
            plan.format,
            sample_rate=plan.rig.sample_rate,
            frequency=plan.rig.frequency,
            seed=plan.seed,
            first_frame=plan.first_frame,
            frames=plan.frames,
            decoder=self._decoder,
            list_size=self._list_size,
        )

    def _tell_truth(self) -> None:
        plan = self._plan
        if plan.air is None or plan.closed_loop:
            raise ValueError(
                "Only virtual radios in open loop have true gains to tell. Leave out --true-gains."
            )
        carrier = {user: radio.name for radio in plan.rig.transmitters for user in radio.users}
        channels = [plan.air.channels[carrier[user]] for user in range(plan.code.users)]
        lead_in = plan.samples_before(0) / plan.rig.sample_rate
        self._receiver.synchronizer.tell(
            [c.gain * cmath.rect(1, 2 * math.pi * c.frequency * lead_in) for c in channels],
            [c.frequency for c in channels],
            [c.delay for c in channels],
        )
