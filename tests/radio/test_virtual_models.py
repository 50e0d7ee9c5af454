"""What the virtual USRP's models and impairments do to samples, under stock gr-uhd blocks."""

import re

import numpy as np
import pytest
from gnuradio import paffma, uhd
from gnuradio.paffma.radio.device import virtual
from gnuradio.paffma.radio.rig.rig_file import load_rig, rig_from
from gnuradio.paffma.radio.run.ota import OverTheAir
from isolation import isolated  # noqa: F401
from virtual_bench import RATE, START, Bench, Events, placed, pulse, timed

MODEL_OF = {"b200": "b210", "usrp2": "n210", "x300": "x310", "n3xx": "n310"}
N210_DELAY = 9  # samples, rounded up
STEADY = np.full(4000, 0.5)


def tone(frequency, count=2000):
    return 0.5 * np.exp(2j * np.pi * frequency * np.arange(count))


def tuned(bench, frequency=912e6, offset=RATE):
    for block in (bench.source, *bench.sinks):
        block.set_samp_rate(RATE)
        block.set_center_freq(uhd.tune_request(frequency, offset))
    return bench


@pytest.mark.parametrize(
    ("model", "halfbands", "cic"), [("n310", 1, 125), ("n210", 4, 25), ("x310", 8, 25)]
)
def test_filters_droop_as_a_cic_behind_the_half_bands_does(model, halfbands, cic):
    frequencies = [0, 0.125, -0.25]
    bench = Bench()
    bench.sink(f"model={model}", timed([0], np.concatenate([tone(f) for f in frequencies])))
    heard = np.abs(bench.run(6000)[1000::2000])
    boxcar = np.ones(cic) / cic
    for frequency, level in zip(frequencies, heard, strict=True):
        stage = boxcar @ np.exp(2j * np.pi * frequency / (halfbands * cic) * np.arange(cic))
        assert level == pytest.approx(0.5 * abs(stage) ** 4, abs=0.002)


def test_a_signal_past_the_band_edge_is_lost():
    bench = Bench()
    samples = np.concatenate([tone(-0.2), tone(0.3)])
    bench.sink("model=b210,master_clock_rate=2e6", timed([0], samples))
    low, high = np.abs(tuned(bench, offset=-0.75e6).run(4000)[1000::2000])
    assert low > 0.45
    assert high < 0.02


@pytest.mark.parametrize("device", ["model=n210", "model=n210,dboard=wbx", "model=b210", ""])
def test_the_mixer_restarts_with_each_burst(device):
    bench = Bench()
    sink = bench.sink(device, timed([0, 1237], STEADY[:1000]))
    tuned(bench)
    shift = sink.set_center_freq(uhd.tune_request(912e6, 1.1e6)).actual_dsp_freq
    error = sink.get_center_freq(0) - 912e6
    heard = bench.run(2500)
    turns = (error - (shift if device else 0)) * 1237 / RATE
    assert heard[1737] / heard[500] == pytest.approx(np.exp(2j * np.pi * turns), abs=1e-4)


def test_late_packets_are_dropped_one_by_one_and_the_stream_resumes_on_time():
    bench = Bench()
    feeds = [timed([0], np.full(4000, level)) for level in (0.5, 0)]
    sink = bench.sink("model=n210,boards=3,late_2=1001,stall=800", *feeds, channels=(2, 1))
    events = Events(sink)
    heard = np.abs(bench.run(4100))[N210_DELAY:]
    assert heard[[990, 1010, 1790, 1810, 3990, 4010]] == pytest.approx(
        [0.5, 0, 0, 0.5, 0.5, 0], 0.01, 1e-3
    )
    late = [("time_error", 2, 1001 + 363 * n) for n in range(3)]
    assert events.wait_for(5) == [*late, ("burst_ack", 1, 4000), ("burst_ack", 2, 4000)]


