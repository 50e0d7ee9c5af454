# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes one radio's bursts to a file that any tool can play in a loop."""

from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from gnuradio import gr

from ..link.burst import BurstFormat
from ..link.burst_framer import burst_framer
from ..link.running import running
from ..link.transmit import transmitter
from ..support import files
from .formats import SampleFormat, Samples


def write_bursts(
    path: Path,
    sample_format: SampleFormat,
    burst_format: BurstFormat,
    users: Sequence[int],
    frames: int,
    seed: int,
) -> None:
    """The sum of `users`, for whole periods from frame 0 on. So the file's end joins its start."""
    with files.replacing(path) as file:
        graph, sink = gr.top_block(), _file_sink(file, sample_format)
        sender = transmitter(burst_format.code, users, seed=seed, frames=frames, ports="sum")
        graph.connect(sender, burst_framer(burst_format, users, ports="sum"), sink)
        with running(graph) as waiter:
            waiter.join()
        if sink.error is not None:
            raise sink.error


class _file_sink(gr.sync_block):
    """Unlike the stock one, it converts to any type, and ends the run when the disk is full."""

    def __init__(self, file: IO[bytes], sample_format: SampleFormat) -> None:
        super().__init__("file_sink", in_sig=[np.complex64], out_sig=None)
        self._file, self._format = file, sample_format
        self.error: OSError | None = None

    def work(self, inputs: list[Samples], outputs: Any) -> int:
        try:
            self._file.write(self._format.encode(inputs[0]))
        except OSError as error:
            self.error = error
            return gr.WORK_DONE.value
        return len(inputs[0])
