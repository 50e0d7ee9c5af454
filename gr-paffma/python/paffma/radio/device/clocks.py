# SPDX-License-Identifier: GPL-3.0-or-later
"""Locks all radios to their reference, and gives them one time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from ... import _native
from ...support.optional import require
from ..rig.families import N2X0
from ..rig.rig import WITHOUT_CABLES
from .channels import Channel, Faults, Wait, blaming, lagging, refuse, sentence

LOCK_TIME = 5.0

_EDGE_TIME = 2.2  # two PPS edges: an N2x0 shows a new time only at the second
_CABLE_TIME = 0.05  # a MIMO cable carries the time every 0.6 ms
_ATTEMPTS = 2  # a host that stalls across an edge sets some clocks a second late
_HOST_ERROR = 0.1  # seconds by which a host's clock may be off UTC
_PULSED_ERROR = 1e-3  # seconds: any more between clocks on one PPS is a fault
_FREE_ERROR = _native.CLOCK_SEARCH_SECONDS / 2  # the other half is for their drift
_HOST_ATTEMPTS = 5  # a host that is preempted sets a clock late


class Clocks:
    """The clocks of some channels, of which the first is the one that others are held against.

    `wait` sleeps and `host_time` reads the host's clock, both in the radios' time. Clocks that
    are `free` have no PPS in common.
    """

    def __init__(
        self, channels: Sequence[Channel], wait: Wait, host_time: Callable[[], float], free: bool
    ) -> None:
        self._uhd = require("gnuradio.uhd", "Driving USRPs")
        self._channels, self._wait, self._host_time = list(channels), wait, host_time
        self._free = free
        self._pulsed = [c for c in channels if _time_source(c) not in ("mimo", "none")]
        self._set_at = self.now()

    def now(self) -> Any:
        return self._channels[0].now()

    def lock_references(self) -> None:
        # Each choice of a source restarts the clock tree of an X3x0 or N3xx, so make it once.
        boards: dict[tuple[str, int], Channel] = {}
        for channel in self._channels:
            first = boards.setdefault(channel.board_id, channel)
            if first is channel:
                _select_sources(channel, self._way_out())
            elif _sources(first) != _sources(channel):
                refuse(
                    [(channel, f"its sources differ from those of {first.radio.name}")],
                    "They are on one board: give them the same clock_source and time_source.",
                )
        unlocked = lagging(self._channels, _reference_locked, LOCK_TIME, self._wait)
        refuse(
            [(c, f"the {c.radio.clock_source} reference is not locked") for c in unlocked],
            f"Check the 10 MHz cable and its level. {self._way_out()}",
        )

    def _way_out(self) -> str:
        if self._free:
            return "Or take clock_source and time_source out of the rig file."
        return WITHOUT_CABLES

    def synchronize(self, to_utc: bool, notify: Callable[[str], None]) -> str:
        """Sets all clocks on one PPS edge, or else from the host, and says what then holds.

        With `to_utc`, that edge gets its second since 1970, so that other hosts agree.
        """
        if self._free:
            self._set_from_host()
            return f"All clocks are set from the host, to within {1e3 * _FREE_ERROR:g} ms."
        self._check_gps(to_utc, notify)
        cabled = len(self._pulsed) < len(self._channels)
        if cabled:
            self._check_cabled(to_utc)
        if self._pulsed:
            self._set_on_edge(to_utc, notify)
        else:
            self._wait(_CABLE_TIME)
            refuse(self._clock_faults(), "Check the MIMO cable.")
        self._set_at = self.now()
        source = "Every radio has its time" if cabled else "Every radio sees a PPS"
        return f"{source}, and all clocks agree{' with UTC' if to_utc else ''}."

    def check(self) -> None:
        """Refuses clocks that have been disturbed since they were set."""
        cure = "Its time was reset as streaming started: set master_clock_rate in the rig file."
        if _seconds(self.now(), self._set_at) < 0:
            refuse([(self._channels[0], "the clock has gone back")], cure)
        refuse(self._clock_faults(), cure)

    def unexpected_lead(self, channel: Channel, expected: float) -> float | None:
        """The seconds by which a free-running clock leads the first, if that is over half the
        search range from `expected`. None also if the reading fails, or takes too long."""
        try:
            before, own, after = self.now(), channel.now(), self.now()
        except RuntimeError:  # as from a radio that is unplugged, while the others carry on
            return None
        least, most = _seconds(own, after), _seconds(own, before)
        off = not least - _FREE_ERROR <= expected <= most + _FREE_ERROR
        return (least + most) / 2 if off and most - least < _FREE_ERROR else None

    def _set_from_host(self) -> None:
        first = self._channels[0].board_id
        others = {c.board_id: c for c in self._channels if c.board_id != first}
        for _ in range(_HOST_ATTEMPTS):
            for channel in others.values():
                channel.block.set_time_now(self.now(), channel.board)
            if not (faults := self._clock_faults()):
                break
        refuse(faults, "The host reaches it too slowly. Check its link, and the host's load.")
        self._set_at = self.now()

    def _check_gps(self, to_utc: bool, notify: Callable[[str], None]) -> None:
        """A GPSDO without a fix still reports a locked reference, and still gives a PPS."""
        users = [c for c in self._channels if "gpsdo" in _sources(c)]
        lost = lagging(users, lambda c: c.board_says("gps_locked"), LOCK_TIME, self._wait)
        faults = [(c, "the GPSDO has no fix") for c in lost]
        cure = "Check its antenna, and give it some minutes after power-up."
        if to_utc or len({c.board_id for c in users}) > 1:
            refuse(faults, cure)
        elif faults and len({c.board_id for c in self._channels}) > 1:
            notify(sentence(faults, f"That is harmless only if it feeds the other radios. {cure}"))

    def _check_cabled(self, to_utc: bool) -> None:
        """A board with no PPS can only lead the one on its MIMO cable."""
        leaders = {c.board_id for c in self._channels if _time_source(c) != "mimo"}
        if len(leaders) > 1 or to_utc:
            refuse(
                [(c, "an N2x0 has no internal PPS") for c in self._channels if _has_no_pps(c)],
                'Feed it the PPS of the others, and use time_source = "external". '
                + WITHOUT_CABLES,
            )
        if to_utc and not self._pulsed:
            refuse(
                [(c, "it takes its time from a MIMO cable") for c in self._channels],
                "Run it together with the radio at the cable's other end.",
            )

    def _set_on_edge(self, to_utc: bool, notify: Callable[[str], None]) -> None:
        leader = self._pulsed[0]
        self._await_edge(self._pulsed)
        blocks = {channel.radio.device: channel.block for channel in self._pulsed}
        for _ in range(_ATTEMPTS):
            # Without UTC, the leader keeps its count of seconds, which may be GPS time.
            lead = self._lead_on_utc(leader) if to_utc else 0.0
            # Just after an edge there is a whole second to reach every device.
            self._await_edge([leader])
            edge = leader.last_pps().get_real_secs() - lead
            for block in blocks.values():
                block.set_time_next_pps(self._uhd.time_spec(round(edge) + 1, 0.0))
            self._wait(_EDGE_TIME)
            faults = _time_faults(self._pulsed, Channel.last_pps, 1e-6) or self._clock_faults()
            if to_utc and not faults and abs(lead := self._lead_on_utc(leader)) > 0.5 + _HOST_ERROR:
                faults = [(leader, f"the clock is {_lead(lead)} UTC")]
            if not faults:
                break
        cure = "Feed every radio the same PPS, and check the pulse's level."
        cabled = any(_time_source(channel) == "mimo" for channel, _ in faults)
        refuse(faults, "Check the MIMO cable." if cabled else cure)
        if to_utc and abs(edge % 1 - 0.5) < _HOST_ERROR:
            notify(
                f"{leader.radio.name}: the PPS falls {edge % 1:.2f} s after this host's second, so "
                "which second it marks is ambiguous, and hosts may end up 1 s apart. Use a PPS "
                "from GPS, or restart the PPS source to move its edge."
            )

    def _lead_on_utc(self, channel: Channel) -> float:
        """Seconds by which a clock is ahead of its GPSDO, or else of this host."""
        if channel.radio.time_source != "gpsdo":
            # Of a few readings, the quickest was disturbed least.
            return min(_against_host(channel, self._host_time) for _ in range(5))[1]
        with blaming(channel.radio, doing="cannot read the GPS time"):
            second = channel.block.get_mboard_sensor("gps_time", channel.board).to_real()
        return channel.last_pps().get_real_secs() - second

    def _await_edge(self, channels: Sequence[Channel]) -> None:
        before = {channel.radio: channel.last_pps() for channel in channels}

        def pulsed(channel: Channel) -> bool:
            return _seconds(channel.last_pps(), before[channel.radio]) != 0

        silent = lagging(channels, pulsed, _EDGE_TIME, self._wait)
        refuse(
            [(c, f"no PPS arrives from the {c.radio.time_source} source") for c in silent],
            f"Check the PPS cable. {WITHOUT_CABLES}",
        )

    def _clock_faults(self) -> Faults:
        return _time_faults(
            self._channels, Channel.now, _FREE_ERROR if self._free else _PULSED_ERROR
        )


def _has_no_pps(channel: Channel) -> bool:
    return _time_source(channel) == "none"


def _time_source(channel: Channel) -> str:
    """As UHD names it. An N2x0 makes no PPS of its own."""
    source = channel.radio.time_source
    return "none" if source == "internal" and channel.family is N2X0 else source


def _sources(channel: Channel) -> tuple[str, str]:
    return channel.radio.clock_source, _time_source(channel)


def _select_sources(channel: Channel, way_out: str) -> None:
    block, board = channel.block, channel.board
    clock, pulse = _sources(channel)
    if "mini" in channel.product() and clock == pulse == "external":
        refuse(
            [(channel, "a B200mini has one input, for either 10 MHz or PPS")],
            f"Use a B200, a B210 or another radio that takes both. {way_out}",
        )
    with blaming(
        channel.radio,
        doing="cannot select its clock_source and time_source",
        cure=f"Check that it has them, and the 10 MHz cable and its level. {way_out}",
    ):
        block.set_clock_source(clock, board)
        block.set_time_source(pulse, board)
    # An N3xx or X4xx changes the one source to suit the other, and says nothing.
    taken = block.get_clock_source(board), block.get_time_source(board)
    if taken != (clock, pulse):
        refuse(
            [(channel, f"it cannot pair clock_source {clock} with time_source {pulse}")],
            "Take both from the same source.",
        )


def _reference_locked(channel: Channel) -> bool:
    source = channel.radio.clock_source
    sensor = "mimo_locked" if source == "mimo" else "ref_locked"
    return source == "internal" or channel.board_says(sensor)


def _against_host(channel: Channel, host_time: Callable[[], float]) -> tuple[float, float]:
    """How long a reading of the clock took, and how far the clock is ahead of the host's."""
    before, own, after = host_time(), channel.now().get_real_secs(), host_time()
    return after - before, own - (before + after) / 2


def _time_faults(
    channels: Sequence[Channel], read: Callable[[Channel], Any], tolerance: float
) -> Faults:
    """Reads each clock between two readings of the first, so that neither a slow host nor an
    edge between the readings looks like a fault."""
    first, *others = channels
    offsets = []
    for channel in others:
        before, own, after = read(first), read(channel), read(first)
        offset = max(_seconds(own, after), 0) + min(_seconds(own, before), 0)
        if abs(offset) > tolerance:
            offsets.append((channel, offset))
    if len(offsets) == len(others) > 1:
        return [(first, f"the clock is {_lead(-offsets[0][1])} all the others")]
    return [(c, f"the clock is {_lead(lead)} that of {first.radio.name}") for c, lead in offsets]


def _seconds(later: Any, earlier: Any) -> float:
    return (later - earlier).get_real_secs()


def _lead(offset: float) -> str:
    return f"{abs(offset):.6g} s {'ahead of' if offset > 0 else 'behind'}"
