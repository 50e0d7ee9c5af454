"""The causes that `ota` and `decode` name, on links whose fault is known."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import blocks, gr, paffma
from gnuradio.paffma.report.events import Event
from gnuradio.paffma.report.findings import findings
from gnuradio.paffma.report.record import Record, Setup, mean_db, over_time

SIZES = {"users": 4, "bits": 32, "length": 256}
CODE = paffma.design(**SIZES)


def recorded(ebn0_db=10, sent=CODE, seed=0, levels_db=(0,)):
    """`levels_db` scale the transmitter, each for an equal part of the run."""
    bursts, graph = paffma.BurstFormat(CODE, backoff_db=12), gr.top_block()
    receiver, counter = paffma.burst_receiver(bursts, list_size=64), paffma.error_counter(CODE)
    gains = np.repeat(10 ** (np.array(levels_db) / 20), 60 * bursts.period // len(levels_db))
    fader = blocks.multiply_cc()
    graph.connect(blocks.vector_source_c(gains), (fader, 1))
    graph.connect(
        paffma.transmitter(sent, seed=seed, frames=60, ports="sum"),
        paffma.burst_framer(bursts, ports="sum"),
        fader,
        paffma.gmac(
            CODE, ebn0_db, [0], frame_length=bursts.period, symbol_energy=bursts.amplitude**2
        ),
        receiver,
        counter,
    )
    graph.run()
    events, histories = over_time(0, counter, receiver.synchronizer)
    return Record(
        Setup(CODE, decoder="joint", burst_format=bursts, outage_frames=1),
        counts=counter.counts(),
        bursts=receiver.statistics(),
        decoded=receiver.counts(),
        frames_sent=60,
        events=events,
        histories=histories,
    )


def changed(record, **parts):
    """With other values for some keys of its parts, and further events."""
    more = {"events": [*record.events, *parts.pop("events", [])]}
    return replace(record, **more, **{k: getattr(record, k) | v for k, v in parts.items()})


def kinds(record):
    return [finding.kind for finding in findings(record)]


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({}, []),
        ({"seed": 1}, ["no_lock", "wrong_payload"]),
        ({"sent": paffma.design(**SIZES, crc=4)}, ["wrong_code"]),
    ],
)
def test_the_true_cause_is_named_and_no_other(fault, expected):
    assert kinds(recorded(**fault)) == expected


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        ({"counts": {"bit_errors": 8, "squared_errors": 8}}, "unexplained"),
        ({"decoded": {"frames_unfit": 2}}, "unexplained"),
        ({"events": [Event("missed", 7, 7)]}, "missed"),
    ],
)
def test_trouble_without_a_known_cause_is_still_reported(change, kind):
    assert kinds(changed(recorded(), **change)) == [kind]


def test_a_level_that_changes_is_given_as_its_mean_and_named():
    levels = 0, 0, -6
    record = recorded(16, levels_db=levels)
    assert record.ebn0_db == pytest.approx(16 + np.mean(levels), abs=0.3)
    assert record.ebn0_spread_db == pytest.approx(np.std(levels), abs=0.3)
    assert kinds(record) == ["level_change"]
    live = replace(record, final=False)
    assert live.ebn0_db == mean_db(user["snr_db"] for user in live.users) < record.ebn0_db - 3
    channel = record.histories["channel"].users
    in_bins = (channel["ebn0_db"] / channel["bursts"]).mean(axis=1)
    assert [in_bins[5:40].mean(), in_bins[45:].mean()] == pytest.approx([16, 10], abs=0.5)


def test_the_weakest_user_is_quoted_over_the_same_bursts_as_the_mean():
    found = findings(recorded(12, levels_db=[-10.5] * 9 + [0]))
    (weak,) = [finding.evidence for finding in found if finding.kind == "weak_signal"]
    assert weak["mean"] - 1 < weak["weakest"] <= weak["mean"] < 4


@pytest.mark.parametrize(
    ("level", "events", "words"),
    [(10, [], "fading"), (10, [Event("late", 3, 3)], "broken"), (49, [], None)],
)
def test_no_fault_hides_a_changing_level_that_can_be_measured(level, events, words):
    bursts = {"snr_spread_db": [3] * 4, "mean_snr_db": [level] * 4}
    found = findings(changed(recorded(), bursts=bursts, events=events))
    assert [words in finding.text for finding in found] == [True] * bool(words)


def test_what_is_weak_depends_on_the_code():
    record = changed(recorded(3), counts={"bit_errors": 0})
    slotted = replace(record.setup, code=paffma.design(users=5, slotted=True))
    assert kinds(record)[0] == "weak_signal"
    assert "weak_signal" not in kinds(replace(record, setup=slotted))
