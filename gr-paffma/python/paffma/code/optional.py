# SPDX-License-Identifier: GPL-3.0-or-later
"""Imports of the parts that a user may not have installed."""

from importlib import import_module
from types import ModuleType

CURES = {
    "distributed": "sudo apt install python3-distributed",
    "gnuradio.qtgui": "sudo apt install gnuradio python3-pyqt5",
    "gnuradio.uhd": "sudo apt install gnuradio",
    "matplotlib": "sudo apt install python3-matplotlib",
    "scipy": "sudo apt install python3-scipy",
    "sigmf": "pip install sigmf",
}


class MissingPart(RuntimeError):
    """An optional dependency cannot be imported."""


def require(module: str, purpose: str) -> ModuleType:
    """Import `module`, or say that `purpose` needs it and how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        part = next(name for name in CURES if f"{module}.".startswith(f"{name}."))
        raise MissingPart(
            f"{purpose} needs {part}, which cannot be imported ({error}). "
            f"Install it with: {CURES[part]}"
        ) from error
