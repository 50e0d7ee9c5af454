"""`paffma ota` as users run it. Only virtual devices are ever named."""

import contextlib
import json
import os
import pty
import re
import signal
import subprocess

import pytest
from isolation import isolated  # noqa: F401

COUNTS = ("frames", "frames_sent", "frames_missed", "bit_errors", "frame_errors", "ber_with_missed")


def counts(document):
    return [document[key] for key in COUNTS]


def test_report_recording_and_max_ber(cli, tmp_path):
    options = ["--users", 5, "--frames", 40, "--ebn0", 3, "--list-size", 32, "--fault", "overflow"]
    done = cli("ota", *options, "--record", "my run", "--max-ber", 1e-6, "--json", status=1)
    document = json.loads(done.stdout)
    assert "above --max-ber" in done.stderr
    assert "rx: overflows: 1" in done.stderr
    size = f"{(tmp_path / 'my run.sigmf-data').stat().st_size / 1e6:.1f} MB"
    assert f"grows by 8.0 MB a second, to {size}" in done.stderr
    assert f"({size}) to my run.sigmf-data" in done.stderr
    assert document["frames_sent"] == 40 == document["frames"] + document["frames_missed"]
    assert 0 < document["ber"] < document["ber_with_missed"]
    assert len(document["users"]) == 5
    assert counts(json.loads(cli("decode", "my run.sigmf-meta", "--json").stdout)) == counts(
        document
    )


def test_a_rig_file_sets_the_users_and_its_names_stay_text(cli, root, tmp_path):
    text = (root / "examples/rigs/virtual.toml").read_text()
    (tmp_path / "é.toml").write_text(text.replace('"far"', '"[/bold]"'))
    done = cli("ota", "--rig", "é.toml", "--frames", 20, "--ebn0", 12, "--out", "report.json")
    assert "20 sent = 20 decoded + 0 missed" in done.stdout
    assert "[/bold]: " in done.stdout
    assert len(json.loads((tmp_path / "report.json").read_text())["users"]) == 5


def test_a_set_up_fault_exits_with_1(cli):
    done = cli("ota", "--users", 2, "--fault", "no-pps:tx1", "--json", status=1)
    assert done.stdout == ""
    assert "paffma: tx1: no PPS" in done.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [(["--rig", "nowhere.toml"], "Cannot read"), (["--record", "no/folder"], "no folder")],
)
def test_bad_input_exits_with_2(cli, words, message):
    assert message in cli("ota", "--users", 2, *words, status=2).stderr


def test_ctrl_c_with_bursts_queued_under_the_live_table(paffma_command, cli, tmp_path):
    terminal, side = pty.openpty()
    words = ["ota", "--users", "5", "--frames", "1e9", "--ebn0", "10", "--record", "cut", "--json"]
    with subprocess.Popen(
        [*paffma_command, *words],
        cwd=tmp_path,
        env={**os.environ, "TERM": "xterm", "COLUMNS": "80", "LINES": "24"},
        stdout=subprocess.PIPE,
        stderr=side,
    ) as process:
        os.close(side)
        shown = b""
        while not re.search(rb"Frames: [1-9]", shown):
            shown += os.read(terminal, 65536)
        process.send_signal(signal.SIGINT)
        with contextlib.suppress(OSError):  # which is how a terminal ends
            while rest := os.read(terminal, 65536):
                shown += rest
        document = json.load(process.stdout)
    os.close(terminal)
    assert all(word in shown for word in (b"BER", b"SNR", b"Phase", b"Delay", b"CFO", b"tx3"))
    assert (process.returncode, document["interrupted"]) == (130, True)
    assert document["frames"] == document["frames_sent"] > 0
    assert counts(json.loads(cli("decode", "cut", "--json").stdout)) == counts(document)
