"""The error counter finds its place in the payloads, and nowhere else."""

import numpy as np
import pytest
from gnuradio import paffma
from gnuradio.paffma.code.arrays import random_frames
from gnuradio.paffma.report.findings import findings
from gnuradio.paffma.report.record import Record, Setup
from hypothesis import given, settings
from hypothesis import strategies as st
from streams import data, run_chain, sink, source, tag

SEED = 3
SHAPES = [(15, 64), (1, 64), (3, 16), (2, 100), (2, 2)]


def code_of(users, bits):
    return paffma.Code(users, bits, 1024, range(1024 - users * bits, 1024), crc=0)


def payloads(code, *stretches, seed=SEED):
    """The payloads of each (first frame, frames), joined."""
    return np.concatenate([random_frames(code, 0, seed, *each)[0] for each in stretches])


def noise(code, frames, seed=0):
    return np.random.default_rng(seed).integers(0, 2, (frames, code.users, code.bits), np.uint8)


def counted(code, bits, tags=(), **options):
    return run_chain(source(bits, tags), paffma.error_counter(code, seed=SEED, **options)).counts()


def pick(counts, *keys):
    return [counts[key] for key in keys]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("first", [0, 7, 60_000])
@pytest.mark.parametrize("ber", [0, 0.08])
def test_a_late_start_counts_every_real_error_and_no_other(shape, first, ber):
    code = code_of(*shape)
    sent = payloads(code, (first, 200))
    flips = np.random.default_rng(1).random(sent.shape) < ber
    counts = counted(code, sent ^ flips)
    assert pick(counts, "frames", "bit_errors", "frames_skipped") == [200, flips.sum(), 0]
    assert pick(counts, "locked", "slips", "frame_offset") == [True, 0, first]
    assert counts["squared_errors"] == np.square(flips.sum(axis=(1, 2))).sum()


def test_shorter_payloads_give_numbers_up_to_four_million():
    code = code_of(3, 16)
    assert counted(code, payloads(code, (2**22 - 9, 5)))["first_frame"] == 2**22 - 9


@given(first=st.integers(0, 2**40 - 3), seed=st.integers(0, 2**64 - 1))
@settings(max_examples=15)
def test_payloads_of_64_bits_give_any_frame_number(first, seed):
    code = code_of(2, 64)
    counter = paffma.error_counter(code, seed=seed)
    counts = run_chain(source(payloads(code, (first, 2), seed=seed)), counter).counts()
    assert pick(counts, "bit_errors", "first_frame", "last_frame") == [0, first, first + 1]


@pytest.mark.parametrize("shape", SHAPES[:-1])
def test_a_loop_and_a_gap_cost_only_the_frame_at_the_seam(shape, capfd):
    code = code_of(*shape)
    sent = payloads(code, (0, 30), (0, 30), (30, 1), (70, 30))
    sent[60] = noise(code, 1)[0]
    counts = counted(code, sent)
    assert pick(counts, "frames", "frame_errors", "frames_skipped") == [91, 1, 39]
    assert pick(counts, "slips", "locked", "frames_unmatched") == [2, True, 1]
    assert "slipped" in "".join(capfd.readouterr())


def test_leading_silence_is_neither_missed_nor_calibration():
    code = code_of(3, 16)
    counts = counted(code, payloads(code, (0, 30)), [tag(0, "frame", 17)], first_frame=8)
    assert pick(counts, "frames", "bit_errors", "frames_skipped") == [22, 0, 0]
    assert pick(counts, "first_frame", "frame_offset") == [8, -17]


@pytest.mark.parametrize("shape", [(15, 64), (3, 16), (2, 2)])
@pytest.mark.parametrize("kind", ["noise", "zeros", "another seed", "inverted"])
def test_it_locks_on_to_nothing_else_and_says_so(shape, kind, capfd):
    code = code_of(*shape)
    sent = payloads(code, (0, 400))
    bits = {
        "noise": noise(code, 400),
        "zeros": 0 * sent,
        "another seed": payloads(code, (0, 400), seed=4),
        "inverted": sent ^ 1,
    }[kind]
    counts = counted(code, bits)
    assert pick(counts, "locked", "frame_offset", "bit_errors") == [False, 0, (bits ^ sent).sum()]
    assert "".join(capfd.readouterr()).count("No lock") == 1
    (finding,) = findings(Record(Setup(code), counts=counts))
    assert finding.kind == "no_lock"


