# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmit side: sources of bits, the paper's three stages, and all of them as one block.

Each block serves a list of `users`, all of the code's by default. Their bits share one stream,
K for each user in turn, one bit per byte. From the encoder on, each has a port of its own.
"""

from gnuradio import gr

from .. import _native
from ..code.ep_code import Code
from ..support.checks import choice, integer
from .arguments import Users, port_list, unsigned, user_list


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
    it needs. Zeros fill the rest, and stand in for users with nothing to send.

    The stream ends after `frames` frames unless that is 0, or when `senders` connections to the
    port have ended and all their bytes are out.
    """

    def __init__(
        self, code: Code, users: Users = None, *, frames: int = 0, senders: int = 1
    ) -> None:
        super().__init__(
            code,
            user_list(code, users),
            unsigned("frames", frames),
            integer("senders", senders, 1, 2**20),
        )


class ep_encoder(_native.ep_encoder):
    """K bits for each of `users` in turn in; m bits of codeword out on each user's port."""

    def __init__(self, code: Code, users: Users = None) -> None:
        super().__init__(code, port_list(code, users))


class f2c_mapper(_native.f2c_mapper):
    """m bits in and m complex symbols out, on a port for each of `users`.

    A bit c becomes 1 − 2c. A user is silent on the element pairs that are not its own.
    """

    def __init__(self, code: Code, users: Users = None) -> None:
        super().__init__(code, port_list(code, users))


class power_adjust(_native.power_adjust):
    """m symbols in and out, on a port for each of `users`, at the powers mu_inf and mu_red."""

    def __init__(self, code: Code, users: Users = None) -> None:
        super().__init__(code, port_list(code, users))


class transmitter(gr.hier_block2):
    """Payloads in; m symbols a frame out on a port for each of `users`.

    Args:
        payload: "test" for those of `payload_source`, "pdus" for a message port as on
            `pdu_source`, or "bits" for an input as on `ep_encoder`.
        seed, frames, first_frame, senders: as for those sources.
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
    ) -> None:
        users = port_list(code, users)
        payload = choice("payload", payload, ("test", "pdus", "bits"))
        modulator = _native.modulator(code, users)
        self._parts = [modulator]
        if payload == "test":
            source = payload_source(code, users, seed=seed, frames=frames, first_frame=first_frame)
            self._parts.insert(0, source)
        elif payload == "pdus":
            self._parts.insert(0, pdu_source(code, users, frames=frames, senders=senders))

        inputs = int(payload == "bits")
        super().__init__(
            "transmitter",
            gr.io_signature(inputs, inputs, inputs * gr.sizeof_char),
            gr.io_signature(len(users), len(users), gr.sizeof_gr_complex),
        )
        self.connect(self if inputs else self._parts[0], modulator)
        for port in range(len(users)):
            self.connect((modulator, port), (self, port))
        if payload == "pdus":
            self.message_port_register_hier_in("pdus")
            self.msg_connect(self, "pdus", self._parts[0], "pdus")

    def malformed(self) -> int:
        """Malformed tags and PDUs dropped."""
        return self._parts[0].malformed()

    def partial_frames(self) -> int:
        """Incomplete frames dropped."""
        return self._parts[0].partial_frames()
