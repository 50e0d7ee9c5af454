# SPDX-License-Identifier: GPL-3.0-or-later
"""The one routine that sets and verifies reference, rate, time and tuning on all radios."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ..support.optional import require
from ..support.units import hertz
from . import virtual
from .rig.rig import Radio, Rig

LENGTH_TAG = "packet_len"

_POLL = 0.02
_LOCK_TIME = 5.0
_EDGE_TIME = 2.2  # two PPS edges: an N2x0 shows a new time only at the second
_TIME_ATTEMPTS = 2  # a host that stalls across an edge sets some clocks a second late
_FREQUENCY_TOLERANCE = 1.0
_NOTICE = 1.0  # for a timed command, and for the first burst


@dataclass(frozen=True)
class _Channel:
    """A radio, as input or output `index` of a gr-uhd block."""

    radio: Radio
    block: Any
    index: int
    board: int
    first_board: int  # that of the block's first channel

    def now(self) -> Any:
        return self.block.get_time_now(self.board)

    def last_pps(self) -> Any:
        return self.block.get_time_last_pps(self.board)

    def rate(self, wanted: float) -> float:
        """gr-uhd reads back a block's first channel only. A board whose master clock differs
        from that channel's is taken to divide it by a whole number."""
        master = self.block.get_clock_rate(self.board)
        if master == self.block.get_clock_rate(self.first_board):
            return self.block.get_samp_rate()
        return master / max(round(master / wanted), 1)

    def product(self) -> str:
        return self.block.get_usrp_info(self.index).get("mboard_id", "").lower()


def open_blocks(rig: Rig) -> tuple[list[Any], Any]:
    """gr-uhd's own blocks for a rig: a sink for each of `rig.devices`, and the source."""
    uhd = require("gnuradio.uhd", "Driving USRPs")
    if rig.is_virtual:
        virtual.load_module()

    def opened(kind: Any, radios: Sequence[Radio], *more: str) -> Any:
        stream = uhd.stream_args("fc32", channels=[radio.channel for radio in radios])
        with _blaming(*radios, doing=f"cannot open {radios[0].device!r}"):
            return kind(radios[0].device, stream, *more)

    sinks = [opened(uhd.usrp_sink, radios, LENGTH_TAG) for radios in rig.devices]
    return sinks, opened(uhd.usrp_source, [rig.receiver])


