# SPDX-License-Identifier: GPL-3.0-or-later
"""Section IV of the paper as rows of numbers."""

import math
from typing import Any

from ..code import capacity
from ..code.design import design
from ..code.shape import Shape

Row = dict[str, Any]


def channel_row(users: int, snr_db: float) -> Row:
    """The parity channel's capacities, where one user's symbol has this SNR."""
    snr = 10 ** (snr_db / 10)
    return {
        "users": users,
        "snr_db": snr_db,
        "biasc_error_rate": capacity.biasc_error_rate(users, snr),
        "biasc_capacity": capacity.biasc_capacity(users, snr),
        "minsc_capacity": capacity.minsc_capacity(users, snr),
        "sum_entropy": capacity.sum_entropy(users),
        "gaussian_capacity": capacity.gaussian_capacity(users, snr),
    }


def frame_row(shape: Shape, ebn0_db: float, pas: float | None = None) -> Row:
    """A whole frame's capacities, at `pas` or else at the ratio that maximises the total."""
    load = shape.users, shape.bits, ebn0_db
    best = capacity.capacity_optimal_pas(*load, length=shape.length, eps=shape.eps)
    pas = pas or best
    discrete, gaussian = (
        capacity.total_capacity(*load, pas, length=shape.length, eps=shape.eps, gaussian=gaussian)
        for gaussian in (False, True)
    )
    parity_snr = capacity.section_snrs(shape, ebn0_db, pas)[1]
    return {
        "ebn0_db": ebn0_db,
        "pas": pas,
        "capacity_optimal_pas": best,
        "total_capacity": discrete,
        "gaussian_total_capacity": gaussian,
        **channel_row(shape.users, 10 * math.log10(parity_snr)),
    }


def bit_channel_row(shape: Shape, ebn0_db: float, pas: float | None, seed: int = 0) -> Row:
    """The bit channels of the code that is constructed for SCL at this very Eb/N0 and ratio."""
    sizes = shape.users, shape.bits, shape.length, shape.eps, shape.crc
    code = design(*sizes, decoder="scl", ebn0_db=ebn0_db, pas=pas)
    capacities = capacity.bit_channel_capacities(code, ebn0_db, seed=seed)
    return {
        "users": shape.users,
        "ebn0_db": ebn0_db,
        "pas": code.pas,
        "mean": float(capacities.mean()),
        "good": int((capacities > 0.99).sum()),
        "bad": int((capacities < 0.01).sum()),
        "capacities": capacities.round(6).tolist(),
    }
