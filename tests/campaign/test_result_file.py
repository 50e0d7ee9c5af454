# SPDX-License-Identifier: GPL-3.0-or-later

import csv
import io
import json
import random
import re
from pathlib import Path

import pytest
from gnuradio.paffma.campaign.csv_export import to_csv
from gnuradio.paffma.campaign.result_file import load, resume
from gnuradio.paffma.campaign.results import to_json
from gnuradio.paffma.campaign.statistics import crossing
from gnuradio.paffma.plots.ber_plot import plot_results
from twins.bounds import renew_upper_bounds

SAMPLE = Path(__file__).parents[1] / "samples" / "results-v1.json"
TEXT = SAMPLE.read_text()
ODD_VALUES = [None, True, -1, 0, 1, 3, 0.5, 1e308, 10**30, float("nan"), "", "limit", [], {}, [[]]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "résultats 1.json"


def test_version_1_reads_back_as_it_was_written():
    document, stored = load(SAMPLE).document(), renew_upper_bounds(json.loads(TEXT))
    assert json.loads(to_json(document)) == document
    assert document["parameters"] == stored["parameters"]
    for curve, summary in enumerate(stored["curves"]):
        rows = (row for row in stored["points"] if row["curve"] == curve)
        points = [(row["ebn0_db"], row["ber"], *row["ber_interval"]) for row in rows]
        if summary["ebn0_db_interval"]:
            summary["ebn0_db_interval"][1] = round(crossing(points, stored["target_ber"]).high, 3)
    assert document["curves"] == stored["curves"]
    for ours, theirs in zip(document["points"], stored["points"], strict=True):
        assert ours["users"] == theirs["users"]
        assert (ours["frames"], ours["ber"]) == pytest.approx((theirs["frames"], theirs["ber"]))


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n").encode(),
        re.sub(r'"[^"]*"', lambda text: text[0].upper(), TEXT).encode(),
        json.dumps(json.loads(TEXT), sort_keys=True, indent=4).encode(),
    ],
    ids=["bom", "utf-16", "crlf", "upper case", "reformatted"],
)
def test_a_file_as_people_save_it_gives_the_same_and_resumes(path, saved):
    path.write_bytes(saved)
    clean = load(SAMPLE)
    assert resume(path, clean.parameters).document() == clean.document()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 99', "newer gr-paffma"),
        ('"paffma-ber"', '"paffma-code"', "not a paffma-ber file"),
        ('"seed"', '"sed"', "Did you mean 'seed'"),
        ('"scheme":"tdma"', '"scheme":"tmda"', "Did you mean 'tdma'"),
        ('"bit_errors":', '"bit_errors":1', "point 0"),
        ('"points": [', '"points": [' + "[" * 100_000, "nested"),
        (TEXT[500:], "", "not valid JSON"),
    ],
    ids=["newer", "other format", "key", "name", "count", "nesting", "cut short"],
)
def test_a_bad_file_is_refused_with_its_cause(path, old, new, message):
    path.write_text(TEXT.replace(old, new, 1))
    with pytest.raises(ValueError, match=message):
        load(path)


def test_resuming_names_the_parameter_that_differs():
    parameters = load(SAMPLE).parameters
    with pytest.raises(ValueError, match="seed is 0 there and 5 here"):
        resume(SAMPLE, parameters | {"seed": 5})
    parameters["curves"][0]["code"]["index_set"][0] -= 1
    with pytest.raises(ValueError, match="in curve 0, its code"):
        resume(SAMPLE, parameters)


def places(value):
    """Every container in a document, with each of its keys."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


def test_a_damaged_file_is_refused_or_usable(path):
    chance, usable = random.Random(0), 0
    for _ in range(800):
        document = json.loads(TEXT)
        container, key = chance.choice(list(places(document)))
        if chance.random() < 0.2:
            del container[key]
        else:
            container[key] = chance.choice(ODD_VALUES)
        path.write_text(json.dumps(document))
        try:
            results = load(path)
        except ValueError as error:
            assert str(error).startswith(str(path))
            continue
        assert to_json(results.document()) and to_csv([results.document()])
        usable += 1
    assert 100 < usable < 700


def test_csv_has_a_row_for_each_point_and_user():
    document = load(SAMPLE).document()
    rows = list(csv.DictReader(io.StringIO(to_csv([document]))))
    assert len(rows) == sum(1 + len(point["users"]) for point in document["points"])
    totals = [row for row in rows if row["user"] == "all"]
    assert [float(row["ber"]) for row in totals] == [point["ber"] for point in document["points"]]
    assert int(rows[2]["bit_errors"]) == document["points"][0]["users"][1]["bit_errors"]


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("PDF", b"%PDF")])
def test_plots_come_in_the_format_of_their_name(tmp_path, suffix, start):
    plot_results([load(SAMPLE).document()], tmp_path / f"plot.{suffix}", "fer")
    assert (tmp_path / f"plot.{suffix}").read_bytes().startswith(start)
