# SPDX-License-Identifier: GPL-3.0-or-later
"""A run over time, and a part of it, against errors and signals that the tests put in."""

import csv
import io

import numpy as np
import pytest
from gnuradio import gr, paffma
from gnuradio.paffma.report import charts
from gnuradio.paffma.report.history import Course
from gnuradio.paffma.report.history_csv import history_csv
from gnuradio.paffma.report.live import Recent
from gnuradio.paffma.report.record import Setup, blocks_record
from gnuradio.paffma.report.since import since
from gnuradio.paffma.report.spectrum import Spectrum
from hypothesis import given, settings
from hypothesis import strategies as st
from streams import data, run, run_chain, sink, small_code, source, tag

CODE = small_code(3, 64, 256)


def spoiled(frames, seed):
    """Test payloads with a few wrong bits, and their number by frame and user."""
    sent = run_chain(paffma.payload_source(CODE, frames=frames), sink(np.uint8))
    flips = np.random.default_rng(seed).random((frames, CODE.users, CODE.bits)) < 0.003
    return (data(sent, CODE.users, CODE.bits) ^ flips).astype(np.uint8), flips.sum(axis=2)


def records(bits, *parts):
    """The record of one counter after each of these lists of frames."""
    counter, size = paffma.error_counter(CODE), CODE.users * CODE.bits
    for frames in parts:
        numbers = [tag(n * size, "frame", int(frame)) for n, frame in enumerate(frames)]
        run_chain(source(bits[frames], numbers), counter)
        yield blocks_record(Setup(CODE), counter)


@settings(max_examples=8)
@given(st.integers(20, 1200), st.integers(0, 99))
def test_each_row_of_the_csv_holds_the_errors_and_gaps_of_its_own_frames(frames, seed):
    bits, errors = spoiled(frames, seed)
    came = np.ones(frames, bool)
    came[frames // 3 : frames // 2] = False
    (record,) = records(bits, np.flatnonzero(came))
    rows = list(csv.DictReader(io.StringIO(history_csv(record))))
    assert len(rows) <= 258 * (CODE.users + 1)
    assert sum(int(row["frames_due"]) for row in rows if row["user"] == "all") == frames
    for row in rows:
        span = slice(int(row["first_frame"]), int(row["last_frame"]) + 1)
        users = slice(None) if row["user"] == "all" else [int(row["user"])]
        own = errors[span][came[span]][:, users].sum(axis=1)
        counts = [int(row[key]) for key in ("frames", "frame_errors", "bit_errors")]
        assert counts == [len(own), np.count_nonzero(own), own.sum()]
        assert float(row["fer_with_missed"]) == pytest.approx(
            1 - sum(own == 0) / len(came[span]), abs=1e-5
        )
        assert (row["ber"] == "") == (len(own) == 0) and row["ebn0_db"] == ""


def test_frames_that_were_dropped_with_their_samples_are_in_the_row_of_the_drop():
    bits, _ = spoiled(200, 0)
    counter = paffma.error_counter(CODE)
    run_chain(source(np.delete(bits, slice(100, 108), axis=0)), counter)
    rows = csv.DictReader(io.StringIO(history_csv(blocks_record(Setup(CODE), counter))))
    lost = {
        int(row["first_frame"]): int(row["frames_due"]) - int(row["frames"])
        for row in rows
        if row["frames_due"] != row["frames"]
    }
    assert lost == {100: 8}


def test_idle_users_fail_no_frame(cli, tmp_path):
    words = ["--users", 3, "--bits", 16, "--length", 256, "--pas", 3, "--frames", 50, "--ebn0", 20]
    cli("loopback", *words, "--activity", 0.3, "--out", out := tmp_path / "history.csv")
    rows = list(csv.DictReader(io.StringIO(out.read_text())))
    assert {row["fer_with_missed"] for row in rows} == {"0"}
    assert any(row["frames"] == "0" for row in rows)


@settings(max_examples=8)
@given(st.integers(10, 400), st.integers(1, 900))
def test_the_record_since_a_reset_holds_just_the_later_frames(before, after):
    bits, errors = spoiled(before + after, before)
    part = since(*records(bits, np.arange(before), before + np.arange(after)))
    later = errors[before:]
    assert (part.frames, part.rates["ber"]) == (after, pytest.approx(later.mean() / CODE.bits))
    assert [user["frame_errors"] for user in part.users] == list((later > 0).sum(axis=0))
    assert part.counts["squared_errors"] == (later.sum(axis=1) ** 2).sum()
    history = part.histories["errors"]
    assert list(history.users["bit_errors"].sum(axis=0)) == list(later.sum(axis=0))
    assert not history.link["frames"][: before // history.frames_per_bin].any()


def test_the_live_view_keeps_a_minute_and_says_when_frames_stop():
    bits, errors = spoiled(300, 0)
    recent, steps = Recent(), np.arange(300).reshape(10, 30)
    for number, record in enumerate(records(bits, *steps)):
        recent.add(20.0 * number, record)
    course = recent.course()
    assert list(course.edges) == [-80, -60, -40, -20, 0] and recent.lock() == "Locked"
    assert course.ber([0, 1, 2]) == pytest.approx(errors[steps[-4:]].mean(axis=(1, 2)) / CODE.bits)
    assert f"FER {errors[-30:].any(axis=1).mean():.2e}" in recent.latest_rates()
    recent.add(185.0, record)
    assert recent.lock() == "No signal" and recent.latest_rates() == ""


@pytest.mark.parametrize("options", [{}, {"modulation": "qpsk"}, {"slotted": True}])
def test_a_loopback_reads_its_ebn0_from_the_evm(options):
    code = paffma.design(3, 16, 256, pas=3, **options)
    receiver, flowgraph = paffma.receiver(code), gr.top_block()
    channel = paffma.gmac(code, 13, ports="sum")
    sent = paffma.transmitter(code, frames=200, ports="sum")
    flowgraph.connect(sent, channel, receiver, sink(np.uint8))
    run(flowgraph)
    record = blocks_record(Setup(code), receiver=receiver)
    assert np.nanmean(Course.of(record).ebn0_db([0, 1, 2])) == pytest.approx(13, abs=0.25)
    for panel in charts.constellations(record, by_radio=False):
        nearest = np.abs(panel.points[:, None] - np.array(panel.ideal)).min(axis=1)
        assert 100 * np.sqrt(np.mean(nearest**2)) == pytest.approx(
            record.users[0]["evm_percent"], rel=0.2
        )


def test_the_spectrum_has_a_tone_and_the_noise_at_their_frequency_and_level():
    samples = np.arange(200_000)
    noise = np.random.default_rng(0).normal(0, 0.01, (len(samples), 2)) @ [1, 1j]
    signal = (0.1 * np.exp(-2j * np.pi * 0.125 * samples) + noise).astype(np.complex64)
    signal[100] = np.nan
    synchronizer = paffma.burst_synchronizer(paffma.BurstFormat(CODE))
    run_chain(source(signal), synchronizer, sink(np.complex64))
    spectrum = Spectrum.of(synchronizer)
    near = np.abs(spectrum.frequencies + 0.125) < 0.02
    assert spectrum.frequencies[spectrum.power.argmax()] == -0.125
    assert spectrum.power[near].sum() == pytest.approx(0.01, rel=0.02)
    assert spectrum.power[~near].mean() * len(near) == pytest.approx(2e-4, rel=0.03)
