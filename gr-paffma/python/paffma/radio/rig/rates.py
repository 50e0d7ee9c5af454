# SPDX-License-Identifier: GPL-3.0-or-later
"""Which sample rates suit a rig's radios, and what follows from the choice of one."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from . import device_args
from .families import B2XX, Family, expected_clock, family_of
from .rig import Radio, Rig

USUAL_RATE = 1e6

_ROUND_RATE = 10e3  # a rate that we choose is a multiple of this
_MOST_DIVISOR = 1020
_B2XX_DUAL_LIMIT = 30.72e6  # of the master clock, with two transmit channels
_B2XX_LIMIT = 61.44e6


@dataclass(frozen=True)
class Converter:
    """A radio's filters, between its master clock and the sample rate."""

    family: Family
    clock: float

    def divisor(self, rate: float) -> int | None:
        """None if the radio cannot run at this rate."""
        divisor = round(self.clock / rate)
        longest = self.family.longest_cic
        if divisor < self.family.least_divisor:
            return None
        if abs(divisor * rate / self.clock - 1) > self.family.clock_error:
            return None
        return divisor if not longest or divisor <= longest * math.gcd(divisor, 4) else None

    def droops(self, rate: float) -> bool:
        """An odd divisor leaves only the CIC filter, which is not flat over the signal."""
        divisor = self.divisor(rate) or 1
        return self.family.longest_cic is not None and divisor > 1 and divisor % 2 == 1

    def suits(self, rate: float) -> bool:
        return self.divisor(rate) is not None and not self.droops(rate)


def converters(radios: Iterable[Radio], clocks: Mapping[str, float]) -> list[Converter]:
    """Of the radios whose master clock does not follow the rate. `clocks` holds, by radio name,
    those that were read from the hardware."""
    return [
        Converter(family_of(r.device), clocks.get(r.name) or expected_clock(r.device))
        for r in radios
        if not r.clock_follows_rate
    ]


def suitable_rates(fixed: Sequence[Converter], near: float) -> list[float]:
    """The rates that suit all, nearest first. Round ones, if there are any."""
    if not fixed:
        return [min(near, _B2XX_DUAL_LIMIT)]
    rates = [float(f"{fixed[0].clock / n:.10g}") for n in range(1, _MOST_DIVISOR + 1)]
    # A synthesized clock reads a few parts in 10^9 off the round rate that it stands for.
    rates = [round(rate) if fixed[0].suits(max(round(rate), 1)) else rate for rate in rates]
    rates = [float(r) for r in (near, *rates) if all(one.suits(r) for one in fixed)]
    rates = [rate for rate in rates if rate % _ROUND_RATE == 0] or rates
    return sorted(set(rates), key=lambda rate: abs(math.log(rate / near)))


def clock_to_change(fixed: Sequence[Converter]) -> tuple[Converter, float] | None:
    """One kind of radio, and another master clock with which all would share a rate."""
    for one in fixed:
        if clock := one.family.other_clock.get(one.clock):
            changed = [replace(c, clock=clock) if c == one else c for c in fixed]
            if suitable_rates(changed, USUAL_RATE):
                return one, clock
    return None


def fitted(rig: Rig, clocks: Mapping[str, float]) -> Rig:
    """The rig with what its file leaves open filled in: the rate, the master clock of each B2xx,
    and the oscillator's offset. `clocks` is as for `converters`."""
    rate = rig.sample_rate
    if not rig.rate_given:
        rate = (*suitable_rates(converters(rig.radios, clocks), USUAL_RATE), USUAL_RATE)[0]
    senders = Counter(radio.device for radio in rig.transmitters)

    def clocked(radio: Radio) -> Radio:
        if not radio.clock_follows_rate:
            return radio
        # Left free, UHD chooses it again for each streamer, and that resets the time.
        clock = _b2xx_clock(rate, dual=senders[radio.device] > 1)
        args = device_args.split(radio.device) | {"master_clock_rate": f"{clock:.12g}"}
        return replace(radio, device=device_args.join(args))

    return replace(
        rig,
        sample_rate=rate,
        lo_offset=rig.lo_offset if rig.offset_given else rate,
        receiver=clocked(rig.receiver),
        transmitters=tuple(map(clocked, rig.transmitters)),
    )


def clock_follows_rate(device: str) -> bool:
    return family_of(device) is B2XX and "master_clock_rate" not in device_args.split(device)


def _b2xx_clock(rate: float, dual: bool) -> float:
    """The rate times a power of two. The clock stays within the limit for two channels, unless
    the oscillator's offset needs the room and one channel is enough."""
    limit = _B2XX_DUAL_LIMIT if dual or 4 * rate <= _B2XX_DUAL_LIMIT else _B2XX_LIMIT
    return max((rate * 2**n for n in range(9) if rate * 2**n <= limit), default=rate)
