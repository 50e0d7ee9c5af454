"""`paffma.simulate`, its result files and its plots."""

import csv
import json
import multiprocessing
from functools import partial

import numpy as np
import pytest
from gnuradio import paffma
from gnuradio.paffma.campaign.result_file import from_json, load
from gnuradio.paffma.plots.ber_plot import _styles, series_of
from matplotlib.figure import Figure

CHANNEL = dict(fading="rician", k_factor=2, gains=[1, 0.5j, 2], activity=0.6)
FLAGS = "--fading rician --k-factor 2 --gains 1,0.5j,2 --activity 0.6".split()  # noqa: SIM905


def small_code():
    return paffma.design(users=3, bits=16, length=128)


def simulate(ebn0_db=(4, 8), **options):
    defaults = dict(baseline=["tdma", "limit"], errors=30, list_size=32, workers=1, **CHANNEL)
    return paffma.simulate(small_code(), ebn0_db, **defaults | options)


def timeless(document):
    points = [{k: v for k, v in p.items() if "seconds" not in k} for p in document["points"]]
    return document | {"points": points}


def test_it_gives_what_the_command_gives(cli, tmp_path):
    small_code().save(tmp_path / "code.json")
    words = ["--code", "code.json", "--baseline", "tdma,limit", "--ebn0", "4,8", "--errors", 30]
    words += ["--list-size", 32, *FLAGS, "--out", "run.json", "--csv", "run.csv"]
    printed = cli("ber", *words).stdout
    result = simulate()
    assert repr(result).split() == printed.split()
    expected = result.to_dict()
    assert timeless(json.loads((tmp_path / "run.json").read_text())) == timeless(expected)
    assert expected["version"] == 3
    assert [curve["label"] for curve in expected["curves"]] == [
        f"{name}, J=3, K=16, Rician fading (K factor 2), gains -6 to 6 dB, "
        "fixed phases, activity 0.6"
        for name in ("Joint", "TDMA", "Outage probability")
    ]
    point = expected["points"][0]
    assert f"{point['pupe']:.2e}" in printed and "False alarms" in printed
    assert point["pupe"] == sum(user["frame_errors"] for user in point["users"]) / point["sent"]
    assert point["ber"] == point["bit_errors"] / (16 * point["sent"])
    total, _, weak, *_ = csv.DictReader((tmp_path / "run.csv").read_text().splitlines())
    assert (total["fading"], float(total["pupe"]), weak["gain"]) == ("rician", point["pupe"], "0.5")


def test_counts_depend_on_neither_workers_nor_interruptions(tmp_path):
    out = tmp_path / "run.json"
    simulate(4, errors=7, out=out)
    resumed = simulate(out=out, workers=3).to_dict()
    assert timeless(resumed) == timeless(simulate().to_dict())
    with pytest.raises(ValueError, match=r"activity is 0\.6 there and 0\.5 here"):
        simulate(out=out, activity=0.5)
    with pytest.raises(ValueError, match="its gains differ"):
        simulate(out=out, gains=None)


def test_a_channel_that_changes_nothing_gives_a_file_of_version_1():
    document = simulate(4, fading="none", k_factor=None, gains=1, activity=1).to_dict()
    assert document["version"] == 1 and "pupe" not in document["points"][0]


def test_it_runs_in_a_spawned_process():
    task = partial(paffma.simulate, small_code(), errors=5, workers=1, **CHANNEL)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        (result,) = pool.map(task, [4])
    assert timeless(result.to_dict()) == timeless(task(4).to_dict())


def test_the_stored_sample_keeps_its_channel_and_counts(root):
    stored = json.loads((root / "tests/samples/results-v3.json").read_text())
    document = load(root / "tests/samples/results-v3.json").document()
    assert document["parameters"] == stored["parameters"]
    for key in "ber", "pupe", "sent", "missed_detections", "false_alarms":
        expected = [point.get(key) for point in stored["points"]]
        assert [point.get(key) for point in document["points"]] == pytest.approx(expected)
    stored["points"][0]["users"][0]["missed_detections"] = 10**6
    with pytest.raises(ValueError, match="point 0: missed_detections must be from 0 to"):
        from_json(stored)


