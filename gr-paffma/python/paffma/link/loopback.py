# SPDX-License-Identifier: GPL-3.0-or-later
"""The loopback flowgraph: transmitter, GMAC, receiver and error counter."""

import time
from collections.abc import Callable, Mapping
from threading import Event
from typing import Any

import numpy as np
from gnuradio import gr

from ..code.ep_code import Code
from .activity_scorer import ActivityScorer
from .channel import gmac
from .error_counter import error_counter
from .receive import receiver
from .running import running
from .transmit import transmitter

POLL_SECONDS = 0.1


def _one_path(channel: Mapping[str, Any]) -> bool:
    """Whether all users take the same path, so that the transmitter may add them up."""

    def shared(name: str, value: Any) -> bool:
        if name in ("gains", "phases", "delays", "frequency_offsets"):
            return np.ndim(value) == 0
        return name == "tag_true_gains" or (name == "fading" and value == "none")

    return all(shared(name, value) for name, value in channel.items())


class Loopback(gr.top_block):
    """`frames` frames of test payloads through the whole link.

    `channel` holds further arguments of `gmac`, and `decoding` those of `receiver`.
    An `activity` in the channel is also given to the receiver, which then detects active users.
    """

    def __init__(
        self,
        code: Code,
        ebn0_db: float,
        frames: int,
        seed: int = 0,
        channel: Mapping[str, Any] | None = None,
        **decoding: Any,
    ) -> None:
        super().__init__("loopback")
        self.code = code
        channel = channel or {}
        activity = channel.get("activity")
        self.receiver = receiver(code, activity=activity, **decoding)
        ports = "sum" if _one_path(channel) else "each"
        self.transmitter = transmitter(code, seed=seed, frames=frames, ports=ports)
        self.gmac = gmac(code, ebn0_db, seed=seed, ports=ports, **channel)
        self.counter = error_counter(code, seed=seed)
        for port in range(1 if ports == "sum" else code.users):
            self.connect((self.transmitter, port), (self.gmac, port))
        self.scorer = None
        if activity is not None:
            self.scorer = ActivityScorer(code, activity, seed, channel.get("gains", 1))
        self.connect(self.gmac, self.receiver, *filter(None, [self.scorer]), self.counter)

    def measure(
        self,
        watch: Callable[[Mapping[str, Any]], None] = lambda counts: None,
        interrupt: Event | None = None,
    ) -> float:
        """Run to the end, or until `interrupt` is set, and give the seconds that it took.

        `watch` is shown the error counter's counts on the way.
        """
        with running(self) as waiter:
            began = time.perf_counter()
            while True:
                waiter.join(POLL_SECONDS)
                seconds = time.perf_counter() - began
                watch(self.counter.counts())
                if not waiter.is_alive() or (interrupt and interrupt.is_set()):
                    return seconds
