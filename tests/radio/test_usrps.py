"""The set-up routine, on virtual radios and on stand-ins for what only real ones do."""

import pytest
from gnuradio.paffma.radio import usrps, virtual
from gnuradio.paffma.radio.check import check_rig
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
            {"device": f"{TYPE},{args}", "channel": channel, "gain": 33}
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


def test_separate_and_shared_devices_end_up_alike():
    shared = "serial=b,boards=2,epoch=2e9"
    radios, log = spied(rig_of("epoch=1e9", ("serial=a", 1), (shared, 0), (shared, 3)))
    radios.set_up()
    one, two = radios.sinks
    boards = [(radios.source, 0), (one, 0), (two, 0), (two, 1)]
    assert len({block.get_time_now(board).to_ticks(1e9) for block, board in boards}) == 1
    assert radios.source.get_time_now(0).get_real_secs() == pytest.approx(1e9, abs=200)
    assert {block.get_clock_source(board) for block, board in boards} == {"external"}
    assert [two.get_gain(1), radios.source.get_gain(0), two.get_center_freq(1)] == [33, 20, 915e6]

    names = [name for name, _ in log]
    order = ["set_clock_source", "get_mboard_sensor", "set_samp_rate", "set_time_next_pps"]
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
    radios, log = spied(rig_of("product=x410", ("product=x410", 0)))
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
    assert "0.4 symbols apart" in passed[1]
    assert passed[-2:] == ["Every radio runs at 4 MHz.", "Every stream opens."]
