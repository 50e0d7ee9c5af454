# SPDX-License-Identifier: GPL-3.0-or-later
"""The one routine that sets and verifies reference, rate, time and tuning on all radios."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from ...support.optional import require
from ...support.units import hertz
from ..rig import rates
from ..rig.families import B2XX, Family, family_of
from ..rig.limits import check_limits, names_of
from ..rig.rig import Radio, Rig
from . import host, virtual
from .channels import Channel, Wait, blaming, channels_of, lagging, refuse, sentence
from .clocks import LOCK_TIME, Clocks

LENGTH_TAG = "packet_len"

_NOTICE = 1.0  # seconds, for a timed command and for the first burst
_SYNTHESIZER_STEP = 1.0  # Hz: what a radio's read-back may lose besides its mixer's step
_TRIAL_SAMPLES = 100  # less than any packet
_HARMLESS_RATE_ERROR = 1e-12
_FLAT_BAND = 0.4  # of the master clock, to each side of the oscillator
_SIGNAL_WIDTH = 1.5  # symbol rates

# Blocks that keep a device open from `settled` to `open_blocks`: an N3xx starts slowly.
_probes: list[Any] = []


def settled(rig: Rig) -> Rig:
    """The rig at the rate that suits its radios, if its file gives none.

    It opens those real radios whose master clock the file does not tell.
    """
    if rig.rate_given or rig.is_virtual or rig.is_split:
        return rig
    uhd = _uhd_for(rig)
    clocks = {}
    for radio in rig.radios:
        if family_of(radio.device).clock_varies:
            _probes.append(_opened(uhd.usrp_source, [radio]))
            clocks[radio.name] = _probes[-1].get_clock_rate(0)
    return rates.fitted(rig, clocks)


def open_blocks(rig: Rig) -> tuple[list[Any], Any]:
    """gr-uhd's own blocks: a sink for each of `rig.devices`, and the source, or None if this
    process does not receive."""
    try:
        uhd = _uhd_for(rig)
        sinks = [_opened(uhd.usrp_sink, radios, LENGTH_TAG) for radios in rig.devices]
        return sinks, _opened(uhd.usrp_source, [rig.receiver]) if rig.receives else None
    finally:
        _probes.clear()


def _uhd_for(rig: Rig) -> Any:
    uhd = require("gnuradio.uhd", "Driving USRPs")
    check_limits(rig, uhd.get_version_string())
    if rig.is_virtual:
        virtual.load_module()
    return uhd


def _opened(kind: Any, radios: Sequence[Radio], *more: str) -> Any:
    uhd = require("gnuradio.uhd", "Driving USRPs")
    stream = uhd.stream_args("fc32", channels=[radio.channel for radio in radios])
    device = radios[0].device
    try:
        with blaming(*radios, doing=f"cannot open {device!r}"):
            return kind(device, stream, *more)
    except RuntimeError as error:
        if "No devices found" not in str(error):
            raise
        cure = host.cure_for_missing(usb=family_of(device) is B2XX)
        raise RuntimeError(
            f"{names_of(radios)}: No devices found for {device!r}. {cure}"
        ) from error


class Usrps:
    """A rig's local radios, behind blocks such as `open_blocks` gives.

    Every fault raises RuntimeError and names the radios that have it. What the user should know
    besides is kept in `notes`, and passed to `notify` as it is found.
    """

    def __init__(
        self,
        rig: Rig,
        sinks: Sequence[Any],
        source: Any,
        notify: Callable[[str], None] = lambda note: None,
    ) -> None:
        self._uhd = _uhd_for(rig)
        self.rig, self.sinks, self.source = rig, list(sinks), source
        self.notes: list[str] = []
        self._notify = notify
        if len(self.sinks) != len(rig.devices):
            raise ValueError(
                f"The rig transmits from {len(rig.devices)} devices, but the flowgraph has "
                f"{len(self.sinks)} sinks. Give it one sink for each."
            )
        self._receiving = channels_of(source, [rig.receiver]) if rig.receives else []
        self._sending = [channels_of(*pair) for pair in zip(self.sinks, rig.devices, strict=True)]
        self._streams = [group for group in (self._receiving, *self._sending) if group]
        self._channels = [channel for group in self._streams for channel in group]
        block = self._channels[0].block
        self._wait: Wait = partial(virtual.wait, block) if rig.is_virtual else time.sleep
        host_time = partial(virtual.host_time, block) if rig.is_virtual else time.time
        self._clocks = Clocks(self._channels, self._wait, host_time, rig.runs_free)

    def set_up(self, transmit: bool = True) -> None:
        """Runs all of `steps`."""
        for _ in self.steps(transmit):
            pass

    def steps(self, transmit: bool = True) -> Iterator[str]:
        """Sets up and verifies one thing after another, and says what then holds.

        Nothing is sent. Without `transmit`, the transmit gains are checked but not set.
        """
        rig = self.rig
        self._clocks.lock_references()
        if rig.runs_free:
            self._check_free_boards()
            yield "The radios need no common reference: the host will align the transmitters."
        else:
            yield "Every reference is locked."
        self._set_rates()
        if not rig.runs_free:
            self._note_slip()
        if rig.is_split:
            self.note_group_delays()
        yield f"Every radio runs at {hertz(rig.sample_rate)}."
        self._make_streamers()
        yield "Every stream opens."
        yield self._clocks.synchronize(rig.is_split, self._note)
        self._try_receiver()
        self._tune()
        yield f"Every radio is tuned to {hertz(rig.frequency)}, with its oscillator locked."
        self._set_gains(transmit)
        yield "Every gain is within its radio's range."

    def now(self) -> int:
        """The device time, in samples since the clocks' zero."""
        return self._clocks.now().to_ticks(self.rig.sample_rate)

    def next_start(self) -> int:
        """A time that every radio can still meet, in samples since the clocks' zero."""
        return self.now() + round(_NOTICE * self.rig.sample_rate)

    def time_of(self, ticks: int) -> Any:
        """A sample count as a `uhd.time_spec`, exact at any epoch."""
        return self._uhd.time_spec.from_ticks(ticks, self.rig.sample_rate)

    def check_clocks(self) -> None:
        """Call after start: refuses clocks that have been disturbed since they were set."""
        self._clocks.check()

    def unexpected_lead(self, radio: Radio, expected: float) -> float | None:
        """As on `Clocks`."""
        (channel,) = (c for group in self._sending for c in group if c.radio == radio)
        return self._clocks.unexpected_lead(channel, expected)

    def family(self, radio: Radio) -> Family:
        return family_of(radio.device)

    def event_channels(self, sink: int) -> list[int]:
        """For each input of `sinks[sink]`, the `channel` in the messages about it."""
        return [channel.event_channel() for channel in self._sending[sink]]

    def sending_boards(self) -> int:
        return len({channel.board_id for group in self._sending for channel in group})

    def inventory(self) -> list[str]:
        """What each radio is, in UHD's words."""
        return [channel.description() for channel in self._channels]

    def _note(self, note: str) -> None:
        self.notes.append(note)
        self._notify(note)

    def _check_free_boards(self) -> None:
        """One stream feeds all boards of a device in step, so the slowest would starve the rest."""
        refuse(
            [
                (channel, f"its board would drift away from that of {group[0].radio.name}")
                for group in self._sending
                for channel in group
                if channel.board != group[0].board
                and channel.radio.clock_source == group[0].radio.clock_source == "internal"
            ],
            'With sync = "software", give each board its own device.',
        )

    def note_group_delays(self) -> None:
        """For a run with no loop to measure them, which has only the rig file."""
        if advice := self.group_delay_advice():
            self._note(advice)

    def group_delay_advice(self) -> str:
        """Empty unless the transmitters' families need a `delay` that the rig file lacks."""
        rig = self.rig
        usual = {r: delay for r in rig.transmitters if (delay := self.family(r).group_delay)}
        spread = max(usual.values(), default=0) - min(usual.values(), default=0)
        if spread <= rig.samples_per_symbol or any(r.delay for r in rig.transmitters):
            return ""
        delays = ", ".join(f"delay = {usual[radio]:g} for {radio.name}" for radio in usual)
        return (
            f"The transmitters' filters differ in group delay by about {spread:.0f} samples, "
            f"which this run cannot measure and remove. Begin with {delays} in the rig file."
        )

    def _set_rates(self) -> None:
        wanted = self.rig.sample_rate
        for group in self._streams:
            with blaming(*(c.radio for c in group), doing=f"cannot run at {hertz(wanted)}"):
                group[0].block.set_samp_rate(wanted)
        coerced = [
            (channel, f"the sample rate was coerced from {hertz(wanted)} to {hertz(rate)}")
            for channel, rate in ((c, c.rate(wanted)) for c in self._channels)
            if abs(rate / wanted - 1) > channel.family.clock_error
        ]
        if coerced:
            default = "" if self.rig.rate_given else "The rig file gives no sample_rate. "
            refuse(coerced, default + self._better_rates())
        if not self.rig.rate_given and wanted != rates.USUAL_RATE:
            self._note(
                f"The rig file gives no sample_rate, so the radios run at {hertz(wanted)}: "
                f"the nearest round rate to {hertz(rates.USUAL_RATE)} that suits them all."
            )
        drooping = [
            c for c in self._channels if rates.Converter(c.family, c.clock()).droops(wanted)
        ]
        if drooping:
            self._note(
                f"{names_of(c.radio for c in drooping)}: {hertz(wanted)} is an odd fraction of the "
                f"{hertz(drooping[0].clock())} master clock, so the filters droop, which distorts "
                f"the signal and lowers the SNR. {self._better_rates()}"
            )

    def _note_slip(self) -> None:
        """A stream is timed only at its start, so transmitters whose rates differ slide apart. So
        do alike ones that are a little off, if they start at different times."""
        rig = self.rig
        errors = [
            (c, c.rate(rig.sample_rate) / rig.sample_rate - 1) for g in self._sending for c in g
        ]
        values = [error for _, error in errors] + [0.0] * rig.is_split
        spread = max(values, default=0) - min(values, default=0)
        if spread > _HARMLESS_RATE_ERROR and len(rig.transmitters) > 1:
            when = ", if they start at different times" if rig.is_split else ""
            seconds = rig.samples_per_symbol / rig.sample_rate / spread
            off = [
                (c, f"its rate is {1e9 * e:+.1f} parts in 10^9 off")
                for c, e in errors
                if abs(e) > _HARMLESS_RATE_ERROR
            ]
            self._note(
                sentence(
                    off,
                    f"Transmitters may slide apart by a symbol in {seconds:.0f} s{when}. "
                    "For longer runs, take a rate that a B2xx makes exactly, such as 1 or 2 MHz.",
                )
            )

    def _better_rates(self) -> str:
        wanted = self.rig.sample_rate
        clocks = {channel.radio.name: channel.clock() for channel in self._channels}
        fixed = rates.converters(self.rig.radios, clocks)
        lists = [c.block.get_samp_rates() for c in self._channels if not c.radio.clock_follows_rate]
        good = [
            rate
            for rate in rates.suitable_rates(fixed, wanted)
            if rate != wanted and all(abs(one.clip(rate, True) / rate - 1) < 1e-6 for one in lists)
        ]
        if good:
            return f"Set sample_rate to {' or '.join(map(hertz, sorted(good[:3])))}."
        found = " and ".join(map(hertz, sorted(set(clocks.values()))))
        cure = "so that some rate is an even fraction of every clock"
        if change := rates.clock_to_change(fixed):
            cure = f'= "{hertz(change[1])}" for each {change[0].family.name}'
        return f"No rate suits master clocks of {found}. Set master_clock_rate {cure}."

    def _make_streamers(self) -> None:
        """gr-uhd makes a block's streamer in start(), and keeps it. Left to the flowgraph, that
        would disturb a B2xx's time after it is set, and a failure would hang the scheduler."""
        for group in self._streams:
            with blaming(*(c.radio for c in group), doing="cannot stream"):
                group[0].block.start()  # a sink with a length tag sends nothing
                if group is self._receiving:
                    self.source.stop()

    def _try_receiver(self) -> None:
        """Takes a few samples. That also drops any that were still on their way when the new
        streamer was stopped: they would give the flowgraph's first sample a stale time."""
        if not self._receiving or self.rig.is_virtual:  # whose air would wait for transmitters
            return
        with blaming(self.rig.receiver, doing="cannot stream"):
            samples = self.source.finite_acquisition(_TRIAL_SAMPLES)
        if not samples:
            refuse(
                [(self._receiving[0], "it answers, but no samples arrive")],
                "Check its USB or network link, and the host's firewall.",
            )

    def _lo_offset(self) -> float:
        """The rig's, or as much of the default as keeps the signal in every radio's flat band."""
        rig = self.rig
        edge = _SIGNAL_WIDTH / 2 * rig.sample_rate / rig.samples_per_symbol
        rooms = [(channel, max(_flat_band(channel) - edge, 0)) for channel in self._channels]
        tight = [(channel, room) for channel, room in rooms if room < abs(rig.lo_offset)]
        if not tight:
            return rig.lo_offset
        room = min(room for _, room in tight)
        if rig.offset_given:
            refuse(
                [(c, "lo_offset puts the signal past the edge of its band") for c, _ in tight],
                f"Keep it within {hertz(room)}, or leave it out of the rig file.",
            )
        if room < edge:
            self._note(
                sentence(
                    [(c, "its band has no room for an offset") for c, r in tight if r < edge],
                    "The oscillator's leakage falls within the signal: lower sample_rate.",
                )
            )
        return room

    def _tune(self) -> None:
        rig = self.rig
        request = self._uhd.tune_request(rig.frequency, self._lo_offset())
        # First all that is not timed: it would wait in the queue behind a timed command.
        timed = [c for c in self._channels if not c.product().startswith("x4")]
        for channel in self._channels:
            if channel.radio.antenna:
                with blaming(channel.radio, doing="cannot be tuned"):
                    channel.block.set_antenna(channel.radio.antenna, channel.index)
        together = self.time_of(self.next_start())
        for channel in self._channels:
            block = channel.block
            with blaming(channel.radio, doing="cannot be tuned"):
                if channel in timed:  # an X4xx has no timed tuning
                    block.set_command_time(together, channel.board)
                try:
                    block.set_center_freq(request, channel.index)
                finally:
                    block.clear_command_time(channel.board)
        self._wait(_NOTICE)
        refuse(
            [
                (c, f"tuned to {hertz(tuned)}, not {hertz(rig.frequency)}")
                for c, tuned in ((c, c.block.get_center_freq(c.index)) for c in self._channels)
                if abs(tuned - rig.frequency) > _SYNTHESIZER_STEP + c.family.tuning_step(c.clock())
            ],
            "Choose a frequency that every daughterboard covers.",
        )
        unlocked = lagging(self._channels, _oscillator_locked, LOCK_TIME, self._wait)
        refuse(
            [(channel, "the local oscillator is not locked") for channel in unlocked],
            "Try another frequency or lo_offset, and check the reference.",
        )

    def _set_gains(self, transmit: bool) -> None:
        ranges = [(c, c.block.get_gain_range(c.index)) for c in self._channels]
        refuse(
            [
                (c, f"gain {c.radio.gain:g} dB is outside {span.start():g} to {span.stop():g} dB")
                for c, span in ranges
                if not span.start() <= c.radio.gain <= span.stop()
            ],
            "Change it in the rig file.",
        )
        for channel in self._channels if transmit else self._receiving:
            channel.block.set_gain(channel.radio.gain, channel.index)


def _flat_band(channel: Channel) -> float:
    """How far from its oscillator a radio passes a signal, in Hz."""
    digital = _FLAT_BAND * channel.clock()
    return min(digital, channel.block.get_bandwidth(channel.index) / 2 or digital)


def _oscillator_locked(channel: Channel) -> bool:
    if "lo_locked" not in channel.block.get_sensor_names(channel.index):
        return True
    return channel.block.get_sensor("lo_locked", channel.index).to_bool()
