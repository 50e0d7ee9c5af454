# SPDX-License-Identifier: GPL-3.0-or-later
"""A whole rig as one block, which needs no code around the flowgraph's start."""

from __future__ import annotations

import threading
import weakref
from typing import Any

import pmt
from gnuradio import blocks, gr

from ...link.ports import forward_in, forward_out
from ...link.running import wait_in_turn
from ...report.document import Document
from ...support.checks import choice, number, shown
from .plan import RadioPlan
from .session import Session, warn
from .wiring import Wiring

_POLL_SECONDS = 2.0  # the radios' messages wait in memory until a report is made
_PDUS, _USER = pmt.intern("pdus"), pmt.intern("user")


class _router(gr.basic_block):
    """Hands each PDU to the transmitter that carries its user, on a port named after that."""

    def __init__(self, plan: RadioPlan) -> None:
        super().__init__("radios", in_sig=None, out_sig=None)
        self.ports = [pmt.intern(f"to{index}") for index in range(len(plan.rig.transmitters))]
        self.dropped = 0
        self._port_of: dict[int, Any] = {}
        for port, radio in zip(self.ports, plan.rig.transmitters, strict=True):
            self.message_port_register_out(port)
            self._port_of |= dict.fromkeys(radio.users, port)
        self.message_port_register_in(_PDUS)
        self.set_msg_handler(_PDUS, self.route)
        # GNU Radio's own handler would end this block, and so the radios, with the first sender.
        self.set_msg_handler(pmt.intern("system"), self.ignore)

    def ignore(self, message: Any) -> None:
        pass

    def route(self, pdu: Any) -> None:
        port = self._port_of.get(self._user_of(pdu))
        if port is not None:
            self.message_port_pub(port, pdu)
            return
        self.dropped += 1
        if self.dropped.bit_count() == 1:
            warn(
                "Dropped a message that is not a PDU whose metadata key `user` is from 0 to "
                f"{len(self._port_of) - 1} ({self.dropped} so far)."
            )

    def _user_of(self, pdu: Any) -> int:
        """-1 for a message that names none."""
        try:
            only = pmt.from_long(0 if len(self._port_of) == 1 else -1)
            return pmt.to_uint64(pmt.dict_ref(pmt.car(pdu), _USER, only))
        except (ValueError, RuntimeError):
            return -1


class radios(gr.hier_block2):
    """All radios of a `RadioPlan`, with the blocks before and behind them, as in `paffma ota`.

    Out come the received samples, and the synchronizer's symbols. Both outputs are optional.
    Making it opens and sets up the radios. It then times the bursts when `flowgraph`, the top block
    that it is part of, starts.

    Args:
        payload: "test" payloads, whose errors are counted; or "packets" or "pdus", which come in
            on port ``pdus`` as for `transmitter`. Packets go out on port ``packets``, and a
            `receiver`'s PDU for each user and frame on ``payloads``.
        gain_offset: dB on top of each transmitter's gain in the rig file.
        queue_seconds: the most airtime that may wait for each user. Further PDUs are dropped, and
            counted. With None, up to 64 MiB wait.
    """

    def __init__(
        self,
        flowgraph: Any,
        plan: RadioPlan,
        decoder: str = "joint",
        list_size: int | None = None,
        *,
        payload: str = "test",
        gain_offset: float = 0,
        queue_seconds: float | None = None,
    ) -> None:
        if not isinstance(flowgraph, gr.top_block):
            raise TypeError("The radios must be part of a top block, not of a hierarchical block.")
        if not isinstance(plan, RadioPlan):
            raise TypeError(f"plan must be a paffma.RadioPlan, not {shown(plan)}.")
        payload = choice("payload", payload, ("test", "packets", "pdus"))
        gain_offset = number("gain_offset", gain_offset)
        if queue_seconds is not None:
            queue_seconds = number("queue_seconds", queue_seconds, 0, 1e9)
        super().__init__(
            "radios", gr.io_signature(0, 0, 0), gr.io_signature(2, 2, gr.sizeof_gr_complex)
        )
        self._plan = plan
        self._wiring = Wiring(self, plan, decoder, list_size, payload=payload)
        self._router = None if payload == "test" else _router(plan)
        self._session: Session | None = None
        self._lock = threading.Lock()
        self._connect_ports()
        if queue_seconds is not None:
            for transmitter in self._wiring.transmitters:
                transmitter._limit_queues(plan._bursts_in(queue_seconds))
        if gain_offset:
            self.set_gain_offset(gain_offset)
        # With no wire on any port, nothing else would make this block part of the flowgraph.
        flowgraph.connect(self, blocks.null_sink(gr.sizeof_gr_complex))
        self._time_the_start(flowgraph)
        wait_in_turn(flowgraph)

    def set_gain_offset(self, gain_offset: float) -> None:
        for sink, device in zip(self._wiring.sinks, self._plan.rig.devices, strict=True):
            for channel, radio in enumerate(device):
                sink.set_gain(radio.gain + number("gain_offset", gain_offset), channel)

    def report(self) -> dict[str, Any] | None:
        """The counts and diagnosis so far, as `paffma ota --json` has them; None before start."""
        document = self._report()
        return None if document is None else dict(document)

    def _report(self) -> Document | None:
        with self._lock:
            return self._session.report() if self._session else None

    def packet_counts(self) -> dict[str, Any]:
        """As on `receiver`."""
        return self._wiring.receiver.packet_counts()

    def malformed(self) -> int:
        """PDUs dropped before they were sent."""
        dropped = sum(transmitter.malformed() for transmitter in self._wiring.transmitters)
        return dropped + (self._router.dropped if self._router else 0)

    def _connect_ports(self) -> None:
        wiring = self._wiring
        self.connect(wiring.samples, (self, 0))
        self.connect(wiring.receiver.synchronizer, (self, 1))
        # A hierarchical block cannot have an input and an output of one name.
        for port, inner in ("packets", "packets"), ("payloads", "pdus"):
            forward_out(self, port, wiring.receiver, inner)
        if self._router:
            forward_in(self, "pdus", self._router)
            for port, transmitter in zip(self._router.ports, wiring.transmitters, strict=True):
                self.msg_connect(self._router, port, transmitter, _PDUS)

    def _time_the_start(self, flowgraph: Any) -> None:
        """Blocks start on their own threads, too late to tell a USRP source when to begin. So this
        wraps the flowgraph's own `start`."""
        plain_start = flowgraph.start

        def start(*arguments: Any, **options: Any) -> None:
            if self._session:
                raise RuntimeError("Radios run only once. Make a new flowgraph for another run.")
            session = self._wiring.session()
            plain_start(*arguments, **options)
            try:
                session.begin()
            except BaseException:
                flowgraph.stop()
                flowgraph.wait()
                raise
            self._session = session
            _keep_reporting(self)

        flowgraph.start = start


def _keep_reporting(block: radios) -> None:
    """Empties the radios' message queues for as long as the block exists."""
    report, gone = weakref.WeakMethod(block.report), threading.Event()

    def run() -> None:
        while not gone.wait(_POLL_SECONDS):
            (report() or dict)()

    def end() -> None:
        gone.set()
        if thread is not threading.current_thread():
            thread.join()

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    weakref.finalize(block, end)
