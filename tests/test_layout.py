"""Imports point one way, in every folder of both languages."""

import ast
import graphlib
import re

# From the bottom up. A folder may import those before it, and so its own subfolders.
PYTHON = """support code link report recording radio/rig radio/device radio/sync radio/run radio
campaign/schemes campaign plots gui bench cli""".split()  # noqa: SIM905
CXX = """kernels/base kernels/code kernels/packet
kernels/channel kernels/mud kernels/mud/scl kernels/mud/bmd
kernels/mud/joint kernels/mud/shortcut
kernels/burst/format kernels/burst/frontend kernels/burst/acquire
kernels/burst/equalize kernels/burst/estimate kernels/burst kernels/sync
include/gnuradio/paffma lib bindings virtual_usrp""".split()  # noqa: SIM905


def folder_of(path):
    return path.rpartition("/")[0]


def python_imports(root):
    """Each module in the package's folders, with those of them that it imports anywhere."""
    package = root / "gr-paffma/python/paffma"
    paths = {str(p.relative_to(package).with_suffix("")): p for p in package.glob("*/**/*.py")}
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = module.split("/")[: -node.level] + (node.module or "").split(".")
                base = "/".join(filter(None, base))
                named = {base, *(f"{base}/{alias.name}" for alias in node.names)}
                graph[module] |= named & paths.keys()
    return graph


def cxx_includes(root):
    """Each C++ file, with all that it includes."""
    source = root / "gr-paffma"
    return {
        str(path.relative_to(source)): set(re.findall(r'#include [<"]([^>"]+)', path.read_text()))
        for path in [*source.rglob("*.h"), *source.rglob("*.cc")]
    }


def upward(graph, order):
    assert {folder_of(file) for file in graph} == set(order), "give each folder its place"
    return [
        (file, target)
        for file, targets in graph.items()
        for target in targets & graph.keys()
        if order.index(folder_of(target)) > order.index(folder_of(file))
    ]


def test_python_imports_point_down(root):
    graph = python_imports(root)
    assert "code/ep_code" in graph["campaign/schemes/tdma"]
    assert upward(graph, PYTHON) == []


def test_no_python_modules_import_each_other(root):
    graph = python_imports(root)
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


def test_cxx_includes_point_down(root):
    graph = cxx_includes(root)
    assert "kernels/code/code.h" in graph["kernels/code/encoder.h"]
    assert upward(graph, CXX) == []


def test_kernels_need_neither_gnu_radio_nor_python(root):
    foreign = [
        (file, target)
        for file, targets in cxx_includes(root).items()
        for target in targets
        if file.startswith("kernels/") and target.split("/")[0] in ("gnuradio", "pmt", "pybind11")
    ]
    assert foreign == []
