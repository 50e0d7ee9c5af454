# SPDX-License-Identifier: GPL-3.0-or-later
"""Plain TDMA: each user has m / J symbols to itself, and a shortened polar code to fill them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from ... import _native
from ...code.construction import polarization_weight
from ...code.decoder import checked_list_size
from ...code.ep_code import Code
from ...code.nr_order import MAX_NR_LENGTH, nr_order
from .baseline import (
    Baseline,
    Bits,
    Flags,
    Load,
    Samples,
    polar_code,
    polar_decode,
    polar_signs,
    slot_llrs,
    tdma_signal,
)
from .channel import Realization

LIST_SIZE = 512

_KNOWN_ZERO = 1e9
# The lowest-weight codewords are sought in a list of this many symbols in all.
_SPECTRUM_SYMBOLS = 2**22
_TARGET_BER = 1e-5


@dataclass(frozen=True)
class Tdma(Baseline):
    """The code is systematic, on the 5G order, and shortened from its end."""

    crc: int
    list_size: int = LIST_SIZE

    def __post_init__(self) -> None:
        checked_list_size("scl", self.list_size)
        room = self.load.slot() - self.load.bits
        if self.crc > room:
            raise ValueError(
                f"A TDMA slot of {self.load.slot()} bits fits a payload of {self.load.bits} "
                f"and a CRC of {room}, not {self.crc}. Leave out the CRC's length to get the best."
            )

    @cached_property
    def code(self) -> Code:
        slot = self.load.slot()
        length = 1 << (max(slot, self.load.bits + 1, 8) - 1).bit_length()
        if length <= MAX_NR_LENGTH:
            order = nr_order(length)
        else:
            order = list(map(int, np.argsort(polarization_weight(length), kind="stable")))
        return polar_code(self.load.bits, self.crc, [i for i in order if i < slot], length)

    def settings(self) -> dict[str, Any]:
        symbols = self.load.length // self.load.users
        own = {"crc": self.crc, "list_size": self.list_size, "symbols": symbols}
        return self.load.settings("tdma") | own

    def transmit(
        self, bits: Bits, random: np.random.Generator, paths: Realization
    ) -> tuple[Samples, Samples]:
        return tdma_signal(self._signs(bits), self.load.length, paths)

    def receive(self, received: Samples, variance: float, known: Samples) -> tuple[Bits, Flags]:
        llrs, energy = slot_llrs(received, variance, known)
        tried = self.detect(llrs, energy)
        words = np.full((tried.sum(), self.code.length), _KNOWN_ZERO, np.float32)
        words[:, : self.load.slot()] = llrs[tried]
        bits = np.zeros((*tried.shape, self.load.bits), np.uint8)
        bits[tried] = polar_decode(self.code, words, self.list_size)[0]
        if self.load.channel.unknown_activity is None:
            return bits, tried
        return bits, self.detect(llrs, energy, self._signs(bits))

    def _signs(self, bits: Bits) -> Samples:
        # With the last bit channels frozen, the last code bits are zero and need not be sent.
        return polar_signs(self.code, bits)[..., : self.load.slot()]

    def predicted_ebn0_db(self) -> float:
        """Where the union bound over the lowest-weight codewords puts BER 1e-5.

        A list decoder that is given the zero word without noise ends with those on its list.
        """
        slot, bits, length = self.load.slot(), self.load.bits, self.code.length
        llrs = np.where(np.arange(length) < slot, 1, _KNOWN_ZERO).astype(np.float32)
        paths = min(_SPECTRUM_SYMBOLS // length, 2**14)
        words, weights, passed = _native.scl_list(self.code, llrs, paths)
        competing = passed & (weights > 0) & (weights <= slot)
        grid = np.arange(-2, 12, 0.02)
        snr = 2 * bits / slot * 10 ** (grid[:, None] / 10)
        distinct, which = np.unique(weights[competing], return_inverse=True)
        wrong = np.bincount(which, words[competing, :bits].mean(axis=1), len(distinct))
        return float(grid[np.count_nonzero(ndtr(-np.sqrt(snr * distinct)) @ wrong > _TARGET_BER)])


def best_crc(load: Load, list_size: int) -> int:
    """The CRC length, none included, that needs the least Eb/N0 for BER 1e-5.

    Each bit of CRC halves the share of paths that pass, so a list of L can carry log2(L) bits:
    beyond that, it loses the right word more often than the better code saves one. Up to there,
    and as far as the slot has room, the codes are ranked by their union bounds.
    """
    longest = min(load.slot() - load.bits, list_size.bit_length() - 1)
    return min(range(longest + 1), key=lambda crc: Tdma(load, crc).predicted_ebn0_db())
