# SPDX-License-Identifier: GPL-3.0-or-later
"""From a scheme's name and a load to the link that a campaign simulates."""

from dataclasses import dataclass

from ...code.decoder import checked_list_size
from ...code.design import check_slotted, design
from ...code.ep_code import Code
from ...code.limits import DECODERS
from ...code.shape import Shape
from . import spreading, tdma
from .baseline import Load, Uncoded
from .scheme import FfmaScheme, Scheme


@dataclass(frozen=True)
class Choices:
    """Settings for all curves. Each scheme takes those that apply, and has its own defaults."""

    code: Code | None = None
    eps: int | None = None
    crc: int = 8
    pas: float | None = None
    optimize: bool = False
    list_size: int | None = None
    select: str = "distance"
    norm: int = 1
    early_exit: bool = True
    random_phases: bool = False
    cancel: str = "sure"
    sequence_seed: int | None = None
    tdma_crc: int | None = None
    slotted: bool = False

    def check(self, scheme: str, load: Load) -> None:
        """Refuse at once what does not fit, before any code is constructed for another curve."""
        if scheme in DECODERS:
            checked_list_size(scheme, self.list_size)
            if self.code is None and self.slotted:
                check_slotted(scheme, self.eps, self.optimize)
                load.slot()
            elif self.code is None and not self.optimize:
                Shape.checked(
                    load.users, load.bits, load.length, self.eps, self.crc, load.modulation
                )
        elif scheme == "tdma":
            load.slot()

    def link(self, scheme: str, load: Load) -> Scheme | Load:
        """The link of a decoder or baseline. The limit needs none, and is the load itself."""
        if scheme in DECODERS:
            code = self.code or design(
                *(load.users, load.bits, load.length, self.eps, self.crc),
                decoder=scheme,
                pas=self.pas,
                optimize=self.optimize,
                modulation=load.modulation,
                slotted=self.slotted,
            )
            search = self.list_size, self.select, self.norm, self.early_exit
            return FfmaScheme(code, scheme, *search, self.random_phases, load.channel)
        if scheme == "spreading":
            list_size = self.list_size or spreading.LIST_SIZE[self.cancel]
            return spreading.Spreading(load, self.crc, list_size, self.cancel, self.sequence_seed)
        if scheme == "tdma":
            list_size = checked_list_size("scl", self.list_size or tdma.LIST_SIZE)
            crc = tdma.best_crc(load, list_size) if self.tdma_crc is None else self.tdma_crc
            return tdma.Tdma(load, crc, list_size)
        return Uncoded(load) if scheme == "uncoded" else load
