# SPDX-License-Identifier: GPL-3.0-or-later
"""What UHD cannot do with a rig whose file is valid. It is refused before a radio is opened."""

from __future__ import annotations

import re
from collections.abc import Iterable

from .families import B2XX, N2X0, family_of
from .rig import Radio, Rig

# These releases keep the mixer's word length of the first radio that is tuned, for all others.
_ONE_WORD_LENGTH = ((4, 2), (4, 7))


def check_limits(rig: Rig, uhd_version: str) -> None:
    """Raises RuntimeError, with the radios' names and the way out."""
    _check_b210(rig)
    _check_mixers(rig, uhd_version)


def names_of(radios: Iterable[Radio]) -> str:
    return ", ".join(radio.name for radio in radios)


def _check_b210(rig: Rig) -> None:
    for radios in rig.devices:
        device = radios[0].device
        if family_of(device) is B2XX and len(radios) == 2 and device == rig.receiver.device:
            raise RuntimeError(
                f"{names_of([*radios, rig.receiver])}: a B210 cannot stream two transmit channels "
                "and one receive channel. Put the users of both transmitters on one of them, or "
                "receive on another radio."
            )


def _check_mixers(rig: Rig, uhd_version: str) -> None:
    release = tuple(map(int, re.findall(r"\d+", uhd_version)[:2]))
    newer = [radio for radio in rig.local if family_of(radio.device).rfnoc]
    older = [radio for radio in rig.local if family_of(radio.device) in (B2XX, N2X0)]
    if newer and older and _ONE_WORD_LENGTH[0] <= release <= _ONE_WORD_LENGTH[1]:
        raise RuntimeError(
            f"UHD {release[0]}.{release[1]} cannot tune RFNoC radios ({names_of(newer)}) and a "
            f"B2xx or N2x0 ({names_of(older)}) in one process: some would be tens of MHz off, and "
            "read back as right. Use UHD 4.8 or later, or radios of one kind, or run each kind in "
            "its own process with `paffma ota --only`."
        )
