"""Virtual radios with no shared clock, which the host aligns."""

import json
import threading
import time

import pytest
from gnuradio import blocks, gr, paffma
from gnuradio.paffma.radio.device.channels import Channel
from gnuradio.paffma.radio.rig.rig_file import rig_from
from gnuradio.paffma.radio.run.ota import OverTheAir
from gnuradio.paffma.radio.run.session import Session
from isolation import isolated  # noqa: F401
from streams import pdu, small_code, stored, wait_until

CODE = paffma.design(users=15, slotted=True, modulation="qpsk")


def rig_of(receiver, *transmitters, **settings):
    rx, *senders = (
        {"device": f"type=paffma_virtual,serial={serial},{args}", "gain": 30}
        for serial, args in enumerate((receiver, *transmitters))
    )
    document = {"version": 1, "sync": "software", "frequency": 915e6}
    return rig_from(document | {"receiver": rx, "transmitter": senders} | settings)


def run(rig, *faults, code=CODE, frames=400, **settings):
    plan = paffma.RadioPlan(code, rig, frames=frames, faults=faults, **{"ebn0_db": 6} | settings)
    assert plan.samples_before(plan.first_frame) < rig.sample_rate
    return OverTheAir(plan).measure()


def kinds(document):
    return {(finding.get("radio"), finding["kind"]) for finding in document["findings"]}


def failed(document):
    return document["frames_missed"] + document["frame_errors"]


@pytest.mark.parametrize(("frequency", "ppm", "drift"), [(6e9, 2, 0.002), (915e6, 20, 0.05)])
def test_oscillators_at_their_limits_are_followed_and_measured(frequency, ppm, drift):
    shares = -1, 1, -0.9, 0.4, -0.5
    radios = (f"model=b210,ppm={share * ppm},ppm_drift={share * drift}" for share in shares)
    document = run(rig_of(*radios, frequency=frequency), frames=1000)
    assert (failed(document), kinds(document), document["sync"]) == (0, set(), "software")
    seconds = 2 + 0.72 + 1000 * document["period_seconds"]  # tuning and notice, probes, payload
    for radio, share in zip(document["radios"], shares[1:], strict=False):
        expected = (share + 1) * (ppm + drift * seconds)
        assert radio["clock_ppm"] == pytest.approx(expected, abs=0.06)
        assert radio["timing_rms_symbols"] < 0.02 and radio["cfo_rms_hz"] < 25


def test_the_sample_clock_offset_is_undone_within_each_burst():
    """Left in, 40 ppm slides a burst by 0.06 symbol, and frames do not fit from 25 dB on."""

    def at(ppm, ebn0_db):
        rig = rig_of(f"ppm={-ppm}", f"ppm={ppm}", f"ppm={-ppm}", frequency=1e8)
        document = run(rig, frames=100, ebn0_db=ebn0_db)
        assert kinds(document) == set()
        return document["frames_unfit"], [user["evm_percent"] for user in document["users"]]

    assert at(20, 30)[0] == 0
    assert at(20, 35)[1] == pytest.approx(at(0, 35)[1], rel=0.03)


def test_a_run_does_not_depend_on_how_its_streams_are_cut():
    def radios(most_items):
        faults = "dead:tx1@10", "dead:tx1@500"
        link = OverTheAir(paffma.RadioPlan(CODE, rig_of("", "", ""), frames=700, faults=faults))
        link.set_max_noutput_items(most_items)
        return link.measure(lambda document: time.sleep(0.02 * (most_items < 10**4)))["radios"]

    assert radios(10**7) == radios(1000)


