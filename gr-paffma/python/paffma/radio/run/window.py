# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts a chosen run of frames in a link that goes on."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pmt

from ...report.residual import Residual
from ...report.since import bursts_between
from ..device.events import Mailbox

_FRAME, _SNR = map(pmt.intern, ("frame", "snr_db"))
_NEVER = 2**62
_DECODER_KEYS = ("frames_unfit", "frames_cut_short")


class Window:
    """The frames that the error counter counts: none until `open`. Make it before the start.

    `on_burst` is given the number of each burst found, and its users' Eb/N0 in dB or NaN.

    Attributes, as of the latest `poll`:
        counts: the error counter's.
        settled: the frames before this one have been counted, or are known to be missed.
        frames_passed: of the window, found or not.
    """

    def __init__(
        self,
        receiver: Any,
        counter: Any,
        first_frame: int,
        on_burst: Callable[[int, list[float]], None],
    ) -> None:
        self._receiver, self._counter, self._on_burst = receiver, counter, on_burst
        self._feedback = Mailbox(receiver.synchronizer, "feedback")
        self._first_decoded = first_frame
        self._searched, self._last_found = 0, -1
        self.open(_NEVER)

    @property
    def is_open(self) -> bool:
        return self.first != _NEVER

    def open(self, first: int, frames: int | None = None, errors: int | None = None) -> None:
        """Counts afresh, from frame `first` or the next to come, until either limit is reached."""
        first = max(first, self._first_decoded)
        self.first: int = self._counter._count_window(first, frames, errors)
        self._frames, self._errors = frames or _NEVER, errors or _NEVER
        self._receiver._restart_residual(self.first)
        self._final_residual: Residual | None = None
        self._decoder_before = self._receiver.counts()
        self._statistics_before = self._receiver.statistics()
        self.done = False
        self.poll()

    def poll(self) -> None:
        # The counts come first, so that `on_burst` has had every frame that they hold.
        decoder, statistics = self._receiver.counts(), self._receiver.statistics()
        counts = self._counter.counts()
        for message in self._feedback:
            frame = pmt.to_uint64(pmt.dict_ref(message, _FRAME, pmt.PMT_NIL))
            self._searched = frame + 1
            if pmt.dict_has_key(message, _SNR):
                self._last_found = frame
                snr_db = pmt.f32vector_elements(pmt.dict_ref(message, _SNR, pmt.PMT_NIL))
                self._on_burst(frame, snr_db)
        counted = max(self._first_decoded - 1, counts["last_tag"] or 0)
        decoding = counted < self._last_found
        self.settled: int = counted + 1 if decoding else max(self._searched, self._last_found + 1)
        if self.done:
            return
        if not counts["frames"]:
            self._decoder_before = decoder
        if (statistics["last_frame"] or 0) < self.first:
            self._statistics_before = statistics
        self.counts, self._decoder, self._statistics = counts, decoder, statistics
        # The counter learns of missed frames only from the next one that is found.
        failed = counts["frame_errors"] + counts["frames_incomplete"]
        end = min(self._frames, counts["frames"] - failed + self._errors)
        passed = 0 if counts["window_done"] else self.settled - self.first
        self.frames_passed: int = min(max(passed, counts["window_frames"]), end)
        self.done = counts["window_done"] or self.frames_passed == end
        if self.done:
            self._final_residual = self.residual()

    def residual(self) -> Residual:
        """The decoder's, over the window, to within one poll's frames."""
        return self._final_residual or Residual.of(self._receiver, self.first)

    def statistics(self) -> dict[str, Any]:
        """The synchronizer's, with its counts over the window, to within one poll's frames."""
        return bursts_between(self._statistics_before, self._statistics)

    def decoder_counts(self) -> dict[str, int]:
        """The decoder's, likewise."""
        return {
            key: min(self._decoder[key] - self._decoder_before[key], self.counts["frames"])
            for key in _DECODER_KEYS
        }
