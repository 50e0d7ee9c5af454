"""The choice of a rate, and the rigs that are refused before a radio is opened."""

import pytest
from gnuradio.paffma.radio.rig import device_args, rates
from gnuradio.paffma.radio.rig.limits import check_limits
from gnuradio.paffma.radio.rig.rig_file import rig_from


def rig_of(receiver, *transmitters, **settings):
    """A device that is named again is its next channel."""
    tables = [
        {"device": f"type={args}", "gain": 5, "channel": transmitters[:n].count(args)}
        for n, args in enumerate(transmitters)
    ]
    document = {"version": 1, "frequency": 915e6, "transmitter": tables}
    return rig_from(document | {"receiver": {"device": f"type={receiver}", "gain": 5}} | settings)


def clock_of(radio):
    return float(device_args.split(radio.device)["master_clock_rate"])


@pytest.mark.parametrize(
    ("receiver", "transmitter", "rate"),
    [
        ("x300", "usrp2", 1e6),
        ("b200,serial=A", "b200,serial=B", 1e6),
        ("n3xx", "n3xx", 1.25e6),
        ("n3xx", "x300", 1.25e6),
        ("n3xx,product=n320", "x4xx", 0.96e6),
        ("n3xx,master_clock_rate=122.88e6", "x4xx", 0.96e6),
        ("x4xx,master_clock_rate=250e6", "x300", 1e6),
        ("x300,master_clock_rate=184.32e6", "b200", 0.96e6),
        ("b200,master_clock_rate=30.72e6", "b200,serial=B", 0.96e6),
    ],
)
def test_a_file_without_a_rate_gets_one_that_suits_all(receiver, transmitter, rate):
    rig = rig_of(receiver, transmitter)
    assert (rig.sample_rate, rig.lo_offset) == (rate, rate)
    assert rig_of(receiver, transmitter, sample_rate="1M").sample_rate == 1e6


def test_a_clock_read_from_the_radio_overrules_the_guess_and_a_b2xx_follows():
    rig = rig_of("n3xx", "b200", lo_offset="2M")
    assert clock_of(rig.transmitters[0]) == 20e6
    rig = rates.fitted(rig, {"rx": 245.76e6})
    assert (rig.sample_rate, rig.lo_offset) == (0.96e6, 2e6)
    assert clock_of(rig.transmitters[0]) == 30.72e6


@pytest.mark.parametrize(
    ("rate", "single", "dual"),
    [(200e3, 25.6e6, 25.6e6), (7.68e6, 30.72e6, 30.72e6), (10e6, 40e6, 20e6), (20e6, 40e6, 20e6)],
)
def test_a_b210_gets_a_faster_clock_only_with_one_transmitter(rate, single, dual):
    rig = rig_of("b200,serial=A", "b200,serial=B", "b200,serial=B", sample_rate=rate)
    assert [clock_of(radio) for radio in rig.radios] == [single, dual, dual]


def test_a_b210_cannot_send_twice_and_receive():
    with pytest.raises(RuntimeError, match=r"^tx0, tx1, rx: a B210 cannot stream two"):
        check_limits(rig_of("b200", "b200", "b200"), "4.8.0.0")
    check_limits(rig_of("b200", "b200"), "4.8.0.0")


@pytest.mark.parametrize("older", ["b200", "usrp2"])
def test_rfnoc_and_older_radios_share_no_process_in_uhd_4_2_to_4_7(older):
    rig = rig_of("x300", older)
    for version in ("4.2.0.0", "4.3.0.0+ds1-5", "4.7.0.0-0-ga5ed1872"):
        with pytest.raises(RuntimeError, match=r"RFNoC radios \(rx\) and a .* \(tx0\).*4\.8"):
            check_limits(rig, version)
        check_limits(rig.only(["rx"]), version)
    for version in ("4.1.0.5", "4.8.0.0+ds1-2", "4.10.0.0"):
        check_limits(rig, version)


def test_only_some_radios():
    rig = rig_of("usrp2,addr=1", "usrp2,addr=2", "x300", "x300")
    part = rig.only(["TX2", "tx1"]).carrying(6)
    assert [[radio.users for radio in group] for group in part.devices] == [[(2, 3), (4, 5)]]
    assert (part.is_split, part.receives, len(part.transmitters)) == (True, False, 3)
    assert rig.only(["rx"]).devices == []
    for names, message in [(["tx1"], "Run tx1,tx2 together"), (["tx9"], "tx9"), ([], "No radio")]:
        with pytest.raises(ValueError, match=message):
            rig.only(names)
    with pytest.raises(ValueError, match="tx1 carries no user"):
        rig.only(["tx1", "tx2"]).carrying(1)


@pytest.mark.parametrize(
    ("device", "message"),
    [("paffma_virtual,model=x311", "model 'x311'.*x310"), ("x300,master_clock_rate=fast", "fast")],
)
def test_bad_device_arguments_are_refused_with_the_file(device, message):
    with pytest.raises(ValueError, match=rf"\[receiver\].*{message}"):
        rig_of(device, device)
