# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel block, against closed forms."""

import numpy as np
import pytest
from gnuradio import blocks, gr, paffma
from gnuradio.paffma import _native
from scipy import special, stats
from streams import data, run, running, sink, small_code, source, tag, tags, wait_until
from twins import impairments as twin

QUIET = 200
# The first and last noise sample of seed 7 in release 0.1.0, and a weighted sum of all.
RELEASED = [(-1.7738 - 1.8445j), (0.058 - 2.7475j), (60.5569 + 118.6903j)]


def through(inputs, ebn0_db=QUIET, stream_tags=(), piece=None, **options):
    inputs = np.atleast_2d(inputs).astype(np.complex64)
    flowgraph, end = gr.top_block(), sink(np.complex64)
    options.setdefault("users", range(len(inputs)))
    channel = paffma.gmac(small_code(), ebn0_db, **options)
    if piece:
        channel.set_max_noutput_items(piece)
    for port, samples in enumerate(inputs):
        flowgraph.connect(source(samples, stream_tags), (channel, port))
    flowgraph.connect(channel, end)
    run(flowgraph)
    return end


def tones(t):
    return sum(np.exp(2j * np.pi * f * t) for f in (-0.37, -0.11, 0.02, 0.29))


@pytest.mark.parametrize("symbol_energy", [1, 0.01])
def test_noise_is_white_gaussian_at_the_tagged_level(symbol_energy):
    end = through(np.zeros(50_000), 3, symbol_energy=symbol_energy)
    noise, n0 = data(end), symbol_energy * 128 / 16 / 10**0.3
    assert tags(end, "n0") == pytest.approx(dict.fromkeys(range(0, 50_000, 128), n0))
    assert not tags(end, "gains")
    for part in noise.real, noise.imag:
        assert stats.kstest(part / np.sqrt(n0 / 2), "norm").pvalue > 0.001
    assert abs(np.mean(noise**2)) < 0.03 * n0
    for lag in 1, 128:
        assert abs(np.mean(noise[lag:] * noise[:-lag].conj())) < 0.02 * n0


def test_gain_phase_delay_and_offset_of_each_user():
    t = np.arange(1001)
    gains, phases = np.array([1, 0.5j, 2]), np.array([0.3, 0, -2])
    delays, offsets = np.array([0.25, -1.6, 7]), np.array([0, 0.01, -0.003])
    end = through(
        [tones(t)] * 3, gains=gains, phases=phases, delays=delays, frequency_offsets=offsets
    )
    turns = np.exp(1j * (phases + 2 * np.pi * offsets * t[:, None]))
    expected = (gains * turns * tones(t[:, None] - delays)).sum(axis=1)
    assert len(data(end)) == 1001
    np.testing.assert_allclose(data(end)[30:-30], expected[30:-30], atol=3e-3)


@pytest.mark.parametrize("samples", [0, 1, 5, 300])
@pytest.mark.parametrize("delay", [0, -3, 2.5])
def test_every_sample_and_tag_comes_out(samples, delay):
    marks = [tag(i, "note", i) for i in range(0, samples, 4)]
    end = through(np.ones(samples), stream_tags=marks, delays=delay)
    assert len(data(end)) == samples
    assert tags(end, "note") == {i: i for i in range(0, samples, 4)}


def test_output_depends_on_the_seed_and_not_on_the_cuts():
    options = dict(delays=[0.5, 0], frequency_offsets=[0.01, 0], drifts=[0.1, 0], fading="rician")
    inputs = [tones(np.arange(1000))] * 2
    whole = data(through(inputs, 5, **options))
    np.testing.assert_array_equal(data(through(inputs, 5, piece=7, **options)), whole)
    assert abs(data(through(inputs, 5, seed=1, **options)) - whole).mean() > 1


@pytest.mark.parametrize(("fading", "k"), [("rayleigh", 0), ("rician", 6)])
def test_block_fading_has_its_law_and_is_tagged_on_request(fading, k):
    end = through(
        np.ones(12_000), users=[1], fading=fading, k_factor=6, frame_length=3, tag_true_gains=True
    )
    fades = data(end, 3)
    gains = np.array(list(tags(end, "gains").values()))
    np.testing.assert_allclose(fades, np.tile(gains[:, 1:2], 3), atol=1e-5)
    assert not gains[:, [0, 2]].any()
    law = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (1 + k)))
    assert stats.kstest(abs(fades[:, 0]), law.cdf).pvalue > 0.001


