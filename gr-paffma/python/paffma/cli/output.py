# SPDX-License-Identifier: GPL-3.0-or-later
"""What subcommands print: results on standard output, everything else on standard error."""

import json
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..support.files import write_atomically

if TYPE_CHECKING:
    from rich.console import Console, RenderableType

    from ..report.document import Document

PAGE_SUFFIXES = (".html", ".htm")


def console(stderr: bool = False) -> "Console":
    """A console that prints text as it is, so that no name or path is read as markup."""
    from rich.console import Console

    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 120
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=width)


@contextmanager
def logs_to_stderr() -> Iterator[None]:
    """Send to standard error whatever is printed meanwhile, GNU Radio's C++ log included."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def report(
    document: Mapping[str, Any], *readable: "RenderableType", as_json: bool, out: Path | None = None
) -> None:
    """Print `document` as JSON or its `readable` form, then save it to `out`."""
    text = _json(document)
    try:
        if as_json:
            click.echo(text)
        else:
            for part in readable:
                console().print(part)
    finally:
        if out is not None:
            write_atomically(out, text + "\n")


def link_report(document: "Document", *footer: str, as_json: bool, out: Sequence[Path]) -> None:
    """Print and save the document of a link run. Beside JSON, findings go to standard error."""
    from ..report.text import finding_lines, readable

    with ExitStack() as saves:  # Each file is written even if another fails.
        for path in out:
            saves.callback(_save_link_report, document, path)
        report(document, *readable(document), *footer, as_json=as_json)
        for line in finding_lines(document) if as_json else ():
            click.echo(line, err=True)


def _save_link_report(document: "Document", path: Path) -> None:
    if path.suffix.lower() in PAGE_SUFFIXES:
        from ..plots.link_page import page

        write_atomically(path, page(document))
    elif path.suffix.lower() == ".csv":
        from ..report.history_csv import history_csv

        write_atomically(path, history_csv(document.record))
    else:
        write_atomically(path, _json(document) + "\n")


def _json(document: Mapping[str, Any]) -> str:
    return json.dumps(document, indent=2, allow_nan=False)


def check_ber(document: Mapping[str, Any], max_ber: float | None) -> None:
    """Fail a link run whose BER is above `max_ber`, or that decoded nothing to judge it by.

    Missed frames count too. A run that is too short to prove the limit gets a warning.
    """
    from ..report.text import unproven_limit

    if max_ber is None:
        return
    if not document["frames"] or not document["bits"]:
        what = "user was detected" if document["frames"] else "frame was decoded"
        raise RuntimeError(f"no {what}, so --max-ber cannot be met.")
    key = "ber_with_missed" if "ber_with_missed" in document else "ber"
    if document[key] > max_ber:
        raise RuntimeError(f"{key} {document[key]:.3g} is above --max-ber {max_ber:g}.")
    if caveat := unproven_limit(document, max_ber, with_missed=key != "ber"):
        click.echo(f"--max-ber is met, but {caveat}", err=True)
