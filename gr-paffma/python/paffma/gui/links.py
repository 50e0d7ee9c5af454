# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the links of a flowgraph, so that the blocks which show them need no connection."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gnuradio import gr

from .. import _native
from ..code.ep_code import Code
from ..link.burst_receiver import burst_synchronizer
from ..link.error_counter import error_counter
from ..link.receive import receiver
from ..link.running import wait_in_turn
from ..link.transmit import pdu_source, transmitter
from ..radio.run.radios import radios
from ..radio.run.session import Session
from ..report.document import Document, document_of
from ..report.events import total
from ..report.packets import packets_of
from ..report.record import Setup, blocks_record
from ..support.advice import for_flowgraphs
from ..support.checks import shown

Report = Callable[[], Document | None]
_EDGES = "_paffma_edges"
_WHOLE = (radios, receiver, transmitter)  # Their parts are no links of their own.


def follow(flowgraph: Any) -> None:
    """Call it before the start. GNU Radio forgets a flowgraph's connections once it is stopped."""
    if isinstance(flowgraph, Code | _native.link_block) or not hasattr(flowgraph, "__dict__"):
        raise TypeError(
            "flowgraph must be the top block that has the blocks as its attributes, which is "
            f"`self` in a generated program, not {shown(flowgraph)}."
        )
    wait_in_turn(flowgraph)
    if not isinstance(flowgraph, gr.top_block) or _EDGES in vars(flowgraph):
        return
    plain_start = flowgraph.start

    def start(*arguments: Any, **options: Any) -> None:
        plain_start(*arguments, **options)
        vars(flowgraph)[_EDGES] = flowgraph.edge_list()

    vars(flowgraph).update({"start": start, _EDGES: ""})


def _edges(flowgraph: Any) -> str:
    return flowgraph.edge_list() or vars(flowgraph).get(_EDGES, "")


def blocks_in(flowgraph: Any) -> Iterator[tuple[str, Any]]:
    """The attributes of a flowgraph and of its hierarchical blocks, where GRC keeps the blocks."""
    seen, waiting = {id(flowgraph)}, [("", flowgraph)]
    for outer_name, outer in waiting:
        for name, block in list(vars(outer).items()):
            if id(block) in seen:
                continue
            seen.add(id(block))
            yield outer_name + name, block
            if isinstance(block, gr.hier_block2) and not isinstance(block, _WHOLE):
                waiting.append((f"{outer_name}{name}.", block))


def links_in(flowgraph: Any, final: bool = False) -> dict[str, Report]:
    """What reports on each link, by the name of its last block. Call it after the start.

    With `final`, the run has ended, and an Eb/N0 is its mean.
    """
    blocks = dict(blocks_in(flowgraph))

    def of_kind(*kinds: type) -> dict[str, Any]:
        return {name: block for name, block in blocks.items() if isinstance(block, kinds)}

    links: dict[str, Report] = {name: b._report for name, b in of_kind(radios, Session).items()}
    in_rigs = [part for rig in of_kind(Session).values() for part in vars(rig._parts).values()]
    decoders = of_kind(receiver, _native.mud_block)
    synchronizers = list(of_kind(burst_synchronizer).values())
    sources = list(of_kind(transmitter, pdu_source).values())
    wires = _Wires(flowgraph)

    def add(name: str, counter: Any, decoder: Any) -> None:
        synchronizer = wires.nearest(decoder or counter, synchronizers)
        # No connection crosses the air, so a flowgraph's only receiver gets all its sources.
        own = [source for source in sources if len(decoders) == 1 or wires.leads(source, decoder)]
        if not any(part is synchronizer for part in in_rigs if part is not None):
            links[name] = _Chain(synchronizer, decoder, counter, own, final).report

    counted = []
    for name, counter in of_kind(error_counter).items():
        counted.append(wires.nearest(counter, list(decoders.values())))
        add(name, counter, counted[-1])
    for name, decoder in decoders.items():
        if not any(decoder is other for other in counted):
            add(name.removesuffix("._detector"), None, decoder)
    return links


def has_started(flowgraph: Any) -> bool:
    """Whether the flowgraph has started. A hierarchical block cannot tell, so it counts as yes."""
    return not isinstance(flowgraph, gr.top_block) or bool(_edges(flowgraph))


def worded(document: Document) -> Document:
    """The document with advice that names block parameters instead of command-line flags."""
    found = [
        finding | {"text": for_flowgraphs(finding["text"])} for finding in document["findings"]
    ]
    return document | {"findings": found}


class _Wires:
    """Who feeds whom. Only a top block can tell, so in any other all blocks count as joined."""

    def __init__(self, flowgraph: Any) -> None:
        self._feeders: dict[str, list[str]] = {}
        edges = _edges(flowgraph) if isinstance(flowgraph, gr.top_block) else ""
        for source, sink in re.findall(r"^(.*):\d+->(.*):\d+$", edges, re.MULTILINE):
            self._feeders.setdefault(sink, []).append(source)

    def nearest(self, block: Any, candidates: Sequence[Any]) -> Any:
        """The first of the candidates upstream of a block, or None."""
        if not self._feeders:
            return candidates[0] if len(candidates) == 1 else None
        by_alias = {_alias(candidate): candidate for candidate in candidates}
        return next((by_alias[n] for n in self._upstream(block) if n in by_alias), None)

    def leads(self, source: Any, block: Any) -> bool:
        return block is not None and self.nearest(block, [source]) is source

    def _upstream(self, block: Any) -> list[str]:
        found = [_alias(block)]
        for alias in found:
            found += [n for n in dict.fromkeys(self._feeders.get(alias, ())) if n not in found]
        return found[1:]


def _alias(block: Any) -> str:
    """GNU Radio's own name of the block that does a hierarchical one's work."""
    if isinstance(block, transmitter):
        block = block._parts[0]
    return (block._mud if isinstance(block, receiver) else block).alias()


@dataclass(frozen=True)
class _Chain:
    """A link that is wired by hand. It has at least a decoder or an error counter."""

    synchronizer: Any
    decoder: Any
    counter: Any
    sources: Sequence[Any]
    final: bool

    def report(self) -> Document:
        synchronizer, decoder, counter = self.synchronizer, self.decoder, self.counter
        setup = Setup(
            (decoder or counter)._code,
            decoder=decoder and decoder._decoder,
            burst_format=synchronizer and synchronizer._format,
            sample_rate_hz=synchronizer and synchronizer._sample_rate,
            random_activity=getattr(decoder, "_activity", None) is not None,
        )
        record = blocks_record(setup, counter, decoder, synchronizer=synchronizer)
        due = None
        if record.bursts:
            due = record.frames + total(record.of_kind("missed"))
            if record.counts and not synchronizer._first_frame:  # It also sees dropped samples.
                due = record.frames + record.counts["frames_skipped"]
        return document_of(
            replace(
                record,
                seconds=(due or 0) * (setup.period_seconds or 0),
                frames_sent=due,
                packets=packets_of(decoder, self.sources),
                final=self.final,
            )
        )
