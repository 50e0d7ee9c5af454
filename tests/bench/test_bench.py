# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma bench` measures and reports everything. How fast this machine is does not matter."""

import json
import os
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import paffma
from gnuradio.paffma import _native
from gnuradio.paffma.bench.decoders import judged
from gnuradio.paffma.bench.memory import allocated_bytes
from gnuradio.paffma.bench.scaling import allowed_growth
from gnuradio.paffma.bench.tables import readable
from gnuradio.paffma.bench.timing import DecoderTimer, GrFecTimer, median_turn
from gnuradio.paffma.code.arrays import random_frames
from gnuradio.paffma.code.decoder import Decoder
from rich.console import Console


def printed(report):
    console = Console(width=100, record=True)
    for part in readable(report):
        console.print(part)
    return console.export_text()


def test_every_part_is_reported(cli, tmp_path):
    done = cli("bench", "--seconds", 0.001, "--frames", 50, "--json", "--out", "speed.json")
    report = json.loads(done.stdout)
    assert report == json.loads((tmp_path / "speed.json").read_text())
    assert report["vector_path"] == _native.vector_paths()[0]

    assert [row["target"] for row in report["decoders"]] == [45, 17, 1, 15, 40, None, 10]
    for row in report["decoders"]:
        assert 0 < row["median_seconds"] <= row["p99_seconds"]
        assert row["ratio"] == pytest.approx(row["yardstick_seconds"] / row["mean_seconds"])
        assert row["ber"] < 0.01
    assert [row["list_size"] for row in report["gr_fec"]] == [8, 32]
    assert report["gr_fec"][0]["gr_fec_seconds"] == report["decoders"][0]["yardstick_seconds"]
    assert [row["decoder"] for row in report["scaling"] if "met" in row] == [
        *["scl"] * 2,
        *["bmd"] * 2,
        *["joint"] * 2,
    ]
    assert all(row["frames_per_second"] > 0 for row in report["flowgraphs"])
    targets = [row["target"] for row in report["decode"]]
    assert targets == [800, 800, 800, 500, 20, 200, 8, 300, 400, 70, 200, 40, 120]
    for row in report["decode"]:
        assert row["ber"] < 0.01
        assert row["ratio"] == pytest.approx(row["yardstick_seconds"] / row["mean_seconds"])
    rates = [row for row in report["flowgraphs"] if row["measure"] == "symbols per U"]
    assert [row["target"] for row in rates] == [90_000, 60_000, 60_000, 25_000, 60_000, 60_000]
    for row in rates:
        assert row["ratio"] == pytest.approx(row["symbol_rate"] * row["yardstick_seconds"])
    assert report["receiver"]["frames"] == report["memory"]["frames"] == 50
    assert report["memory"]["frames_unfit"] == 0
    assert "Heap over 50 bursts" in printed(report)
    assert report["receiver"]["sample_rate"] == pytest.approx(2 * report["receiver"]["symbol_rate"])


def test_a_stored_report_prints_in_full(root):
    report = json.loads((root / "tests/samples/bench-v1.json").read_text())
    text = printed(report)
    assert all(row["name"] in text for row in report["decoders"] + report["flowgraphs"])
    assert f"{report['receiver']['symbol_rate'] / 1e6:.2f} Msymbol/s" in text


def test_one_part_on_another_vector_path(cli):
    path = _native.vector_paths()[-1]
    done = cli("bench", "--only", "decoders", "--seconds", 0.001, "--vector-path", path.lower())
    assert f"vector path {path}" in done.stdout
    assert "Joint" in done.stdout
    assert "Flowgraphs" not in done.stdout


@pytest.mark.parametrize(
    "words", [("--vector-path", "mmx"), ("--seconds", "nan"), ("--only", "x"), ("--frames", 0)]
)
def test_bad_options_are_refused_by_name(cli, words):
    assert words[0] in cli("bench", *words, status=2).stderr


def test_the_timer_counts_the_errors_of_the_frames_that_it_times():
    code = paffma.design(users=3, bits=8, length=32, crc=0)
    timer = DecoderTimer(Decoder(code, "scl", 4), 0, 7)
    timer.run(0.002)
    timer.run(0.002)
    summary = timer.summary()
    sent, y = random_frames(code, 0, 7, 0, summary["frames"])
    assert summary["ber"] == np.mean(paffma.decode(code, y, code.n0(0), "scl", 4) != sent)


def test_the_median_turn_is_rated_by_the_yardstick_beside_it():
    """The machine slows to a quarter of its pace, and one turn is disturbed as well."""
    units, rates = iter([1, 1, 1, 4, 4, 4]), iter([100, 10, 44, 26, 30])
    yardstick = SimpleNamespace(sample=lambda _: next(units))
    turn, unit = median_turn(yardstick, 1, lambda: SimpleNamespace(rate=next(rates)))
    assert (turn.rate, unit) == (26, 4)  # of 100, 10, 110, 104 and 120 frames per U


def test_table_one_by_hand():
    assert allowed_growth("scl", 15, 16384) == pytest.approx(16 * 14 / 10, rel=1e-3)
    assert allowed_growth("joint", 150, 16384) == 12.5


@pytest.mark.parametrize(
    ("ratio", "target", "met"), [(45, 45, True), (44, 45, False), (1, None, None)]
)
def test_targets(ratio, target, met):
    assert judged(ratio, target)["met"] is met


@pytest.mark.skipif("LD_PRELOAD" in os.environ, reason="a sanitizer has its own malloc")
def test_the_memory_meter_sees_an_array():
    before = allocated_bytes()
    array = np.empty(2**27, np.uint8)
    assert allocated_bytes() - before == pytest.approx(array.nbytes, rel=0.2)


def test_the_yardstick_really_decodes():
    code = paffma.design(users=2, bits=16, length=64, decoder="scl")
    timer = GrFecTimer(code, 8, 20, 3)
    timer.run(1e-9)
    u = timer._bits
    codeword = u @ code.nonsystematic_generator % 2
    sent, _ = random_frames(code, 20, 3, 0, 1)
    np.testing.assert_array_equal(codeword[list(code.index_set[:32])], sent.ravel())
