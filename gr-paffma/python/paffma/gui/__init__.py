# SPDX-License-Identifier: GPL-3.0-or-later
"""What a flowgraph shows: Qt widgets, and the printer."""
