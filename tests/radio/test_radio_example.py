"""examples/virtual_radios.grc, compiled by grcc and run as its main() would."""

import os
import shutil
import subprocess
import sys

from isolation import isolated  # noqa: F401

DRIVE = """
import re, time
from PyQt5 import Qt
import virtual_radios as example

def await_table(pattern):
    while not re.search(pattern, window.table.toPlainText()):
        application.processEvents()
        time.sleep(0.01)
    print(window.table.toPlainText())

application = Qt.QApplication([])
window = example.virtual_radios()
example.snippets_main_after_init(window)
window.start()
example.snippets_main_after_start(window)
await_table(r"Eb/N0: (19|20)\\.")
window.set_boost(-10)
await_table(r"Eb/N0: (9|10)\\.")
window.stop()
window.wait()
"""


def test_the_example_runs_as_shipped_and_its_slider_reaches_the_radios(root, tmp_path):
    environment = {
        **os.environ,
        "HOME": str(tmp_path),
        "GRC_BLOCKS_PATH": str(root / "grc"),
        "QT_QPA_PLATFORM": "offscreen",
    }
    compile_it = [shutil.which("grcc"), "-o", tmp_path, root / "examples/virtual_radios.grc"]
    for words in (compile_it, ["-c", DRIVE]):
        done = subprocess.run(
            [sys.executable, *words],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, (done.stdout + done.stderr)[-2000:]
    assert "decoded + 0 missed" in done.stdout
    assert "Decoded frames: BER 0, FER 0" in done.stdout
    assert "tx2" in done.stdout
