# SPDX-License-Identifier: GPL-3.0-or-later
"""What both ends of a link over the air settle before any radio is opened."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..code.ep_code import Code, checked_code
from ..code.limits import MAX_EBN0_DB, MAX_SEED
from ..link.burst import BurstFormat
from ..support.checks import integer, number
from ..support.files import PathLike
from .calibration import CALIBRATION_BURSTS
from .rig.rig import Rig
from .rig.rig_file import load_rig
from .virtual import DEFAULT_EBN0_DB, Fault, VirtualAir

_WARM_UP_BURSTS = 8  # a USRP's first bursts may be corrupted
_LEAST_LAG = 4
_LEAST_LEAD = 8192  # samples: the loop must span more than a packet, however short the bursts


class RadioPlan:
    """A code on a rig. It opens no radio.

    Args:
        rig: a rig file, or "virtual".
        closed_loop: leave time for calibration before the first payload frame.
        frames: how many payload frames to send; None for no end.
        seed: of the payloads, and of virtual radios' channel and noise.
        ebn0_db, faults: for virtual radios only; as ``--ebn0`` and ``--fault`` of `paffma ota`.
        paced: virtual radios run no faster than real ones, for flowgraphs that are watched.

    Attributes:
        rig: has `frequency`, `sample_rate`, a `receiver` and `transmitters`. Each of these
            radios has `name`, `device`, `channel`, `gain` and `users`.
        format: the `BurstFormat`.
        first_frame: the number of the first payload frame. Earlier bursts are not counted.
        lag: the closed loop's delay, in bursts.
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
    ) -> None:
        self.code = checked_code(code)
        self.closed_loop = bool(closed_loop)
        self.frames = None if frames is None else integer("frames", frames, 1)
        self.seed = integer("seed", seed, 0, MAX_SEED)
        rig = (rig if isinstance(rig, Rig) else load_rig(rig)).carrying(code.users)
        self.format = BurstFormat(
            code,
            samples_per_symbol=rig.samples_per_symbol,
            users_per_radio=max(len(radio.users) for radio in rig.transmitters),
        )
        lead = max(rig.lead_time * rig.sample_rate, _LEAST_LEAD)
        self.lag = max(math.ceil(lead / self.format.period), _LEAST_LAG)
        self.first_frame = CALIBRATION_BURSTS + self.lag if closed_loop else _WARM_UP_BURSTS
        self.air: VirtualAir | None = None
        if rig.is_virtual:
            ebn0_db = DEFAULT_EBN0_DB if ebn0_db is None else ebn0_db
            ebn0_db = number("ebn0_db", ebn0_db, -MAX_EBN0_DB, MAX_EBN0_DB)
            self.air = VirtualAir(rig, self.format, ebn0_db, self.seed, paced)
            parsed = [Fault.parse(fault, rig, self.frames) for fault in faults]
            self.air.inject(parsed, self.samples_before(self.first_frame))
            rig = self.air.rig
        elif ebn0_db is not None or faults:
            raise ValueError(
                "Only virtual radios take --ebn0 and --fault. "
                "On real ones, set the level with gains and attenuators."
            )
        self.rig = rig

    def __repr__(self) -> str:
        loop = "closed" if self.closed_loop else "open"
        return f"<RadioPlan transmitters={len(self.rig.transmitters)} loop={loop}>"

    def samples_before(self, burst: int) -> int:
        """From the receiver's first sample to the time of a burst."""
        return (1 + burst) * self.format.period
