# SPDX-License-Identifier: GPL-3.0-or-later
"""Limits and defaults that the command line shows without importing anything heavy."""

FADINGS = ("none", "rayleigh", "rician")
DEFAULT_K_FACTOR = 4.0
MAX_K_FACTOR = 1000.0  # 30 dB, where a fade is a fifth of a decibel rms
DECODERS = ("joint", "scl", "bmd")
MIN_LENGTH = 8
MAX_LENGTH = 16384
MAX_CRC = 32
MAX_SEED = 2**64 - 1
MAX_EBN0_DB = 200.0
PAS_RANGE = (1e-6, 1e6)
