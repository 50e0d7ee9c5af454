# SPDX-License-Identifier: GPL-3.0-or-later
"""The default power ratio, and the Eb/N0 that a code is designed for by default."""

from .shape import Shape


def default_ebn0_db(shape: Shape, decoder: str) -> float:
    return {"joint": 5.5, "scl": 6.5, "bmd": 7.0}[decoder]


def default_pas(shape: Shape, decoder: str, ebn0_db: float) -> float:
    """The ratio that gives the parity section the energy that `decoder` needs."""
    energy = shape.bits * 10 ** (default_ebn0_db(shape, decoder) / 10)
    parity = {"joint": 32, "scl": 1.25 * shape.parities, "bmd": 24}[decoder]
    share = min(parity / energy, 0.5)
    return round((1 - share) / share * shape.parities / shape.bits, 3)
