# SPDX-License-Identifier: GPL-3.0-or-later
"""Notices when two transmitters exchange their channels.

From one burst to the next, swapping cables c1 and c2 multiplies one radio's gain by c2/c1 and the
other's by c1/c2, whatever corrections they apply.
So it shows as two large steps whose product is one.
"""

from __future__ import annotations

import cmath
from itertools import combinations
from typing import Any

import pmt

from .events import Mailbox
from .plan import RadioPlan

_LARGE_STEP = 0.8  # about 45 degrees, which neither noise nor a correction reaches
_RECIPROCAL = 0.5
_MEMORY = 16  # bursts
_KEYS = [pmt.intern(key) for key in ("frame", "gains")]


class SwapWatch:
    """Reads a synchronizer's ``burst`` messages. `swaps` lists each one's frame, and the
    two transmitters' names."""

    def __init__(self, plan: RadioPlan, synchronizer: Any, first_frame: int) -> None:
        self.swaps: list[tuple[int, tuple[str, str]]] = []
        self._plan = plan
        self._mailbox = Mailbox(synchronizer, "burst")
        self._frame = 0
        self._gains: dict[str, complex] = {}
        # The phase of each is what that radio's frequency offset adds from burst to burst.
        self._mean_ratio = {radio.name: 0j for radio in plan.rig.transmitters}
        self._quiet_until = first_frame

    def poll(self) -> None:
        for message in self._mailbox:
            frame, gains = (pmt.dict_ref(message, key, pmt.PMT_NIL) for key in _KEYS)
            self._update(pmt.to_uint64(frame), pmt.c32vector_elements(gains))

    def _update(self, frame: int, user_gains: list[complex]) -> None:
        radios = self._plan.rig.transmitters
        gains = {radio.name: sum(user_gains[user] for user in radio.users) for radio in radios}
        ratios = {
            name: gains[name] / old for name, old in self._gains.items() if old and gains[name]
        }
        steps = []
        for name, ratio in ratios.items():
            mean = self._mean_ratio[name]
            step = ratio / cmath.rect(1, cmath.phase(mean) * (frame - self._frame))
            if mean and abs(step - 1) > _LARGE_STEP:
                steps.append((name, step))
            if frame == self._frame + 1:
                self._mean_ratio[name] += (ratio / abs(ratio) - mean) / _MEMORY
        self._frame, self._gains = frame, gains
        if frame < self._quiet_until or not steps:
            return
        # A closed loop's answer to any step may look like a swap.
        self._quiet_until = frame + (self._plan.lag + 2) * self._plan.closed_loop
        for (one, step), (other, other_step) in combinations(steps, 2):
            if abs(step * other_step - 1) < _RECIPROCAL:
                self.swaps.append((frame, (one, other)))
