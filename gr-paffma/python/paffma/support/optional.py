# SPDX-License-Identifier: GPL-3.0-or-later
"""Imports of the parts that a user may not have installed."""

import sys
from importlib import import_module
from types import ModuleType

_IN_VENV = sys.prefix != sys.base_prefix
_PIP = f"{sys.executable} -m pip install" + ("" if _IN_VENV else " --user --break-system-packages")
_CURES = {
    "distributed": "sudo apt install python3-distributed",
    "gnuradio.qtgui": "sudo apt install gnuradio python3-pyqt5",
    "gnuradio.uhd": "sudo apt install gnuradio",
    "matplotlib": "sudo apt install python3-matplotlib",
    "PyQt5": "sudo apt install python3-pyqt5",
    "pyqtgraph": "sudo apt install python3-pyqtgraph",
    "scipy": "sudo apt install python3-scipy",
    "sigmf": f"{_PIP} sigmf",
}


class MissingPart(RuntimeError):
    """An optional dependency cannot be imported."""


def cure_for(module: str) -> str:
    return next(cure for part, cure in _CURES.items() if f"{module}.".startswith(f"{part}."))


def require(module: str, purpose: str) -> ModuleType:
    """Import `module`, or say that `purpose` needs it and how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingPart(
            f"{purpose} needs {module}, which cannot be imported ({error}). "
            f"Install it with: {cure_for(module)}"
        ) from error
