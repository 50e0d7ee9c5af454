"""The set-up routine, on virtual radios of each model."""

from dataclasses import replace

import pytest
from gnuradio.paffma.radio.device import usrps, virtual
from gnuradio.paffma.radio.device.check import Note, check_rig
from gnuradio.paffma.radio.rig.rig_file import rig_from
from isolation import isolated  # noqa: F401

TYPE = "type=paffma_virtual"


def rig_of(rx_args, *transmitters, **settings):
    """`transmitters` are (device arguments, channel)."""
    document = {
        "version": 1,
        "frequency": 915e6,
        "receiver": {"device": f"{TYPE},serial=rx,{rx_args}", "gain": 20},
        "transmitter": [
            {"device": f"{TYPE},{args}", "channel": channel, "gain": 31}
            for args, channel in transmitters
        ],
    }
    return virtual.with_own_air(rig_from(document | settings))


class Spy:
    """Logs the calls to a gr-uhd block."""

    def __init__(self, block, log):
        self.block, self.log = block, log

    def __getattr__(self, name):
        def call(*args):
            self.log.append((name, args))
            return getattr(self.block, name)(*args)

        return call


def spied(rig):
    log = []
    sinks, source = usrps.open_blocks(rig)
    return usrps.Usrps(rig, [Spy(sink, log) for sink in sinks], Spy(source, log)), log


def test_gpsdos_need_a_fix_on_one_host_too():
    sources = {"clock_source": "gpsdo", "time_source": "gpsdo"}
    radios, _ = spied(rig_of("", ("serial=a", 0), ("serial=b,no_fix=1", 0), **sources))
    with pytest.raises(RuntimeError, match=r"^tx1: the GPSDO has no fix"):
        radios.set_up()


@pytest.mark.parametrize("fault", ["unlocked=1", "no_pps=1", "product=B200mini"])
def test_a_missing_cable_points_to_software_sync_which_needs_none(fault):
    with pytest.raises(RuntimeError, match=r'^tx0: .*sync = "software"'):
        spied(rig_of("", (fault, 0)))[0].set_up()
    radios, log = spied(rig_of("", (f"{fault},time_error=0.004", 0), sync="software"))
    radios.set_up()
    ahead = radios.sinks[0].get_time_now(0) - radios.source.get_time_now(0)
    assert ahead.get_real_secs() == pytest.approx(0.004, abs=1e-5)
    assert "set_time_next_pps" not in dict(log)


@pytest.mark.parametrize(
    ("transmitters", "message"),
    [
        ([("time_error=0.03", 0)], "tx0: the clock is 0.03 s ahead"),
        ([("boards=2", 0), ("boards=2", 2)], "tx1: its board would drift .* its own device"),
    ],
)
def test_what_software_sync_cannot_hold_is_refused(transmitters, message):
    with pytest.raises(RuntimeError, match=message):
        spied(rig_of("", *transmitters, sync="software"))[0].set_up()


def test_separate_and_shared_devices_end_up_alike():
    shared = "serial=b,boards=2,epoch=2e9"
    radios, log = spied(rig_of("epoch=1e9", ("serial=a", 1), (shared, 0), (shared, 3)))
    radios.set_up()
    one, two = radios.sinks
    boards = [(radios.source, 0), (one, 0), (two, 0), (two, 1)]
    assert len({block.get_time_now(board).to_ticks(1e9) for block, board in boards}) == 1
    assert radios.source.get_time_now(0).get_real_secs() == pytest.approx(1e9, abs=200)
    assert {block.get_clock_source(board) for block, board in boards} == {"external"}
    assert [two.get_gain(1), radios.source.get_gain(0), two.get_center_freq(1)] == [31, 20, 915e6]

    names = [name for name, _ in log]
    order = ["set_clock_source", "get_mboard_sensor", "set_samp_rate", "start", "set_time_next_pps"]
    order += ["set_command_time", "set_center_freq", "get_sensor", "set_gain"]
    assert [names.index(name) for name in order] == sorted(names.index(name) for name in order)
    assert "set_time_unknown_pps" not in names
    assert len({args[0].to_ticks(1e6) for name, args in log if name == "set_command_time"}) == 1
    assert {args[0].rf_freq for name, args in log if name == "set_center_freq"} == {916e6}


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("unlocked_1=1", "tx1: the external reference is not locked. Check the 10 MHz"),
        ("no_pps_1=1", "tx1: no PPS arrives"),
        ("second_apart_1=1", "tx1: the clock is 1 s behind that of rx. Feed"),
        ("lo_unlocked_1=1", "tx1: the local oscillator is not locked"),
        ("master_clock_rate=30.72e6", "tx0: the sample rate was coerced from 1 MHz to 990.96"),
        ("coerced_rate_1=1", "tx1: the sample rate was coerced from 1 MHz to 1.002"),
        ("product_1=B205mini", "tx1: a B200mini has one input"),
        ("boards_0=1", "tx1: there is no channel 2"),
    ],
)
def test_a_fault_names_the_radio_on_its_board(fault, message):
    device = f"boards=2,{fault}"
    with pytest.raises(RuntimeError, match=f"^{message}"):
        spied(rig_of("", (device, 0), (device, 2), sample_rate=1e6))[0].set_up()


