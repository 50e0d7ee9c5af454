"""The worked examples of arXiv:2506.06796."""

import numpy as np
import pytest
from gnuradio import paffma

CODE = paffma.Code(users=2, bits=2, length=8, index_set=[3, 5, 6, 7], crc=0, pas=1.0)


def rows(*words):
    return [[int(bit) for bit in word] for word in words]


def test_example_1_takes_rows_of_the_kronecker_matrix():
    expected = rows("11110000", "11001100", "10101010", "11111111")
    assert CODE.nonsystematic_generator.tolist() == expected


def test_example_2_leaves_the_last_two_bits_zero():
    # The first bit takes the first row, as in Example 6; Example 2 lists them the other way.
    words = np.array(rows("00", "10", "01", "11")) @ CODE.nonsystematic_generator[:2] % 2
    assert words.tolist() == rows("00000000", "11110000", "11001100", "00111100")


def test_example_3_is_the_systematic_form():
    assert CODE.generator.tolist() == rows("10001110", "01001101", "00101011", "00010111")


def test_example_5_finds_the_five_cheapest_subsets():
    assert paffma.top_l([1, 2, 4, 5], 5) == [(), (0,), (1,), (0, 1), (2,)]


def test_example_6_rebuilds_the_sum():
    scale = np.sqrt(CODE.mu_red)
    x = paffma.transmit(CODE, [[1, 0], [0, 1]]) / scale
    np.testing.assert_allclose(
        x, [[-1, 1, 0, 0, -1, -1, -1, 1], [0, 0, 1, -1, 1, -1, -1, -1]], 1e-6
    )
    flipped = paffma.transmit(CODE, [[1, 1], [0, 1]]).sum(0) / scale
    np.testing.assert_allclose(flipped, [-1, -1, 1, -1, 2, 0, -2, -2], 1e-6)


@pytest.mark.parametrize("norm", [1, 2])
def test_example_6_flips_the_second_bit(norm):
    y = np.array([-1, 0.1, 1, -1, 2, 0, -2, -2]) * np.sqrt(CODE.mu_red)
    assert paffma.decode(CODE, y, 0.5, "bmd", 1, norm=norm).tolist() == [[1, 0], [0, 1]]
    assert paffma.decode(CODE, y, 0.5, "bmd", 2, norm=norm).tolist() == [[1, 1], [0, 1]]
