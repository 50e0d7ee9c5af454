# SPDX-License-Identifier: GPL-3.0-or-later
"""Slotted codes: a polar code in each user's slot, and dense parities that all users share."""

import numpy as np

from .ep_code import Code
from .slot_model import design_snr
from .slot_polar import shortened_slot


def slotted_code(
    users: int,
    bits: int,
    length: int,
    *,
    slot_size: int,
    parities: int,
    crc: int = 0,
    pas: float = 4.0,
    modulation: str = "bpsk",
    seed: int = 0,
) -> Code:
    """The code with these sizes, in code bits: a shortened polar code, and a random Q."""
    slot = shortened_slot(slot_size, bits, crc, design_snr(slot_size, bits))
    # Raw output, since NumPy promises that only this stays the same from version to version.
    words = np.asarray(np.random.PCG64(seed).random_raw((users * bits, parities // 64 + 1)), "<u8")
    q = np.unpackbits(words.view(np.uint8), axis=1)[:, :parities]
    return Code(users, bits, length, pas=pas, parity_rows=q, modulation=modulation, slot=slot)