def test_an_underflow_in_a_long_burst_makes_the_next_one_overdue():
    bench = Bench()
    sink = bench.sink("model=n210,underflow=700,slip=400", timed([0, 2000], STEADY[:2000]))
    events = Events(sink)
    on = np.abs(bench.run(4100))[N210_DELAY:] > 0.25
    assert list(np.flatnonzero(np.diff(on)) + 1) == [700, 1100, 2400, 2726, 4000]
    assert [code for code, _, _ in events.wait_for(5)].count("time_error") == 2


def test_an_rfnoc_stream_that_is_late_stays_late():
    bench = Bench()
    sink = bench.sink("model=x310,underflow=700,slip=400", timed([0, 4000, 9000], STEADY))
    events = Events(sink)
    on = np.abs(bench.run(13_100))[20:] > 0.25
    assert list(np.flatnonzero(np.diff(on)) + 1) == [700, 9000, 13_000]
    late = [time for code, _, time in events.wait_for(7) if code == "time_error"]
    assert late == [1100, 3096, 4400, 6396, 8392]


@pytest.mark.parametrize(
    ("model", "stages"),
    [
        ("n210", [(2, 31), (2, 7), (25, 25), *[(1, 25)] * 3]),
        ("x310", [(2, 47), (2, 47), (2, 47), (25, 25), *[(1, 25)] * 3]),
    ],
)
def test_a_timestamp_leaves_out_the_interpolators_delay(model, stages):
    """`stages` are each filter's factor and length. A cascade's delay is its centroid."""
    response, factor = np.ones(1), 1
    for up, taps in stages:
        response = np.convolve(np.kron(response, np.eye(up)[0]), np.ones(taps))
        factor *= up
    expected = np.average(np.arange(len(response)), weights=response) / factor
    bench = Bench()
    bench.sink(f"model={model}", timed([0], pulse()))
    power = np.abs(bench.run(700)) ** 2
    assert np.average(np.arange(700), weights=power) - 300 == pytest.approx(expected, abs=0.01)


def test_an_oscillator_moves_carrier_and_sample_clock_together():
    bench = Bench("ppm=-15")
    bench.sink("ppm=25,ppm_drift=8,time_error=0.003", timed([4000, 404_000], pulse()))
    heard = tuned(bench, 100e6).run(402_000)
    seconds = np.arange(len(heard)) / RATE + 1  # since the clocks were set
    gained = 40e-6 * seconds + 4e-6 * seconds**2
    for start in (4000, 404_000):
        n = np.arange(start - 3000, start - 2500)
        sent = pulse(500, start - 3000 + 50 - n[0] - RATE * gained[n])
        assert np.abs(heard[n] - sent * np.exp(2j * np.pi * 100e6 * gained[n])).max() < 5e-3


def test_a_board_that_is_locked_has_no_oscillator_of_its_own():
    bench = Bench()
    bench.sink("ppm=25", timed([100], pulse())).set_clock_source("external")
    assert np.abs(bench.run(800) - placed(800, 100, pulse())).max() < 1e-5


def test_an_oscillator_walks_by_its_stated_rms():
    bench = Bench()
    sink, times = bench.sink("ppm_walk=0.5"), []
    for _ in range(1500):
        times.append((sink.get_time_now() - bench.source.get_time_now()).get_real_secs())
        virtual.wait(sink, 2)
    # A random walk of frequency has an Allan variance of walk^2 tau / 3.
    allan = np.mean(np.diff(times, 2) ** 2) / (2 * 2**2)
    assert allan == pytest.approx(0.5e-6**2 * 2 / 3, rel=0.15)


