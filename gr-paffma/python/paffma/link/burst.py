# SPDX-License-Identifier: GPL-3.0-or-later
"""The air interface: the burst format, and the blocks that send and receive bursts."""

import math
from collections.abc import Mapping
from typing import Any

from gnuradio import gr
from numpy.typing import ArrayLike

from .. import _native
from ..code import files
from ..code.checks import integer, number, shown
from ..code.ep_code import Code, checked_code
from .arguments import Users, number_list, user_list
from .receive import receiver

VERSION = 1
SETTINGS = ("samples_per_symbol", "rolloff", "pilots", "guard", "backoff_db", "users_per_radio")
MAX_FRAMES: int = _native.MAX_BURST_FRAMES

Time = float | tuple[int, float]
"""A device time in seconds, or as (whole seconds, fraction), which is exact at any epoch."""


class BurstFormat(_native.BurstFormat):
    """How frames of a code go on the air. Framers and the synchronizer share one. Immutable.

    Args:
        samples_per_symbol: from 2 to 32.
        rolloff: of the root-raised-cosine pulse, from 0.2 to 1.
        pilots: symbols in each user's slot, an even number from 8 to 32. By default 16, or
            fewer where the overhead would pass 35% of the time.
        guard: symbols between bursts, at least 32.
        backoff_db: how far a radio's highest possible peak stays below full scale.
        users_per_radio: the most users that one framer may carry; by default all.
            A smaller number raises the amplitude.
    """

    def __init__(
        self,
        code: Code,
        samples_per_symbol: int = 2,
        *,
        rolloff: float = 0.5,
        pilots: int | None = None,
        guard: int = 64,
        backoff_db: float = 3.0,
        users_per_radio: int | None = None,
    ) -> None:
        def whole(name: str, value: int) -> int:
            # The kernel knows the ranges. This only keeps a value within its type.
            return max(-1, min(integer(name, value, -math.inf), 2**30))

        spec = _native.BurstSpec(
            whole("samples_per_symbol", samples_per_symbol),
            number("rolloff", rolloff),
            None if pilots is None else whole("pilots", pilots),
            whole("guard", guard),
            number("backoff_db", backoff_db),
            None if users_per_radio is None else whole("users_per_radio", users_per_radio),
        )
        super().__init__(checked_code(code), spec)
        self._code = code

    @property
    def code(self) -> Code:
        return self._code

    def noise_power(self, ebn0_db: float) -> float:
        """The noise variance per sample at which a user of gain one has this payload Eb/N0."""
        return self.amplitude**2 * self.code.n0(number("ebn0_db", ebn0_db))

    def to_dict(self) -> dict[str, Any]:
        """The settings and their version, as recordings and reports hold them."""
        return {"version": VERSION, **{name: getattr(self, name) for name in SETTINGS}}

    @staticmethod
    def from_dict(code: Code, settings: Mapping[str, Any]) -> "BurstFormat":
        if not isinstance(settings, Mapping):
            raise ValueError(f"expected a burst format, as a table of keys, not {shown(settings)}.")
        files.check_version(settings, VERSION)
        files.check_keys(settings, ["version", *SETTINGS])
        return BurstFormat(code, **{name: settings[name] for name in SETTINGS})

    def __repr__(self) -> str:
        settings = " ".join(f"{name}={getattr(self, name):g}" for name in SETTINGS)
        return f"<BurstFormat {settings}>"


def checked_format(burst_format: object) -> BurstFormat:
    if not isinstance(burst_format, BurstFormat):
        raise TypeError(
            f"burst_format must be a paffma.BurstFormat, not {shown(burst_format)}. "
            "Make one with paffma.BurstFormat(code)."
        )
    return burst_format


def split_time(name: str, time: Any) -> tuple[int, float]:
    """A `Time` as whole seconds and a fraction."""
    if isinstance(time, tuple | list) and len(time) == 2:
        seconds = integer(f"the whole seconds of {name}", time[0], 0, 2**60)
        return seconds, number(f"the fraction of {name}", time[1], 0, 1e6)
    fraction, whole = math.modf(number(name, time, 0, 2**53))
    return int(whole), fraction


def _start(start_time: Time | None) -> Any:
    return None if start_time is None else _native.DeviceTime(*split_time("start_time", start_time))


