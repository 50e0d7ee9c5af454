# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's rival: polar coding with random spreading (section VI-B of arXiv:2506.06796)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...code.decoder import checked_list_size
from ...code.ep_code import Code
from ...code.nr_order import MAX_NR_LENGTH, nr_order
from .baseline import Baseline, Bits, Samples, polar_code, polar_decode, polar_signs

Floats = NDArray[np.floating[Any]]

# Where the CRC alone decides, every path of a longer list is one more chance of a false pass.
LIST_SIZE = {"sure": 32, "crc": 2}
# A sure word explains its LLRs better than chance by this share of the code's redundancy.
_MARGIN = 3 / 8


@dataclass(frozen=True)
class Spreading(Baseline):
    """Each user spreads a 5G polar codeword of rate about 1/2 over the whole frame.

    Its Gaussian sequence is scaled to the exact energy and known to the receiver. It is drawn anew
    for each frame, or once from `sequence_seed`. The receiver runs MMSE and SCL, cancels users, and
    repeats until that cancels nobody. With ``cancel="crc"`` it cancels all whose CRC passes, as the
    paper says. But CRC-8 passes many wrong words, so ``"sure"`` cancels only those of them that
    also fit their LLRs well or, if none does, the one that fits best.
    """

    crc: int = 8
    list_size: int = LIST_SIZE["sure"]
    cancel: str = "sure"
    sequence_seed: int | None = None

    def __post_init__(self) -> None:
        checked_list_size("scl", self.list_size)
        longest = min(self.load.dimensions, MAX_NR_LENGTH)
        if self.word_length > longest:
            raise ValueError(
                f"Spreading codes {self.load.bits} bits and their CRC into {self.word_length}, "
                f"but can use {longest} at most. Use fewer bits."
            )

    @property
    def word_length(self) -> int:
        least = max(2 * self.load.bits, self.load.bits + self.crc, 8)
        return 1 << (least - 1).bit_length()

    @property
    def chips(self) -> int:
        return self.load.dimensions // self.word_length

    @cached_property
    def code(self) -> Code:
        return polar_code(self.load.bits, self.crc, nr_order(self.word_length), self.word_length)

    def settings(self) -> dict[str, Any]:
        own = ("crc", "list_size", "chips", "cancel", "sequence_seed")
        return self.load.settings("spreading") | {key: getattr(self, key) for key in own}

    @property
    def batch(self) -> int:
        """Smaller for very many users, each of whom has a whole codeword in every round."""
        return max(min(super().batch, 2**22 // (self.load.users * self.load.dimensions)), 1)

    def transmit(self, bits: Bits, random: np.random.Generator) -> tuple[Samples, Floats]:
        shape = self.chips, self.load.users
        if self.sequence_seed is None:
            drawn = random.standard_normal((len(bits), *shape))
        else:
            once = np.random.default_rng(self.sequence_seed).standard_normal(shape)
            drawn = np.broadcast_to(once, (len(bits), *shape))
        energy = self.load.length / self.word_length
        sequences = drawn * math.sqrt(energy) / np.linalg.norm(drawn, axis=1, keepdims=True)
        return sequences.astype(np.float32) @ polar_signs(self.code, bits), sequences

    def receive(self, received: Samples, variance: float, known: Floats) -> Bits:
        decided = np.zeros((len(received), self.load.users, self.load.bits), np.uint8)
        frames: NDArray[np.intp] = np.arange(len(received))
        waiting = np.ones(decided.shape[:2], bool)
        while frames.size:
            sequences = known[frames] * waiting[:, None, :]
            llrs = mmse_llrs(received, sequences, variance)[waiting]
            bits, passed = polar_decode(self.code, llrs, self.list_size)
            rows, users = np.nonzero(waiting)
            decided[frames[rows], users] = bits

            rows, users = rows[passed], users[passed]
            signs = np.zeros((*waiting.shape, self.word_length), np.float32)
            signs[rows, users] = words = polar_signs(self.code, bits[passed])
            evidence = np.full(waiting.shape, -np.inf)
            evidence[rows, users] = information_density(llrs[passed], words)
            cancelled = self._to_cancel(evidence)
            received = received - (sequences * cancelled[:, None, :]).astype(np.float32) @ signs
            waiting &= ~cancelled
            again = cancelled.any(axis=1) & waiting.any(axis=1)
            frames, waiting, received = frames[again], waiting[again], received[again]
        return decided

    def _to_cancel(self, evidence: Floats) -> NDArray[np.bool_]:
        """Which users to cancel, given the evidence (frames, J) for each word that passed."""
        passed = evidence > -np.inf
        if self.cancel == "crc":
            return passed
        sure = self.load.bits + _MARGIN * (self.word_length - self.load.bits)
        return passed & (evidence >= np.minimum(evidence.max(axis=1, keepdims=True), sure))


def mmse_llrs(received: Samples, sequences: Floats, variance: float) -> Samples:
    """Chips (frames, chips, n) and sequences (frames, chips, J) in, LLRs (frames, J, n) out."""
    chips, users = sequences.shape[1:]
    rows = sequences.swapaxes(1, 2)
    # Both forms give the same filters: solve the smaller. The floor keeps it invertible.
    noise = max(variance, 1e-6) * np.eye(min(chips, users))
    if users <= chips:
        filters = np.linalg.solve(rows @ sequences + noise, rows)
    else:
        filters = np.linalg.solve(sequences @ rows + noise, sequences).swapaxes(1, 2)
    # A filter's output is gain × symbol, plus a disturbance of variance gain × (1 − gain).
    gain = (filters * rows).sum(axis=2, keepdims=True)
    return (2 * filters / np.maximum(1 - gain, 1e-12)).astype(np.float32, order="C") @ received


def information_density(llrs: Samples, signs: Samples) -> Samples:
    """In bits, how much likelier each word makes its LLRs than a random word would."""
    odds_against = np.exp(np.clip(-llrs * signs, -30, 30))
    return (1 - np.log2(1 + odds_against)).sum(axis=-1)
