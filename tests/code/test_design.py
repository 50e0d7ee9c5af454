import json

import numpy as np
import pytest
from codes import noisy
from gnuradio import paffma
from gnuradio.paffma.code.construction import bit_channel_loss, genie_llrs
from gnuradio.paffma.code.ep_code import to_document
from gnuradio.paffma.code.power import operating_point
from gnuradio.paffma.code.shape import Shape
from scipy.special import logsumexp
from twins import link as twin


def ber(code, ebn0_db, decoder, frames=600, list_size=None):
    bits, y, n0 = noisy(code, ebn0_db, frames)
    return (paffma.decode(code, y, n0, decoder, list_size) != bits).mean()


def test_genie_llrs_equal_marginalising_over_all_later_bits():
    llrs = np.random.default_rng(0).normal(2, 2, (8, 5)).astype(np.float32)
    words = twin.all_words(8)
    likelihood = -(words @ twin.kronecker(8) % 2) @ llrs
    for i, ours in enumerate(genie_llrs(llrs)):
        allowed = ~words[:, :i].any(1)
        zero, one = (logsumexp(likelihood[allowed & (words[:, i] == v)], axis=0) for v in (0, 1))
        np.testing.assert_allclose(ours, zero - one, atol=1e-4)


def test_polarization_conserves_capacity():
    code = paffma.design(3, 16, 64, pas=2)
    _, y, n0 = noisy(code, 1, 4000)
    p = 1 / (1 + np.exp(np.minimum(abs(paffma.c2f_llr(code, y, n0).astype(float)), 50)))
    doubt = -(p * np.log2(p) + (1 - p) * np.log2(1 - p)).sum(1).mean()
    assert bit_channel_loss(code, 1, 4000, 0).sum() == pytest.approx(doubt, rel=0.02)


def test_construction_beats_a_careless_index_set_under_sc():
    code = paffma.design(7, 32, 256, decoder="scl")
    careless = paffma.Code(7, 32, 256, range(24, 256), pas=code.pas)
    assert 3 * ber(code, 8.5, "scl", 10_000, 1) < ber(careless, 8.5, "scl", 10_000, 1)


@pytest.mark.parametrize("optimize", [False, True])
def test_another_process_designs_the_same_code(cli, optimize):
    words = ["--users", 5, "--bits", 20, "--length", 256, *["--optimize"] * optimize]
    printed = json.loads(cli("design", *words, "--json").stdout)
    assert printed == to_document(paffma.design(5, 20, 256, optimize=optimize))


@pytest.mark.parametrize(
    ("shape", "eps"),
    [((15, 64, 1024), 960), ((31, 32, 1024), 992), ((5, 3, 64), 56), ((1, 1, 16), 8)],
)
def test_eps_is_the_papers_unless_the_crc_needs_the_room(shape, eps):
    code = paffma.design(*shape)
    assert (code.eps, len(code.index_set), code.generator.shape) == (eps, eps + 8, (eps, shape[2]))
    assert code.bits * code.mu_inf + (code.length - eps) * code.mu_red == pytest.approx(shape[2])


@pytest.mark.parametrize(
    ("decoder", "shape", "ebn0_db"),
    [
        ("scl", (7, 32, 256), 5.5),
        ("bmd", (7, 32, 256), 5.5),
        ("joint", (7, 32, 256), 5.25),
        ("scl", (3, 64, 256), 5.0),
        ("bmd", (2, 24, 128), 4.75),
    ],
)
def test_the_default_ratio_beats_a_third_of_it_and_three_times_it(decoder, shape, ebn0_db):
    best = paffma.design(*shape, decoder=decoder)
    others = (paffma.design(*shape, decoder=decoder, pas=best.pas * f) for f in (1 / 3, 3))
    assert ber(best, ebn0_db, decoder) < min(ber(code, ebn0_db, decoder) for code in others)


def test_an_optimized_code_beats_the_papers_and_uses_the_spare_room():
    plain, better = paffma.design(5, 64), paffma.design(5, 64, optimize=True)
    assert better.eps < plain.eps
    assert 5 * ber(better, 3.75, "joint", 500) < ber(plain, 3.75, "joint", 500)


def test_an_optimized_code_keeps_a_given_eps_and_ratio_and_refuses_scl():
    code = paffma.design(3, 10, 64, eps=40, pas=2, optimize=True)
    assert (code.eps, code.pas, code.index_set) == (40, 2, None)
    with pytest.raises(ValueError, match="SCL needs a polar code"):
        paffma.decode(code, np.zeros(64), 1, "scl")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"users": 20}, "1280 element pairs.*offers 960. Use length 2048, or at most 15 users"),
        ({"users": 6, "eps": 320}, "Use eps 384, or at most 5 users"),
        ({"users": 1, "bits": 600}, "Use eps 600, or length 2048"),
        ({"eps": 1020}, "eps 1016 or fewer"),
        ({"length": 1000}, "512 or 1024"),
        ({"length": 32768}, "from 8 to 16384"),
        ({"length": 8, "users": 1, "bits": 1}, "shorter crc"),
        ({"crc": 33}, "from 0 to 32"),
        ({"users": 0}, "users must be"),
        ({"users": "5"}, "whole number"),
        ({"pas": 0}, "pas must be"),
        ({"ebn0_db": np.nan}, "finite"),
        ({"seed": -1}, "seed must be"),
        ({"decoder": "scl", "optimize": True}, "SCL"),
    ],
)
def test_a_refusal_says_what_would_fit(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        paffma.design(**arguments)


@pytest.mark.parametrize("decoder", ["joint", "scl", "bmd"])
def test_one_bit_is_expected_to_need_what_uncoded_bpsk_needs(decoder):
    point = operating_point(Shape.checked(1, 1, 8, None, 0), decoder)
    assert point.ebn0_db == pytest.approx(9.59, abs=0.1)
