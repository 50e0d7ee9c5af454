# SPDX-License-Identifier: GPL-3.0-or-later
"""The spectrum of the samples that a synchronizer has taken (kernels/base/spectrum.h)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Spectrum:
    """Weighted sums, so that the difference of two readings is the spectrum between them."""

    sums: NDArray[np.float64]  #: from -fs/2 upwards
    weight: float

    @classmethod
    def of(cls, synchronizer: Any) -> Spectrum:
        sums, weight = synchronizer._spectrum()
        return cls(np.array(sums), weight)

    def since(self, earlier: Spectrum) -> Spectrum:
        return Spectrum(np.maximum(self.sums - earlier.sums, 0), self.weight - earlier.weight)

    @property
    def power(self) -> NDArray[np.float64]:
        """The power in each bin, relative to full scale."""
        return np.divide(self.sums, self.weight or 1)

    @property
    def frequencies(self) -> NDArray[np.float64]:
        """In cycles per sample."""
        return np.arange(len(self.sums)) / len(self.sums) - 0.5
