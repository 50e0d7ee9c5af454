"""``python -m n210 LAB COMMAND...`` runs a command beside the N210s of a `Lab`, given as JSON."""

import subprocess
import sys

from . import Lab, emulated

with emulated(Lab.from_json(sys.argv[1])) as radios:
    status = subprocess.call(sys.argv[2:])
print(*radios.counts, sep="\n", file=sys.stderr)
sys.exit(status)
