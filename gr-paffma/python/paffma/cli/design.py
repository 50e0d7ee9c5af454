# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma design`: construct a code and write its file."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..support import files
from ..support.checks import integer, shown
from . import options, output

if TYPE_CHECKING:
    from ..code.ep_code import Code

_UNCODED = "The payloads fill the frame and go uncoded. A greater --length, or QPSK, makes room."
_OWN_SET = "The model assumes a good index set, and has not seen yours. Measure it with paffma ber."


@click.command("design")
@options.design_options
@options.ebn0(None, "Eb/N0 to design for, in dB.  [default: about where BER is 1e-5]")
@click.option(
    "--seed", type=options.Count(0), default=0, help="Random seed of the code construction."
)
@click.option(
    "--optimize",
    is_flag=True,
    help="Choose the parity rows and their length freely. The code is better, but SCL cannot "
    "decode it.",
)
@click.option(
    "--index-set",
    type=options.FILE,
    metavar="FILE",
    help="Use your own index set: row numbers from 0, including the CRC's rows, separated by "
    "commas or spaces. "
    "Only the power ratio is then designed.",
)
@options.out("Write the code file here.", files.CODE)
@options.as_json
def command(out: Path | None, as_json: bool, **arguments: Any) -> None:
    """Construct a code, and write the file that transmitter and receiver share.

    With --json, print that file's content.
    """
    from ..code.design import design
    from ..code.ep_code import to_document
    from ..code.power import needed_ebn0_db

    options.check_crc(arguments)
    if (path := arguments["index_set"]) is not None:
        arguments["index_set"] = _read_index_set(path)
    code = design(**arguments)
    options.suggest_scl(code, arguments["decoder"])
    if out is not None:
        code.save(out)
    symbols = "symbols" if code.modulation == "bpsk" else f"{code.modulation.upper()} symbols"
    decoder, bare = arguments["decoder"], arguments["slotted"] and not code.slot
    lines = [
        f"{code.users} user{'s' * (code.users > 1)} × {code.bits} bits in {code.length} {symbols}: "
        + _layout(code),
        *(["No slot code does better here than the optimized code."] * bare),
        *([_UNCODED] * (code.slot_size == code.bits and not code.parities)),
        f"Power ratio {code.pas:g}: mu_inf {code.mu_inf:.4g}, mu_red {code.mu_red:.4g}",
        f"By a model, the {decoder} decoder needs about {needed_ebn0_db(code, decoder):.1f} dB "
        "for BER 1e-5.",
        *([_OWN_SET] * (path is not None)),
        f"Saved to {out}" if out else "Not saved: add --out FILE to keep it.",
    ]
    output.report(to_document(code), *lines, as_json=as_json)


def _read_index_set(path: Path) -> list[int]:
    """Whole numbers as NumPy, MATLAB, JSON or a spreadsheet writes them."""
    # A comment starts with # and a space, so that a spreadsheet's #N/A is not taken for one.
    text = re.sub(r"(?m)#( .*)?$", "", files.read_text(path))
    rows = []
    for line, content in enumerate(text.splitlines(), 1):
        for word in re.findall(r'[^\s,;\[\]"]+', content):
            try:
                rows.append(integer("row", float(word)))
            except ValueError:
                raise ValueError(
                    f"{path}, line {line}: {shown(word)} is not a row number. An index set holds "
                    "whole numbers from 0, between commas, spaces or line breaks."
                ) from None
    return rows


def _layout(code: "Code") -> str:
    crc = code.slot.crc if code.slot else code.crc
    check = f"CRC-{crc}" if crc else "no CRC"
    if code.slot:
        return f"slots of {code.slot_size} bits with {check}, {code.parities} shared parity bits"
    unit = "symbols" if code.modulation == "bpsk" else "bits"
    return f"{code.eps} element pairs, {code.parities} parity {unit}, {check}"
