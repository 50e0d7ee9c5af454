"""The over-the-air flowgraph on virtual USRPs: what it measures, and every fault."""

import cmath
import math
import re
import threading
import time

import numpy as np
import pytest
from gnuradio import paffma
from gnuradio.paffma.link import burst_report as report
from gnuradio.paffma.radio import ota
from gnuradio.paffma.radio.ota import OverTheAir
from gnuradio.paffma.radio.plan import RadioPlan
from isolation import isolated  # noqa: F401

FRAMES = 60
LOOPS = pytest.mark.parametrize("closed_loop", [False, True], ids=["open", "closed"])


def plan_of(*faults, closed_loop=False, users=5, **settings):
    code = paffma.design(users=users, decoder="scl" if closed_loop else "joint")
    settings = {"frames": FRAMES, "ebn0_db": 10, "seed": 3} | settings
    return RadioPlan(code, closed_loop=closed_loop, faults=faults, **settings)


def run(plan, **options):
    options.setdefault("decoder", "scl" if plan.closed_loop else "joint")
    document = OverTheAir(plan, **options).measure()
    assert document["frames_sent"] == plan.frames
    assert document["frames_sent"] == document["frames"] + document["frames_missed"]
    return document


def events(document):
    return {
        (radio["name"], kind): count
        for radio in document["radios"]
        for kind, count in radio["events"].items()
        if count
    }


def spoiled(document):
    return document["frames_missed"] + document["frame_errors"]


def wrapped(degrees):
    return (degrees + 180) % 360 - 180


def test_the_default_rig_is_measured_as_it_was_drawn():
    plan = plan_of(users=15, ebn0_db=8)
    document = run(plan)
    assert (spoiled(document), events(document), report.findings(document)) == (0, {}, [])
    assert document["measured_ebn0_db"] == pytest.approx(8, abs=0.2)
    assert document["time_overhead"] <= 0.35

    radios, truth = document["radios"][:4], list(plan.air.channels.values())
    seconds = plan.samples_before(plan.first_frame + FRAMES) / plan.rig.sample_rate
    assert document["frequency_offset_hz"] == pytest.approx(truth[0].frequency, abs=5)
    for radio, channel in zip(radios, truth, strict=True):
        ratio = channel.gain / truth[0].gain
        turned = 360 * (channel.frequency - truth[0].frequency) * seconds
        phase = math.degrees(cmath.phase(ratio)) + turned
        level = radio["snr_db"] - radios[0]["snr_db"]
        skew = radio["delay_symbols"] - radios[0]["delay_symbols"]
        assert wrapped(radio["phase_deg"] - phase) == pytest.approx(0, abs=4)
        assert level == pytest.approx(20 * math.log10(abs(ratio)), abs=0.4)
        assert skew == pytest.approx((channel.delay - truth[0].delay) / 2, abs=0.03)


def test_the_seed_draws_impairments_within_their_limits():
    levels, skews, phases = [], [], []
    for seed in range(100):
        channels = plan_of(seed=seed).air.channels.values()
        levels.append(np.ptp([20 * math.log10(abs(c.gain)) for c in channels]))
        skews.append(np.ptp([c.delay / 2 for c in channels]))
        phases += [cmath.phase(c.gain) for c in channels]
    assert 1.7 < max(levels) <= 2
    assert 0.17 < max(skews) <= 0.2
    assert abs(np.mean(np.exp(1j * np.array(phases)))) < 0.15


@LOOPS
def test_counts_do_not_depend_on_how_busy_the_host_is(closed_loop):
    def counts(pause):
        link = OverTheAir(plan_of("late@20", closed_loop=closed_loop, ebn0_db=3), list_size=32)
        if pause:
            link.set_max_noutput_items(1000)
        document = link.measure(lambda document: time.sleep(pause))
        return document["users"], document["radios"]

    users, radios = counts(0)
    assert sum(user["bit_errors"] for user in users) > 0
    assert counts(0.05) == (users, radios)


