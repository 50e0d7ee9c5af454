"""Recordings: writing them, reading them, and `paffma decode`."""

import errno
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sigmf
from gnuradio import blocks, gr, paffma
from gnuradio.paffma.recording.reader import Transmission, open_recording
from gnuradio.paffma.recording.replay import replay
from gnuradio.paffma.recording.writer import Recorder
from hypothesis import given, settings
from hypothesis import strategies as st
from twins.air import RATE, Channel, burst_format, noise, rx_time

FRAMES, FIRST, EPOCH, LEAD = 30, 2, 1_900_000_000, 7001
COUNTS = ("frames", "bit_errors", "frame_errors")


@pytest.fixture(scope="module")
def fmt():
    return burst_format(5)


def record(path, fmt, samples, tags, overwrite=False, **link):
    """Records `samples` beside a live receiver. Gives the open recorder, and the live counts."""
    run = {"sample_rate": RATE, "start_time": (EPOCH + 1, 0.0), "list_size": 64, **link}
    graph, source = gr.top_block(), blocks.vector_source_c(samples, tags=tags)
    recorder = Recorder(path, fmt, frequency=915e6, overwrite=overwrite, **run)
    receiver, counter = paffma.burst_receiver(fmt, **run), paffma.error_counter(fmt.code)
    graph.connect(source, receiver, counter)
    recorder.connect(graph, source)
    graph.run()
    return recorder, counter.counts()


@pytest.fixture(scope="module")
def original(fmt, tmp_path_factory):
    """A noisy run that began before its first burst, and had an overflow."""
    samples = np.concatenate([noise(1e-5, LEAD), Channel()(fmt, FRAMES, 3.5)])
    lost = range(LEAD + 10 * fmt.period + 500, LEAD + 11 * fmt.period + 500)
    tags = [
        rx_time(0, EPOCH, 1 - LEAD / RATE),
        rx_time(lost.start, EPOCH + 1, (lost.stop - LEAD) / RATE),
    ]
    folder = tmp_path_factory.mktemp("recordings")
    recorder, counts = record(
        folder / "run é.1", fmt, np.delete(samples, lost), tags, first_frame=FIRST
    )
    recorder.close(FRAMES - FIRST)
    return recorder, counts


@pytest.fixture
def run(original, tmp_path):
    """A copy to spoil: its metadata file and its data file."""
    return [Path(shutil.copy(p, tmp_path)) for p in (original[0].meta_path, original[0].data_path)]


def decoded(path, link=None, sample_format=None):
    recording = open_recording(path, sample_format)
    return replay(recording, link or recording.link)


def edit(meta, changes):
    document = json.loads(meta.read_text())
    document["global"].update(changes)
    meta.write_text(json.dumps(document))


def raw(path, samples):
    samples = samples.astype(np.complex64)
    (
        np.round(samples.view(np.float32) * 2**15).astype("<i2") if "16" in path.name else samples
    ).tofile(path)
    return path


def test_the_sigmf_package_accepts_it(run):
    recording = sigmf.fromfile(str(run[0]))
    recording.validate()
    np.testing.assert_array_equal(recording.read_samples(), np.fromfile(run[1], np.complex64))
    assert [capture["core:frequency"] for capture in recording.get_captures()] == [915e6] * 2


def test_decode_gives_the_live_counts(original, run, cli):
    live = original[1]
    assert live["frames"] == FRAMES - FIRST - 2 and live["bit_errors"] > 0
    report = json.loads(cli("decode", run[0], "--json").stdout)
    assert [report[key] for key in COUNTS] == [live[key] for key in COUNTS]
    assert [u["bit_errors"] for u in report["users"]] == [u["bit_errors"] for u in live["users"]]
    assert (report["frames_missed"], report["events"]["overflows"], report["diagnosis"]) == (
        2,
        1,
        [],
    )


def test_any_of_its_names_and_encodings_opens_it(run):
    expected = open_recording(run[0])
    run[0].write_text(
        run[0].read_text().replace("core:datatype", "CORE:DataType"), "utf-16", newline="\r\n"
    )
    for name in (*run, run[0].with_suffix(""), run[0].with_suffix(".sigmf")):
        again = open_recording(name)
        assert replace(again, link=None) == replace(expected, link=None)
        assert again.link.burst_format.code == expected.link.burst_format.code