def test_doppler_fading_drift_and_a_linewidth_reach_the_air():
    def heard(flaws):
        bench = Bench()
        bench.sink(flaws, timed([0], np.full(200_000, 0.1)))
        return bench.run(200_000) / 0.1

    faded = heard("doppler=1e-3")
    first_zero = round(2.405 / (2 * np.pi * 1e-3))  # of Clarke's autocorrelation, J0
    assert np.std(np.abs(faded) ** 2) == pytest.approx(1, abs=0.25)
    assert abs(np.mean(faded[first_zero:] * faded[:-first_zero].conj())) < 0.15
    steps = np.diff(np.unwrap(np.angle(heard("linewidth=1e-5,frequency_drift=1e-8"))))
    slope, start = np.polyfit(np.arange(len(steps)), steps, 1)
    assert slope == pytest.approx(2 * np.pi * 1e-8, rel=0.02)
    assert np.var(steps - start - slope * np.arange(len(steps))) == pytest.approx(
        2 * np.pi * 1e-5, rel=0.05
    )


def test_faults_strike_at_the_very_sample():
    bench = Bench("clipping=3333")
    bench.sink("dead=101/777,phase_jump=1234", timed([0], STEADY / 100))
    expected = STEADY / 100 + 0j
    expected[101:777] = 0
    expected[1234:] *= np.exp(2j * np.pi / 3)
    expected[3333:] *= 100
    assert np.abs(bench.run(4000) - expected).max() < 1e-5


@pytest.mark.parametrize(("model", "changes_at"), [("x310", 1500), ("x410", 20)])
def test_a_timed_command_waits_where_the_model_has_them(model, changes_at):
    """An X410 changes at once, which shows as soon as the signal has passed its filters."""
    rate = {"x310": 1e6, "x410": 0.96e6}[model]
    bench = Bench(f"master_clock_rate={rate}")
    sink = bench.sink(f"model={model}", timed([0], STEADY / 10))
    sink.set_samp_rate(rate)
    sink.set_time_now(uhd.time_spec(START - 1, 0.0))
    sink.set_command_time(uhd.time_spec(START, 1500 / rate))
    sink.set_gain(12)
    assert np.argmax(np.abs(bench.run(3000)) > 0.1) == changes_at


def test_a_b210s_two_channel_streamer_disturbs_a_clock_that_is_already_set():
    bench = Bench()
    sink = bench.sink("model=b210", channels=(0, 1))
    for radio in (bench.source, sink):
        radio.set_time_source("external")
        radio.set_time_next_pps(uhd.time_spec(7.0))
    virtual.wait(sink, 2.25)
    sink.start()
    assert bench.source.get_time_now().get_real_secs() == pytest.approx(9, abs=0.002)
    assert (bench.source.get_time_now() - sink.get_time_now()).get_real_secs() > 0.005
    virtual.wait(sink, 1)
    assert bench.source.get_time_now().to_ticks(1e6) == sink.get_time_now().to_ticks(1e6)


def test_a_b210_has_no_third_stream():
    device = f"{Bench().common},model=b210"
    sink = uhd.usrp_sink(device, uhd.stream_args("fc32", channels=[0, 1]), "len")
    sink.start()
    with pytest.raises(RuntimeError, match="two transmit channels and one receive"):
        uhd.usrp_source(device, uhd.stream_args("fc32")).start()


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("model=b211", "no model 'b211'. Choose b210"),
        ("model=x310,master_clock_rate=125e6", "takes 200 or 184.32 MHz"),
        ("model=b210,dboard=sbx", "no dboard 'sbx'"),
        ("model=b210,boards=2", "Several B210"),
        ("delay_spread=-1", "delay_spread must be a number from 0"),
    ],
)
def test_what_a_model_lacks_is_refused(args, message):
    with pytest.raises((ValueError, RuntimeError), match=message):
        Bench().sink(args)


def test_noise_goes_on_after_a_restart():
    bench = Bench("noise_0=-20,seed=5")
    first, second = (np.array(bench.source.finite_acquisition(4000)) for _ in range(2))
    assert np.var(second) == pytest.approx(0.01, rel=0.1)
    assert np.abs(np.correlate(first, second, "full")).max() < 0.1 * np.vdot(first, first).real
    assert np.array_equal(first, Bench("noise_0=-20,seed=5").source.finite_acquisition(4000))


