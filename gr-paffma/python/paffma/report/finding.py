# SPDX-License-Identifier: GPL-3.0-or-later
"""What a report has to say of a run."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .events import Event


class Finding:
    """Code tells findings apart by `kind`. Their text is for people, and is never read back.

    Args:
        wording: a format string, which the `evidence` fills in.
        radio, users: whom it concerns, if not the whole link.
        during: the events that it rests on, which give its range of frames.
    """

    def __init__(
        self,
        kind: str,
        wording: str,
        *,
        radio: str | None = None,
        users: Iterable[int] = (),
        during: Iterable[Event] = (),
        **evidence: Any,
    ) -> None:
        self.kind, self.radio, self.users, self.evidence = kind, radio, list(users), evidence
        self._wording = wording
        self._during = list(during)
        self._frames = [
            end for event in self._during for end in (event.first_frame, event.last_frame)
        ]

    @property
    def longest(self) -> int:
        """The most frames in one of the events that it rests on."""
        return max((event.count for event in self._during), default=0)

    @property
    def text(self) -> str:
        return self._wording.format(**self.evidence)

    def to_dict(self) -> dict[str, Any]:
        entry = {
            "kind": self.kind,
            "text": self.text,
            "radio": self.radio,
            "users": self.users or None,
            "first_frame": min(self._frames, default=None),
            "last_frame": max(self._frames, default=None),
        }
        return {key: value for key, value in entry.items() if value is not None}