def test_a_recording_of_version_1_still_decodes(root):
    report = decoded(root / "tests/samples/recording_v1.sigmf-meta")
    assert (report["frames"], report["frames_missed"], report["bit_errors"]) == (3, 0, 0)


def test_a_recording_that_was_never_closed_is_valid_and_decodes(fmt, tmp_path):
    recorder, _ = record(
        tmp_path / "killed", fmt, Channel()(fmt, 5, 10), [rx_time(0, EPOCH + 1, 0)]
    )
    sigmf.fromfile(str(recorder.meta_path)).validate()
    report = decoded(recorder.meta_path)
    assert (report["frames"], report["frames_sent"], report["bit_errors"]) == (5, 5, 0)
    recorder.close()


def test_a_full_disk_ends_the_recording_and_not_the_run(fmt, tmp_path):
    (tmp_path / "full.sigmf-data").symlink_to("/dev/full")
    samples, tags = Channel()(fmt, 5, 10), [rx_time(0, EPOCH + 1, 0)]
    recorder, counts = record(tmp_path / "full", fmt, samples, tags, overwrite=True)
    assert counts["frames"] == 5
    with pytest.raises(OSError, match="ends after 0 samples") as caught:
        recorder.close(5)
    assert caught.value.errno == errno.ENOSPC


def test_an_earlier_recording_is_never_overwritten(fmt, run, cli):
    before = run[1].read_bytes()
    for path, cause in (
        (run[0], "exists"),
        (run[0].parent, "folder"),
        (run[0].parent / "no/x", "folder"),
    ):
        with pytest.raises(ValueError, match=cause):
            Recorder(path, fmt, sample_rate=RATE)
    assert "overwrite" in cli("decode", run[0], "--out", run[1], status=2).stderr
    assert run[1].read_bytes() == before


@pytest.mark.parametrize("name", ["x.cf32", "x.CI16", "x.sc16", "x.dat"])
@pytest.mark.parametrize("skipped", [0, 6.5])
def test_raw_files_decode_from_wherever_they_begin(fmt, tmp_path, name, skipped):
    path = raw(tmp_path / name, Channel()(fmt, FRAMES, 10)[int(skipped * fmt.period) :])
    report = decoded(path, Transmission(fmt))
    frames = int(FRAMES - skipped)
    assert (report["frames"], report["frames_sent"], report["bit_errors"]) == (frames, frames, 0)


def test_the_command_reads_a_raw_file_by_its_options(fmt, tmp_path, cli):
    path = raw(tmp_path / "x16.bin", Channel()(fmt, FRAMES, 10))
    words = [
        "--users",
        5,
        "--format",
        "ci16",
        "--sample-rate",
        "2 MHz",
        "--first-frame",
        4,
        "--frames",
        9,
    ]
    assert "9 sent = 9 decoded + 0 missed" in cli("decode", path, *words, "--max-ber", 0).stdout


def test_another_tools_sigmf_is_read(fmt, tmp_path):
    data = raw(tmp_path / "x16.sigmf-data", Channel()(fmt, 8, 10))
    head = {"core:datatype": "ci16_le", "core:sample_rate": 2e6}
    sigmf.SigMFFile(data_file=str(data), global_info=head).tofile(str(tmp_path / "x16"))
    report = decoded(data, Transmission(fmt))
    assert (report["frames"], report["bit_errors"]) == (8, 0)
    assert report["frequency_offset_hz"] == pytest.approx(100, abs=25)


def resampled(samples, ratio):
    spectrum, count = np.fft.fftshift(np.fft.fft(samples)), len(samples)
    margin = round(count * (ratio - 1) / 2)
    spectrum = np.pad(spectrum, margin) if margin > 0 else spectrum[-margin:margin]
    return np.fft.ifft(np.fft.ifftshift(spectrum))


