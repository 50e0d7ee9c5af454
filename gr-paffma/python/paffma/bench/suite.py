# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the benchmark's parts and gathers their figures in one document."""

import platform
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from .. import __version__, _native
from ..support.checks import choice
from ..support.files import BENCHMARK
from .bursts import measure_memory, measure_receiver, measure_transmitter
from .calls import measure_calls
from .decoders import YARDSTICK_LIST_SIZE, gr_fec_timer, measure_decoders
from .flowgraphs import measure_flowgraphs
from .runs import cores
from .scaling import measure_scaling
from .timing import TURNS

FORMAT = BENCHMARK
VERSION = 1


def _processor() -> str:
    found = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    return found[1] if found else platform.machine()


def run_bench(
    parts: Collection[str],
    *,
    seconds: float,
    frames: int | None,
    seed: int,
    vector_path: str | None,
    announce: Callable[[str], None],
) -> dict[str, Any]:
    """Each figure takes about `seconds`; the receiver's take `frames` bursts if that is given."""
    if vector_path is not None:
        paths = {name.lower(): name for name in _native.vector_paths()}
        _native.use_vector_path(paths[choice("--vector-path", vector_path.lower(), paths)])
    yardstick = gr_fec_timer(YARDSTICK_LIST_SIZE, seed)
    yardstick.run(seconds / TURNS)

    figures: dict[str, Any] = {}
    measures: dict[str, Callable[[], dict[str, Any]]] = {
        "decode": lambda: measure_calls(yardstick, seconds, seed),
        "decoders": lambda: measure_decoders(seconds, seed),
        "scaling": lambda: measure_scaling(seconds, seed),
        "flowgraphs": lambda: measure_flowgraphs(yardstick.mean, seconds, seed),
        "receiver": lambda: measure_receiver(yardstick, seconds, frames, seed),
        "transmitter": lambda: measure_transmitter(yardstick, seconds, seed),
        "memory": lambda: measure_memory(yardstick, seconds, frames, seed),
    }
    for part, measure in measures.items():
        if part in parts:
            announce(part)
            for key, value in measure().items():
                figures[key] = figures[key] + value if key in figures else value
    return {
        "format": FORMAT,
        "version": VERSION,
        "paffma": __version__,
        "processor": _processor(),
        "cores": cores(),
        "vector_path": _native.vector_path(),
        "yardstick_seconds": yardstick.mean,
        **figures,
    }
