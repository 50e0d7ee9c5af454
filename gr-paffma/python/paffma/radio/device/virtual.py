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

from ... import _native
from ...support.checks import choice, number, shown
from ...support.files import naming
from ...support.optional import MissingPart
from ..rig import device_args
from ..rig.rig import Radio, Rig

if TYPE_CHECKING:
    from ...link.burst import BurstFormat

DEFAULT_EBN0_DB = 7.0
BOARD_FAULTS = ("unlocked", "no-pps", "second-apart", "coerced-rate", "lo-unlocked", "time-reset")
TRANSMIT_FAULTS = ("dead", "swapped", "late", "underflow", "phase-jump")
RECEIVE_FAULTS = ("overflow", "clipping")
FAULTS = (*BOARD_FAULTS, *TRANSMIT_FAULTS, *RECEIVE_FAULTS, "epoch")

_CHANNELS_PER_BOARD = {"n210": 1, "n310": 4, "x410": 4}  # the others have two
_WAIT_REGISTER = 0
_LARGE_EPOCH = 2**31 + 10**8  # seconds: past 32 bits, where a double resolves 0.5 µs
_MOST_SEED = 10**15
_HEADROOM_DB = 6.0  # left at the receiver when all transmitters peak at once

_NOISE_CREST_DB = 11.0  # I or Q of Gaussian noise exceeds this, over its power, once in 10^6
_USUAL_INTERFERENCE_DB = 20.0
_OF_BOTH_ENDS = ("phase_noise_corner", "samples_per_symbol")
_OF_OSCILLATORS = ("ppm", "ppm_drift", "ppm_walk")
_ADDITIVE_OR_NEUTRAL = (
    *("dc", "tone", "tone_frequency", "leakage", "samples_per_symbol"),
    *("interference", "interference_level", "interference_length"),
)

Arguments = dict[str, dict[str, Any]]


@cache
def load_module() -> None:
    """Registers ``type=paffma_virtual`` with UHD, in this process only."""
    path = Path(__file__).parents[2] / "_virtual_usrp" / "libpaffma_virtual_usrp.so"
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


def host_time(usrp: Any) -> float:
    """What a host's clock would read, in seconds since 1970, if it ran in virtual time."""
    return usrp.get_mboard_sensor("host_time", 0).to_real()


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


def _name_in(key: str) -> str:
    """An argument's name, without the number of a channel or board."""
    return key.rstrip("_0123456789")


def _check_impairments(rig: Rig) -> None:
    """Refuses one that would do nothing where it stands."""
    senders = {radio.device for radio in rig.transmitters}
    free = {radio.device for radio in rig.radios if radio.clock_source == "internal"}
    for radio in rig.radios:
        names = list(map(_name_in, device_args.split(radio.device)))
        for name in names:
            if name in _OF_OSCILLATORS and radio.device not in free:
                raise ValueError(
                    f"{radio.name}: {name} does nothing on a board that is locked to a reference. "
                    'Put sync = "software" at the top of the rig file, or take it out.'
                )
            if name not in _native.IMPAIRMENTS or name in _OF_BOTH_ENDS:
                continue
            if _native.IMPAIRMENTS[name] and radio.device not in senders:
                raise ValueError(
                    f"{radio.name}: {name} is a transmitter's impairment. "
                    "Move it to the device of each transmitter that has it."
                )
            if not _native.IMPAIRMENTS[name] and radio.device != rig.receiver.device:
                raise ValueError(
                    f"{radio.name}: {name} is the receiver's impairment. "
                    f"Move it to the device of {rig.receiver.name}."
                )
        if "k_factor" in names and "doppler" not in names:
            raise ValueError(
                f"{radio.name}: k_factor does nothing without fading. "
                "Add doppler, in cycles per sample, or take it out."
            )


