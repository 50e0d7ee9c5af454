# SPDX-License-Identifier: GPL-3.0-or-later
"""A rate in a campaign's table."""

from collections.abc import Sequence


def rate_cell(rate: float, interval: Sequence[float]) -> str:
    """Where no error was seen, the upper end of its interval."""
    return f"{rate:.2e}" if rate else "-" if interval[1] == 1 else f"<{interval[1]:.1e}"
