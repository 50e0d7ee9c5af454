# SPDX-License-Identifier: GPL-3.0-or-later
"""The modulations, by name."""

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2}
MODULATIONS = tuple(BITS_PER_SYMBOL)
