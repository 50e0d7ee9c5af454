# SPDX-License-Identifier: GPL-3.0-or-later
"""A table for the terminal, which never cuts a cell."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rich.cells import cell_len
from rich.text import Text

_GAP = 2  # spaces between columns, so that a header of two words reads as one


class Table:
    """Cells are plain text, set flush right. Columns that do not fit go on in a further table
    beneath, which repeats the first column."""

    def __init__(self, headers: Sequence[str], rows: Iterable[Sequence[str]] = ()) -> None:
        self._rows = [headers, *rows]

    def add_row(self, *cells: str) -> None:
        self._rows.append([*cells, *[""] * (len(self._rows[0]) - len(cells))])

    @property
    def rows(self) -> Sequence[Sequence[str]]:
        """The headers, and then the cells."""
        return self._rows

    @property
    def row_count(self) -> int:
        return len(self._rows) - 1

    def parts(self, width: int) -> list[list[int]]:
        """The columns of each table that it takes to stay within `width`."""
        sizes = self._sizes()
        parts: list[list[int]] = [[0]]
        for column in range(1, len(sizes)):
            needed = sum(sizes[n] + _GAP for n in parts[-1]) + sizes[column]
            if needed > width and len(parts[-1]) > 1:
                parts.append([0])
            parts[-1].append(column)
        return parts

    def lines(self, width: int) -> list[str]:
        sizes, lines = self._sizes(), []
        for part in self.parts(width):
            head, *body = (
                (" " * _GAP).join(" " * (sizes[n] - cell_len(row[n])) + row[n] for n in part)
                for row in self._rows
            )
            lines += ["", head, "─" * cell_len(head), *map(str.rstrip, body)]
        return lines[1:]

    def _sizes(self) -> list[int]:
        return [max(map(cell_len, column)) for column in zip(*self._rows, strict=True)]

    def __rich_console__(self, console: Any, options: Any) -> Iterator[Text]:
        return map(Text, self.lines(options.max_width))
