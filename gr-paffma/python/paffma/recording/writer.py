# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes what a radio receives as a SigMF recording that holds all it takes to decode it."""

import json
import time
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .. import __version__
from ..code.ep_code import to_document
from ..link.burst import BurstFormat, Time, checked_format, split_time
from ..support import files
from ..support.optional import require

VERSION = 1
META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
SAMPLE_BYTES = 8


def sigmf_paths(path: files.PathLike) -> tuple[Path, Path]:
    """The metadata file and the data file, from the name of either or their common stem."""
    given = Path(path).expanduser()
    stem = given.with_suffix("") if given.suffix.lower() in (META, DATA, ARCHIVE) else given
    return Path(f"{stem}{META}"), Path(f"{stem}{DATA}")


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
        self._sigmf = require("sigmf", "Recording")
        if Path(path).expanduser().is_dir():
            raise ValueError(f"{path} is a folder. Name the recording, as in {Path(path, 'run')}.")
        self.meta_path, self.data_path = sigmf_paths(path)
        for target in (self.meta_path, self.data_path):
            files.check_writable(target)
            if target.exists() and not overwrite:
                raise ValueError(f"{target} exists. Record under another name, or remove it.")
        self._link = {
            "version": VERSION,
            "code": to_document(checked_format(burst_format).code),
            "burst": burst_format.to_dict(),
            "symbol_rate": sample_rate / burst_format.samples_per_symbol,
            "start_time": split_time("start_time", start_time),
            "seed": seed,
            "first_frame": first_frame,
            "frames": frames,
            "decoder": decoder,
            "list_size": list_size,
        }
        super().__init__("recorder", in_sig=[np.complex64], out_sig=None)
        self._rate = float(sample_rate)
        self._tuning = {} if frequency is None else {"core:frequency": float(frequency)}
        self._captures: dict[int, dict[str, Any]] = {0: dict(self._tuning)}
        self._file: Any = None
        self._bytes = 0
        self._described: float | None = None
        self._stale = True
        self._error: OSError | None = None

    def set_start_time(self, start_time: Time) -> None:
        self._link["start_time"] = split_time("start_time", start_time)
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
                self._link["samples"] = samples
                if self._error is None:
                    self._link["frames_sent"] = frames_sent
                self._describe(validate=True)
            except OSError as error:
                self._error = self._error or error
        if self._error is not None:
            raise OSError(
                self._error.errno,
                f"The recording {self.data_path} ends after {self._bytes // SAMPLE_BYTES:,} "
                f"samples: {self._error.strerror}",
            )

    def _append(self, samples: NDArray[np.complex64]) -> None:
        if self._file is None:
            self._file = self.data_path.open("wb", buffering=0)
            now = datetime.now(timezone.utc)
            self._captures[0]["core:datetime"] = now.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        first = self._bytes // SAMPLE_BYTES - self.nitems_read(0)
        for tag in self.get_tags_in_window(0, 0, len(samples), pmt.intern("rx_time")):
            try:
                stamp = split_time("rx_time", pmt.to_python(tag.value))
            except (TypeError, ValueError):
                continue
            self._captures.setdefault(first + tag.offset, dict(self._tuning))["paffma:rx_time"] = (
                stamp
            )
            self._stale = True
        # Overflows come in runs, and writing the metadata for each would cause more.
        if self._stale and (self._described is None or time.monotonic() > self._described + 1):
            self._describe(validate=False)
        data = samples.astype("<c8", copy=False).view(np.uint8).data
        while data:
            written = self._file.write(data)
            self._bytes += written
            data = data[written:]

    def _describe(self, validate: bool) -> None:
        link = {f"paffma:{key}": value for key, value in self._link.items() if value is not None}
        document = {
            "global": {
                "core:datatype": "cf32_le",
                "core:sample_rate": self._rate,
                "core:recorder": f"gr-paffma {__version__}",
                "core:description": "PA-FFMA bursts. Decode them with `paffma decode`.",
                "core:extensions": [
                    {"name": "paffma", "version": f"{VERSION}.0.0", "optional": True}
                ],
                **link,
            },
            "captures": [
                {"core:sample_start": start, **capture}
                for start, capture in sorted(self._captures.items())
            ],
            "annotations": [],
        }
        recording = self._sigmf.SigMFFile(metadata=json.loads(json.dumps(document)))
        if validate:
            recording.validate()
        files.write_atomically(self.meta_path, recording.dumps() + "\n")
        self._described, self._stale = time.monotonic(), False