def test_users_fade_independently():
    end = through(np.zeros((2, 4000)), fading="rayleigh", frame_length=1, tag_true_gains=True)
    gains = np.array(list(tags(end, "gains").values()))
    assert abs(np.mean(gains[:, 0] * gains[:, 1].conj())) < 0.05


def test_drift_is_a_random_walk_without_jumps():
    end = through(np.ones(22_000), drifts=0.1, frame_length=11, tag_true_gains=True)
    phase = np.unwrap(np.angle(data(end)))
    assert np.diff(phase[::11]).std() == pytest.approx(0.1, rel=0.06)
    assert abs(np.diff(phase)).max() < 0.5 / 11
    middles = [gains[0] for gains in tags(end, "gains").values()]
    np.testing.assert_allclose(middles, data(end)[5::11], atol=1e-5)


def test_live_changes_start_with_a_frame_whose_tags_tell_them():
    code = small_code()
    flowgraph, end = gr.top_block(), sink(np.complex64)
    channel = paffma.gmac(code, QUIET, [0], tag_true_gains=True)
    flowgraph.connect(source(np.ones(100, np.complex64), repeat=True), channel, end)
    with running(flowgraph):
        wait_until(lambda: channel.nitems_written(0) > 0)
        channel.set_gains(2j)
        channel.set_ebn0_db(150)
        # A call that is under way may still fill a whole buffer with the old settings.
        old = channel.nitems_written(0) + channel.max_noutput_items()
        assert channel.max_noutput_items() > 0
        wait_until(lambda: end.nitems_read(0) > old + 2 * code.length)
        flowgraph.stop()
    gains = [values[0] for values in tags(end, "gains").values()]
    assert (gains[0], gains[-1], channel.ebn0_db()) == (1, 2j, 150)
    assert list(tags(end, "n0").values())[-1] == pytest.approx(code.n0(150))
    np.testing.assert_allclose(data(end), np.repeat(gains, 128)[: len(data(end))], atol=1e-5)


def test_released_seeds_keep_their_noise_on_every_vector_path(vector_path):
    noise = data(through(np.zeros(20_000), 0, seed=7)).astype(complex)
    weighted = noise @ np.cos(np.arange(len(noise)))
    assert [noise[0], noise[-1], weighted] == pytest.approx(RELEASED, abs=1e-3)


ALL = dict(
    image=-20,
    leakage=-15,
    saturation=3,
    timing_error=1,
    delay_spread=0.4,
    frequency_error=1e-3,
    phase_noise=3,
    tuning_error=0.02,
    rx_phase_noise=2,
    dc=10,
    tone=5,
    interference=0.2,
    interference_length=30,
    frequency_drift=1e-7,
    linewidth=1e-4,
    tuning_drift=-1e-6,
    rx_linewidth=1e-5,
)


def test_impairments_match_their_twin():
    t = np.arange(2000)
    inputs = [
        0.5 * np.exp(2j * np.pi * f * t) + 0.4 * np.exp(0.02j * np.pi * t) for f in (0.03, -0.02)
    ]
    each = dict(
        image=[-20, -10],
        leakage=[-15, -30],
        saturation=[3, 0],
        timing_error=[1, 0.3],
        frequency_error=[1e-3, 0.01],
    )
    shared = dict(tuning_error=-0.02, dc=70, tone=65, tone_frequency=0.31)
    total = sum(
        twin.transmitted(x, 5, j, 2, **{name: values[j] for name, values in each.items()})
        for j, x in enumerate(inputs)
    )
    expected = twin.received(total, small_code().n0(90), **shared)
    got = data(through(inputs, 90, seed=5, samples_per_symbol=2, **each, **shared))
    np.testing.assert_allclose(got[30:-30], expected[30:-30], atol=2e-3)


def test_impairments_depend_on_the_seed_and_not_on_the_cuts():
    inputs = [tones(np.arange(1000))] * 2
    whole = data(through(inputs, 20, **ALL))
    np.testing.assert_array_equal(data(through(inputs, 20, piece=7, **ALL)), whole)
    assert abs(data(through(inputs, 20, seed=1, **ALL)) - whole).mean() > 1
    off = dict.fromkeys(ALL) | {"dc": -np.inf, "delay_spread": 0}
    np.testing.assert_array_equal(data(through(inputs, 20, **off)), data(through(inputs, 20)))


