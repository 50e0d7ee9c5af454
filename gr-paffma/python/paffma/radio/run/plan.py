# SPDX-License-Identifier: GPL-3.0-or-later
"""What both ends of a link over the air settle before any radio is opened."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from ... import _native
from ...code.decoder import check_decodable
from ...code.ep_code import Code, checked_code
from ...code.limits import MAX_EBN0_DB, MAX_SEED
from ...link.burst import MAX_FRAMES, BurstFormat
from ...support.checks import integer, number
from ...support.files import PathLike
from ..device.usrps import settled
from ..device.virtual import DEFAULT_EBN0_DB, Fault, VirtualAir
from ..rig.rig import Rig
from ..rig.rig_file import load_rig
from ..sync.calibration import CALIBRATION_BURSTS

WARM_UP_BURSTS = 40  # a USRP's first bursts may be corrupted, and the synchronizer settles
_LEAST_LAG = 4
_LEAST_LEAD = 8192  # samples: the loop must span more than a packet, however short the bursts
_FREE_LEAD = 3 * _native.CLOCK_SEARCH_SECONDS  # a radio that is early must not outrun the loop
_FRAME_CYCLE = MAX_FRAMES // 2  # frame numbers that follow from UTC start over after so many


class Schedule(NamedTuple):
    """Burst n goes out n periods after `origin`, a device time in samples."""

    origin: int
    first_burst: int


class RadioPlan:
    """A code on a rig. It opens no radio.

    Args:
        rig: a rig file, or "virtual".
        closed_loop: leave time for calibration before the first payload frame.
        frames: how many payload frames to send; None for no end.
        seed: of the payloads, and of virtual radios' channel and noise.
        ebn0_db, faults: for virtual radios only; as ``--ebn0`` and ``--fault`` of `paffma ota`.
        paced: virtual radios run no faster than real ones, for flowgraphs that are watched.
        seconds: send no more payload frames than fit into this time.
        settle: if the rig file gives no sample rate, and the radios' clocks are not known from it,
            do open them, to find a rate that suits.

    Attributes:
        rig: has `frequency`, `sample_rate`, a `receiver` and `transmitters`. Each of these
            radios has `name`, `device`, `channel`, `gain` and `users`.
        format: the `BurstFormat`.
        first_frame: the number of the first payload frame. Earlier bursts are not counted.
        lag: the delay of the loop that aligns the transmitters, in bursts.
    """

    def __init__(
        self,
        code: Code,
        rig: Rig | PathLike = "virtual",
        *,
        closed_loop: bool = False,
        frames: int | None = None,
        seed: int = 0,
        ebn0_db: float | None = None,
        faults: Sequence[str] = (),
        paced: bool = False,
        seconds: float | None = None,
        settle: bool = False,
        _noise_round: int = 0,
    ) -> None:
        self.code = checked_code(code)
        self.closed_loop = bool(closed_loop)
        self.frames = None if frames is None else integer("frames", frames, 1)
        self.seed = integer("seed", seed, 0, MAX_SEED)
        rig = (rig if isinstance(rig, Rig) else load_rig(rig)).carrying(code.users)
        rig = self._given_rig = settled(rig) if settle else rig
        self._faults, self._paced, self._noise_round = tuple(faults), paced, _noise_round
        self.format = BurstFormat(
            code,
            samples_per_symbol=rig.samples_per_symbol,
            users_per_radio=max(len(radio.users) for radio in rig.transmitters),
        )
        if closed_loop and rig.is_split:
            raise ValueError(
                "--closed-loop needs all radios on one host, since the receiver corrects the "
                "transmitters. Leave out --only, or use the joint decoder in open loop."
            )
        if closed_loop and rig.runs_free:
            raise ValueError(
                '--closed-loop needs a shared 10 MHz and PPS, with sync = "cable": the phases of '
                "free-running radios cannot be predicted over the loop's delay. Leave it out, and "
                "use the joint decoder."
            )
        self.seconds = None if seconds is None else number("seconds", seconds, 0, 1e9)
        if self.seconds is not None:
            fitting = max(round(self.seconds * rig.sample_rate / self.format.period), 1)
            self.frames = min(fitting, self.frames or _FRAME_CYCLE)
        # The loop must also span the bursts that are dropped when a stream is timed afresh.
        lead_time = max(rig.lead_time, 4 * _native.SEGMENT_LEAD_IN, rig.runs_free * _FREE_LEAD)
        lead = max(lead_time * rig.sample_rate, _LEAST_LEAD)
        self.lag = max(math.ceil(lead / self.format.period), _LEAST_LAG)
        self.first_frame = CALIBRATION_BURSTS + self.lag if closed_loop else WARM_UP_BURSTS
        self.first_frame += rig.runs_free * self.lag  # until tracking has replaced the probes
        if clocks := self._clock_settings(rig):
            probing = _native.acquisition_frames(self.format, len(rig.transmitters), clocks)
            self.first_frame += probing + self.lag
        self.air: VirtualAir | None = None
        if rig.is_virtual:
            ebn0_db = DEFAULT_EBN0_DB if ebn0_db is None else ebn0_db
            ebn0_db = number("ebn0_db", ebn0_db, -MAX_EBN0_DB, MAX_EBN0_DB)
            self.air = VirtualAir(rig, self.format, ebn0_db, self.seed, paced, _noise_round)
            parsed = [Fault.parse(fault, rig, self.frames) for fault in faults]
            self.air.inject(parsed, self.samples_before(self.first_frame))
            rig = self.air.rig
        elif ebn0_db is not None or faults:
            raise ValueError(
                "Only virtual radios take --ebn0 and --fault. "
                "On real ones, set the level with gains and attenuators."
            )
        self.rig = rig

    def _check_decoder(self, decoder: str, list_size: int = 1) -> None:
        check_decodable(self.code, decoder, list_size)
        if decoder == "scl" and self.rig.runs_free and len(self.rig.transmitters) > 1:
            raise ValueError(
                "SCL needs one phase for all users, which free-running transmitters cannot keep. "
                'Use --decoder joint, or one transmitter, or sync = "cable" with --closed-loop.'
            )

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is planned afresh, so that its virtual radios are on an air of their own."""
        settings = {key: getattr(self, key) for key in ("closed_loop", "frames", "seed", "seconds")}
        settings |= {"faults": self._faults, "paced": self._paced}
        settings |= {"ebn0_db": self.air and self.air.ebn0_db, "_noise_round": self._noise_round}
        return partial(RadioPlan, self.code, self._given_rig, **settings), ()

    def __repr__(self) -> str:
        loop = "closed" if self.closed_loop else "open"
        return f"<RadioPlan transmitters={len(self.rig.transmitters)} loop={loop}>"

    def samples_before(self, burst: int) -> int:
        """From the receiver's first sample to the time of a burst."""
        return (1 + burst) * self.format.period

    def _clock_settings(self, rig: Rig) -> Any:
        """For the loop that aligns the transmitters in time; None if there is no such loop."""
        if rig.is_split or not (rig.runs_free or len(rig.transmitters) > 1):
            return None
        delays = [radio.delay for radio in rig.transmitters]
        return _native.ClockSettings(
            rig.runs_free, rig.sample_rate, rig.frequency, delays, self.first_frame
        )

    def _bursts_in(self, seconds: float) -> int:
        return math.ceil(seconds * self.rig.sample_rate / self.format.period)

    def _schedule(self, soonest: int) -> Schedule:
        """For a receiver that starts at the device time `soonest`, or just after.

        Hosts that share only the time must agree on the numbers, so theirs count from 1970.
        """
        period = self.format.period
        if not self.rig.is_split:
            return Schedule(origin=soonest + period, first_burst=0)
        cycles, first = divmod(soonest // period + 2, _FRAME_CYCLE)
        return Schedule(origin=cycles * _FRAME_CYCLE * period, first_burst=first)
