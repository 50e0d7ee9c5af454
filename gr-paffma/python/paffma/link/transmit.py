# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmit side: sources of bits, the paper's three stages, and all of them as one block.

Each block serves a list of `users`, all of the code's by default. Their bits share one stream,
K for each user in turn, one bit per byte. After the encoder, `ports` sets the layout: "each"
is one port per user, "vector" is one port with a value per user, and "sum" is one with their sum.
"""

from typing import Any

from gnuradio import gr

from .. import _native
from ..code.ep_code import Code
from ..support.checks import choice, integer
from .arguments import Users, port_layout, port_list, unsigned, user_list
from .ports import forward_in

PAYLOADS = ("test", "pdus", "bits", "packets")


def _kept_apart(code: Code, users: Users, ports: str) -> tuple[list[int], Any]:
    """The arguments of a single stage, which cannot sum its users."""
    return port_list(code, users, ports), port_layout(ports, ("each", "vector"))


class payload_source(_native.payload_source):
    """No input; K test bits for each of `users` in turn out, tagged with the frame number.

    The bits are a function of `seed`, user and frame number, which `error_counter` shares.
    Each run sends `frames` frames, or never ends if that is 0.
    """

    def __init__(
        self,
        code: Code,
        users: Users = None,
        *,
        seed: int = 0,
        frames: int = 0,
        first_frame: int = 0,
    ) -> None:
        super().__init__(
            code,
            user_list(code, users),
            unsigned("seed", seed),
            unsigned("frames", frames),
            unsigned("first_frame", first_frame),
        )


class pdu_source(_native.pdu_source):
    """PDUs in on port ``pdus``; K bits for each of `users` in turn out.

    The metadata key ``user`` says whose bytes a PDU holds; a block with one user needs none.
    A frame carries ``K // 8`` bytes of each user. Each PDU starts a frame and takes as many as
    it needs. Zeros fill the rest, and stand in for users with nothing to send. With `packets`,
    each PDU of up to 64 KiB gets a length and a check, and comes out whole at a receiver's port
    ``packets``, for any K.

    An idle source sends idle frames in step with the sources that it is combined with. Ahead of a
    timed `burst_framer` it sends idle frames in real time, as frame numbers are times there.

    The stream ends after `frames` frames unless that is 0, or when `senders` connections to the
    port have ended and all their bytes are out. It then waits for the sources that it keeps step
    with, except for endless test payloads.
    """

    def __init__(
        self,
        code: Code,
        users: Users = None,
        *,
        frames: int = 0,
        senders: int = 1,
        packets: bool = False,
    ) -> None:
        super().__init__(
            code,
            user_list(code, users),
            unsigned("frames", frames),
            integer("senders", senders, 1, 2**20),
            bool(packets),
        )


class ep_encoder(_native.ep_encoder):
    """K bits for each of `users` in turn in; each user's codeword out: m bits, or 2m for QPSK."""

    def __init__(self, code: Code, users: Users = None, *, ports: str = "each") -> None:
        super().__init__(code, *_kept_apart(code, users, ports))


class f2c_mapper(_native.f2c_mapper):
    """A codeword in and m complex symbols out, for each of `users`.

    A bit c becomes 1 − 2c, on I or Q for QPSK. A user is silent in the slots of the others.
    """

    def __init__(self, code: Code, users: Users = None, *, ports: str = "each") -> None:
        super().__init__(code, *_kept_apart(code, users, ports))


class power_adjust(_native.power_adjust):
    """m symbols in and out for each of `users`, at the powers mu_inf and mu_red."""

    def __init__(self, code: Code, users: Users = None, *, ports: str = "each") -> None:
        super().__init__(code, *_kept_apart(code, users, ports))


class transmitter(gr.hier_block2):
    """Payloads in; m symbols a frame out for each of `users`.

    Args:
        payload: "test" for those of `payload_source`; "packets" or "pdus" for the message port
            ``pdus`` of `pdu_source`, with its packets or without; or "bits" for an input as on
            `ep_encoder`.
        seed, frames, first_frame, senders: as for those sources.
        ports: "each" gives each user a port. "vector" gives one port whose items hold a symbol of
            each user, and "sum" one port with their sum, as one radio sends it.
    """

    def __init__(
        self,
        code: Code,
        users: Users = None,
        *,
        payload: str = "test",
        seed: int = 0,
        frames: int = 0,
        first_frame: int = 0,
        senders: int = 1,
        ports: str = "each",
    ) -> None:
        users = port_list(code, users, ports)
        payload = choice("payload", payload, PAYLOADS)
        takes_pdus = payload in ("pdus", "packets")
        modulator = _native.modulator(code, users, port_layout(ports))
        self._parts = [modulator]
        if payload == "test":
            source = payload_source(code, users, seed=seed, frames=frames, first_frame=first_frame)
            self._parts.insert(0, source)
        elif takes_pdus:
            packets = payload == "packets"
            self._parts.insert(
                0, pdu_source(code, users, frames=frames, senders=senders, packets=packets)
            )

        inputs = int(payload == "bits")
        outputs = modulator.output_signature()
        super().__init__(
            "transmitter", gr.io_signature(inputs, inputs, inputs * gr.sizeof_char), outputs
        )
        self.connect(self if inputs else self._parts[0], modulator)
        for port in range(outputs.max_streams()):
            self.connect((modulator, port), (self, port))
        if takes_pdus:
            forward_in(self, "pdus", self._parts[0])

    def unsent(self) -> int:
        """PDUs that were taken and have not gone out whole."""
        return self._parts[0].unsent() if isinstance(self._parts[0], pdu_source) else 0

    def _queues(self) -> list[Any]:
        return self._parts[0]._queues() if isinstance(self._parts[0], pdu_source) else []

    def _limit_queues(self, frames: int) -> None:
        if isinstance(self._parts[0], pdu_source):
            self._parts[0]._limit_queues(frames)

    def malformed(self) -> int:
        """Malformed tags and PDUs dropped."""
        return self._parts[0].malformed()

    def partial_frames(self) -> int:
        """Incomplete frames dropped."""
        return self._parts[0].partial_frames()
