# SPDX-License-Identifier: GPL-3.0-or-later
"""The checks behind `paffma doctor`. They must run where GNU Radio does not import."""

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from .. import __version__
from ..radio.device import host
from ..support.files import write_atomically
from ..support.optional import MissingPart, cure_for, require

PACKAGE = Path(__file__).absolute().parents[1]
FIX = "paffma doctor --fix"

OPTIONAL_PARTS = {
    "scipy": "capacities, campaigns and resampling",
    "matplotlib": "plots",
    "gnuradio.uhd": "USRPs, real or virtual",
    "gnuradio.qtgui": "the Qt examples",
    "sigmf": "recordings",
    "distributed": "`paffma ber --scheduler`",
}


class Finding(NamedTuple):
    status: str  # "ok", "note" or "FAULT"
    text: str
    cure: str = ""


def examine(fix: bool) -> Iterator[Finding]:
    yield Finding("ok", f"gr-paffma {__version__} is in {PACKAGE}.")
    for check in (_gnuradio, _extension):
        finding = check()
        yield finding
        if finding.status == "FAULT":
            return
    yield _block_files(fix)
    yield _companion_import(fix)
    yield from map(_optional_part, OPTIONAL_PARTS)
    if any((PACKAGE / "_virtual_usrp").glob("*.so")):
        yield Finding("ok", "The virtual USRP is built.")
    else:
        cure = "sudo apt install libuhd-dev, then build gr-paffma again"
        yield Finding("note", "The virtual USRP was not built.", cure)
    for need in host.needs():
        status = "FAULT" if need.blocks else "note" if need.cure else "ok"
        yield Finding(status, need.text, need.cure)


def _companion_python() -> str | None:
    """The interpreter that GNU Radio Companion runs in, from the first line of its script."""
    script = shutil.which("gnuradio-companion")
    if script is None:
        return None
    with Path(script).open(errors="replace") as file:
        words = file.readline().removeprefix("#!").split()
    return shutil.which(words[-1]) if words else None


def _gnuradio() -> Finding:
    try:
        gr = import_module("gnuradio.gr")
    except (ImportError, AttributeError) as error:
        text = f"GNU Radio does not import in {sys.executable} ({error})."
        python = _companion_python()
        if python is None:
            return Finding("FAULT", text, "sudo apt install gnuradio")
        if "numpy" in str(error).lower() and "No module" not in str(error):
            cure = f"remove the NumPy that pip installed: {sys.executable} -m pip uninstall numpy"
        else:
            cure = (
                f"this is the wrong Python. Run `{python} -m venv --system-site-packages VENV`, "
                "and install gr-paffma with VENV/bin/pip."
            )
        return Finding("FAULT", text, cure)
    return Finding("ok", f"GNU Radio {gr.version()} imports in {sys.executable}.")


def _extension() -> Finding:
    try:
        native = import_module(".._native", __package__)
    except ImportError as error:
        cure = "build gr-paffma again, with this Python, GNU Radio and GNU Radio's own pybind11"
        return Finding("FAULT", f"The C++ extension does not load ({error}).", cure)
    return Finding("ok", f"The C++ extension loads, and runs on {native.vector_path()}.")


def _block_files(fix: bool) -> Finding:
    """Whether GNU Radio Companion finds this version's block files, and no others."""
    from gnuradio import gr
    from gnuradio.grc.core.Config import Config

    config = Config(version=gr.version(), prefs=gr.prefs())
    personal = Path(config.hier_block_lib_dir)
    ours = {file.name: file.read_bytes() for file in (PACKAGE / "_grc").glob("*.block.yml")}

    def found() -> list[Path]:
        folders = map(Path, config.block_paths)
        return [file for folder in folders for file in folder.rglob("paffma_*.block.yml")]

    if fix:
        personal.mkdir(parents=True, exist_ok=True)
        elsewhere = {file.name for file in found() if file.parent != personal}
        for name, content in ours.items():
            if name in elsewhere:
                (personal / name).unlink(missing_ok=True)
            else:
                write_atomically(personal / name, content)
    files = [file for file in found() if file.name in ours and file.exists()]
    if stale := [file for file in files if file.read_bytes() != ours[file.name]]:
        folder = stale[0].parent
        cure = FIX if folder == personal else f"uninstall the gr-paffma that wrote {folder}"
        return Finding("FAULT", f"GNU Radio Companion finds other block files, in {folder}.", cure)
    if len({file.name for file in files}) < len(ours):
        return Finding("FAULT", "The blocks are not on GNU Radio Companion's path.", FIX)
    return Finding("ok", f"GNU Radio Companion finds the {len(ours)} blocks in {files[0].parent}.")


def _companion_import(fix: bool) -> Finding:
    """Whether GNU Radio Companion's Python, which knows no venv, imports this package."""
    python = _companion_python()
    if python is None:
        return Finding("note", "GNU Radio Companion is not on PATH.", "sudo apt install gnuradio")

    def ask(statement: str) -> str:
        done = subprocess.run([python, "-c", statement], capture_output=True, check=False)
        return os.fsdecode(done.stdout.strip())

    def imported() -> Path | None:
        folder = ask("from gnuradio import paffma; print(paffma.__path__[0])")
        return Path(folder).resolve() if folder else None

    if fix and imported() != PACKAGE.resolve():
        # A link to this package alone: the rest of a venv must not reach other programs.
        link = Path(ask("import site; print(site.getusersitepackages())"), "gnuradio", "paffma")
        if link.is_symlink() or not link.exists():
            link.parent.mkdir(parents=True, exist_ok=True)
            link.unlink(missing_ok=True)
            link.symlink_to(PACKAGE)
    other = imported()
    if other == PACKAGE.resolve():
        return Finding("ok", f"GNU Radio Companion's Python, {python}, imports this package.")
    what = f"imports the gr-paffma in {other}" if other else "does not find gr-paffma"
    cure = f"uninstall the one in {shlex.quote(str(other))}" if fix and other else FIX
    return Finding("FAULT", f"GNU Radio Companion's Python, {python}, {what}.", cure)


def _optional_part(module: str) -> Finding:
    purpose = OPTIONAL_PARTS[module]
    try:
        require(module, purpose)
    except MissingPart:
        return Finding("note", f"{module} is missing: it is for {purpose}.", cure_for(module))
    return Finding("ok", f"{module} is there, for {purpose}.")
