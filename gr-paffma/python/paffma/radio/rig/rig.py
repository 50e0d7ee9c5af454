# SPDX-License-Identifier: GPL-3.0-or-later
"""A rig: which radios there are, how they are set, and which users each carries."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from ... import _native
from ...support.checks import choice
from . import device_args

WITHOUT_CABLES = 'Or put sync = "software" at the top of the rig file, which needs no such cable.'


@dataclass(frozen=True)
class Radio:
    """One channel of a USRP, which either transmits or receives.

    `delay` is a transmitter's own, in samples. Its bursts are sent earlier by as much.
    """

    name: str
    device: str
    gain: float
    channel: int = 0
    antenna: str = ""
    subdev: str = ""
    clock_source: str = "external"
    time_source: str = "external"
    users: tuple[int, ...] = ()
    clock_follows_rate: bool = field(default=False, compare=False)
    delay: float = 0.0


@dataclass(frozen=True)
class Rig:
    """Frequencies and rates are in Hz, gains in dB and times in seconds.

    `rate_given` and `offset_given` are false where the file leaves the choice to us. `sync` is
    "cable" for a shared reference and PPS, or "software" where the host aligns the radios.
    """

    frequency: float
    receiver: Radio
    transmitters: tuple[Radio, ...]
    sample_rate: float
    samples_per_symbol: int
    lo_offset: float
    lead_time: float
    rate_given: bool = field(default=True, compare=False)
    offset_given: bool = field(default=True, compare=False)
    local_names: tuple[str, ...] = ()
    sync: str = "cable"

    @property
    def radios(self) -> tuple[Radio, ...]:
        return (self.receiver, *self.transmitters)

    @property
    def runs_free(self) -> bool:
        """Whether the radios have no common time, so that the host must align them."""
        return self.sync == "software"

    @property
    def most_ppm(self) -> float:
        """How far a free-running transmitter's oscillator may be from the receiver's."""
        symbol_rate = self.sample_rate / self.samples_per_symbol
        return 1e6 * _native.MAX_PROBE_OFFSET * symbol_rate / self.frequency

    @property
    def is_split(self) -> bool:
        """Whether other processes drive some of the radios: see `only`."""
        return bool(self.local_names)

    @property
    def local(self) -> tuple[Radio, ...]:
        """The radios that this process drives."""
        return tuple(r for r in self.radios if not self.is_split or r.name in self.local_names)

    @property
    def receives(self) -> bool:
        return self.receiver in self.local

    @property
    def devices(self) -> list[list[Radio]]:
        """The local transmitters, grouped by the device, and so the sink, that they share."""
        groups: dict[str, list[Radio]] = {}
        for radio in self.local:
            if radio is not self.receiver:
                groups.setdefault(radio.device, []).append(radio)
        return list(groups.values())

    @property
    def users(self) -> int:
        """How many users the transmitters carry; 0 until they are dealt."""
        return sum(len(radio.users) for radio in self.transmitters)

    @property
    def is_virtual(self) -> bool:
        return device_args.split(self.receiver.device)["type"] == device_args.VIRTUAL_TYPE

    def carrying(self, users: int) -> Rig:
        """This rig with `users` users, dealt in order unless the rig places them itself.

        Transmitters that are left without a user are dropped.
        """
        if self.users == users:
            return self
        if self.users:
            raise ValueError(
                f"The rig's transmitters carry {self.users} users, but the code has {users}. "
                f"Use --users {self.users}, or take the users out of the rig file."
            )
        count = min(users, len(self.transmitters))
        edges = [-(-users * index // count) for index in range(count + 1)]
        dealt = (
            replace(radio, users=tuple(range(edges[index], edges[index + 1])))
            for index, radio in enumerate(self.transmitters[:count])
        )
        rig = replace(self, transmitters=tuple(dealt))
        for radio in self.transmitters[count:]:
            if radio.name in self.local_names:
                raise ValueError(
                    f"{radio.name} carries no user, as the code has only {users}. Leave it out."
                )
        return rig

    def only(self, names: Iterable[str]) -> Rig:
        """This rig, for a process that drives just the named radios."""
        if self.runs_free:
            raise ValueError(
                'With sync = "software", the receiver steers the transmitters, so all radios must '
                "be on one host. Leave out --only, or share a 10 MHz and a PPS."
            )
        known = {radio.name.lower(): radio for radio in self.radios}
        chosen = [known[choice("radio", name, known)] for name in names]
        if not chosen:
            raise ValueError(f"No radio is named. Name some of {', '.join(known)}.")
        for radio in chosen:
            sharing = [other for other in self.radios if other.device == radio.device]
            if any(other not in chosen for other in sharing):
                together = ",".join(other.name for other in sharing)
                raise ValueError(
                    f"{radio.name} shares its device, and a device opens in only one process. "
                    f"Run {together} together, or give each board its own device in the rig file."
                )
        return replace(self, local_names=tuple(radio.name for radio in chosen))
