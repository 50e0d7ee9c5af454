"""Small codes and noisy frames for tests."""

import numpy as np
from gnuradio import paffma
from hypothesis import strategies as st


@st.composite
def any_code(draw, max_length=128):
    """Any index set, so mostly one without the partial order."""
    length = draw(st.sampled_from([m for m in (8, 16, 32, 64, 128, 256) if m <= max_length]))
    crc = draw(st.integers(0, min(32, length - 2)))
    eps = draw(st.integers(1, length - max(crc, 1)))
    users = draw(st.integers(1, eps))
    rows = np.random.default_rng(draw(st.integers(0, 999))).permutation(length)[: eps + crc]
    bits, pas = draw(st.integers(1, eps // users)), draw(st.floats(0.1, 30))
    return paffma.Code(users, bits, length, rows, crc, pas)


def noisy(code, ebn0_db, frames, seed=0, gains=None):
    """Payloads, their received sums and N0, made with NumPy's own noise."""
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, (frames, code.users, code.bits), np.uint8)
    n0 = code.length / code.bits / 10 ** (ebn0_db / 10)
    x = paffma.transmit(code, bits)
    noise = rng.normal(0, np.sqrt(n0 / 2), (2, frames, code.length))
    if gains is None:
        return bits, x.sum(1) + noise[0], n0
    weights = np.broadcast_to(gains, (frames, code.users)).astype(np.complex64)
    return bits, np.einsum("fj,fjm->fm", weights, x) + noise[0] + 1j * noise[1], n0


def phases(users, seed=0, frames=()):
    return np.exp(2j * np.pi * np.random.default_rng(seed).random((*frames, users)))