class Usrps:
    """A rig's radios, behind blocks such as `open_blocks` gives.

    Every fault raises RuntimeError and names the radios that have it.
    """

    def __init__(self, rig: Rig, sinks: Sequence[Any], source: Any) -> None:
        self._uhd = require("gnuradio.uhd", "Driving USRPs")
        self.rig, self.sinks, self.source = rig, list(sinks), source
        if len(self.sinks) != len(rig.devices):
            raise ValueError(
                f"The rig transmits from {len(rig.devices)} devices, but the flowgraph has "
                f"{len(self.sinks)} sinks. Give it one sink for each."
            )
        self._channels = _channels_of(self.source, [rig.receiver])
        for sink, radios in zip(self.sinks, rig.devices, strict=True):
            self._channels += _channels_of(sink, radios)
        self._reference = self._channels[0]
        self._set_at = self._reference.now()

    def set_up(self, transmit: bool = True) -> None:
        """Runs all of `steps`."""
        for _ in self.steps(transmit):
            pass

    def steps(self, transmit: bool = True) -> Iterator[str]:
        """Sets up and verifies one thing after another, and says what then holds.

        Nothing is sent. Without `transmit`, the transmit gains are checked but not set.
        """
        rig = self.rig
        self._lock_references()
        yield "Every reference is locked."
        self._set_rates()
        yield f"Every radio runs at {hertz(rig.sample_rate)}."
        self._set_clocks()
        yield "Every radio sees a PPS, and all clocks agree."
        self._tune()
        yield f"Every radio is tuned to {hertz(rig.frequency)}, with its oscillator locked."
        self._set_gains(transmit)
        yield "Every gain is within its radio's range."

    def next_start(self) -> int:
        """A time that every radio can still meet, in samples since the clocks' zero."""
        rate = self.rig.sample_rate
        return self._reference.now().to_ticks(rate) + round(_NOTICE * rate)

    def time_of(self, ticks: int) -> Any:
        """A sample count as a `uhd.time_spec`, exact at any epoch."""
        return self._uhd.time_spec.from_ticks(ticks, self.rig.sample_rate)

    def check_clocks(self) -> None:
        """Call after start: making a streamer can reset a B2xx's time."""
        cure = "Its time was reset as streaming started: set master_clock_rate in the rig file."
        if _seconds(self._reference.now(), self._set_at) < 0:
            _refuse([(self._reference, "the clock has gone back")], cure)
        _refuse(self._clock_faults(), cure)

    def _wait(self, seconds: float) -> None:
        if self.rig.is_virtual:
            virtual.wait(self.source, seconds)
        else:
            time.sleep(seconds)

    def _lagging(
        self, channels: Iterable[_Channel], ready: Callable[[_Channel], bool], seconds: float
    ) -> list[_Channel]:
        """Polls until all `channels` are ready, and returns those that were not in time."""
        waiting = list(channels)
        for _ in range(round(seconds / _POLL)):
            waiting = [channel for channel in waiting if not ready(channel)]
            if not waiting:
                break
            self._wait(_POLL)
        return waiting

    def _lock_references(self) -> None:
        for channel in self._channels:
            radio = channel.radio
            if (
                "mini" in channel.product()
                and radio.clock_source == radio.time_source == "external"
            ):
                _refuse(
                    [(channel, "a B200mini has one input, for either 10 MHz or PPS")],
                    "Use a B200, a B210 or another radio that takes both.",
                )
            with _blaming(radio, doing="cannot select its clock_source and time_source"):
                channel.block.set_clock_source(radio.clock_source, channel.board)
                channel.block.set_time_source(radio.time_source, channel.board)
        unlocked = self._lagging(self._channels, _reference_locked, _LOCK_TIME)
        _refuse(
            [(c, f"the {c.radio.clock_source} reference is not locked") for c in unlocked],
            "Check the 10 MHz cable and its level.",
        )

    def _set_rates(self) -> None:
        wanted = self.rig.sample_rate
        for block in (self.source, *self.sinks):
            block.set_samp_rate(wanted)
        rates = [(channel, channel.rate(wanted)) for channel in self._channels]
        _refuse(
            [
                (channel, f"the sample rate was coerced from {hertz(wanted)} to {hertz(rate)}")
                for channel, rate in rates
                if abs(rate / wanted - 1) > 1e-9
            ],
            "Choose a sample_rate that divides every radio's master clock rate.",
        )

    def _set_clocks(self) -> None:
        self._await_edge(self._channels)
        for _ in range(_TIME_ATTEMPTS):
            # Just after an edge there is a whole second to reach every device. The receiver
            # keeps its count of seconds, which may be GPS time.
            self._await_edge([self._reference])
            second = self._uhd.time_spec(self._reference.last_pps().to_ticks(1) + 1, 0.0)
            for block in (self.source, *self.sinks):
                block.set_time_next_pps(second)
            self._wait(_EDGE_TIME)
            faults = self._pps_faults() or self._clock_faults()
            if not faults:
                break
        _refuse(faults, "Feed every radio the same PPS, and check the pulse's level.")
        self._set_at = self._reference.now()

    def _await_edge(self, channels: Sequence[_Channel]) -> None:
        before = {channel.radio: channel.last_pps() for channel in channels}
        silent = self._lagging(
            channels, lambda c: _seconds(c.last_pps(), before[c.radio]) != 0, _EDGE_TIME
        )
        _refuse(
            [(c, f"no PPS arrives from the {c.radio.time_source} source") for c in silent],
            "Check the PPS cable.",
        )

    def _pps_faults(self) -> list[tuple[_Channel, str]]:
        return self._time_faults(_Channel.last_pps, tolerance=1e-6)

    def _clock_faults(self) -> list[tuple[_Channel, str]]:
        return self._time_faults(_Channel.now, tolerance=1e-3)

    def _time_faults(
        self, read: Callable[[_Channel], Any], tolerance: float
    ) -> list[tuple[_Channel, str]]:
        """Reads each clock between two readings of the receiver's, so that neither a slow
        host nor an edge between the readings looks like a fault."""
        offsets = []
        for channel in self._channels[1:]:
            before, own, after = read(self._reference), read(channel), read(self._reference)
            offset = max(_seconds(own, after), 0) + min(_seconds(own, before), 0)
            if abs(offset) > tolerance:
                offsets.append((channel, offset))
        receiver = self.rig.receiver.name
        if len(offsets) > 1 and len(offsets) == len(self._channels) - 1:
            return [(self._reference, f"the clock is {_lead(-offsets[0][1])} all the others")]
        return [(c, f"the clock is {_lead(offset)} that of {receiver}") for c, offset in offsets]

    def _tune(self) -> None:
        rig = self.rig
        request = self._uhd.tune_request(rig.frequency, rig.lo_offset)
        together = self.time_of(self.next_start())
        for channel in self._channels:
            block, radio = channel.block, channel.radio
            with _blaming(radio, doing="cannot be tuned"):
                if radio.antenna:
                    block.set_antenna(radio.antenna, channel.index)
                if not channel.product().startswith("x4"):  # which has no timed tuning
                    block.set_command_time(together, channel.board)
                try:
                    block.set_center_freq(request, channel.index)
                finally:
                    block.clear_command_time(channel.board)
        self._wait(_NOTICE)
        tuned = [(c, c.block.get_center_freq(c.index)) for c in self._channels]
        _refuse(
            [
                (channel, f"tuned to {hertz(frequency)}, not {hertz(rig.frequency)}")
                for channel, frequency in tuned
                if abs(frequency - rig.frequency) > _FREQUENCY_TOLERANCE
            ],
            "Choose a frequency that every daughterboard covers.",
        )
        unlocked = self._lagging(self._channels, _oscillator_locked, _LOCK_TIME)
        _refuse(
            [(channel, "the local oscillator is not locked") for channel in unlocked],
            "Try another frequency or lo_offset, and check the reference.",
        )

    def _set_gains(self, transmit: bool) -> None:
        ranges = [(c, c.block.get_gain_range(c.index)) for c in self._channels]
        _refuse(
            [
                (c, f"gain {c.radio.gain:g} dB is outside {span.start():g} to {span.stop():g} dB")
                for c, span in ranges
                if not span.start() <= c.radio.gain <= span.stop()
            ],
            "Change it in the rig file.",
        )
        for channel in self._channels if transmit else [self._reference]:
            channel.block.set_gain(channel.radio.gain, channel.index)


