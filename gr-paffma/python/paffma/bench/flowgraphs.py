# SPDX-License-Identifier: GPL-3.0-or-later
"""Rates of running flowgraphs: a MUD's threads, and the loopback."""

import time
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from ..code.arrays import random_frames
from ..code.decoder import Decoder
from ..code.design import design
from ..code.ep_code import Code
from ..link.loopback import Loopback
from ..link.receive import receiver
from .decoders import BMD, JOINT, SCL, STRONG_EBN0_DB, Case
from .runs import LOOP_FRAMES, TRIAL_FRAMES, cores, frames_in, looping, run

THREAD_SPEEDUP = 1.7
LOOPBACK_SHARE = 0.7
#: The loopback's CPU time beyond its kernels' should be under U over this.
FIXED_COSTS_PER_U = 200


def _thread_row(case: Case, seconds: float, seed: int) -> dict[str, Any]:
    code = design(decoder=case.decoder)
    source = looping(random_frames(code, case.ebn0_db, seed, 0, LOOP_FRAMES)[1].ravel())

    def build(frames: int, threads: int = 2) -> gr.top_block:
        graph, head = gr.top_block(), blocks.head(gr.sizeof_gr_complex, frames * code.length)
        mud = receiver(code, n0=code.n0(case.ebn0_db), threads=threads, **case.options())
        source.rewind()
        graph.connect(source, head, mud, blocks.null_sink(gr.sizeof_char))
        graph.parts = [mud]  # GNU Radio keeps no reference to a block's Python half.
        return graph

    frames = frames_in(seconds, build)
    one, two = (run(build(frames, threads), frames) for threads in (1, 2))
    target = THREAD_SPEEDUP if cores() > 1 else None
    return two.row(
        f"{case.decoder} MUD, 2 threads", "times one thread", two.rate / one.rate, target
    )


def _kernel_seconds(code: Code, case: Case, frames: int, seed: int) -> float:
    """CPU time to make the loopback's frames and decode them, with no flowgraph."""
    decoder, gains = Decoder(code, **case.options()), np.ones(code.users)
    start = time.thread_time()
    for first in range(0, frames, TRIAL_FRAMES):
        count = min(TRIAL_FRAMES, frames - first)
        _, y = random_frames(code, case.ebn0_db, seed, first, count, gains)
        decoder(y, code.n0(case.ebn0_db))
    return time.thread_time() - start


def _loopback_row(case: Case, yardstick: float, seconds: float, seed: int) -> dict[str, Any]:
    code, threads = design(decoder=case.decoder), min(cores(), 2)

    def build(frames: int) -> gr.top_block:
        return Loopback(code, case.ebn0_db, frames, seed, threads=threads, **case.options())

    frames = frames_in(seconds, build)
    done = run(build(frames), frames)
    kernels = _kernel_seconds(code, case, frames, seed)
    fixed = (done.cpu_seconds - kernels) / frames
    if case.ebn0_db == STRONG_EBN0_DB:
        # The difference of two times is not known to better than a hundredth of either.
        ratio = yardstick / max(fixed, 0.01 * kernels / frames)
        name = f"loopback, {STRONG_EBN0_DB:g} dB"
        row = done.row(name, "U over fixed cost", ratio, FIXED_COSTS_PER_U)
    else:
        share = kernels / threads / done.seconds
        row = done.row(f"{case.decoder} loopback", "of its kernels' rate", share, LOOPBACK_SHARE)
    return row | {"fixed_seconds": fixed}


def measure_flowgraphs(yardstick: float, seconds: float, seed: int) -> dict[str, Any]:
    """Rows of the report's "flowgraphs" table: each decoder's threads, and its loopback."""
    threaded = (JOINT, SCL._replace(early_exit=False), BMD)
    looped = (JOINT, SCL, BMD, JOINT._replace(ebn0_db=STRONG_EBN0_DB))
    return {
        "flowgraphs": [_thread_row(case, seconds, seed) for case in threaded]
        + [_loopback_row(case, yardstick, seconds, seed) for case in looped]
    }
