# SPDX-License-Identifier: GPL-3.0-or-later
"""Users' text in a CSV file."""


def as_text(text: str) -> str:
    """The text on one line, behind an apostrophe if a spreadsheet would run it as a formula."""
    text = " ".join(text.splitlines()).replace("\t", " ")
    # Where the list separator is a semicolon, a cell may also begin after one.
    parts = text.split(";")
    return ";".join(f"'{p}" if p.lstrip(' "').startswith(tuple("=+-@")) else p for p in parts)
