# SPDX-License-Identifier: GPL-3.0-or-later
"""Virtual USRPs: loads their UHD module, and writes a channel and faults into their arguments."""

from __future__ import annotations

import cmath
import ctypes
import math
import random
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

from ..support.checks import choice, number, shown
from ..support.files import naming
from ..support.optional import MissingPart
from .rig import device_args
from .rig.rig import Radio, Rig

if TYPE_CHECKING:
    from ..link.burst import BurstFormat

DEFAULT_EBN0_DB = 7.0
BOARD_FAULTS = ("unlocked", "no-pps", "second-apart", "coerced-rate", "lo-unlocked", "time-reset")
TRANSMIT_FAULTS = ("dead", "swapped", "late", "underflow", "phase-jump")
RECEIVE_FAULTS = ("overflow", "clipping")
FAULTS = (*BOARD_FAULTS, *TRANSMIT_FAULTS, *RECEIVE_FAULTS, "epoch")

_CHANNELS_PER_BOARD = 2
_WAIT_REGISTER = 0
_LARGE_EPOCH = 2**31 + 10**8  # seconds: past 32 bits, where a double resolves 0.5 µs
_HEADROOM_DB = 6.0  # left at the receiver when all transmitters peak at once

Arguments = dict[str, dict[str, Any]]


@cache
def load_module() -> None:
    """Registers ``type=paffma_virtual`` with UHD, in this process only."""
    path = Path(__file__).parents[1] / "_virtual_usrp" / "libpaffma_virtual_usrp.so"
    try:
        ctypes.CDLL(str(path))
    except OSError as error:
        raise MissingPart(
            f"The virtual USRP cannot be loaded ({error}). "
            "Install libuhd-dev, then build gr-paffma again."
        ) from error


def wait(usrp: Any, seconds: float) -> None:
    """Lets virtual time pass, for all devices on the air of this gr-uhd block."""
    usrp.set_user_register(_WAIT_REGISTER, round(seconds * 1e6), 0)


def with_own_air(rig: Rig, paced: bool = False) -> Rig:
    """The rig on an air that no other shares, and whose time ignores the wall clock."""
    air = {"air": secrets.token_hex(8), "stepped": 1, "paced": int(paced)}
    return _with_arguments(rig, {r.device: device_args.split(r.device) | air for r in rig.radios})


def _with_arguments(rig: Rig, arguments: Arguments) -> Rig:
    receiver, *transmitters = (
        replace(radio, device=device_args.join(arguments[radio.device])) for radio in rig.radios
    )
    return replace(rig, receiver=receiver, transmitters=tuple(transmitters))


@dataclass(frozen=True)
class Fault:
    """A fault on some radios, which strikes in payload frame `frame`, or from the start."""

    kind: str
    radios: tuple[Radio, ...]
    frame: int | None

    @classmethod
    def parse(cls, text: str, rig: Rig, frames: int | None) -> Fault:
        """From ``KIND[:RADIO][@FRAME]``. A fault of the run strikes halfway by default."""
        match = re.fullmatch(r"([^:@]+)(?::(.+?))?(?:@(\d{1,12}))?", text.strip())
        if not match:
            raise ValueError(
                f"The fault {shown(text)} is not KIND[:RADIO][@FRAME], as late:tx1@20."
            )
        kind = choice("fault", match[1].replace("_", "-"), FAULTS)
        frame = int(match[3]) if match[3] else None
        if kind not in TRANSMIT_FAULTS + RECEIVE_FAULTS:
            if frame is not None:
                raise ValueError(f"The fault {kind} is there from the start. Leave out @{frame}.")
        elif frame is None and kind != "dead":
            frame = frames // 2 if frames else 100
        if frames and frame is not None and frame >= frames:
            raise ValueError(f"The fault {shown(text)} comes after the last frame. Raise --frames.")
        return cls(kind, _struck(kind, match[2], rig), frame)


def _struck(kind: str, name: str | None, rig: Rig) -> tuple[Radio, ...]:
    able = rig.transmitters if kind in TRANSMIT_FAULTS else (*rig.transmitters, rig.receiver)
    able = (rig.receiver,) if kind in RECEIVE_FAULTS else able
    names = [radio.name.lower() for radio in able]
    index = names.index(choice(f"radio for {kind}", name, names)) if name else 0
    if kind == "epoch" and not name:
        return able
    if kind != "swapped":
        return (able[index],)
    if len(able) < 2:
        raise ValueError("The fault swapped needs two transmitters. Add users or radios.")
    return able[index], able[(index + 1) % len(able)]


