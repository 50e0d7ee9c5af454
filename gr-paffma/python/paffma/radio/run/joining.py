# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver joins the bursts of transmitters that run on other hosts."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from ...link.burst_report import Document
from .plan import WARM_UP_BURSTS, RadioPlan
from .roll_call import RollCall
from .window import Window
from .wiring import Wiring

_FIRST_WAIT = 60.0  # seconds, for any transmitter
_LAST_WAIT = 5.0  # seconds more, for those that are still unheard


class Joining:
    """Opens `window` once all transmitters are heard, or have been waited for long enough."""

    def __init__(
        self, graph: Any, plan: RadioPlan, wiring: Wiring, notify: Callable[[str], None]
    ) -> None:
        self._plan, self._notify = plan, notify
        self._roll_call = RollCall(plan, wiring.schedule)
        graph.connect(wiring.samples, self._roll_call)
        wait = min(_FIRST_WAIT, plan.seconds or _FIRST_WAIT)
        first_frame = wiring.first_burst + plan.first_frame
        self._begin_at = first_frame + plan._bursts_in(wait)
        self._keep_at: int | None = None
        self.window = Window(wiring.receiver, wiring.counter, first_frame, self._hear)
        notify(f"Listening. The count begins when the transmitters are heard, or in {wait:g} s.")

    def poll(self) -> None:
        self.window.poll()
        if not self.window.is_open and self.window.settled >= self._begin_at:
            self.window.open(self._begin_at + WARM_UP_BURSTS, self._plan.frames)
            self._keep_at = self.window.first
        if self._keep_at is not None and self.window.settled >= self._keep_at:
            self._keep_at = None
            self._roll_call.keep()

    def leave(self) -> None:
        """Call while the transmitters are still on."""
        self._roll_call.keep()

    def name_culprits(self, document: Document) -> None:
        """Puts what the roll call finds in place of guesses at the same symptoms."""
        if not document["fer_with_missed"]:
            return
        findings = self._roll_call.findings(document["frequency_offset_hz"] or 0.0)
        if not any(findings.values()):
            return
        document["diagnosis"] = []
        for radio in document["radios"]:
            radio["diagnosis"] = findings.get(radio["name"], radio["diagnosis"])

    def _hear(self, frame: int, snr_db: list[float]) -> None:
        everyone = all(
            any(math.isfinite(snr_db[user]) for user in radio.users)
            for radio in self._plan.rig.transmitters
        )
        wait = 0 if everyone else self._plan._bursts_in(_LAST_WAIT)
        self._begin_at = min(self._begin_at, frame + wait)
