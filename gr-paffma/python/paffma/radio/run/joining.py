# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver joins the bursts of transmitters that run on other hosts."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from .plan import WARM_UP_BURSTS, RadioPlan
from .transmitter_search import TransmitterSearch
from .window import Window
from .wiring import Wiring

_FIRST_WAIT = 60.0  # seconds, for any transmitter
_LAST_WAIT = 5.0  # seconds more, for those that are still not detected


class Joining:
    """Opens `window` once all transmitters are detected, or have been waited for long enough."""

    def __init__(
        self, graph: Any, plan: RadioPlan, wiring: Wiring, notify: Callable[[str], None]
    ) -> None:
        self._plan, self._notify = plan, notify
        self.search = TransmitterSearch(plan, wiring.schedule)
        graph.connect(wiring.samples, self.search)
        wait = min(_FIRST_WAIT, plan.seconds or _FIRST_WAIT)
        first_frame = wiring.first_burst + plan.first_frame
        self._begin_at = first_frame + plan._bursts_in(wait)
        self._keep_at: int | None = None
        self.window = Window(wiring.receiver, wiring.counter, first_frame, self._note_burst)
        notify(f"Listening. The count begins when the transmitters are detected, or in {wait:g} s.")

    def poll(self) -> None:
        self.window.poll()
        if not self.window.is_open and self.window.settled >= self._begin_at:
            self.window.open(self._begin_at + WARM_UP_BURSTS, self._plan.frames)
            self._keep_at = self.window.first
        if self._keep_at is not None and self.window.settled >= self._keep_at:
            self._keep_at = None
            self.search.keep()

    def leave(self) -> None:
        """Call while the transmitters are still on."""
        self.search.keep()

    def _note_burst(self, frame: int, snr_db: list[float]) -> None:
        everyone = all(
            any(math.isfinite(snr_db[user]) for user in radio.users)
            for radio in self._plan.rig.transmitters
        )
        wait = 0 if everyone else self._plan._bursts_in(_LAST_WAIT)
        self._begin_at = min(self._begin_at, frame + wait)
