import itertools

import numpy as np
import pytest
from codes import noisy, phases
from gnuradio import paffma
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
