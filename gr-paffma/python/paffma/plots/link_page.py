# SPDX-License-Identifier: GPL-3.0-or-later
"""The HTML report of a run: one file with no script, which opens offline and prints."""

from __future__ import annotations

import base64
import html
from collections.abc import Iterator, Sequence

from ..report import charts, text
from ..report.document import Document
from ..report.history import Course
from ..support.table import Table
from ..support.units import hertz
from .link_pictures import chart_svg, constellations_svg

_MOST_EVENTS = 30  # rows, which fill most of a page
_MOST_USER_PANELS = 16  # With more users, a rig also gets a constellation for each radio.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 14px/1.45 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 58em; margin: 1.5em auto; padding: 0 1em; overflow-wrap: break-word }
h1 { font-size: 1.5em; margin: 0 }
h2 { font-size: 1.15em; margin: 1.3em 0 .4em; border-bottom: 1px solid #ccc; break-after: avoid }
p, ul { margin: .4em 0 }
.note { color: #555; font-size: .9em } h2 + .note { break-after: avoid }
#verdict { border-left: .4em solid #b3420a; background: #fbeee6; padding: .4em .9em; margin: 1em 0 }
#verdict.clean { border-color: #007a59; background: #e8f5f0 }
#verdict strong { font-size: 1.2em }
dl { display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: .1em 1.2em; margin: 0 }
dt { color: #555 } dd { margin: 0 }
.scroll { overflow-x: auto; margin-bottom: .8em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: right; padding: .1em .55em; border-bottom: 1px solid #e4e4e4 }
th { vertical-align: bottom; border-color: #888 }
td { white-space: nowrap } td.long { white-space: normal; overflow-wrap: anywhere; min-width: 8em }
tr, img, li { break-inside: avoid }
img { width: 100% } img.half { width: 50% }
@media (max-width: 36em) { img.half { width: 100% } }
@page { margin: 15mm }
div { orphans: 1; widows: 1 }
@media print { body { font-size: 9pt; max-width: none; margin: 0; padding: 0 }
               .scroll { overflow: visible } th, td { padding: .1em .35em } }
"""
_TABLE_WIDTH = 92  # letters, which fit a printed page
_LONG_CELL = 20  # letters: no number is longer, so it is a name or a list, and may be wrapped


def page(document: Document) -> str:
    """The verdict and the findings first, then the set-up, the tables and the pictures."""
    heading = text.heading(document)
    clean, verdict = text.verdict(document)
    found = "".join(_tag("li", line) for line in text.finding_lines(document))
    body = [
        "<h1>PA-FFMA link report</h1>",
        _tag("p", heading),
        f'<div id="verdict"{" class=clean" * clean}><p>{_tag("strong", verdict)}</p>',
        *(_tag("p", line) for line in text.summary(document)),
        "</div><h2>Findings</h2>",
        f'<ul id="findings">{found}</ul>' if found else "<p>None.</p>",
        "<h2>Set-up</h2><dl>",
        *(_tag("dt", name) + _tag("dd", value) for name, value in _setup(document)),
        "</dl>",
        *_tables(document),
        *_pictures(document),
    ]
    head = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _tag("title", f"PA-FFMA link report: {heading}"),
        f"<style>{_STYLE}</style></head><body>",
    ]
    return "\n".join([*head, *body, "</body></html>\n"])


def _tag(name: str, content: str, attributes: str = "") -> str:
    """Every text on the page goes through here."""
    printable = "".join(c if c.isprintable() else "\N{REPLACEMENT CHARACTER}" for c in content)
    return f"<{name}{attributes}>{html.escape(printable)}</{name}>"


def _setup(document: Document) -> Iterator[tuple[str, str]]:
    setup = document.record.setup
    code, burst, rate = setup.code, setup.burst_format, setup.sample_rate_hz
    airtime = (setup.period_seconds or 0) * document.get("frames_sent", 0)
    ends = {"interrupted": "Ended early by the user", "stalled": "Ended as a radio stalled"}
    entries = {
        "Date": f"{setup.date}, with gr-paffma {document['paffma_version']}",
        "File": document.get("file"),
        "Run": ". ".join(words for key, words in ends.items() if document.get(key)),
        "Code": f"{code.users} × {code.bits} bits, {code.length} {code.modulation.upper()} "
        f"symbols, power ratio {code.pas:.3g}, payload seed {setup.seed}",
        "Decoder": f"{setup.decoder}, list size {setup.list_size}",
        "Sample rate": rate and hertz(rate),
        "Airtime": airtime and f"{airtime:,.3f} s",
        "Bursts": burst
        and f"{burst.samples_per_symbol} samples per symbol, roll-off {burst.rolloff:g}, "
        f"{burst.pilots} pilots per user, one every {burst.period:,} samples",
        "Synchronization": "sync" in document
        and f"{document['sync']}, {'closed' if document['closed_loop'] else 'open'} loop",
        "True channel": document.get("true_gains") and "Given to the receiver, and not measured",
        "Injected faults": ", ".join(document.get("faults", ())),
        "Notes": " ".join(document.get("notes", ())),
    }
    yield from ((name, str(value)) for name, value in entries.items() if value)
    for radio in setup.radios:
        role = f", with user{'s' * (len(radio.users) > 1)} {text.ranges(radio.users)}"
        yield (
            "Transmitter" if radio.users else "Receiver",
            f"{radio.name}{role * bool(radio.users)}: {radio.device}, gain {radio.gain_db:g} dB",
        )


def _tables(document: Document) -> Iterator[str]:
    tables, episodes = text.tables(document), document["episodes"]
    if episodes:
        tables["Events"] = text.event_table(episodes[:_MOST_EVENTS])
    for title, table in tables.items():
        yield _tag("h2", title)
        for part in _even_parts(table):
            yield _table(*([row[column] for column in part] for row in table.rows))
    if len(episodes) > _MOST_EVENTS:
        yield _note(f"These are the first {_MOST_EVENTS} of {len(episodes):,}. The JSON has all.")


def _even_parts(table: Table) -> list[list[int]]:
    """The columns of as few tables as fit the page, of about one width. Headers may wrap."""
    headers, *rows = table.rows
    wrapped = Table([max(header.split(), key=len) for header in headers], rows)
    splits = [wrapped.parts(width) for width in range(_TABLE_WIDTH // 2, _TABLE_WIDTH + 1, 2)]
    return min(splits, key=len)


def _table(headers: Sequence[str], *rows: Sequence[str]) -> str:
    def cell(content: str) -> str:
        return _tag("td", content, ' class="long"' * (len(content) > _LONG_CELL))

    head = "".join(_tag("th", header) for header in headers)
    body = "\n".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows)
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead>\n{body}</table></div>'


def _pictures(document: Document) -> Iterator[str]:
    record = document.record
    if panels := [p for p in charts.constellations(record, by_radio=False) if len(p.points)]:
        yield "<h2>Constellations</h2>"
        yield _note(
            "The last symbols of each user's own slot, equalized. Crosses are the ideal points. "
            "The shared section is the sum of all users' parities, on a scale of its own."
            + " Only the users of highest EVM are shown."
            * (len(record.users) > charts.MOST_PANELS)
        )
        if len(record.users) > _MOST_USER_PANELS and len(record.radios) > 2:
            yield _image(constellations_svg(charts.constellations(record, True)), "Each radio's")
        panels += filter(None, [charts.shared_section(record)])
        yield _image(constellations_svg(panels), "Constellations")
    course, period = Course.of(record), record.setup.period_seconds
    axis = ("Seconds", period) if period else ("Frames", 1)
    sections = {
        "Over time": [
            charts.error_chart(course, *axis),
            *(charts.measure_chart(course, title, *axis) for title in charts.MEASURES),
        ],
        "Channel": [
            charts.spectrum_chart(record.spectrum, record.setup),
            charts.response_chart(record),
        ],
    }
    for title, drawn in sections.items():
        if images := [_image(chart_svg(chart), chart.title, "half") for chart in drawn if chart]:
            yield _tag("h2", title) + f"<div>{''.join(images)}</div>"
    if record.spectrum and record.frames:
        yield _note(
            "The spectrum is the whole run's, and the impulse response is the last frame's."
        )


def _note(content: str) -> str:
    return _tag("p", content, ' class="note"')


def _image(svg: bytes, title: str, kind: str = "whole") -> str:
    data = base64.b64encode(svg).decode()
    return f'<img class="{kind}" alt="{html.escape(title)}" src="data:image/svg+xml;base64,{data}">'
