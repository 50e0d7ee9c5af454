# SPDX-License-Identifier: GPL-3.0-or-later
"""Monte Carlo runs on the array kernels: the runner, its workers, statistics and result files."""
