# SPDX-License-Identifier: GPL-3.0-or-later
"""A rig's radios as channels of gr-uhd blocks, and errors that name them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ...support.units import hertz
from ..rig.families import Family, family_of
from ..rig.limits import names_of
from ..rig.rig import Radio

_POLL = 0.02

Wait = Callable[[float], None]


@dataclass(frozen=True)
class Channel:
    """A radio, as input or output `index` of a gr-uhd block."""

    radio: Radio
    block: Any
    index: int
    board: int
    first_board: int  # that of the block's first channel
    frontend: str  # as in a subdev, such as A:B

    @property
    def family(self) -> Family:
        return family_of(self.radio.device)

    @property
    def board_id(self) -> tuple[str, int]:
        return self.radio.device, self.board

    def now(self) -> Any:
        return self.block.get_time_now(self.board)

    def last_pps(self) -> Any:
        return self.block.get_time_last_pps(self.board)

    def clock(self) -> float:
        return self.block.get_clock_rate(self.board)

    def rate(self, wanted: float) -> float:
        """gr-uhd reads back a block's first channel only. A board whose master clock differs
        from that channel's is taken to divide it by a whole number."""
        master = self.clock()
        if master == self.block.get_clock_rate(self.first_board):
            return self.block.get_samp_rate()
        return master / max(round(master / wanted), 1)

    def product(self) -> str:
        return self.block.get_usrp_info(self.index).get("mboard_id", "").lower()

    def description(self) -> str:
        info = self.block.get_usrp_info(self.index)
        board = info.get("tx_subdev_name") or info.get("rx_subdev_name", "unknown")
        return (
            f"{self.radio.name} is {info.get('mboard_id', 'a USRP')} "
            f"{info.get('mboard_serial', '')}, {self.frontend} ({board}), "
            f"with a clock of {hertz(self.clock())}."
        )

    def board_says(self, sensor: str) -> bool:
        """A motherboard's sensor. One that it lacks counts as true."""
        if sensor not in self.block.get_mboard_sensor_names(self.board):
            return True
        return self.block.get_mboard_sensor(sensor, self.board).to_bool()

    def event_channel(self) -> int:
        """The `channel` in the asynchronous messages about this transmitter."""
        radio = 0 if self.frontend.endswith(":A") else 1
        return {"port": self.index, "board": self.board, "radio": radio}[self.family.events_name]


Faults = Sequence[tuple[Channel, str]]


def channels_of(block: Any, radios: Sequence[Radio]) -> list[Channel]:
    """UHD numbers a device's channels through its boards, in order."""
    boards = range(block.get_num_mboards())
    with blaming(*radios, doing="cannot select its subdev"):
        for board in boards if radios[0].subdev else ():
            block.set_subdev_spec(radios[0].subdev, board)
    places = [(board, part) for board in boards for part in block.get_subdev_spec(board).split()]
    for radio in radios:
        if radio.channel >= len(places):
            raise RuntimeError(
                f"{radio.name}: there is no channel {radio.channel}. "
                f"Its device has channels 0 to {len(places) - 1}."
            )
    first = places[radios[0].channel][0]
    return [
        Channel(radio, block, index, places[radio.channel][0], first, places[radio.channel][1])
        for index, radio in enumerate(radios)
    ]


def lagging(
    channels: Iterable[Channel], ready: Callable[[Channel], bool], seconds: float, wait: Wait
) -> list[Channel]:
    """Polls until all `channels` are ready, and returns those that were not in time."""
    waiting = list(channels)
    for _ in range(round(seconds / _POLL)):
        waiting = [channel for channel in waiting if not ready(channel)]
        if not waiting:
            break
        wait(_POLL)
    return waiting


def sentence(faults: Faults, cure: str) -> str:
    """Says each fault once, however many radios have it."""
    radios_with: dict[str, list[Radio]] = {}
    for channel, fault in faults:
        radios_with.setdefault(fault, []).append(channel.radio)
    found = [
        f"{first.name}: {fault}." + (f" Likewise {names_of(others)}." if others else "")
        for fault, (first, *others) in radios_with.items()
    ]
    return " ".join([*found, cure])


def refuse(faults: Faults, cure: str) -> None:
    if faults:
        raise RuntimeError(sentence(faults, cure))


@contextmanager
def blaming(*radios: Radio, doing: str, cure: str = "") -> Iterator[None]:
    """Adds the radio's name to what UHD raises."""
    try:
        yield
    except (RuntimeError, ValueError, LookupError) as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise RuntimeError(f"{names_of(radios)}: {doing}: {cause}. {cure}".strip()) from error