def test_impairments_have_their_stated_levels():
    bench = Bench("noise_0=-80,dc=50,tone=40,tone_frequency=0.25,tuning_error=0.01")
    bench.sink("image=-30,leakage=-26", timed([0], tone(0.1, 4000)))
    spectrum = 20 * np.log10(np.abs(np.fft.fft(bench.run(4000)[1000:3000])) / 2000)
    lines = {0.11: -6.02, -0.09: -36.02, 0.01: -26, 0: -30, 0.25: -40}
    assert [spectrum[round(2000 * f)] for f in lines] == pytest.approx([*lines.values()], abs=0.05)


def test_a_path_that_looks_ahead_does_not_depend_on_how_streams_are_cut():
    def hear(most_items):
        bench = Bench("rx_phase_noise=2")
        flaws = "timing_error=80,delay_spread=1,phase_noise=3,frequency_error=1e-3,channel_seed=3"
        for _ in range(3):
            bench.sink(f"model=n210,{flaws}", timed(range(500, 100_000, 700), pulse() / 3))
        return bench.run(101_000, most_items=most_items)

    whole = hear(10_000_000)
    assert np.array_equal(whole, hear(333))
    assert np.abs(whole[:2000] - placed(2000, 500, pulse())).max() > 0.1


def rehearsal(path, tmp_path):
    """A rig file with virtual radios of its own model."""
    text = re.sub(
        rf'"type=({"|".join(MODEL_OF)})',
        lambda found: f'"type=paffma_virtual,model={MODEL_OF[found[1]]}',
        path.read_text(),
    )
    (copy := tmp_path / path.name).write_text(text)
    return load_rig(copy)


def test_every_example_rig_runs_on_its_model(root, tmp_path):
    for path in sorted((root / "examples/rigs").glob("*.toml")):
        rig = rehearsal(path, tmp_path)
        assert rig.is_virtual
        code = paffma.design(rig.users or 8, 32)
        report = OverTheAir(paffma.RadioPlan(code, rig, frames=30, ebn0_db=15)).measure()
        assert (report["frames"], report["bit_errors"]) == (30, 0), path.name
        assert not any(report["events"].values()), path.name


def test_true_gains_are_refused_where_they_would_be_untrue(root, tmp_path):
    rig = rehearsal(root / "examples/rigs/n210.toml", tmp_path)
    with pytest.raises(ValueError, match="rx: with model in its device"):
        paffma.RadioPlan(paffma.design(2, 32), rig).air.true_channels()


def test_a_rig_files_impairments_reach_the_air_or_are_refused():
    def plan(receiver, transmitter):
        rx, tx = (
            {"device": f"type=paffma_virtual,{args}", "gain": 30}
            for args in (receiver, transmitter)
        )
        rig = rig_from({"version": 1, "frequency": 915e6, "receiver": rx, "transmitter": tx})
        return paffma.RadioPlan(code, rig)

    code = paffma.design(2, 32)
    source = uhd.usrp_source(
        plan("dc=20", "leakage=-20").rig.receiver.device, uhd.stream_args("fc32")
    )
    heard = np.array(source.finite_acquisition(4000))
    assert abs(heard.mean()) ** 2 / heard.var() == pytest.approx(100, rel=0.1)
    with pytest.raises(ValueError, match=r"tx0: dc is the receiver's .* device of rx"):
        plan("serial=rx", "dc=20")
    with pytest.raises(ValueError, match="rx: leakage is a transmitter's"):
        plan("leakage_0=-20", "serial=tx")
    with pytest.raises(ValueError, match=r"tx0: k_factor does nothing .* Add doppler"):
        plan("serial=rx", "k_factor_0=4")
    plan("serial=rx", "k_factor=4,doppler_0=1e-5")
