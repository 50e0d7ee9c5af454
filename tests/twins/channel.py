# SPDX-License-Identifier: GPL-3.0-or-later
"""A symbol-spaced channel with gains, taps and uneven noise, and its exhaustive decoder."""

from typing import NamedTuple

import numpy as np
from codes import phases
from gnuradio import paffma
from gnuradio.paffma.code.decoder import Decoder
from twins.link import all_words


class Channel(NamedTuple):
    gains: np.ndarray
    taps: np.ndarray | None = None  # (J, count), in the shared section
    main: int = 0
    noise: np.ndarray | None = None  # (m,), over N0

    def signals(self, code, bits):
        """(n, J, K) payloads to their noiseless sums."""
        x = paffma.transmit(code, bits)
        y = np.einsum("j,njm->nm", self.gains + 0j, x)
        size = code.parities // code.bits_per_symbol
        if self.taps is not None and size:
            count = self.taps.shape[1]
            padded = np.pad(x[..., -size:], [(0, 0), (0, 0), (count - 1 - self.main, self.main)])
            windows = np.lib.stride_tricks.sliding_window_view(padded, count, axis=-1)
            y[:, -size:] = np.einsum("jt,njst->ns", self.taps[:, ::-1], windows)
        return y

    def frames(self, code, ebn0_db, count):
        rng = np.random.default_rng(1)
        bits = rng.integers(0, 2, (count, code.users, code.bits), np.uint8)
        n0 = code.n0(ebn0_db)
        power = n0 * np.minimum(1 if self.noise is None else self.noise, 1e4)
        noise = rng.normal(size=(count, code.length, 2)) @ [1, 1j] * np.sqrt(power / 2)
        return bits, self.signals(code, bits) + noise, n0

    def maximum_likelihood(self, code, y):
        words = all_words(code.users * code.bits).reshape(-1, code.users, code.bits)
        signals = self.signals(code, words)
        weighted = signals.conj() / (1 if self.noise is None else self.noise)
        return words[((signals * weighted).real.sum(1) - 2 * (y @ weighted.T).real).argmin(1)]

    def decode(self, code, y, n0, list_cap=0, **options):
        """Bits, reliability, present, fits, effort and whether each frame was cut short."""

        def each(values, kind):
            return None if values is None else np.tile(values.astype(kind).ravel(), (len(y), 1))

        return Decoder(code, assess=True, **options).mud.decode(
            code,
            y.astype(np.complex64),
            np.full(len(y), n0, np.float32),
            gains=each(self.gains, np.complex64),
            noise=each(self.noise, np.float32),
            taps=each(self.taps, np.complex64),
            main_tap=self.main,
            list_cap=list_cap,
        )


def echoes(users, powers):
    """Taps with these powers and random phases."""
    return phases(len(powers), 2, (users,)) * np.sqrt(np.divide(powers, sum(powers)))


def channel(kind, code):
    gains = np.linspace(1.1, -0.9, code.users) if kind == "real" else phases(code.users)
    if kind == "real":
        gains = np.where(abs(gains) < 0.5, 1, gains)
    noise = np.random.default_rng(3).choice([0.5, 1, 1, 1, 3, np.inf], code.length)
    return Channel(
        gains,
        echoes(code.users, [0.2, 1, 0, 0.3]) if "taps" in kind else None,
        1,
        noise if "noise" in kind else None,
    )
