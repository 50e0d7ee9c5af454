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

from ... import _native
from ...code.ep_code import Code
from ...code.modulation import BITS_PER_SYMBOL
from ...code.shape import longest_slot
from .channel import AWGN, Channel, Realization
from .scheme import BATCH_SYMBOLS, Outcome, Scheme, outcome

Bits = NDArray[np.uint8]
Samples = NDArray[np.float32]
Flags = NDArray[np.bool_]

# The activity LLR beyond which a user's own symbols decide, as in kernels/mud/activity.cc.
_DECISIVE_LLR = 9


@dataclass(frozen=True)
class Load:
    """J users send K bits each in m symbols over a channel, and each spends energy m."""

    users: int
    bits: int
    length: int
    modulation: str = "bpsk"
    channel: Channel = AWGN

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Load":
        sizes = settings["users"], settings["bits"], settings["length"]
        return cls(*sizes, settings.get("modulation", "bpsk"), Channel.of(settings))

    def settings(self, scheme: str) -> dict[str, Any]:
        sizes = {"scheme": scheme, "users": self.users, "bits": self.bits, "length": self.length}
        modulation = {} if self.modulation == "bpsk" else {"modulation": self.modulation}
        return sizes | modulation | self.channel.settings()

    @property
    def dimensions(self) -> int:
        """The real dimensions of a frame. The baselines simulate each as a sample of its own."""
        return self.length * BITS_PER_SYMBOL[self.modulation]

    def deviation(self, ebn0_db: float) -> float:
        """The noise's standard deviation in one dimension: sqrt(N0 / 2), with Eb = m / K."""
        return math.sqrt(self.length / self.bits / 2) * 10 ** (-ebn0_db / 20)

    def slot(self) -> int:
        """The dimensions that each user has to itself in a TDMA slot of whole symbols."""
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
        channel = self.load.channel
        paths = channel.draw(self.load.users, seed, batch * self.batch, self.batch)
        signal, known = self.transmit(sent, random, paths)
        deviation = self.load.deviation(ebn0_db)
        received = signal + deviation * random.standard_normal(signal.shape, np.float32)
        wanted = slice(offset, offset + count)
        start = time.thread_time()
        decided = self.receive(received[wanted], deviation**2, known[wanted])
        return outcome(
            sent[wanted], *decided, start, None if channel == AWGN else paths.part(wanted)
        )

    @abstractmethod
    def transmit(
        self, bits: Bits, random: np.random.Generator, paths: Realization
    ) -> tuple[Samples, NDArray[Any]]:
        """Bits (frames, J, K) in. Out: the faded signal, and each user's amplitude or sequence."""

    @abstractmethod
    def receive(
        self, received: Samples, variance: float, known: NDArray[Any]
    ) -> tuple[Bits, Flags]:
        """The noisy signal and those amplitudes or sequences in; bits and who sent them out."""

    def detect(self, llrs: Samples, energy: NDArray[Any], signs: Samples | None = None) -> Flags:
        """Which users are active, by the rule of PA-FFMA's activity detector.

        `llrs` (..., n) assume that a user sent, with `energy` (...) over N0 in those n symbols.
        Without the `signs` of the decoded words, all users pass who are worth decoding.
        """
        if (activity := self.load.channel.unknown_activity) is None:
            return energy > 0
        prior = math.log(activity / (1 - activity)) - energy
        odds = prior + (np.logaddexp(llrs / 2, -llrs / 2) - math.log(2)).sum(axis=-1)
        possible = (energy > 0) & (odds > -_DECISIVE_LLR)
        if signs is None:
            return possible
        word = prior + (llrs * signs).sum(axis=-1) / 2 - self.load.bits * math.log(2)
        return possible & ((odds >= _DECISIVE_LLR) | (word > 0))


def tdma_signal(signs: Samples, energy: int, paths: Realization) -> tuple[Samples, Samples]:
    """Signs (frames, J, n) in, the received signal and amplitude of each TDMA slot out.

    The receiver derotates each slot by its known phase, so only a gain's magnitude matters.
    """
    amplitude = math.sqrt(energy / signs.shape[-1])
    arriving, known = (amplitude * np.abs(gains)[..., None] for gains in paths)
    return arriving * signs, known


def slot_llrs(received: Samples, variance: float, known: Samples) -> tuple[Samples, Samples]:
    """The LLRs (frames, J, n) of the TDMA slots, and each one's energy over N0."""
    return 2 / variance * known * received, received.shape[-1] / (2 * variance) * known[..., 0] ** 2


@dataclass(frozen=True)
class Uncoded(Baseline):
    """No code: each user spends all its energy on K dimensions of its own."""

    def __post_init__(self) -> None:
        self.load.slot()

    def settings(self) -> dict[str, Any]:
        return self.load.settings("uncoded")

    def transmit(
        self, bits: Bits, random: np.random.Generator, paths: Realization
    ) -> tuple[Samples, Samples]:
        return tdma_signal(1 - 2 * bits.astype(np.float32), self.load.length, paths)

    def receive(self, received: Samples, variance: float, known: Samples) -> tuple[Bits, Flags]:
        present = self.detect(*slot_llrs(received, variance, known), np.sign(received))
        return (received < 0).view(np.uint8), present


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