def test_progress_is_shown_on_request_and_the_result_prints(capsys):
    text = repr(simulate(4))
    assert capsys.readouterr().err == "" and "PUPE" in text and "Outage probability" in text
    simulate(4, progress=True)
    assert capsys.readouterr().err.split("\r")[-1].startswith(f"[{'#' * 20}] 3 of 3 points done")


def test_it_plots_onto_given_axes_beside_what_they_hold():
    axes = Figure().subplots()
    axes.semilogy([4, 8], [1e-6, 1e-7], label="mine")
    faded, plain = simulate(), simulate(2, fading="none", k_factor=None, gains=None, activity=None)
    assert faded.plot(axes, "pupe") is axes
    plain.plot(axes, "pupe", labels=["_a", "$b$", "c"])
    texts = [text.get_text().strip() for text in axes.get_legend().get_texts()]
    assert (texts[0], texts[4:]) == ("mine", ["_a", r"\$b\$", "c"]) and "Rician" in texts[1]
    assert list(axes.lines[1].get_ydata()) == [p["pupe"] for p in faded.to_dict()["points"][:2]]
    users = plain.to_dict()["points"][0]["users"]
    assert axes.lines[4].get_ydata()[0] == pytest.approx(np.mean([user["fer"] for user in users]))
    assert axes.get_ylim()[0] <= 1e-7 and axes.get_ylim()[1] > max(axes.lines[1].get_ydata())
    assert len({axes.lines[n].get_marker() for n in (1, 2, 4, 5)}) == 4
    with pytest.raises(ValueError, match="another rate"):
        plain.plot(axes, "ber")


def test_the_limit_is_named_by_the_rate_that_is_plotted():
    result = simulate(decoder=(), baseline="limit")
    for rate, name in ("ber", "Rate-distortion bound"), ("pupe", "Outage probability"):
        assert result.plot(Figure().subplots(), rate).lines[0].get_label().startswith(name)


def test_gains_that_look_like_decibels_draw_a_warning(cli):
    words = "ber", "--users", 3, "--baseline", "uncoded", "--ebn0", 0, "--frames", 1, "--gains"
    assert "takes -3 as an amplitude" in cli(*words, "0,-3,-6dB").stderr
    assert "warning" not in cli(*words, "-1,-3dB,2j").stderr


def test_no_two_curves_look_alike_in_grey():
    curves = series_of(simulate(4).to_dict()) * 60
    looks = {
        (style["linestyle"],)
        if series.settings["scheme"] == "limit"
        else (style["linestyle"], style["marker"], style["fillstyle"])
        for series, style in zip(curves, _styles(curves), strict=True)
    }
    assert len(looks) == len(curves)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fading": "raleigh"}, "Did you mean 'rayleigh'"),
        ({"fading": "rayleigh"}, "Only Rician fading has a K factor"),
        ({"gains": [1, 2]}, "one for each of 3"),
        ({"gains": [0, 0, 0]}, "amplitudes, not decibels"),
        ({"gains": [1, np.nan, 1]}, "gains are amplitudes"),
        ({"activity": 30}, "at most 1"),
        ({"activity": None, "known_activity": True}, "Give an activity"),
        ({"decoder": "scl"}, "use joint or bmd"),
        ({"decoder": (), "baseline": ()}, "nothing to simulate"),
        ({"baseline": "tdma,aloha"}, "Unknown baseline 'aloha'"),
        ({"ebn0_db": "4:6"}, "ebn0_db must hold real numbers"),
        ({"ebn0_db": []}, "one number or a flat list"),
        ({"frames": 0}, "frames must be from 1"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        simulate(**options)
