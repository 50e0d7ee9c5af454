# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a run's frames came from, in the words of every heading and legend."""

from ..support.units import hertz

MEDIA = ("virtual", "recorded", "real")


def medium_text(medium: str, frequency_hz: float | None) -> str:
    """As "virtual radios at 915 MHz"."""
    if frequency_hz is None:
        return "virtual GMAC" if medium == "virtual" else f"{medium} at an unknown frequency"
    return f"{medium}{' radios' * (medium != 'recorded')} at {hertz(frequency_hz)}"
