"""The burst synchronizer, behind a NumPy channel."""

import numpy as np
import pmt
import pytest
from bursts import ALL, FRAMES
from gnuradio import blocks, gr, paffma
from gnuradio.paffma.link.burst_signal import burst_samples
from hypothesis import given, settings
from hypothesis import strategies as st
from streams import wait_until
from twins.air import (
    RATE,
    Channel,
    Reception,
    burst_format,
    noise,
    payloads,
    radios,
    run_framer,
    rx_time,
    tag,
)


def test_every_reading_matches_the_channel(fmt):
    channel = Channel(offset=-2e-3)
    got = Reception(fmt, channel(fmt, FRAMES, 12))
    gains, skews = channel.of_users(channel.gains, fmt), channel.of_users(channel.skews, fmt)
    centre = np.average(skews, weights=abs(gains) ** 2)
    expected = {
        "snr_db": (12 + 20 * np.log10(abs(gains)), 0.3),
        "delay": (skews - centre, 0.015),
        "frequency": (-2e-3 * RATE / 2, 1),
        "latency": ((channel.delay + 2 * centre) / RATE, 5e-8),
    }
    assert got.frames == [message["frame"] for message in got.messages] == list(range(FRAMES))
    for key, (value, tolerance) in expected.items():
        np.testing.assert_allclose(got.statistics[key], value, atol=tolerance, err_msg=key)
        mean = np.mean([message[key] for message in got.messages], axis=0)
        np.testing.assert_allclose(mean, value, atol=tolerance, err_msg=key)
    for phase in (got.statistics["phase"], got.messages[-1]["phase"]):
        assert abs(np.exp(1j * np.array(phase)) - gains / abs(gains)).max() < 0.1
    np.testing.assert_allclose(
        abs(got.messages[-1]["gains"]), channel.level * abs(gains), rtol=0.08
    )
    assert got.statistics["phase_jumps"] == got.statistics["clipped"] == got.statistics["gaps"] == 0


def test_snr_has_no_bias_though_one_user_has_few_pilots():
    fmt = burst_format(1)
    got = Reception(fmt, Channel(gains=(1,))(fmt, 400, 7))
    assert np.mean([message["snr_db"] for message in got.messages]) == pytest.approx(7, abs=0.15)


@pytest.mark.parametrize("ebn0_db", [6.5, 30])
def test_the_tags_explain_the_parity_section(fmt, ebn0_db):
    got = Reception(fmt, Channel()(fmt, FRAMES, ebn0_db))
    sent = paffma.transmit(fmt.code, payloads(fmt.code, FRAMES))
    assert np.mean(got.parity_misfit(sent)) == pytest.approx(1, abs=0.2)


def test_estimation_adds_little_to_what_true_gains_leave(fmt):
    channel, frames = Channel(), 64
    samples = channel(fmt, frames, 6.5)
    sent = paffma.transmit(fmt.code, payloads(fmt.code, frames))
    truth = (
        channel.level * channel.of_users(channel.gains, fmt),
        [channel.offset * RATE / 2] * 15,
        channel.delay + 2 * channel.of_users(channel.skews, fmt),
    )

    def error_db(got):
        residual = got.symbols - np.einsum("fj,fjm->fm", got.gains, sent)
        return 10 * np.log10(np.mean(abs(residual[:, fmt.code.eps :]) ** 2) / fmt.code.n0(6.5))

    told = error_db(Reception(fmt, samples, truth=truth))
    assert told < 0.6  # skew alone
    assert 0 < error_db(Reception(fmt, samples)) - told < 0.15


@pytest.mark.parametrize(
    ("shape", "settings"),
    [
        ((1, 64), {}),
        ((5, 64), {"samples_per_symbol": 5, "rolloff": 0.2, "guard": 32}),
        ((31, 32), {"rolloff": 1.0, "guard": 5000}),
        ((3, 13, 64), {"pilots": 32}),
        ((2, 1, 16), {}),
        ((2, 300), {}),
    ],
)
def test_other_shapes_decode_from_the_first_burst(shape, settings):
    fmt = burst_format(*shape, **settings)
    assert Reception(fmt, Channel(offset=3e-3)(fmt, 5, 13)).good_frames() == set(range(5))


@pytest.mark.parametrize("offset", [-0.01, 0, 0.004, 0.01])
def test_frequency_offsets_up_to_a_hundredth_of_the_symbol_rate(fmt, offset):
    assert Reception(fmt, Channel(offset=offset)(fmt, 6, 9)).good_frames() == set(range(6))


