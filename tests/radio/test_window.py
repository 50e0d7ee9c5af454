"""What a window of frames takes from statistics that cover the whole run."""

import numpy as np
import pytest
from gnuradio.paffma.radio.window import _level_between


def test_the_level_is_that_of_its_own_bursts():
    levels = np.random.default_rng(0).normal(np.repeat([20, 5], [30, 70]), 0.5)
    before, now = (
        {"bursts": n, "ebn0_db": levels[:n].mean(), "ebn0_spread_db": levels[:n].std()}
        for n in (30, 100)
    )
    expected = {"ebn0_db": levels[30:].mean(), "ebn0_spread_db": levels[30:].std()}
    assert _level_between(before, now) == pytest.approx(expected)
