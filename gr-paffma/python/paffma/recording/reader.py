# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens a recording, SigMF or raw, and plays it into a flowgraph in constant memory."""

import bisect
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from ..code.decoder import checked_list_size
from ..code.ep_code import from_document
from ..code.limits import DECODERS, MAX_SEED
from ..link.burst import MAX_FRAMES, BurstFormat, split_time
from ..support import files
from ..support.checks import choice, integer, number, shown
from ..support.units import hertz
from .writer import ARCHIVE, DATA, META, VERSION, sigmf_paths

# The type of I and Q, and full scale.
SAMPLE_FORMATS = {"cf32": ("<f4", 1), "ci16": ("<i2", 2**15)}
INTEGER_SUFFIXES = (".ci16", ".sc16", ".cs16")
REQUIRED = (
    "version",
    "code",
    "burst",
    "symbol_rate",
    "start_time",
    "seed",
    "first_frame",
    "decoder",
)
OPTIONAL = ("frames", "list_size", "samples", "frames_sent")

Stamp = tuple[int, float]


@dataclass(frozen=True)
class Transmission:
    """What a receiver must know of the run. No `start_time` means that it is yet to be found."""

    burst_format: BurstFormat
    start_time: Stamp | None = None
    seed: int = 0
    first_frame: int = 0
    frames: int | None = None
    decoder: str = "joint"
    list_size: int | None = None
    frames_sent: int | None = None


@dataclass(frozen=True)
class Recording:
    """A file of samples, with what its metadata says. Only our own recordings have a `link`."""

    path: Path
    sample_format: str
    size: int  # in bytes
    sample_rate: float | None = None
    stamps: Mapping[int, Stamp] = field(default_factory=dict)
    link: Transmission | None = None
    samples_written: int | None = None

    @property
    def sample_bytes(self) -> int:
        return 2 * np.dtype(SAMPLE_FORMATS[self.sample_format][0]).itemsize

    @property
    def samples(self) -> int:
        return self.size // self.sample_bytes

    def read(self, first: int, count: int) -> NDArray[np.complex64]:
        kind, full_scale = SAMPLE_FORMATS[self.sample_format]
        count = min(count, self.samples - first)
        parts = np.fromfile(self.path, kind, 2 * count, offset=first * self.sample_bytes)
        if len(parts) < 2 * count:
            raise OSError(f"{self.path} was cut short while it was being read.")
        scaled = parts if full_scale == 1 else parts / np.float32(full_scale)
        return scaled.astype(np.float32, copy=False).view(np.complex64)

    def shortfall(self) -> str | None:
        """A sentence on how the file is cut short, if that can be told."""
        if self.samples_written is not None and self.samples < self.samples_written:
            lack = f"it holds {self.samples:,} of the {self.samples_written:,} samples recorded"
        elif self.size % self.sample_bytes:
            lack = f"it ends inside a {self.sample_format} sample"
        else:
            return None
        return f"{self.path} is cut short: {lack}. Was the copy interrupted, or the disk full?"


def open_recording(path: files.PathLike, sample_format: str | None = None) -> Recording:
    """A SigMF recording by any of its names, or else a raw file.

    `sample_format` overrides the metadata, or what a raw file's suffix suggests.
    """
    given = Path(path).expanduser()
    suffix = given.suffix.lower()
    meta, data = sigmf_paths(given)
    if sample_format is not None:
        sample_format = choice("format", sample_format, SAMPLE_FORMATS)
    if suffix == ARCHIVE and given.is_file():
        raise ValueError(
            f"{path} is a SigMF archive. Unpack it with tar, and name its {META} file."
        )
    if suffix == META:
        meta = given
    elif suffix == DATA:
        data = given
    if suffix == META or (meta.is_file() and (suffix == DATA or not given.is_file())):
        document = files.read_json(meta)
        size = _size(data)
        with files.naming(meta):
            return _from_metadata(document, data, size, sample_format)
    guess = "ci16" if suffix in INTEGER_SUFFIXES else "cf32"
    return Recording(given, sample_format or guess, _size(given))


def _size(path: Path) -> int:
    try:
        if path.exists() and not path.is_file():
            raise ValueError(f"{path} is not a regular file. Name a file of samples.")
        with path.open("rb") as file:
            size = file.seek(0, 2)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if not size:
        raise ValueError(f"{path} is empty: it was cut short, or nothing was recorded.")
    return size


