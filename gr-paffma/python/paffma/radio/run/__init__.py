# SPDX-License-Identifier: GPL-3.0-or-later
"""A run on a rig: its plan, wiring and session, sweeps, and several hosts."""
