import numpy as np
import pytest
from codes import noisy, phases
from gnuradio import paffma
from gnuradio.paffma import _native
from twins import link as twin


def frame_errors(bits, decoded):
    return (bits != decoded).any((1, 2)).sum()


@pytest.mark.parametrize(
    "shape", [(3, 4, 32, 16), (2, 7, 32, 16), (5, 2, 128, 30), (1, 12, 32, 16)]
)
@pytest.mark.parametrize("aligned", [True, False])
def test_comes_close_to_exhaustive_maximum_likelihood(vector_path, shape, aligned):
    code = paffma.design(*shape, crc=3)
    gains = None if aligned else phases(code.users)
    bits, y, n0 = noisy(code, 3 if code.users > 1 else 2, 300, gains=gains)
    best = twin.maximum_likelihood(code, y, gains)
    ours = paffma.decode(code, y, n0, gains=gains)
    assert frame_errors(bits, best) >= 5
    assert frame_errors(best, ours) <= 6
    assert frame_errors(bits, ours) <= frame_errors(bits, best) + 3


def test_one_user_with_the_whole_list_is_maximum_likelihood():
    code = paffma.design(1, 12, 32, 16, crc=3)
    _, y, n0 = noisy(code, -1, 300)
    ours = paffma.decode(code, y, n0, early_exit=False)
    np.testing.assert_array_equal(ours, twin.maximum_likelihood(code, y))


def test_every_vector_path_decides_alike(vector_path):
    code = paffma.design(7, 29, 256)
    gains = phases(7)
    _, y, n0 = noisy(code, 5, 200, gains=gains)
    here = paffma.decode(code, y, n0, gains=gains, details=True)
    _native.use_vector_path(_native.vector_paths()[-1])
    plain = paffma.decode(code, y, n0, gains=gains, details=True)
    np.testing.assert_array_equal(here.bits, plain.bits)
    np.testing.assert_allclose(here.reliability, plain.reliability, atol=1e-3)


@pytest.mark.parametrize(
    ("shape", "ebn0_db"),
    [((7, 29, 256), 5.25), ((5, 75, 512), 4.75), ((9, 45, 512), 5.25), ((39, 50, 2048), 6.25)],
)
def test_beats_both_of_the_papers_decoders_on_other_shapes(shape, ebn0_db):
    errors = {}
    for decoder in ("joint", "scl", "bmd"):
        code = paffma.design(*shape, decoder=decoder)
        bits, y, n0 = noisy(code, ebn0_db, 300)
        errors[decoder] = frame_errors(bits, paffma.decode(code, y, n0, decoder))
    assert 2 * errors["joint"] < min(errors["scl"], errors["bmd"])


def test_effort_follows_the_frame_up_to_the_cap():
    code = paffma.design()

    def effort(ebn0_db, **options):
        _, y, n0 = noisy(code, ebn0_db, 20)
        return paffma.decode(code, y, n0, details=True, **options).effort

    assert effort(9).max() <= 16
    assert effort(3).min() > 1000
    assert effort(3.5).max() > 100_000
    assert effort(0).max() == 2048, "no search can help here"
    assert effort(3, list_size=100).max() == 100
    assert effort(3, list_size=1).max() == 1
    assert (effort(9, early_exit=False) == 4096).all()
