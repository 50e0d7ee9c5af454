"""`paffma ota --only`: radios that share only the time."""

import json
import re
import signal
import subprocess
from contextlib import ExitStack
from itertools import takewhile
from subprocess import PIPE

import pytest
from gnuradio import paffma
from gnuradio.paffma.radio.rig.rig_file import load_rig, rig_from
from gnuradio.paffma.radio.run import joining, wiring
from gnuradio.paffma.radio.run.ota import OverTheAir
from gnuradio.paffma.radio.run.plan import RadioPlan
from gnuradio.paffma.report.text import finding_lines as findings
from isolation import isolated  # noqa: F401
from n210 import DRIVER_GAVE_UP, Lab, emulated, separate_devices

SIZES = {"users": 3, "bits": 32, "length": 256}
CODE = paffma.design(**SIZES)
EVERYONE = "rx", "tx0", "tx1", "tx2"


def received(*names, **settings):
    rig = load_rig("virtual").carrying(CODE.users).only(names)
    plan = RadioPlan(CODE, rig, **{"frames": 50, "ebn0_db": 12} | settings)
    document = OverTheAir(plan, list_size=16, notify=lambda note: None).measure()
    assert document["frames_sent"] == 50 == document["frames"] + document["frames_missed"]
    return document


@pytest.fixture
def other_host(monkeypatch):
    """Makes the radios of `users` send as a host with other options, or another clock, would."""

    def change(users, code=CODE, seed=0, ahead=0):
        transmitter, framer_of = wiring.transmitter, wiring.burst_framer
        period = paffma.BurstFormat(CODE).period
        frames = round(ahead * 1e6) // period

        def sender(own_code, own_users, **options):
            if own_users[0] in users:
                own_code = code
                options |= {"seed": seed, "first_frame": options["first_frame"] + frames}
            return transmitter(own_code, own_users, **options)

        def framer(burst_format, own_users, **options):
            block = framer_of(burst_format, own_users, **options)
            if own_users[0] in users and ahead:
                start, end = block.set_start_time, block.end_at
                # Its frames carry numbers that lie ahead, and go out so much earlier.
                block.set_start_time = lambda time: start((time[0] - ahead, time[1]))
                block.end_at = lambda frame: end(frame + frames)
            return block

        monkeypatch.setattr(wiring, "transmitter", sender)
        monkeypatch.setattr(wiring, "burst_framer", framer)

    monkeypatch.setattr(joining, "_LAST_WAIT", 0.02)
    return change


def test_frame_numbers_follow_from_utc_at_any_rate():
    for rate in (250e3, 1e6, 50e6):
        rig = load_rig("virtual").carrying(CODE.users).only(["rx"])
        plan = RadioPlan(CODE, rig)
        period, now = plan.format.period, round(1.8e9 * rate)
        early, late = plan._schedule(now), plan._schedule(now + 1000 * period + 7)
        assert early.origin == late.origin and late.first_burst < 2**39
        assert 0 < early.origin + (early.first_burst - 1) * period - now <= period


def test_a_sound_rig_has_no_fault():
    document = received(*EVERYONE)
    assert (document["frames"], document["bit_errors"], findings(document)) == (50, 0, [])


def test_a_silent_radio_is_named(other_host):
    document = received("rx", "tx0", "tx2")
    (finding,) = findings(document)
    assert finding.startswith("tx1: not detected in 50 of the decoded frames: it is silent")
    assert (document["bit_errors"], document["fer_with_missed"]) == (0, 1)


def test_a_receiver_that_hears_nobody_gives_up():
    document = received("rx", seconds=0.2)
    assert document["frames"] == 0
    assert "running on the other hosts" in findings(document)[0]


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"users": [1], "seed": 5}, "tx1: its bits are no better than guesses"),
        ({"users": [1], "code": paffma.design(**SIZES, crc=4)}, "tx1: it sends another code"),
        ({"users": [2], "ahead": -1}, "tx2: its clock is 1 s behind the receiver's"),
        ({"users": [0, 1, 2], "ahead": -1}, "rx: its clock is 1 s ahead of those of all"),
    ],
)
def test_a_host_that_differs_is_named(other_host, change, expected):
    other_host(**change)
    document = received(*EVERYONE)
    (blamed,) = [radio for radio in document["radios"] if radio["diagnosis"]]
    assert f"{blamed['name']}: {blamed['diagnosis'][0]}".startswith(expected)


