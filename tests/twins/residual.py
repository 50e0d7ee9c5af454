# SPDX-License-Identifier: GPL-3.0-or-later
"""The equations of kernels/mud/residual.h, for one frame."""

import numpy as np
from gnuradio import paffma


def residual(code, channel, y, bits):
    """The link's quantities and the users', for a `Channel` and the decoded (J, K) bits."""
    shared = slice(code.length - code.parities // code.bits_per_symbol, None)
    predicted = channel.signals(code, bits[None])[0]
    left = (y - predicted)[shared]
    users = []
    for user, x in enumerate(paffma.transmit(code, bits)):
        slot = np.flatnonzero(x[: shared.start])
        gain, n = channel.gains[user], len(slot)
        s = gain * x[slot]
        e, energy = y[slot] - s, np.vdot(s, s).real
        turned = y[slot] / gain
        nearest = np.copysign(x[slot].real, turned.real) + 1j * np.copysign(
            np.imag(x[slot]), turned.imag
        )
        neighbours = np.vdot(s[:-1], e[1:]), np.vdot(s[1:], e[:-1])
        users.append(
            {
                "power": energy / n,
                "error": np.mean(abs(e) ** 2),
                "sliced": np.mean(abs(y[slot] - gain * nearest) ** 2),
                "phase_error": np.mean((e * s.conj() / abs(s)).imag ** 2),
                "gain_error": abs(np.vdot(s, e)) ** 2 / energy / n,
                "isi": np.sum(np.abs(neighbours) ** 2) / energy / n,
                "colour": abs(np.vdot(e[:-1], e[1:])) ** 2 / np.sum(abs(e[:-1] * e[1:]) ** 2),
            }
        )
    total = predicted[shared]
    peaks = total * (abs(total) ** 2 > 2 * np.mean(abs(total) ** 2))
    link = {
        "peak_power": np.mean(abs(peaks) ** 2),
        "peak_found": np.mean(peaks.conj() * y[shared]).real,
        "shared_found": np.mean(total.conj() * y[shared]).real,
        "shared_power": np.mean(abs(total) ** 2),
        "shared_error": np.mean(abs(left) ** 2),
    }
    return link, users