def test_multipath_keeps_the_power_and_has_the_law_of_tdl_a():
    delays, powers = twin.TDL_A[0], 10 ** (twin.TDL_A[1] / 10)
    assert np.cov(delays, aweights=powers, ddof=0) == pytest.approx(1, abs=1e-3)
    # Each input sends one impulse in a stretch of its own, so one run shows many draws.
    draws, frequencies = 100, np.fft.fftshift(np.fft.fftfreq(128, 1 / 4))
    impulses = np.zeros((draws, draws, 128), np.complex64)
    impulses[range(draws), range(draws), 32] = 1
    flowgraph, end = gr.top_block(), sink(np.complex64)
    code = paffma.design(users=draws, bits=2, length=512, crc=0)
    channel = paffma.gmac(code, QUIET, ports="vector", delay_spread=0.5, samples_per_symbol=4)
    flowgraph.connect(
        blocks.vector_source_c(impulses.reshape(draws, -1).T.ravel(), vlen=draws), channel, end
    )
    run(flowgraph)
    band = abs(frequencies) < 0.5
    got = np.fft.fftshift(np.fft.fft(np.roll(data(end, 128), -32, axis=1)), axes=1)[:, band]
    np.testing.assert_allclose(np.mean(abs(got) ** 2, axis=1), 1, atol=0.1)
    expected = twin.multipath(0.5, frequencies[band], 2000)
    for measure in (
        lambda h: abs(h).std(axis=1),
        lambda h: np.angle(np.sum(h[:, 1:] * h[:, :-1].conj(), axis=1)),
    ):
        assert stats.ks_2samp(measure(got), measure(expected)).pvalue > 0.001


@pytest.mark.parametrize("name", ["phase_noise", "rx_phase_noise"])
def test_phase_noise_has_its_size_and_corner(name):
    samples = data(through(np.ones(60_000), phase_noise_corner=0.02, **{name: 4}))
    phase = np.degrees(np.angle(samples))
    np.testing.assert_allclose(abs(samples), 1, atol=1e-5)
    assert phase.std() == pytest.approx(4, rel=0.05)
    kept = np.mean(phase[8:] * phase[:-8]) / phase.var()
    assert kept == pytest.approx(np.exp(-2 * np.pi * 0.02 * 8), abs=0.04)


@pytest.mark.parametrize("name", ["linewidth", "rx_linewidth"])
def test_a_free_running_oscillator_walks_as_its_linewidth_says(name):
    samples = data(through(np.ones(400_000), **{name: 1e-4}))
    np.testing.assert_allclose(abs(samples), 1, atol=1e-5)
    phase = np.unwrap(np.angle(samples).astype(float))
    # The lags lie within, at and beyond the runs in which the walk is drawn.
    for lag in 1, 100, 256, 1000:
        steps = np.diff(phase[::lag]) / np.sqrt(2 * np.pi * 1e-4 * lag)
        assert steps.var() == pytest.approx(1, abs=4 * np.sqrt(2 / len(steps)))
        assert abs(np.mean(steps[1:] * steps[:-1])) < 4 / np.sqrt(len(steps))
        assert abs(steps).max() < 6


def test_frequency_drift_is_a_chirp():
    n = np.arange(50_000)
    got = data(through(np.ones(len(n)), frequency_drift=3e-6, tuning_drift=-1e-6, tuning_error=0.1))
    np.testing.assert_allclose(got, np.exp(2j * np.pi * (0.1 * n + 1e-6 * n**2)), atol=1e-5)


@pytest.mark.parametrize(("fading", "k"), [("rayleigh", 0), ("rician", 6)])
def test_doppler_fading_has_its_law_and_clarkes_autocorrelation(fading, k):
    fades = data(through(np.ones(400_000), fading=fading, k_factor=6, doppler=2e-3))
    law = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (1 + k)))
    assert stats.kstest(abs(fades[::300]), law.cdf).pvalue > 0.001
    for lag in 0, 60, 190, 300, 560:
        got = np.mean(fades[lag:] * fades[: len(fades) - lag].conj())
        assert got == pytest.approx((k + special.j0(2 * np.pi * 2e-3 * lag)) / (k + 1), abs=0.05)
    assert abs(np.diff(fades)).max() < 0.05, "nothing jumps at a frame's edge"


