# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes the reference pages in Markdown, from `--help`, the docstrings and GRC's block files."""

import html
import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click
import yaml
from gnuradio import paffma
from gnuradio.paffma.cli.main import paffma as program

_QT_OVERRIDES = {"showEvent", "sizeHint"}


def _prose(text: str) -> str:
    """The text with its code spans kept, and nothing else in it taken for markup."""
    parts = re.split(r"(`+[^`]+`+)", text)
    parts[::2] = [re.sub(r"([*|\[])", r"\\\1", html.escape(p, quote=False)) for p in parts[::2]]
    return "".join(parts)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    cells = [[" ".join(cell.split()) for cell in row] for row in rows]
    lines = [header, ["---"] * len(header), *cells]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _page(title: str, source: str, parts: Iterable[str]) -> str:
    return "\n\n".join([f"# {title}", f"This page is generated from {source}.", *parts]) + "\n"


def _command(name: str, parent: click.Context) -> Iterator[str]:
    command = program.get_command(parent, name)
    context = click.Context(command, parent, name)
    yield f"## {name}"
    yield f"```\npaffma {name} {' '.join(command.collect_usage_pieces(context))}\n```"
    yield _prose(inspect.cleandoc(command.help))
    records = filter(None, (option.get_help_record(context) for option in command.params))
    rows = [
        (f"`{flag.partition(' ')[0]}` {_prose(flag.partition(' ')[2])}", _prose(text))
        for flag, text in records
    ]
    yield _table(["Option", "Meaning"], rows)


def commands_page() -> str:
    context = click.Context(program, info_name="paffma", show_default=True)
    parts = (part for name in program.list_commands(context) for part in _command(name, context))
    return _page("Commands", "`paffma COMMAND --help`", parts)


def _docstring(text: str) -> Iterator[str]:
    """Paragraphs stay prose, a list of arguments becomes a table, and an example is fenced."""
    for paragraph in text.split("\n\n"):
        heading, _, body = paragraph.partition("\n")
        if heading in ("Args:", "Attributes:"):
            entries = (
                each.partition(": ") for each in re.split(r"\n(?=\S)", textwrap.dedent(body))
            )
            rows = [(re.sub(r"(\w+)", r"`\1`", names), _prose(says)) for names, _, says in entries]
            yield _table(["Argument" if heading == "Args:" else "Attribute", "Meaning"], rows)
        elif heading.startswith((">>>", "    ")):
            yield f"```\n{textwrap.dedent(paragraph)}\n```"
        else:
            yield _prose(paragraph)


def _call(name: str, function: Any) -> str:
    """The call with its defaults. Annotations would name private types, so they are left out."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # pybind11 gives the signature only as the docstring's first line.
        first = (function.__doc__ or "").partition("\n")[0]
        arguments = re.findall(r"[(,] ?(?!self)([a-z]\w*):", first)
        return f"{name}({', '.join(arguments)})"
    public = [p for p in parameters if p.name != "self" and not p.name.startswith("_")]
    return name + str(inspect.Signature([p.replace(annotation=p.empty) for p in public]))


def _members(kind: type) -> Iterator[tuple[str, str]]:
    ours = [each for each in kind.__mro__ if "paffma" in each.__module__]
    names = {name for each in ours for name in (*vars(each), *inspect.get_annotations(each))}
    # A field has no docstring, so its line in the source ends in a comment that begins with "#:".
    fields = dict(re.findall(r"^ +(\w+): .*#: (.*)", inspect.getsource(kind), re.MULTILINE))
    for name in sorted(names - _QT_OVERRIDES):
        if name.startswith("_"):
            continue
        member = getattr(kind, name, None)
        documented = callable(member) or isinstance(member, property)
        text = (inspect.getdoc(member) or "") if documented else fields.get(name, "")
        text = re.sub(rf"^{name}\(.*", "", text)  # pybind11's line of C++ types
        yield f"`{_call(name, member) if callable(member) else name}`", _prose(text)


def _name(name: str) -> Iterator[str]:
    thing = getattr(paffma, name)
    yield f"## {name}"
    call = textwrap.fill(_call(f"paffma.{name}", thing), 80, subsequent_indent="    ")
    yield f"```python\n{call}\n```"
    yield from _docstring(inspect.getdoc(thing))
    if inspect.isclass(thing) and (members := list(_members(thing))):
        yield _table(["Member", "Meaning"], members)


def python_page() -> str:
    parts = (part for name in paffma.__all__ for part in _name(name))
    return _page("Python API", "the docstrings, which `help(paffma.NAME)` also shows", parts)


def _choices(parameter: dict[str, Any]) -> list[Any]:
    return parameter.get("option_labels", parameter.get("options", []))


def _block(block: dict[str, Any]) -> Iterator[str]:
    yield f"## {block['label']}"
    yield from map(_prose, filter(None, block["documentation"].splitlines()))
    rows = [
        (_prose(each["label"]), f"`{each['id']}`", _prose("; ".join(map(str, _choices(each)))))
        for each in block["parameters"]
        if each.get("hide") != "all"
    ]
    yield _table(["Parameter", "ID", "Choices"], rows)


def grc_page(folder: Path) -> str:
    blocks = [yaml.safe_load(path.read_text()) for path in folder.glob("*.block.yml")]
    parts = (part for block in sorted(blocks, key=lambda b: b["label"]) for part in _block(block))
    return _page("GRC blocks", "each block's Documentation tab in GNU Radio Companion", parts)