def test_a_receiver_that_is_a_second_off_is_the_one_named():
    radios, _ = spied(rig_of("second_apart=1", ("serial=a", 0), ("serial=b", 0)))
    with pytest.raises(RuntimeError, match=r"^rx: the clock is 1 s behind all the others"):
        radios.set_up()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"frequency": "7 GHz"}, "rx: tuned to 6.0.* GHz, not 7 GHz"),
        ({"clock_source": "mimo"}, "rx: cannot select its clock_source"),
        ({"receiver": {"device": TYPE, "gain": 95}}, "rx: gain 95 dB is outside 0 to 90 dB"),
        ({"receiver": {"device": TYPE, "gain": 5, "antenna": "J9"}}, "rx: cannot be tuned.*J9"),
        ({"receiver": {"device": f"{TYPE},boards=0", "gain": 5}}, "rx: cannot open"),
    ],
)
def test_settings_that_a_radio_cannot_meet(settings, message):
    rig = rig_of("", ("serial=a", 0), **settings)
    with pytest.raises(RuntimeError, match=f"^{message}"):
        spied(rig)[0].set_up()


def test_a_host_that_stalls_across_an_edge_tries_again():
    radios, log = spied(rig_of("", ("serial=a", 0)))
    sink, stalls = radios.sinks[0], [1.0]

    def slow(time):
        virtual.wait(radios.source, stalls.pop() if stalls else 0)
        sink.block.set_time_next_pps(time)

    sink.set_time_next_pps = slow
    radios.set_up()
    assert [name for name, _ in log].count("set_time_next_pps") == 2
    assert sink.get_time_now(0).to_ticks(1e6) == radios.source.get_time_now(0).to_ticks(1e6)


def test_an_x4xx_is_tuned_without_a_command_time():
    radios, log = spied(rig_of("model=x410", ("model=x410", 0)))
    radios.set_up()
    assert "set_command_time" not in dict(log)


def test_the_check_leaves_the_transmit_gain_alone():
    radios, _ = spied(rig_of("", ("serial=a", 0)))
    radios.set_up(transmit=False)
    assert radios.sinks[0].get_gain(0) == 0


def test_check_rig(root, tmp_path):
    assert "all clocks agree" in " ".join(check_rig("virtual"))
    text = (root / "examples/rigs/virtual.toml").read_text()
    path = tmp_path / "rig.toml"
    path.write_text("sample_rate = 4M\n" + text.replace("level_2=-5", "no_pps_1=1"))
    passed = []
    with pytest.raises(RuntimeError, match=r"^far: no PPS"):
        passed.extend(check_rig(path))
    assert "0.4 symbols apart" in passed[-4]
    assert passed[-2:] == ["Every radio runs at 4 MHz.", "Every stream opens."]


def pair(model, more="", **settings):
    """One transmitter and a receiver of a model, set up."""
    radios, _ = spied(rig_of(f"model={model},{more}", (f"model={model},{more}", 0), **settings))
    radios.set_up()
    return radios


@pytest.mark.parametrize(
    ("model", "frequency", "rate", "error"),
    [("x310", 2450e6, 1e6, 5.9), ("x310", 915e6, 1e6, 4.5), ("n310", 915e6, 1e6, 2.0)],
)
def test_rfnoc_radios_tune_in_steps_and_are_accepted(model, frequency, rate, error):
    """The errors are those of UHD 4.3's own DUC block."""
    radios = pair(model, frequency=frequency, sample_rate=rate)
    assert abs(radios.sinks[0].get_center_freq(0) - frequency) == pytest.approx(error, abs=0.1)


