# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma doctor`: find what is wrong with the installation or a rig, and say how to fix it."""

from collections.abc import Iterator
from contextlib import nullcontext

import click

from . import options, output
from .installation import Finding, examine


@click.command("doctor")
@click.option("--rig", metavar="FILE", help='Check this rig, or "virtual", without transmitting.')
@click.option(
    "--fix",
    is_flag=True,
    help="Register this installation with GNU Radio Companion. Writes only in your home folder.",
)
@options.as_json
def command(rig: str | None, fix: bool, as_json: bool) -> None:
    """Check the installation, or a rig, and print how to fix each fault.

    Exits with 1 if there is a fault. A missing optional package is only a note. So is a host
    setting that real USRPs need, unless a USRP is plugged in.
    """
    if rig is not None and fix:
        raise ValueError("--fix repairs the installation, not a rig. Give one or the other.")
    findings = []
    with output.logs_to_stderr() if as_json else nullcontext():
        for finding in examine(fix) if rig is None else _examine_rig(rig):
            findings.append(finding)
            if not as_json:
                click.echo(f"{finding.status:<6}{finding.text}")
                if finding.cure:
                    click.echo(f"      Cure: {finding.cure}")
    faults = [finding.text for finding in findings if finding.status == "FAULT"]
    document = {"ok": not faults, "findings": [finding._asdict() for finding in findings]}
    output.report(document, as_json=as_json)
    if faults:
        raise RuntimeError(faults[0] if len(faults) == 1 else f"{len(faults)} faults found.")


def _examine_rig(path: str) -> Iterator[Finding]:
    from ..radio.device.check import Note, check_rig

    try:
        for sentence in check_rig(path):
            yield Finding("note" if isinstance(sentence, Note) else "ok", str(sentence))
    except RuntimeError as error:
        yield Finding("FAULT", str(error))
