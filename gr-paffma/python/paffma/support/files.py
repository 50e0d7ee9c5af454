# SPDX-License-Identifier: GPL-3.0-or-later
"""The one place where users' files are read and written.

Reading tolerates how a file was saved: a byte-order mark, UTF-16, CRLF, the case of its keys.
Writing replaces a file whole or not at all.
"""

import json
import os
import re
import secrets
import stat
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from .checks import integer, nearest, shown

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

PathLike = str | os.PathLike[str]

MAX_BYTES = 32 * 2**20
MAX_TOML_BYTES = 2**18
MAX_DEPTH = 16

# The kinds of file that we store. Those in JSON give theirs under the key ``format``.
CODE = "paffma-code"
RESULTS = "paffma-ber"
LINK_REPORT = "paffma-link"
BENCHMARK = "paffma-bench"
CAPACITY_REPORT = "paffma-capacity"
RIG = "rig"
RECORDING = "recording"
_KIND_NAMES = {
    CODE: "a code file",
    RESULTS: "a result file",
    LINK_REPORT: "a link report",
    BENCHMARK: "a benchmark",
    CAPACITY_REPORT: "a capacity report",
    RIG: "a rig file",
    RECORDING: "part of a recording",
}


@contextmanager
def naming(where: PathLike) -> Iterator[None]:
    """Re-raise an error about a value as a ValueError that starts with the value's location."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{where}: {error}") from None


def read_text(path: PathLike, max_bytes: int = MAX_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, with plain newlines."""
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    with naming(path):
        if len(data) > max_bytes:
            raise ValueError(f"larger than {max_bytes // 1024} KiB. Is it the right file?")
        try:
            text = data.decode(json.detect_encoding(data))
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise ValueError(f"line {line} is not Unicode text. Save it as UTF-8.") from None
        # Some editors double the byte-order mark, and old ones end a file with Ctrl-Z.
        text = text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")
        if not text.strip():
            raise ValueError("the file is empty.")
    return text


def read_json(path: PathLike, max_bytes: int = MAX_BYTES) -> dict[str, Any]:
    """A JSON file's object, with every key in lower case."""
    text = read_text(path, max_bytes)
    with naming(path), _shallow():
        try:
            document = json.loads(text, object_pairs_hook=_unique)
        except json.JSONDecodeError as error:
            rest = text[error.pos : error.pos + 20].strip()
            place = f"before {shown(rest)}" if rest else "where it ends. Was it cut short?"
            raise ValueError(
                f"not valid JSON at line {error.lineno}: {error.msg}, {place}"
            ) from None
        if not isinstance(document, dict):
            raise ValueError("expected a JSON object, in braces. Is it the right file?")
        return folded(document)


def read_toml(path: PathLike, prepare: Callable[[str], str] = str) -> dict[str, Any]:
    """A TOML file's table, with every key in lower case. `prepare` may correct the text first."""
    text = read_text(path, MAX_TOML_BYTES)
    with naming(path), _shallow():
        try:
            return folded(tomllib.loads(prepare(text)))
        except tomllib.TOMLDecodeError as error:
            raise ValueError(f"not valid TOML: {error}.") from None


def check_keys(table: Any, required: Collection[str], optional: Collection[str] = ()) -> None:
    """Refuse a table that lacks a required key or has an unknown one."""
    if not isinstance(table, Mapping):
        raise ValueError(f"expected a table of keys and values, not {shown(table)}.")
    known = [*required, *optional]
    for key in table:
        if key not in known:
            raise ValueError(f"unknown key {shown(key)}. {nearest(str(key), known)}")
    for key in required:
        if key not in table:
            raise ValueError(f"the key {key!r} is missing. Add it.")


def check_format(document: Mapping[str, Any], name: str) -> None:
    """Refuse a document whose ``format`` key is not `name`."""
    found = document.get("format")
    if not isinstance(found, str) or found.strip().lower() != name:
        has = f"its format is {shown(found)}" if found else "it has no 'format' key"
        raise ValueError(f"not a {name} file: {has}. Is it the right file?")


