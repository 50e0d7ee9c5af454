# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel block, against closed forms."""

import numpy as np
import pytest
from gnuradio import gr, paffma
from scipy import stats
from streams import data, run, running, sink, small_code, source, tag, tags, wait_until

QUIET = 200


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
        old = channel.nitems_written(0) + channel.max_output_buffer(0)
        assert channel.max_output_buffer(0) > 0
        wait_until(lambda: end.nitems_read(0) > old + 2 * code.length)
        flowgraph.stop()
    gains = [values[0] for values in tags(end, "gains").values()]
    assert (gains[0], gains[-1], channel.ebn0_db()) == (1, 2j, 150)
    assert list(tags(end, "n0").values())[-1] == pytest.approx(code.n0(150))
    np.testing.assert_allclose(data(end), np.repeat(gains, 128)[: len(data(end))], atol=1e-5)
