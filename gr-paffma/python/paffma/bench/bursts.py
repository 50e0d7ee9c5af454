# SPDX-License-Identifier: GPL-3.0-or-later
"""Rates of the burst link on all cores, each side alone, and the receiver's memory."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from gnuradio import blocks, gr

from ..code.design import design
from ..link.burst import BurstFormat
from ..link.burst_framer import burst_framer
from ..link.burst_receiver import burst_receiver
from ..link.burst_signal import RADIOS, burst_samples
from ..link.transmit import transmitter
from .calls import designed
from .decoders import STRONG_EBN0_DB
from .runs import LOOP_FRAMES, Run, frames_in, looping, run
from .timing import TURNS, GrFecTimer, median_turn

MEMORY_BURSTS = 1_000_000
#: A B210's highest rate. A framer sizes its buffers by it.
SAMPLE_RATE = 56e6
TRANSMIT_TARGET = 60_000  #: symbols per U


class Signal(NamedTuple):
    name: str
    ebn0_db: float
    target: float  #: symbols per U
    impairments: Mapping[str, float] = {}
    slotted_qpsk: bool = False


STRONG = Signal(f"burst receiver, {STRONG_EBN0_DB:g} dB", STRONG_EBN0_DB, 90_000)
#: At the burst receiver's operating point, with room to pay for estimating the channel.
USUAL = Signal("burst receiver, 6.5 dB", 6.5, 60_000)
SLOTTED = Signal("burst receiver, slotted QPSK, 6 dB", 6, 60_000, slotted_qpsk=True)
MULTIPATH = Signal("burst receiver, 10 dB, multipath", 10, 25_000, {"delay_spread": 0.25})


class Reception(NamedTuple):
    run: Run  #: of the bursts that were detected: the missed ones cost little, and must not count
    frames_missed: int
    frames_unfit: int

    @property
    def rate(self) -> float:
        return self.run.rate


def _rate_row(
    name: str, done: Run, burst: BurstFormat, unit: float, target: float
) -> dict[str, Any]:
    sample_rate = done.rate * burst.period
    symbol_rate = sample_rate / burst.samples_per_symbol
    row = done.row(name, "symbols per U", symbol_rate * unit, target)
    return row | {"symbol_rate": symbol_rate, "sample_rate": sample_rate, "yardstick_seconds": unit}


def _receive(
    signal: Signal,
    yardstick: GrFecTimer,
    seconds: float,
    frames: int | None,
    seed: int,
    turns: int = TURNS,
) -> dict[str, Any]:
    burst = BurstFormat(designed("joint", signal.slotted_qpsk))
    stored = min(LOOP_FRAMES, frames or LOOP_FRAMES)
    source = looping(burst_samples(burst, stored, signal.ebn0_db, seed, **signal.impairments))

    def build(frames: int) -> gr.top_block:
        graph = gr.top_block()
        graph.receiver = burst_receiver(burst, frames=frames)
        source.rewind()
        graph.connect(source, graph.receiver, blocks.null_sink(gr.sizeof_char))
        return graph

    # A turn must be long against the flowgraph's start, so these figures get more time.
    due = frames or frames_in(3 * seconds / turns, build)

    def receive() -> Reception:
        graph = build(due)
        done = run(graph, due)
        counts = graph.receiver.counts()
        detected = counts["frames"]
        return Reception(done._replace(frames=detected), due - detected, counts["frames_unfit"])

    turn, unit = median_turn(yardstick, seconds, receive, turns)
    return _rate_row(signal.name, turn.run, burst, unit, signal.target) | {
        "ebn0_db": signal.ebn0_db,
        "frames_missed": turn.frames_missed,
        "frames_unfit": turn.frames_unfit,
        **turn.run.memory(),
    }


def measure_receiver(
    yardstick: GrFecTimer, seconds: float, frames: int | None, seed: int
) -> dict[str, Any]:
    """From samples to bits: a row for each signal, and that of the usual one by itself."""
    signals = (STRONG, USUAL, SLOTTED, MULTIPATH)
    rows = [_receive(signal, yardstick, seconds, frames, seed) for signal in signals]
    return {"flowgraphs": rows, "receiver": rows[signals.index(USUAL)]}


def measure_memory(
    yardstick: GrFecTimer, seconds: float, frames: int | None, seed: int
) -> dict[str, Any]:
    """The receiver's heap over one long run on the strong signal."""
    frames = frames or round(MEMORY_BURSTS * min(seconds, 1))
    return {"memory": _receive(STRONG, yardstick, seconds, frames, seed, turns=1)}


def _transmit(radios: int, yardstick: GrFecTimer, seconds: float, seed: int) -> dict[str, Any]:
    code = design()
    shares = [range(radio, code.users, radios) for radio in range(radios)]
    burst = BurstFormat(code, users_per_radio=len(shares[0]))

    def build(frames: int) -> gr.top_block:
        graph = gr.top_block()
        graph.parts = []  # GNU Radio keeps no reference to a block's Python half.
        for users in shares:
            sender = transmitter(code, users, seed=seed, frames=frames, ports="sum")
            framer = burst_framer(burst, users, sample_rate=SAMPLE_RATE, ports="sum")
            graph.connect(sender, framer, blocks.null_sink(gr.sizeof_gr_complex))
            graph.parts += [sender, framer]
        return graph

    frames = frames_in(2 * seconds / TURNS, build)
    done, unit = median_turn(yardstick, seconds, lambda: run(build(frames), frames))
    name = f"transmit side, {radios} radio{'s' * (radios > 1)}"
    return _rate_row(name, done, burst, unit, TRANSMIT_TARGET)


def measure_transmitter(yardstick: GrFecTimer, seconds: float, seed: int) -> dict[str, Any]:
    """From the seed to every radio's samples, with all users on one radio or on four."""
    return {"flowgraphs": [_transmit(radios, yardstick, seconds, seed) for radios in (1, RADIOS)]}
