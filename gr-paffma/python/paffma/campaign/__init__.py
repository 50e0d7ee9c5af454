# SPDX-License-Identifier: GPL-3.0-or-later
"""Monte Carlo runs on the array kernels: baselines, statistics, result files and plots."""