@pytest.mark.parametrize("level", [1e-7, 3e4])
def test_the_signal_level_does_not_matter(fmt, level):
    assert Reception(fmt, Channel(level=level)(fmt, 6, 9)).good_frames() == set(range(6))


@pytest.mark.parametrize("ebn0_db", [9, 200])
@pytest.mark.parametrize("gains", [(0, 1, 1j, -1), (0, 0, 0, 1), (1, -1, 1, -1)])
def test_silent_and_opposed_radios(fmt, gains, ebn0_db):
    channel = Channel(gains=gains)
    got = Reception(fmt, channel(fmt, 6, ebn0_db))
    assert got.good_frames() == set(range(6))
    heard = channel.of_users(gains, fmt) != 0
    assert ((got.gains != 0) == heard).all()
    assert (np.isfinite(got.statistics["snr_db"]) == heard).all()
    assert got.statistics["present"] == (6 * heard).tolist()


@pytest.mark.parametrize("user", [0, 7, 14])
def test_one_user_of_fifteen_is_enough(fmt, user):
    sent = radios(fmt, 6, 15)[user]
    samples = sent * np.exp(2e-3j * np.arange(len(sent))) + noise(fmt.noise_power(10), len(sent))
    got = Reception(fmt, samples)
    assert got.good_frames() == set(range(6))
    assert np.flatnonzero(got.gains.any(axis=0)).tolist() == [user]


@pytest.mark.parametrize("ebn0_db", [10, 40])
def test_a_neighbour_does_not_make_a_silent_user_present(ebn0_db):
    fmt = burst_format(5, pilots=8)
    channel = Channel(gains=(0, 1, 1j, -1), skews=(0, -0.5, 0, 0.5))
    assert Reception(fmt, channel(fmt, 200, ebn0_db)).statistics["present"] == [0, 200, 200, 200, 0]


