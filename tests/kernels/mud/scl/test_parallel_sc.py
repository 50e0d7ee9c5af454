# SPDX-License-Identifier: GPL-3.0-or-later
"""SC on all slots side by side, against the NumPy twin and against brute force."""

import numpy as np
import pytest
from gnuradio import paffma
from gnuradio.paffma import _native
from gnuradio.paffma.code.construction import transmit_order
from gnuradio.paffma.code.slotted import slotted_code
from twins.link import all_words
from twins.scl import discrepancy, list_decode


def slot_words(code, payloads):
    """(n, K) payloads to the code bits of their slots."""
    frames = np.repeat(payloads[:, None], code.users, 1)
    return paffma.transmit(code, frames)[:, 0, : code.slot_size].real < 0


def noisy_slots(code, mean):
    rng = np.random.default_rng(0)
    signs = 1 - 2 * slot_words(code, rng.integers(0, 2, (code.users, code.bits), np.uint8))
    return (mean * signs + rng.normal(0, np.sqrt(2 * mean), signs.shape)).astype(np.float32)


@pytest.mark.parametrize(("users", "bits", "size"), [(1, 3, 8), (15, 64, 128), (37, 21, 64)])
def test_each_lane_is_the_plain_sc_decoder(vector_path, users, bits, size):
    code = slotted_code(users, bits, 4096, slot_size=size, parities=0)
    llrs = noisy_slots(code, 2)
    index_set = list(code.slot.index_set)
    natural = llrs[:, np.argsort(transmit_order(index_set, size))]
    payloads, costs, _ = _native.slots_by_sc(code, llrs)
    for user in range(users):
        (word,), (metric,) = list_decode(natural[user], index_set, 1)
        np.testing.assert_array_equal(payloads[user], word[index_set])
        assert costs[user] == pytest.approx(metric, abs=1e-3)


@pytest.mark.parametrize(("size", "crc"), [(16, 0), (21, 0), (27, 3)])
def test_no_other_codeword_is_closer_than_the_lead_says(vector_path, size, crc):
    code = slotted_code(100, 8, 4096, slot_size=size, parities=0, crc=crc)
    llrs, every = noisy_slots(code, 1.5), all_words(8)
    words = slot_words(code, every)
    payloads, costs, leads = _native.slots_by_sc(code, llrs)
    assert (leads > 0).sum() > 30 and (leads < 0.5).any()
    assert np.isinf(leads).any() == bool(crc)
    for user in np.flatnonzero(np.isfinite(leads)):
        own, all_costs = (every == payloads[user]).all(1), discrepancy(words, llrs[user])
        assert all_costs[own] == pytest.approx(costs[user], abs=1e-3)
        assert all_costs[~own].min() >= costs[user] + leads[user] - 1e-3
