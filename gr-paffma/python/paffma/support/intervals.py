# SPDX-License-Identifier: GPL-3.0-or-later
"""Error counts, and their confidence intervals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2


@dataclass
class Tally:
    """Bit errors of one user or of all. Their squares measure how bursty they are."""

    bit_errors: int = 0
    frame_errors: int = 0
    squared_errors: int = 0
    worst_frame: int = 0

    @classmethod
    def of(cls, counts: Mapping[str, Any]) -> Tally:
        return cls(*(counts[count.name] for count in fields(cls)))

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.bit_errors + other.bit_errors,
            self.frame_errors + other.frame_errors,
            self.squared_errors + other.squared_errors,
            max(self.worst_frame, other.worst_frame),
        )

    def rates(self, frames: int, bits: int, payload: int) -> dict[str, Any]:
        """The counts, rates and intervals over so many frames and bits in all.

        `payload` is the number of bits that one user sends in a frame.
        """
        ber_ends = self.ber_interval(frames, bits / frames, payload) if bits else (0.0, 1.0)
        return {
            **vars(self),
            "ber": self.bit_errors / bits if bits else 0.0,
            "fer": self.frame_errors / frames if frames else 0.0,
            "ber_interval": [float(f"{end:.4g}") for end in ber_ends],
            "fer_interval": [float(f"{end:.4g}") for end in self.fer_interval(frames)],
        }

    def add(self, errors: NDArray[np.int64]) -> None:
        """Count frames, given the number of wrong bits in each."""
        self.bit_errors += int(errors.sum())
        self.frame_errors += int(np.count_nonzero(errors))
        self.squared_errors += int(np.square(errors).sum())
        self.worst_frame = max(self.worst_frame, int(errors.max(initial=0)))

    def fer_interval(self, frames: int) -> tuple[float, float]:
        """The exact (Clopper-Pearson) interval of the frame error rate."""
        bad, good = self.frame_errors, frames - self.frame_errors
        low = _native.beta_quantile(bad, good + 1, _TAIL) if bad else 0.0
        high = _native.beta_quantile(bad + 1, good, 1 - _TAIL) if good else 1.0
        return float(low), float(high)

    def ber_interval(self, frames: int, bits: float, payload: int) -> tuple[float, float]:
        """The interval of the bit error rate, for frames of `bits` bits.

        Frames are independent and bits are not, so the count is a sum of error bursts. Each end
        comes from a gamma distribution with that sum's mean and variance (after Fay and Feuer).
        """
        low, total, sent = 0.0, self.bit_errors, frames * bits
        if total:
            variance = max(self.squared_errors - total**2 / frames, total * (1 - total / sent))
            low = _gamma_quantile(total, max(variance, 1.0), _TAIL)
        return low / sent, min(self.most_bit_errors(payload) / sent, 1.0)

    def most_bit_errors(self, payload: int) -> float:
        """The upper bound of the bit errors to be expected, which no further error can lower.

        It allows for one error burst that has not been seen, and assumes that this is no longer
        than the longest so far, or than the half of a `payload` that a lost user gets wrong.
        """
        unseen = max(self.worst_frame, payload / 2, 1)
        return _gamma_quantile(self.bit_errors + unseen, self.squared_errors + unseen**2, 1 - _TAIL)


def _gamma_quantile(mean: float, variance: float, probability: float) -> float:
    shape = mean**2 / variance
    if shape > 1e8:  # Boost's series gives up, and the distribution is normal by now.
        return NormalDist(mean, variance**0.5).inv_cdf(probability)
    return float(_native.gamma_quantile(shape, probability) * variance / mean)