class burst_framer(_native.burst_framer):
    """m symbols a frame in, on a port for each of `users`; one radio's bursts out.

    With a `start_time`, frame f goes out f periods after it, tagged ``tx_time`` and
    ``packet_len`` for a USRP sink. Without one the output is gapless, for a channel model.
    """

    def __init__(
        self,
        burst_format: BurstFormat,
        users: Users = None,
        *,
        sample_rate: float = 1e6,
        start_time: Time | None = None,
    ) -> None:
        users = user_list(checked_format(burst_format).code, users)
        super().__init__(
            burst_format, users, number("sample_rate", sample_rate), _start(start_time)
        )

    def set_start_time(self, start_time: Time | None) -> None:
        super().set_start_time(_start(start_time))


class burst_synchronizer(_native.burst_synchronizer):
    """Samples in; m symbols of each burst out, tagged ``frame``, ``n0`` and ``gains``.

    The symbols are scaled so that the users' mean gain is one. Port ``burst`` has a message for
    each burst, and `statistics` the counts so far.

    Args:
        start_time: that of the framers. Time comes from ``rx_time`` tags, and is 0 at the first
            sample if there are none. With None, the first burst found is frame 0.
        first_frame: earlier bursts are measured, but not put out.
        frames: the block ends when so many from `first_frame` on have passed, found or not.
    """

    def __init__(
        self,
        burst_format: BurstFormat,
        *,
        sample_rate: float = 1e6,
        start_time: Time | None = 0,
        first_frame: int = 0,
        frames: int | None = None,
    ) -> None:
        schedule = _native.BurstSchedule(
            number("sample_rate", sample_rate),
            _start(start_time),
            integer("first_frame", first_frame, 0, MAX_FRAMES),
            # As for the payload source, 0 frames mean no end.
            integer("frames", 0 if frames is None else frames, 0, MAX_FRAMES) or None,
        )
        super().__init__(checked_format(burst_format), schedule)

    def set_start_time(self, start_time: Time | None) -> None:
        """Starts afresh, so call it before samples flow."""
        super().set_start_time(_start(start_time))

    def tell(self, gains: ArrayLike, frequencies: ArrayLike, delays: ArrayLike) -> None:
        """Use each user's true channel, which only a simulation knows, in place of the estimates.

        A user's samples arrive `delays` samples late, times ``gain * exp(2j * pi * frequency * t)``
        at t seconds after the start time. Call it before samples flow.
        """
        gains = number_list("gains", gains, "iufc")
        frequencies, delays = number_list("frequencies", frequencies), number_list("delays", delays)
        if not len(gains) == len(frequencies) == len(delays):
            raise ValueError("gains, frequencies and delays need one value for each user.")
        super().tell(list(map(_native.UserPath, gains, frequencies, delays)))


class burst_receiver(gr.hier_block2):
    """Samples in; bits and PDUs out: a `burst_synchronizer`, then a `receiver`.

    It takes the arguments of both, and has the message ports of both.
    """

    def __init__(
        self,
        burst_format: BurstFormat,
        *,
        sample_rate: float = 1e6,
        start_time: Time | None = 0,
        first_frame: int = 0,
        frames: int | None = None,
        **options: Any,
    ) -> None:
        synchronizer = burst_synchronizer(
            burst_format,
            sample_rate=sample_rate,
            start_time=start_time,
            first_frame=first_frame,
            frames=frames,
        )
        detector = receiver(burst_format.code, **options)
        super().__init__(
            "burst_receiver",
            gr.io_signature(1, 1, gr.sizeof_gr_complex),
            gr.io_signature(1, 1, gr.sizeof_char),
        )
        self.synchronizer, self._detector = synchronizer, detector
        self.connect(self, synchronizer, detector, self)
        for block, port in (
            (synchronizer, "burst"),
            (synchronizer, "feedback"),
            (detector, "pdus"),
        ):
            self.message_port_register_hier_out(port)
            self.msg_connect(block, port, self, port)

    def set_start_time(self, start_time: Time | None) -> None:
        self.synchronizer.set_start_time(start_time)

    def statistics(self) -> dict[str, Any]:
        return self.synchronizer.statistics()
