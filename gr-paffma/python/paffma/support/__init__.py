# SPDX-License-Identifier: GPL-3.0-or-later
"""Argument checks, users' files, units and optional imports."""
