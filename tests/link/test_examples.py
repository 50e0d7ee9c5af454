# SPDX-License-Identifier: GPL-3.0-or-later
"""The example flowgraphs that need no radio, compiled by grcc and run."""

import os
import re
import shutil
import subprocess
import sys

import pytest

COUNTING = ["loopback_joint", "loopback_scl", "loopback_bmd", "stages", "bursts_over_gmac"]
EXAMPLES = [*COUNTING, "text_pdus", "loopback_qt"]

DRIVE_QT = """
import time
from PyQt5 import Qt
from loopback_qt import loopback_qt

application = Qt.QApplication([])
window = loopback_qt()
window.set_ebn0(3)
window.start()
window.show()
while window.counter.counts()["bit_errors"] == 0:
    application.processEvents()
    time.sleep(0.01)
window.stop()
window.wait()
print(window.channel.ebn0_db())
"""


@pytest.fixture(scope="module")
def run(root, tmp_path_factory):
    """Compiles the examples, and runs Python among the results."""
    home = tmp_path_factory.mktemp("examples")
    environment = {
        **os.environ,
        "HOME": str(home),
        "GRC_BLOCKS_PATH": str(root / "grc"),
        "QT_QPA_PLATFORM": "offscreen",
    }

    def python(*words):
        done = subprocess.run(
            [sys.executable, *words],
            cwd=home,
            env=environment,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    python(
        shutil.which("grcc"), "-o", home, *(root / "examples" / f"{name}.grc" for name in EXAMPLES)
    )
    return python


@pytest.mark.parametrize("name", COUNTING)
def test_headless_example_counts_every_frame_and_ends(run, name):
    printed = run(f"{name}.py", "--frames", "150")
    counts = dict(re.findall(r"\((\w+) \. ([^)]+)\)", printed))
    assert int(counts["frames"]) == 150 and float(counts["ber"]) < 1e-3
    assert "warning" not in printed


def test_text_arrives(run):
    texts = ["", ""]
    for user, text in re.findall(r"user (\d), reliability [\d.]+: '(.*)'", run("text_pdus.py")):
        texts[int(user)] += text
    assert texts == ["Hello from the first user.", "And the second one talks at the same time."]


def test_the_slider_reaches_the_channel(run):
    assert run("-c", DRIVE_QT).split().count("3.0") == 1
