"""Results that can be quoted: extended campaigns, releases, sweeps, reports as points, labels."""

import csv
import json
import shutil

import pytest
from click.testing import CliRunner
from gnuradio import paffma
from gnuradio.paffma.campaign.air import AirSweep, load_any
from gnuradio.paffma.campaign.result_file import load
from gnuradio.paffma.cli.main import paffma as group
from scipy.stats import binomtest
from twins.bounds import renew_upper_bounds

SMALL = ["--users", 3, "--bits", 12, "--length", 64, "--crc", 4]
COUNTS = ("ebn0_db", "frames", "bit_errors", "frame_errors", "stopped_by")


@pytest.fixture
def invoke(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        done = CliRunner().invoke(group, list(map(str, words)), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.output

    return run


def stored(name):
    return load(name).document()


def counts(document):
    return [[point[key] for key in COUNTS] for point in document["points"]]


@pytest.mark.parametrize(
    ("first", "then"),
    [
        ("--ebn0 2 --frames 100", "--ebn0 1,2 --frames 100"),
        ("--ebn0 1,2 --frames 40", "--ebn0 1,2 --frames 100"),
        ("--ebn0 1,2 --errors 5", "--ebn0 1,2 --errors 30"),
        ("--ebn0 1 --errors 5", "--ebn0 2 --errors 30"),
    ],
)
def test_an_extended_campaign_equals_one_that_was_run_at_once(invoke, first, then):
    for words in first, then:
        invoke("ber", *SMALL, *words.split(), "--out", "grown.json")
    invoke("ber", *SMALL, *then.split(), "--ebn0", "1,2", "--out", "whole.json")
    assert counts(stored("grown.json")) == counts(stored("whole.json"))
    assert stored("grown.json")["version"] == 1


def test_lower_limits_drop_no_count(invoke):
    invoke("ber", *SMALL, "--ebn0", 2, "--frames", 100, "--out", "r.json")
    before = counts(stored("r.json"))
    invoke("ber", *SMALL, "--ebn0", 2, "--frames", 10, "--out", "r.json")
    assert counts(stored("r.json")) == before


def test_each_point_keeps_the_release_that_made_it(invoke, tmp_path):
    path, words = tmp_path / "r.json", ["ber", *SMALL, "--out", "r.json"]
    invoke(*words, "--ebn0", 2, "--frames", 50)
    path.write_text(path.read_text().replace(paffma.__version__, "0.0.9"))
    invoke(*words, "--ebn0", 2, "--frames", 50)
    assert json.loads(path.read_text())["paffma_version"] == "0.0.9"

    assert "releases 0.0.9 and" in invoke(*words, "--ebn0", 3, "--frames", 80)
    document = stored(path)
    assert document["version"] == 2
    assert [point["releases"] for point in document["points"]] == [
        {"0.0.9": 50, paffma.__version__: 30},
        {paffma.__version__: 80},
    ]


def air_sweep(path, **changes):
    settings = {"code": paffma.design(3, 12, 64, crc=4), "decoder": "joint", "list_size": None}
    settings |= {"rig": {"Name": "lab", "gains": (1, 2)}, "closed_loop": False, "seed": 0}
    return AirSweep(
        path, **settings | {"ebn0_db": [1, 3, 9], "errors": None, "frames": 100} | changes
    )


def heard(frames, failed, absent=0):
    """The counts of frames of which some have two wrong bits of user 0."""
    wrong = {"bit_errors": 2 * failed, "frame_errors": failed, "squared_errors": 4 * failed}
    users = [dict.fromkeys(wrong, 0) | {"user": n, "absent": 0, "worst_frame": 0} for n in range(3)]
    users[0] |= wrong | {"worst_frame": 2}
    users[2]["absent"] = absent
    return users[0] | {"frames": frames, "frames_incomplete": absent, "users": users}


def test_a_sweep_resumes_and_stands_at_its_measured_levels(invoke, tmp_path):
    path = tmp_path / "air.json"
    sweep = air_sweep(path)
    sweep.begin(1)
    assert not sweep.update(heard(10, 1), 0, 0.5, 1)
    assert not sweep.update(heard(30, 20), 5, 1.2, 2)
    sweep.save()
    assert "unfinished" in invoke("plot", path, "--out", "air.svg")
    assert "Unfinished campaign" in (tmp_path / "air.svg").read_text()

    sweep = air_sweep(path)
    sweep.begin(1)
    assert sweep.left() == (65, None)
    assert sweep.update(heard(60, 16, absent=10), 5, 0.9, 3)
    sweep.begin(3)
    assert sweep.update(heard(100, 1), 0, 3.1, 3)
    sweep.unreachable(9, 2.5)
    sweep.save()
    document = stored(path)
    assert document == sweep.document()
    assert document["complete"] and "2.5 dB of gain is missing" in document["notes"][0]
    point = document["points"][0]
    assert (point["ebn0_db"], point["frames"], point["frames_missed"]) == (1.0, 90, 10)
    assert point["ber"] == 72 / (260 * 12)
    assert point["ber_with_missed"] == (72 + 40 * 6) / 3600
    assert point["fer_with_missed"] == (36 + 10 + 10) / 100
    with pytest.raises(ValueError, match="its rig differs"):
        air_sweep(path, rig={"name": "other"})

    invoke("ber", *SMALL, "--ebn0", "0:6:2", "--frames", 300, "--out", "model.json")
    words = ["plot", path, "model.json", "--target-ber", 0.005]
    plotted = json.loads(invoke(*words, "--json"))
    air, model = (curve["ebn0_db_at_target"] for curve in plotted["curves"])
    assert air == pytest.approx(1 + 2.1 * 1.5294 / 3.7266, abs=0.002)  # by the logarithms
    assert f"The gap at BER 0.005 is {air - model:+.2f} dB" in invoke(*words)
    assert "with what was missed, it lies at 2.19 dB" in " ".join(invoke(*words).split())


def test_a_loopback_gives_intervals_and_is_plotted_as_a_point(invoke, tmp_path):
    said = invoke("loopback", *SMALL, "--ebn0", "30dB", "--frames", 200)
    assert f"BER below {3.689 * 6 / (200 * 36):.1e}" in said
    invoke("loopback", *SMALL, "--ebn0", 3, "--frames", 200, "--out", "run.json")
    report = json.loads((tmp_path / "run.json").read_text())
    exact = binomtest(report["frame_errors"], 200).proportion_ci()
    assert report["fer_interval"] == pytest.approx([exact.low, exact.high], rel=1e-3)
    (point,) = load_any(tmp_path / "run.json").document()["points"]
    assert [point[key] for key in ("ebn0_db", "ber", "ber_interval")] == [
        report[key] for key in ("ebn0_db", "ber", "ber_interval")
    ]


@pytest.mark.parametrize("name", ["link-loopback-v1", "link-ota-v1"])
def test_released_reports_are_plotted(invoke, root, tmp_path, name):
    path = root / f"tests/samples/{name}.json"
    invoke("plot", path, "--out", "point.csv")
    row = next(csv.DictReader((tmp_path / "point.csv").read_text().splitlines()))
    assert float(row["ber_low"]) <= float(row["ber"]) < float(row["ber_high"])
    assert float(row["ber"]) == json.loads(path.read_text())["ber"]
    assert ("virtual radios at 915 MHz" in row["label"]) == ("ota" in name)


def test_a_loopback_without_some_users_is_not_over_the_air(invoke, tmp_path):
    words = ["loopback", *SMALL, "--frames", 20, "--true-gains", "--gains"]
    invoke(*words, "1,1,0", "--out", "two.json")
    invoke("plot", "two.json", "--out", "two.csv")
    row = next(csv.DictReader((tmp_path / "two.csv").read_text().splitlines()))
    assert row["label"] == "Joint, J=3, K=12, 1 silent (two)"
    with pytest.raises(RuntimeError, match="no user was detected"):
        invoke(*words, 0, "--max-ber", 1)


def test_a_sweep_with_faults_and_findings_opens_whole(root):
    path = root / "tests/samples/results-v3-sweep.json"
    opened, written = stored(path), json.loads(path.read_text())
    assert [opened[key] == written[key] for key in ("parameters", "points", "notes")] == [True] * 3
    assert opened["points"][0]["findings"][0]["kind"] == "overflow"


def test_version_2_opens_whole(root):
    path = root / "tests/samples/results-v2.json"
    assert stored(path)["points"] == renew_upper_bounds(json.loads(path.read_text()))["points"]


@pytest.mark.parametrize(
    ("label", "cell"),
    [("=1+1", "'=1+1"), (" @x", "' @x"), ("a;-b", "a;'-b"), ('bench, "A"\n2', 'bench, "A" 2')],
)
def test_a_label_reaches_the_table_as_text(invoke, root, tmp_path, label, cell):
    invoke("plot", root / "tests/samples/link-ota-v1.json", "--label", label, "--out", "t.csv")
    rows = csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    assert {row["label"] for row in rows} == {cell}


def test_overlaid_files_are_told_apart_and_their_names_stay_text(invoke, root, tmp_path):
    for name in (r"$\frac$.json", "b.json"):
        shutil.copy(root / "tests/samples/results-v1.json", tmp_path / name)
    invoke("plot", r"$\frac$.json", "b.json", "--out", "plot.svg", "--title", "$1_^$")
    picture = (tmp_path / "plot.svg").read_text()
    assert r"TDMA, J=2, K=4 ($\frac$)" in picture
    assert "Unfinished" not in picture


def test_the_legend_lists_only_curves_that_can_be_seen(invoke, tmp_path):
    words = ["--baseline", "uncoded,limit", "--ebn0", "7,8", "--frames", 100, "--out", "r.json"]
    invoke("ber", "--users", 3, *words)
    assert "Normal approximation, J=3, K=64 has nothing" in invoke(
        "plot", "r.json", "--out", "r.svg"
    )
    picture = (tmp_path / "r.svg").read_text()
    assert "Uncoded" in picture and "Normal approximation" not in picture
