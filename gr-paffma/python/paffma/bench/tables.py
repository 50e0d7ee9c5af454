# SPDX-License-Identifier: GPL-3.0-or-later
"""The benchmark's report as text."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from rich import box
from rich.table import Table

Row = Mapping[str, Any]


def _table(title: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for column, header in enumerate(headers):
        table.add_column(header, justify="right" if column else "left")
    for row in rows:
        table.add_row(*row)
    return table


def _micro(seconds: float) -> str:
    return f"{seconds * 1e6:,.1f}"


def _times(ratio: float | None) -> str:
    return "" if ratio is None else f"×{ratio:.1f}"


def _met(row: Row) -> str:
    return {True: "yes", False: "NO", None: ""}[row.get("met")]


def _decoders(rows: Sequence[Row]) -> Table:
    return _table(
        "Decoders: CPU µs per frame on one core, 15 users × 64 bits in 1024 symbols",
        ["Decoder", "Eb/N0", "BER", "Mean", "Median", "99%", "Time", "Target", "Met"],
        (
            [
                row["name"],
                f"{row['ebn0_db']:.2f}",
                f"{row['ber']:.0e}" if row["ber"] else "0",
                *(_micro(row[f"{key}_seconds"]) for key in ("mean", "median", "p99")),
                f"U/{row['ratio']:.1f}",
                f"U/{row['target']}" if row["target"] else "",
                _met(row),
            ]
            for row in rows
        ),
    )


def _gr_fec(rows: Sequence[Row]) -> Table:
    return _table(
        "Whole lists on (1024, 968): CPU µs per frame",
        ["List", "gr-fec", "SCL", "Speed-up", "Target", "Met"],
        (
            [
                str(row["list_size"]),
                _micro(row["gr_fec_seconds"]),
                _micro(row["scl_seconds"]),
                _times(row["ratio"]),
                f"×{row['target']}",
                _met(row),
            ]
            for row in rows
        ),
    )


def _scaling(rows: Sequence[Row]) -> Table:
    return _table(
        "Growth with length and users: whole lists of 512, 64 bits each",
        ["Decoder", "Users", "Length", "CPU µs", "KiB", "Time", "Memory", "Allowed", "Met"],
        (
            [
                *(str(row[key]) for key in ("decoder", "users", "length")),
                _micro(row["mean_seconds"]),
                f"{row['bytes'] / 1024:,.0f}" if row["bytes"] else "",
                *(_times(row.get(f"{key}_ratio")) for key in ("time", "memory", "allowed")),
                _met(row),
            ]
            for row in rows
        ),
    )


def _flowgraphs(rows: Sequence[Row]) -> Table:
    def figure(value: float | None) -> str:
        return "" if value is None else f"{value:,.2f}" if value < 100 else f"{value:,.0f}"

    return _table(
        "Flowgraphs: wall time, so keep the machine idle",
        ["Flowgraph", "Frames/s", "Cores busy", "Measure", "Result", "Target", "Met"],
        (
            [
                row["name"],
                f"{row['frames_per_second']:,.0f}",
                f"{row['cores_busy']:.2f}",
                row["measure"],
                figure(row["ratio"]),
                figure(row["target"]),
                _met(row),
            ]
            for row in rows
        ),
    )


def readable(report: Row) -> Iterator[Table | str]:
    """Whichever parts `report` has."""
    yield f"{report['processor']}, {report['cores']} cores, vector path {report['vector_path']}"
    yield f"U = {_micro(report['yardstick_seconds'])} µs, gr-fec's list decoder at L=8\n"
    tables = {
        "decoders": _decoders,
        "gr_fec": _gr_fec,
        "scaling": _scaling,
        "flowgraphs": _flowgraphs,
    }
    for key, table in tables.items():
        if key in report:
            yield table(report[key])
    if "receiver" in report:
        receiver = report["receiver"]
        early, late = (receiver[f"allocated_bytes_{key}"] / 2**20 for key in ("early", "late"))
        yield (
            f"This machine can receive {receiver['symbol_rate'] / 1e6:.2f} Msymbol/s "
            f"({receiver['sample_rate'] / 1e6:.2f} Msample/s) from 15 users."
        )
        yield (
            f"Memory allocated: at most {early:.1f} MiB in the first half of "
            f"{receiver['frames']:,} bursts, {late:.1f} MiB in the second."
        )