def test_scl_needs_the_closed_loop_and_says_so():
    unaligned = run(plan_of(frames=20), decoder="scl", list_size=8)
    assert "not aligned in 20 of the decoded frames" in unaligned["diagnosis"][0]
    assert "--closed-loop" in unaligned["diagnosis"][0]

    aligned = run(plan_of(closed_loop=True))
    assert (spoiled(aligned), report.findings(aligned)) == (0, [])
    assert aligned["measured_ebn0_db"] == pytest.approx(10, abs=0.2)
    for user in aligned["users"]:
        assert abs(user["phase_deg"]) < 6
        assert abs(user["delay_symbols"]) < 0.04


def test_a_receiver_that_is_told_the_true_gains():
    document = run(plan_of(users=15, ebn0_db=7), true_gains=True)
    assert (document["true_gains"], spoiled(document)) == (True, 0)
    with pytest.raises(ValueError, match="--true-gains"):
        OverTheAir(plan_of(closed_loop=True), true_gains=True)


def test_boards_of_one_device_with_a_weak_transmitter(root):
    document = run(plan_of(rig=root / "examples/rigs/virtual.toml", ebn0_db=12), decoder="bmd")
    assert spoiled(document) == 0
    (finding,) = report.findings(document)
    assert finding.startswith("far: ")
    assert "below the strongest transmitter" in finding


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("unlocked:tx2", "tx2: the external reference is not locked"),
        ("no-pps:rx", "rx: no PPS"),
        ("second-apart:tx1", "tx1: the clock is 1 s behind"),
        ("coerced-rate:tx3", "tx3: the sample rate was coerced"),
        ("lo-unlocked", "tx0: the local oscillator"),
        ("time-reset:tx1", "tx1: the clock is .* behind .*master_clock_rate"),
        ("time-reset:rx", "rx: the clock has gone back"),
    ],
)
def test_a_set_up_fault_names_the_radio_and_nothing_is_sent(fault, message):
    link = OverTheAir(plan_of(fault))
    with pytest.raises(RuntimeError, match=f"^{message}"):
        link.measure()
    assert [framer.bursts() for framer in link._framers] == [0] * 4


@LOOPS
@pytest.mark.parametrize(
    ("fault", "expected", "most_spoiled"),
    [
        ("late:tx1@20", {("tx1", "late"): 1, ("tx1", "silent"): 1}, 0),
        ("underflow:tx2@20", {("tx2", "underflows"): 1}, 1),
        ("overflow@20", {("rx", "overflows"): 1}, 2),
        ("clipping@20", {("rx", "clipped"): 4}, 4),
        ("phase-jump:tx3@20", {("tx3", "phase_jumps"): 1}, 0),
        ("swapped:tx1@20", {("tx1", "swaps"): 1, ("tx2", "swaps"): 1}, 0),
    ],
)
def test_the_link_recovers_from_a_fault_and_counts_it(fault, expected, most_spoiled, closed_loop):
    plan = plan_of(fault, closed_loop=closed_loop)
    document = run(plan)
    side_effect = {"swapped": "phase_jumps", "clipping": "silent"}.get(re.split("[:@]", fault)[0])
    assert {key: n for key, n in events(document).items() if key[1] != side_effect} == expected
    if closed_loop and fault.startswith(("phase-jump", "swapped")):
        most_spoiled = plan.lag + 1  # the bursts that were already on their way
    assert spoiled(document) <= most_spoiled
    blamed = {radio["name"] for radio in document["radios"] if radio["diagnosis"]}
    assert blamed == {name for name, _ in expected}


@LOOPS
def test_a_dead_transmitter_is_named_and_harms_no_other(closed_loop):
    document = run(plan_of("dead:tx0", closed_loop=closed_loop))
    assert (events(document), spoiled(document)) == ({("tx0", "silent"): FRAMES}, 0)
    assert [user["ber_with_missed"] for user in document["users"]] == [0.5, 0.5, 0, 0, 0]
    assert report.findings(document)[0].startswith("tx0: unheard in 60")


