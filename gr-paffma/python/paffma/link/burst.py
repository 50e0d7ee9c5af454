# SPDX-License-Identifier: GPL-3.0-or-later
"""The air interface: the burst format, and device times."""

import math
from collections.abc import Mapping
from typing import Any

from .. import _native
from ..code.ep_code import Code, checked_code
from ..support import files
from ..support.checks import integer, number, shown

VERSION = 1
SETTINGS = ("samples_per_symbol", "rolloff", "pilots", "guard", "backoff_db", "users_per_radio")
STEPS = range(2, 33)  # the samples per symbol that a burst format can have
MAX_FRAMES: int = _native.MAX_BURST_FRAMES

Time = float | tuple[int, float]
"""A device time in seconds, or as (whole seconds, fraction), which is exact at any epoch."""


class BurstFormat(_native.BurstFormat):
    """How frames of a code go on the air. Framers and the synchronizer share one. Immutable.

    Args:
        samples_per_symbol: from 2 to 32.
        rolloff: the root-raised-cosine roll-off factor, from 0.2 to 1.
        pilots: symbols in each user's slot, an even number from 8 to 32. By default 16, or
            fewer where the overhead would exceed 35% of the airtime.
        guard: the guard interval between bursts, at least 32 symbols.
        backoff_db: how far a radio's highest possible peak stays below full scale.
        users_per_radio: the most users that one framer may carry; by default all.
            A smaller number raises the amplitude.
    """

    def __init__(
        self,
        code: Code,
        samples_per_symbol: int = 2,
        *,
        rolloff: float = 0.5,
        pilots: int | None = None,
        guard: int = 64,
        backoff_db: float = 3.0,
        users_per_radio: int | None = None,
    ) -> None:
        def whole(name: str, value: int) -> int:
            # The kernel knows the ranges. This only keeps a value within its type.
            return max(-1, min(integer(name, value, -math.inf), 2**30))

        spec = _native.BurstSpec(
            whole("samples_per_symbol", samples_per_symbol),
            number("rolloff", rolloff),
            None if pilots is None else whole("pilots", pilots),
            whole("guard", guard),
            number("backoff_db", backoff_db),
            None if users_per_radio is None else whole("users_per_radio", users_per_radio),
        )
        super().__init__(checked_code(code), spec)
        self._code = code

    @property
    def code(self) -> Code:
        return self._code

    def noise_power(self, ebn0_db: float) -> float:
        """The noise variance per sample at which a user of gain one has this payload Eb/N0."""
        return self.amplitude**2 * self.code.n0(number("ebn0_db", ebn0_db))

    def to_dict(self) -> dict[str, Any]:
        """The settings and their version, as recordings and reports hold them."""
        return {"version": VERSION, **{name: getattr(self, name) for name in SETTINGS}}

    @staticmethod
    def from_dict(code: Code, settings: Mapping[str, Any]) -> "BurstFormat":
        if not isinstance(settings, Mapping):
            raise ValueError(f"expected a burst format, as a table of keys, not {shown(settings)}.")
        files.check_version(settings, VERSION)
        files.check_keys(settings, ["version", *SETTINGS])
        return BurstFormat(code, **{name: settings[name] for name in SETTINGS})

    def __reduce__(self) -> tuple[Any, ...]:
        return BurstFormat.from_dict, (self.code, self.to_dict())

    def __repr__(self) -> str:
        settings = " ".join(f"{name}={getattr(self, name):g}" for name in SETTINGS)
        return f"<BurstFormat {settings}>"


def checked_format(burst_format: object) -> BurstFormat:
    if not isinstance(burst_format, BurstFormat):
        raise TypeError(
            f"burst_format must be a paffma.BurstFormat, not {shown(burst_format)}. "
            "Make one with paffma.BurstFormat(code)."
        )
    return burst_format


def split_time(name: str, time: Any) -> tuple[int, float]:
    """A `Time` as whole seconds and a fraction."""
    if isinstance(time, tuple | list) and len(time) == 2:
        seconds = integer(f"the whole seconds of {name}", time[0], 0, 2**60)
        return seconds, number(f"the fraction of {name}", time[1], 0, 1e6)
    fraction, whole = math.modf(number(name, time, 0, 2**53))
    return int(whole), fraction


def native_time(start_time: Time | None) -> Any:
    return None if start_time is None else _native.DeviceTime(*split_time("start_time", start_time))
