import itertools

import numpy as np
import pytest
from codes import noisy, phases
from gnuradio import paffma
from gnuradio.paffma.code.decoder import Decoder
from hypothesis import given
from hypothesis import strategies as st
from twins import link as twin


@given(st.lists(st.integers(0, 30), max_size=9), st.integers(1, 600))
def test_top_l_equals_sorting_every_subset(costs, count):
    subsets = (itertools.combinations(costs, n) for n in range(len(costs) + 1))
    expected = sorted(map(sum, itertools.chain(*subsets)))[:count]
    found = paffma.top_l(costs, count)
    assert len(set(found)) == len(found)
    assert [sum(costs[i] for i in subset) for subset in found] == expected


def test_top_l_reaches_far_down_the_ranking():
    costs = 1000 + np.random.default_rng(0).permutation(500)
    assert paffma.top_l(costs, 501)[1:] == [(i,) for i in np.argsort(costs)]


@pytest.mark.parametrize("norm", [1, 2])
@pytest.mark.parametrize("list_size", [1, 7, 100])
@pytest.mark.parametrize("gains", [None, phases(3) * [1, 2, 0.5]], ids=["equal", "complex"])
@pytest.mark.parametrize("eps", [14, 100])
def test_equals_the_twin_that_encodes_in_full(vector_path, norm, list_size, gains, eps):
    code = paffma.design(3, 3, 128, eps, crc=3, pas=8)
    _, y, n0 = noisy(code, -2, 25, gains=gains)
    ours = paffma.decode(code, y, n0, "bmd", list_size, gains=gains, norm=norm, early_exit=False)
    np.testing.assert_array_equal(ours, [twin.bmd(code, one, list_size, norm, gains) for one in y])


@pytest.mark.parametrize("gains", [None, phases(3)], ids=["equal", "complex"])
def test_whole_list_is_maximum_likelihood(gains):
    code = paffma.design(3, 4, 32, 16, crc=2, pas=2)
    _, y, n0 = noisy(code, 0, 200, gains=gains)
    ours = paffma.decode(code, y, n0, "bmd", 4096, gains=gains, norm=2, early_exit=False)
    np.testing.assert_array_equal(ours, twin.maximum_likelihood(code, y, gains))


def test_early_exit_saves_work_and_changes_nothing():
    code = paffma.design(5, 32, decoder="bmd")
    _, y, n0 = noisy(code, 6.5, 1000)
    quick = paffma.decode(code, y, n0, "bmd", details=True)
    whole = paffma.decode(code, y, n0, "bmd", early_exit=False, details=True)
    np.testing.assert_array_equal(quick.bits, whole.bits)
    assert (whole.effort == 512).all()
    assert quick.effort.mean() < 256


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
@pytest.mark.parametrize("channel", ["equal", "phases", "taps and noise"])
@pytest.mark.parametrize("decoder", ["bmd", "scl"])
def test_whole_list_is_maximum_likelihood_on_any_channel(modulation, channel, decoder):
    code = paffma.design(3, 3, 16, crc=0, eps=12, pas=2, modulation=modulation)
    rng, frames = np.random.default_rng(0), 100
    gains = np.ones(3) if channel == "equal" else phases(3) if decoder == "bmd" else [1j] * 3
    taps, noise = np.outer(gains, [0, 1, 0]).astype(complex), np.ones((frames, 16))
    if channel == "taps and noise":
        taps += rng.normal(0, 0.3, (3, 3)) + 0.3j * rng.normal(size=(3, 3))
        noise = rng.uniform(0.5, 4, noise.shape)

    words = twin.all_words(9).reshape(-1, 3, 3)
    x, shared = paffma.transmit(code, words), code.parities // code.bits_per_symbol
    signals = np.asarray(gains, complex) @ x
    signals[:, -shared:] = [
        sum(np.convolve(user[-shared:], own)[1:-1] for user, own in zip(word, taps, strict=True))
        for word in x
    ]
    n0 = code.n0(0)
    gaussian = rng.normal(size=(frames, 32)).view(complex)
    y = signals[rng.integers(0, 512, frames)] + gaussian * np.sqrt(n0 * noise / 2)
    best = words[(abs(y[:, None] - signals) ** 2 / noise[:, None]).sum(-1).argmin(1)]

    rough = {"noise": noise, "taps": np.tile(taps.ravel(), (frames, 1)), "main_tap": 1}
    mud = Decoder(code, decoder, 4096, early_exit=False, norm=2).mud
    channel = rough if channel == "taps and noise" else {}
    bits = mud.decode(code, y, np.full(frames, n0), np.tile(gains, (frames, 1)), **channel)[0]
    np.testing.assert_array_equal(bits, best)
