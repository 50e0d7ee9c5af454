# SPDX-License-Identifier: GPL-3.0-or-later
"""What a flowgraph without a window shows in its terminal."""

from __future__ import annotations

import atexit
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pmt
from gnuradio import gr
from rich.console import Console, RenderableType
from rich.text import Text

from ..link.burst_framer import burst_framer
from ..link.error_counter import error_counter
from ..radio.run.radios import radios
from ..report.document import document_of
from ..report.record import Setup, blocks_record
from ..report.text import readable
from ..support.table import Table

_PACKETS = pmt.intern("packets")
_MOST_BYTES = 200  # of a packet, that are printed


class printer(gr.basic_block):
    """Prints each PDU on port ``packets`` as text, and the flowgraph's counts as the program ends.

    It finds the error counters, receivers, framers and radios among the attributes of `flowgraph`,
    where GNU Radio Companion puts them. With `wait`, a program in a terminal then waits for Enter,
    because the terminal that GRC opens closes with the program.
    """

    def __init__(self, flowgraph: Any, *, wait: bool = True) -> None:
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
        for name, block in vars(self._flowgraph).items():
            if parts := list(_results(block)):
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


def _results(block: Any) -> Iterator[RenderableType]:
    if isinstance(block, error_counter):
        document = document_of(blocks_record(Setup(block._code), block))
        yield from readable(document) if document["frames"] else [Text("No frame has arrived.")]
    if isinstance(block, burst_framer):
        yield Text(f"{block.bursts():,} bursts were sent.")
    if isinstance(block, radios) and (state := block.report()):
        yield from readable(state)
    if hasattr(block, "packet_counts"):
        counts = block.packet_counts()
        if counts["delivered"] or counts["lost"]:
            yield _packet_table(counts)


def _packet_table(counts: dict[str, Any]) -> Table:
    rows = [
        [str(row.get("user", "all")), f"{row['delivered']:,}", f"{row['lost']:,}"]
        for row in (*counts["users"], counts)
    ]
    return Table(["User", "Packets delivered", "Lost"], rows)
