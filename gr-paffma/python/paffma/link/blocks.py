# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks of a link at one sample per symbol, in the order of the paper's diagram."""

from .channel import error_counter, gmac
from .receive import bmd_mud, c2f_llr_block, joint_mud, receiver, scl_mud
from .transmit import ep_encoder, f2c_mapper, payload_source, pdu_source, power_adjust, transmitter

__all__ = [  # noqa: RUF022
    "payload_source",
    "pdu_source",
    "ep_encoder",
    "f2c_mapper",
    "power_adjust",
    "transmitter",
    "gmac",
    "c2f_llr_block",
    "scl_mud",
    "bmd_mud",
    "joint_mud",
    "receiver",
    "error_counter",
]
