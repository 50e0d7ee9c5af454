# SPDX-License-Identifier: GPL-3.0-or-later
"""One look for every plot, and saving it as PNG, SVG or PDF."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..support.files import check_output, write_atomically
from ..support.optional import require

Axes = Any

EBN0_AXIS = "$E_b/N_0$ (dB)"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777", "#000000")
MARKERS = "osD^PXv<"
DASHES = ("-", "--", "-.", ":")
_FILLS = ("full", "none", "left", "right", "top", "bottom")

# Without dates, the same results give the same file.
_METADATA: dict[str, dict[str, None]] = {
    ".png": {},
    ".svg": {"Date": None},
    ".pdf": {"CreationDate": None},
}
STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "legend.fontsize": 8,
    "legend.framealpha": 0.9,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#dddddd",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    "svg.hashsalt": "paffma",
    "text.usetex": False,
}


def check_picture_path(path: Path) -> None:
    """Refuse, before any work is done, a path that `figure` could not save to."""
    if path.suffix.lower() not in _METADATA:
        raise ValueError(f"Cannot tell the format of {path}. End its name in .png, .svg or .pdf.")
    check_output(path)
    require("matplotlib", "Plotting")


@contextmanager
def figure(
    path: Path, size: tuple[float, float], panels: int = 1, *, exact: bool = False, **sharing: bool
) -> Iterator[list[Axes]]:
    """A row of axes to draw on, in a figure of `size` inches that is then saved to `path`.

    Unless the size is to be `exact`, the picture is cropped or widened to what was drawn.
    """
    check_picture_path(path)
    with require("matplotlib", "Plotting").rc_context(STYLE):
        drawing = require("matplotlib.figure", "Plotting").Figure(size, constrained_layout=True)
        yield list(drawing.subplots(1, panels, squeeze=False, **sharing)[0])
        picture, kind = io.BytesIO(), path.suffix.lower()
        crop = None if exact else "tight"
        drawing.savefig(picture, format=kind[1:], metadata=_METADATA[kind], bbox_inches=crop)
    write_atomically(path, picture.getvalue())


def plain(text: str) -> str:
    """A user's text, such that Matplotlib shows it as it is and not as a formula."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


def nth_style(index: int) -> dict[str, Any]:
    """Colour, marker and dashes that tell the curves of one plot apart, also in grey."""
    lap, place = divmod(index, len(MARKERS))
    return {
        "color": COLOURS[place],
        "marker": MARKERS[place],
        "linestyle": DASHES[(place + lap) % len(DASHES)],
        "fillstyle": _FILLS[lap // len(DASHES) % len(_FILLS)],
    }