def _from_metadata(
    document: Mapping[str, Any], data: Path, size: int, sample_format: str | None
) -> Recording:
    head, captures = document.get("global"), document.get("captures", [])
    if not isinstance(head, dict):
        raise ValueError("not SigMF metadata: it has no 'global' object. Is it the right file?")
    if not isinstance(captures, list) or not all(isinstance(c, dict) for c in captures):
        raise ValueError("'captures' must be a list of objects.")
    own = {key.removeprefix("paffma:"): v for key, v in head.items() if key.startswith("paffma:")}
    link = _link(own) if own else None
    if head.get("core:num_channels", 1) != 1 or any(c.get("core:header_bytes") for c in captures):
        raise ValueError("it has several channels, or headers. Extract one channel's samples.")
    rate = head.get("core:sample_rate")
    if rate is not None or link:
        rate = number("core:sample_rate", rate, 1, 1e10)
    if link and rate:
        _check_rate(rate, number("paffma:symbol_rate", own["symbol_rate"], 0), link.burst_format)
    stamps = {
        integer("core:sample_start", capture.get("core:sample_start")): split_time(
            "paffma:rx_time", capture["paffma:rx_time"]
        )
        for capture in captures
        if link and "paffma:rx_time" in capture
    }
    written = integer("paffma:samples", own["samples"]) if "samples" in own else None
    sample_format = sample_format or _sample_format(head.get("core:datatype"))
    return Recording(data, sample_format, size, rate, stamps, link, written)


def _sample_format(datatype: object) -> str:
    name = str(datatype).strip().lower().removesuffix("_le")
    if name not in SAMPLE_FORMATS:
        raise ValueError(
            f"core:datatype is {shown(datatype)}, and only cf32_le and ci16_le are read. "
            "Convert the samples, or give --format if the label is wrong."
        )
    return name


def _check_rate(sample_rate: float, symbol_rate: float, burst_format: BurstFormat) -> None:
    sent = symbol_rate * burst_format.samples_per_symbol
    if abs(sample_rate - sent) > 1e-9 * sent:
        raise ValueError(
            f"the sample rate is wrong: core:sample_rate is {hertz(sample_rate)}, but the bursts "
            f"were recorded at {hertz(sent)}. Correct it, or resample the data back."
        )


def _link(own: Mapping[str, Any]) -> Transmission:
    with files.naming("among its paffma: keys"):
        files.check_version(own, VERSION)
        files.check_keys(own, REQUIRED, OPTIONAL)
    with files.naming("paffma:code"):
        code = from_document(own["code"])
    with files.naming("paffma:burst"):
        burst_format = BurstFormat.from_dict(code, own["burst"])
    counts = {
        key: integer(f"paffma:{key}", own[key], 0, MAX_FRAMES)
        for key in ("first_frame", "frames", "frames_sent")
        if key in own
    }
    decoder = choice("paffma:decoder", own["decoder"], DECODERS)
    return Transmission(
        burst_format,
        split_time("paffma:start_time", own["start_time"]),
        integer("paffma:seed", own["seed"], 0, MAX_SEED),
        decoder=decoder,
        list_size=checked_list_size(decoder, own.get("list_size")),
        **counts,
    )


class recording_source(gr.sync_block):
    """No input; a recording's samples out, with their ``rx_time`` tags. Then call `check`."""

    def __init__(self, recording: Recording) -> None:
        super().__init__("recording_source", in_sig=None, out_sig=[np.complex64])
        self._recording = recording
        self._marks = sorted(recording.stamps)
        self._error: OSError | None = None
        self.position = 0

    def work(self, inputs: Any, outputs: list[NDArray[np.complex64]]) -> int:
        first = self.position
        try:
            samples = self._recording.read(first, len(outputs[0]))
        except OSError as error:  # raised here, it would hang the flowgraph
            self._error = error
            return gr.WORK_DONE.value
        outputs[0][: len(samples)] = samples
        self.position += len(samples)
        low, high = (bisect.bisect_left(self._marks, at) for at in (first, self.position))
        for mark in self._marks[low:high]:
            seconds, fraction = self._recording.stamps[mark]
            time = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
            self.add_item_tag(0, mark, pmt.intern("rx_time"), time)
        return len(samples) or gr.WORK_DONE.value

    def check(self) -> None:
        """Raise the error that ended the stream early, if one did."""
        if self._error is not None:
            raise self._error