@pytest.mark.parametrize("seed", [0, 1])
def test_a_swap_shows_with_only_two_radios(seed):
    document = run(plan_of("swapped", users=2, seed=seed, ebn0_db=7))
    assert [radio["swapped_with"] for radio in document["radios"][:2]] == [["tx1"], ["tx0"]]


def test_a_weak_closed_loop_is_not_taken_for_a_swap():
    plan = plan_of(closed_loop=True, users=4, ebn0_db=3, frames=1000, seed=0)
    assert run(plan, list_size=8)["events"]["swaps"] == 0


def test_real_radios_refuse_what_only_virtual_ones_can_do(root):
    with pytest.raises(ValueError, match="Only virtual radios take --ebn0"):
        plan_of(rig=root / "examples/rigs/x310.toml")


def test_a_transmitter_that_comes_back():
    document = run(plan_of("dead:tx1@10", "dead:tx1@30"))
    assert (events(document), spoiled(document)) == ({("tx1", "silent"): 20}, 0)


@LOOPS
def test_noise_alone_gives_no_frames(closed_loop):
    document = run(plan_of(*(f"dead:tx{n}" for n in range(4)), closed_loop=closed_loop, frames=300))
    assert (document["frames"], document["ber_with_missed"]) == (0, 0.5)
    assert document["diagnosis"][0].startswith("No burst was found")


def test_the_live_report_misses_only_what_has_passed():
    def watched(*faults):
        reports, interrupt = [], threading.Event()

        def watch(live):
            reports.append(live)
            if live["frames_sent"] > 50:
                interrupt.set()

        OverTheAir(plan_of(*faults, users=1, frames=10**9)).measure(watch, interrupt)
        return reports

    assert not any(live["frames_missed"] for live in watched())
    assert watched("dead")[-1]["diagnosis"][0].startswith("No burst was found")


def test_a_large_epoch_changes_nothing():
    late, early = run(plan_of("epoch", ebn0_db=3)), run(plan_of(ebn0_db=3))
    assert late["start_time"][0] > 2**31 > early["start_time"][0]
    assert late["bit_errors"] == early["bit_errors"] > 0
    assert late["latency_seconds"] == pytest.approx(early["latency_seconds"], abs=1e-9)


@LOOPS
def test_an_interrupt_lets_queued_bursts_arrive(closed_loop):
    interrupt = threading.Event()
    link = OverTheAir(plan_of(closed_loop=closed_loop, frames=10**9))
    document = link.measure(lambda live: live["frames"] and interrupt.set(), interrupt)
    assert document["interrupted"]
    assert document["frames"] == document["frames_sent"] > 0
    assert len({framer.bursts() for framer in link._framers}) == 1


def test_an_interrupt_during_set_up_sends_nothing():
    interrupt = threading.Event()
    interrupt.set()
    link = OverTheAir(plan_of())
    assert link.measure(interrupt=interrupt)["frames_sent"] == 0
    assert [framer.bursts() for framer in link._framers] == [0] * 4


def test_a_real_receiver_whose_samples_stop_is_given_up(monkeypatch):
    plan = plan_of()
    link = OverTheAir(plan)
    monkeypatch.setattr(ota, "_STALL_POLLS", 2)
    monkeypatch.setattr(ota.RadioSession, "begin", lambda session: setattr(plan, "air", None))
    document = link.measure()
    assert document["stalled"]
    assert report.findings(document)[0].startswith("rx: its samples stopped")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("lait", "Did you mean 'late'"),
        ("late:tx9", "Unknown radio for late 'tx9'"),
        ("overflow:tx0", "Choose from rx"),
        ("late@60", "after the last frame"),
        ("unlocked@3", "from the start"),
        ("late@x", "KIND"),
    ],
)
def test_bad_faults_are_refused(fault, message):
    with pytest.raises(ValueError, match=message):
        plan_of(fault)
