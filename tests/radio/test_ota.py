"""The over-the-air flowgraph on virtual USRPs: what it measures, and every fault."""

import cmath
import math
import pickle
import re
import threading
import time
from datetime import datetime
from functools import cache

import numpy as np
import pytest
from gnuradio import gr, paffma
from gnuradio.paffma.radio.device import usrps
from gnuradio.paffma.radio.run import ota, session
from gnuradio.paffma.radio.run.ota import OverTheAir
from gnuradio.paffma.radio.run.plan import RadioPlan
from gnuradio.paffma.report.text import finding_lines, heading, live_lines
from isolation import isolated  # noqa: F401

FRAMES = 60
RECOVERY = 10  # frames that are queued in front of a virtual radio, and one for the lead-in
design = cache(paffma.design)
LOOPS = pytest.mark.parametrize("closed_loop", [False, True], ids=["open", "closed"])


def plan_of(*faults, closed_loop=False, users=5, **settings):
    code = design(users=users, decoder="scl" if closed_loop else "joint")
    settings = {"frames": FRAMES, "ebn0_db": 10, "seed": 3} | settings
    return RadioPlan(code, closed_loop=closed_loop, faults=faults, **settings)


def rig_of(tmp_path, receiver, *transmitters, settings='frequency = "912 MHz"'):
    """A file of separate virtual devices, from their further arguments."""
    tables = [("[receiver]", receiver), *(("[[transmitter]]", more) for more in transmitters)]
    lines = ["version = 1", "lead_time = 0.02", settings]
    for serial, (table, more) in enumerate(tables):
        lines += [table, f'device = "type=paffma_virtual,serial={serial},{more}"', "gain = 10"]
    (tmp_path / "rig.toml").write_text("\n".join(lines))
    return tmp_path / "rig.toml"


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


def kinds(document):
    return [(finding.get("radio"), finding["kind"]) for finding in document["findings"]]


def spoiled(document):
    return document["frames_missed"] + document["frame_errors"]


def wrapped(degrees):
    return (degrees + 180) % 360 - 180


def test_the_default_rig_is_measured_as_it_was_drawn():
    plan = plan_of(users=15, ebn0_db=8)
    document = run(plan)
    assert (spoiled(document), events(document), finding_lines(document)) == (0, {}, [])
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
    assert (spoiled(aligned), finding_lines(aligned)) == (0, [])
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
    (finding,) = finding_lines(document)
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
    links = []
    with pytest.raises(RuntimeError, match=f"^{message}"):
        links.append(OverTheAir(plan_of(fault)))
        links[0].measure()
    assert not any(framer.bursts() for link in links for framer in link.wiring.framers)


