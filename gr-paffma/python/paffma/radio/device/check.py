# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks a rig without transmitting, for `paffma doctor`."""

from __future__ import annotations

from collections.abc import Iterator

from ...support.files import PathLike
from ...support.optional import require
from ...support.units import hertz
from ..rig.rig import Rig
from ..rig.rig_file import load_rig
from .usrps import Usrps, open_blocks, settled
from .virtual import with_own_air

_BOARD_SKEW = 200e-9  # seconds, between boards on one PPS
_HARMLESS_SKEW = 0.1  # symbols
_USUAL_PPM = 5  # between two TCXOs of 2.5 ppm


class Note(str):
    """A sentence about something that is no fault, but that the user should know."""


def _tolerance(rig: Rig) -> str:
    text = f"A transmitter may be {rig.most_ppm:.3g} ppm from the receiver at this frequency."
    if rig.most_ppm >= _USUAL_PPM:
        return text
    return Note(f"{text} USRPs can differ by more: raise sample_rate, or lower the frequency.")


def check_rig(path: PathLike) -> Iterator[str]:
    """Yields a sentence for each thing found in order, or a `Note`. No sample is ever sent.

    Raises ValueError for a bad file, and RuntimeError, with the radio's name and the cure,
    at the first step that fails.
    """
    rig = load_rig(path)
    names = ", ".join(radio.name for radio in rig.transmitters)
    yield f"The rig file is valid: {rig.receiver.name} receives from {names}."
    rig = with_own_air(rig) if rig.is_virtual else settled(rig)
    usrps = Usrps(rig, *open_blocks(rig))
    version = require("gnuradio.uhd", "Driving USRPs").get_version_string()
    yield f"Every radio opens, with UHD {version}."
    yield from usrps.inventory()
    symbol_rate = rig.sample_rate / rig.samples_per_symbol
    if rig.runs_free:
        yield _tolerance(rig)
    elif symbol_rate * _BOARD_SKEW > _HARMLESS_SKEW * (1 + 1e-9) and usrps.sending_boards() > 1:
        yield Note(
            f"At a symbol rate of {hertz(symbol_rate)}, boards may be "
            f"{symbol_rate * _BOARD_SKEW:.2g} symbols apart: SCL and TopL-BMD will need "
            "--closed-loop."
        )
    for sentence in usrps.steps(transmit=False):
        yield sentence
        yield from map(Note, usrps.notes)
        usrps.notes.clear()
