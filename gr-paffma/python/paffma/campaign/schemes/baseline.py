# SPDX-License-Identifier: GPL-3.0-or-later
"""What the baselines share: PA-FFMA's load and energy, and a plain polar code on its SCL kernel."""

import math
import time
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ... import _native
from ...code.ep_code import Code
from ...code.modulation import BITS_PER_SYMBOL
from ...code.shape import longest_slot
from .scheme import BATCH_SYMBOLS, Outcome, Scheme, outcome

Bits = NDArray[np.uint8]
Samples = NDArray[np.float32]


@dataclass(frozen=True)
class Load:
    """J users send K bits each in m symbols, and each spends energy m."""

    users: int
    bits: int
    length: int
    modulation: str = "bpsk"

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Load":
        modulation = settings.get("modulation", "bpsk")
        return cls(settings["users"], settings["bits"], settings["length"], modulation)

    def settings(self, scheme: str) -> dict[str, Any]:
        sizes = {"scheme": scheme, "users": self.users, "bits": self.bits, "length": self.length}
        return sizes if self.modulation == "bpsk" else sizes | {"modulation": self.modulation}

    @property
    def dimensions(self) -> int:
        """The real dimensions of a frame. The baselines simulate each as a sample of its own."""
        return self.length * BITS_PER_SYMBOL[self.modulation]

    def deviation(self, ebn0_db: float) -> float:
        """Of the noise in one dimension: the root of N0 / 2, with Eb = m / K."""
        return math.sqrt(self.length / self.bits / 2) * 10 ** (-ebn0_db / 20)

    def slot(self) -> int:
        """The dimensions that each user has to itself when they take turns of whole symbols."""
        return longest_slot(self.users, self.bits, self.length, self.modulation)


@dataclass(frozen=True)
class Baseline(Scheme):
    """A link in NumPy. Each whole batch has its own random stream, however little of it is used."""

    load: Load

    @property
    def batch(self) -> int:
        return max(BATCH_SYMBOLS // max(self.load.dimensions, self.load.users * self.load.bits), 1)

    @property
    def least_batch(self) -> int:
        return self.batch

    def simulate(self, ebn0_db: float, seed: int, first: int, count: int) -> Outcome:
        batch, offset = divmod(first, self.batch)
        random = np.random.default_rng([seed, batch])
        sent = random.integers(0, 2, (self.batch, self.load.users, self.load.bits), np.uint8)
        signal, known = self.transmit(sent, random)
        deviation = self.load.deviation(ebn0_db)
        received = signal + deviation * random.standard_normal(signal.shape, np.float32)
        wanted = slice(offset, offset + count)
        start = time.thread_time()
        decided = self.receive(received[wanted], deviation**2, known[wanted])
        return outcome(sent[wanted], decided, start)

    @abstractmethod
    def transmit(self, bits: Bits, random: np.random.Generator) -> tuple[Samples, NDArray[Any]]:
        """Bits (frames, J, K) in. Out: the signal, and each user's amplitude or sequence."""

    @abstractmethod
    def receive(self, received: Samples, variance: float, known: NDArray[Any]) -> Bits:
        """The noisy signal and those amplitudes or sequences in, bits (frames, J, K) out."""


def in_turns(signs: Samples, energy: int) -> tuple[Samples, Samples]:
    """Signs (frames, J, n) in, the signal and amplitudes of users who take turns out."""
    amplitude = math.sqrt(energy / signs.shape[-1])
    return amplitude * signs, np.full((len(signs), 1, 1), amplitude, np.float32)


@dataclass(frozen=True)
class Uncoded(Baseline):
    """No code: each user spends all its energy on K dimensions of its own."""

    def __post_init__(self) -> None:
        self.load.slot()

    def settings(self) -> dict[str, Any]:
        return self.load.settings("uncoded")

    def transmit(self, bits: Bits, random: np.random.Generator) -> tuple[Samples, Samples]:
        return in_turns(1 - 2 * bits.astype(np.float32), self.load.length)

    def receive(self, received: Samples, variance: float, known: Samples) -> Bits:
        return (received < 0).view(np.uint8)


def normal_approximation(load: Load, ebn0_db: float) -> float:
    """The least frame error rate at this blocklength, by Polyanskiy, Poor and Verdú's formula.

    Any group of users can do no better than one sender with all their bits and power, so the
    worst group sets the limit.
    """
    group = np.arange(1, load.users + 1)
    snr = group * load.length / load.dimensions / load.deviation(ebn0_db) ** 2
    dispersion = snr * (snr + 2) / (2 * (snr + 1) ** 2)
    spare = (load.dimensions * np.log1p(snr) + math.log(load.dimensions)) / 2
    spare -= group * load.bits * math.log(2)
    return float(ndtr(-spare / np.sqrt(load.dimensions * dispersion)).max())


def polar_code(bits: int, crc: int, worst_first: list[int], length: int) -> Code:
    """One user's systematic CRC-aided polar code, on the last of the bit channels given."""
    return Code(1, bits, length, worst_first[len(worst_first) - bits - crc :], crc)


def polar_signs(code: Code, bits: Bits) -> Samples:
    """Bits (..., K) in, the BPSK codeword (..., m) out, in transmit order."""
    signs = 1 - 2 * _native.codeword(code, 0, bits.reshape(-1, code.bits)).astype(np.float32)
    return signs.reshape(*bits.shape[:-1], code.length)


def polar_decode(code: Code, llrs: Samples, list_size: int) -> tuple[Bits, NDArray[np.bool_]]:
    """LLRs (words, m) in, bits (words, K) and whether they pass the CRC out."""
    return _native.scl_pick(code, np.ascontiguousarray(llrs, np.float32), list_size)
