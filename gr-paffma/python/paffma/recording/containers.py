# SPDX-License-Identifier: GPL-3.0-or-later
"""Files with headers of their own: WAV, SDRangel's .sdriq, NumPy's .npy, and GNU Radio's File Meta.

Each function reads the header from a stream, and gives the recording that follows it.
SciPy's and NumPy's own readers would load or map the whole file, and cannot read a pipe.
"""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from tokenize import TokenError
from typing import Any

import pmt
from gnuradio import blocks
from numpy.lib import format as npy

from .formats import SampleFormat
from .recording import Recording, Segment, Stream, check_channel

_WAV_KINDS = {(1, 8): "u", (1, 16): "i", (1, 24): "i", (1, 32): "i", (3, 32): "f", (3, 64): "f"}
_WAV_EXTENSIBLE = 0xFFFE
# The chunks that follow the samples have a name of letters, and are small.
_WAV_CHUNK = re.compile(rb"[\w ]{4}...\x00", re.DOTALL)
_SDRIQ_HEADER = struct.Struct("<IQQIII")  # rate, tuning, time, bits, filler, CRC of those
_META_TYPES = {
    int(blocks.GR_FILE_BYTE): "ci8",
    int(blocks.GR_FILE_SHORT): "ci16",
    int(blocks.GR_FILE_INT): "ci32",
    int(blocks.GR_FILE_LONG): "ci32",
    int(blocks.GR_FILE_FLOAT): "cf32",
    int(blocks.GR_FILE_DOUBLE): "cf64",
}


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:12] == b"WAVE"


