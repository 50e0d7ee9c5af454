# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraph that counts a recording's errors: the blocks of a live run, behind a file."""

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


class Receiver:
    """Use it in a ``with`` block, after which its blocks still give their counts.

    `most_bursts` ends it so many periods after the first burst.
    """

    def __init__(
        self, source: recording_source, link: Transmission, most_bursts: int | None = None
    ) -> None:
        code, step = link.burst_format.code, link.burst_format.samples_per_symbol
        # With times the synchronizer knows each frame's number. Without, only the counter does.
        timed = link.start_time is not None
        with _without_warnings():
            self.synchronizer = burst_synchronizer(
                link.burst_format,
                sample_rate=source.rate * step / source.tuning.step,
                start_time=link.start_time,
                first_frame=link.first_frame if timed else 0,
                frames=most_bursts or (link.frames if timed else None),
            )
            self.detector = receiver(code, decoder=link.decoder, list_size=link.list_size)
            self.counter = error_counter(
                code, seed=link.seed, first_frame=0 if timed else link.first_frame
            )
        if link.frames and not timed and not most_bursts:
            self.counter._count_window(None, link.frames)
        self._source, self._graph = source, gr.top_block()
        source.connect_to(self._graph, self.synchronizer, step)
        self._graph.connect(self.synchronizer, self.detector, self.counter)

    def __enter__(self) -> "Receiver":
        return self

    def __exit__(self, *error: object) -> None:
        # A hierarchical block's connections refer to itself, and would keep every buffer for ever.
        for port in ("pdus", "packets"):
            self.detector.msg_disconnect(self.detector._mud, port, self.detector, port)
        self.detector.disconnect_all()

    def run(self, wanted: Callable[[Mapping[str, Any]], bool] = lambda counts: True) -> None:
        """To the recording's end, or until `wanted`, which is shown the counts, says no."""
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


@contextmanager
def _without_warnings() -> Iterator[None]:
    """For the blocks that are made meanwhile. They guess at causes that a report can tell."""
    log = gr.logging()
    before = log.default_level()
    log.set_default_level(gr.log_levels.err)
    try:
        yield
    finally:
        log.set_default_level(before)
