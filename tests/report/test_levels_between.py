"""What a window of frames takes from statistics that cover the whole run."""

import numpy as np
from gnuradio.paffma.report.since import _levels_between


def statistics_of(levels):
    return {
        "present": [len(levels)] * 2,
        "mean_snr_db": levels.mean(axis=0),
        "snr_spread_db": levels.std(axis=0),
    }


def test_the_levels_are_those_of_its_own_bursts():
    levels = np.random.default_rng(0).normal(np.repeat([[20, 22], [5, 3]], [30, 70], axis=0), 0.5)
    found = _levels_between(statistics_of(levels[:30]), statistics_of(levels))
    for key, expected in statistics_of(levels[30:]).items():
        np.testing.assert_allclose(found[key], expected)
