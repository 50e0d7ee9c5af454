# SPDX-License-Identifier: GPL-3.0-or-later
"""What a diagnosis goes by: a record's measurements, less the frames that known faults disturb."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..code.power import needed_ebn0_db
from .events import History
from .excerpts import SURE, Floats, Mask, mean, median
from .finding import Finding
from .record import Record
from .residual import ratio

HARMLESS = 0.05  # of a user's power (-13 dB): an error that turns no decision
FEWEST_HITS = 3  # A phase jump or a gain step can spoil one burst, and two can coincide.
ACQUISITION = 16  # bursts, within which the receiver settles on CFOs and echoes
NARROWBAND = 0.25  # of the noise, which raises it by 1.2 dB. Receive filters colour it less.
CEILING_DB = 38.0  # At this Eb/N0, the pulses' tails may be a tenth of the silence's power.
_TAIL_DB = 12.0  # They rise by so much for each symbol that a user is early.
_POOR_BER = 1e-4  # ten times that at which a code's needed Eb/N0 is given
_UNFIT = 0.01  # of the frames: more than fail to fit by chance


def named(users: Sequence[int]) -> str:
    return f"user{'s' * (len(users) > 1)} {', '.join(map(str, users))}"


class Evidence:
    """Of a record in which bursts were decoded."""

    def __init__(self, record: Record) -> None:
        assert record.bursts and record.excerpts
        self.record, self.bursts = record, record.bursts
        frames = record.excerpts.frames
        self.seen = record.excerpts.where(self._undisturbed(frames, frames))
        self.channel = self._calm(record.histories["channel"])
        self.errors = self._calm(record.histories["errors"]) if record.counts else None
        self.residual = self._calm(record.residual.history) if record.residual else None
        self.needed_db = needed_ebn0_db(record.setup.code, record.setup.decoder or "joint")

    def share(self, quantity: str) -> float:
        """The mean of one of the residual's quantities, over the frames that were measured."""
        link = self.residual.link if self.residual else None
        return float(ratio(link[quantity].sum(), link["frames"].sum())) if link else math.nan

    def per_user(self, above: str, below: str) -> Floats:
        """A ratio of the residual's, as it usually is: a few bad frames must not decide it."""
        if not self.residual:
            return np.full(self.record.setup.code.users, np.nan)
        return median(ratio(self.residual.users[above], self.residual.users[below]))

    @cached_property
    def is_poor(self) -> bool:
        """By the counted errors, or else by the frames that are far from fitting."""
        if not self.errors:
            distorted = median(self.per_user("error", "power")) > HARMLESS / 10
            return bool(distorted and self.share("unfit") > _UNFIT)
        bits = self.errors.users["frames"].sum() * self.record.setup.code.bits
        return bool(self.errors.users["bit_errors"].sum() > _POOR_BER * bits)

    @cached_property
    def delays(self) -> Floats:
        """Each user's mean, in symbols after the users' common time."""
        users = self.channel.users
        delays = ratio(users["delay_symbols"].sum(0), users["bursts"].sum(0))
        return np.where(self.pilots_are_clean, delays, np.nan)

    @cached_property
    def pilots_are_clean(self) -> Mask:
        """If not, the receiver has the user's CFO wrong, or takes something else for its pilots."""
        seen = self.seen
        allowed = 2 * mean(seen.idle_powers) + HARMLESS * median(np.abs(seen.pilots)) ** 2
        return ~(seen.usual_errors > allowed)

    @property
    def acquired(self) -> int:
        """The frame by which the receiver had settled. Bursts before the count help it too."""
        return self.channel.first_frame + ACQUISITION - int(self.bursts["calibration_bursts"])

    @cached_property
    def cfos(self) -> Floats:
        """Each user's tracked CFO in each bin, in symbol rates."""
        users = self.channel.users
        return ratio(users["frequency_hz"], users["bursts"]) / self.seen.symbol_rate

    @cached_property
    def delay_spreads(self) -> Floats:
        return np.nan_to_num(self.bursts["delay_spread"])

    @cached_property
    def ceiling(self) -> float:
        """The Eb/N0, as a ratio, up to which noise hides the tails of the preamble's pulses."""
        return 10 ** ((CEILING_DB - _TAIL_DB * np.nan_to_num(-self.delays).max()) / 10)

    @cached_property
    def silence_is_noise(self) -> bool:
        return bool(mean(10 ** (self.seen.ebn0_db() / 10)) < self.ceiling)

    @cached_property
    def is_narrowband(self) -> bool:
        """Whether the silence between the bursts is far from white."""
        return self.silence_is_noise and self.seen.colour(SURE) >= NARROWBAND

    @property
    def allowance(self) -> float:
        """A narrowband signal can resemble one user's pilots several times more than noise does."""
        return 8 if self.is_narrowband else 2

    @cached_property
    def gain_is_receivers(self) -> bool | None:
        return self.seen.noise_follows_level() if self.silence_is_noise else None

    def about(self, affected: Mask, kind: str, wording: str, **evidence: Any) -> Finding:
        """A finding whose `{who}` names the users, with their radio if they have one in common."""
        users = [int(user) for user in np.flatnonzero(affected)]
        if len(users) >= np.count_nonzero(self.bursts["present"]):
            who = "all users" if len(users) > 1 else named(users)
            return Finding(kind, wording, who=who, **evidence)
        radios = (r.name for r in self.record.setup.radios if set(users) <= set(r.users))
        radio = next(radios, None)
        return Finding(kind, wording, radio=radio, users=users, who=named(users), **evidence)

    def _undisturbed(self, first: Any, last: Any) -> Mask:
        """Which of these ranges of frames lie in the run, and touch no known fault."""
        calm = last >= 0
        for begin, end in self.record.disturbed:
            calm &= (last < begin) | (first > end)
        return calm

    def _calm(self, history: History) -> History:
        """With zeros in the bins that a known fault touches."""
        return history.only(self._undisturbed(*history.bin_ranges()))
