# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma design`: construct a code and write its file."""

from pathlib import Path
from typing import Any

import click

from . import options, output


@click.command("design")
@options.users
@options.bits
@options.length
@options.eps
@options.crc
@options.pas
@options.decoder
@options.ebn0(None, "Eb/N0 to design for, in dB.  [default: about where BER is 1e-5]")
@click.option("--seed", type=options.Count(0), default=0, help="Seed of the construction.")
@click.option(
    "--optimize",
    is_flag=True,
    help="Choose the parity rows and their length freely: a better code, but not for SCL.",
)
@options.out("Write the code file here.")
@options.as_json
def command(out: Path | None, as_json: bool, **arguments: Any) -> None:
    """Construct a code, and write the file that transmitter and receiver share.

    With --json, print that file's content.
    """
    from ..code.design import design
    from ..code.ep_code import to_document

    if arguments["optimize"] and options.given("crc") and arguments["crc"]:
        raise ValueError("An optimized code has no CRC. Leave out --crc, or --optimize.")
    code = design(**arguments)
    options.suggest_scl(code, arguments["decoder"])
    if out is not None:
        code.save(out)
    check = f"CRC-{code.crc}" if code.crc else "no CRC"
    lines = [
        f"{code.users} user{'s' * (code.users > 1)} × {code.bits} bits in {code.length} symbols: "
        f"{code.eps} element pairs, {code.length - code.eps} parity symbols, {check}",
        f"Power ratio {code.pas:g}: mu_inf {code.mu_inf:.4g}, mu_red {code.mu_red:.4g}",
        f"Saved to {out}" if out else "Not saved: add --out FILE to keep it.",
    ]
    output.report(to_document(code), *lines, as_json=as_json)
