# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel of a campaign: unequal gains, block fading and random activity, on top of AWGN."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import _native
from ...code.decoder import checked_activity
from ...code.limits import DEFAULT_K_FACTOR, FADINGS, MAX_K_FACTOR
from ...support.checks import choice, number
from ...support.inputs import numeric_array

MAX_GAIN = 1e6  # as in the GMAC


class Realization(NamedTuple):
    """The channel gains in some frames. Each array has the shape (frames, J)."""

    gains: NDArray[np.complex64]  #: as the users arrive: zero for one that is silent
    known: NDArray[np.complex64]  #: the receiver's channel state information (CSI)

    @property
    def sent(self) -> NDArray[np.bool_]:
        return self.gains != 0

    def part(self, frames: slice) -> "Realization":
        return Realization(self.gains[frames], self.known[frames])


@dataclass(frozen=True)
class Channel:
    """The receiver knows each user's gain, and with `known_activity` also who sent."""

    fading: str = "none"
    k_factor: float = 0.0
    gains: tuple[complex, ...] = ()  #: one for each user, or none for all ones
    activity: float = 1.0
    known_activity: bool = False

    @classmethod
    def checked(
        cls,
        users: int,
        fading: str = "none",
        k_factor: float | None = None,
        gains: ArrayLike | None = None,
        activity: float | None = None,
        known_activity: bool = False,
    ) -> "Channel":
        """From a user's options, normalized so that equal channels compare equal."""
        fading = choice("fading", fading, FADINGS)
        if k_factor is None:
            k_factor = DEFAULT_K_FACTOR if fading == "rician" else 0
        elif fading != "rician":
            raise ValueError("Only Rician fading has a K factor. Leave it out, or choose rician.")
        if known_activity and activity is None:
            raise ValueError("A known active set needs random activity. Give an activity too.")
        activity = 1.0 if activity is None else checked_activity(activity)
        k_factor = number("k_factor", k_factor, 0, MAX_K_FACTOR)
        known = bool(known_activity) and activity < 1
        return cls(fading, k_factor, _checked_gains(gains, users), activity, known)

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Channel":
        given = {key: settings[key] for key in cls.__annotations__ if key in settings}
        if "gains" in given:
            pairs = numeric_array("gains", given["gains"], "iuf")
            if pairs.shape[1:] != (2,):
                raise ValueError("gains must list each user's real and imaginary part.")
            given["gains"] = pairs[:, 0] + 1j * pairs[:, 1]
        return cls.checked(settings["users"], **given)

    def settings(self) -> dict[str, Any]:
        """What differs from equal gains and AWGN, as JSON."""
        own = {key: value for key, value in vars(self).items() if value != getattr(AWGN, key)}
        if self.fading == "rician":
            own["k_factor"] = self.k_factor
        if self.gains:
            own["gains"] = [[gain.real, gain.imag] for gain in self.gains]
        return own

    @property
    def unknown_activity(self) -> float | None:
        """The activity, if the receiver must decide who sent."""
        return None if self.activity == 1 or self.known_activity else self.activity

    def draw(self, users: int, seed: int, first: int, count: int) -> Realization:
        """From the GMAC's own kernel, so every scheme and a loopback meet the same frames."""
        scattered = 0 if self.fading == "none" else 1 / (1 + self.k_factor)
        fades, active = _native.block_channel(scattered, self.activity, seed, first, count, users)
        gains = fades * np.array(self.gains or 1, np.complex64)
        return Realization(gains * active, gains * active if self.known_activity else gains)


AWGN = Channel()


def _checked_gains(gains: ArrayLike | None, users: int) -> tuple[complex, ...]:
    array = numeric_array("gains", 1 if gains is None else gains).astype(complex)
    if array.ndim > 1 or array.size not in (1, users):
        raise ValueError(
            f"gains has {array.size} values. Give one for all, or one for each of {users} users."
        )
    magnitudes = np.abs(array)
    if not ((magnitudes == 0) | ((magnitudes >= 1 / MAX_GAIN) & (magnitudes <= MAX_GAIN))).all():
        raise ValueError(f"gains are amplitudes from {1 / MAX_GAIN:g} to {MAX_GAIN:g}, or 0.")
    if not magnitudes.any():
        raise ValueError("All gains are 0, so nobody sends. Gains are amplitudes, not decibels.")
    return () if (array == 1).all() else tuple(np.broadcast_to(array, users).ravel().tolist())
