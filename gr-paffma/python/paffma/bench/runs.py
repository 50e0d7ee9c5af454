# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a flowgraph against the clock."""

import os
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gnuradio import blocks, gr
from numpy.typing import NDArray

from ..link.running import running
from .decoders import judged
from .memory import allocated_bytes

#: Distinct frames in a stored signal, which is played in a loop.
LOOP_FRAMES = 1024
TRIAL_FRAMES = 256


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

    def memory(self) -> dict[str, int]:
        """The most that was allocated in each half of the run."""
        half = len(self.allocated) // 2
        return {
            "allocated_bytes_early": max(self.allocated[: half or 1]),
            "allocated_bytes_late": max(self.allocated[half:]),
        }


def cores() -> int:
    return len(os.sched_getaffinity(0))


def run(graph: gr.top_block, frames: int) -> Run:
    allocated: list[int] = []
    wall, cpu = time.perf_counter(), time.process_time()
    with running(graph) as waiter:
        while waiter.is_alive() or not allocated:
            allocated.append(allocated_bytes())
            waiter.join(0.25)  # asking more often would slow the flowgraph
        return Run(frames, time.perf_counter() - wall, time.process_time() - cpu, allocated)


def frames_in(seconds: float, build: Callable[[int], gr.top_block]) -> int:
    """About how many frames the flowgraph that `build` makes gets through in `seconds`."""
    trial = run(build(TRIAL_FRAMES), TRIAL_FRAMES)
    # A trial as short as that is mostly the flowgraph's start.
    if (longer := int(trial.rate * seconds / 4)) > TRIAL_FRAMES:
        trial = run(build(longer), longer)
    return max(TRIAL_FRAMES, int(trial.rate * seconds))


def looping(samples: NDArray[np.complex64]) -> Any:
    """A source that repeats the samples without end."""
    return blocks.vector_source_c(samples.tolist(), True)
