# SPDX-License-Identifier: GPL-3.0-or-later
"""What --out and --record write of a faulty run: the page in a browser, the CSV and the events."""

import base64
import csv
import io
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from isolation import isolated, own_network  # noqa: F401

NAMES = ["<script>x</script>", "=1+1;@A $_$ 東京", "_a\"&'"]
SMALL = ["--bits", 16, "--length", 256, "--pas", 2]
BROWSER = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync
--disable-background-networking --disable-component-update --no-pdf-header-footer""".split()  # noqa: SIM905


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.texts, self.pictures = set(), [], {}
        self.feed(source)

    def handle_starttag(self, name, attributes):
        self.tags.add(name)
        if name == "img":
            alt, source = (dict(attributes)[key] for key in ("alt", "src"))
            svg = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"), validate=True)
            self.pictures[alt] = list(ElementTree.fromstring(svg).itertext())

    def handle_data(self, text):
        self.texts.append(text.strip())


@pytest.fixture(scope="module")
def faulty(tmp_path_factory, paffma_command):
    """The folder of a run in which the second radio is dead for 40 frames, after an overflow."""
    pytest.importorskip("sigmf")
    folder = tmp_path_factory.mktemp("faulty")
    radios = [f"[[transmitter]]\nname = {json.dumps(name)}" for name in NAMES] + ["[receiver]"]
    rig = "".join(
        f'{head}\ndevice = "type=paffma_virtual,serial=S{n}"\ngain = 30\n'
        for n, head in enumerate(radios)
    )
    (folder / "rig.toml").write_text('version = 1\nfrequency = "915 MHz"\n' + rig)
    words = ["ota", "--rig", "rig.toml", "--users", 3, *SMALL, "--ebn0", 25, "--frames", 300]
    words += ["--fault=overflow@50", "--fault=dead@100", "--fault=dead@140", "--record=run"]
    words += ["--out=run.html", "--out=run.CSV", "--out=run.json"]
    with own_network():
        subprocess.run([*paffma_command, *map(str, words)], cwd=folder, check=True, timeout=600)
    return folder


def browse(folder, *words):
    if not (browser := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    own = [f"--user-data-dir={folder / 'profile'}", *["--no-sandbox"] * (os.geteuid() == 0)]
    command = [browser, *BROWSER, *own, *words, (folder / "run.html").as_uri()]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout


def test_in_a_browser_the_verdict_comes_first_and_names_stay_text(faulty):
    page, report = Page(browse(faulty, "--dump-dom")), json.loads((faulty / "run.json").read_text())
    failed = round(report["fer_with_missed"] * 300)
    order = [f"{failed} of 300 frames failed", "Findings", "Set-up", "Users", "Constellations"]
    places = [next(n for n, text in enumerate(page.texts) if text.startswith(w)) for w in order]
    assert failed > 40 and places == sorted(places)
    assert not page.tags & {"script", "link", "iframe", "a"}
    assert set(NAMES) <= set(page.texts) and set(NAMES) <= set(page.pictures["Eb/N0"])
    assert {"Error rates", "EVM", "CFO", "Delay", "Spectrum", "Impulse response"} < set(
        page.pictures
    )
    assert {"User 2", "Shared section"} <= set(page.pictures["Constellations"])


def test_the_printed_page_loses_no_cell(faulty):
    browse(faulty, f"--print-to-pdf={faulty / 'run.pdf'}")
    command = ["pdftotext", "-layout", faulty / "run.pdf", "-"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    cells = re.findall(r"<td>([-+\d.,e°]+)</td>", (faulty / "run.html").read_text())
    assert len(cells) > 50 and set(cells) <= set(printed.split())


def test_the_csv_shows_when_the_radio_was_dead_and_holds_no_formula(faulty):
    rows = list(csv.DictReader(io.StringIO((faulty / "run.CSV").read_text())))
    assert {row["radio"] for row in rows} == {"", NAMES[0], "'=1+1;'@A $_$ 東京", NAMES[2]}
    absent = [row for row in rows if row["frames"] == "0" and int(row["first_frame"]) > 60]
    assert [int(row["first_frame"]) for row in absent] == list(range(100, 140, 2))
    assert {row["ebn0_db"] for row in absent} == {""}
    levels = [float(row["ebn0_db"]) for row in rows if row["user"] == "all" and row["ebn0_db"]]
    assert np.median(levels) == pytest.approx(25, abs=0.7)


def test_an_annotation_lies_on_the_samples_that_lack_the_radio(faulty):
    from sigmf import sigmffile

    recording = sigmffile.fromfile(faulty / "run.sigmf-meta")
    recording.validate()
    notes = {note["core:label"]: note for note in recording.get_annotations()}
    assert notes["overflow"]["core:sample_start"] < recording.get_captures()[1]["core:sample_start"]
    start, count = (notes["silent"][f"core:sample_{key}"] for key in ("start", "count"))
    period = count // 40
    around = np.fromfile(faulty / "run.sigmf-data", np.complex64)[start - period :][: 42 * period]
    power = (np.abs(around.reshape(42, period)) ** 2).mean(axis=1)
    assert power[1:-1].max() < 0.85 * min(power[0], power[-1])


def test_a_capture_gets_a_page_whose_size_does_not_grow_with_it(cli, tmp_path):
    sizes = []
    for frames in 512, 4096:
        cli("generate", f"{frames}.cs8", "--users", 2, *SMALL, "--frames", frames)
        cli(
            "decode",
            f"{frames}.cs8",
            "--users",
            2,
            *SMALL,
            "--samples-per-symbol",
            4,
            "--out",
            "a.htm",
            "--out",
            "a.csv",
        )
        page = Page((tmp_path / "a.htm").read_text())
        assert any(text.startswith(f"All {frames:,} frames arrived") for text in page.texts)
        assert f"{frames}.cs8" in page.texts and "CFO" not in page.pictures  # It has no rate.
        sizes.append(np.array([(tmp_path / name).stat().st_size for name in ("a.htm", "a.csv")]))
    assert all(sizes[1] < 1.2 * sizes[0])


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("--out a.html --out ./a.html", "also uses"),
        ("--sweep 5 --out a.json --out a.html", "paffma plot"),
        ("--sweep 5 --gui", "Leave out --gui"),
    ],
)
def test_outputs_that_cannot_be_are_refused_before_the_run(cli, tmp_path, words, complaint):
    assert complaint in cli("ota", "--users", 2, *SMALL, *words.split(), status=2).stderr
    assert not list(tmp_path.iterdir())
