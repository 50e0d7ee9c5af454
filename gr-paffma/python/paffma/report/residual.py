# SPDX-License-Identifier: GPL-3.0-or-later
"""What the decoder's block has measured of the residual (kernels/mud/residual.h)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .events import History


def ratio(above: ArrayLike, below: ArrayLike) -> NDArray[np.float64]:
    """NaN where nothing was measured."""
    return np.divide(above, np.where(np.asarray(below) > 0, below, np.nan))


@dataclass(frozen=True)
class Residual:
    """The residual over time, and the latest symbols that were measured, oldest first."""

    history: History
    symbols: list[NDArray[np.complex64]]  #: up to 256 of each user's; its points have power one
    shared: NDArray[np.complex64]  #: up to 1,024; a user of gain one adds power one
    taps: NDArray[np.complex64]  #: a row for each user, symbol-spaced; one gain if it is flat
    main_tap: int  #: the column of no delay

    @classmethod
    def of(cls, receiver: Any, origin: int = 0) -> Residual:
        """Of a MUD block, a `receiver` or a `burst_receiver`, whose frame `origin` is frame 0."""
        timeline, symbols, shared, taps, main_tap = receiver._residual()
        return cls(History.of(timeline, origin), symbols, shared, taps, main_tap)

    def evm_percent(self) -> NDArray[np.float64]:
        """Each user's rms error vector over its rms symbol, in its own slot."""
        users = self.history.users
        return 100 * np.sqrt(ratio(users["error"].sum(0), users["power"].sum(0)))

    def evm_percent_over_time(self) -> NDArray[np.float64]:
        """The same, with a row for each of the history's bins."""
        return 100 * np.sqrt(ratio(self.history.users["error"], self.history.users["power"]))
