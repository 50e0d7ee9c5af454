"""Our own recordings: writing them, and decoding them with no options."""

import errno
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from captures import command, counts, resampled, shifted
from gnuradio import blocks, gr, paffma
from gnuradio.paffma.recording.reader import open_recording
from gnuradio.paffma.recording.replay import replay
from gnuradio.paffma.recording.writer import Recorder
from gnuradio.paffma.support.checks import is_refusal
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
    pytest.importorskip("sigmf")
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
    recorder, live = record(
        folder / "run é.1", fmt, np.delete(samples, lost), tags, first_frame=FIRST
    )
    recorder.close(FRAMES - FIRST)
    return recorder, live


@pytest.fixture
def run(original, tmp_path):
    """A copy to spoil: its metadata file and its data file."""
    return [Path(shutil.copy(p, tmp_path)) for p in (original[0].meta_path, original[0].data_path)]


def decoded(path):
    with open_recording(path) as recording:
        return replay(recording, recording.link)


def edit(meta, changes):
    document = json.loads(meta.read_text())
    document["global"].update(changes)
    meta.write_text(json.dumps(document))


def test_the_sigmf_package_accepts_it(fmt, run):
    recording = pytest.importorskip("sigmf").fromfile(str(run[0]))
    recording.validate()
    np.testing.assert_array_equal(recording.read_samples(), np.fromfile(run[1], np.complex64))
    assert [capture["core:frequency"] for capture in recording.get_captures()] == [915e6] * 2
    lost = [c["core:global_index"] - c["core:sample_start"] for c in recording.get_captures()]
    assert lost == [0, fmt.period]


def test_decode_gives_the_live_counts(original, run, cli):
    live = original[1]
    assert live["frames"] == FRAMES - FIRST - 2 and live["bit_errors"] > 0
    report = json.loads(cli("decode", run[0], "--json").stdout)
    assert [report[key] for key in COUNTS] == [live[key] for key in COUNTS]
    assert [u["bit_errors"] for u in report["users"]] == [u["bit_errors"] for u in live["users"]]
    assert (report["frames_missed"], report["events"]["overflows"], report["slips"]) == (2, 1, 0)


def test_any_of_its_names_and_encodings_opens_it(run):
    expected = counts(decoded(run[0]))
    run[0].write_text(
        run[0].read_text().replace("core:datatype", "CORE:DataType"), "utf-16", newline="\r\n"
    )
    for name in (*run, run[0].with_suffix(""), run[0].with_suffix(".sigmf")):
        assert counts(decoded(name)) == expected


def test_a_resampled_and_shifted_copy_decodes(run):
    expected = decoded(run[0])
    shifted(resampled(np.fromfile(run[1], np.complex64), 3), 0.25).tofile(run[1])
    document = json.loads(run[0].read_text())
    document["global"]["core:sample_rate"] *= 3
    for capture in document["captures"]:
        capture["core:sample_start"] *= 3
        capture["core:global_index"] *= 3
        capture["core:frequency"] -= 750e3
    run[0].write_text(json.dumps(document))
    report = command("decode", run[0])
    assert counts(report)[:2] == counts(expected)[:2]
    assert report["measured_ebn0_db"] == pytest.approx(expected["measured_ebn0_db"], abs=0.1)


def test_a_recording_of_version_1_still_decodes(root):
    report = decoded(root / "tests/samples/recording_v1.sigmf-meta")
    assert (report["frames"], report["frames_missed"], report["bit_errors"]) == (3, 0, 0)


def test_a_recording_that_was_never_closed_is_valid_and_decodes(fmt, tmp_path):
    recorder, _ = record(
        tmp_path / "killed", fmt, Channel()(fmt, 5, 10), [rx_time(0, EPOCH + 1, 0)]
    )
    pytest.importorskip("sigmf").fromfile(str(recorder.meta_path)).validate()
    report = decoded(recorder.meta_path)
    assert (report["frames"], report["frames_sent"], report["bit_errors"]) == (5, 5, 0)
    recorder.close()


def test_a_full_disk_ends_the_recording_and_not_the_run(fmt, tmp_path):
    (tmp_path / "full.sigmf-data").symlink_to("/dev/full")
    samples, tags = Channel()(fmt, 5, 10), [rx_time(0, EPOCH + 1, 0)]
    recorder, live = record(tmp_path / "full", fmt, samples, tags, overwrite=True)
    assert live["frames"] == 5
    with pytest.raises(OSError, match="ends after 0 samples") as caught:
        recorder.close(5)
    assert caught.value.errno == errno.ENOSPC


def test_an_earlier_recording_is_never_overwritten(fmt, run):
    before = run[1].read_bytes()
    for path, cause in (
        (run[0], "exists"),
        (run[0].parent, "folder"),
        (run[0].parent / "no/x", "folder"),
    ):
        with pytest.raises(ValueError, match=cause):
            Recorder(path, fmt, sample_rate=RATE)
    raw, links = run[1].with_name("raw"), [run[1].with_name(name) for name in "abc"]
    shutil.copy(run[1], raw)
    for link, target in zip(links, [*run, raw], strict=True):
        link.hardlink_to(target)
    for file, out in [(run[0], run[1]), (run[0], links[1]), (run[1], links[0]), (raw, links[2])]:
        with pytest.raises(ValueError, match="overwritten"):
            command("decode", file, "--out", out)
    assert run[1].read_bytes() == before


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
        ({"core:datatype": "ru8"}, "is real"),
        ({"core:dataset": "../other"}, "in its folder"),
        ({"paffma:version": 2, "paffma:novelty": 1}, "newer"),
        ({"paffma:sead": 1}, "Did you mean 'seed'"),
    ],
)
def test_wrong_metadata_is_named(run, changes, cause):
    edit(run[0], changes)
    with pytest.raises(ValueError, match=cause):
        command("decode", run[0])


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
        report = command("decode", meta)
    except (ValueError, RuntimeError) as error:
        assert is_refusal(error) or type(error) is RuntimeError
        assert "x.sigmf-" in str(error) or "sample rate is wrong" in str(error)
    else:
        assert report["frames"] <= 4
        json.dumps(report, allow_nan=False)
