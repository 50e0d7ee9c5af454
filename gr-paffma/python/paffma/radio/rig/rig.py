# SPDX-License-Identifier: GPL-3.0-or-later
"""A rig: which radios there are, how they are set, and which users each carries."""

from __future__ import annotations

from dataclasses import dataclass, replace

from . import device_args


@dataclass(frozen=True)
class Radio:
    """One channel of a USRP, which either transmits or receives."""

    name: str
    device: str
    gain: float
    channel: int = 0
    antenna: str = ""
    subdev: str = ""
    clock_source: str = "external"
    time_source: str = "external"
    users: tuple[int, ...] = ()


@dataclass(frozen=True)
class Rig:
    """Frequencies and rates are in Hz, gains in dB and times in seconds."""

    frequency: float
    receiver: Radio
    transmitters: tuple[Radio, ...]
    sample_rate: float
    samples_per_symbol: int
    lo_offset: float
    lead_time: float

    @property
    def radios(self) -> tuple[Radio, ...]:
        return (self.receiver, *self.transmitters)

    @property
    def devices(self) -> list[list[Radio]]:
        """The transmitters, grouped by the device, and so the sink, that they share."""
        groups: dict[str, list[Radio]] = {}
        for radio in self.transmitters:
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
        return replace(self, transmitters=tuple(dealt))
