"""The example notebook, run in a real Jupyter kernel with fewer frames."""

import json
import re
import sys

import nbformat
from nbclient import NotebookClient


def test_the_notebook_draws_its_figures_and_puts_ffma_between_the_outage_and_tdma(
    root, tmp_path, monkeypatch
):
    notebook = nbformat.read(root / "examples/fading_study.ipynb", as_version=4)
    (setup,) = (cell for cell in notebook.cells if "FRAMES = " in cell.source)
    setup.source = re.sub(r"FRAMES = \d+", "FRAMES = 100", setup.source)

    # The kernel is this very Python. It listens on the loopback address, and keeps its files here.
    spec = tmp_path / "kernels/python3/kernel.json"
    spec.parent.mkdir(parents=True)
    words = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec.write_text(json.dumps({"argv": words, "display_name": "test", "language": "python"}))
    for name in "JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR":
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(notebook, timeout=600, startup_timeout=600).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    text = "".join(output.get("text", "") for output in outputs)
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 3
    assert "9 of 9 points done" in text and "Warning" not in text
    joint, tdma, outage = map(float, re.findall(r"PUPE 0.03 at ([\d.]+) dB", text))
    # So few frames fix each level only to a decibel, but both schemes met the same fades.
    assert outage - 1 < joint < tdma < outage + 3