def test_doppler_fading_is_each_inputs_own_and_ignores_the_cuts():
    options = dict(fading="rayleigh", doppler=[1e-3, 1e-3, 0], tag_true_gains=True)
    whole = through(np.ones((3, 3000)), frame_length=1, **options)
    gains = np.array(list(tags(whole, "gains").values()))
    assert abs(gains[:, 0] - gains[:, 1]).mean() > 0.5 and (gains[:, 2] == 1).all()
    np.testing.assert_allclose(data(whole), gains.sum(axis=1), atol=5e-4)
    cut = through(np.ones((3, 3000)), frame_length=1, piece=7, **options)
    np.testing.assert_array_equal(data(cut), data(whole))


def test_a_neighbours_packets_have_their_share_length_and_level():
    options = dict(interference=0.1, interference_level=30, interference_length=50)
    slots = data(through(np.zeros(100_000), 3, **options), 50)
    powers = np.mean(abs(slots) ** 2, axis=1) / small_code().n0(3)
    assert np.mean(powers > 30) == pytest.approx(0.1, abs=0.02)
    assert powers[powers > 30].mean() == pytest.approx(1001, rel=0.03)
    assert powers[powers < 30].max() < 2


def test_true_gains_follow_frequency_errors():
    options = dict(frequency_error=0.01, tuning_error=0.02, frame_length=11, tag_true_gains=True)
    options |= dict(linewidth=1e-3, rx_linewidth=1e-3, frequency_drift=1e-5, tuning_drift=1e-6)
    end = through(np.ones(2200), **options)
    middles = [gains[0] for gains in tags(end, "gains").values()]
    np.testing.assert_allclose(middles, data(end)[5::11], atol=1e-5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"dealy_spread": 1}, "Did you mean 'delay_spread'"),
        ({"phazes": 1}, "Did you mean 'phases'"),
        ({"interference": 5}, "interference must be from 0 to 1"),
        ({"doppler": 1e-4}, "Choose 'rayleigh' or 'rician'"),
        ({"linewidth": 10}, "linewidth must be from 0 to 0.5 .cycles per sample"),
        ({"tone": np.nan}, "tone must be"),
        ({"dc": [1, 2, 3]}, "Give one value"),
        ({"leakage": [-20, -30]}, "one for each of 3"),
        ({"delay_spread": 1, "tag_true_gains": True}, "no one gain"),
        ({"ports": "sum", "phases": [0, 1, 2]}, "has one input"),
    ],
)
def test_bad_impairments_are_named(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        paffma.gmac(small_code(), 5, **options)


def test_every_impairment_is_in_grc_and_the_manual(root):
    block = (root / "grc/paffma_gmac.block.yml").read_text()
    manual = (root / "docs/channel.md").read_text()
    for name in _native.IMPAIRMENTS:
        assert f"id: {name}\n" in block and f" {name}=" in block and f"`{name}`" in manual


@pytest.mark.parametrize("ports", ["vector", "sum"])
def test_one_port_can_carry_all_users(ports):
    inputs = np.array([tones(np.arange(3000) + 5 * j) for j in range(3)], np.complex64)
    options = dict(phases=[0, 1, 2], delays=[0, 0.5, -1]) if ports == "vector" else dict(phases=1)
    options["tag_true_gains"] = True
    flowgraph, end = gr.top_block(), sink(np.complex64)
    if ports == "vector":
        start = blocks.vector_source_c(inputs.T.ravel(), vlen=3)
    else:
        start = source(inputs.sum(axis=0))
    start.set_max_noutput_items(700)
    flowgraph.connect(start, paffma.gmac(small_code(), 5, ports=ports, **options), end)
    run(flowgraph)
    expected = through(inputs, 5, **options)
    np.testing.assert_allclose(data(end), data(expected), atol=1e-5)
    np.testing.assert_array_equal(tags(end, "gains")[0], tags(expected, "gains")[0])


def test_the_manuals_link_bears_its_impairments(root, capsys):
    snippet = (root / "docs/channel.md").read_text().split("```")[1].removeprefix("python")
    exec(snippet, {})
    assert int(capsys.readouterr().out) <= 4
