# SPDX-License-Identifier: GPL-3.0-or-later
"""How complex samples are stored: I then Q, as floats or as integers of full scale."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..support.checks import shown

Samples = NDArray[np.complex64]

#: Those that radios' tools write, and so the ones to suspect when a file makes no sense.
COMMON = ("cf32", "ci16", "cs8", "cu8", "cf64")
RARE = ("cu16", "ci32", "ci16_be", "cf32_be")

# SigMF says ci16 and cf32, SoapySDR cs16, and UHD sc16 and fc32.
_NAME = re.compile(r"(cf|fc)(32|64)|(ci|cs|sc|cu)(8|16|32)")
# Universal Radio Hacker's suffixes count the bits of I and Q together.
_SUFFIXES = {"complex16u": "cu8", "complex16s": "cs8", "complex32u": "cu16", "complex32s": "ci16"}
_KINDS = {"cf": "f", "fc": "f", "ci": "i", "cs": "i", "sc": "i", "cu": "u"}


@dataclass(frozen=True)
class SampleFormat:
    kind: str  # "f", "i" or "u", as in NumPy
    bits: int  # of I, and of Q
    order: str = "<"

    @staticmethod
    def named(name: object, what: str = "--format") -> "SampleFormat":
        """From a SigMF datatype, or another tool's name for one."""
        text = str(name).strip().lower()
        stem = re.sub("_[lb]e$", "", text)
        if match := _NAME.fullmatch(stem):
            kind, bits = filter(None, match.groups())
            swapped = text.endswith("_be") and bits != "8"
            return SampleFormat(_KINDS[kind], int(bits), ">" if swapped else "<")
        if re.fullmatch(r"r[fiu]\d+", stem):
            raise ValueError(f"{what} is {shown(name)}, which is real. Bursts need I and Q.")
        raise ValueError(
            f"{what} is {shown(name)}, which is no type of sample. Choose from "
            f"{', '.join(COMMON)}, or give any complex SigMF datatype."
        )

    @staticmethod
    def of_suffix(path: Path) -> "SampleFormat":
        """What a raw file's name suggests, or else cf32."""
        suffix = path.suffix.lower()[1:]
        return SampleFormat.named(
            suffix if _NAME.fullmatch(suffix) else _SUFFIXES.get(suffix, "cf32")
        )

    @property
    def datatype(self) -> str:
        """Its name in SigMF."""
        order = "" if self.bits == 8 else "_le" if self.order == "<" else "_be"
        return f"c{self.kind}{self.bits}{order}"

    def __str__(self) -> str:
        return self.datatype.removesuffix("_le").replace("ci8", "cs8")

    @property
    def size(self) -> int:
        """The bytes of one sample."""
        return self.bits // 4

    @property
    def rail(self) -> float:
        """The magnitude of I or Q at which an ADC has clipped."""
        return 1 - (1e-4 if self.kind == "f" else max(1.5 / self._full_scale, 1e-4))

    def decode(self, data: bytes) -> Samples:
        if self.bits == 24:  # WAV has it, and NumPy has not
            padded = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), (1, 0)))
            return SampleFormat("i", 32).decode(padded.tobytes())
        stored = np.frombuffer(data, self._dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            parts = stored.astype(np.float32)
        if self.kind != "f":
            parts -= self._zero
            parts *= 1 / self._full_scale
        return parts.view(np.complex64)

    def encode(self, samples: Samples) -> bytes:
        """The bytes of samples that lie within full scale."""
        parts = samples.view(np.float32).astype(float)
        if self.kind != "f":
            limits = np.iinfo(self._dtype)
            parts = np.rint(parts * self._full_scale + self._zero).clip(limits.min, limits.max)
        return parts.astype(self._dtype).tobytes()

    @property
    def _dtype(self) -> str:
        return f"{self.order}{self.kind}{self.bits // 8}"

    @property
    def _full_scale(self) -> float:
        return 2.0 ** (self.bits - 1)

    @property
    def _zero(self) -> float:
        # An RTL-SDR's zero lies between two ADC codes.
        return 0 if self.kind != "u" else 127.5 if self.bits == 8 else self._full_scale
