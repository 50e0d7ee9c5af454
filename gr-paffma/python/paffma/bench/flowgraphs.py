# SPDX-License-Identifier: GPL-3.0-or-later
"""Rates of running flowgraphs: threads, the loopback, and the whole burst receiver."""

import os
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gnuradio import blocks, gr

from ..code.arrays import random_frames
from ..code.decoder import Decoder
from ..code.design import design
from ..code.ep_code import Code
from ..link.burst import BurstFormat
from ..link.burst_receiver import burst_receiver
from ..link.burst_signal import burst_samples
from ..link.loopback import Loopback
from ..link.receive import receiver
from ..link.running import running
from .decoders import BMD, JOINT, SCL, Case, judged
from .memory import allocated_bytes

THREAD_SPEEDUP = 1.7
LOOPBACK_SHARE = 0.7
SYMBOLS_PER_U = 6000
#: The burst receiver's operating point, which pays for estimating the channel.
BURST_EBN0_DB = 6.5
#: Distinct frames in a recorded signal, which is played in a loop.
_LOOP_FRAMES = 1024
_TRIAL_FRAMES = 256


class Run(NamedTuple):
    frames: int
    seconds: float
    cpu_seconds: float
    allocated: list[int]  #: bytes, sampled evenly from start to end

    @property
    def rate(self) -> float:
        return self.frames / self.seconds

    def row(self, name: str, measure: str, ratio: float, target: float | None) -> dict[str, Any]:
        return {
            "name": name,
            "frames": self.frames,
            "frames_per_second": self.rate,
            "cores_busy": self.cpu_seconds / self.seconds,
            "measure": measure,
            **judged(ratio, target),
        }


def cores() -> int:
    return len(os.sched_getaffinity(0))


def _run(graph: gr.top_block, frames: int) -> Run:
    allocated: list[int] = []
    wall, cpu = time.perf_counter(), time.process_time()
    with running(graph) as waiter:
        while waiter.is_alive() or not allocated:
            allocated.append(allocated_bytes())
            waiter.join(0.05)
        return Run(frames, time.perf_counter() - wall, time.process_time() - cpu, allocated)


def _frames_in(seconds: float, build: Callable[[int], gr.top_block]) -> int:
    """About how many frames the flowgraph that `build` makes gets through in `seconds`."""
    return max(_TRIAL_FRAMES, int(_run(build(_TRIAL_FRAMES), _TRIAL_FRAMES).rate * seconds))


def _playing(source: Any, items: int, block: Any) -> gr.top_block:
    graph = gr.top_block()
    source.rewind()
    head = blocks.head(gr.sizeof_gr_complex, items)
    graph.connect(source, head, block, blocks.null_sink(gr.sizeof_char))
    graph.parts = source, block  # GNU Radio keeps no reference to a block's Python half.
    return graph


def _thread_row(case: Case, seconds: float, seed: int) -> dict[str, Any]:
    code = design(decoder=case.decoder)
    symbols = random_frames(code, case.ebn0_db, seed, 0, _LOOP_FRAMES)[1]
    source = blocks.vector_source_c(symbols.ravel().tolist(), True)

    def build(frames: int, threads: int = 2) -> gr.top_block:
        block = receiver(code, n0=code.n0(case.ebn0_db), threads=threads, **case.options())
        return _playing(source, frames * code.length, block)

    frames = _frames_in(seconds, build)
    one, two = (_run(build(frames, threads), frames) for threads in (1, 2))
    target = THREAD_SPEEDUP if cores() > 1 else None
    return two.row(
        f"{case.decoder} MUD, 2 threads", "times one thread", two.rate / one.rate, target
    )


def _kernel_seconds(code: Code, case: Case, frames: int, seed: int) -> float:
    """CPU time to make the loopback's frames and decode them, with no flowgraph."""
    decoder, gains = Decoder(code, **case.options()), np.ones(code.users)
    start = time.thread_time()
    for first in range(0, frames, _TRIAL_FRAMES):
        count = min(_TRIAL_FRAMES, frames - first)
        _, y = random_frames(code, case.ebn0_db, seed, first, count, gains)
        decoder(y, code.n0(case.ebn0_db))
    return time.thread_time() - start


def _loopback_row(case: Case, seconds: float, seed: int) -> dict[str, Any]:
    code = design(decoder=case.decoder)

    def build(frames: int) -> gr.top_block:
        return Loopback(code, case.ebn0_db, frames, seed, threads=threads, **case.options())

    threads = min(cores(), 2)
    frames = _frames_in(seconds, build)
    run = _run(build(frames), frames)
    share = _kernel_seconds(code, case, frames, seed) / threads / run.seconds
    return run.row(f"{case.decoder} loopback", "of its kernels' rate", share, LOOPBACK_SHARE)


def measure_flowgraphs(seconds: float, seed: int) -> dict[str, Any]:
    """Rows of the report's "flowgraphs" table: each decoder's threads, and its loopback."""
    whole_scl = SCL._replace(early_exit=False)
    rows = [_thread_row(case, seconds, seed) for case in (JOINT, whole_scl, BMD)]
    return {"flowgraphs": rows + [_loopback_row(case, seconds, seed) for case in (JOINT, SCL, BMD)]}


def measure_receiver(
    yardstick: float, seconds: float, frames: int | None, seed: int
) -> dict[str, Any]:
    """The burst receiver on all cores, from samples to bits: its row, and its rates and memory."""
    burst = BurstFormat(design())
    samples = burst_samples(burst, _LOOP_FRAMES, BURST_EBN0_DB, seed)
    source = blocks.vector_source_c(samples.tolist(), True)

    def build(frames: int) -> gr.top_block:
        return _playing(source, frames * burst.period, burst_receiver(burst))

    frames = frames or _frames_in(2 * seconds, build)
    graph = build(frames)
    # Bursts that were missed cost little, and must not count.
    run = _run(graph, frames)._replace(frames=graph.parts[1].statistics()["bursts"])
    symbol_rate = run.rate * burst.period / burst.samples_per_symbol
    half = len(run.allocated) // 2
    return {
        "flowgraphs": [
            run.row("burst receiver", "symbols per U", symbol_rate * yardstick, SYMBOLS_PER_U)
        ],
        "receiver": {
            "ebn0_db": BURST_EBN0_DB,
            "frames": run.frames,
            "frames_missed": frames - run.frames,
            "symbol_rate": symbol_rate,
            "sample_rate": run.rate * burst.period,
            "allocated_bytes_early": max(run.allocated[: half or 1]),
            "allocated_bytes_late": max(run.allocated[half:]),
        },
    }