def test_no_frame_comes_from_noise_tones_or_silence(fmt, clean):
    count = 300_000
    time = np.arange(count)
    hiss = noise(1e-3, count)
    bursty = hiss * (1 + 100 * (time // 37 % 5 == 0))
    coloured = np.convolve(hiss, np.ones(6), "same")
    tones = hiss + 0.3 + np.exp(0.3j * time) + np.exp(1e-5j * time**2)
    got = Reception(fmt, np.concatenate([clean, hiss, bursty, coloured, tones, 0 * hiss]))
    assert got.frames == list(range(FRAMES))


def test_how_the_stream_is_cut_changes_nothing(fmt, clean):
    whole, cut = Reception(fmt, clean), Reception(fmt, clean, chunk=61)
    assert whole.frames == cut.frames == list(range(FRAMES))
    np.testing.assert_array_equal(whole.symbols, cut.symbols)
    np.testing.assert_array_equal(whole.gains, cut.gains)


@pytest.mark.parametrize("epoch", [0, 2_000_000_000, 2**50])
def test_an_overflow_costs_only_the_bursts_that_it_cuts(fmt, clean, epoch):
    lost = range(5 * fmt.period + 1500, 8 * fmt.period + 900)
    tags = [
        rx_time(0, epoch, 0.25),
        rx_time(2 * fmt.period + 999, epoch, 0.25 + (2 * fmt.period + 999) / RATE),  # a retune
        rx_time(lost.start, epoch, 0.25 + lost.stop / RATE),
    ]
    got = Reception(fmt, np.delete(clean, lost), tags, start_time=(epoch, 0.25))
    assert set(got.frames) == got.good_frames() == ALL - {5, 6, 7, 8}
    assert got.statistics["gaps"] == 1
    assert got.statistics["latency"] * RATE == pytest.approx(Channel.delay, abs=0.1)


def test_frame_numbers_follow_device_time_long_after_the_start(fmt, clean):
    first = 10**9
    seconds, samples = divmod(first * fmt.period, int(RATE))
    got = Reception(fmt, clean, [rx_time(0, 1000 + seconds, samples / RATE)], start_time=1000)
    assert got.frames == list(range(first, first + FRAMES))
    assert not got.errors(shift=first).any()


@pytest.mark.parametrize("tags", [[], [rx_time(77, 1_700_000_000, 0.5)]])
def test_without_a_start_time_the_first_burst_is_frame_0(fmt, clean, tags):
    samples = np.concatenate([noise(1e-5, 10_007), clean])
    samples[10_007 + 3 * fmt.period :][: 2 * fmt.period] = 0
    assert Reception(fmt, samples, tags, start_time=None).good_frames() == ALL - {3, 4}


def test_a_gapless_framer_tells_of_the_frames_that_it_skips(fmt):
    symbols = paffma.transmit(fmt.code, payloads(fmt.code, 9)[[5, 6, 8]])
    numbers = [tag(0, "frame", pmt.from_uint64(5)), tag(2048, "frame", pmt.from_uint64(8))]
    sink = run_framer(paffma.burst_framer(fmt), symbols, numbers)
    assert Reception(fmt, sink.data(), sink.tags()).good_frames() == {5, 6, 8}


def test_lock_returns_after_samples_are_lost_untold(fmt, clean):
    samples = np.delete(clean, range(4 * fmt.period + 1000, 4 * fmt.period + 1777))
    assert Reception(fmt, samples).good_frames() >= ALL - {4, 5}


def test_a_sample_clock_that_runs_fast_is_followed(fmt, clean):
    spectrum = np.fft.fft(clean)
    stretched = np.fft.ifft(np.insert(spectrum, len(clean) // 2, np.zeros(7)))  # 100 ppm
    assert Reception(fmt, stretched).good_frames() == ALL


def test_calibration_bursts_stay_back_and_the_block_ends_by_itself(fmt, clean):
    got = Reception(fmt, clean, first_frame=3, frames=5)
    assert got.frames == [3, 4, 5, 6, 7]
    assert [message["frame"] for message in got.messages] == list(range(8))
    assert (got.statistics["calibration_bursts"], got.statistics["bursts"]) == (3, 5)

    graph, block = gr.top_block(), paffma.burst_synchronizer(fmt, frames=5)
    graph.connect(blocks.vector_source_c(noise(1, 9999), repeat=True), block, blocks.null_sink(8))
    graph.run()
    assert block.statistics()["last_frame"] is None


@pytest.mark.parametrize(("within", "spoiled"), [(0, set()), (0.5, {10})])
@pytest.mark.parametrize("angle", [0.8, np.pi])
def test_a_phase_jump_is_survived_and_blamed_on_its_radio(fmt, angle, within, spoiled):
    jump = np.exp(1j * angle * (np.arange(FRAMES * fmt.period) >= (10 + within) * fmt.period))
    got = Reception(fmt, Channel()(fmt, FRAMES, 9, turns=(1, jump, 1, 1)))
    assert got.good_frames() >= ALL - spoiled
    assert 1 <= got.statistics["phase_jumps"] <= 1 + len(spoiled)
    assert np.flatnonzero(got.statistics["jumps"]).tolist() == [1, 5, 9, 13]


def test_drift_is_tracked_and_is_no_jump(fmt):
    time = np.arange(64 * fmt.period) / fmt.period
    drifts = np.array([0, 0.02, -0.02, 0.01])
    channel = Channel(gains=(1, 1, 1, 1))
    got = Reception(fmt, channel(fmt, 64, 9, turns=np.exp(1j * np.outer(drifts, time))))
    errors = got.gains * np.exp(-1j * np.outer(np.arange(64) + 0.9, channel.of_users(drifts, fmt)))
    assert np.angle(errors / errors.mean(axis=1, keepdims=True)).std() < 0.035
    assert got.statistics["phase_jumps"] == 0
    assert not got.errors().any()


def test_clipping_is_counted_and_passes(fmt, clean):
    samples = clean.copy()
    loud = samples[4 * fmt.period : 7 * fmt.period].view(np.float32)
    loud[:] = np.clip(100 * loud, -1, 1)
    got = Reception(fmt, samples)
    assert (got.statistics["clipped"], got.statistics["phase_jumps"]) == (3, 0)
    assert got.good_frames() >= ALL - {4, 5, 6}


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30, 1e8])
def test_wild_samples_spoil_their_own_burst_only(fmt, clean, value):
    samples = clean.copy()
    for frame, place in ((3, 100), (9, 500), (15, 2000)):
        samples[frame * fmt.period + place :][:300] = value
    got = Reception(fmt, samples)
    assert got.good_frames() >= ALL - {3, 9, 15}
    assert got.statistics["non_finite"] == (0 if value == 1e8 else 900)


def test_malformed_time_tags_are_dropped_and_counted(fmt, clean):
    values = [pmt.from_double(3), pmt.make_tuple(pmt.from_long(-1), pmt.from_double(0))]
    tags = [tag(1000 * i, "rx_time", value) for i, value in enumerate(values)]
    got = Reception(fmt, clean, [*tags, rx_time(5000, 1, np.nan), rx_time(9000, 2**64 - 1, 0)])
    assert (got.good_frames(), got.statistics["malformed_tags"]) == (ALL, 4)


def test_a_truth_that_contradicts_the_samples_still_gives_valid_tags(fmt, clean):
    got = Reception(fmt, clean, truth=np.zeros((3, 15)))
    assert np.isfinite(got.n0).all() and np.isfinite(got.symbols).all() and not got.gains.any()


def test_a_told_cfo_is_no_phase_jump(fmt):
    channel = Channel(offset=0.01)
    truth = (
        channel.level * channel.of_users(channel.gains, fmt),
        [channel.offset * RATE / 2] * 15,
        channel.delay + 2 * channel.of_users(channel.skews, fmt),
    )
    assert Reception(fmt, channel(fmt, 60, 10), truth=truth).statistics["phase_jumps"] == 0


def test_restart_and_live_changes_never_misnumber_a_frame():
    fmt = burst_format(3, 13, 64)
    sender, framer = paffma.transmitter(fmt.code), paffma.burst_framer(fmt)
    channel = paffma.gmac(
        fmt.code, 20, [0], frame_length=fmt.period, symbol_energy=fmt.amplitude**2
    )
    receiver, counter = paffma.burst_receiver(fmt, list_size=16), paffma.error_counter(fmt.code)
    graph = gr.top_block()
    for user in range(3):
        graph.connect((sender, user), (framer, user))
    graph.connect(framer, channel, receiver, counter)

    def go_on():
        wanted = counter.counts()["frames"] + 5
        framer.set_correction(
            receiver.statistics()["last_frame"] or 0, [1, np.exp(1j * wanted), 1], [0] * 3
        )
        wait_until(lambda: counter.counts()["frames"] >= wanted)

    for _ in range(15):
        graph.start()
        try:
            go_on()
            graph.lock()
            graph.unlock()
            go_on()
        finally:
            graph.stop()
            graph.wait()
    assert counter.counts()["bit_errors"] == 0


DAMAGE = st.tuples(
    st.sampled_from(["cut", "repeat", "scale", "fill", "turn", "time"]),
    st.floats(0, 1),
    st.integers(1, 1500),
    st.floats(width=32) | st.floats(-2, 2),
)


@settings(max_examples=120)
@given(st.lists(DAMAGE, max_size=6))
def test_fuzz_no_damage_breaks_the_output_or_outlasts_itself(damages):
    fmt = burst_format(3, 13, 64)
    clean = Channel()(fmt, 8, 14)
    samples, stamps = clean, []
    for kind, where, size, value in damages:
        first = int(where * (len(samples) - 1))
        before, part, after = np.split(samples, [first, first + size])
        with np.errstate(all="ignore"):
            part = {
                "cut": part[:1],
                "repeat": np.tile(part, 2),
                "scale": part * value,
                "fill": np.full_like(part, value),
                "turn": part * np.exp(1j * value * np.arange(len(part))),
                "time": part,
            }[kind].astype(np.complex64)
        samples = np.concatenate([before, part, after])
        stamps += [(where, size**5 % 2**40, value)] * (kind == "time")
    tags = [rx_time(int(where * (len(samples) - 1)), *time) for where, *time in stamps]
    seconds, fraction = divmod(1000 * fmt.period / RATE, 1)
    tags.append(rx_time(len(samples), int(seconds), fraction))
    got = Reception(fmt, np.concatenate([samples, clean]), tags)

    assert np.isfinite(got.symbols).all() and np.isfinite(got.gains).all()
    assert ((got.n0 > 0) & np.isfinite(got.n0)).all()
    assert got.frames[-6:] == list(range(1002, 1008))
    assert all((np.array(levels) > 0).all() for levels in got.noise.values())
    assert not got.errors(shift=1000)[-6:].any()


@pytest.mark.parametrize(
    ("shape", "decoder"), [((15, 64), "joint"), ((15, 64), "bmd"), ((512, 16, 16384), "joint")]
)
def test_the_hierarchical_receiver_counts_every_frame_on_each_run(shape, decoder):
    fmt = burst_format(*shape, decoder=decoder)
    source = blocks.vector_source_c(burst_samples(fmt, 3, 14, seed=5))
    receiver = paffma.burst_receiver(fmt, decoder=decoder, list_size=64)
    graph, counter = gr.top_block(), paffma.error_counter(fmt.code, seed=5)
    graph.connect(source, receiver, counter)
    for _ in range(3):
        source.rewind()
        counter.reset()
        graph.run()
        assert (counter.counts()["frames"], counter.counts()["bit_errors"]) == (3, 0)
        assert receiver.statistics()["present"] == [3] * shape[0]