@pytest.mark.parametrize(("model", "rate"), [("n310", "1.25 MHz"), ("x410", "960 kHz")])
def test_a_chosen_rate_is_said(model, rate):
    (note,) = pair(model).notes
    assert f"no sample_rate, so the radios run at {rate}" in note


def test_a_poor_rate_is_noted_and_a_refusal_names_rates_that_work():
    (note,) = pair("n310", sample_rate=1e6).notes
    assert "rx, tx0: 1 MHz is an odd fraction of the 125 MHz master clock" in note
    assert "1.25 MHz" in note
    for model, rate in [("x410", 1e6), ("n210", 100e3), ("x310", 3e6), ("n210", 50e6)]:
        with pytest.raises(RuntimeError, match="Set sample_rate to") as refusal:
            pair(model, sample_rate=rate)
        for better in str(refusal.value).partition("Set sample_rate to ")[2][:-1].split(" or "):
            assert pair(model, sample_rate=better).notes == []


def test_clocks_that_share_no_rate():
    radios, _ = spied(rig_of("model=n310", ("model=x410", 0)))
    cure = r'gives no sample_rate. .* 125 MHz and 245.76 MHz. .* = "122.88 MHz" for each N3xx'
    with pytest.raises(RuntimeError, match=cure):
        radios.set_up()
    spied(rig_of("model=n310,master_clock_rate=122.88e6", ("model=x410", 0)))[0].set_up()


def test_a_fault_of_many_radios_is_said_once():
    radios, _ = spied(rig_of("", *(("model=n310,no_pps=1", channel) for channel in range(3))))
    with pytest.raises(RuntimeError, match=r"^tx0: no PPS[^.]*. Likewise tx1, tx2. Check"):
        radios.set_up()


@pytest.mark.parametrize("rate", [100e3, 200e3, 2.4e6, 3.2e6])
def test_a_b210s_clock_may_be_parts_in_a_billion_off(rate):
    radios = pair("b210", sample_rate=rate)
    assert 2e-9 < abs(radios.source.get_samp_rate() / rate - 1) < 6e-9
    assert radios.notes == []


@pytest.mark.parametrize(("rate", "slides"), [(200e3, True), (500e3, False), (2e6, False)])
def test_transmitters_that_would_slide_apart_get_a_note(rate, slides):
    radios, _ = spied(rig_of("", ("model=b210", 0), ("model=n210", 0), sample_rate=rate))
    radios.set_up()
    assert ["tx0: its rate is" in note for note in radios.notes] == [True] * slides


@pytest.mark.parametrize(("rate", "offset"), [(7.68e6, 7.68e6), (10e6, 10e6), (20e6, 8.5e6)])
def test_the_default_offset_stays_in_a_b210s_band(rate, offset):
    radios, log = spied(rig_of("model=b210", ("model=b210", 0), sample_rate=rate))
    radios.set_up()
    offsets = [args[0].rf_freq - 915e6 for name, args in log if name == "set_center_freq"]
    assert offsets == pytest.approx([offset] * 2)
    assert radios.notes == []


def test_an_offset_without_room():
    with pytest.raises(RuntimeError, match=r"^rx: lo_offset .* within 6.025 MHz"):
        pair("b210", lo_offset="-7M")
    assert "leakage falls within the signal" in pair("b210", sample_rate=40e6).notes[0]


def test_a_b210s_second_transmitter_cannot_disturb_its_clock():
    radios, _ = spied(rig_of("model=b210", ("model=b210", 0), ("model=b210", 1)))
    radios.set_up()
    before = radios.now()
    radios.sinks[0].start()  # as the flowgraph does
    radios.check_clocks()
    assert radios.now() == before


def test_a_streamer_that_cannot_be_made_is_an_error_and_no_hang():
    device = "model=b210,master_clock_rate=40e6"
    radios, _ = spied(rig_of("model=b210", (device, 0), (device, 1)))
    with pytest.raises(RuntimeError, match=r"^tx0, tx1: cannot stream: .*30.72 MHz"):
        radios.set_up(transmit=False)


@pytest.mark.parametrize(
    ("device", "subdev", "channels", "numbers"),
    [
        ("model=n210,boards=3", "", (2, 1), [2, 1]),
        ("model=b210", "", (1,), [1]),
        ("model=b210", "A:B A:A", (0, 1), [1, 0]),
        ("model=x310,boards=2", "", (3, 1), [0, 1]),
    ],
)
def test_each_family_numbers_its_events_in_its_own_way(device, subdev, channels, numbers):
    rig = rig_of("", *((device, channel) for channel in channels))
    rig = replace(rig, transmitters=tuple(replace(r, subdev=subdev) for r in rig.transmitters))
    assert spied(rig)[0].event_channels(0) == numbers


