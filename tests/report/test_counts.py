"""Every count of a report, against what was injected at random."""

import re

import numpy as np
import pytest
from captures import decode, saved
from gnuradio import paffma
from gnuradio.paffma.code.arrays import random_frames
from gnuradio.paffma.radio.run.ota import OverTheAir
from gnuradio.paffma.report.events import Event, outside
from gnuradio.paffma.report.record import Setup, blocks_record
from isolation import isolated  # noqa: F401
from streams import run_chain, small_code, source, tag
from twins.air import burst_format, noise, radios

CODE = small_code(3, 64, 256)


def runs_of(random, frames, count, longest):
    """A mask with up to so many runs."""
    mask = np.zeros(frames, bool)
    for start in random.integers(frames, size=random.integers(count + 1)):
        mask[start : start + random.integers(1, longest + 1)] = True
    return mask


def ranges(report, kind):
    found = (f for f in report["findings"] if f["kind"] == kind and "first_frame" in f)
    return [(f["first_frame"], f["last_frame"]) for f in found]


@pytest.mark.parametrize("seed", range(30))
def test_each_frame_that_was_due_has_its_own_outcome(seed):
    """The bits of a looped file, joined late, with gaps, absent users and errors."""
    random, periods = np.random.default_rng(seed), 1500
    loop = random.choice([37, 200, 10_000])
    start, first_frame = random.integers(min(loop, 150)), random.choice([0, 40, 300])
    found = ~runs_of(random, periods, 40 if seed % 2 else 3, 3 if seed % 2 else 450)
    found[[0, -1]] = True
    absent = np.stack(
        [runs_of(random, periods, 3, 30) for _ in range(2)] + [~np.ones_like(found)], 1
    )
    flips = random.random((periods, 3, 64)) < random.choice([0, 1e-3, 0.03])
    places = start + np.arange(periods)
    bits = random_frames(CODE, 0, 0, 0, min(loop, 2000))[0][places % loop] ^ flips
    tags = [
        tag(192 * n, key, value)
        for n, at in enumerate(np.flatnonzero(found))
        for key, value in (("frame", int(at)), ("gains", (1.0 - absent[at]).tolist()))
    ]
    counter = paffma.error_counter(CODE, first_frame=first_frame)
    record = blocks_record(Setup(CODE), run_chain(source(bits[found], tags), counter))

    due = places >= first_frame
    counted = due & found
    errors = (flips.sum(axis=2) * ~absent)[counted]
    expected = {
        "frames": counted.sum(),
        "frames_skipped": (due & ~found).sum(),
        "frame_errors": errors.any(axis=1).sum(),
        "frames_incomplete": (absent[counted].any(axis=1) & ~errors.any(axis=1)).sum(),
        "bit_errors": errors.sum(),
        "bits": 64 * (~absent[counted]).sum(),
    }
    assert {key: record.counts[key] for key in expected} == expected
    assert [user["absent"] for user in record.users] == absent[counted].sum(axis=0).tolist()

    history = record.histories["errors"]
    bins = (np.flatnonzero(counted) - history.first_frame) // history.frames_per_bin
    assert 128 <= bins[-1] < 256
    assert history.link["frames"].tolist() == np.bincount(bins).tolist()
    assert history.users["bit_errors"].T.tolist() == [
        np.bincount(bins, e).tolist() for e in errors.T
    ]


def test_a_long_run_joins_its_closest_episodes_and_loses_no_event():
    bits = random_frames(CODE, 0, 0, 0, 2000)[0]
    garbled = [*range(10, 910, 3), 1500, 1900]
    bits[garbled] ^= 1
    record = blocks_record(Setup(CODE), run_chain(source(bits), paffma.error_counter(CODE)))
    episodes = [(e.first_frame, e.last_frame, e.count) for e in record.of_kind("unmatched")]
    assert (len(episodes), episodes[-2:]) == (128, [(1500, 1500, 1), (1900, 1900, 1)])
    for first, last, count in episodes:
        assert count == sum(first <= frame <= last for frame in garbled)
    assert sum(count for _, _, count in episodes) == len(garbled)


