# SPDX-License-Identifier: GPL-3.0-or-later
"""The receive side: C2F, the three multiuser detectors (MUDs), and either as one block.

A MUD gives JK bits a frame, user by user, on an optional output, and a PDU for each user and
frame on message port ``pdus``. An ``n0`` or ``gains`` tag holds until the next one, and the
argument of that name until the first.
"""

from typing import Any

from gnuradio import gr
from numpy.typing import ArrayLike

from .. import _native
from ..code.decoder import check_decodable, checked_list_size
from ..code.ep_code import Code, checked_code
from ..code.limits import DECODERS
from ..support.checks import choice, integer, number
from .arguments import number_list

MAX_THREADS = 256


def _channel(n0: float | None, gains: ArrayLike | None) -> tuple[Any, Any]:
    return (
        None if n0 is None else number("n0", n0),
        None if gains is None else number_list("gains", gains, "iufc"),
    )


def _settings(
    code: Code,
    decoder: str,
    *,
    list_size: int | None = None,
    n0: float | None = None,
    gains: ArrayLike | None = None,
    threads: int = 0,
    early_exit: bool = True,
) -> Any:
    check_decodable(checked_code(code), decoder)
    return _native.MudSettings(
        checked_list_size(decoder, list_size, bool(early_exit)),
        *_channel(n0, gains),
        integer("threads", threads, 0, MAX_THREADS),
        bool(early_exit),
    )


class c2f_llr_block(_native.c2f_llr_block):
    """m symbols in; m LLRs of the XOR of the users' codewords out, positive for 0.

    The users that are present must share one gain, which may be any complex number.
    """

    def __init__(
        self, code: Code, *, n0: float | None = None, gains: ArrayLike | None = None
    ) -> None:
        super().__init__(checked_code(code), *_channel(n0, gains))


class scl_mud(_native.scl_mud):
    """m LLRs and m symbols in; bits and PDUs out, by the paper's list decoder.

    With ``select="crc"`` the symbols are optional. `options` are those of `receiver`.
    """

    def __init__(self, code: Code, *, select: str = "distance", **options: Any) -> None:
        select = choice("select", select, ("distance", "crc"))
        super().__init__(code, _settings(code, "scl", **options), select)


class bmd_mud(_native.bmd_mud):
    """m symbols in; bits and PDUs out, by the paper's TopL-BMD with the L1 or L2 `norm`.

    `options` are those of `receiver`.
    """

    def __init__(self, code: Code, *, norm: int = 1, **options: Any) -> None:
        super().__init__(code, _settings(code, "bmd", **options), integer("norm", norm, 1, 2))


class joint_mud(_native.joint_mud):
    """m symbols in; bits and PDUs out, by the joint decoder. `options` are those of `receiver`."""

    def __init__(self, code: Code, **options: Any) -> None:
        super().__init__(code, _settings(code, "joint", **options))


class receiver(gr.hier_block2):
    """m symbols in; JK bits out, user by user, and a PDU for each user on port ``pdus``.

    Args:
        decoder: "joint", "scl" or "bmd".
        list_size: 512 by default. For the joint decoder, a cap that bounds a frame's latency.
        n0: N0, for a stream without that tag.
        gains: each user's complex gain, likewise. 0 means that a user is absent.
        threads: how many decode. 0 takes one for each core, up to 8.
        early_exit: False always runs the whole list.
        select: how SCL picks from its list: "distance" or "crc".
        norm: TopL-BMD's distance: 1 or 2.
    """

    def __init__(
        self,
        code: Code,
        decoder: str = "joint",
        list_size: int | None = None,
        *,
        n0: float | None = None,
        gains: ArrayLike | None = None,
        threads: int = 0,
        early_exit: bool = True,
        select: str = "distance",
        norm: int = 1,
    ) -> None:
        decoder = choice("decoder", decoder, DECODERS)
        channel: dict[str, Any] = {"n0": n0, "gains": gains}
        options = {**channel, "list_size": list_size, "threads": threads, "early_exit": early_exit}
        self._parts: list[Any]
        if decoder == "scl":
            self._parts = [c2f_llr_block(code, **channel), scl_mud(code, select=select, **options)]
        elif decoder == "bmd":
            self._parts = [bmd_mud(code, norm=norm, **options)]
        else:
            self._parts = [joint_mud(code, **options)]
        mud = self._parts[-1]

        super().__init__(
            "receiver",
            gr.io_signature(1, 1, gr.sizeof_gr_complex),
            gr.io_signature(1, 1, gr.sizeof_char),
        )
        self.connect(self, *self._parts, self)
        if decoder == "scl":
            self.connect(self, (mud, 1))
        self.message_port_register_hier_out("pdus")
        self.msg_connect(mud, "pdus", self, "pdus")

    def set_n0(self, n0: float | None) -> None:
        for part in self._parts:
            part.set_n0(n0)

    def set_gains(self, gains: ArrayLike | None) -> None:
        for part in self._parts:
            part.set_gains(gains)

    def malformed(self) -> int:
        """Malformed tags dropped."""
        return self._parts[0].malformed()

    def partial_frames(self) -> int:
        """Incomplete frames dropped."""
        return self._parts[0].partial_frames()