def with_sources(rig, *sources):
    """A (clock_source, time_source) for each radio, the receiver first."""
    receiver, *transmitters = (
        replace(radio, clock_source=clock, time_source=time)
        for radio, (clock, time) in zip(rig.radios, sources, strict=True)
    )
    return spied(replace(rig, receiver=receiver, transmitters=tuple(transmitters)))[0]


INTERNAL, EXTERNAL, MIMO = (("internal",) * 2, ("external",) * 2, ("mimo",) * 2)


@pytest.mark.parametrize("sources", [(INTERNAL, MIMO), (MIMO, INTERNAL), (MIMO, EXTERNAL)])
def test_n210s_on_a_mimo_cable(sources):
    radios = with_sources(rig_of("model=n210", ("model=n210", 0)), *sources)
    radios.set_up()
    assert radios.sinks[0].get_time_now(0).to_ticks(1e6) == radios.now()


@pytest.mark.parametrize(
    ("model", "sources", "message"),
    [
        ("n210", (EXTERNAL, INTERNAL), "tx0: an N2x0 has no internal PPS"),
        ("n210", (MIMO, MIMO), "rx: the mimo reference is not locked"),
        ("n310", (EXTERNAL, ("external", "gpsdo")), "tx0: it cannot pair clock_source external"),
        ("x310,unlocked=1", (EXTERNAL, EXTERNAL), "rx: cannot select .* did not lock.* 10 MHz"),
    ],
)
def test_sources_that_cannot_work(model, sources, message):
    radios = with_sources(rig_of(f"model={model}", (f"model={model}", 0)), *sources)
    with pytest.raises(RuntimeError, match=f"^{message}"):
        radios.set_up()


@pytest.mark.parametrize(
    ("phase", "source", "lead", "ambiguous"),
    [
        (0.2, "external", -0.2, False),
        (0.7, "external", 0.3, False),
        (0.45, "external", -0.45, True),
        (0.45, "gpsdo", -0.45, False),
    ],
)
def test_part_of_a_rig_takes_utc(phase, source, lead, ambiguous):
    rig = rig_of("", (f"model=n210,pps_phase={phase}", 0), ("serial=b", 0), time_source=source)
    rig = rig.only(["tx0"])
    (sink,), nothing = usrps.open_blocks(rig)
    radios = usrps.Usrps(rig, [sink], nothing)
    radios.set_up()
    assert nothing is None
    assert radios.now() / 1e6 - virtual.host_time(sink) == pytest.approx(lead, abs=1e-3)
    assert ["ambiguous" in note for note in radios.notes] == [True] * ambiguous


def test_a_lone_radio_that_misses_its_second_is_refused():
    rig = rig_of("second_apart=1", ("serial=a", 0)).only(["rx"])
    with pytest.raises(RuntimeError, match=r"^rx: the clock is 1 s behind UTC"):
        usrps.Usrps(rig, *usrps.open_blocks(rig)).set_up()


def test_doctor_names_the_hardware_and_passes_notes_on(root, tmp_path):
    text = (root / "examples/rigs/n310.toml").read_text()
    (path := tmp_path / "rig.toml").write_text(text.replace("type=n3xx", f"{TYPE},model=n310"))
    found = list(check_rig(path))
    assert "rx is n310 0, B:1 (virtual ad9371), with a clock of 125 MHz." in found
    assert ["1.25 MHz" in line for line in found if isinstance(line, Note)] == [True]


def test_a_radio_is_asked_for_a_clock_that_its_file_does_not_tell(monkeypatch):
    """A virtual X410 stands in for an N320, which is also type=n3xx."""
    opened, open_one = [], usrps._opened
    table = {"device": "type=n3xx", "gain": 5}
    rig = rig_from({"version": 1, "frequency": 915e6, "receiver": table, "transmitter": table})
    virtual.load_module()

    def stand_in(kind, radios, *more):
        opened.append(radios[0].name)
        return open_one(kind, [replace(radios[0], device=f"{TYPE},model=x410")], *more)

    monkeypatch.setattr(usrps, "_opened", stand_in)
    monkeypatch.setattr(usrps, "_probes", [])
    assert usrps.settled(rig.only(["rx", "tx0"])).sample_rate == 1.25e6
    assert not opened
    assert usrps.settled(rig).sample_rate == 0.96e6