def test_a_radio_that_comes_back_far_off_is_reacquired_while_the_others_carry_on():
    rig = rig_of("", "", "ppm=10,ppm_drift=0.5", "", frequency=1e8)
    # In 7 s of silence, that drift takes it 10 symbols off its course.
    document = run(rig, "dead:tx1@100", "dead:tx1@2500", frames=2900)
    assert kinds(document) == {("tx1", "silent"), ("tx1", "reacquired")}
    assert failed(document) <= 2
    first, struck, last = document["radios"][:3]
    assert max(first["events"]["silent"], last["events"]["silent"]) <= 1
    assert (struck["events"]["reacquired"], struck["aligned"]) == (1, True)
    assert 0 < (struck["events"]["silent"] - 2400) * document["period_seconds"] < 0.65


def test_radios_that_were_lost_together_probe_in_turn():
    """Their chirps would add up as one, and leave each with a CFO of hundreds of Hz."""
    faults = [f"dead:tx{index}@{frame}" for index in range(4) for frame in (20, 500)]
    document = run(rig_of(*[""] * 5), *faults, frames=850)
    assert document["frames"] > 150 and document["frame_errors"] <= 1
    for radio in document["radios"][:4]:
        assert radio["events"]["reacquired"] == 1 and radio["cfo_rms_hz"] < 10


def test_a_correction_is_slewed_so_that_the_receiver_does_not_alias_it():
    """The first burst shows 0.3 s of drift at once, which is over half the burst rate."""
    document = run(rig_of("ppm_drift=0", "ppm_drift=0.5", "ppm_drift=-0.5"))
    assert (failed(document), kinds(document)) == (0, set())


@pytest.mark.parametrize(("sync", "moment"), [("cable", 16_000), ("software", 30_000)])
def test_a_probe_that_an_underflow_has_shifted_is_not_believed(sync, moment):
    document = run(rig_of("", "", f"underflow={moment},slip=300", sync=sync), frames=100)
    assert (document["fer_with_missed"], kinds(document)) == (0, {("tx1", "underflow")})


@pytest.mark.parametrize(("model", "lost"), [("n210", []), ("b210", ["tx1"])])
def test_a_lost_probe_is_named_where_a_cabled_rig_depends_on_it(model, lost):
    rig = rig_of("", "model=n210", f"model={model},dead=0/30000", sync="cable")
    findings = run(rig, frames=10, ebn0_db=12)["findings"]
    assert [f["radio"] for f in findings if f["kind"] == "not_acquired"] == lost
    assert {f["kind"] for f in findings} <= {"not_acquired", "silent"}


def test_the_others_are_still_reported_when_a_muted_radio_stops_answering(monkeypatch):
    link = OverTheAir(paffma.RadioPlan(CODE, rig_of("", "", ""), frames=10))
    session, plain = link.wiring.session(), Channel.now

    def now(channel):
        if channel.radio.name == "tx1":
            raise RuntimeError("usb rx8 submit failed: LIBUSB_ERROR_NO_DEVICE")
        return plain(channel)

    monkeypatch.setattr(Channel, "now", now)
    assert [radio["aligned"] for radio in session.report()["radios"][:2]] == [False, False]


def test_a_radio_that_lost_lock_is_not_suspected_of_its_oscillator():
    findings = run(rig_of("", "", ""), "dead:tx1@0", frames=450)["findings"]
    (text,) = (f["text"] for f in findings if f["kind"] == "not_acquired")
    assert "lost lock" in text and "ppm" not in text


def test_a_lone_transmitter_that_is_switched_on_late_is_found():
    document = run(rig_of("", "dead=0/1500000"), frames=600)
    assert ("tx0", "reacquired") in kinds(document)
    assert document["frames"] > 100 and document["frame_errors"] == 0


@pytest.mark.parametrize("seconds", [0.06, -0.06])
def test_a_muted_radio_whose_clock_leaves_the_search_is_found_by_its_time(monkeypatch, seconds):
    monkeypatch.setattr(Session, "begin", lambda self: [f.hold(False) for f in link.wiring.framers])
    interrupt = threading.Event()
    link = OverTheAir(paffma.RadioPlan(CODE, rig_of("", "", ""), frames=10**5))
    sink = link.wiring.sinks[1]  # The check of the clocks at the start would refuse this.
    sink.set_time_now(sink.get_time_now() + seconds)
    document = link.measure(lambda d: d["radios"][1]["aligned"] and interrupt.set(), interrupt)
    assert document["radios"][1]["aligned"]