def _board_of(radio: Radio) -> int:
    model = device_args.split(radio.device).get("model")
    chosen = len(radio.subdev.split()) if model else 0
    return radio.channel // (chosen or _CHANNELS_PER_BOARD.get(model or "", 2))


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
    `channels` what was drawn for each transmitter, which no ordinary receiver is shown. Each
    `noise_round` gives other noise on the same channel.
    """

    def __init__(
        self,
        rig: Rig,
        burst_format: BurstFormat,
        ebn0_db: float,
        seed: int,
        paced: bool,
        noise_round: int = 0,
    ) -> None:
        load_module()
        self._rig = rig
        self._format = burst_format
        self._paced = paced
        self.ebn0_db = ebn0_db
        self._args: Arguments = {r.device: dict(device_args.split(r.device)) for r in rig.radios}
        _check_impairments(rig)
        self._draw(random.Random(seed))
        if noise_round:
            self._args[rig.receiver.device]["seed"] = (
                round(self._number(rig.receiver, "seed", _MOST_SEED)) + noise_round
            ) % _MOST_SEED
        receiving = self._args[rig.receiver.device]
        if not {"loss", "noise"} & device_args.split(rig.receiver.device).keys():
            receiving["loss"] += self._disturbance_excess_db()
        self.channels = {radio.name: self._channel(radio) for radio in rig.transmitters}
        receiving.setdefault("noise", min(max(self._noise_db(), -300), 20))

    @property
    def rig(self) -> Rig:
        return with_own_air(_with_arguments(self._rig, self._args), self._paced)

    def true_channels(self) -> dict[str, TrueChannel]:
        """`channels`, unless the radios' models or impairments add to them."""
        if self._rig.runs_free or any(radio.delay for radio in self._rig.transmitters):
            raise ValueError(
                'With sync = "software" or a delay in the rig file, the corrections that are sent '
                "are part of the channel. Leave out --true-gains."
            )
        unknown = ("model", *_OF_OSCILLATORS, *_native.IMPAIRMENTS)
        for radio in self._rig.radios:
            for name in map(_name_in, self._args[radio.device]):
                if name in unknown and name not in _ADDITIVE_OR_NEUTRAL:
                    raise ValueError(
                        f"{radio.name}: with {name} in its device, one gain and delay are not the "
                        f"whole channel. Take out {name}, or leave out --true-gains."
                    )
        return self.channels

    def inject(self, faults: Sequence[Fault], first_sample: int) -> None:
        """`first_sample` counts from the receiver's start to that of payload frame 0."""
        for fault in faults:
            key = fault.kind.replace("-", "_")
            for radio in fault.radios:
                args = self._args[radio.device]
                board = _board_of(radio)
                if fault.kind == "epoch":
                    args[f"{key}_{board}"] = _LARGE_EPOCH
                elif fault.kind in BOARD_FAULTS:
                    args[f"{key}_{board}"] = 1
                else:
                    name = f"{key}_{0 if fault.kind in RECEIVE_FAULTS else radio.channel}"
                    moment = self._moment(fault, first_sample)
                    args[name] = f"{args[name]}/{moment}" if name in args else moment
                if fault.kind == "late":
                    args.setdefault("stall", self._format.burst_samples)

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
        for args in self._args.values():
            args.setdefault("channel_seed", draw.getrandbits(48))
            args.setdefault("samples_per_symbol", rig.samples_per_symbol)
        for radio in rig.radios if rig.runs_free else ():
            args = self._args[radio.device]
            board = {
                "ppm": draw.uniform(-2, 2),
                "ppm_drift": draw.uniform(-0.002, 0.002),
                "ppm_walk": 0.001,
                "time_error": draw.uniform(-0.004, 0.004),
            }
            for key, value in board.items():
                args.setdefault(f"{key}_{_board_of(radio)}", args.get(key, value))

    def _noise_db(self) -> float:
        transmitters = self._rig.transmitters
        power = fmean(abs(self._channel(r).gain) ** 2 for r in transmitters for _ in r.users)
        return 10 * math.log10(power * self._format.noise_power(self.ebn0_db))

    def _disturbance_excess_db(self) -> float:
        """By how much DC, a tone and a neighbour would overrun the headroom. A user of real radios
        would lower the receive gain by as much."""
        receiver = self._rig.receiver
        given = self._args[receiver.device]
        levels = [self._number(receiver, key, 200) for key in ("dc", "tone") if key in given]
        if "interference_level" in given:
            levels.append(self._number(receiver, "interference_level", 200) + _NOISE_CREST_DB)
        elif "interference" in given:
            levels.append(_USUAL_INTERFERENCE_DB + _NOISE_CREST_DB)
        if not levels:
            return 0.0
        peak_db = 20 * math.log10(sum(10 ** (level / 20) for level in (*levels, _NOISE_CREST_DB)))
        return max(self._noise_db() + peak_db + _HEADROOM_DB, 0.0)

    def _number(self, radio: Radio, key: str, most: float = 1e9) -> float:
        with naming(f"{radio.name}: {key} in device"):
            return number("it", float(self._args[radio.device][key]), -most, most)

    def _channel(self, radio: Radio) -> TrueChannel:
        receiver = self._rig.receiver

        def value(of: Radio, key: str) -> float:
            return self._number(of, key if of is receiver else f"{key}_{of.channel}")

        level = value(radio, "level") + radio.gain + receiver.gain - value(receiver, "loss")
        return TrueChannel(
            gain=cmath.rect(
                10 ** (number(f"the level of {radio.name}", level, -300, 300) / 20),
                math.radians(value(radio, "phase")),
            ),
            frequency=value(receiver, "offset") + value(radio, "drift") / 360,
            delay=value(receiver, "delay") + value(radio, "skew"),
        )
