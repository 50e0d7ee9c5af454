"""`paffma ota --sweep` on virtual radios."""

import json
import math
import threading
import time

import numpy as np
import pytest
from gnuradio import paffma
from gnuradio.paffma import _native
from gnuradio.paffma.campaign.air import AirSweep
from gnuradio.paffma.radio.rig.rig_file import load_rig
from gnuradio.paffma.radio.run.ota import OverTheAir
from gnuradio.paffma.radio.run.plan import RadioPlan
from gnuradio.paffma.radio.run.session import Session
from gnuradio.paffma.radio.run.sweep import Sweep
from isolation import isolated  # noqa: F401

CODE = paffma.design(users=3, bits=32, length=256, decoder="scl")
SMALL = "--users", 3, "--bits", 32, "--length", 256, "--list-size", 64


def swept(levels, *, path=None, errors=None, frames=100, watch=None, interrupt=None, **settings):
    settings = {"ebn0_db": 12, "seed": 2, "closed_loop": False} | settings
    plan = RadioPlan(CODE, load_rig("virtual"), **settings)
    decoder, notes = "scl" if plan.closed_loop else "joint", []
    results = AirSweep(
        path,
        code=CODE,
        decoder=decoder,
        list_size=8,
        rig={},
        closed_loop=plan.closed_loop,
        ebn0_db=levels,
        seed=plan.seed,
        errors=errors,
        frames=frames,
    )
    link = OverTheAir(plan, decoder, 8)
    sweep = Sweep(link, results, lambda *doing: watch and watch(results), notes.append)
    sweep.run(interrupt or threading.Event())
    return results.document()["points"], notes, link


def counts(points):
    keys = "measured_ebn0_db", "frames", "bit_errors", "stopped_by"
    return [[point[key] for key in keys] for point in points]


def stall_the_sweep(monkeypatch):
    """As on a busy host: the flowgraph runs ahead at its start, and in the middle of each poll."""

    def stall_after(owner, name, seconds):
        plain = getattr(owner, name)

        def stalling(*arguments):
            result = plain(*arguments)
            time.sleep(seconds)
            return result

        monkeypatch.setattr(owner, name, stalling)

    stall_after(Session, "begin", 0.3)
    stall_after(paffma.burst_receiver, "statistics", 0.03)


@pytest.mark.parametrize("closed_loop", [False, True], ids=["open", "closed"])
def test_points_stand_where_they_were_asked_for_and_end_on_their_limits(closed_loop, monkeypatch):
    points, notes, link = swept([3, 9, 20], errors=10, closed_loop=closed_loop)
    weak, strong = points
    assert (weak["frame_errors"], weak["stopped_by"]) == (10, "errors")
    assert (strong["frames"], strong["bit_errors"], strong["stopped_by"]) == (100, 0, "frames")
    for point in points:
        assert point["ebn0_db"] == pytest.approx(point["asked_ebn0_db"], abs=0.25)

    # The gain that is missing, by the channel that the virtual radios drew.
    powers = {name: abs(channel.gain) ** 2 for name, channel in link.plan.air.channels.items()}
    (note,) = [note for note in notes if note.startswith("20 dB is out of reach")]
    for name, power in powers.items():
        above_mean = 0 if closed_loop else 10 * math.log10(3 * power / sum(powers.values()))
        missing = float(note.split(f"{name} needs ")[1].split()[0])
        assert missing == pytest.approx(20 - 12 - above_mean, abs=0.35)

    stall_the_sweep(monkeypatch)
    assert counts(swept([3, 9], errors=10, closed_loop=closed_loop)[0]) == counts(points)


def test_each_radio_really_arrives_at_the_level_asked_for(monkeypatch):
    corrections = []

    def spy(framer, frame, gains, delays):
        corrections.append(gains)
        _native.burst_framer.set_correction(framer, frame, gains, delays)

    monkeypatch.setattr(paffma.burst_framer, "set_correction", spy)
    link = swept([6], seed=5)[2]
    drawn = np.array([channel.gain for channel in link.plan.air.channels.values()])
    arrived = abs(drawn * corrections[-1]) ** 2 / np.mean(abs(drawn) ** 2)
    assert np.ptp(20 * np.log10(abs(drawn))) > 0.8
    assert 12 + 10 * np.log10(arrived) == pytest.approx([6] * 3, abs=0.25)
    assert not np.angle(corrections).any()


