# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints the folder, relative to an install prefix, in which this Python looks for packages."""

import site
import sys
from pathlib import Path

prefix = Path(sys.argv[1]).resolve()
searched = [Path(folder).resolve() for folder in site.getsitepackages()]
ours = [folder.relative_to(prefix) for folder in searched if folder.parents[2] == prefix]
print(ours[0] if ours else "lib/python{}.{}/site-packages".format(*sys.version_info), end="")
