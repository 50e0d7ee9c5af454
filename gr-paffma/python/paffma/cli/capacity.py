# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma capacity`: section IV of the paper as tables and plots."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..code.limits import DECODERS, MAX_EBN0_DB, PAS_RANGE
from ..code.shape import Shape
from ..support import files
from . import options, output, sweeps

if TYPE_CHECKING:
    from ..support.table import Table

Row = dict[str, Any]

MAX_ROWS = 2000
# A column's heading, the key of its value, and that value's format.
_CHANNEL = [
    ("SNR", "snr_db", ".1f"),
    ("p_e", "biasc_error_rate", ".2e"),
    ("BI-ASC", "biasc_capacity", ".3f"),
    ("MI-NSC", "minsc_capacity", ".3f"),
    ("Entropy", "sum_entropy", ".3f"),
    ("Gaussian", "gaussian_capacity", ".3f"),
]
_LOAD = [("J", "users", "d"), ("Eb/N0", "ebn0_db", "g")]
_FRAME = [*_LOAD, ("Ratio", "pas", ".3g"), ("Total", "total_capacity", ".1f"), *_CHANNEL]
_RATIOS = [
    ("Decoder", "decoder", "s"),
    *_LOAD,
    ("Capacity-optimal", "capacity_optimal_pas", ".3g"),
    ("BER, by rule", "default_pas", ".3g"),
    ("BER, by search", "ber_optimal_pas", ".3g"),
]
_BIT_CHANNELS = [
    *_LOAD,
    ("Ratio", "pas", ".3g"),
    ("Mean capacity", "mean", ".4f"),
    ("Above 0.99", "good", "d"),
    ("Below 0.01", "bad", "d"),
]
_TABLES = {
    "channels": ("The parity channel, in bits per symbol", [_LOAD[0], *_CHANNEL]),
    "points": ("Total in bits per frame; then the parity channel, in bits per symbol", _FRAME),
    "ratios": ("The best power ratio for capacity, and for each decoder's BER", _RATIOS),
    "bit_channels": ("Polarized bit channels", _BIT_CHANNELS),
}


@click.command("capacity")
@sweeps.users("15")
@options.bits
@options.length
@options.eps
@options.crc
@sweeps.values(
    "--pas",
    "ratios",
    kind=options.Number(*PAS_RANGE),
    default=None,
    help="Power ratios of information to parity symbols.  "
    "[default: capacity-optimal; for bit channels, that of the SCL decoder]",
)
@sweeps.ebn0("0:10:1")
@sweeps.values(
    "--snr",
    "snr_db",
    kind=options.Number(-MAX_EBN0_DB, MAX_EBN0_DB),
    default=None,
    help="Show only the parity channel, at these SNRs per user and symbol, in dB.",
)
@click.option(
    "--bit-channels", is_flag=True, help="Show only the polarized bit channels, by default at 5 dB."
)
@click.option("--search", is_flag=True, help="Simulate to find each decoder's BER-optimal ratio.")
@sweeps.values(
    "--decoder",
    "decoders",
    kind=click.Choice(DECODERS, case_sensitive=False),
    default=",".join(DECODERS),
    help="The decoders whose power ratios are shown.",
)
@options.list_size
@click.option(
    "--errors",
    type=options.Count(1),
    default=100,
    help="Stop each trial of --search after this many frame errors.",
)
@options.frames(200_000, "Stop each trial of --search after this many frames.")
@options.seed
@sweeps.workers
@click.option(
    "--plot", type=options.FILE, metavar="FILE", help="Save a plot as .png, .svg or .pdf."
)
@options.out(kind=files.CAPACITY_REPORT)
@options.as_json
def command(
    users: list[int],
    bits: int,
    length: int,
    eps: int | None,
    crc: int,
    ratios: list[float],
    ebn0_db: list[float],
    snr_db: list[float],
    bit_channels: bool,
    plot: Path | None,
    out: Path | None,
    as_json: bool,
    **searching: Any,
) -> None:
    """Tabulate and plot the paper's capacities, and the best power ratios.

    Each decoder's ratio is given at the design Eb/N0 of its code, or at --ebn0.
    """
    from ..campaign import theory
    from ..plots import figures

    if bool(snr_db) + bit_channels + searching["search"] > 1:
        raise ValueError("--snr, --bit-channels and --search do different things. Give one.")
    if len(users) * len(snr_db or ebn0_db) * max(len(ratios), 1) > MAX_ROWS:
        raise ValueError(f"That is more than {MAX_ROWS} rows. Use fewer values.")
    if plot is not None:
        figures.check_picture_path(plot)
    chosen = ebn0_db if options.given("ebn0_db") else []
    document: dict[str, Any] = {"format": files.CAPACITY_REPORT, "version": 1}
    if snr_db:
        document["channels"] = [theory.channel_row(count, db) for count in users for db in snr_db]
    else:
        shapes = [Shape.checked(count, bits, length, eps, crc) for count in users]
        document |= {key: getattr(shapes[0], key) for key in ("bits", "length", "eps", "crc")}
        given: list[float | None] = [*ratios] or [None]
        cases = [(shape, pas) for shape in shapes for pas in given]
        if bit_channels:
            document["bit_channels"] = [
                theory.bit_channel_row(shape, db, pas, searching["seed"])
                for shape, pas in cases
                for db in chosen or [5.0]
            ]
        else:
            document["points"] = [
                theory.frame_row(s, db, pas) for s, pas in cases for db in ebn0_db
            ]
            document["ratios"] = list(_ratios(shapes, chosen, **searching))
    output.report(document, *_tables(document), as_json=as_json, out=out)
    if plot is not None:
        _draw(document, plot)


