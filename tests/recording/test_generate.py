"""`paffma generate`, and the way from its files through a channel to a BER."""

import json
import shlex

import numpy as np
import pytest
from captures import command, counts, resampled, saved, shifted
from gnuradio import paffma
from gnuradio.paffma.campaign.air import load_any
from gnuradio.paffma.cli import generate as generate_command
from twins.air import burst_format, noise, radios


def generate(*words):
    return command("generate", *words, "--frames", 10)


def test_the_file_holds_the_framers_bursts_and_joins_its_own_start(tmp_path):
    generate(tmp_path / "x.cf32", "--users", 5)
    samples, fmt = np.fromfile(tmp_path / "x.cf32", np.complex64), burst_format(5)
    np.testing.assert_allclose(samples, radios(fmt, 10).sum(axis=0), atol=1e-5)
    assert len(samples) == 10 * fmt.period and not samples[:8].any() and not samples[-8:].any()


@pytest.mark.parametrize(
    "code", [[], ["--modulation", "qpsk"], ["--slotted", "--users", 5, "--seed", 3, "--guard", 80]]
)
def test_from_a_hackrf_to_an_rtl_sdr_by_the_printed_commands(tmp_path, monkeypatch, code):
    monkeypatch.chdir(tmp_path)
    made = generate("my bursts.cs8", *code)
    play, record = shlex.split(made["files"][0]["play"]), shlex.split(made["record"])
    assert play[:3] == ["hackrf_transfer", "-t", "my bursts.cs8"] and play[-1] == "-R"
    sent = np.fromfile(play[2], "i1").astype(np.float32).view(np.complex64)
    ratio = float(record[record.index("-s") + 1]) / float(play[play.index("-s") + 1])
    # A late start, three loops, clocks 40 ppm apart, carrier leakage and the receiver's DC.
    air = shifted(resampled(np.tile(sent + 2, 3), ratio * (1 + 40e-6)), 0.018)[3000:]
    saved(tmp_path / record[-1], air + noise(0.1 * air.var(), len(air)) + air.std(), "u1")
    report = command(*shlex.split(made["decode"])[1:], "--list-size", 256)
    assert counts(report) == (29, 0, 0)


@pytest.mark.parametrize(
    ("name", "words", "step"),
    [
        ("x.cs8", ["--frames", 10], 4),
        ("x.cs8", ["--frames", 1], 4),
        ("x.ci16", ["--frames", 3, "--sample-rate", "3.5M"], 7),
    ],
)
def test_a_generated_file_decodes_with_no_rate_given_and_is_plotted(tmp_path, name, words, step):
    command("generate", tmp_path / name, "--users", 3, *words)
    report = command("decode", tmp_path / name, "--users", 3, "--out", tmp_path / "report.json")
    assert (counts(report), report["samples_per_symbol"]) == ((words[1], 0, 0), step)
    assert (report["medium"], report["decoder"], report["seed"]) == ("recorded", "joint", 0)
    assert load_any(tmp_path / "report.json").document()["points"][0]["frames"] == words[1]
    del report["code"]
    (tmp_path / "report.json").write_text(json.dumps(report))
    with pytest.raises(ValueError, match="Decode the recording again"):
        load_any(tmp_path / "report.json")


def test_uhds_programs_are_named_where_they_are(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path / "nothing"))
    monkeypatch.setattr(generate_command, "UHD_EXAMPLES", ("/nowhere", str(tmp_path)))
    words = [str(tmp_path / "x.ci16"), "--users", "2", "--frames", "1"]
    generate_command.command.main(words, standalone_mode=False)
    printed = capsys.readouterr().out
    assert "/nowhere/tx_samples_from_file --file" in printed and "install uhd-host" in printed
    (tmp_path / "tx_samples_from_file").touch(0o755)
    generate_command.command.main(words, standalone_mode=False)
    printed = capsys.readouterr().out
    assert f"{tmp_path}/tx_samples_from_file --file" in printed and "uhd-host" not in printed


def test_a_file_for_each_radio(tmp_path):
    made = generate(tmp_path / "x.ci16", "--radios", 4, "--sample-rate", "2M")
    assert [len(entry["users"]) for entry in made["files"]] == [4, 4, 4, 3]
    assert "x-tx4.ci16 --type short --rate 2000000 " in made["files"][3]["play"]
    each = [
        np.fromfile(e["path"], "<i2").astype(np.float32).view(np.complex64) for e in made["files"]
    ]
    assert 2**13 < abs(np.array(each)).max() < 2**15
    total = sum(x * np.exp(1j * radio) for radio, x in enumerate(each))
    path = saved(tmp_path / "sum", total + noise(0.01 * total.var(), len(total)))
    assert counts(command("decode", path, "--samples-per-symbol", 4)) == (10, 0, 0)


def test_sigmf_holds_the_code(tmp_path):
    sigmf = pytest.importorskip("sigmf")
    meta = tmp_path / "x.sigmf-meta"
    generate(meta, "--format", "cs8", "--users", 3, "--modulation", "qpsk", "--seed", 5)
    sigmf.fromfile(str(meta)).validate()
    assert counts(command("decode", meta)) == (10, 0, 0)
    with pytest.raises(ValueError, match="exists"):
        generate(meta)


def test_it_destroys_no_input_and_none_of_our_files(tmp_path):
    code = tmp_path / "code.json"
    paffma.design(users=5).save(code)
    before = code.read_bytes()
    (tmp_path / "x-tx2.cf32").symlink_to(code)
    (tmp_path / "y.cf32").hardlink_to(code)
    for words in (["x.cf32", "--radios", 2, "--code", code], ["y.cf32"]):
        with pytest.raises(ValueError, match="overwritten"):
            generate(tmp_path / words[0], *words[1:])
    assert code.read_bytes() == before and not (tmp_path / "x-tx1.cf32").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["x.cs8", "--sample-rate", "2.4M", "--symbol-rate", "500k"], "--symbol-rate 480000"),
        (["x.wav"], "raw file"),
        (["x", "--radios", 16], "more than the 15 users"),
        (["x", "--format", "mp3"], "no type of sample"),
        (["x", "--frames", "1e12"], "are free"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(tmp_path, words, cause):
    with pytest.raises(ValueError, match=cause):
        command("generate", tmp_path / words[0], *words[1:])
    assert not list(tmp_path.iterdir())


def test_the_manual_shows_the_commands_that_are_printed(cli, root):
    printed = cli("generate", "bursts.cs8", "--frames", 2).stdout.splitlines()
    commands = [line.strip() for line in printed if line.startswith("  ")]
    assert len(commands) == 3
    assert all(f"$ {line}" in (root / "docs/recordings.md").read_text() for line in commands)
