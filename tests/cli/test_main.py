"""What all subcommands share, and `paffma design` and `paffma doctor`."""

import json
import subprocess
import sys

import pytest
from gnuradio import paffma
from gnuradio.paffma.cli.main import SUMMARIES


def without(modules, *words):
    """Runs `paffma` as if the modules were not installed."""
    program = (
        f"import sys; sys.modules.update(dict.fromkeys({modules!r}))\n"
        "from gnuradio.paffma.cli.main import main; main()"
    )
    done = subprocess.run([sys.executable, "-c", program, *words], capture_output=True, text=True)
    assert "Traceback" not in done.stderr
    return done


OPTIONAL = ["gnuradio.uhd", "gnuradio.qtgui", "PyQt5", "sigmf", "distributed", "dask", "matplotlib"]


def test_help_loads_nothing_heavy():
    done = without(["numpy", "gnuradio.gr", "rich"], "--help")
    assert done.returncode == 0
    assert all(name in done.stdout for name in SUMMARIES)


@pytest.mark.parametrize("command", SUMMARIES)
def test_every_subcommand_explains_itself_without_the_optional_parts(command):
    done = without(OPTIONAL, command, "--help")
    assert (done.returncode, done.stdout.split()[:3]) == (0, ["Usage:", "paffma", command])


def test_the_loopback_needs_no_optional_part():
    done = without([*OPTIONAL, "scipy"], "loopback", "--frames", "20", "--json")
    assert json.loads(done.stdout)["frames"] == 20


@pytest.mark.parametrize(
    ("words", "part"),
    [
        (["ota", "--rig", "virtual"], "gnuradio.uhd"),
        (["ber", "--frames", "1", "--scheduler", "tcp://127.0.0.1:1"], "distributed"),
    ],
)
def test_a_missing_part_says_what_to_install(words, part):
    done = without(OPTIONAL, *words)
    assert done.returncode == 1
    assert part in done.stderr
    assert "Install it with: " in done.stderr


def test_doctor_notes_missing_parts_and_gives_their_cure():
    findings = json.loads(without(["sigmf"], "doctor", "--json").stdout)["findings"]
    (note,) = [finding for finding in findings if finding["text"].startswith("sigmf")]
    assert note["status"] == "note"
    assert "pip install" in note["cure"]


def test_doctor_knows_the_wrong_python():
    done = without(["gnuradio.gr"], "doctor")
    assert done.returncode == 1
    assert "wrong Python" in done.stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["lopback"], "Did you mean 'loopback'"),
        (["design", "--users", "20"], "at most 15 users"),
        (["design", "--pas", "nan"], "not a finite number"),
        (["design", "--users", "many"], "--users"),
        (["design", "--out", "no/such/folder.json"], "no folder"),
        (["design", "--optimize", "--crc", "16"], "no CRC"),
        (["loopback", "--code", "missing.json"], "Cannot read missing.json"),
        (["loopback", "--list-size", "1e9"], "list_size"),
    ],
)
def test_bad_input_exits_2_with_a_short_message(cli, words, message):
    done = cli(*words, status=2)
    assert message in done.stderr
    assert (done.stdout, len(done.stderr) < 400) == ("", True)


def test_a_designed_file_drives_the_loopback_and_is_not_contradicted(cli, tmp_path):
    name = "[red]côde 1.json"
    assert name in cli("design", "--users", 3, "--bits", 16, "--length", 64, "--out", name).stdout
    assert paffma.Code.load(tmp_path / name) == paffma.design(3, 16, 64)
    assert (
        len(json.loads(cli("loopback", "--code", name, "--frames", 9, "--json").stdout)["users"])
        == 3
    )
    assert "contradicts" in cli("loopback", "--code", name, "--users", 4, status=2).stderr


def test_long_payloads_are_pointed_to_scl_unless_a_decoder_was_chosen(cli):
    words = "design", "--users", 1, "--bits", 256, "--length", 512
    assert "--decoder scl needs about" in cli(*words).stderr
    assert cli(*words, "--decoder", "joint").stderr == cli("design").stderr == ""
