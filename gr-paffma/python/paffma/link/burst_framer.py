# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that turns frames into one radio's bursts."""

from .. import _native
from ..support.checks import number
from .arguments import Users, port_layout, user_list
from .burst import BurstFormat, Time, checked_format, native_time


class burst_framer(_native.burst_framer):
    """m symbols a frame in for each of `users`; one radio's bursts out.

    With a `start_time`, frame f goes out f periods after it, tagged ``tx_time`` and
    ``packet_len`` for a USRP sink. Without one the output is gapless, for a channel model.

    Args:
        ports: how the users come in, as on `transmitter`. "sum" is the fastest.
        lead_in: seconds of zeros sent before each timed burst, so that the radio can settle.
            They must fit between two bursts, so a long lead-in needs a long `guard`.
    """

    def __init__(
        self,
        burst_format: BurstFormat,
        users: Users = None,
        *,
        sample_rate: float = 1e6,
        start_time: Time | None = None,
        ports: str = "each",
        lead_in: float = 0,
    ) -> None:
        users = user_list(checked_format(burst_format).code, users)
        super().__init__(
            burst_format,
            users,
            number("sample_rate", sample_rate),
            native_time(start_time),
            port_layout(ports),
            number("lead_in", lead_in),
        )
        self.users = tuple(users)

    def set_start_time(self, start_time: Time | None) -> None:
        super().set_start_time(native_time(start_time))
