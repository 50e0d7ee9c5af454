# SPDX-License-Identifier: GPL-3.0-or-later
"""The report of a link run, which `loopback`, `ota` and `decode` share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..code.ep_code import Code

if TYPE_CHECKING:
    from rich.table import Table

FORMAT = "paffma-link"
VERSION = 1


def _rate(errors: float, trials: int) -> float:
    return errors / trials if trials else 0.0


def _rate_text(errors: int, trials: int) -> str:
    return "-" if not trials else f"{errors / trials:.2e}" if errors else "0"


@dataclass(frozen=True)
class LinkReport:
    """An error counter's counts at one moment. A rate over no frames is 0."""

    code: Code
    counts: Mapping[str, Any]
    seconds: float

    @classmethod
    def from_counter(cls, counter: Any, code: Code, seconds: float) -> "LinkReport":
        return cls(code, counter.counts(), seconds)

    def to_dict(self) -> dict[str, Any]:
        """The JSON document. Its rates cover the frames decoded and the users present in them."""
        frames = self.counts["frames"]
        return {
            "format": FORMAT,
            "version": VERSION,
            "frames": frames,
            "bits": self.counts["bits"],
            **self._errors(self.counts, self.counts["bits"]),
            "seconds": self.seconds,
            "users": [
                {**user, **self._errors(user, user["frames"] * self.code.bits)}
                for user in self.counts["users"]
            ],
        }

    def with_missed(self, frames_sent: int) -> dict[str, Any]:
        """`to_dict`, and the rates if whatever did not arrive had been guessed.

        That is half the bits of each missed frame, and of each user who was absent from a frame.
        """
        document = self.to_dict()
        missed = max(frames_sent - document["frames"], 0)
        frames = document["frames"] + missed

        def guessed(counts: Mapping[str, Any], bits: int, users: int) -> float:
            sent = frames * users * self.code.bits
            return _rate(counts["bit_errors"] + (sent - bits) / 2, sent)

        for user in document["users"]:
            user["ber_with_missed"] = guessed(user, user["frames"] * self.code.bits, 1)
        return {
            **document,
            "frames_sent": frames_sent,
            "frames_missed": missed,
            "ber_with_missed": guessed(document, document["bits"], len(document["users"])),
            "fer_with_missed": _rate(document["frame_errors"] + missed, frames),
        }

    def table(self, extra_columns: Mapping[str, Sequence[str]] | None = None) -> "Table":
        """A row for each user, and one for all. An extra column has a text for each user."""
        from rich import box
        from rich.table import Table
        from rich.text import Text

        users = self.counts["users"]
        extra = dict(extra_columns or {})
        if any(user["absent"] for user in users):
            extra = {"Absent": [f"{user['absent']:,}" for user in users], **extra}

        table = Table(box=box.SIMPLE, show_footer=True, show_edge=False)
        headers = ["User", "Frames", "Bit errors", "BER", "Frame errors", "FER", *extra]
        totals = ["all", *self._cells(self.counts, self.counts["bits"]), *[""] * len(extra)]
        for header, total in zip(headers, totals, strict=True):
            table.add_column(Text(header), Text(total), justify="right")
        for row, user in enumerate(users):
            cells = [str(user["user"]), *self._cells(user, user["frames"] * self.code.bits)]
            table.add_row(*map(Text, cells + [column[row] for column in extra.values()]))
        return table

    def throughput(self) -> dict[str, float]:
        """Frames, payload bits and symbols per second of wall time."""
        frames = self.counts["frames"]
        totals = {
            "frames": frames,
            "bits": self.counts["bits"],
            "symbols": frames * self.code.length,
        }
        return {
            f"{unit}_per_second": total / self.seconds if self.seconds else 0.0
            for unit, total in totals.items()
        }

    def throughput_text(self) -> str:
        frames, bits, symbols = self.throughput().values()
        return (
            f"Throughput: {bits / 1e6:.3g} Mbit/s, {symbols / 1e6:.3g} Msymbol/s, "
            f"{frames:,.0f} frames/s over {self.seconds:.2f} s"
        )

    @staticmethod
    def _errors(counts: Mapping[str, Any], bits: int) -> dict[str, Any]:
        return {
            "bit_errors": counts["bit_errors"],
            "frame_errors": counts["frame_errors"],
            "ber": _rate(counts["bit_errors"], bits),
            "fer": _rate(counts["frame_errors"], counts["frames"]),
        }

    @staticmethod
    def _cells(counts: Mapping[str, Any], bits: int) -> list[str]:
        return [
            f"{counts['frames']:,}",
            f"{counts['bit_errors']:,}",
            _rate_text(counts["bit_errors"], bits),
            f"{counts['frame_errors']:,}",
            _rate_text(counts["frame_errors"], counts["frames"]),
        ]