def _ratios(
    shapes: list[Shape],
    ebn0_db: list[float],
    search: bool,
    decoders: list[str],
    list_size: int | None,
    workers: int | None,
    **limits: Any,
) -> Iterator[Row]:
    from ..campaign.ratio_search import search_ratio
    from ..campaign.runner import Campaign
    from ..campaign.theory import frame_row
    from ..campaign.workers import open_workers
    from ..code.power import operating_point

    # Without a search, a whole range of Eb/N0 would only repeat the rule.
    given = ebn0_db if search or len(ebn0_db) == 1 else []
    cases = [
        (shape, decoder, db)
        for shape in shapes
        for decoder in decoders
        for db in given or [operating_point(shape, decoder).ebn0_db]
    ]
    with open_workers(workers, None) as pool, sweeps.progress(pool) as show:
        for shape, decoder, db in cases:
            row = {"decoder": decoder, "users": shape.users, "ebn0_db": db}
            row["capacity_optimal_pas"] = frame_row(shape, db)["capacity_optimal_pas"]
            row["default_pas"] = operating_point(shape, decoder).pas
            if search:
                found = search_ratio(
                    shape, decoder, list_size, db, Campaign([], **limits), pool, show
                )
                row |= {"ber_optimal_pas": found.pas, "trials": found.trials}
            yield row


def _tables(document: dict[str, Any]) -> Iterator["Table | str"]:
    for name, (heading, columns) in _TABLES.items():
        if rows := document.get(name):
            present = [column for column in columns if column[1] in rows[0]]
            table = sweeps.table(*(title for title, _, _ in present))
            for row in rows:
                table.add_row(*(format(row[key], form) for _, key, form in present))
            yield from (heading, table, "")


def _draw(document: dict[str, Any], path: Path) -> None:
    from ..plots import theory
    from ..plots.figures import figure

    searches = [row for row in document.get("ratios", []) if "trials" in row]
    with figure(path, (8, 3.3), 2) as (left, right):
        if "channels" in document:
            theory.draw_minsc(left, document["channels"])
            theory.draw_biasc(right, document["channels"])
        elif "bit_channels" in document:
            theory.draw_bit_channels(left, right, document["bit_channels"])
        elif searches:
            theory.draw_total(left, document["points"])
            theory.draw_searches(right, searches)
        else:
            theory.draw_total(left, document["points"])
            theory.draw_ratio(right, document["points"])
