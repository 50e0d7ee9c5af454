# SPDX-License-Identifier: GPL-3.0-or-later
"""Every figure that the commands draw."""
