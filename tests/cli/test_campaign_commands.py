# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma ber`, `plot`, `capacity` and `reproduce`."""

import json
import shutil
import signal
import socket
import subprocess

import click
import pytest
from click.testing import CliRunner
from gnuradio import paffma
from gnuradio.paffma.campaign import paper, workers
from gnuradio.paffma.cli.main import paffma as group

SMALL = ["--users", "3", "--bits", "12", "--length", "64", "--crc", "4"]


@pytest.fixture
def invoke(tmp_path, monkeypatch):
    """Runs a command in this process, which is quicker, and lets its errors through."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        done = CliRunner().invoke(
            group, list(map(str, words)), standalone_mode=False, catch_exceptions=False
        )
        return (
            json.loads(done.stdout[done.stdout.index("{") :]) if "--json" in words else done.stdout
        )

    return run


def counts(document):
    return [{k: v for k, v in p.items() if "seconds" not in k} for p in document["points"]]


def test_ber_sweeps_loads_decoders_and_baselines(cli, tmp_path):
    schemes = ["--decoder", "SCL,joint", "--baseline", "tdma", "--baseline", "spreading,limit"]
    sizes = ["--users", "2,3", *SMALL[2:], "--list-size", 8]
    files = ["--out", "r.json", "--csv", "r.csv", "--json"]
    done = cli("ber", *schemes, *sizes, "--ebn0", "2:2.3:0.1", "--frames", 150, *files)
    assert done.stdout == (tmp_path / "r.json").read_text()
    points = json.loads(done.stdout)["points"]
    assert [point["ebn0_db"] for point in points] == [2, 2.1, 2.2, 2.3] * 10
    assert [p["scheme"] for p in points[:20:4]] == ["scl", "joint", "tdma", "spreading", "limit"]
    assert {(p["frames"], len(p["users"])) for p in points} == {(150, 2), (150, 3), (0, 0)}
    assert (tmp_path / "r.csv").read_text().count(",all,") == 40


def test_ber_reports_the_target_and_a_bound(invoke):
    words = ["ber", "--baseline", "uncoded", "--ebn0", "6:8,20", "--target-ber", 1e-3]
    (curve,) = invoke(*words, "--frames", 1000, "--json")["curves"]
    assert curve["ebn0_db_at_target"] == pytest.approx(6.79, abs=0.08)
    assert curve["ebn0_db_interval"][0] < curve["ebn0_db_at_target"] < curve["ebn0_db_interval"][1]
    text = invoke(*words, "--frames", 1000)
    assert "below 1.2e-04" in text  # 3.7 lost payloads of 15,000, each half wrong
    assert f"BER 0.001 at {curve['ebn0_db_at_target']:.2f} dB" in text


def test_a_killed_run_resumes_to_the_same_counts(paffma_command, invoke, tmp_path):
    words = ["ber", "--baseline", "uncoded", "--ebn0", "9,10", "--frames", "15000", "--out"]
    path = tmp_path / "killed.json"
    # It saves all the time, and dies just after its first counts, however fast the machine is.
    doomed = """
import os, signal
from gnuradio.paffma.campaign import results, runner
from gnuradio.paffma.cli.main import main

def save_and_die(counts, path, save=results.Results.save):
    save(counts, path)
    if any(point.frames for point in counts.points.values()):
        os.kill(os.getpid(), signal.SIGKILL)