@dataclass(frozen=True)
class TrueChannel:
    """One transmitter's way to the receiver, `time` seconds after the receiver started:
    it arrives `delay` samples late, times ``gain * exp(2j * pi * frequency * time)``."""

    gain: complex
    frequency: float
    delay: float


class VirtualAir:
    """A rig of virtual USRPs with its impairments, drawn from a seed.

    Whatever the rig's own device arguments already say is kept. `rig` is the result, and
    `channels` the truth about each transmitter, which no ordinary receiver is shown.
    """

    def __init__(
        self, rig: Rig, burst_format: BurstFormat, ebn0_db: float, seed: int, paced: bool
    ) -> None:
        load_module()
        self._rig = rig
        self._format = burst_format
        self._paced = paced
        self.ebn0_db = ebn0_db
        self._args: Arguments = {r.device: dict(device_args.split(r.device)) for r in rig.radios}
        self._draw(random.Random(seed))
        self.channels = {radio.name: self._channel(radio) for radio in rig.transmitters}
        power = fmean(
            abs(self.channels[radio.name].gain) ** 2
            for radio in rig.transmitters
            for _ in radio.users
        )
        noise_db = 10 * math.log10(power * burst_format.noise_power(ebn0_db))
        self._args[rig.receiver.device].setdefault("noise", min(max(noise_db, -300), 20))

    @property
    def rig(self) -> Rig:
        return with_own_air(_with_arguments(self._rig, self._args), self._paced)

    def inject(self, faults: Sequence[Fault], first_sample: int) -> None:
        """`first_sample` counts from the receiver's start to that of payload frame 0."""
        for fault in faults:
            key = fault.kind.replace("-", "_")
            for radio in fault.radios:
                args = self._args[radio.device]
                board = radio.channel // _CHANNELS_PER_BOARD
                if fault.kind == "epoch":
                    args[f"{key}_{board}"] = _LARGE_EPOCH
                elif fault.kind in BOARD_FAULTS:
                    args[f"{key}_{board}"] = 1
                else:
                    name = f"{key}_{0 if fault.kind in RECEIVE_FAULTS else radio.channel}"
                    moment = self._moment(fault, first_sample)
                    args[name] = f"{args[name]}/{moment}" if name in args else moment

    def _moment(self, fault: Fault, first_sample: int) -> int:
        if fault.frame is None:
            return 0
        start = first_sample + fault.frame * self._format.period
        if fault.kind in ("underflow", "overflow", "clipping"):
            return start + self._format.burst_samples // 2
        return start

    def _draw(self, draw: random.Random) -> None:
        rig = self._rig
        loudest = max(radio.gain for radio in rig.transmitters) + rig.receiver.gain
        loss = loudest + 20 * math.log10(len(rig.transmitters)) + _HEADROOM_DB
        receiver = {
            "seed": draw.getrandbits(48),
            "delay": draw.uniform(20, 60),
            "offset": draw.uniform(-50, 50),
            "loss": loss,
        }
        for key, value in receiver.items():
            self._args[rig.receiver.device].setdefault(key, value)
        for radio in rig.transmitters:
            args = self._args[radio.device]
            transmitter = {
                "level": draw.uniform(-1, 1),
                "phase": draw.uniform(-180, 180),
                "skew": draw.uniform(-0.1, 0.1) * rig.samples_per_symbol,
                "drift": draw.uniform(-30, 30),
            }
            for key, value in transmitter.items():
                args.setdefault(f"{key}_{radio.channel}", args.get(key, value))

    def _channel(self, radio: Radio) -> TrueChannel:
        receiver = self._rig.receiver

        def value(of: Radio, key: str) -> float:
            given = self._args[of.device][key if of is receiver else f"{key}_{of.channel}"]
            with naming(f"{of.name}: {key} in device"):
                return number("it", float(given), -1e9, 1e9)

        level = value(radio, "level") + radio.gain + receiver.gain - value(receiver, "loss")
        return TrueChannel(
            gain=cmath.rect(
                10 ** (number(f"the level of {radio.name}", level, -300, 300) / 20),
                math.radians(value(radio, "phase")),
            ),
            frequency=value(receiver, "offset") + value(radio, "drift") / 360,
            delay=value(receiver, "delay") + value(radio, "skew"),
        )
