# SPDX-License-Identifier: GPL-3.0-or-later
"""The receive side: C2F, the three multiuser detectors (MUDs), and either as one block.

A MUD gives JK bits a frame, user by user, on an optional output, and a PDU for each user and
frame on message port ``pdus``. An ``n0`` or ``gains`` tag holds until the next one, and the
argument of that name until the first. A ``noise`` or ``taps`` tag holds for its own frame.
"""

from typing import Any

from gnuradio import gr
from numpy.typing import ArrayLike

from .. import _native
from ..code.decoder import checked_activity, checked_list_size, checked_select
from ..code.ep_code import Code, checked_code
from ..code.limits import DECODERS
from ..support.checks import choice, integer, number
from .arguments import number_list
from .ports import forward_out


def _channel(n0: float | None, gains: ArrayLike | None) -> tuple[Any, Any]:
    return (
        None if n0 is None else number("n0", n0),
        None if gains is None else number_list("gains", gains, "iufc"),
    )


def _settings(
    decoder: str,
    *,
    list_size: int | None = None,
    n0: float | None = None,
    gains: ArrayLike | None = None,
    threads: int = 0,
    early_exit: bool = True,
    live: bool = False,
    activity: float | None = None,
) -> Any:
    settings = _native.MudSettings(
        checked_list_size(decoder, list_size, bool(early_exit)),
        *_channel(n0, gains),
        integer("threads", threads, 0, _native.MAX_THREADS),
        bool(early_exit),
        bool(live),
    )
    settings.activity = None if activity is None else checked_activity(activity)
    return settings


class c2f_llr_block(_native.c2f_llr_block):
    """m symbols in; the LLRs of the XOR of the users' codewords out: m, or 2m with QPSK.

    They are positive for 0. The users that are present must share one gain, of any phase.
    """

    def __init__(
        self, code: Code, *, n0: float | None = None, gains: ArrayLike | None = None
    ) -> None:
        super().__init__(checked_code(code), *_channel(n0, gains))


class scl_mud(_native.scl_mud):
    """C2F's LLRs and m symbols in; bits and PDUs out, by the paper's list decoder.

    With ``select="crc"`` the symbols are optional. `options` are those of `receiver`.
    """

    def __init__(self, code: Code, *, select: str = "distance", **options: Any) -> None:
        super().__init__(checked_code(code), _settings("scl", **options), checked_select(select))
        self._code, self._decoder = code, "scl"


class bmd_mud(_native.bmd_mud):
    """m symbols in; bits and PDUs out, by the paper's TopL-BMD with the L1 or L2 `norm`.

    `options` are those of `receiver`.
    """

    def __init__(self, code: Code, *, norm: int = 1, **options: Any) -> None:
        super().__init__(
            checked_code(code), _settings("bmd", **options), integer("norm", norm, 1, 2)
        )
        self._code, self._decoder, self._activity = code, "bmd", options.get("activity")


class joint_mud(_native.joint_mud):
    """m symbols in; bits and PDUs out, by the joint decoder. `options` are those of `receiver`."""

    def __init__(self, code: Code, **options: Any) -> None:
        super().__init__(checked_code(code), _settings("joint", **options))
        self._code, self._decoder, self._activity = code, "joint", options.get("activity")


class receiver(gr.hier_block2):
    """m symbols in; JK bits out, user by user, and a PDU for each user on port ``pdus``.

    Port ``packets`` gives the PDUs that a transmitter sent with ``payload="packets"``.

    Args:
        decoder: "joint", "scl" or "bmd".
        list_size: 512 by default. For the joint decoder, a cap that bounds a frame's latency.
        n0: N0, for a stream without that tag.
        gains: each user's complex gain, likewise. 0 means that a user is absent.
        threads: the number of decoding threads. 0 takes one for each core, up to 8.
        early_exit: False always runs the whole list.
        select: how SCL picks from its list: "distance" or "crc".
        norm: TopL-BMD's distance: 1 or 2.
        live: for a real-time source, such as a radio. Lists get shorter as frames queue up, to
            avoid an overflow, and `counts` says how many frames were affected.
        activity: the probability that a user sends in a frame. The receiver then detects the active
            users, and gives the others the gain 0 in its tags and PDUs.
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
        live: bool = False,
        activity: float | None = None,
    ) -> None:
        decoder = choice("decoder", decoder, DECODERS)
        options: dict[str, Any] = {
            "list_size": list_size,
            "n0": n0,
            "gains": gains,
            "threads": threads,
            "early_exit": early_exit,
            "live": live,
            "activity": activity,
        }
        if decoder == "scl":
            settings = _settings("scl", **options)
            mud = _native.scl_mud_with_c2f(checked_code(code), settings, checked_select(select))
        elif decoder == "bmd":
            mud = bmd_mud(code, norm=norm, **options)
        else:
            mud = joint_mud(code, **options)
        self._mud, self._code, self._decoder, self._activity = mud, code, decoder, activity

        super().__init__(
            "receiver",
            gr.io_signature(1, 1, gr.sizeof_gr_complex),
            gr.io_signature(1, 1, gr.sizeof_char),
        )
        self.connect(self, mud, self)
        for port in ("pdus", "packets"):
            forward_out(self, port, mud)

    def set_n0(self, n0: float | None) -> None:
        self._mud.set_n0(n0)

    def set_gains(self, gains: ArrayLike | None) -> None:
        self._mud.set_gains(gains)

    def counts(self) -> dict[str, int]:
        """``frames`` decoded, ``frames_unfit``, ``frames_cut_short`` and ``frames_misaligned``."""
        return self._mud.counts()

    def packet_counts(self) -> dict[str, Any]:
        """Packets ``delivered`` and ``lost`` so far, in total and under ``users``."""
        return self._mud.packet_counts()

    def malformed(self) -> int:
        """Malformed tags dropped."""
        return self._mud.malformed()

    def partial_frames(self) -> int:
        """Incomplete frames dropped."""
        return self._mud.partial_frames()

    def _packets(self) -> Any:
        return self._mud._packets()

    def _residual(self) -> Any:
        return self._mud._residual()

    def _restart_residual(self, first_frame: int = 0) -> None:
        self._mud._restart_residual(first_frame)
