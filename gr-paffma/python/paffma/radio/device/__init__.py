# SPDX-License-Identifier: GPL-3.0-or-later
"""The radios as UHD shows them: channels, clocks, tuning and events, and the virtual rig."""
