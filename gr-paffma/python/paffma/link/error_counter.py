# SPDX-License-Identifier: GPL-3.0-or-later
"""The error counter that closes a test link."""

from .. import _native
from ..code.ep_code import Code
from ..support.checks import integer
from .arguments import Users, unsigned, user_list


class error_counter(_native.error_counter):
    """A MUD's bits in; the BER out, one float a frame, and counts on port ``counts``.

    The first output is for all of `users`, and the next ones for each. All are optional,
    and cover the last `window` frames, or all if that is 0.

    It rebuilds the payloads from `seed`, locks on to them by itself, and locks again after a
    slip. Every frame is counted, with or without a lock. The count begins at payload
    `first_frame`, and a user of gain zero counts as absent.
    """

    def __init__(
        self,
        code: Code,
        users: Users = None,
        *,
        seed: int = 0,
        first_frame: int = 0,
        window: int = 0,
    ) -> None:
        super().__init__(
            code,
            user_list(code, users),
            unsigned("seed", seed),
            unsigned("first_frame", first_frame),
            integer("window", window, 0, 10**6),
        )
        self._code = code  # for `printer`