runner.REPORT_SECONDS, results.Results.save = 0, save_and_die
main()
"""
    run = subprocess.run([paffma_command[0], "-c", doomed, *words, path, "--workers", "1"])
    assert run.returncode == -signal.SIGKILL
    assert not json.loads(path.read_text())["complete"]
    resumed = invoke(*words, path, "--json")
    assert resumed["complete"]
    assert counts(resumed) == counts(invoke(*words, "whole.json", "--json"))


def test_other_parameters_never_touch_an_existing_file(invoke, tmp_path):
    words = ["ber", *SMALL, "--frames", 20, "--out", "r.json"]
    invoke(*words)
    before = (tmp_path / "r.json").read_text()
    for change in (["--seed", 1], ["--pas", 2], ["--decoder", "bmd"]):
        with pytest.raises(ValueError, match=r"other parameters.*--overwrite"):
            invoke(*words, *change)
    with pytest.raises(ValueError, match="also uses"):
        invoke(*words, "--csv", "r.json")
    assert (tmp_path / "r.json").read_text() == before
    assert invoke(*words, "--seed", 1, "--overwrite", "--json")["parameters"]["seed"] == 1
    (tmp_path / "r.json").write_text("my notes")
    with pytest.raises(ValueError, match="left as it is"):
        invoke(*words)


@pytest.mark.parametrize("optimize", [[], ["--optimize"]])
def test_ber_takes_a_code_file(invoke, tmp_path, optimize):
    paffma.design(3, 12, 64, crc=4, optimize=bool(optimize)).save(tmp_path / "code.json")
    words = ["--frames", 100, "--ebn0", 3, "--json"]
    assert counts(invoke("ber", "--code", "code.json", *words)) == counts(
        invoke("ber", *SMALL, *optimize, *words)
    )
    with pytest.raises(ValueError, match="contradicts"):
        invoke("ber", "--code", "code.json", "--users", "3,4")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("ber --ebn0 7:5:0.5", "START:END:STEP"),
        ("ber --ebn0 5:0.25:7", "START:END:STEP"),
        ("ber --ebn0 5:7:0", "START:END:STEP"),
        ("ber --ebn0 0:inf:1", "START:END:STEP"),
        ("ber --ebn0 1:2:3:4", "START:END:STEP"),
        ("ber --ebn0 0:100:1e-6", "larger step"),
        ("ber --ebn0 nan", "finite"),
        ("ber --users 5,20", "at most 15 users"),
        ("ber --users 1:900 --bits 1", "Split"),
        ("ber --baseline tdma --tdma-crc 8", "a CRC of 4, not 8"),
        ("ber --baseline cdma", "spreading"),
        ("ber --decoder scl --random-phases", "equal phases"),
        ("ber --workers 2 --scheduler x", "leave it out"),
        ("ber --scheduler 127.0.0.1", "tcp://HOST:8786"),
        ("ber --out missing/r.json", "no folder"),
        ("plot missing.json", "Cannot read"),
        ("capacity --plot c.doc", ".png, .svg or .pdf"),
        ("capacity --snr 3 --search", "Give one"),
        ("capacity --users 300", "element pairs"),
        ("reproduce --redraw", "no result files"),
    ],
)
def test_bad_input_is_refused_with_the_way_out(invoke, words, message):
    with pytest.raises((ValueError, click.UsageError), match=message):
        invoke(*words.split())


def test_a_scheduler_that_does_not_answer_is_named(invoke, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(RuntimeError, match="No Dask scheduler answers"):
            invoke("ber", "--scheduler", "tcp://{}:{}".format(*silent.getsockname()))


def test_plot_draws_and_exports(invoke, root, tmp_path):
    shutil.copy(root / "tests" / "samples" / "results-v1.json", tmp_path / "r.json")
    labels = [word for text in ("_first", "b", "c", "d") for word in ("--label", text)]
    invoke("plot", "r.json", "--out", "r.svg", *labels)
    assert "_first" in (tmp_path / "r.svg").read_text()
    invoke("plot", "r.json", "r.json", "--out", "r.csv")
    assert (tmp_path / "r.csv").read_text().splitlines()[-1].startswith("7,limit")
    with pytest.raises(ValueError, match="each of the 4 curves"):
        invoke("plot", "r.json", "--label", "a")


def test_capacity_puts_both_kinds_of_best_ratio_side_by_side(invoke, tmp_path):
    words = ["capacity", *SMALL, "--ebn0", 4, "--decoder", "bmd", "--search", "--errors", 30]
    document = invoke(*words, "--plot", "c.svg", "--json")
    (ratios,), (point,) = document["ratios"], document["points"]
    best = paffma.capacity_optimal_pas(3, 12, 4, length=64)
    assert ratios["capacity_optimal_pas"] == point["pas"] == best
    assert point["total_capacity"] == paffma.total_capacity(3, 12, 4, best, length=64)
    assert ratios["trials"][0]["pas"] < ratios["ber_optimal_pas"] < ratios["trials"][-1]["pas"]
    assert "BER-optimal" in (tmp_path / "c.svg").read_text()


def test_capacity_shows_the_channel_alone_and_the_bit_channels(invoke):
    assert "5.162" in invoke("capacity", "--users", 300, "--snr", "-5:15:10", "--plot", "c.svg")
    rows = invoke("capacity", *SMALL, "--bit-channels", "--pas", "0.1,3", "--json")["bit_channels"]
    assert [len(row["capacities"]) for row in rows] == [64, 64]
    assert rows[0]["good"] < rows[1]["good"]


def test_reproduce_draws_every_figure_and_redraws_from_its_files(invoke, tmp_path, monkeypatch):
    few = {name: (5.0, 3.0, (2, 20), None) for name in ("joint", "bmd", "uncoded", "limit")}
    monkeypatch.setattr(paper, "_SWEEPS", few | {"limit": (1.0, 0.5, (None, None), None)})
    monkeypatch.setattr(paper, "CROSSOVER_LOADS", {64: (), 32: ()})
    monkeypatch.setattr(paper, "COST_POINTS", paper.COST_POINTS[1:2])
    first = invoke(
        "reproduce", "--only", "theory,bmd,uncoded,limit,cost", "--format", "svg", "--json"
    )
    names = ["ber-k32", "ber-k64", "bit-channels", "crossover", "gmac-capacity", "headline"]
    drawn = sorted(path.stem for path in (tmp_path / "paffma-quick").glob("*.svg"))
    assert drawn == [*names, "power-ratio"]
    assert first["curves"][0]["paper_ebn0_db"] == 6.75
    assert first["cost"][0]["decoder_seconds_per_frame"] > 0
    monkeypatch.setattr("gnuradio.paffma.plots.paper_figures.draw_error_rates", lambda *_: [])
    text = invoke("reproduce", "--redraw", "--only", "bmd")
    assert "TopL-BMD, whole list" in text
    assert "Normal approximation" in text


def test_plot_takes_the_figures_size_and_limits(invoke, cli, root, tmp_path):
    from matplotlib.image import imread

    faded, plain = (root / f"tests/samples/results-v{n}.json" for n in (3, 1))
    invoke("plot", faded, "--rate", "pupe", "--size", "3.5x2.75", "--out", "sized.png")
    assert imread(tmp_path / "sized.png").shape[:2] == (550, 700)
    for limits, hidden in (["--ylim", "1e-9:1e-8"], 2), (["--xlim", "-9:-5"], 2), ([], 0):
        assert invoke("plot", faded, *limits, "--out", "a.svg").count("left out") == hidden
    invoke("plot", faded, plain, "--rate", "pupe", "--out", "b.svg")
    assert "Rician fading (K factor 2)" in (tmp_path / "b.svg").read_text()
    assert "is not LOW:HIGH" in cli("plot", faded, "--ylim", "0.1:1e-6", status=2).stderr