def check_version(document: Mapping[str, Any], newest: int) -> int:
    """The document's ``version``. Check it before the keys, which a newer version may add to."""
    if "version" not in document:
        raise ValueError(f"the key 'version' is missing. Add it, with the value {newest}.")
    version = integer("version", document["version"], 1)
    if version > newest:
        raise ValueError(
            f"written by a newer gr-paffma (format version {version}; this one reads up to "
            f"{newest}). Upgrade gr-paffma to open it."
        )
    return version


def check_writable(path: PathLike) -> None:
    """Refuse, before any work is done, a path that `write_atomically` could not write."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    if target.is_dir():
        raise ValueError(f"{path} is a folder. Name a file.")
    if target.is_symlink():
        raise ValueError(f"Cannot write {path}: its links lead in a circle. Name another file.")
    if not target.parent.is_dir():
        raise ValueError(f"Cannot write {path}: there is no folder {target.parent}. Create it.")
    given = Path(path).expanduser()
    if not os.access(given if _is_special(given) else target.parent, os.W_OK):
        raise ValueError(f"Cannot write {path}: permission denied. Choose another folder.")


def check_output(path: PathLike, kind: str | None = None, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work is done, an output that would destroy something.

    That is one of the command's `inputs`, or one of our files that is not of `kind`.
    """
    check_writable(path)
    if _is_special(Path(path).expanduser()):
        return
    for other in inputs:
        if same_file(path, other):
            alias = "" if str(other) == str(path) else f", as {other}"
            raise ValueError(
                f"This command also uses {path}{alias}, so it would be overwritten. "
                "Name another file."
            )
    if (found := kind_of(path)) not in (None, kind):
        name = _KIND_NAMES.get(found, "a file of another gr-paffma")
        raise ValueError(f"{path} is {name}, which would be overwritten. Name another file.")


def same_file(one: PathLike, other: PathLike) -> bool:
    """Whether two paths, which need not exist, lead to one file."""
    one, other = Path(one).expanduser(), Path(other).expanduser()
    with suppress(OSError):
        return one.samefile(other)
    return os.path.realpath(one) == os.path.realpath(other)


def kind_of(path: PathLike) -> str | None:
    """Which of our kinds of file this is, if any. One with a typo in it still counts."""
    given = Path(path).expanduser()
    for name in given, Path(os.path.realpath(given)):
        if name.suffix.lower() in (".sigmf", ".sigmf-meta", ".sigmf-data"):
            return RECORDING
    try:
        with given.open("rb") as file:
            data = file.read(MAX_BYTES)
    except OSError:
        return None
    text = data.decode(json.detect_encoding(data), "replace").lower().replace("\r", "\n")
    if '"core:datatype"' in text:
        return RECORDING
    if found := re.search(r'"\s*format\s*"\s*:\s*"\s*(paffma-\w+)', text):
        # A report may hold its code, whose format must not be taken for the file's.
        with suppress(ValueError, KeyError):
            return str(read_json(path)["format"]).strip().lower()
        return found[1]
    rig = r"^[ \t]*(\[+[ \t]*(transmitter|receiver)[ \t]*]|(transmitter|receiver)[ \t]*[=.])"
    return RIG if re.search(rig, text, re.MULTILINE) else None


def write_atomically(path: PathLike, data: str | bytes) -> None:
    """Replace a file with `data`. A full disk or a kill leaves the earlier file as it was."""
    with replacing(path) as file:
        file.write(data.encode(errors="surrogateescape") if isinstance(data, str) else data)


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is whole."""
    given = Path(path).expanduser()
    target = given.resolve()
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        if _is_special(given):
            with given.open("wb") as file:
                yield file
            return
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write {path}: {error.strerror}") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _is_special(path: Path) -> bool:
    """True of devices and pipes, which must be written to and never replaced."""
    return path.exists() and not path.is_file()


_TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep. Is it the right file?"


@contextmanager
def _shallow() -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None


def _unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    table = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {shown(key)} is given twice. Keep one.")
        table[key] = value
    return table


def folded(value: Any, depth: int = 0) -> Any:
    """`value` with every key in lower case."""
    if depth > MAX_DEPTH:
        raise ValueError(_TOO_DEEP)
    if isinstance(value, dict):
        return _unique((k.strip().lower(), folded(v, depth + 1)) for k, v in value.items())
    if isinstance(value, list):
        return [folded(item, depth + 1) for item in value]
    return value
