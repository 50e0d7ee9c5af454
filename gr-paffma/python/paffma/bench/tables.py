# SPDX-License-Identifier: GPL-3.0-or-later
"""The benchmark's report as text."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from rich import box
from rich.table import Table

Row = Mapping[str, Any]


def _table(title: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(
        title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False, min_width=len(title)
    )
    for column, header in enumerate(headers):
        table.add_column(header, justify="right" if column else "left")
    for row in rows:
        table.add_row(*row)
    return table


def _micro(seconds: float) -> str:
    return f"{seconds * 1e6:,.1f}"


def _times(ratio: float | None) -> str:
    return "" if ratio is None else f"×{ratio:.1f}"


def _ber(row: Row) -> str:
    return f"{row['ber']:.0e}" if row["ber"] else "0"


def _in_u(row: Row) -> str:
    return f"U/{row['ratio']:,.{int(row['ratio'] < 100)}f}"


def _calls(rows: Sequence[Row]) -> Table:
    return _table(
        f"paffma.decode on batches of {rows[0]['batch']:,}: CPU time per frame on one core",
        ["15 users × 64 bits", "Eb/N0", "BER", "µs", "Time"],
        (
            [
                row["name"],
                f"{row['ebn0_db']:.2f}",
                _ber(row),
                _micro(row["mean_seconds"]),
                _in_u(row),
            ]
            for row in rows
        ),
    )


def _decoders(rows: Sequence[Row]) -> Table:
    return _table(
        "Decoders: CPU µs per frame on one core, 15 users × 64 bits in 1024 symbols",
        ["Decoder", "Eb/N0", "BER", "Mean", "Median", "99%", "Time"],
        (
            [
                row["name"],
                f"{row['ebn0_db']:.2f}",
                _ber(row),
                *(_micro(row[f"{key}_seconds"]) for key in ("mean", "median", "p99")),
                _in_u(row),
            ]
            for row in rows
        ),
    )


def _gr_fec(rows: Sequence[Row]) -> Table:
    return _table(
        "Whole lists on (1024, 968): CPU µs per frame",
        ["List", "gr-fec", "SCL", "Speed-up"],
        (
            [
                str(row["list_size"]),
                _micro(row["gr_fec_seconds"]),
                _micro(row["scl_seconds"]),
                _times(row["ratio"]),
            ]
            for row in rows
        ),
    )


def _scaling(rows: Sequence[Row]) -> Table:
    return _table(
        "Growth with length and users: whole lists of 512, 64 bits each",
        ["Decoder", "Users", "Length", "CPU µs", "KiB", "Time", "Memory", "Table I"],
        (
            [
                *(str(row[key]) for key in ("decoder", "users", "length")),
                _micro(row["mean_seconds"]),
                f"{row['bytes'] / 1024:,.0f}" if row["bytes"] else "",
                *(_times(row.get(f"{key}_ratio")) for key in ("time", "memory", "allowed")),
            ]
            for row in rows
        ),
    )


def _flowgraphs(rows: Sequence[Row]) -> Table:
    return _table(
        "Flowgraphs: wall time, so keep the machine idle",
        ["Flowgraph", "Frames/s", "Cores busy", "Result", ""],
        (
            [
                row["name"],
                f"{row['frames_per_second']:,.0f}",
                f"{row['cores_busy']:.2f}",
                f"{row['ratio']:,.{2 * (row['ratio'] < 100)}f}",
                row["measure"],
            ]
            for row in rows
        ),
    )


def _reception(row: Row) -> str:
    signal = row.get("name", "burst receiver")
    signal = signal[0].upper() + signal[1:]
    text = (
        f"{signal}: {row['symbol_rate'] / 1e6:.2f} Msymbol/s, {row['sample_rate'] / 1e6:.2f} MS/s"
    )
    lost = row["frames_missed"] + row.get("frames_unfit", 0)
    total = row["frames"] + row["frames_missed"]
    return f"{text}; {lost:,} of {total:,} bursts missed or unfit." if lost else f"{text}."


def _memory(row: Row) -> str:
    early, late = (row[f"allocated_bytes_{key}"] / 2**20 for key in ("early", "late"))
    return (
        f"Heap over {row['frames']:,} bursts: at most {early:.1f} MiB in the first half, "
        f"{late:.1f} MiB in the second."
    )


def _slow(report: Row, key: str) -> Iterator[str]:
    for row in report.get(key, ()):
        if row.get("met") is False:
            name = row.get("name") or f"{key} {row.get('decoder') or row['list_size']}"
            name += f" at {row['ebn0_db']:g} dB" if key == "decode" else ""
            yield f"{name} ({row['target']:,g})" if "target" in row else name


def readable(report: Row) -> Iterator[Table | str]:
    """Whichever parts `report` has."""
    yield f"{report['processor']}, {report['cores']} cores, vector path {report['vector_path']}"
    yield f"U = {_micro(report['yardstick_seconds'])} µs, gr-fec's list decoder at L=8\n"
    tables = {
        "decode": _calls,
        "decoders": _decoders,
        "gr_fec": _gr_fec,
        "scaling": _scaling,
        "flowgraphs": _flowgraphs,
    }
    for key, table in tables.items():
        if key in report:
            yield table(report[key])
    if "receiver" in report:
        rows = [row for row in report["flowgraphs"] if "frames_missed" in row]
        yield from map(_reception, rows or [report["receiver"]])
    if row := report.get("memory") or report.get("receiver"):
        yield _memory(row)
    if slow := [name for key in tables for name in _slow(report, key)]:
        yield f"Slower than expected: {'; '.join(slow)}."
