# SPDX-License-Identifier: GPL-3.0-or-later
"""The equations of kernels/mud/residual.h, for one frame."""

import numpy as np
from gnuradio import paffma


def parity(code, channel, user, slot, y, bits, sought):
    """Of one user, whose `slot` has been divided by its gain, in the shared section `y`."""
    guesses = [bits[user]]
    if code.slot is None:
        slots = 1j ** np.arange(0, 4, 2 // code.bits_per_symbol)[:, None] * slot
        axes = np.stack([slots.real, slots.imag], -1)[..., : code.bits_per_symbol]
        guesses = axes.reshape(len(slots), -1)[:, : code.bits] < 0
    own, taps = np.arange(code.users) == user, channel.taps
    alone = channel._replace(
        gains=channel.gains * own, taps=taps if taps is None else taps * own[:, None]
    )
    parts = alone.signals(code, np.repeat(np.uint8(guesses)[:, None], code.users, 1))[:, -len(y) :]
    energies, power = np.sum(abs(parts) ** 2, 1), np.mean(abs(y) ** 2)
    return {
        "parity_sought": sought * energies.mean() / power,
        "parity_found": sought * np.sum(abs(parts.conj() @ y) ** 2 / energies / power - 1),
    }


def residual(code, channel, y, bits, n0):
    """The link's quantities and the users', for a `Channel` and the decoded (J, K) bits."""
    shared = slice(code.length - code.parities // code.bits_per_symbol, None)
    predicted = channel.signals(code, bits[None])[0]
    left = (y - predicted)[shared]
    users, sought = [], np.mean(abs(left) ** 2) > 2 * n0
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
                "line_2": abs(np.sum((turned / abs(turned)) ** 2)) ** 2 / n,
                "line_4": abs(np.sum((turned / abs(turned)) ** 4)) ** 2 / n,
                **parity(code, channel, user, turned, y[shared], bits, sought),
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
