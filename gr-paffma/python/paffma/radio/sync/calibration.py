# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that aligns the transmitters. Its method is in kernels/sync/loop.h."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _native
from ...link.burst import BurstFormat, checked_format
from ...link.burst_framer import burst_framer
from ...support.checks import integer

CALIBRATION_BURSTS = 100
"""The bursts to allow before the payload, beyond the lag."""

MAX_LAG = 2**16


class Channel(NamedTuple):
    """A complex gain and a delay in symbols for each user."""

    gains: NDArray[np.complex128]
    delays: NDArray[np.float64]


class calibration(_native.aligner):
    """The synchronizer's ``feedback`` messages in; corrections out, straight to the `framers`.

    The users of one framer share a path, and so a correction of gain, phase and delay.

    It also paces the framers: burst n + `lag` waits for burst n's feedback, and is corrected by
    exactly the bursts up to that one. So a run gives the same counts however busy the machine is.
    On real radios, `lag` must cover the time from a framer to the synchronizer: give it that of
    the `RadioPlan`.
    """

    def __init__(
        self,
        burst_format: BurstFormat,
        framers: Iterable[burst_framer],
        lag: int = 8,
        *,
        _equalize: bool = True,
        _clocks: Any = None,
    ) -> None:
        users = checked_format(burst_format).code.users
        settings = _native.LoopSettings(integer("lag", lag, 3, MAX_LAG), _equalize, _clocks)
        framers = list(framers)
        if not framers or not all(isinstance(framer, burst_framer) for framer in framers):
            raise TypeError("framers must be a list of paffma.burst_framer, one for each radio.")
        super().__init__(burst_format, framers, [framer.users for framer in framers], settings)
        self._radio_of = np.argmax([np.isin(range(users), f.users) for f in framers], axis=0)

    def channel(self) -> Channel:
        """Each user's channel without the correction. A user never detected has gain 0."""
        radios = self._channels().channels()
        return Channel(
            np.array([radios[index].gain for index in self._radio_of]),
            np.array([radios[index].delay for index in self._radio_of]),
        )

    @property
    def phase_jumps(self) -> list[int]:
        """How often each user's phase has jumped against the others'."""
        jumps = self._channels().phase_jumps()
        return [jumps[index] for index in self._radio_of]
