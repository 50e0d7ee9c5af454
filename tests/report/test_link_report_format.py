"""A program that reads a link report of version 1 can read today's."""

import json

import pytest
from isolation import isolated  # noqa: F401


def layout(value, path=()):
    """Each key's path, with the type of its value."""
    if isinstance(value, dict):
        return set().union(*(layout(inner, (*path, key)) for key, inner in value.items()))
    if isinstance(value, list):
        return {(path, list)}.union(*(layout(inner, path) for inner in value))
    return {(path, type(value))}


@pytest.mark.parametrize("command", ["loopback", "ota"])
def test_every_key_of_version_1_is_still_there(cli, root, command):
    sample = json.loads((root / f"tests/samples/link-{command}-v1.json").read_text())
    words = "--users", 2, "--bits", 16, "--length", 64, "--frames", 20, "--json"
    assert layout(sample) - layout(json.loads(cli(command, *words).stdout)) == set()
