"""Imports point one way."""

import ast
import graphlib
import re

LAYERS = {"cli": 4, "campaign": 3, "radio": 3, "link": 2, "code": 1, "_native": 0}
CXX_LAYERS = {"bindings": 2, "lib": 1, "include": 1, "virtual_usrp": 1, "kernels": 0}


def python_imports(root):
    """Each module of the package, with the package's modules that it imports anywhere."""
    package = root / "gr-paffma/python/paffma"
    graph = {}
    for path in package.glob("*/*.py"):
        imported = graph[path.parent.name, path.stem] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = [path.parent.name] * (node.level == 1) + (node.module or "").split(".")
                for alias in node.names:
                    imported.add((*filter(None, base), alias.name)[:2])
    return graph


def test_python_imports_only_from_its_own_layer_or_a_lower_one(root):
    graph = python_imports(root)
    assert len(graph) > 50
    upwards = [
        (module, target)
        for module, targets in graph.items()
        for target in targets
        if target[0] != module[0] and LAYERS.get(target[0], 0) >= LAYERS[module[0]]
    ]
    assert upwards == []


def test_no_python_modules_import_each_other(root):
    graph = python_imports(root)
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)


def test_cxx_includes_point_down_and_kernels_stand_alone(root):
    for folder, layer in CXX_LAYERS.items():
        for path in (root / "gr-paffma" / folder).rglob("*.[ch]*"):
            included = set(re.findall(r'#include [<"](\w+)/', path.read_text()))
            assert all(CXX_LAYERS.get(other, 0) <= layer for other in included), path
            assert folder != "kernels" or not included & {"gnuradio", "pmt", "pybind11"}, path
