"""The counts behind docs/results.md are still what the code gives."""

import json

import pytest
from gnuradio import paffma
from gnuradio.paffma.campaign.result_file import load
from gnuradio.paffma.campaign.runner import simulate_segment
from gnuradio.paffma.campaign.schemes.baseline import Load
from gnuradio.paffma.campaign.schemes.catalog import Choices
from gnuradio.paffma.code.ep_code import from_document


@pytest.mark.parametrize(
    "name", ["joint-k64", "scl-k64", "bmd-k64", "tdma-k64", "slotted-qpsk-k64", "channels"]
)
def test_the_first_point_of_the_headline_load_replays(root, name):
    results = load(root / "docs" / "results" / f"{name}.json")
    curves = results.parameters["curves"]
    # Of the channels, TDMA's first curve pins the fades at the least cost.
    index = 1 if name == "channels" else [curve["users"] for curve in curves].index(15)
    settings, ebn0_db = curves[index], curves[index]["ebn0_db"][0]
    point = results.points[index, ebn0_db]
    code = from_document(settings["code"]) if "code" in settings else None
    link = Choices(code, tdma_crc=settings["crc"]).link(settings["scheme"], Load.of(settings))
    replayed = simulate_segment(link, ebn0_db, results.parameters["seed"], 0, point.frames)
    # The very same frames, but another processor's rounding may decide a few of them otherwise.
    assert len(replayed.failed) == pytest.approx(point.total.frame_errors, abs=4)
    assert replayed.errors.sum() == pytest.approx(point.total.bit_errors, rel=0.1, abs=100)


def test_this_machine_designs_the_headline_code(root):
    stored = load(root / "docs" / "results" / "slotted-qpsk-k64.json").parameters["curves"][0]
    assert paffma.design(slotted=True, modulation="qpsk") == from_document(stored["code"])


def test_the_stored_intervals_are_those_that_the_code_gives(root):
    for path in (root / "docs" / "results").glob("*.json"):
        stored, fresh = json.loads(path.read_text()), load(path).document()
        assert stored["curves"] == fresh["curves"], path.name
        for old, new in zip(stored["points"], fresh["points"], strict=True):
            assert old["ber_interval"] == pytest.approx(new["ber_interval"]), path.name
