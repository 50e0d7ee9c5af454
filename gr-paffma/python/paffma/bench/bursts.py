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
from .decoders import STRONG_EBN0_DB
from .runs import LOOP_FRAMES, Run, frames_in, looping, run

MEMORY_BURSTS = 1_000_000
#: A B210's highest rate. A framer sizes its buffers by it.
SAMPLE_RATE = 56e6


class Signal(NamedTuple):
    name: str
    ebn0_db: float
    target: float  #: symbols per U
    impairments: Mapping[str, float] = {}


STRONG = Signal(f"burst receiver, {STRONG_EBN0_DB:g} dB", STRONG_EBN0_DB, 60_000)
#: At the burst receiver's operating point, with room to pay for estimating the channel.
USUAL = Signal("burst receiver, 6.5 dB", 6.5, 35_000)
MULTIPATH = Signal("burst receiver, 10 dB, multipath", 10, 15_000, {"delay_spread": 0.25})


def _rate_row(
    name: str, done: Run, burst: BurstFormat, yardstick: float, target: float
) -> dict[str, Any]:
    sample_rate = done.rate * burst.period
    symbol_rate = sample_rate / burst.samples_per_symbol
    row = done.row(name, "symbols per U", symbol_rate * yardstick, target)
    return row | {"symbol_rate": symbol_rate, "sample_rate": sample_rate}


def _receive(
    signal: Signal, yardstick: float, seconds: float, frames: int | None, seed: int
) -> dict[str, Any]:
    burst = BurstFormat(design())
    stored = min(LOOP_FRAMES, frames or LOOP_FRAMES)
    source = looping(burst_samples(burst, stored, signal.ebn0_db, seed, **signal.impairments))

    def build(frames: int) -> gr.top_block:
        graph = gr.top_block()
        graph.receiver = burst_receiver(burst, frames=frames)
        source.rewind()
        graph.connect(source, graph.receiver, blocks.null_sink(gr.sizeof_char))
        return graph

    frames = frames or frames_in(2 * seconds, build)
    graph = build(frames)
    done = run(graph, frames)
    counts = graph.receiver.counts()
    # Bursts that were missed cost little, and must not count.
    done = done._replace(frames=counts["frames"])
    return _rate_row(signal.name, done, burst, yardstick, signal.target) | {
        "ebn0_db": signal.ebn0_db,
        "frames_missed": frames - done.frames,
        "frames_unfit": counts["frames_unfit"],
        **done.memory(),
    }


def measure_receiver(
    yardstick: float, seconds: float, frames: int | None, seed: int
) -> dict[str, Any]:
    """From samples to bits: a row for each signal, and that of the usual one by itself."""
    rows = [_receive(each, yardstick, seconds, frames, seed) for each in (STRONG, USUAL, MULTIPATH)]
    return {"flowgraphs": rows, "receiver": rows[1]}


def measure_memory(
    yardstick: float, seconds: float, frames: int | None, seed: int
) -> dict[str, Any]:
    """The receiver's heap over a long run on the strong signal."""
    frames = frames or round(MEMORY_BURSTS * min(seconds, 1))
    return {"memory": _receive(STRONG, yardstick, seconds, frames, seed)}


def _transmit(radios: int, yardstick: float, seconds: float, seed: int) -> dict[str, Any]:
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

    frames = frames_in(seconds, build)
    name = f"transmit side, {radios} radio{'s' * (radios > 1)}"
    return _rate_row(name, run(build(frames), frames), burst, yardstick, STRONG.target)


def measure_transmitter(yardstick: float, seconds: float, seed: int) -> dict[str, Any]:
    """From the seed to every radio's samples, with all users on one radio or on four."""
    return {"flowgraphs": [_transmit(radios, yardstick, seconds, seed) for radios in (1, RADIOS)]}
