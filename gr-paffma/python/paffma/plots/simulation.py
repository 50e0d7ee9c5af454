# SPDX-License-Identifier: GPL-3.0-or-later
"""`paffma.simulate`: a campaign from Python, and a result that plots itself."""

import shutil
import sys
import warnings
from collections.abc import Collection, Iterable, Sequence
from copy import deepcopy
from itertools import chain
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ..campaign import names
from ..campaign.result_file import resume
from ..campaign.results import Document, Results
from ..campaign.runner import run
from ..campaign.schemes.baseline import Load
from ..campaign.schemes.catalog import Choices
from ..campaign.schemes.channel import Channel
from ..campaign.study import State, plan, state
from ..campaign.tables import tables
from ..campaign.workers import open_workers
from ..code.decoder import checked_select
from ..code.ep_code import Code, checked_code
from ..code.limits import DECODERS, MAX_CRC, MAX_EBN0_DB, MAX_SEED
from ..code.power import ratio_advice
from ..support import files
from ..support.checks import choice, integer, number, shown
from ..support.inputs import numeric_array
from ..support.optional import require
from .ber_plot import add_results
from .figures import Axes

_BAR_WIDTH = 20


class Simulation:
    """What `simulate` measured. It prints as ``paffma ber`` does, and can be pickled."""

    def __init__(self, _document: Document) -> None:
        self._document = _document

    def to_dict(self) -> dict[str, Any]:
        """The document of ``paffma ber --json``: `parameters`, `curves` and `points`."""
        return deepcopy(self._document)

    def plot(self, ax: Axes = None, rate: str = "ber", labels: Sequence[str] = ()) -> Axes:
        """Draw the curves with their 95% intervals and a legend, and give the axes.

        Args:
            ax: Matplotlib axes, by default those of a new figure. Curves that are added to the
                same axes get new markers and dashes.
            rate: "ber", "fer" or "pupe".
            labels: the legend's text, one for each curve.
        """
        rate = choice("rate", rate, names.RATES)
        labels, count = (
            [labels] if isinstance(labels, str) else labels,
            len(self._document["curves"]),
        )
        if len(labels) not in (0, count):
            raise ValueError(f"Give a label for each of the {count} curves, or for none.")
        if ax is None:
            ax = require("matplotlib.pyplot", "Plotting").subplots(constrained_layout=True)[1]
        elif not isinstance(ax, require("matplotlib.axes", "Plotting").Axes):
            raise TypeError(f"ax must be one Matplotlib Axes, not {shown(ax)}.")
        add_results(ax, self._document, rate, list(map(str, labels)))
        return ax

    def __repr__(self) -> str:
        width = _terminal_width()
        parts = (
            [part] if isinstance(part, str) else part.lines(width)
            for part in tables(self._document)
        )
        return "\n".join(chain.from_iterable(parts))


