# SPDX-License-Identifier: GPL-3.0-or-later
"""Notices when two transmitters exchange their channels.

From one burst to the next, a swap multiplies one radio's gain by h2/h1 and the other's by h1/h2,
whatever corrections they apply. So it shows as two large steps whose product is one.
"""

from __future__ import annotations

import cmath
import math
from itertools import combinations
from typing import Any

import pmt

from .events import Mailbox
from .plan import RadioPlan

_LARGE_STEP = 0.5  # several times what noise does to one burst
_RECIPROCAL = 0.35
_KEYS = [pmt.intern(key) for key in ("frame", "gains", "frequency")]


class SwapWatch:
    """Reads a synchronizer's ``burst`` messages. `swaps` lists pairs of transmitters' names."""

    def __init__(self, plan: RadioPlan, synchronizer: Any) -> None:
        self.swaps: list[tuple[str, str]] = []
        self._plan = plan
        self._mailbox = Mailbox(synchronizer, "burst")
        self._last_frame = 0
        self._last_gains: list[complex] = []
        self._quiet_until = plan.first_frame

    def poll(self) -> None:
        for message in self._mailbox:
            frame, gains, offset = (pmt.dict_ref(message, key, pmt.PMT_NIL) for key in _KEYS)
            self.update(pmt.to_uint64(frame), pmt.c32vector_elements(gains), pmt.to_double(offset))

    def update(self, frame: int, user_gains: list[complex], offset_hz: float) -> None:
        rig = self._plan.rig
        gains = [sum(user_gains[user] for user in radio.users) for radio in rig.transmitters]
        seconds = (frame - self._last_frame) * self._plan.format.period / rig.sample_rate
        common = cmath.rect(1, 2 * math.pi * offset_hz * seconds)
        steps = [
            (radio.name, step)
            for radio, now, before in zip(rig.transmitters, gains, self._last_gains, strict=False)
            if now and before and abs((step := now / before / common) - 1) > _LARGE_STEP
        ]
        self._last_frame, self._last_gains = frame, gains
        for (one, step), (other, other_step) in combinations(steps, 2):
            if frame >= self._quiet_until and abs(step * other_step - 1) < _RECIPROCAL:
                self.swaps.append((one, other))
                # A closed loop's answer to the swap looks like a second one.
                self._quiet_until = frame + (self._plan.lag + 2) * self._plan.closed_loop