def test_an_interrupted_point_is_saved_and_carried_on(tmp_path):
    path, interrupt = tmp_path / "air.json", threading.Event()

    def watch(results):
        if results.frames_so_far():
            interrupt.set()

    swept([9], path=path, frames=10**9, watch=watch, interrupt=interrupt)
    (saved,) = json.loads(path.read_text())["points"]
    assert saved["frames"] > 0 and saved["stopped_by"] is None
    interrupt.clear()

    def watch_on(results):
        if results.frames_so_far() > saved["frames"]:
            interrupt.set()

    (point,), _, _ = swept([9], path=path, frames=10**9, watch=watch_on, interrupt=interrupt)
    assert point["frames"] > saved["frames"] and point["frames_missed"] == 0


def test_a_dead_radio_stops_the_sweep_by_name():
    with pytest.raises(RuntimeError, match=r"cannot be levelled\. tx1: not detected"):
        swept([5], faults=["dead:tx1"])


def test_the_command_extends_its_file_with_other_noise(cli, tmp_path):
    words = "ota", *SMALL, "--sweep", "3dB", "--out", "air.json", "--json"
    (first,) = json.loads(cli(*words, "--frames", 100).stdout)["points"]
    document = json.loads(cli(*words, "--frames", 200).stdout)
    (both,) = document["points"]
    assert (first["frames"], both["frames"]) == (100, 200)
    assert first["bit_errors"] < both["bit_errors"]
    assert 2 * first["squared_errors"] != both["squared_errors"]
    assert json.loads((tmp_path / "air.json").read_text()) == document
    assert len(document["parameters"]["curves"][0]["rig"]["radios"]) == 4


def test_each_point_counts_only_its_own_stream_faults(monkeypatch):
    for name, value in (
        ("_DWELL_FRAMES", 400),
        ("_MEAN_TOLERANCE_DB", 9),
        ("_RADIO_TOLERANCE_DB", 9),
    ):
        monkeypatch.setattr(f"gnuradio.paffma.radio.run.sweep.{name}", value)
    faults = [f"late:tx1@{frame}" for frame in range(200, 1700, 100)]
    points, notes, _ = swept([11, 12], frames=800, faults=faults)
    for point in points:
        (late,) = (finding for finding in point["findings"] if finding["kind"] == "late")
        assert late["dwells"] == 2 and late["text"][:15] in [f"late bursts: {n}." for n in "345"]
    assert notes[-1] == "tx1: in the whole sweep, counted or not, late: 15."


def test_a_sweep_keeps_its_faults_and_findings_and_is_not_resumed_without_them(cli, tmp_path):
    words = "ota", *SMALL, "--sweep", "8,9", "--out", "air.json", "--frames"
    fault = "--fault", "overflow@700"
    assert "Joint, virtual radios at 915 MHz, injected faults" in cli(*words, 500, *fault).stdout
    saved = (tmp_path / "air.json").read_text()
    document = json.loads(saved)
    assert (document["version"], document["parameters"]["curves"][0]["faults"]) == (3, [fault[1]])
    hit, clean = document["points"]
    assert [(f["kind"], f["radio"]) for f in hit["findings"]] == [("overflow", "rx")]
    assert hit["frames_missed"] and not clean["frames_missed"] and "findings" not in clean
    assert "--fault is overflow@700 there and none here" in cli(*words, 600, status=2).stderr
    assert "At 8 dB: rx: overflows: 1" in cli(*words, 500, *fault).stdout
    assert (tmp_path / "air.json").read_text() == saved


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--sweep", 5, "--only", "rx"], "--sweep needs all radios on one host"),
        (["--errors", 5], "--errors is for a sweep"),
        (["--only", "rx", "--closed-loop"], "--closed-loop needs all radios on one host"),
    ],
)
def test_options_that_do_not_go_together_are_refused_by_name(cli, words, message):
    assert message in cli("ota", *SMALL, *words, status=2).stderr
