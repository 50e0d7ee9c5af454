# SPDX-License-Identifier: GPL-3.0-or-later
"""The link as GNU Radio blocks and flowgraphs."""