def _channels_of(block: Any, radios: Sequence[Radio]) -> list[_Channel]:
    """UHD numbers a device's channels through its boards, in order."""
    boards = range(block.get_num_mboards())
    with _blaming(*radios, doing="cannot select its subdev"):
        for board in boards if radios[0].subdev else ():
            block.set_subdev_spec(radios[0].subdev, board)
    board_of = [board for board in boards for _ in block.get_subdev_spec(board).split()]
    for radio in radios:
        if radio.channel >= len(board_of):
            raise RuntimeError(
                f"{radio.name}: there is no channel {radio.channel}. "
                f"Its device has channels 0 to {len(board_of) - 1}."
            )
    first = board_of[radios[0].channel]
    return [_Channel(r, block, index, board_of[r.channel], first) for index, r in enumerate(radios)]


def _reference_locked(channel: _Channel) -> bool:
    source, block = channel.radio.clock_source, channel.block
    sensor = "mimo_locked" if source == "mimo" else "ref_locked"
    if source == "internal" or sensor not in block.get_mboard_sensor_names(channel.board):
        return True
    return block.get_mboard_sensor(sensor, channel.board).to_bool()


def _oscillator_locked(channel: _Channel) -> bool:
    if "lo_locked" not in channel.block.get_sensor_names(channel.index):
        return True
    return channel.block.get_sensor("lo_locked", channel.index).to_bool()


def _seconds(later: Any, earlier: Any) -> float:
    return (later - earlier).get_real_secs()


def _lead(offset: float) -> str:
    return f"{abs(offset):.6g} s {'ahead of' if offset > 0 else 'behind'}"


def _refuse(faults: Sequence[tuple[_Channel, str]], cure: str) -> None:
    if faults:
        found = " ".join(f"{channel.radio.name}: {fault}." for channel, fault in faults)
        raise RuntimeError(f"{found} {cure}")


@contextmanager
def _blaming(*radios: Radio, doing: str) -> Iterator[None]:
    """Adds the radio's name to what UHD raises."""
    try:
        yield
    except (RuntimeError, ValueError, LookupError) as error:
        names = ", ".join(radio.name for radio in radios)
        raise RuntimeError(f"{names}: {doing}: {' '.join(str(error).split())}") from error