def wav(name: str, stream: Stream) -> Recording:
    """I is the left channel and Q the right one. More channels are further pairs."""
    stream.skip(12)
    chunks = {}
    while len(head := stream.read(8)) == 8:
        label, size = struct.unpack("<4sI", head)
        if label == b"data":
            break
        chunks[label] = stream.peek(min(size, 64)).ljust(64, b"\0")
        stream.skip(size + size % 2)
    if len(head) < 8 or b"fmt " not in chunks:
        raise ValueError("its WAV header is cut short or damaged.")
    coding, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", chunks[b"fmt "])
    bits += -bits % 8  # 12 bits, for one, fill the top of two bytes.
    if coding == _WAV_EXTENSIBLE:
        (coding,) = struct.unpack_from("<H", chunks[b"fmt "], 24)
    if (coding, bits) not in _WAV_KINDS:
        kind = f"has {bits}-bit samples" if coding in (1, 3) else "is compressed"
        raise ValueError(
            f"this WAV file {kind}. Record I and Q as PCM of 8 to 32 bits, or as floats."
        )
    if channels % 2 or not channels:
        raise ValueError(
            f"this WAV file has {channels} channel{'s' * (channels != 1)}, and I and Q take two. "
            "Record the baseband, not the audio."
        )
    if b"ds64" in chunks:
        (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
    # A recorder that writes to a pipe, or is killed, leaves one of these in place of the size.
    unknown = size == 0 or 0x7FFF0000 <= size <= 0x80000000 or size == 0xFFFFFFFF
    sample_format, row = SampleFormat(_WAV_KINDS[coding, bits], bits), channels * bits // 8

    def segments() -> Iterator[Segment]:
        yield Segment(size=None if unknown else size - size % row)
        rest = stream.peek(size % row + 8)[size % row :]
        if len(rest) == 8 and not _WAV_CHUNK.match(rest):
            recording.notes.append(
                f"{name} goes on past the length in its header, as a WAV file does after 4 GiB. "
                "It was read to its end."
            )
            yield Segment()

    recording = Recording(name, stream, sample_format, segments(), channels // 2)
    recording.sample_rate = rate or None
    return recording


def is_sdriq(start: bytes) -> bool:
    size = _SDRIQ_HEADER.size
    return start[size - 4 : size] == struct.pack("<I", zlib.crc32(start[: size - 4]))


def sdriq(name: str, stream: Stream) -> Recording:
    """SDRangel keeps 16-bit samples as they are, and 24-bit ones in 32."""
    rate, frequency, _, bits, _, _ = _SDRIQ_HEADER.unpack(stream.read(_SDRIQ_HEADER.size))
    sample_format = SampleFormat("i", 16 if bits == 16 else 32)
    return Recording(
        name, stream, sample_format, sample_rate=rate or None, frequency=frequency or None
    )


def is_npy(start: bytes) -> bool:
    return start.startswith(npy.MAGIC_PREFIX)


def numpy_array(name: str, stream: Stream, channel: int) -> Recording:
    """Complex samples, or real pairs of I and Q. The shorter of two axes holds the channels."""
    source: Any = stream
    try:
        first = npy.read_magic(source) == (1, 0)
        header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
        shape, fortran, dtype = header(source)
    except (ValueError, TokenError):
        raise ValueError("its .npy header is cut short or damaged.") from None
    axes = [size for size in (shape[::-1] if fortran else shape) if size != 1]
    parts = 2 if dtype.kind == "c" else 1
    bits = 8 * dtype.itemsize // parts
    kind = dtype.kind.replace("c", "f")
    paired = parts == 2 or (len(axes) == 2 and axes.pop() == 2)
    known = bits in {"f": (32, 64), "i": (8, 16, 32), "u": (8, 16, 32)}.get(kind, ())
    if not (paired and known and len(axes) <= 2) or min(axes, default=0) < 0:
        raise ValueError(
            f"it holds {dtype} of shape {shape}. Save complex samples, with a row or a column "
            "for each channel, or a row of I and Q for each sample."
        )
    sample_format = SampleFormat(kind, bits, ">" if dtype.byteorder == ">" else "<")
    size = math.prod(axes) * sample_format.size
    if len(axes) < 2 or axes[1] < axes[0]:
        channels = axes[1] if len(axes) == 2 else 1
        return Recording(name, stream, sample_format, [Segment(size=size)], max(channels, 1))
    # Each channel is a row, so one of them is the whole recording.
    check_channel(channel, axes[0])
    row = size // axes[0]
    return Recording(name, stream, sample_format, [Segment(channel * row, row)], rows=axes[0])


def is_file_meta(start: bytes) -> bool:
    header = start[: blocks.METADATA_HEADER_SIZE]
    return all(key in header for key in (b"rx_rate", b"rx_time", b"strt"))


def file_meta(name: str, stream: Stream, headers: Stream) -> Recording:
    """From a File Meta Sink. `headers` is the same stream, unless they are detached.

    Its times are not used, since the sink repeats a stale one after each tag of another kind.
    """
    first = _meta_header(headers)
    if first is None or first["type"] not in _META_TYPES:
        raise ValueError("its File Meta header is damaged, or of a type that is not read.")
    sample_format = SampleFormat.named(_META_TYPES[first["type"]])
    if sample_format.kind == "f" and first["size"] % sample_format.size:
        raise ValueError("this File Meta file holds real samples. Bursts need I and Q.")

    def segments() -> Iterator[Segment]:
        header: dict[str, Any] | None = first
        while header is not None:
            # A header gets its size when its segment ends, so a killed sink leaves the last at 0.
            last = not is_file_meta(headers.peek(blocks.METADATA_HEADER_SIZE))
            yield Segment(size=None if last and not header["bytes"] else header["bytes"])
            if header["rx_rate"] != first["rx_rate"] and header["bytes"]:
                recording.notes.append(f"The sample rate changes within {name}.")
                first["rx_rate"] = header["rx_rate"]
            header = _meta_header(headers)
        if stream.peek(1):
            recording.notes.append(f"{name} has a damaged header, and was read only up to it.")

    # The sink's default of 1 stands for no rate.
    rate = first["rx_rate"] if 1 < first["rx_rate"] < math.inf else None
    recording = Recording(name, stream, sample_format, segments(), sample_rate=rate)
    return recording


def _meta_header(stream: Stream) -> dict[str, Any] | None:
    size = blocks.METADATA_HEADER_SIZE
    if len(data := stream.peek(size)) < size or not is_file_meta(data):
        return None
    readers = {
        "rx_rate": pmt.to_double,
        "type": pmt.to_long,
        "size": pmt.to_long,
        "strt": pmt.to_uint64,
        "bytes": pmt.to_uint64,
    }
    try:
        table = pmt.deserialize_str(data)
        header = {
            k: to(pmt.dict_ref(table, pmt.intern(k), pmt.PMT_NIL)) for k, to in readers.items()
        }
    except (RuntimeError, ValueError):
        return None
    stream.skip(max(size, header["strt"]))
    return header
