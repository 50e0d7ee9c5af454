# SPDX-License-Identifier: GPL-3.0-or-later
"""A recording, whatever holds it: a stream of bytes, and what is known of the samples in it.

Every recording is read once, from its start to its end. So a pipe serves as well as a file, and
memory does not grow with the length.
"""

import select
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import numpy as np

from ..link.burst import BurstFormat
from .formats import SampleFormat

CHUNK_BYTES = 2**18
Stamp = tuple[int, float]


class Stream:
    """Bytes in order, with a look ahead. A read is short only at the end."""

    def __init__(self, file: IO[bytes], pipe: bool = False) -> None:
        self._file, self._pipe = file, pipe
        self._ahead = b""
        self.cancelled = False  #: Set from any thread, it ends the stream there.

    def peek(self, count: int) -> bytes:
        data = self.read(count)
        self._ahead = data + self._ahead
        return data

    def read(self, count: int) -> bytes:
        parts, self._ahead = [self._ahead[:count]], self._ahead[count:]
        count -= len(parts[0])
        while count and not self.cancelled:
            if self._pipe and not select.select([self._file], [], [], 0.1)[0]:
                continue
            parts.append(self._file.read(min(count, CHUNK_BYTES)))
            if not parts[-1]:
                break
            count -= len(parts[-1])
        return b"".join(parts)

    def skip(self, count: int) -> None:
        while count > 0 and (data := self.read(min(count, CHUNK_BYTES))):
            count -= len(data)


@dataclass(frozen=True)
class Segment:
    """Samples that were taken without a break, at one tuning."""

    skip: int = 0  # bytes before it that are not samples
    size: int | None = None  # in bytes, if it does not run to the end
    lost: int = 0  # samples that the recorder lost before it
    time: Stamp | None = None  # the device time of its first sample
    frequency: float | None = None  # the tuning in Hz


@dataclass(frozen=True)
class Transmission:
    """What a receiver must know of the run. Without `start_time`, payloads number the frames."""

    burst_format: BurstFormat
    start_time: Stamp | None = None
    seed: int = 0
    first_frame: int = 0
    frames: int | None = None
    decoder: str = "joint"
    list_size: int | None = None
    frames_sent: int | None = None


@dataclass
class Recording:
    """A stream of samples. Only our own recordings give `link`, `symbol_rate` and `carrier`."""

    name: str
    stream: Stream
    sample_format: SampleFormat
    segments: Iterable[Segment] = (Segment(),)
    channels: int = 1  # whose samples alternate
    channel: int = 0
    rows: int = 1  # channels that follow each other, of which `segments` picks one
    sample_rate: float | None = None
    frequency: float | None = None  # the first tuning, in Hz
    carrier: float | None = None  # what the transmitters were tuned to
    band: tuple[float, float] | None = None  # the edges of the one signal that is annotated
    link: Transmission | None = None
    symbol_rate: float | None = None
    raw: bool = False  # Nothing but its name says what it holds.
    paths: list[Path] = field(default_factory=list)  # every file that is part of it
    notes: list[str] = field(default_factory=list)  # for the report; reading may add to them

    @property
    def marks_losses(self) -> bool:
        """If not, the synchronizer gets no times, and so finds sample drops by itself."""
        return isinstance(self.segments, list) and any(one.lost for one in self.segments)

    def chunks(self) -> Iterator[tuple[Segment, bytes]]:
        """The chosen channel's samples, still as bytes, each chunk with its segment."""
        size = self.sample_format.size
        row = size * self.channels
        most = max(1, CHUNK_BYTES // row) * row
        for segment in self.segments:
            self.stream.skip(segment.skip)
            left = segment.size
            while left != 0:
                wanted = most if left is None else min(most, left)
                data = self.stream.read(wanted)
                whole = len(data) - len(data) % row
                if whole:
                    yield segment, self._of_channel(data[:whole])
                if len(data) < wanted:
                    self._note_end(left, len(data), row)
                    return
                left = None if left is None else left - wanted

    def _of_channel(self, rows: bytes) -> bytes:
        if self.channels == 1:
            return rows
        samples = np.frombuffer(rows, f"V{self.sample_format.size}")
        return samples[self.channel :: self.channels].tobytes()

    def _note_end(self, promised: int | None, got: int, row: int) -> None:
        if self.stream.cancelled:
            return
        if promised is not None:
            lacking = -((got - promised) // row)
            self.notes.append(cut_short(self.name, f"at least {lacking:,} samples are missing"))
        elif got % row:
            self.notes.append(
                f"{self.name} ends inside a {self.sample_format} sample, which was left out."
            )


def cut_short(name: str, lack: str) -> str:
    return f"{name} is cut short: {lack}. Was the recorder killed, or the copy interrupted?"


def check_channel(channel: int, channels: int) -> None:
    if channel >= channels:
        has = "one channel, number 0" if channels == 1 else f"channels 0 to {channels - 1}"
        raise ValueError(f"it has no channel {channel}, only {has}. Change --channel.")
