"""Slow, obvious versions of the code, the transmitter, C2F and two decoders."""

import functools
import itertools

import numpy as np
from scipy.special import gammaln, logsumexp


def kronecker(length):
    return functools.reduce(np.kron, [np.array([[1, 0], [1, 1]])] * (length.bit_length() - 1))


def gf2_inverse(matrix):
    size = len(matrix)
    work = np.hstack([matrix, np.eye(size)]).astype(np.uint8)
    for column in range(size):
        pivot = column + np.flatnonzero(work[column:, column])[0]
        work[[column, pivot]] = work[[pivot, column]]
        for row in np.flatnonzero(work[:, column]):
            if row != column:
                work[row] ^= work[column]
    return work[:, size:].astype(int)


def crc(bits, length, polynomial):
    """Long division, with zero start value and no final XOR."""
    divisor = [1, *((polynomial >> i) & 1 for i in reversed(range(length)))]
    work = np.array([*bits, *[0] * length])
    for i in range(len(bits)):
        if work[i]:
            work[i : i + length + 1] ^= divisor
    return work[len(bits) :]


def columns(code):
    return [*code.index_set, *(i for i in range(code.length) if i not in code.index_set)]


def generator(code):
    """Corollary 1 of the paper, by matrix inversion."""
    rows = kronecker(code.length)[list(code.index_set)]
    systematic = gf2_inverse(rows[:, code.index_set]) @ rows % 2
    units = np.eye(code.eps, dtype=int)
    outer = np.array([[*unit, *crc(unit, code.crc, code.crc_polynomial)] for unit in units])
    return (outer @ systematic % 2)[:, columns(code)]


def user_signals(code, user, payloads):
    """(n, K) payloads of one user to its (n, m) signals."""
    own = slice(user * code.bits, (user + 1) * code.bits)
    power = np.zeros(code.length)
    power[own], power[code.eps :] = code.mu_inf, code.mu_red
    return (1 - 2 * (np.asarray(payloads, int) @ code.generator[own] % 2)) * np.sqrt(power)


def received(code, bits, gains=None):
    """(n, J, K) payloads to their noiseless sums (n, m)."""
    gains = np.ones(code.users) if gains is None else gains
    return sum(gains[j] * user_signals(code, j, bits[:, j]) for j in range(code.users))


def parity_llr(code, y, n0):
    ones = np.arange(code.users + 1)
    levels = np.sqrt(code.mu_red) * (code.users - 2 * ones)
    log_prior = -gammaln(ones + 1) - gammaln(code.users - ones + 1)
    terms = log_prior - (np.asarray(y, float)[..., None] - levels) ** 2 / n0
    return logsumexp(terms[..., ::2], axis=-1) - logsumexp(terms[..., 1::2], axis=-1)


def all_words(count):
    return np.array(list(itertools.product([0, 1], repeat=count)), np.uint8)


def maximum_likelihood(code, y, gains=None):
    words = all_words(code.users * code.bits).reshape(-1, code.users, code.bits)
    signals = received(code, words, gains)
    return words[((abs(signals) ** 2).sum(1) - 2 * (y @ signals.conj().T).real).argmin(1)]


def bmd(code, y, list_size, norm, gains=None):
    """Sorts every flip set by cost and encodes the first `list_size` in full. One frame."""
    each = np.repeat(np.ones(code.users) if gains is None else gains, code.bits)
    llrs = (y[: each.size] * each.conj()).real
    flips = all_words(each.size)
    words = flips[np.argsort(flips @ abs(llrs), kind="stable")[:list_size]] ^ (llrs < 0)
    words = words.reshape(-1, code.users, code.bits)
    error = y - received(code, words, gains)
    along = (error[:, : each.size] * each.conj()).real / abs(each)
    parity = error[:, code.eps :]
    parts = np.hstack([along, parity.real, parity.imag])
    return words[(abs(parts) ** norm).sum(1).argmin()]
