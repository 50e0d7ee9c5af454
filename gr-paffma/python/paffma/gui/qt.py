# SPDX-License-Identifier: GPL-3.0-or-later
"""Qt, with a plain message if it is missing, and untyped: its stubs reject its own enums."""

from typing import Any

from ..support.optional import require

require("gnuradio.qtgui", "A window")
QtCore: Any = require("PyQt5.QtCore", "A window")
QtGui: Any = require("PyQt5.QtGui", "A window")
QtWidgets: Any = require("PyQt5.QtWidgets", "A window")
