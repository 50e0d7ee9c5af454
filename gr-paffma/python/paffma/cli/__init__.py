# SPDX-License-Identifier: GPL-3.0-or-later
"""The `paffma` command: one module for each subcommand, imported only when it runs."""
