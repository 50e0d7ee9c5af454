# SPDX-License-Identifier: GPL-3.0-or-later
"""Advice for those who work in GNU Radio Companion, where there are parameters and no flags."""

import re

_PARAMETERS = {
    "--closed-loop": "Closed Loop",
    "--code": "Code",
    "--decoder joint": "the Joint decoder",
    "--decoder scl": "the SCL decoder",
    "--decoder": "the Code's For Decoder",
    "--ebn0": "a Virtual Eb/N0",
    "--fault": "Virtual Faults",
    "--first-frame": "First Frame",
    "--frames": "Frames",
    "--list-size": "List Size",
    "--modulation": "Modulation",
    "--record": "recording",
    "--seed": "Seed",
    "--slotted": "a slotted Code",
    "--users": "Users =",
}
# What stands in backticks is a whole command, to be typed as it is.
_FLAG = re.compile(r"`[^`]*`|(?<![\w-])(?:" + "|".join(_PARAMETERS) + r")(?![\w-])")


def for_flowgraphs(text: str) -> str:
    """The same advice, with each flag replaced by the parameter that does its job."""
    return _FLAG.sub(lambda found: _PARAMETERS.get(found[0], found[0]), text)
