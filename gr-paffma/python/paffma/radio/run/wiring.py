# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks of a rig and their connections, for `paffma ota` and for GRC alike."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from gnuradio import blocks, gr

from ... import _native
from ...code.decoder import checked_list_size
from ...link.burst_framer import burst_framer
from ...link.burst_receiver import burst_receiver
from ...link.error_counter import error_counter
from ...link.transmit import transmitter
from ..device.events import Subscription
from ..device.usrps import Usrps, open_blocks
from ..rig.rig import Radio
from ..sync.calibration import calibration
from .plan import RadioPlan
from .session import Parts, Session, warn

_SLACK = 0.25  # seconds of samples that can wait while one hard frame is decoded
_MOST_SLACK = 2**22
_TAIL_BURSTS = 2  # periods that the receiver takes after the last burst
_ENDLESS = 2**62  # samples
_BUILD_SECONDS = 1.0  # allowed for making the blocks, where they need the schedule


class Wiring:
    """Opens and sets up a plan's local radios, and connects their blocks in `graph`:

        transmitter -> framer -> joiner -> USRP sink            for each transmitter
        USRP source -> samples -> receiver -> counter

    Call `session` just before the flowgraph starts, and keep the wiring until it has ended.
    `notify` takes what the user should know.

    Attributes:
        transmitters, framers: in the rig's order.
        sinks: in the order of the rig's `devices`.
        samples, receiver: None if another host receives.
        counter: None likewise, and unless `payload` is "test".
        loop: what aligns the transmitters, or None. Without `align`, it leaves their times alone.
        calibration: the same, if it also corrects gain and phase.
    """

    def __init__(
        self,
        graph: Any,
        plan: RadioPlan,
        decoder: str = "joint",
        list_size: int | None = None,
        *,
        payload: str = "test",
        senders: int = 1,
        align: bool = True,
        notify: Callable[[str], None] = warn,
    ) -> None:
        plan._check_decoder(decoder)
        self._list_size = checked_list_size(decoder, list_size)
        self._graph, self._plan, self._decoder = graph, plan, decoder
        rig = plan.rig
        self._usrps = Usrps(rig, *open_blocks(rig), notify)
        self._usrps.set_up()
        self.sinks = self._usrps.sinks
        soonest = self._usrps.next_start() + round(_BUILD_SECONDS * rig.sample_rate)
        self.schedule = plan._schedule(soonest)
        self.first_burst = self.schedule.first_burst
        # A receiver that joins other hosts' bursts cannot know yet where its count will end.
        self._frames = None if rig.is_split and rig.receives else plan.frames

        self.samples: Any = None
        self.receiver: Any = None
        self.counter: Any = None
        if rig.receives:
            self._wire_receiver(list_size, counted=payload == "test")
        self.transmitters: list[Any] = []
        self.framers: list[Any] = []
        self.joiners: list[Any] = []
        self._subscriptions: list[Subscription] = []
        inputs: dict[Radio, Any] = {}
        for sink, radios in zip(self.sinks, rig.devices, strict=True):
            joiner = self._joiner_before(sink, radios)
            inputs |= {radio: (joiner, port) for port, radio in enumerate(radios)}
        for radio in rig.transmitters:
            if radio in inputs:
                graph.connect(self._framer_of(radio, payload, senders), inputs[radio])
        self.loop = self._wire_loop(plan._clock_settings(rig) if align else None)
        self.calibration = self.loop if plan.closed_loop else None

    def session(self) -> Session:
        """Chooses the start, which the flowgraph must meet."""
        parts = Parts(
            framers=self.framers,
            synchronizer=self.receiver and self.receiver.synchronizer,
            counter=self.counter,
            calibration=self.calibration,
            receiver=self.receiver,
            decoder=self._decoder,
            list_size=self._list_size,
            unbroken=True,
            loop=self.loop,
            transmitters=self.transmitters,
        )
        plan, usrps = self._plan, self._usrps
        schedule = self.schedule if plan.rig.is_split else plan._schedule(usrps.next_start())
        return Session(plan, usrps, schedule, parts)

    def end_early(self) -> None:
        """Ends all transmitters on the same burst, and the receiver just after it."""
        for framer in self.framers:
            framer.hold(True)
        bursts = max((framer.bursts() for framer in self.framers), default=0)
        if self.samples:
            self.samples.set_length(self._plan.samples_before(bursts + _TAIL_BURSTS))
        for framer in self.framers:
            framer.end_at(self.first_burst + bursts)
            framer.hold(False)

    def samples_to_receive(self) -> int | None:
        plan = self._plan
        return self._frames and plan.samples_before(plan.first_frame + self._frames + _TAIL_BURSTS)

    def _wire_receiver(self, list_size: int | None, counted: bool) -> None:
        plan, rig = self._plan, self._plan.rig
        first_frame = self.first_burst + plan.first_frame
        self.receiver = burst_receiver(
            plan.format,
            sample_rate=rig.sample_rate,
            first_frame=first_frame,
            frames=self._frames,
            decoder=self._decoder,
            list_size=list_size,
            live=not rig.is_virtual,
        )
        self.samples = blocks.head(gr.sizeof_gr_complex, self.samples_to_receive() or _ENDLESS)
        self.samples.set_min_output_buffer(0, min(round(_SLACK * rig.sample_rate), _MOST_SLACK))
        if counted:
            self.counter = error_counter(plan.code, seed=plan.seed)
            self.counter._count_window(first_frame)  # Device time says which frames were due.
        end = self.counter or blocks.null_sink(gr.sizeof_char)
        self._graph.connect(self._usrps.source, self.samples, self.receiver, end)

    def _wire_loop(self, clocks: Any) -> calibration | None:
        plan = self._plan
        if not (clocks or plan.closed_loop):
            return None
        loop = calibration(
            plan.format, self.framers, plan.lag, _equalize=plan.closed_loop, _clocks=clocks
        )
        self._graph.msg_connect(self.receiver, "feedback", loop, "feedback")
        if clocks:
            self._graph.connect(self.samples, _native.aligner_tap(loop))
            for joiner, radios in zip(self.joiners, plan.rig.devices, strict=True):
                loop._watch(joiner, [plan.rig.transmitters.index(radio) for radio in radios])
        return loop

    def _joiner_before(self, sink: Any, radios: list[Radio]) -> Any:
        plan, queue = self._plan, self._usrps.family(radios[0]).late_queue
        joiner = _native.burst_joiner(plan.format, len(radios), plan.rig.sample_rate, queue)
        for port in range(len(radios)):
            self._graph.connect((joiner, port), (sink, port))
        self._subscriptions.append(Subscription(sink, "async_msgs", joiner, "async_msgs"))
        # It logs the end of each segment as an error. The report has its real faults, by radio.
        sink.set_log_level("critical")
        self.joiners.append(joiner)
        return joiner

    def _framer_of(self, radio: Radio, payload: str, senders: int) -> burst_framer:
        plan = self._plan
        symbols = transmitter(
            plan.code,
            radio.users,
            payload=payload,
            seed=plan.seed,
            frames=plan.first_frame + self._frames if self._frames else 0,
            first_frame=self.first_burst,
            senders=senders,
            ports="sum",
        )
        framer = burst_framer(
            plan.format, radio.users, sample_rate=plan.rig.sample_rate, ports="sum"
        )
        self._graph.connect(symbols, framer)
        self.transmitters.append(symbols)
        self.framers.append(framer)
        return framer
