# SPDX-License-Identifier: GPL-3.0-or-later
"""A slow, obvious list decoder: one bit at a time, min-sum, with every path copied."""

import numpy as np


def list_decode(llr, index_set, list_size):
    """LLRs (m,) in natural order in; the list's codewords (paths, m) and metrics out."""
    informs = np.isin(np.arange(len(llr)), index_set)

    def visit(alpha, metric, informs):
        """Gives the surviving paths' bits, their metrics, and the row that each came from."""
        if len(informs) == 1:
            values = [0, 1] if informs[0] else [0]
            origin = np.tile(np.arange(len(metric)), len(values))
            bit = np.repeat(values, len(metric))
            metric = metric[origin] + np.maximum(alpha[origin, 0] * (2 * bit - 1), 0)
            kept = np.argsort(metric, kind="stable")[:list_size]
            return bit[kept, None], metric[kept], origin[kept]
        a, b = np.split(alpha, 2, axis=1)
        early, late = np.split(informs, 2)
        left, metric, first = visit(np.sign(a * b) * np.minimum(abs(a), abs(b)), metric, early)
        right, metric, second = visit(b[first] + a[first] * (1 - 2 * left), metric, late)
        return np.hstack([left[second] ^ right, right]), metric, first[second]

    words, metrics, _ = visit(np.array([llr], np.float64), np.zeros(1), informs)
    return words.astype(np.uint8), metrics


def discrepancy(words, llr):
    """For each word, the sum of |LLR| over the positions where it contradicts the LLR."""
    return (words != (llr < 0)) @ abs(llr).astype(np.float64)
