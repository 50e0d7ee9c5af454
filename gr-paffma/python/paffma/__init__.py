# SPDX-License-Identifier: GPL-3.0-or-later
"""Polarization-adjusted finite-field multiple access (PA-FFMA) for GNU Radio.

The names in ``__all__`` are the public interface. The modules behind them are private, and each
is imported when first used, so that ``paffma --help`` need not load GNU Radio.
"""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

_MODULES = {
    ".code.ep_code": ["Code"],
    ".code.design": ["design"],
    ".code.arrays": ["transmit", "c2f_llr", "top_l"],
    ".code.decoder": ["decode", "Decision"],
    ".code.capacity": [
        "sum_entropy",
        "gaussian_capacity",
        "minsc_capacity",
        "biasc_error_rate",
        "biasc_capacity",
        "total_capacity",
        "capacity_optimal_pas",
        "bit_channel_capacities",
    ],
    ".campaign.ratio_search": ["ber_optimal_pas"],
    ".plots.simulation": ["simulate", "Simulation"],
    ".link.transmit": [
        "payload_source",
        "pdu_source",
        "ep_encoder",
        "f2c_mapper",
        "power_adjust",
        "transmitter",
    ],
    ".link.channel": ["gmac"],
    ".link.receive": ["c2f_llr_block", "scl_mud", "bmd_mud", "joint_mud", "receiver"],
    ".link.error_counter": ["error_counter"],
    ".radio.sync.calibration": ["calibration"],
    ".radio.run.plan": ["RadioPlan"],
    ".radio.run.session": ["RadioSession"],
    ".radio.run.radios": ["radios"],
    ".gui.printer": ["printer"],
    ".gui.monitor": ["link_monitor"],
    ".gui.widget": ["radio_table"],
    ".link.burst": ["BurstFormat"],
    ".link.burst_framer": ["burst_framer"],
    ".link.burst_receiver": ["burst_synchronizer", "burst_receiver"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "_editor":  # for the blocks' descriptions in grc/
        return import_module(".link.editor", __name__)
    if name == "_prepare_block":  # likewise
        return import_module(".link.new_blocks", __name__).prepare
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name], __name__), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