@pytest.mark.parametrize(("args", "probes_sent"), [("dead=0", 0), ("ppm=190", 2)])
def test_a_radio_that_is_never_found_is_named_and_stays_muted(args, probes_sent):
    document = run(rig_of("", "", args), frames=150)
    assert {kind for kind in kinds(document) if kind[0]} == {("tx1", "not_acquired")}
    assert failed(document) <= 2 * probes_sent
    assert "within 137 ppm" in document["findings"][0]["text"]
    assert document["radios"][1]["clock_ppm"] is None


@pytest.mark.parametrize("model", ["b210", "x310"])
def test_an_underflow_and_an_overflow_are_named_and_lose_no_lock(model):
    rig = rig_of(*[f"model={model},time_error={error}" for error in (0, -0.004, 0.009)])
    document = run(rig, "underflow:tx1@50", "overflow@300")
    assert kinds(document) == {("tx1", "underflow"), ("rx", "overflow")}
    assert document["findings"][0]["first_frame"] == 50
    assert document["fer_with_missed"] * 400 < (16 if model == "b210" else 110)
    assert not document["events"]["reacquired"]


def test_two_channels_of_one_board_are_steered_each_by_itself():
    both = [{"device": "type=paffma_virtual,skew_1=9", "channel": n, "gain": 30} for n in (0, 1)]
    document = run(rig_of("", transmitter=both), frames=100)
    assert (failed(document), kinds(document)) == (0, set())


def test_the_radios_block_carries_packets():
    plan = paffma.RadioPlan(small_code(2, 16, 256), rig_of("", "", ""), ebn0_db=20, paced=True)
    flowgraph, debug = gr.top_block(), blocks.message_debug()
    radios = paffma.radios(flowgraph, plan, payload="packets")
    flowgraph.msg_connect(radios, "packets", debug, "store")
    flowgraph.start()
    try:
        radios._router.route(pdu(b"free", user=1))
        wait_until(lambda: debug.num_messages() == 1)
        assert [radio["aligned"] for radio in radios.report()["radios"][:2]] == [True, True]
    finally:
        flowgraph.stop()
        flowgraph.wait()
    assert [bytes(body) for _, body in stored(debug)] == [b"free"]


def test_the_commands_work_on_the_example(cli, root):
    rig = "--rig", root / "examples/rigs/virtual-software.toml"
    link = *rig, "--users", 2, "--bits", 32, "--length", 256, "--list-size", 16
    assert "51 ppm" in cli("doctor", *rig).stdout
    assert "Clock ppm" in cli("ota", *link, "--frames", 50, "--ebn0", 12, "--record", "r").stdout
    replayed = json.loads(cli("decode", "r.sigmf-meta", "--json").stdout)
    assert (replayed["frames"], replayed["fer_with_missed"], replayed["findings"]) == (50, 0, [])
    points = json.loads(
        cli("ota", *link, "--sweep", "-19,-18,-17,4,8", "--frames", 100, "--json").stdout
    )["points"]
    assert [point["ebn0_db"] for point in points] == pytest.approx([4, 8], abs=0.2)


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({"closed_loop": True}, {}, "--closed-loop needs a shared 10 MHz"),
        ({}, {"decoder": "scl"}, "SCL needs one phase"),
        ({}, {"true_gains": True}, "Leave out --true-gains"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(settings, options, message):
    with pytest.raises(ValueError, match=message):
        OverTheAir(
            paffma.RadioPlan(paffma.design(2, 32), rig_of("", "", ""), **settings), **options
        )


def test_an_oscillator_on_a_cabled_rig_is_refused():
    with pytest.raises(ValueError, match=r"tx0: ppm does nothing .* sync"):
        paffma.RadioPlan(CODE, rig_of("", "ppm=2", sync="cable"))
