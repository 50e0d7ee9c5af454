# SPDX-License-Identifier: GPL-3.0-or-later
"""How the families of USRPs differ, as far as setting them up must know."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from ...support.checks import choice
from . import device_args


@dataclass(frozen=True)
class Family:
    """USRPs that one driver serves.

    Attributes:
        clock: the master clock, in Hz, that it starts with.
        clock_varies: models or FPGA images of this family start with other clocks.
        other_clock: for a master clock, another that the same radio can take.
        clock_error: the relative step of a synthesized master clock.
        longest_cic: the largest factor of its CIC filter, which follows up to two half-band
            filters. None if its filters are not known.
        least_divisor: of the master clock, for a rate that its link can carry.
        late_queue: the samples that it queues, if it drops late ones no faster than it would send
            them, as RFNoC radios do.
        group_delay: of its interpolators near 1 MS/s, in samples, from their tap counts.
        events_name: what the `channel` of its asynchronous messages counts.
    """

    name: str
    clock: float
    rfnoc: bool = False
    clock_varies: bool = False
    other_clock: Mapping[float, float] = field(default_factory=dict, compare=False)
    clock_error: float = 1e-9
    longest_cic: int | None = None
    least_divisor: int = 1
    late_queue: int = 0
    group_delay: float | None = None
    events_name: Literal["port", "board", "radio"] = "port"

    def tuning_step(self, clock: float) -> float:
        """Of the digital mixer, in Hz."""
        return clock / 2 ** (24 if self.rfnoc else 32)


_AD9361_STEP = 3e-8  # 40 MHz / 2088960, on an oscillator of at least 672 MHz

_rfnoc = partial(Family, rfnoc=True, longest_cic=255, late_queue=2**16, group_delay=20.4)

B2XX = Family(
    "B2xx", 16e6, clock_error=_AD9361_STEP, longest_cic=128, group_delay=19.6, events_name="radio"
)
N2X0 = Family("N2x0", 100e6, longest_cic=128, least_divisor=4, group_delay=8.7, events_name="board")
X3X0 = _rfnoc("X3x0", 200e6, other_clock={200e6: 184.32e6, 184.32e6: 200e6}, late_queue=2**17)
N3XX = _rfnoc(
    "N3xx",
    125e6,
    clock_varies=True,
    other_clock={122.88e6: 125e6, 153.6e6: 125e6, 125e6: 122.88e6, 245.76e6: 250e6},
    group_delay=17.7,
)
X4XX = _rfnoc("X4xx", 245.76e6, clock_varies=True, other_clock={245.76e6: 250e6, 250e6: 245.76e6})
E3XX = _rfnoc("E3xx", 16e6, clock_error=_AD9361_STEP, group_delay=None)
IDEAL = Family("virtual", 200e6)
UNKNOWN = Family("unknown", 200e6, clock_varies=True)

MODELS = {"b210": B2XX, "n210": N2X0, "x310": X3X0, "n310": N3XX, "x410": X4XX}
"""Of the virtual USRP."""

_TYPES = {"b200": B2XX, "usrp2": N2X0, "x300": X3X0, "n3xx": N3XX, "x4xx": X4XX, "e3xx": E3XX}
_N320_CLOCK = 245.76e6


def family_of(device: str) -> Family:
    args = device_args.split(device)
    if args["type"] != device_args.VIRTUAL_TYPE:
        return _TYPES.get(args["type"], UNKNOWN)
    return MODELS[choice("model", args["model"], MODELS)] if "model" in args else IDEAL


def expected_clock(device: str) -> float:
    """The master clock, as far as a device's arguments tell it."""
    args = device_args.split(device)
    if "master_clock_rate" in args and family_of(device) is not N2X0:  # which has only one
        return device_args.clock_in(args)
    n320 = args["type"] == "n3xx" and args.get("product", "").lower().startswith("n32")
    return _N320_CLOCK if n320 else family_of(device).clock
