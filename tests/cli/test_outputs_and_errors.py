"""No output destroys what it should not, and errors are laid at the right door."""

import os
import shutil
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner
from gnuradio import paffma
from gnuradio.paffma.cli import main
from gnuradio.paffma.report.text import ranges
from gnuradio.paffma.support.checks import is_refusal

SMALL = "--users 2 --bits 4 --length 16 --crc 0"
OURS = {
    "code-v1.json": "design",
    "results-v1.json": "ber",
    "link-ota-v1.json": "loopback",
    "bench-v1.json": "bench",
    "rig-v1.toml": None,
    "recording_v1.sigmf-meta": None,
    "recording_v1.sigmf-data": None,
}
WRITERS = [
    "design --out",
    "loopback --out",
    "ber --overwrite --out",
    "ber --csv",
    "capacity --out",
    "capacity --plot",
    "bench --out",
    "ota --out",
    "decode absent.cf32 --out",
    "plot absent.json --out",
]


def refusal(words):
    error = CliRunner().invoke(main.paffma, words).exception
    assert is_refusal(error), error
    return str(error)


@pytest.mark.parametrize("sample", OURS)
def test_no_command_replaces_a_file_of_another_kind(sample, root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(root / "tests/samples" / sample, sample)
    (tmp_path / "link.png").symlink_to(sample)
    own = {"ber": ["ber --overwrite"], "loopback": ["loopback", "ota", "decode"]}
    for writer in WRITERS:
        if not writer.startswith(tuple(own.get(OURS[sample], [str(OURS[sample])]))):
            for path in ["link.png"] + [sample] * ("--plot" not in writer):
                small = SMALL.split() if writer.startswith(("loopback", "ota")) else []
                assert "would be overwritten" in refusal([*writer.split(), path, *small]), writer
    assert (tmp_path / sample).read_bytes() == (root / "tests/samples" / sample).read_bytes()


@pytest.mark.parametrize("path", ["in.cf32", "./sub/../in.cf32", "soft", "hard", "~/in.cf32"])
def test_no_command_replaces_its_input_by_any_path(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "sub").mkdir()
    (tmp_path / "in.cf32").write_bytes(bytes(800))
    (tmp_path / "soft").symlink_to("in.cf32")
    os.link("in.cf32", "hard")
    assert "also uses" in refusal(["decode", "in.cf32", "--out", path])
    assert "also uses" in refusal(["plot", "other.json", "in.cf32", "--out", path])


def test_a_file_of_the_same_kind_is_replaced_and_json_in_a_csv_is_warned_of(tmp_path):
    for words in 2 * [f"design {SMALL}"] + 2 * [f"ber {SMALL} --frames 5 --ebn0 1dB:2dB:1dB"]:
        out = tmp_path / f"{words.split()[0]}.csv"
        done = CliRunner().invoke(main.paffma, [*words.split(), "--out", str(out)])
        assert done.exit_code == 0
        assert "--out writes JSON" in done.output
    assert "use --csv" in done.output


@pytest.mark.parametrize(
    ("fault", "status"),
    [
        (lambda: paffma.design(users=0), 2),
        (lambda: paffma.BurstFormat(paffma.design(2, 4, 16, crc=0), rolloff=9), 2),
        (lambda: np.zeros(3) + np.zeros(2), 1),
        (lambda: len(5), 1),
        (lambda: {}["key"], 1),
        (lambda: paffma.design(2, 4, 16, crc=0).n0("x"), 2),
        (lambda: ranges([0, "x"]), 1),  # a TypeError within our code, but from no check of ours
    ],
)
def test_only_a_refusal_is_laid_at_the_users_door(fault, status, monkeypatch, capsys):
    monkeypatch.setattr(main.paffma, "main", lambda **_: fault())
    with pytest.raises(SystemExit) as end:
        main.main()
    assert end.value.code == status
    assert ("internal error" in capsys.readouterr().err) == (status == 1)


def test_an_ascii_locale_fails_no_run(paffma_command):
    plain = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    words = f"loopback {SMALL} --frames 5 --ebn0 20dB".split()
    done = subprocess.run([*paffma_command, *words], env=os.environ | plain, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert "2 users x 4 bits" in done.stdout.decode("ascii")
