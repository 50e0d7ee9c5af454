# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraph that counts a recording's errors: the blocks of a live run, behind a file."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from gnuradio import gr

from ..link.burst_receiver import burst_synchronizer
from ..link.error_counter import error_counter
from ..link.receive import receiver
from ..link.running import running
from .recording import Transmission
from .source import recording_source

_POLL_SECONDS = 0.2
_SLACK = 0.02  # of a period: its end is part of the guard, and holds no signal


class Receiver:
    """Decodes `source`. With `most_bursts`, it ends that many periods after the first burst."""

    def __init__(
        self, source: recording_source, link: Transmission, most_bursts: int | None = None
    ) -> None:
        code, step = link.burst_format.code, link.burst_format.samples_per_symbol
        self._link, self.untimed = link, link.start_time is None
        self.sample_rate = source.rate * step / source.tuning.step
        frames = None if most_bursts else link.frames or None
        with _without_warnings():
            self.synchronizer = burst_synchronizer(
                link.burst_format,
                sample_rate=self.sample_rate,
                start_time=link.start_time,
                first_frame=0 if self.untimed else link.first_frame,
                frames=most_bursts if self.untimed else frames,
            )
            self.detector = receiver(code, decoder=link.decoder, list_size=link.list_size)
            self.counter = error_counter(code, seed=link.seed, first_frame=link.first_frame)
        # With times the synchronizer knows each frame's number. Without, only the counter does.
        self.counter._count_window(None if self.untimed else link.first_frame, frames)
        self._source, self._graph = source, gr.top_block()
        source.connect_to(self._graph, self.synchronizer, step)
        self._graph.connect(self.synchronizer, self.detector, self.counter)

    def run(self, wanted: Callable[[Mapping[str, Any]], bool] = lambda counts: True) -> None:
        """Runs to the recording's end, or until `wanted(counts)` returns False."""
        stream = self._source.recording.stream
        with running(self._graph) as waiter:
            try:
                while waiter.is_alive():
                    waiter.join(_POLL_SECONDS)
                    counts = self.counter.counts()
                    if waiter.is_alive() and (not wanted(counts) or counts["window_done"]):
                        stream.cancelled = True
            except BaseException:
                stream.cancelled = True  # or an idle pipe would hold the flowgraph
                raise
        self._source.check()

    def silence(self) -> tuple[int, int]:
        """The whole periods before the first burst of an untimed capture, and after the last."""
        bursts = self.synchronizer.statistics()
        if bursts["last_frame"] is None:
            return 0, 0
        episodes = self.synchronizer._timeline().episodes()
        before = sum(count for kind, *_, count in episodes if kind == "lead_in")
        start, end = self._link.start_time or (0, 0.0), self._source.time
        seconds = (end[0] - start[0]) + (end[1] - start[1]) - bursts["latency"]
        periods = seconds * self.sample_rate / self._link.burst_format.period
        return before, max(math.floor(periods + _SLACK) - bursts["last_frame"] - 1, 0)


@contextmanager
def _without_warnings() -> Iterator[None]:
    """Mutes the warnings of blocks made meanwhile, since the report diagnoses better than they."""
    log = gr.logging()
    before = log.default_level()
    log.set_default_level(gr.log_levels.err)
    try:
        yield
    finally:
        log.set_default_level(before)
