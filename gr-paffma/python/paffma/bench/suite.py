# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the benchmark's parts and gathers their figures in one document."""

import platform
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from .. import __version__, _native
from ..support.checks import choice
from .decoders import YARDSTICK_LIST_SIZE, gr_fec_timer, measure_decoders
from .flowgraphs import cores, measure_flowgraphs, measure_receiver
from .scaling import measure_scaling

FORMAT = "paffma-bench"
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
    """Each figure takes about `seconds`; the receiver's takes `frames` bursts if that is given."""
    if vector_path is not None:
        paths = {name.lower(): name for name in _native.vector_paths()}
        _native.use_vector_path(paths[choice("--vector-path", vector_path.lower(), paths)])
    yardstick = gr_fec_timer(YARDSTICK_LIST_SIZE, seed)
    if "decoders" not in parts:
        yardstick.run(seconds)

    figures: dict[str, Any] = {}
    measures: dict[str, Callable[[], dict[str, Any]]] = {
        "decoders": lambda: measure_decoders(yardstick, seconds, seed),
        "scaling": lambda: measure_scaling(seconds, seed),
        "flowgraphs": lambda: measure_flowgraphs(seconds, seed),
        "receiver": lambda: measure_receiver(yardstick.mean, seconds, frames, seed),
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