def test_unlike_families_are_named_with_the_delay_that_cures_them():
    def run(delay):
        rx, *senders = (
            {"device": f"type=paffma_virtual,model={model},skew=0,serial={serial}", "gain": 20}
            for serial, model in enumerate(["n210", "n210", "b210"])
        )
        senders[1]["delay"] = delay
        rig = rig_from({"version": 1, "frequency": 915e6, "receiver": rx, "transmitter": senders})
        plan = RadioPlan(
            CODE, rig.carrying(3).only(EVERYONE[:3]), frames=50, seconds=0.1, ebn0_db=12
        )
        return OverTheAir(plan, list_size=16, notify=lambda note: None).measure()

    document = run(0)
    assert "delay = 8.7 for tx0, delay = 19.6 for tx1" in document["notes"][0]
    (finding,) = document["findings"]
    assert (finding["kind"], finding["radio"]) == ("skew", "tx1")
    delay = float(re.search(r"delay = ([\d.]+)", finding["text"])[1])
    assert delay == pytest.approx(10.9, abs=0.2)
    cured = run(delay)
    assert (cured["fer_with_missed"], cured["findings"], cured["notes"]) == (0, [], [])


def test_a_transmitter_ends_after_its_seconds_and_claims_no_error_rate(cli):
    done = cli("ota", "--users", 2, "--only", "tx1", "--seconds", 0.1, "--json")
    document = json.loads(done.stdout)
    assert document["frames_sent"] == round(0.1 / document["period_seconds"])
    assert [radio["name"] for radio in document["radios"]] == ["tx1"]
    assert "ber" not in document


def run_apart(paffma_command, folder, lab, attempts=3):
    """Each host's report, the receiver's first.

    The boards' clock waits for transmitters that have begun, so none is late. It keeps to UTC
    until the receiver, which starts last, gives the emulator work.
    """

    def start(name, *words):
        options = "--rig", "lab.toml", "--users", "4", "--list-size", "16", "--json", "--only"
        command = [*paffma_command, "ota", *options, name, *words]
        host = subprocess.Popen(command, cwd=folder, stdout=PIPE, stderr=PIPE, text=True)
        stack.enter_context(host)
        stack.callback(host.kill)
        return host

    (folder / "lab.toml").write_text(separate_devices(3))
    with emulated(lab), ExitStack() as stack:
        senders, log = [start(name) for name in ("tx1", "tx2")], []
        for host in senders:
            log += takewhile(lambda line: not line.startswith("Sending from"), host.stderr)
        receiver = start("rx", "--frames", "100")
        outputs = [receiver.communicate(timeout=300)]
        for host in senders:
            host.send_signal(signal.SIGINT)
        outputs += [host.communicate(timeout=60) for host in senders]
    log = "".join(log + [errors for _, errors in outputs])
    if attempts > 1 and DRIVER_GAVE_UP.search(log):
        return run_apart(paffma_command, folder, lab, attempts - 1)
    assert [host.returncode for host in (receiver, *senders)] == [0, 130, 130], log
    return [json.loads(report) for report, _ in outputs]


def test_a_process_for_each_radio_on_the_real_driver(paffma_command, tmp_path):
    lab = Lab(boards=3, wbx=[2], waits_from_tuning=False)
    document, *senders = run_apart(paffma_command, tmp_path, lab)
    assert (document["frames"], document["frame_offset"], document["bit_errors"]) == (100, 0, 0)
    assert [findings(report) for report in (document, *senders)] == [[], [], []]
