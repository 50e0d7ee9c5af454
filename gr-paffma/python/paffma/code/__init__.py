# SPDX-License-Identifier: GPL-3.0-or-later
"""The code, its file, its design, and the array functions. Nothing here runs a flowgraph."""