@pytest.mark.parametrize("seed", range(8))
def test_a_looped_capture_with_fades_and_silence_at_its_ends(seed, tmp_path):
    random, fmt, periods = np.random.default_rng(seed), burst_format(5), 90
    loop, first_frame = random.integers(12, 40), random.choice([0, 45])
    start, before, after = random.integers([12, 6, 6])
    sent = radios(fmt, loop).sum(axis=0).reshape(loop, -1)
    found = ~runs_of(random, periods, 2, 40)
    found[:2] = found[-2:] = True
    air = np.pad(
        sent[(start + np.arange(periods)) % loop] * found[:, None], ((before, after), (0, 0))
    )
    path = saved(tmp_path / "x", air.ravel() + noise(fmt.noise_power(15), air.size, seed=seed))

    found = found[max(first_frame - start, 0) :]
    report = decode(path, "--first-frame", first_frame)
    counts = report["frames"], report["frames_missed"], report["bit_errors"]
    assert counts == (found.sum(), (~found).sum(), 0)
    gaps = np.flatnonzero(~found)
    inner = gaps[gaps > found.argmax()]
    assert ranges(report, "missed") == ([(inner[0], inner[-1])] if inner.size else [])
    assert ranges(report, "silence") == ([] if found[0] else [(0, found.argmax() - 1)])
    said = " ".join(report["diagnosis"])
    for periods, side in (before, "before"), (after, "after"):
        assert bool(re.search(f"for {periods} periods? {side}", said)) == (periods > 2)

    # Where the number of frames is given, the silence about them was due as well.
    report = decode(path, "--first-frame", first_frame, "--frames", len(found) + 3)
    silence = after + min(before, max(start % loop - first_frame, 0))
    assert (report["frames"], report["frames_sent"]) == (found.sum(), len(found) + min(silence, 3))


@pytest.mark.parametrize(
    ("down", "words", "expected", "silence"),
    [
        (slice(10), ["--frames", 30], (20, 10), [(0, 9)]),
        (slice(10), ["--frames", 30, "--first-frame", 4], (20, 6), [(0, 5)]),
        (slice(10, 20), ["--first-frame", 15], (10, 5), [(0, 4)]),
        (slice(0), ["--frames", 99], (30, 0), []),
    ],
)
def test_a_link_that_is_down_as_the_count_begins(tmp_path, down, words, expected, silence):
    air = radios(burst_format(5), 30).sum(axis=0).reshape(30, -1)
    air[down] = 0
    path = saved(tmp_path / "x", air.ravel() + noise(burst_format(5).noise_power(15), air.size))
    report = decode(path, *words)
    assert (report["frames"], report["frames_missed"]) == expected
    assert ranges(report, "silence") == silence
    short = words[0] == "--frames" and sum(expected) < words[1]
    assert any(f"ends after {sum(expected)} of" in text for text in report["diagnosis"]) == short


def test_spans_account_for_an_episode_that_they_have_room_for():
    random = np.random.default_rng(0)
    for _ in range(200):
        covered = runs_of(random, 40, 6, 9)
        spans = [(frame, frame) for frame in random.permutation(np.flatnonzero(covered))]
        first, last = sorted(random.integers(40, size=2))
        event = Event("silent", first, last, random.integers(1, last - first + 2))
        room = covered[first : last + 1].sum() * covered[first] * covered[last]
        assert outside([event], spans) == [event] * int(room < event.count)


def test_many_late_bursts_are_not_taken_for_a_loose_cable(monkeypatch):
    monkeypatch.setattr("gnuradio.paffma.radio.device.events._MOST_OUTAGES", 100)
    faults = [f"late:tx1@{frame}" for frame in range(10, 4200, 30)]
    plan = paffma.RadioPlan(small_code(3, 16, 64), frames=4230, ebn0_db=20, faults=faults)
    report = OverTheAir(plan, list_size=4).measure()
    assert [(f.get("radio"), f["kind"]) for f in report["findings"]] == [("tx1", "late")]
    assert (report["events"]["late"], ranges(report, "late")[0][0]) == (140, 10)


@pytest.mark.parametrize("seed", range(6))
def test_each_radio_is_charged_with_its_own_faults(seed):
    random, kinds = np.random.default_rng(seed), ["late", "phase-jump", "dead", "overflow"]
    expected, faults = {}, []
    for frame in range(10, 250, 40):
        kind = random.choice(kinds)
        radio = "rx" if kind == "overflow" else f"tx{random.integers(3)}"
        faults += [
            f"{kind}:{radio}@{frame + later}" for later in ([0, 7] if kind == "dead" else [0])
        ]
        expected.setdefault(
            (radio, {"dead": "silent"}.get(kind, kind).replace("-", "_")), []
        ).append(frame)
    plan = paffma.RadioPlan(
        CODE, frames=250, ebn0_db=15, seed=seed, faults=faults, closed_loop=seed % 2
    )
    report = OverTheAir(plan, list_size=16).measure()

    found = {(f.get("radio"), f["kind"]): f for f in report["findings"]}
    assert found.keys() == expected.keys()
    events = {radio["name"]: radio["events"] for radio in report["radios"]}
    for (radio, kind), frames in expected.items():
        assert found[radio, kind]["first_frame"] == pytest.approx(frames[0], abs=1)
        if kind == "silent":
            assert f"in {7 * len(frames)} of the decoded" in found[radio, kind]["text"]
        else:
            assert events[radio][kind + "s" * (kind != "late")] == len(frames)
    assert report["frames"] + report["frames_missed"] == 250
