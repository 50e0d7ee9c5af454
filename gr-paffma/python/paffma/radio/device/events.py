# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts the faults that a USRP sink reports."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import pmt
from gnuradio import gr

_COUNTED_AS = {
    "time_error": "late",
    "underflow": "underflows",
    "underflow_in_packet": "underflows",
    "seq_error": "lost_packets",
    "seq_error_in_burst": "lost_packets",
}
KINDS = tuple(dict.fromkeys(_COUNTED_AS.values()))
_LONGEST_RETIMING = 1.5  # seconds: an N210 at 250 kS/s queues for one
_MOST_OUTAGES = 256  # that a report compares with its events in about a millisecond
_CHANNEL, _EVENT_CODE, _TIME, _SLOT = map(pmt.intern, ("channel", "event_code", "time_spec", "in"))


class Subscription:
    """Passes a port's messages to a block's `slot` for as long as it lives.

    A USRP sink reports from a thread that outlives the flowgraph. Connected in the usual way, it
    would abort the process by posting to a block that has been freed.
    """

    def __init__(self, sender: Any, port: str, reader: Any, slot: str) -> None:
        self._sender, self._reader = sender, reader
        self._ends = pmt.intern(port), pmt.cons(reader.alias_pmt(), pmt.intern(slot))
        sender.message_port_sub(*self._ends)

    def __del__(self) -> None:
        # The sender goes first, since its thread may still be posting to the reader.
        self._sender.message_port_unsub(*self._ends)
        del self._sender


class Mailbox:
    """Collects a port's messages outside the flowgraph. Make it before the flowgraph starts.

    A block inside it would end with the sender, and so miss what a radio reports about its
    last samples. This one has no thread either, so it costs nothing until it is emptied.
    """

    def __init__(self, sender: Any, port: str) -> None:
        self._queue = gr.basic_block("mailbox", in_sig=None, out_sig=None)
        self._queue.message_port_register_in(_SLOT)
        self._subscription = Subscription(sender, port, self._queue, str(_SLOT))

    def __iter__(self) -> Iterator[Any]:
        while (message := self._queue.delete_head_nowait(_SLOT)) is not None:
            yield message


@dataclass
class Outage:
    """The device times from a fault's first error to its last, or to the stream's retiming."""

    start: float
    end: float
    awaits_retiming: bool
    kind: str = ""  # one of `KINDS`
    input: int = 0  # of the sink
    pause: float = 0.0  # seconds before which the stream is not begun again
    count: int = 1  # of the faults in it, once a long run has joined some

    @property
    def until(self) -> float:
        return max(self.end + _LONGEST_RETIMING * self.awaits_retiming, self.start + self.pause)


class AsyncEvents:
    """The faults of each input of one `uhd.usrp_sink`.

    One fault gives a run of errors: one for each late packet, and late packets after an
    underflow. A run is counted once, as its first error.

    Args:
        channels: for each input, the ``channel`` that the messages about it carry.
        quiet: the seconds without an error that end a run.
        unbroken: the stream is timed afresh after a fault, and a run lasts at least until the
            acknowledgement that shows it.
        pause: the seconds that the radio's queue is given to drain before that.

    Attributes:
        latest: for each input, the device time of the latest message, acknowledgements included.
        outages: of all inputs. When they grow too many, the closest two of a kind are joined.
        leads: for each input, the seconds by which its clock is ahead of the receiver's. They are
            taken off the times of the messages to come.
    """

    def __init__(
        self, sink: Any, channels: Sequence[int], quiet: float, unbroken: bool, pause: float = 0
    ) -> None:
        self._mailbox = Mailbox(sink, "async_msgs")
        self._inputs = {channel: index for index, channel in enumerate(channels)}
        self._quiet, self._unbroken, self._pause = quiet, unbroken, pause
        self.leads = [0.0] * len(channels)
        self._counts = [dict.fromkeys(KINDS, 0) for _ in channels]
        self._current = [Outage(-math.inf, -math.inf, False) for _ in channels]
        self.latest = [0.0] * len(channels)
        self.outages: list[Outage] = []

    def poll(self) -> list[dict[str, int]]:
        """The counts so far. Call it now and then: messages wait in memory until then."""
        for message in self._mailbox:
            channel, codes, stamp = (
                pmt.dict_ref(pmt.cdr(message), key, pmt.PMT_NIL)
                for key in (_CHANNEL, _EVENT_CODE, _TIME)
            )
            index = self._inputs.get(pmt.to_uint64(channel))
            if index is None:
                continue
            if pmt.is_pair(stamp):
                seconds = pmt.to_long(pmt.car(stamp)) + pmt.to_double(pmt.cdr(stamp))
                self.latest[index] = seconds - self.leads[index]
            names = [pmt.symbol_to_string(pmt.nth(n, codes)) for n in range(pmt.length(codes))]
            self._note(index, next(filter(None, map(_COUNTED_AS.get, names)), None))
        return [dict(counts) for counts in self._counts]

    def _note(self, index: int, error: str | None) -> None:
        time, outage = self.latest[index], self._current[index]
        if time >= outage.until + self._quiet:
            if error:
                self._counts[index][error] += 1
                self._current[index] = Outage(time, time, self._unbroken, error, index, self._pause)
                if len(self.outages) >= _MOST_OUTAGES:
                    self._join_closest(index, error)
                self.outages.append(self._current[index])
        elif error or outage.awaits_retiming:
            outage.end = max(outage.end, time)
            outage.awaits_retiming = bool(error) and self._unbroken  # The new stream is late too.

    def _join_closest(self, index: int, kind: str) -> None:
        """A fault that was forgotten would leave its frames to be blamed on a cable."""
        alike = [outage for outage in self.outages if (outage.input, outage.kind) == (index, kind)]
        if len(alike) > 1:
            one, other = min(pairwise(alike), key=lambda pair: pair[1].start - pair[0].until)
            one.end, one.awaits_retiming, one.count = other.until, False, one.count + other.count
            self.outages.remove(other)
