# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma loopback`."""

import json
import signal
import subprocess

import numpy as np
import pytest
from gnuradio import paffma
from gnuradio.paffma.code.arrays import random_frames

SMALL = ("loopback", "--users", 3, "--bits", 16, "--length", 128)


def test_default_link_prints_each_user_and_the_throughput(cli):
    lines = cli("loopback", "--frames", 200, "--max-ber", 1e-3).stdout.splitlines()
    assert lines[0].startswith("15 users × 64 bits in 1024 symbols, joint decoder")
    rows = [line.split()[:2] for line in lines]
    assert all([str(user), "200"] in rows for user in [*range(15), "all"])
    assert "Mbit/s" in lines[-1]


def test_counts_equal_those_of_the_array_functions(cli, tmp_path):
    code = paffma.design(users=3, bits=16, length=128)
    code.save(tmp_path / "code.json")
    words = ("--ebn0", 2, "--frames", 300, "--seed", 9, "--decoder", "scl", "--list-size", 8)
    done = cli(
        "loopback",
        "--code",
        "code.json",
        *words,
        "--json",
        "--out",
        "run.json",
        "--max-ber",
        1e-6,
        status=1,
    )
    report = json.loads(done.stdout)
    assert "above --max-ber" in done.stderr
    assert report == json.loads((tmp_path / "run.json").read_text())

    bits, y = random_frames(code, 2, 9, 0, 300)
    wrong = paffma.decode(code, y, code.n0(2), "scl", 8) != bits
    assert [user["bit_errors"] for user in report["users"]] == wrong.sum(axis=(0, 2)).tolist()
    assert (report["frames"], report["ber"]) == (300, pytest.approx(wrong.mean()))
    assert report["fer"] == pytest.approx(np.mean(wrong.any(axis=(1, 2))))
    assert report["seconds"] > 0


@pytest.mark.parametrize("told", [True, False])
def test_the_receiver_learns_the_gains_only_on_request(cli, told):
    flag = ["--true-gains"] * told
    done = cli(
        *SMALL,
        "--gains",
        "-1,0,2j",
        "--ebn0",
        12,
        "--frames",
        20,
        "--list-size",
        16,
        "--json",
        *flag,
    )
    report = json.loads(done.stdout)
    assert (report["bit_errors"] == 0) == told
    assert report["users"][1]["absent"] == 20 * told
    assert ("Add --true-gains" in done.stderr) != told


def test_warnings_stay_out_of_the_json(cli):
    done = cli(
        *SMALL, "--decoder", "scl", "--fading", "rayleigh", "--true-gains", "--frames", 5, "--json"
    )
    assert json.loads(done.stdout)["frames"] == 5
    assert "not aligned" in done.stderr


@pytest.mark.parametrize(("gains", "message"), [("1,x", "with commas"), ("1,1", "each of 3 users")])
def test_bad_gains_are_bad_input(cli, gains, message):
    assert message in cli(*SMALL, "--gains", gains, status=2).stderr


def test_ctrl_c_keeps_the_counts_so_far(paffma_command):
    words = (
        *SMALL,
        "--frames",
        1e12,
        "--decoder",
        "scl",
        "--gains",
        "1,1j,1",
        "--true-gains",
        "--json",
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*paffma_command, *map(str, words)], **pipes) as process:
        try:
            assert "not aligned" in process.stderr.readline()  # So it is running.
            process.send_signal(signal.SIGINT)
            stdout, stderr = process.communicate(timeout=300)
        finally:
            process.kill()
    assert (process.returncode, "Traceback" in stderr) == (130, False)
    assert len(json.loads(stdout)["users"]) == 3


@pytest.mark.parametrize(
    "channel",
    [["--fading", "rician", "--k-factor", 2, "--gains", "1,0,-3dB"], ["--decoder", "scl"]],
)
def test_random_activity_gives_the_counts_of_a_campaign(cli, channel):
    words = ["--users", 3, "--bits", 24, "--length", 128, "--ebn0", 2, "--frames", 500, "--seed", 4]
    words += ["--list-size", 16, "--activity", 0.4, *channel, "--json"]
    report = json.loads(cli("loopback", *words, "--true-gains").stdout)
    (point,) = json.loads(cli("ber", *words).stdout)["points"]
    assert report["activity"] == 0.4 and point["pupe"] > 0.05
    for key in "sent", "missed_detections", "false_alarms", "frame_errors", "pupe":
        assert report[key] == point[key], key
    assert report["ber"] == pytest.approx(point["ber"], rel=0.1)


def test_a_loopbacks_report_is_plotted_with_its_channel(cli, root, tmp_path):
    from gnuradio.paffma.campaign.air import load_any

    sample = root / "tests/samples/link-loopback-v2.json"
    stored, document = json.loads(sample.read_text()), load_any(sample).document()
    assert document["curves"][0]["label"] == "Joint, J=2, K=8, Rayleigh fading, activity 0.5"
    for key in "ber", "pupe", "sent", "missed_detections", "false_alarms":
        assert document["points"][0][key] == stored[key]
    cli(*SMALL, "--fading", "rician", "--frames", 3, "--list-size", 4, "--out", "blind.json")
    blind = load_any(tmp_path / "blind.json").document()
    assert blind["curves"][0]["label"].endswith("Rician fading (K factor 4), gains unknown")
    assert "notes" not in blind