@pytest.mark.parametrize(
    ("name", "read_as", "change", "cause"),
    [
        ("x16", "cf32", lambda x: x, "Use --format ci16"),
        ("x", "ci16", lambda x: x, "Use --format cf32"),
        ("x", None, lambda x: resampled(x, 2), "Use --samples-per-symbol 4"),
        ("x", None, lambda x: resampled(x, 1.25), "2.5 samples per symbol"),
        ("x", None, lambda x: resampled(x, 0.8), "1.6 samples per symbol"),
        ("x", None, np.conj, "mirrored"),
        ("x", None, lambda x: x[:2000], "cut short"),
        ("x", None, lambda x: x[:0], "empty"),
    ],
)
def test_the_likely_cause_of_no_bursts_is_named(fmt, tmp_path, name, read_as, change, cause):
    path = raw(tmp_path / name, change(Channel()(fmt, FRAMES, 6.5)))
    with pytest.raises(ValueError, match=cause):
        decoded(path, Transmission(fmt), read_as)


def test_a_wrong_seed_or_code_and_plain_noise_are_named(fmt, tmp_path):
    path = raw(tmp_path / "x", Channel()(fmt, FRAMES, 10))
    for link in (Transmission(fmt, seed=1), Transmission(burst_format(15))):
        with pytest.raises(ValueError, match="--seed and --code"):
            decoded(path, link)
    other = paffma.BurstFormat(paffma.design(users=5, pas=0.3))
    assert "another code" in decoded(path, Transmission(other, list_size=64))["diagnosis"][0]
    with pytest.raises(RuntimeError, match="no bursts"):
        decoded(raw(path, noise(1, 50_000)), Transmission(fmt))


def test_a_file_cut_short_gives_what_it_has_and_says_so(fmt, run):
    run[1].write_bytes(run[1].read_bytes()[: 8 * (LEAD + 6 * fmt.period) + 3])
    report = decoded(run[0])
    assert (report["frames"], report["frames_sent"]) == (6 - FIRST, FRAMES - FIRST)
    assert "cut short" in report["diagnosis"][0]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"core:sample_rate": 2e6}, "sample rate is wrong"),
        ({"core:datatype": "ci16_le"}, "Use --format cf32"),
        ({"core:datatype": "ru8"}, "cf32_le and ci16_le"),
        ({"core:num_channels": 2}, "several channels"),
        ({"paffma:version": 2, "paffma:novelty": 1}, "newer"),
        ({"paffma:sead": 1}, "Did you mean 'seed'"),
    ],
)
def test_wrong_metadata_is_named(run, changes, cause):
    edit(run[0], changes)
    with pytest.raises(ValueError, match=cause):
        decoded(run[0])


def test_options_may_change_the_receiver_but_not_what_was_sent(run, cli):
    assert "contradicts" in cli("decode", run[0], "--users", 6, status=2).stderr
    done = cli("decode", run[0], "--decoder", "scl", "--first-frame", 25, "--json")
    assert json.loads(done.stdout)["frames_sent"] == 5
    assert "not aligned" in done.stderr


JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.integers(0, 40)
    | st.floats()
    | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)


def places(node):
    for key in node if isinstance(node, dict) else range(min(len(node), 2)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


@settings(max_examples=150)
@given(data=st.data())
def test_fuzz_any_metadata_decodes_or_is_refused_in_words(root, tmp_path, data):
    sample = root / "tests/samples/recording_v1.sigmf-meta"
    document = json.loads(sample.read_text())
    spots = list(places(document))
    node, key = spots[data.draw(st.integers(0, len(spots) - 1))]
    if data.draw(st.booleans()):
        node[key] = data.draw(JUNK)
    else:
        del node[key]
    meta = tmp_path / "x.sigmf-meta"
    meta.write_text(json.dumps(document))
    shutil.copy(sample.with_suffix(".sigmf-data"), meta.with_suffix(".sigmf-data"))
    try:
        report = decoded(meta)
    except ValueError as error:
        assert "x.sigmf-" in str(error)
    else:
        assert report["frames"] <= 4
        json.dumps(report, allow_nan=False)
