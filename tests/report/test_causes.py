# SPDX-License-Identifier: GPL-3.0-or-later
"""The causes that `ota` and `decode` name, on links whose trouble is known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from captures import command, decode, saved
from gnuradio import blocks, gr, paffma
from gnuradio.paffma.report.events import Event
from gnuradio.paffma.report.findings import findings
from gnuradio.paffma.report.record import Setup, blocks_record, mean_db
from gnuradio.paffma.report.since import since
from twins.air import RATE, burst_format
from twins.troubles import Air

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CODES = {"paper": {}, "slotted": {"slotted": True, "modulation": "qpsk"}}
SMALL = burst_format(4, 32, 256)
# These say what was counted, and name no cause.
COUNTED = {"garbled", "no_lock", "missed", "silence", "silent"}


@cache
def code_of(name, **changes):
    return paffma.design(**CODES[name] | changes)


@cache
def format_of(name):
    return paffma.BurstFormat(code_of(name))


def step(db, at=50.4):
    return lambda t: db * (t > at)


def cfo_step(size, radios=range(4)):
    return lambda radio, t: size * (radio in radios) * np.maximum(t - 50.4, 0)


def kinds(record):
    return [finding.kind for finding in findings(record)]


def causes(record):
    return [kind for kind in kinds(record) if kind not in COUNTED]


TROUBLES = {
    "weak_signal": [Air(0.5), Air(10, levels_db=(0, -10, 0, 0))],
    "interference": [
        Air(10, interferer=("chirp", 0)),
        Air(10, interferer=("chirp", 10)),
        Air(20, interferer=("fsk", 15)),
        Air(10, interferer=("packets", 15)),
        Air(10, interferer=("switched", 8)),
    ],
    "fading": [
        Air(35, doppler=0.06),
        Air(15, doppler=0.3, k_factor=10),
        Air(25, doppler=0.02, k_factor=4, echo=(0.5, 0.5)),
    ],
    "phase_noise": [
        Air(8, receiver_walk_deg=25),
        Air(30, receiver_walk_deg=80),
        Air(12, walks_deg=(25, 25, 25, 25)),
        Air(20, jitter_deg=12),
    ],
    "level_change": [
        Air(16, gains_db={1: step(-6)}),
        Air(16, gains_db={2: lambda t: -t / 15}),
        Air(8, receiver_gain_db=lambda t: -6 * (t // 17.3 % 2)),
        Air(25, receiver_gain_db=lambda t: 3 * np.sin(t / 3)),
        Air(12, receiver_gain_db=lambda t: 4 * ((t + 0.005) % 1 < 0.02)),
    ],
    "skew": [Air(10, skews=(0, 0.4, 0, 0)), Air(25, skews=(0, 0, -1.6, 0))],
    "clipping": [Air(20, rms=0.6, clip_rms=1 / 0.6), Air(10, clip_rms=1), Air(30, clip_rms=0.6)],
    "phase_jump": [Air(12, jumps={1: 40.5})],
    "cfo": [
        Air(9, phases=cfo_step(1.5)),
        Air(20, phases=cfo_step(1)),
        Air(12, phases=cfo_step(0.45, [2])),
    ],
}


@pytest.mark.parametrize("name", CODES)
@pytest.mark.parametrize(
    ("kind", "air"), [(kind, air) for kind, airs in TROUBLES.items() for air in airs]
)
def test_each_trouble_is_found_as_its_own_kind_and_no_other(name, kind, air):
    assert causes(air.record(format_of(name))) == [kind]


@pytest.mark.parametrize("name", CODES)
@pytest.mark.parametrize("change", [{"pas": 1.5}, {"bits": 60}, None])
def test_another_code_is_found_as_that(name, change):
    other = code_of(name, **change) if change else code_of(*CODES.keys() - {name})
    assert causes(Air(12, code=other).record(format_of(name))) == ["wrong_code"]


@pytest.mark.parametrize("name", CODES)
@pytest.mark.parametrize(
    "phases",
    [
        lambda radio, t: 24 * t * (radio == 1),
        lambda radio, t: 8 * t * (radio - 1.5),
        lambda radio, t: 0.2 * (t % 1 > 0.85),
        lambda radio, t: (t % 1) ** 2 * (radio - 1.5),
        lambda radio, t: 0.15 * np.sin(2 * np.pi * (2 * t + radio / 4)),
    ],
    ids=["one CFO", "four CFOs", "step", "chirp", "ripple"],
)
def test_a_phase_that_moves_alike_in_every_burst_is_not_blamed_on_the_code(name, phases):
    """The pilots are steady, and the shared section does not fit, as with a false lock."""
    record = Air(14, phases=phases).record(format_of(name), 60)
    assert set(causes(record)) <= {"unexplained", "acquisition", "phase_jump"}
    assert record.counts["frame_errors"] < 30 or "unexplained" in kinds(record)


def test_the_transmitters_are_blamed_only_for_phases_that_move_apart():
    turns = np.random.default_rng(0).random((4, 102))
    (own,) = findings(Air(12, phases=lambda radio, t: turns[radio, t.astype(int)]).record(SMALL))
    (common,) = findings(Air(12, phases=lambda _, t: turns[0, t.astype(int)]).record(SMALL))
    assert "over 60°" in own.text and "over 60°" in common.text
    assert "transmitters'" in own.text and "transmitters'" not in common.text


def test_another_crc_and_another_seed_are_told_apart():
    other = paffma.design(users=4, bits=32, length=256, crc=4)
    assert kinds(Air(code=other).record(SMALL)) == ["wrong_code"]
    assert kinds(Air(payload_seed=1).record(SMALL)) == ["wrong_payload", "no_lock"]


@pytest.mark.parametrize("name", CODES)
@pytest.mark.parametrize(
    "air", [Air(7), Air(100), Air(8, levels_db=(0, 20, 5, 10)), Air(40, echo=(1.2, 0.5))]
)
def test_a_channel_that_does_no_harm_has_no_finding(name, air):
    assert kinds(air.record(format_of(name))) == []


def test_a_long_clean_run_has_no_finding_and_keeps_a_bounded_sample():
    record = Air(8).record(burst_format(4, 16, 128), 4500)
    assert (record.frames, kinds(record)) == (4500, [])
    frames = record.excerpts.frames
    spaced = [frame for frame in range(4500 - 256) if frame // 64 % 4 == 0]
    assert frames.tolist() == [*spaced, *range(4500 - 256, 4500)]


@pytest.mark.parametrize(
    ("air", "expected"),
    [
        (Air(16, gains_db={1: step(-6)}, receiver_walk_deg=25), {"level_change", "phase_noise"}),
        (Air(20, doppler=0.06, k_factor=4, interferer=("chirp", 5)), {"fading", "interference"}),
        (
            Air(2, skews=(0, 0.6, 0, 0), receiver_walk_deg=25),
            {"weak_signal", "skew", "phase_noise"},
        ),
    ],
)
def test_troubles_together_are_each_named(air, expected):
    assert set(causes(air.record(format_of("paper")))) == expected


def test_a_finding_has_the_users_the_frames_and_the_size_of_its_trouble():
    (level,) = findings(Air(16, gains_db={1: step(-6)}).record(SMALL))
    entry = level.to_dict()
    assert entry["users"] == [1] and 48 <= entry["first_frame"] <= entry["last_frame"] <= 53
    assert level.evidence["spread"] == pytest.approx(3, abs=0.3)
    assert "receiver's gain" not in level.text
    (level,) = findings(Air(16, receiver_gain_db=step(6)).record(SMALL))
    assert "receiver's gain" in level.text
    (phase,) = findings(Air(20, walks_deg=(0, 0, 15, 0)).record(SMALL, 400))
    assert phase.users == [2] and phase.evidence["degrees"] == pytest.approx(15, rel=0.2)
    (cfo,) = findings(Air(12, phases=cfo_step(0.45, [2])).record(format_of("paper")))
    entry, hertz = cfo.to_dict(), 0.45 * RATE / format_of("paper").period
    assert (
        entry["users"] == [2, 6, 10, 14]
        and 45 <= entry["first_frame"] <= 50 <= entry["last_frame"] <= 60
    )
    assert cfo.evidence["hertz"] == pytest.approx(hertz, rel=0.1)
    (neighbour,) = findings(Air(20, interferer=("fsk", 3)).record(SMALL))
    assert "+100 kHz" in neighbour.text


def test_a_fault_accounts_only_for_what_lies_within_it():
    record = Air(16, gains_db={1: lambda t: -10 * (abs(t - 30) < 10)}).record(SMALL)
    assert kinds(replace(record, events=[Event("underflows", 20, 40)])) == []
    assert kinds(replace(record, events=[Event("underflows", 60, 90, 30)])) == ["level_change"]


def test_a_broken_stream_accounts_for_its_own_discontinuity():
    record = Air(12).record(SMALL)
    seams = replace(record, bursts=record.bursts | {"seams": 2})
    events = [Event("seams", 22, 22), Event("seams", 70, 70), Event("underflows", 20, 21)]
    (finding,) = findings(replace(seams, events=events))
    assert (finding.kind, finding.to_dict()["first_frame"]) == ("discontinuity", 70)
    assert finding.evidence["count"] == 1


def test_errors_without_a_known_cause_are_reported_with_no_guess():
    record = Air(12).record(SMALL)
    errors = record.histories["errors"]
    errors.users["bit_errors"][5] += 8
    errors.link["frame_errors"][5] += 1
    assert kinds(record) == ["acquisition"]
    settled = replace(record, bursts=record.bursts | {"calibration_bursts": 40})
    assert kinds(settled) == ["unexplained"]
    errors.users["bit_errors"][70] += 8
    errors.link["frame_errors"][70] += 1
    for events in [], [Event("late", 30, 40)]:
        (finding,) = findings(replace(record, events=events))
        assert finding.kind == "unexplained" and finding.text.endswith("No cause was found.")
    assert kinds(replace(record, events=[Event("late", 3, 72)])) == []


def test_a_level_that_changes_is_given_as_its_mean():
    levels = 0, 0, -6
    record = Air(16, gains_db=dict.fromkeys(range(4), step(-6, 160))).record(SMALL, 240)
    assert record.ebn0_db == pytest.approx(16 + np.mean(levels), abs=0.3)
    assert record.ebn0_spread_db == pytest.approx(np.std(levels), abs=0.3)
    live = replace(record, final=False)
    assert live.ebn0_db == mean_db(user["snr_db"] for user in live.users) < record.ebn0_db - 3
    channel = record.histories["channel"].users
    in_bins = (channel["ebn0_db"] / channel["bursts"]).mean(axis=1)
    assert [in_bins[5:160].mean(), in_bins[165:].mean()] == pytest.approx([16, 10], abs=0.5)


def test_the_weakest_user_is_quoted_over_the_same_bursts_as_the_mean():
    air = Air(1.5, gains_db=dict.fromkeys(range(4), step(10.5, 54)))
    (weak,) = [f.evidence for f in findings(air.record(SMALL, 60)) if f.kind == "weak_signal"]
    assert weak["mean"] - 1 < weak["weakest"] <= weak["mean"] < 4


def test_what_is_weak_depends_on_the_code():
    assert causes(Air(4.2).record(format_of("paper"))) == ["weak_signal"]
    assert causes(Air(4.2).record(format_of("slotted"))) == []


def test_a_reset_forgets_the_trouble_before_it():
    samples = Air(16, gains_db={1: step(-6)}).samples(SMALL, 200)
    records = []
    for frames in 80, 200:
        graph, receiver = gr.top_block(), paffma.burst_receiver(SMALL, frames=frames)
        graph.connect(blocks.vector_source_c(samples), receiver, blocks.null_sink(1))
        graph.run()
        records.append(blocks_record(Setup(SMALL.code, burst_format=SMALL), receiver=receiver))
    assert [kinds(records[1]), kinds(since(*records))] == [["level_change"], []]


@pytest.mark.parametrize("frames", [1, 2, 7, 20])
def test_a_short_run_is_not_given_a_cause(frames):
    assert kinds(Air(12).record(SMALL, frames)) == []


def test_decode_names_skew_and_phase_jumps(tmp_path):
    air = Air(12, skews=(0, 0.5, 0, 0), jumps={2: 30.5})
    report = decode(saved(tmp_path / "x", air.samples(burst_format(5), 60)))
    found = {finding["kind"]: finding for finding in report["findings"]}
    assert {kind: found[kind]["users"] for kind in found} == {"skew": [1], "phase_jump": [2]}
    assert found["phase_jump"]["first_frame"] in (30, 31)


def test_decode_does_not_blame_another_code_on_the_sample_format(tmp_path):
    """Floats that are read as integers are hard-limited, and then give fewer errors here."""
    path = saved(tmp_path / "x", Air(10).samples(format_of("paper"), 40))
    report = command("decode", path, "--crc", 4, "--list-size", 64)
    assert [finding["kind"] for finding in report["findings"]] == ["wrong_code"]
