# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks that find bursts and decode them."""

from typing import Any

from gnuradio import gr
from numpy.typing import ArrayLike

from .. import _native
from ..support.checks import integer, number
from .arguments import number_list
from .burst import MAX_FRAMES, BurstFormat, Time, checked_format, native_time
from .ports import forward_out
from .receive import receiver


class burst_synchronizer(_native.burst_synchronizer):
    """Samples in; m symbols of each burst out, tagged ``frame``, ``n0`` and ``gains``.

    The symbols are scaled so that the users' mean gain is one. Tags ``noise`` and ``taps`` are
    added where interference or multipath call for them. Port ``burst`` has a message for each
    burst, and `statistics` the counts so far.

    Args:
        start_time: that of the framers. Time comes from ``rx_time`` tags, and is 0 at the first
            sample if there are none. With None, the first burst found is frame 0, and each
            burst waits for the next, which shows whether samples were lost within it.
        first_frame: earlier bursts are measured, but not put out.
        frames: the block ends when so many from `first_frame` on have passed, found or not.
    """

    def __init__(
        self,
        burst_format: BurstFormat,
        *,
        sample_rate: float = 1e6,
        start_time: Time | None = 0,
        first_frame: int = 0,
        frames: int | None = None,
    ) -> None:
        schedule = _native.BurstSchedule(
            number("sample_rate", sample_rate),
            native_time(start_time),
            integer("first_frame", first_frame, 0, MAX_FRAMES),
            # As for the payload source, 0 frames mean no end.
            integer("frames", 0 if frames is None else frames, 0, MAX_FRAMES) or None,
        )
        super().__init__(checked_format(burst_format), schedule)
        self._format, self._sample_rate = burst_format, float(sample_rate)
        self._first_frame = first_frame

    def set_start_time(self, start_time: Time | None) -> None:
        """Starts afresh, so call it before samples flow."""
        super().set_start_time(native_time(start_time))

    def tell(self, gains: ArrayLike, frequencies: ArrayLike, delays: ArrayLike) -> None:
        """Use each user's true channel, which only a simulation knows, in place of the estimates.

        A user's samples arrive `delays` samples late, times ``gain * exp(2j * pi * frequency * t)``
        at t seconds after the start time. Call it before samples flow.
        """
        gains = number_list("gains", gains, "iufc")
        frequencies, delays = number_list("frequencies", frequencies), number_list("delays", delays)
        if not len(gains) == len(frequencies) == len(delays):
            raise ValueError("gains, frequencies and delays need one value for each user.")
        super().tell(list(map(_native.UserPath, gains, frequencies, delays)))


class burst_receiver(gr.hier_block2):
    """Samples in; bits and PDUs out: a `burst_synchronizer`, then a `receiver`.

    It takes the arguments of both, and has the message ports of both.
    """

    def __init__(
        self,
        burst_format: BurstFormat,
        *,
        sample_rate: float = 1e6,
        start_time: Time | None = 0,
        first_frame: int = 0,
        frames: int | None = None,
        **options: Any,
    ) -> None:
        synchronizer = burst_synchronizer(
            burst_format,
            sample_rate=sample_rate,
            start_time=start_time,
            first_frame=first_frame,
            frames=frames,
        )
        detector = receiver(burst_format.code, **options)
        super().__init__(
            "burst_receiver",
            gr.io_signature(1, 1, gr.sizeof_gr_complex),
            gr.io_signature(1, 1, gr.sizeof_char),
        )
        self.synchronizer, self._detector = synchronizer, detector
        self.connect(self, synchronizer, detector, self)
        for block, port in (
            (synchronizer, "burst"),
            (synchronizer, "feedback"),
            (detector, "pdus"),
            (detector, "packets"),
        ):
            forward_out(self, port, block)

    def set_start_time(self, start_time: Time | None) -> None:
        self.synchronizer.set_start_time(start_time)

    def statistics(self) -> dict[str, Any]:
        return self.synchronizer.statistics()

    def counts(self) -> dict[str, int]:
        """The detector's, as `receiver` has them."""
        return self._detector.counts()

    def packet_counts(self) -> dict[str, Any]:
        return self._detector.packet_counts()

    def _packets(self) -> Any:
        return self._detector._packets()

    def _residual(self) -> Any:
        return self._detector._residual()

    def _restart_residual(self, first_frame: int = 0) -> None:
        self._detector._restart_residual(first_frame)
        self.synchronizer._restart_excerpts(first_frame)
