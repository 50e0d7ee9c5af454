# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes what a radio receives as a SigMF recording that holds all it takes to decode it."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from ..link.burst import BurstFormat, Time, checked_format, split_time
from ..support import files
from ..support.optional import require
from .annotations import annotations
from .formats import SampleFormat
from .metadata import describe, sigmf_paths, tuned_to
from .recording import Stamp, Transmission

SAMPLE_FORMAT = SampleFormat.named("cf32")
SAMPLE_BYTES = SAMPLE_FORMAT.size


def new_sigmf(path: files.PathLike, overwrite: bool = False) -> tuple[Path, Path]:
    """The metadata file and data file of a recording that is to be written, if it can be."""
    require("sigmf", "Writing SigMF")
    if Path(path).expanduser().is_dir():
        raise ValueError(f"{path} is a folder. Name the recording, as in {Path(path, 'run')}.")
    meta, data = sigmf_paths(path)
    for target, other in ((meta, data), (data, meta)):
        files.check_output(target, files.RECORDING, [other])
        if target.exists() and not overwrite:
            raise ValueError(f"{target} exists. Use another name, or remove it.")
    return meta, data


def write_metadata(path: Path, document: Mapping[str, Any], validate: bool = True) -> None:
    recording = require("sigmf", "Writing SigMF").SigMFFile(metadata=document)
    if validate:
        recording.validate()
    files.write_atomically(path, recording.dumps() + "\n")


class Recorder(gr.sync_block):
    """Samples in; a SigMF recording out, with a capture for each ``rx_time`` tag.

    Making one only checks the path. The files appear with the first samples, and are valid from
    then on, even if the process is killed. Call `close` once the flowgraph has ended.
    The arguments after `frequency` are those that the receiver ran with.
    """

    def __init__(
        self,
        path: files.PathLike,
        burst_format: BurstFormat,
        *,
        sample_rate: float,
        frequency: float | None = None,
        start_time: Time = 0,
        seed: int = 0,
        first_frame: int = 0,
        frames: int | None = None,
        decoder: str = "joint",
        list_size: int | None = None,
        overwrite: bool = False,
    ) -> None:
        self.meta_path, self.data_path = new_sigmf(path, overwrite)
        self._link = Transmission(
            checked_format(burst_format),
            start_time=split_time("start_time", start_time),
            seed=seed,
            first_frame=first_frame,
            frames=frames,
            decoder=decoder,
            list_size=list_size,
        )
        super().__init__("recorder", in_sig=[np.complex64], out_sig=None)
        self._rate = float(sample_rate)
        self._tuning = tuned_to(frequency)
        self._stamps: dict[int, Stamp] = {}  # by the number of their sample in the file
        self._began = ""
        self._annotations: list[dict[str, Any]] = []
        self._file: Any = None
        self._bytes = 0
        self._described: float | None = None
        self._stale = True
        self._error: OSError | None = None

    def set_start_time(self, start_time: Time) -> None:
        self._link = replace(self._link, start_time=split_time("start_time", start_time))
        self._stale = True

    def set_frames(self, first_frame: int, frames: int | None) -> None:
        self._link = replace(self._link, first_frame=first_frame, frames=frames)
        self._stale = True

    def connect(self, graph: gr.top_block, source: Any) -> None:
        graph.connect(source, self)

    def work(self, inputs: list[NDArray[np.complex64]], outputs: Any) -> int:
        # An exception here would hang the flowgraph, so a full disk ends only the recording.
        if self._error is None:
            try:
                self._append(inputs[0])
            except OSError as error:
                self._error = error
        return len(inputs[0])

    def close(self, frames_sent: int | None = None) -> None:
        """Finish the files. Raises OSError if the recording had to end early."""
        if self._file is not None:
            samples = self._bytes // SAMPLE_BYTES
            file, self._file = self._file, None
            try:
                with file:
                    if self._bytes % SAMPLE_BYTES:
                        file.truncate(samples * SAMPLE_BYTES)
                if self._error is None:
                    self._link = replace(self._link, frames_sent=frames_sent)
                self._describe(samples)
            except OSError as error:
                self._error = self._error or error
        if self._error is not None:
            raise OSError(
                self._error.errno,
                f"The recording {self.data_path} ends after {self._bytes // SAMPLE_BYTES:,} "
                f"samples: {self._error.strerror}",
            )

    def annotate(self, episodes: Sequence[Mapping[str, Any]]) -> None:
        """Adds a report's ``episodes`` to a recording that has been closed."""
        if samples := self._bytes // SAMPLE_BYTES:
            self._annotations = annotations(episodes, self._link, self._rate, self._stamps, samples)
            self._describe(samples)

    def _append(self, samples: NDArray[np.complex64]) -> None:
        if self._file is None:
            self._file = self.data_path.open("wb", buffering=0)
            now = datetime.now(timezone.utc)
            self._began = now.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        first = self._bytes // SAMPLE_BYTES - self.nitems_read(0)
        for tag in self.get_tags_in_window(0, 0, len(samples), pmt.intern("rx_time")):
            try:
                stamp = split_time("rx_time", pmt.to_python(tag.value))
            except (TypeError, ValueError):
                continue
            self._stamps[first + tag.offset] = stamp
            self._stale = True
        # Overflows come in runs, and writing the metadata for each would cause more.
        if self._stale and (self._described is None or time.monotonic() > self._described + 1):
            self._describe(None)
        data = samples.astype("<c8", copy=False).view(np.uint8).data
        while data:
            written = self._file.write(data)
            self._bytes += written
            data = data[written:]

    def _describe(self, samples: int | None) -> None:
        """`samples` is the length, once that is final."""
        document = describe(SAMPLE_FORMAT, self._rate, self._link, self._captures(), samples)
        document["annotations"] = self._annotations
        write_metadata(self.meta_path, document, validate=samples is not None)
        self._described, self._stale = time.monotonic(), False

    def _captures(self) -> list[dict[str, Any]]:
        """Their global_index tells any SigMF reader how many samples each overflow lost."""
        captures: list[dict[str, Any]] = []
        lost, first = 0, min(self._stamps, default=0)
        for start in sorted({0, *self._stamps}):
            captures.append({"core:sample_start": start, **self._tuning})
            if stamp := self._stamps.get(start):
                seconds = (stamp[0] - self._stamps[first][0]) + (stamp[1] - self._stamps[first][1])
                lost = max(lost, min(round(seconds * self._rate) - (start - first), 2**62))
                captures[-1]["paffma:rx_time"] = stamp
            captures[-1]["core:global_index"] = start + lost
        captures[0]["core:datetime"] = self._began
        return captures
