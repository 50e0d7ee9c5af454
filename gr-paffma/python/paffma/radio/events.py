# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts what a USRP sink reports about its bursts."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pmt
from gnuradio import gr

_COUNTED_AS = {
    "burst_ack": "acknowledged",
    "time_error": "late",
    "underflow": "underflows",
    "underflow_in_packet": "underflows",
    "seq_error": "lost_packets",
    "seq_error_in_burst": "lost_packets",
}
_CHANNEL, _EVENT_CODE, _SLOT = map(pmt.intern, ("channel", "event_code", "in"))


class Mailbox:
    """Collects a port's messages outside the flowgraph.

    A block inside it would end with the sender, and so miss what a radio reports about its
    last bursts. This one has no thread either, so it costs nothing until it is emptied.
    """

    def __init__(self, sender: Any, port: str) -> None:
        self._queue = gr.basic_block("mailbox", in_sig=None, out_sig=None)
        self._queue.message_port_register_in(_SLOT)
        self._sender = sender
        self._subscription = pmt.intern(port), pmt.cons(self._queue.alias_pmt(), _SLOT)
        sender.message_port_sub(*self._subscription)

    def __iter__(self) -> Iterator[Any]:
        while (message := self._queue.delete_head_nowait(_SLOT)) is not None:
            yield message

    def __del__(self) -> None:
        # The sender goes first, since its thread may still be posting to the queue.
        self._sender.message_port_unsub(*self._subscription)
        del self._sender


class AsyncEvents:
    """The events of each input of one `uhd.usrp_sink`."""

    def __init__(self, sink: Any, channels: int) -> None:
        self._mailbox = Mailbox(sink, "async_msgs")
        self._counts = [dict.fromkeys(_COUNTED_AS.values(), 0) for _ in range(channels)]

    def poll(self) -> list[dict[str, int]]:
        """The counts so far. Call it now and then: messages wait in memory until then."""
        for message in self._mailbox:
            body = pmt.cdr(message)
            channel = pmt.to_uint64(pmt.dict_ref(body, _CHANNEL, pmt.PMT_NIL))
            codes = pmt.dict_ref(body, _EVENT_CODE, pmt.PMT_NIL)
            while pmt.is_pair(codes):
                kind = _COUNTED_AS.get(pmt.symbol_to_string(pmt.car(codes)))
                if kind and channel < len(self._counts):
                    self._counts[channel][kind] += 1
                codes = pmt.cdr(codes)
        return [dict(counts) for counts in self._counts]
