"""The diagnosis that `ota` and `decode` share, on links whose fault is known."""

import re

import numpy as np
import pytest
from gnuradio import blocks, gr, paffma
from gnuradio.paffma.link.burst_report import burst_report, mean_db
from gnuradio.paffma.link.diagnosis import of_link
from gnuradio.paffma.link.error_report import LinkReport

SIZES = {"users": 4, "bits": 32, "length": 256}
CODE = paffma.design(**SIZES)


def report(ebn0_db=10, sent=CODE, seed=0, levels_db=(0,), final=True):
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
    link = LinkReport.from_counter(counter, CODE, 1)
    frames = link.counts["frames"]
    return burst_report(link, receiver.statistics(), bursts, frames, receiver, final=final)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({}, []),
        ({"seed": 1}, ["No lock", "another --seed"]),
        ({"sent": paffma.design(**SIZES, crc=4)}, ["do not fit the code"]),
    ],
)
def test_the_true_cause_is_named_and_no_other(fault, expected):
    found = of_link(report(**fault), CODE, "joint")
    assert len(found) == len(expected), found
    assert all(words in finding for words, finding in zip(expected, found, strict=True))


@pytest.mark.parametrize("change", [{"ber": 1e-3}, {"frames_unfit": 2}, {"frames_missed": 1}])
def test_trouble_without_a_known_cause_is_still_reported(change):
    assert len(of_link(report() | change, CODE, "joint")) == 1


def test_a_level_that_changes_is_given_as_its_mean_and_named():
    levels = 0, 0, -6
    document = report(16, levels_db=levels)
    assert document["measured_ebn0_db"] == pytest.approx(16 + np.mean(levels), abs=0.3)
    assert document["ebn0_spread_db"] == pytest.approx(np.std(levels), abs=0.3)
    (finding,) = of_link(document, CODE, "joint")
    assert "Eb/N0 changed during the run" in finding
    live = report(16, levels_db=levels, final=False)
    latest = mean_db(user["snr_db"] for user in live["users"])
    assert live["measured_ebn0_db"] == latest < document["measured_ebn0_db"] - 3


def test_the_weakest_user_is_quoted_over_the_same_bursts_as_the_mean():
    found = of_link(report(12, levels_db=[-10.5] * 9 + [0]), CODE, "joint")
    (weak,) = [finding for finding in found if "is weak" in finding]
    mean, weakest = map(float, re.search(r"of (\S+) dB \((\S+) for", weak).groups())
    assert mean - 1 < weakest <= mean < 4


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({}, "fading"),
        ({"events": {"clipped": 0, "overflows": 0, "late": 1}, "outage_frames": 1}, "broken"),
        ({"measured_ebn0_db": 49}, None),
    ],
)
def test_no_fault_hides_a_changing_level_that_can_be_measured(change, words):
    found = of_link(report() | {"ebn0_spread_db": 3} | change, CODE, "joint")
    assert [words in finding for finding in found] == [True] * bool(words)


def test_what_is_weak_depends_on_the_code():
    document = report(3) | {"ber": 0}
    slotted = paffma.design(users=5, slotted=True)
    assert "weak" in of_link(document, CODE, "joint")[0]
    assert not any("weak" in finding for finding in of_link(document, slotted, "joint"))
