# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts the faults that a USRP sink reports."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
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


class AsyncEvents:
    """The faults of each input of one `uhd.usrp_sink`.

    One fault gives a run of errors: one for each late packet, and late packets after an
    underflow. A run is counted once, as its first error.

    Args:
        channels: for each input, the ``channel`` that the messages about it carry.
        quiet: the seconds without an error that end a run.

    Attributes:
        latest: for each input, the device time of the latest message, acknowledgements included.
    """

    def __init__(self, sink: Any, channels: Sequence[int], quiet: float) -> None:
        self._mailbox = Mailbox(sink, "async_msgs")
        self._inputs = {channel: index for index, channel in enumerate(channels)}
        self._quiet = quiet
        self._counts = [dict.fromkeys(KINDS, 0) for _ in channels]
        self._quiet_from = [-1.0] * len(channels)
        self.latest = [0.0] * len(channels)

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
                self.latest[index] = pmt.to_long(pmt.car(stamp)) + pmt.to_double(pmt.cdr(stamp))
            names = [pmt.symbol_to_string(pmt.nth(n, codes)) for n in range(pmt.length(codes))]
            if kinds := [_COUNTED_AS[name] for name in names if name in _COUNTED_AS]:
                self._counts[index][kinds[0]] += self.latest[index] >= self._quiet_from[index]
                self._quiet_from[index] = self.latest[index] + self._quiet
        return [dict(counts) for counts in self._counts]