def simulate(
    code: Code,
    ebn0_db: ArrayLike,
    *,
    decoder: str | Iterable[str] = "joint",
    baseline: str | Iterable[str] = (),
    fading: str = "none",
    k_factor: float | None = None,
    gains: ArrayLike | None = None,
    activity: float | None = None,
    known_activity: bool = False,
    errors: int | None = None,
    frames: int | None = None,
    seconds: float | None = None,
    stop_ber: float | None = None,
    target_ber: float = 1e-5,
    target_pupe: float = names.DEFAULT_TARGET_PUPE,
    seed: int = 0,
    list_size: int | None = None,
    select: str = "distance",
    norm: int = 1,
    early_exit: bool = True,
    random_phases: bool = False,
    cancel: str = "sure",
    sequence_seed: int | None = None,
    tdma_crc: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: files.PathLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> Simulation:
    """Measure error rates over Eb/N0, with the counts that ``paffma ber --code`` gives.

    Every receiver knows each user's gain, and no energy is spent on pilots.

    Args:
        ebn0_db: one value or several: the mean of a user with gain 1, in a frame that it sends.
        decoder: any of "joint", "scl" and "bmd", or ``()`` for baselines alone.
        baseline: any of "spreading", "tdma", "uncoded" and "limit", at the code's load.
        fading: "none", "rayleigh" or "rician": block fading, drawn for each user and frame.
        k_factor: the Rician ratio of direct to scattered power, not in dB. 4 by default.
        gains: each user's amplitude, which may be complex.
        activity: the probability that a user sends in a frame. The receivers decide who did.
        known_activity: tell the receivers who sent.
        errors, frames, seconds: each ends a point. With none, 100 failed frames or 10**6 frames do.
        stop_ber: end each curve at its first point below this BER.
        target_ber, target_pupe: report the Eb/N0 at these rates.
        seed: of payloads, noise, fading and activity.
        list_size, select, norm, early_exit: as in `decode`.
        random_phases, cancel, sequence_seed, tdma_crc: as in ``paffma ber --help``.
        workers: local threads, by default one for each core.
        scheduler: the address of a Dask scheduler, in their place.
        out: a result file, which is saved every second, and resumed unless `overwrite` is set.
        progress: show a bar on standard error. By default, in a terminal or a notebook.
    """
    code = checked_code(code)
    decoders = _names("decoder", decoder, DECODERS)
    schemes = decoders + _names("baseline", baseline, names.BASELINES)
    if not schemes:
        raise ValueError("There is nothing to simulate. Give a decoder or a baseline.")
    channel = Channel.checked(code.users, fading, k_factor, gains, activity, known_activity)
    load = Load(code.users, code.bits, code.length, code.modulation, channel)
    choices = Choices(
        code,
        list_size=_optional(integer, "list_size", list_size, 1),
        select=checked_select(select),
        norm=integer("norm", norm, 1, 2),
        early_exit=bool(early_exit),
        random_phases=bool(random_phases),
        cancel=choice("cancel", cancel, names.CANCEL_RULES),
        sequence_seed=_optional(integer, "sequence_seed", sequence_seed, 0, MAX_SEED),
        tdma_crc=_optional(integer, "tdma_crc", tdma_crc, 0, MAX_CRC),
    )
    limits = {
        "seed": integer("seed", seed, 0, MAX_SEED),
        "errors": _optional(integer, "errors", errors, 1, names.MAX_FRAMES),
        "frames": _optional(integer, "frames", frames, 1, names.MAX_FRAMES),
        "seconds": _optional(number, "seconds", seconds, 1e-3),
        "stop_ber": _optional(number, "stop_ber", stop_ber, 1e-300, 1),
    }
    campaign = plan([load], schemes, _levels(ebn0_db), choices, limits)
    path = None if out is None else Path(out)
    if path is not None:
        files.check_output(path, files.RESULTS)
    results = resume(None if overwrite else path, campaign.parameters())
    results.target_ber = number("target_ber", target_ber, 1e-300, 1)
    results.target_pupe = number("target_pupe", target_pupe, 1e-300, 1)
    for advice in filter(None, (ratio_advice(code, name) for name in decoders)):
        warnings.warn(advice, stacklevel=2)

    if progress is None:
        shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
        progress = hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())
    with open_workers(workers, scheduler) as pool:

        def show(so_far: Results, end: str = "") -> None:
            if progress:
                print("\r" + _bar(state(so_far, pool)), end=end, file=sys.stderr, flush=True)

        show(run(campaign, results, pool, show, path), end="\n")
    return Simulation(results.document())


def _terminal_width() -> int:
    return shutil.get_terminal_size((120, 1)).columns


def _bar(now: State) -> str:
    """Plain text of one width, which terminals and notebooks redraw after a carriage return."""
    width = _terminal_width() - 1
    return f"[{'#' * int(now.share * _BAR_WIDTH):{_BAR_WIDTH}}] {now.text}".ljust(width)[:width]


def _optional(check: Any, name: str, value: Any, *bounds: float) -> Any:
    return None if value is None else check(name, value, *bounds)


def _names(name: str, given: Any, known: Collection[str]) -> list[str]:
    if isinstance(given, str):
        given = given.split(",")
    words = [] if given is None else given if isinstance(given, Iterable) else [given]
    return list(dict.fromkeys(choice(name, word, known) for word in words))


def _levels(ebn0_db: ArrayLike) -> list[float]:
    """Rounded as the command's ranges are, so that a resumed campaign finds its points again."""
    array = numeric_array("ebn0_db", ebn0_db, "iuf")
    if array.ndim > 1 or not array.size:
        raise ValueError(f"ebn0_db must be one number or a flat list, not of shape {array.shape}.")
    values = array.reshape(-1).tolist()
    return [round(number("ebn0_db", value, -MAX_EBN0_DB, MAX_EBN0_DB), 9) for value in values]
