# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio Companion without its window: the editor's checks, its generator, and its programs."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from gnuradio import gr

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted((ROOT / "examples").glob("*.grc"))
SAMPLES = sorted((ROOT / "tests/samples").glob("*.grc"))
# Where GNU Radio 3.10.12 would keep files outside the home folder.
_ELSEWHERE = [
    "GR_CACHE_PATH",
    "GR_STATE_PATH",
    "XDG_CACHE_HOME",
    "XDG_STATE_HOME",
    "XDG_CONFIG_HOME",
]


class Companion:
    """Knows our blocks, and the stock ones that our flowgraphs use: to read all takes seconds."""

    def __init__(self, home):
        self.home = home
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("HOME", str(home))
            for name in _ELSEWHERE:
                patch.delenv(name, raising=False)
            self.environment = {**os.environ, "QT_QPA_PLATFORM": "offscreen", "COLUMNS": "100"}
            from gnuradio.grc.core import Constants
            from gnuradio.grc.core.platform import Platform

            if hasattr(Constants, "CACHE_FILE"):  # 3.10.5 fixes it on import
                patch.setattr(Constants, "CACHE_FILE", str(home / "cache.json"))
            self.platform = Platform(version=gr.version(), prefs=gr.prefs())
            self.platform.build_library([*self._stock_files(), str(ROOT / "grc")])

    def _stock_files(self):
        documents = [yaml.safe_load(path.read_text()) for path in EXAMPLES + SAMPLES]
        ids = {block["id"] for document in documents for block in document["blocks"]}
        patterns = [f"{id}.block.yml" for id in {"options", *ids} if not id.startswith("paffma")]
        patterns += ["qtgui_range.block.yml", "*.domain.yml"]  # the first has another id
        folders = map(Path, self.platform.config.block_paths)
        return sorted({str(file) for f in folders for name in patterns for file in f.glob(name)})

    def open(self, path):
        flowgraph = self.platform.make_flow_graph()
        flowgraph.import_data(self.platform.parse_flow_graph(str(path)))
        flowgraph.grc_file_path = str(path)
        return edit(flowgraph)

    def place(self, **blocks):
        """A new flowgraph. Each keyword is a block's ID, with its kind and parameters."""
        flowgraph = self.platform.make_flow_graph()
        for name, (kind, parameters) in blocks.items():
            block = flowgraph.new_block(kind)
            for key, value in {"id": name, **parameters}.items():
                block.params[key].set_value(value)
        return edit(flowgraph)

    def generate(self, flowgraph, folder):
        """Writes a valid flowgraph's program, as grcc does, and gives its path."""
        assert flowgraph.is_valid(), flowgraph.get_error_messages()
        generator = self.platform.Generator(flowgraph, str(folder))
        generator.write()
        return Path(generator.file_path)

    def run(self, program, *words):
        """All that a program prints. It runs in its own folder."""
        done = subprocess.run(
            [sys.executable, program, *map(str, words)],
            cwd=program.parent,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0 and "Traceback" not in done.stderr, done.stdout + done.stderr
        return done.stdout + done.stderr


def edit(flowgraph, **blocks):
    """Changes parameters of the named blocks, and then checks all as the editor does."""
    for name, parameters in blocks.items():
        for key, value in parameters.items():
            flowgraph.get_block(name).params[key].set_value(str(value))
    flowgraph.rewrite()
    flowgraph.validate()
    return flowgraph


def complaints(block):
    return [text for _, text in block.iter_error_messages() if "not connected" not in text]


@pytest.fixture(scope="session")
def companion(tmp_path_factory):
    return Companion(tmp_path_factory.mktemp("companion"))
