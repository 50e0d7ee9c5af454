# SPDX-License-Identifier: GPL-3.0-or-later
"""Settings for a block that has just been dragged into GNU Radio Companion (GRC).

GRC has one default for a parameter, and a saved flowgraph that leaves the parameter out takes it
too. So the defaults cannot change. But GRC renders a block's `imports` before it evaluates
anything, and there the descriptions in grc/ call `prepare` as `paffma._prepare_block`.
"""

import inspect
import re
from typing import Any

# The IDs by which the other blocks' defaults refer to these variables.
_IDS = {"paffma_code": "code", "paffma_burst_format": "burst_format", "paffma_radio_plan": "plan"}


def prepare() -> None:
    """Gives a new variable the ID that other blocks expect, and a new block one port for all users.

    A block that is loaded or pasted is first seen within `import_data`, and stays as it is.
    """
    block, loading, frame = None, False, inspect.currentframe()
    while frame := frame and frame.f_back:
        loading |= frame.f_code.co_name == "import_data"
        if block is None and frame.f_code.co_name == "render":
            block = getattr(frame.f_locals.get("self"), "instance", None)
    if block is None:
        return
    if block.key == "paffma_code":  # GRC would give a Radio Plan the Code as it was before an edit.
        getattr(block.parent_flowgraph, "_eval_cache", {}).clear()
    if hasattr(block, "_paffma_seen"):
        return
    block._paffma_seen = True
    if not loading and re.fullmatch(rf"{block.key}_\d+", block.name):
        _set_up(block)


def _set_up(block: Any) -> None:
    taken = {other.name for other in block.parent_flowgraph.blocks}
    if (name := _IDS.get(block.key)) and name not in taken:
        block.params["id"].set_value(name)
    if (ports := block.params.get("ports")) and ports.value == ports.default:
        ports.set_value("vector")
