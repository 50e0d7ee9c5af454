# SPDX-License-Identifier: GPL-3.0-or-later
"""Who sent and who was detected, and the per-user probability of error (PUPE)."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

from ..support.intervals import Tally


@dataclass
class Traffic:
    """One user's frames."""

    sent: int = 0
    missed_detections: int = 0  #: it sent, and was reported absent
    false_alarms: int = 0  #: it was silent, and was reported present

    def __add__(self, other: "Traffic") -> "Traffic":
        return Traffic(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    def rates(self, frames: int) -> dict[str, Any]:
        """The counts and their rates, over so many chances to send."""
        return vars(self) | {
            "missed_detection_rate": self.missed_detections / max(self.sent, 1),
            "false_alarm_rate": self.false_alarms / max(frames - self.sent, 1),
        }


def pupe_rates(lost: Sequence[int], sent: int, frames: int, failed: int) -> dict[str, Any]:
    """The share of `sent` payloads that were wrong or missed, given each user's `lost` ones.

    The interval is that of a BER, with payloads for bits. How the losses clump in the `failed`
    frames is not stored, so it takes the worst clumping that the counts allow.
    """
    total = sum(lost)
    worst = min(sum(map(bool, lost)), total - failed + 1)
    tally = Tally(total, failed, (total - failed) * (worst + 1) + failed, worst)
    rates = tally.rates(frames, sent, payload=1)
    return {"pupe": rates["ber"], "pupe_interval": rates["ber_interval"]}
