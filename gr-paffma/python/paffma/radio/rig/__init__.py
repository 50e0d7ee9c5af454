# SPDX-License-Identifier: GPL-3.0-or-later
"""The rig file and its rules."""
