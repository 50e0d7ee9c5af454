# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF metadata, with our extension ``paffma``: what it says, and what we write into it."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import __version__
from ..code.decoder import checked_list_size
from ..code.ep_code import from_document, to_document
from ..code.limits import DECODERS, MAX_SEED
from ..link.burst import MAX_FRAMES, BurstFormat, split_time
from ..support import files
from ..support.checks import choice, integer, number, shown
from .formats import SampleFormat
from .recording import Recording, Segment, Stream, Transmission, cut_short

VERSION = 1
META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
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
MAX_INDEX = 2**63 - 1
MAX_CHANNELS = 4096


def sigmf_paths(path: files.PathLike) -> tuple[Path, Path]:
    """The metadata file and the data file, from the name of either or their common stem."""
    given = Path(path).expanduser()
    stem = given.with_suffix("") if given.suffix.lower() in (META, DATA, ARCHIVE) else given
    return Path(f"{stem}{META}"), Path(f"{stem}{DATA}")


def tuned_to(frequency: float | None) -> dict[str, Any]:
    """A capture's keys. The carrier stays true if another tool shifts the samples."""
    if frequency is None:
        return {}
    return {"core:frequency": float(frequency), "paffma:carrier": float(frequency)}


def describe(
    sample_format: SampleFormat,
    sample_rate: float,
    link: Transmission,
    captures: Sequence[Mapping[str, Any]],
    samples: int | None = None,
) -> dict[str, Any]:
    """The metadata of a recording that holds all it takes to decode it."""
    own = {
        "version": VERSION,
        "code": to_document(link.burst_format.code),
        "burst": link.burst_format.to_dict(),
        "symbol_rate": sample_rate / link.burst_format.samples_per_symbol,
        "samples": samples,
    }
    own |= {key: getattr(link, key) for key in (*REQUIRED, *OPTIONAL) if key not in own}
    document = {
        "global": {
            "core:datatype": sample_format.datatype,
            "core:sample_rate": float(sample_rate),
            "core:recorder": f"gr-paffma {__version__}",
            "core:description": "PA-FFMA bursts. Decode them with `paffma decode`.",
            "core:extensions": [{"name": "paffma", "version": f"{VERSION}.0.0", "optional": True}],
            **{f"paffma:{key}": value for key, value in own.items() if value is not None},
        },
        "captures": list(captures),
        "annotations": [],
    }
    return json.loads(json.dumps(document))  # with lists for tuples


@dataclass(frozen=True)
class Metadata:
    """A SigMF document that is being read. The caller adds the file's name to its errors."""

    document: Mapping[str, Any]

    @property
    def head(self) -> Mapping[str, Any]:
        if not isinstance(head := self.document.get("global"), dict):
            raise ValueError("not SigMF metadata: it has no 'global' object. Is it the right file?")
        return head

    def dataset(self, otherwise: str) -> str:
        """The name of the samples' file, which lies beside the metadata."""
        name = self.head.get("core:dataset", otherwise)
        if not isinstance(name, str) or not name or "/" in name or "\0" in name:
            raise ValueError(f"core:dataset must name a file in its folder, not {shown(name)}.")
        return name

    def recording(
        self, name: str, stream: Stream, size: int, sample_format: SampleFormat | None
    ) -> Recording:
        """The recording in a dataset of `size` bytes. `sample_format` overrides the datatype."""
        head = self.head
        own = {k.removeprefix("paffma:"): v for k, v in head.items() if k.startswith("paffma:")}
        link = _link(own) if own else None
        found = Recording(
            name,
            stream,
            sample_format or SampleFormat.named(head.get("core:datatype"), "core:datatype"),
            channels=_whole(head, "core:num_channels", 1, 1, MAX_CHANNELS),
            band=self._band(),
            link=link,
        )
        if link or head.get("core:sample_rate") is not None:
            found.sample_rate = number("core:sample_rate", head.get("core:sample_rate"), 1, 1e12)
        if link:
            found.symbol_rate = number("paffma:symbol_rate", own["symbol_rate"], 1e-3, 1e12)
            for capture in self._objects("captures")[:1]:
                if (carrier := capture.get("paffma:carrier")) is not None:
                    found.carrier = number("paffma:carrier", carrier, -1e12, 1e12)
        row = found.sample_format.size * found.channels
        segments = self._segments(size - _whole(head, "core:trailing_bytes", 0), row, bool(link))
        found.segments = segments
        found.frequency = next((s.frequency for s in segments if s.frequency is not None), None)

        held = sum(segment.size or 0 for segment in segments)
        written = _whole(head, "paffma:samples", 0)
        # The count no longer holds for one that has been resampled.
        if link and found.sample_rate and found.symbol_rate:
            written_rate = found.symbol_rate * link.burst_format.samples_per_symbol
            if held // row < written and math.isclose(found.sample_rate, written_rate):
                lack = f"it holds {held // row:,} of the {written:,} samples recorded"
                found.notes.append(cut_short(name, lack))
        return found

    def _objects(self, key: str) -> list[dict[str, Any]]:
        found = self.document.get(key, [])
        if not isinstance(found, list) or not all(isinstance(item, dict) for item in found):
            raise ValueError(f"'{key}' must be a list of objects.")
        return found

    def _segments(self, size: int, row: int, timed: bool) -> list[Segment]:
        """One for each capture that the dataset reaches. A `row` is a sample of all channels."""
        captures = sorted(self._objects("captures"), key=_start)
        starts = list(map(_start, captures))
        # Writers differ on whether sample_start counts from core:offset.
        offset = _whole(self.head, "core:offset", 0)
        if starts and starts[0] >= offset:
            starts = [start - offset for start in starts]
        if not starts or starts[0] > 0:
            captures, starts = [{}, *captures], [0, *starts]

        segments = []
        ahead: int | None = None  # global_index minus sample_start; each drop raises it
        for capture, start, end in zip(captures, starts, [*starts[1:], MAX_INDEX], strict=True):
            skip = _whole(capture, "core:header_bytes", 0)
            length = min((end - start) * row, size - skip)
            size -= skip + length
            before = ahead
            if capture:
                ahead = _whole(capture, "core:global_index", start + (ahead or 0)) - start
            lost = 0 if before is None or ahead is None else max(ahead - before, 0)
            time, tuning = capture.get("paffma:rx_time"), capture.get("core:frequency")
            segment = Segment(
                skip,
                length,
                lost,
                split_time("paffma:rx_time", time) if timed and time is not None else None,
                None if tuning is None else number("core:frequency", tuning, -1e12, 1e12),
            )
            if length < 0:
                break
            segments.append(segment)
        return segments

    def _band(self) -> tuple[float, float] | None:
        """The frequencies that the annotations span, if they all overlap."""
        keys = ("core:freq_lower_edge", "core:freq_upper_edge")
        bands = [
            [number(key, note[key], -1e12, 1e12) for key in keys]
            for note in self._objects("annotations")
            if all(note.get(key) is not None for key in keys)
        ]
        if not bands:
            return None
        lows, highs = zip(*bands, strict=True)
        return (min(lows), max(highs)) if max(lows) < min(highs) else None


def _whole(
    table: Mapping[str, Any], key: str, default: int, low: int = 0, high: int = MAX_INDEX
) -> int:
    return integer(key, table[key], low, high) if key in table else default


def _start(capture: Mapping[str, Any]) -> int:
    return _whole(capture, "core:sample_start", 0)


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
