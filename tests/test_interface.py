"""The public surface. Every line of samples/interface.txt is a promise: add lines, never remove."""

import inspect
from importlib import import_module

import click
import pytest
import yaml
from gnuradio import paffma
from gnuradio.paffma.cli.main import SUMMARIES


def arguments(name, function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # pybind11's methods have no signature
        return
    named = [each for each in parameters if each.name != "self" and each.name[0] != "_"]
    for place, each in enumerate(named):
        position = f" at {place}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
        yield f"python {name}({each.name}{position})"


def python_surface():
    for name in paffma.__all__:
        thing = getattr(paffma, name)
        yield f"python {name}"
        yield from arguments(name, thing)
        ours = [each for each in getattr(thing, "__mro__", ()) if "paffma" in each.__module__]
        members = {key for each in ours for key in vars(each) if not key.startswith("_")}
        for member in members - {"showEvent", "sizeHint"}:  # Qt's own, which a widget overrides
            yield f"python {name}.{member}"
            if inspect.isfunction(getattr(thing, member)):
                yield from arguments(f"{name}.{member}", getattr(thing, member))


def command_surface():
    for name in SUMMARIES:
        for option in import_module(f"gnuradio.paffma.cli.{name}").command.params:
            for flag in option.opts + option.secondary_opts:
                yield f"command {name} {flag if isinstance(option, click.Option) else flag.upper()}"


def block_surface(root):
    for path in (root / "grc").glob("*.block.yml"):
        block = yaml.safe_load(path.read_text())
        for parameter in block["parameters"]:
            yield f"block {block['id']} {parameter['id']}"


def surface(root):
    return {*python_surface(), *command_surface(), *block_surface(root)}


def test_the_public_surface_is_the_promised_one(root):
    pytest.importorskip("PyQt5")
    promised = set((root / "tests/samples/interface.txt").read_text().splitlines())
    present = surface(root)
    assert sorted(promised - present) == [], "programs rely on these"
    assert sorted(present - promised) == [], "make these private, or promise them"
