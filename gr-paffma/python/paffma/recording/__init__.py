# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading and writing samples, and decoding what was recorded."""
