# SPDX-License-Identifier: GPL-3.0-or-later
"""Room for our widgets in the window of a flowgraph."""

from typing import Any

from .qt import QtCore, QtWidgets

_STRETCH = 20  # against 1 for GRC's other rows, which then keep about their least height


def make_room(widget: Any, size: Any = None) -> None:
    """Enlarges the window, since GRC's scroll area opens small and hides most of its widgets.

    The window grows until all are in sight, and `widget` has this `size`, if the screen allows.
    """
    window = widget.window()
    area = window.findChild(QtWidgets.QScrollArea)
    if area is None or area.widget() is None:
        return
    wanted = area.widget().minimumSizeHint() + window.size() - area.maximumViewportSize()
    if size is not None:
        _stretch(widget, area.widget())
        wanted += (size - widget.minimumSizeHint()).expandedTo(QtCore.QSize(0, 0))
    screen = window.screen().availableGeometry().size()
    window.resize(window.size().expandedTo(wanted.boundedTo(screen)))


def _stretch(widget: Any, holder: Any) -> None:
    """GRC gives all rows of its grid the same height, so a slider would take half of the window."""
    for grid in holder.findChildren(QtWidgets.QGridLayout):
        if (index := grid.indexOf(widget)) >= 0:
            first, _, rows, _ = grid.getItemPosition(index)
            for row in range(first, first + rows):
                grid.setRowStretch(row, _STRETCH)
