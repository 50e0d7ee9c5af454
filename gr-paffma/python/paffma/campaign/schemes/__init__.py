# SPDX-License-Identifier: GPL-3.0-or-later
"""What a campaign simulates: PA-FFMA and its baselines."""
