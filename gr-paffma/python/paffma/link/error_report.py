# SPDX-License-Identifier: GPL-3.0-or-later
"""The report of a link run, which `loopback`, `ota` and `decode` share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .. import __version__
from ..code.ep_code import Code
from ..support.files import LINK_REPORT
from ..support.intervals import CONFIDENCE, Tally

if TYPE_CHECKING:
    from rich.table import Table

FORMAT = LINK_REPORT
VERSION = 1
_OUTAGE_FRAMES = 16  # more than one passing fault garbles
_TELLING_BITS = 48
_LOCK_KEYS = ("locked", "slips", "frame_offset", "frames_unmatched", "frames_incomplete")


def _rate(errors: float, trials: int) -> float:
    return errors / trials if trials else 0.0


def rate_cell(rate: float, interval: Sequence[float]) -> str:
    """A rate for a table. Where no error was seen, the upper end of its interval."""
    return f"{rate:.2e}" if rate else "-" if interval[1] == 1 else f"<{interval[1]:.1e}"


def rates_text(document: Mapping[str, Any]) -> str:
    """A report's BER and FER with their intervals, or their upper bounds."""

    def text(key: str) -> str:
        low, high = document[f"{key}_interval"]
        if not document[key]:
            return f"{key.upper()} below {high:.1e}"
        return f"{key.upper()} {document[key]:.2e} ({low:.1e} to {high:.1e})"

    if document["frames"] and not document["bits"]:
        return "No rates, since no user was heard"
    return f"{text('ber')}, {text('fer')}, at {CONFIDENCE:.0%} confidence"


def lock_findings(document: Mapping[str, Any]) -> list[str]:
    """What the error counter has to say of its lock on the payloads."""
    found = []
    frames, unmatched = document["frames"], document["frames_unmatched"]
    # A few wrong bits are enough to make a very short frame resemble no payload.
    outage = unmatched >= _OUTAGE_FRAMES and document["bits"] >= _TELLING_BITS * frames
    if outage or (unmatched and not document["locked"]):
        lock = "Garbled frames" if document["locked"] else "No lock on the payloads"
        found.append(
            f"{lock}: {unmatched:,} of {frames:,} frames resemble no payload, and "
            "are counted with about half their bits wrong."
        )
    if document["slips"]:
        times = "once" if document["slips"] == 1 else f"{document['slips']:,} times"
        found.append(
            f"The payloads slipped {times}, as after lost samples or in a looped file. "
            "The count went on from the new place."
        )
    return found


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
            "paffma_version": __version__,
            "frames": frames,
            "bits": self.counts["bits"],
            **Tally.of(self.counts).rates(frames, self.counts["bits"], self.code.bits),
            "confidence": CONFIDENCE,
            **{key: self.counts[key] for key in _LOCK_KEYS},
            "seconds": self.seconds,
            "users": [
                user
                | Tally.of(user).rates(
                    user["frames"], user["frames"] * self.code.bits, self.code.bits
                )
                for user in self.counts["users"]
            ],
        }

    def with_missed(self, frames_sent: int) -> dict[str, Any]:
        """`to_dict`, and the rates if whatever did not arrive had been guessed.

        That is half the bits of each missed frame, and of each user who was absent from a frame.
        A frame that lacks a user has failed.
        """
        document = self.to_dict()
        missed = max(frames_sent - document["frames"], 0)
        frames = document["frames"] + missed

        failed = document["frame_errors"] + self.counts["frames_incomplete"] + missed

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
            "fer_with_missed": _rate(failed, frames),
        }

    def table(self, extra_columns: Mapping[str, Sequence[str]] | None = None) -> "Table":
        """A row for each user, and one for all. An extra column has a text for each user."""
        from rich import box
        from rich.table import Table
        from rich.text import Text

        document = self.to_dict()
        users = document["users"]
        extra = dict(extra_columns or {})
        if any(user["absent"] for user in users):
            extra = {"Absent": [f"{user['absent']:,}" for user in users], **extra}

        table = Table(box=box.SIMPLE, show_footer=True, show_edge=False)
        headers = ["User", "Frames", "Bit errors", "BER", "Frame errors", "FER", *extra]
        totals = ["all", *self._cells(document), *[""] * len(extra)]
        for header, total in zip(headers, totals, strict=True):
            table.add_column(Text(header), Text(total), justify="right")
        for row, user in enumerate(users):
            cells = [str(user["user"]), *self._cells(user)]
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
    def _cells(counts: Mapping[str, Any]) -> list[str]:
        return [
            f"{counts['frames']:,}",
            f"{counts['bit_errors']:,}",
            rate_cell(counts["ber"], counts["ber_interval"]),
            f"{counts['frame_errors']:,}",
            rate_cell(counts["fer"], counts["fer_interval"]),
        ]
