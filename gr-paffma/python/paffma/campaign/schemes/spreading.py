# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's baseline: polar coding with random spreading (section VI-B of arXiv:2506.06796)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...code.decoder import checked_list_size
from ...code.ep_code import Code
from ...code.modulation import BITS_PER_SYMBOL
from ...code.nr_order import MAX_NR_LENGTH, nr_order
from .baseline import Baseline, Bits, Flags, Samples, polar_code, polar_decode, polar_signs
from .channel import Realization

Floats = NDArray[np.floating[Any]]

# Where the CRC alone decides, every path of a longer list is one more chance of a false pass.
LIST_SIZE = {"sure": 32, "crc": 2}
# A sure word explains its LLRs better than chance by this share of the code's redundancy.
_MARGIN = 3 / 8
# Where the active set is unknown: rounds in which the users' powers are estimated, and the least
# share of its power that is allowed a user, from which it can still come back in those rounds.
_POWER_ROUNDS, _LEAST_POWER = 8, 1e-4


@dataclass(frozen=True)
class Spreading(Baseline):
    """Each user spreads a 5G polar codeword of rate about 1/2 over the whole frame.

    Its Gaussian sequence is scaled to the exact energy and known to the receiver. It is drawn anew
    for each frame, or once from `sequence_seed`. The receiver repeats MMSE filtering, SCL and
    successive interference cancellation (SIC) until no user is cancelled. With ``cancel="crc"`` it
    cancels all whose CRC passes, as the paper says. But CRC-8 passes many wrong words, so
    ``"sure"`` cancels only those that also fit their LLRs well or, if none does, the best fit.

    If the receiver is not told who sent, each round first estimates the users' powers from the
    chips' covariance, so that the MMSE filters waste nothing on the silent ones.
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
        if self._rotates and self.chips % BITS_PER_SYMBOL[self.load.modulation]:
            raise ValueError(
                "With QPSK and fading or complex gains, spreading needs a whole symbol for each "
                "code bit. Use fewer bits, or a greater length."
            )

    @property
    def _rotates(self) -> bool:
        """Whether the channel rotates the users' phases."""
        channel = self.load.channel
        return channel.fading != "none" or any(gain.imag for gain in channel.gains)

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

    def transmit(
        self, bits: Bits, random: np.random.Generator, paths: Realization
    ) -> tuple[Samples, Floats]:
        shape = self.chips, self.load.users
        if self.sequence_seed is None:
            drawn = random.standard_normal((len(bits), *shape))
        else:
            once = np.random.default_rng(self.sequence_seed).standard_normal(shape)
            drawn = np.broadcast_to(once, (len(bits), *shape))
        energy = self.load.length / self.word_length
        sequences = drawn * math.sqrt(energy) / np.linalg.norm(drawn, axis=1, keepdims=True)
        arriving, known = (self._faded(sequences, gains[:, None]) for gains in paths)
        return arriving.astype(np.float32) @ polar_signs(self.code, bits), known

    def _faded(self, sequences: Floats, gains: NDArray[np.complex64]) -> Floats:
        """The sequences as they arrive, with a row for each real dimension that they reach."""
        if not self._rotates:
            return sequences * gains.real
        qpsk = self.load.modulation == "qpsk"
        symbols = gains * (sequences[:, ::2] + 1j * sequences[:, 1::2] if qpsk else sequences)
        return np.concatenate([symbols.real, symbols.imag], axis=1)

    def receive(self, received: Samples, variance: float, known: Floats) -> tuple[Bits, Flags]:
        decided = np.zeros((len(received), self.load.users, self.load.bits), np.uint8)
        frames: NDArray[np.intp] = np.arange(len(received))
        waiting: Flags = np.asarray(known.any(axis=1))
        present = waiting.copy()
        while frames.size:
            sequences = known[frames] * waiting[:, None, :]
            rows, users = np.nonzero(waiting)
            if self.load.channel.unknown_activity is None:
                llrs = mmse_llrs(received, sequences, variance)[waiting]
                bits, passed = polar_decode(self.code, llrs, self.list_size)
            else:
                llrs, energy = (part[waiting] for part in blind_llrs(received, sequences, variance))
                bits, passed = polar_decode(self.code, llrs, self.list_size)
                found = self.detect(llrs, energy, polar_signs(self.code, bits))
                present[frames[rows], users], passed = found, passed & found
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
        return decided, present

    def _to_cancel(self, evidence: Floats) -> NDArray[np.bool_]:
        """Which users to cancel, given the evidence (frames, J) for each word that passed."""
        passed = evidence > -np.inf
        if self.cancel == "crc":
            return passed
        sure = self.load.bits + _MARGIN * (self.word_length - self.load.bits)
        return passed & (evidence >= np.minimum(evidence.max(axis=1, keepdims=True), sure))


def mmse_filters(sequences: Floats, variance: float) -> tuple[Floats, Floats]:
    """Sequences (frames, chips, J) in; filters (frames, J, chips) and gains (frames, J, 1) out.

    A filter's output is gain × symbol, plus noise and interference of variance gain × (1 − gain).
    """
    chips, users = sequences.shape[1:]
    rows = sequences.swapaxes(1, 2)
    # Both forms give the same filters: solve the smaller. The floor keeps it invertible.
    noise = max(variance, 1e-6) * np.eye(min(chips, users))
    if users <= chips:
        filters = np.linalg.solve(rows @ sequences + noise, rows)
    else:
        filters = np.linalg.solve(sequences @ rows + noise, sequences).swapaxes(1, 2)
    return filters, (filters * rows).sum(axis=2, keepdims=True)


def mmse_llrs(received: Samples, sequences: Floats, variance: float) -> Samples:
    """Chips (frames, chips, n) and sequences (frames, chips, J) in, LLRs (frames, J, n) out."""
    filters, gain = mmse_filters(sequences, variance)
    return (2 * filters / np.maximum(1 - gain, 1e-12)).astype(np.float32, order="C") @ received


def blind_llrs(received: Samples, sequences: Floats, variance: float) -> tuple[Samples, Floats]:
    """Each user's LLRs and energy over N0 if it sent, among others who may not have.

    A filter's output has the power `gain` if its user has the power assumed. Scaling each
    assumption by that ratio converges on the powers of maximum likelihood.
    """
    scale = np.ones((len(sequences), sequences.shape[2], 1))
    for _ in range(_POWER_ROUNDS):
        filters, gain = mmse_filters(sequences * scale.swapaxes(1, 2), variance)
        power = np.square(filters.astype(np.float32) @ received).mean(axis=2, keepdims=True)
        scale = np.sqrt(np.clip(scale**2 * power / np.maximum(gain, 1e-300), _LEAST_POWER, 1))
    filters, gain = mmse_filters(sequences * scale.swapaxes(1, 2), variance)
    precision = 1 / np.maximum(1 - gain, 1e-12) / scale
    llrs = (2 * precision * filters).astype(np.float32, order="C") @ received
    return llrs, (received.shape[2] / 2 * precision * gain / scale)[..., 0]


def information_density(llrs: Samples, signs: Samples) -> Samples:
    """In bits, how much likelier each word makes its LLRs than a random word would."""
    odds_against = np.exp(np.clip(-llrs * signs, -30, 30))
    return (1 - np.log2(1 + odds_against)).sum(axis=-1)