@LOOPS
@pytest.mark.parametrize(
    ("fault", "expected", "most_spoiled"),
    [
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
@pytest.mark.parametrize(("fault", "kind"), [("late", "late"), ("underflow", "underflows")])
def test_a_stream_that_breaks_is_timed_afresh_and_blamed_once(fault, kind, closed_loop):
    plan = plan_of(f"{fault}:tx2@10", closed_loop=closed_loop)
    link = OverTheAir(plan, "scl" if closed_loop else "joint", 32)
    document = link.measure()
    assert [joiner.segments() for joiner in link.wiring.joiners] == [1, 1, 2, 1]
    assert {key: n for key, n in events(document).items() if key[0] != "tx2"} == {}
    assert sum(document["events"][key] for key in ("late", "underflows")) == 1
    (blame,) = [line for radio in document["radios"] for line in radio["diagnosis"]]
    assert blame.startswith(kind) and blame in document["radios"][2]["diagnosis"]
    most = 2 if fault == "late" else RECOVERY + closed_loop * (plan.lag + 1)
    assert 0 < round(document["fer_with_missed"] * FRAMES) <= most


def test_one_fault_hides_no_other_at_another_time():
    earlier = "phase-jump:tx0@10", "phase-jump:tx0@25", "dead:tx2@40", "dead:tx2@45"
    document = run(plan_of(*earlier, "late:tx2@80", "underflow:tx1@110", frames=140))
    found = {
        (f["radio"], f["kind"]): (f["first_frame"], f["last_frame"])
        for f in document["findings"]
        if "radio" in f
    }
    assert (found.pop(("tx0", "phase_jump")), found.pop(("tx2", "silent"))) == ((10, 25), (40, 44))
    assert found.pop(("tx2", "late"))[0] == pytest.approx(80, abs=1)
    assert (found.pop(("tx1", "underflow"))[0], found) == (110, {})
    assert events(document)["tx0", "phase_jumps"] == document["events"]["phase_jumps"] == 2


def test_a_report_says_what_ran_and_on_which_radios(tmp_path):
    document = run(plan_of("overflow", rig=rig_of(tmp_path, "", "level=1"), frames=5))
    assert heading(document).endswith("joint decoder, virtual radios at 912 MHz, Eb/N0 10 dB")
    assert (
        abs(datetime.strptime(document["date"], "%Y-%m-%dT%H:%M:%S%z").timestamp() - time.time())
        < 3600
    )
    assert (document["medium"], document["faults"]) == ("virtual", ["overflow"])
    assert [(radio["device"], radio["gain_db"]) for radio in document["radios"]] == [
        ("type=paffma_virtual,level=1,serial=1", 10),
        ("type=paffma_virtual,serial=0", 10),
    ]


def test_a_pickled_plan_gives_the_same_run():
    plan = plan_of("overflow@5", ebn0_db=3, frames=20)
    copy, burst_format = pickle.loads(pickle.dumps((plan, plan.format)))
    assert (burst_format.to_dict(), burst_format.code) == (plan.format.to_dict(), plan.code)
    documents = [run(each, list_size=16) for each in (plan, copy)]
    assert documents[0]["users"] == documents[1]["users"] and documents[1]["frames_missed"]


def test_two_faults_in_quick_succession_count_as_two():
    document = run(plan_of("underflow:tx1@10", "underflow:tx1@32"))
    assert events(document)["tx1", "underflows"] == 2


def test_a_long_underflow_is_blamed_on_no_other_radio_or_cause(tmp_path):
    def plan_with(fault):
        rig = rig_of(tmp_path, "model=n210", "model=n210", f"model=n210{fault}")
        return plan_of(rig=rig, users=4, closed_loop=True)

    plan = plan_with("")
    moment = plan.samples_before(plan.first_frame + 10) + 1500
    document = run(plan_with(f",underflow={moment},slip=5000"), list_size=32)
    assert kinds(document) == [("tx1", "underflow")]
    assert {name for name, _ in events(document)} == {"tx1"}


@LOOPS
@pytest.mark.parametrize(
    ("radios", "rate"),
    [
        (["model=n210", "model=n210,dboard=sbx", "model=n210,dboard=wbx"], "1 MHz"),
        (["model=x310", "model=x310,dboard=ubx", "model=n310"], "1.25 MHz"),
    ],
    ids=["sbx-wbx", "x310-n310"],
)
def test_unlike_mixers_are_clean(tmp_path, radios, rate, closed_loop):
    rig = rig_of(tmp_path, *radios, settings=f'frequency = "912 MHz"\nsample_rate = "{rate}"')
    document = run(plan_of(rig=rig, users=4, closed_loop=closed_loop))
    assert (spoiled(document), events(document), finding_lines(document)) == (0, {}, [])


@LOOPS
def test_the_group_delays_of_unlike_families_are_removed_and_reported(tmp_path, closed_loop):
    rig = rig_of(tmp_path, "model=n210", "model=b210,skew=0", "model=n210,skew=0", "skew=300")
    document = run(plan_of(rig=rig, users=3, closed_loop=closed_loop), list_size=32)
    assert (spoiled(document), document["findings"]) == (0, [])
    removed = [radio["delay_removed_samples"] for radio in document["radios"][:3]]
    assert removed == pytest.approx([19.6 - 8.7, 0, 300 - 8.7], abs=0.1)


@pytest.mark.parametrize("stall", [0.001, 0.1, 0.5])
def test_an_x310_recovers_from_an_underflow(tmp_path, stall):
    def plan_with(fault):
        rig = rig_of(tmp_path, "model=x310", "model=x310", f"model=x310{fault}")
        return plan_of(rig=rig, users=2, frames=500)

    plan = plan_with("")
    moment = plan.samples_before(plan.first_frame + 10) + 1500
    document = run(plan_with(f",underflow={moment},slip={stall * 1e6:.0f}"), list_size=8)
    assert [(f["radio"], f["kind"]) for f in document["findings"]] == [("tx1", "underflow")]
    lost = document["fer_with_missed"] * 500 * document["period_seconds"]
    assert stall < lost < (0.3 if stall <= 0.1 else stall + 0.5)


@pytest.mark.parametrize("share", [0.2, 0.45, 0.6])
def test_a_radio_that_dies_in_mid_burst_costs_only_its_own_users(tmp_path, share):
    plan = plan_of(rig=rig_of(tmp_path, "", "", "", ""), closed_loop=True)
    moment = plan.samples_before(plan.first_frame + 5) + round(share * plan.format.period)
    plan = plan_of(rig=rig_of(tmp_path, "", "", f"dead={moment}", ""), closed_loop=True)
    document = run(plan, list_size=32)
    assert spoiled(document) <= 1
    assert document["fer_with_missed"] == pytest.approx(55 / FRAMES, abs=0.02)
    assert kinds(document) == [("tx1", "silent")]
    for user in (0, 1, 4):
        assert document["users"][user]["snr_db"] == pytest.approx(10, abs=0.5)


def test_a_strong_radio_that_dies_is_not_taken_for_fading(tmp_path):
    rig = rig_of(tmp_path, "model=n210", "model=n210,level=3", "model=n210,level=-3")
    document = run(plan_of("dead:tx0@30", rig=rig, users=2, ebn0_db=15))
    assert kinds(document) == [("tx0", "silent")]


def test_a_path_delay_over_half_a_period_is_named(tmp_path):
    document = run(plan_of(rig=rig_of(tmp_path, "delay=2000", "", "")))
    assert document["bit_errors"] == 0
    assert finding_lines(document)[0].startswith("The bursts come 0.002 s after their time")


def test_a_session_closes_the_loop_of_a_flowgraph_that_does_not():
    plan, graph = plan_of(closed_loop=True, users=2, frames=20), gr.top_block()
    sinks, source = usrps.open_blocks(plan.rig)
    framers = [paffma.burst_framer(plan.format, [user]) for user in range(2)]
    for user in range(2):
        sender = paffma.transmitter(plan.code, [user], seed=3, frames=plan.first_frame + 24)
        graph.connect(sender, framers[user], sinks[user])
    receiver = paffma.burst_receiver(
        plan.format, first_frame=plan.first_frame, frames=20, decoder="scl"
    )
    counter = paffma.error_counter(plan.code, seed=3, first_frame=plan.first_frame)
    graph.connect(source, receiver, counter)
    blocks = {"synchronizer": receiver.synchronizer, "counter": counter, "framers": framers}
    radios = paffma.RadioSession(plan, sinks=sinks, source=source, **blocks)
    graph.start()
    radios.begin()
    graph.wait()
    document = radios.report()
    assert (document["closed_loop"], document["frames"], document["bit_errors"]) == (True, 20, 0)
    assert abs(document["radios"][1]["phase_deg"]) < 6


def test_the_live_table_keeps_its_totals_and_a_dead_radio_in_a_small_terminal():
    document = run(plan_of("dead:tx3", users=15, frames=5))
    text = "\n".join(live_lines(document, 23, 80))
    assert len(text.splitlines()) <= 23 and max(map(len, text.splitlines())) <= 80
    assert all(part in text for part in ("5 sent = 5 decoded", "BER below", "tx3: not detected"))
    assert re.search(r"14 +tx3 .*5\.00e-01", text)


@LOOPS
def test_a_dead_transmitter_is_named_and_harms_no_other(closed_loop):
    document = run(plan_of("dead:tx0", closed_loop=closed_loop))
    assert (events(document), spoiled(document)) == ({("tx0", "silent"): FRAMES}, 0)
    assert [user["ber_with_missed"] for user in document["users"]] == [0.5, 0.5, 0, 0, 0]
    assert document["fer_with_missed"] == 1
    assert finding_lines(document)[0].startswith("tx0: not detected in 60")


@pytest.mark.parametrize("seed", [0, 1])
def test_a_swap_shows_with_only_two_radios(seed):
    document = run(plan_of("swapped", users=2, seed=seed, ebn0_db=7))
    assert [radio["swapped_with"] for radio in document["radios"][:2]] == [["tx1"], ["tx0"]]


@LOOPS
def test_a_swap_is_not_blamed_on_the_reference_but_a_later_jump_is(closed_loop):
    faults = "swapped:tx1@10", "phase-jump:tx1@70"
    findings = run(plan_of(*faults, frames=100, closed_loop=closed_loop))["findings"]
    assert [(f["radio"], f["kind"]) for f in findings if "radio" in f] == [
        ("tx1", "phase_jump"),
        ("tx1", "swapped"),
        ("tx2", "swapped"),
    ]
    assert findings[0]["first_frame"] == pytest.approx(70, abs=1)


def test_noise_is_not_taken_for_a_swap():
    code = design(users=3, bits=32, length=256, decoder="scl")
    assert run(RadioPlan(code, frames=500, ebn0_db=0, seed=3), list_size=8)["events"]["swaps"] == 0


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
    document = run(plan_of(*(f"dead:tx{n}" for n in range(4)), closed_loop=closed_loop, frames=200))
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
    late, early = (run(plan_of(*fault, ebn0_db=3), list_size=32) for fault in (["epoch"], []))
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
    assert len({framer.bursts() for framer in link.wiring.framers}) == 1


def test_an_interrupt_during_set_up_sends_nothing():
    interrupt = threading.Event()
    interrupt.set()
    link = OverTheAir(plan_of())
    assert link.measure(interrupt=interrupt)["frames_sent"] == 0
    assert [framer.bursts() for framer in link.wiring.framers] == [0] * 4


def test_a_real_receiver_whose_samples_stop_is_given_up(monkeypatch):
    plan = plan_of()
    link = OverTheAir(plan)
    monkeypatch.setattr(ota, "_STALL_SECONDS", 0.2)
    monkeypatch.setattr(session.Session, "begin", lambda self: setattr(plan, "air", None))
    document = link.measure()
    assert document["stalled"]
    assert finding_lines(document)[0].startswith("rx: its samples stopped")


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
