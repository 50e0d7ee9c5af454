# SPDX-License-Identifier: GPL-3.0-or-later
"""Each decoder on one core, for 15 users of 64 bits, against gr-fec's list decoder."""

from typing import Any, NamedTuple

from ..code.decoder import Decoder, checked_list_size
from ..code.design import design
from .timing import DecoderTimer, GrFecTimer, take_turns

YARDSTICK_LIST_SIZE = 8
GR_FEC_SPEEDUP = 20
#: A signal on which the hard decisions explain nearly every frame.
STRONG_EBN0_DB = 12.0


class Case(NamedTuple):
    name: str
    decoder: str
    ebn0_db: float  #: at or a little above where its BER is 1e-5 with the default list
    target: float | None  #: frames per U, the time that gr-fec takes for one
    list_size: int | None = None
    early_exit: bool = True
    select: str = "distance"

    def options(self) -> dict[str, Any]:
        return {
            "decoder": self.decoder,
            "list_size": checked_list_size(self.decoder, self.list_size, self.early_exit),
            "early_exit": self.early_exit,
            "select": self.select,
        }


SCL = Case("SCL, L=512, early exit", "scl", 6.85, 15)
BMD = Case("TopL-BMD, L=512, whole list", "bmd", 7.25, 40, early_exit=False)
JOINT = Case("Joint", "joint", 5.5, 10)
WHOLE_LISTS = [
    Case(f"SCL, L={size}, whole list, CRC", "scl", 7.25, target, size, False, "crc")
    for size, target in ((8, 45), (32, 17), (512, 1))
]
CASES = [*WHOLE_LISTS, SCL, BMD, Case("TopL-BMD, L=512, early exit", "bmd", 7.25, None), JOINT]


def gr_fec_timer(list_size: int, seed: int) -> GrFecTimer:
    return GrFecTimer(design(decoder="scl"), list_size, WHOLE_LISTS[0].ebn0_db, seed)


def measure_decoders(seconds: float, seed: int) -> dict[str, Any]:
    """The report's "decoders" and "gr_fec" tables, against a yardstick that takes turns."""
    yardstick = gr_fec_timer(YARDSTICK_LIST_SIZE, seed)
    ours = {
        case: DecoderTimer(
            Decoder(design(decoder=case.decoder), **case.options()), case.ebn0_db, seed
        )
        for case in CASES
    }
    theirs = {WHOLE_LISTS[0]: yardstick, WHOLE_LISTS[1]: gr_fec_timer(32, seed)}
    take_turns([*theirs.values(), *ours.values()], seconds)
    return {
        "decoders": [
            {
                "name": case.name,
                **case.options(),
                **timer.summary(),
                "yardstick_seconds": yardstick.mean,
                **judged(yardstick.mean / timer.mean, case.target),
            }
            for case, timer in ours.items()
        ],
        "gr_fec": [
            {
                "list_size": case.list_size,
                "gr_fec_seconds": timer.mean,
                "scl_seconds": ours[case].mean,
                **judged(timer.mean / ours[case].mean, GR_FEC_SPEEDUP),
            }
            for case, timer in theirs.items()
        ],
    }


def judged(ratio: float, target: float | None) -> dict[str, Any]:
    """A ratio, the least that it should be, and whether it is."""
    return {"ratio": ratio, "target": target, "met": None if target is None else ratio >= target}