def test_an_outage_is_counted_in_full():
    code = code_of(3, 16)
    sent = payloads(code, (500, 300))
    bits = sent.copy()
    bits[50:250] = noise(code, 200)
    counts = counted(code, bits)
    assert pick(counts, "bit_errors", "locked", "slips") == [(bits ^ sent).sum(), True, 0]
    (finding,) = findings(Record(Setup(code), counts=counts))
    assert finding.kind == "garbled"


def test_frames_before_a_late_first_lock_do_not_pass_for_a_gap():
    code = code_of(3, 64)
    counts = counted(code, np.concatenate([noise(code, 100), payloads(code, (60_100, 20))]))
    assert pick(counts, "frames", "frame_errors", "frames_skipped") == [120, 100, 0]


def test_the_first_frames_are_left_out_once_in_each_run_and_not_in_each_loop():
    code = code_of(3, 64)
    counter = paffma.error_counter(code, seed=SEED, first_frame=4)
    for runs in 1, 2:
        run_chain(source(payloads(code, *[(0, 10)] * 3)), counter)
        assert pick(counter.counts(), "frames", "frames_skipped", "bit_errors") == [26 * runs, 0, 0]


def test_a_stream_that_is_stuck_on_one_frame_has_failed():
    code = code_of(3, 64)
    counts = counted(code, payloads(code, (0, 10), *[(9, 1)] * 30))
    assert pick(counts, "frame_errors", "locked", "slips") == [30, False, 0]


def test_users_who_send_other_frames_are_wrong_and_move_no_lock():
    code = code_of(15, 64)
    sent = payloads(code, (0, 50))
    bits = sent.copy()
    bits[10:, 3:] = payloads(code, (336, 40))[:, 3:]
    counts = counted(code, bits)
    assert pick(counts, "bit_errors", "frame_offset") == [(bits ^ sent).sum(), 0]


@pytest.mark.parametrize("window", [0, 3])
def test_the_stream_forgets_the_frames_that_a_lock_has_renumbered(window):
    code = code_of(3, 16)
    counter = paffma.error_counter(code, seed=SEED, window=window)
    rates = data(run_chain(source(payloads(code, (900, 12))), counter, sink(np.float32)))
    assert 0.3 < rates[0] < 0.7
    assert not rates[4:].any()


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({"frames": 5}, [3, 2, 0, 5, True]),
        ({"frames": 3}, [2, 1, 0, 3, True]),
        ({"errors": 3}, [4, 2, 1, 6, True]),
        ({}, [6, 2, 1, 8, False]),
    ],
)
def test_a_window_of_tags_ends_on_the_very_frame(limits, expected):
    code, kept = code_of(3, 16), [0, 1, 2, 3, 6, 7, 8, 9]
    sent = payloads(code, (0, 10))
    sent[[1, 7], 0, 0] ^= 1
    counter = paffma.error_counter(code, seed=SEED)
    assert counter._count_window(2, **limits) == 2
    run_chain(source(sent[kept], [tag(48 * 4, "frame", 6)]), counter)
    keys = "frames", "frames_skipped", "frame_errors", "window_frames", "window_done"
    assert pick(counter.counts(), *keys) == expected
    assert counter._count_window(2) == 10


def test_a_window_without_a_tag_goes_by_the_payloads():
    code = code_of(3, 16)
    counter = paffma.error_counter(code, seed=SEED, first_frame=4)
    counter._count_window(None, 9)
    counts = run_chain(source(payloads(code, (2, 6), (10, 20))), counter).counts()
    assert pick(counts, "frames", "frames_skipped", "last_frame") == [7, 2, 12]
