# SPDX-License-Identifier: GPL-3.0-or-later
"""What a flowgraph without a window shows in its terminal."""

from __future__ import annotations

import atexit
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import pmt
from gnuradio import gr
from rich.console import Console, RenderableType
from rich.text import Text

from ..link.burst_framer import burst_framer
from ..report.text import finding_lines, readable
from .links import blocks_in, follow, links_in, worded

_PACKETS = pmt.intern("packets")
_MOST_BYTES = 200  # of a packet, that are printed


class printer(gr.basic_block):
    """Prints each PDU on port ``packets`` as text, and the flowgraph's counts as the program ends.

    It finds the error counters, receivers, framers and radios among the attributes of `flowgraph`
    and of its hierarchical blocks, where GNU Radio Companion puts them. With `wait`, a program in a
    terminal then waits for Enter, because the terminal that GRC opens closes with the program.
    """

    def __init__(self, flowgraph: Any, *, wait: bool = True) -> None:
        follow(flowgraph)
        super().__init__("printer", in_sig=None, out_sig=None)
        self._flowgraph, self._wait = flowgraph, bool(wait)
        self._console = Console(highlight=False, soft_wrap=False)
        self.message_port_register_in(_PACKETS)
        self.set_msg_handler(_PACKETS, self._show)
        atexit.register(self._end)

    def _show(self, pdu: Any) -> None:
        if not (pmt.is_pair(pdu) and pmt.is_dict(pmt.car(pdu)) and pmt.is_u8vector(pmt.cdr(pdu))):
            return
        user, frame = (
            pmt.dict_ref(pmt.car(pdu), pmt.intern(key), pmt.intern("?"))
            for key in ("user", "frame")
        )
        data = bytes(pmt.u8vector_elements(pmt.cdr(pdu)))
        # The bytes come off the air, so none may reach the terminal as a control character.
        text = repr(data[:_MOST_BYTES].decode(errors="replace")) + "..." * (len(data) > _MOST_BYTES)
        line = f"frame {frame}, user {user}, {len(data):,} bytes: {text}"
        print(line.encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding), flush=True)

    def _end(self) -> None:
        for name, parts in _results(self._flowgraph):
            for part in (Text(f"\n{name}", "bold"), *parts):
                self._console.print(part)
        if self._wait and _in_terminal():
            with suppress(EOFError, KeyboardInterrupt, SystemExit):
                input("\nPress Enter to close. ")


def _in_terminal() -> bool:
    try:
        return os.isatty(1) and os.tcgetpgrp(0) == os.getpgrp()
    except OSError:
        return False


def _results(flowgraph: Any) -> Iterator[tuple[str, Sequence[RenderableType]]]:
    """Qt's widgets are deleted by now, so blocks are told apart by their types alone."""
    for name, block in blocks_in(flowgraph):
        if isinstance(block, burst_framer):
            yield name, [Text(f"{block.bursts():,} bursts were sent.")]
    for name, report in links_in(flowgraph, final=True).items():
        if not (document := report()):
            continue
        document = worded(document)
        if document.record.frames or "radios" in document:
            yield name, readable(document)
        else:
            yield name, [Text(" ".join(["No frame has arrived.", *finding_lines(document)]))]
