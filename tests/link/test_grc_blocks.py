# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks as GNU Radio Companion's editor sees them."""

from pathlib import Path

import pytest
from gnuradio import gr, paffma
from gnuradio.grc.core.platform import Platform
from streams import small_code

BLOCKS = [
    "payload_source",
    "pdu_source",
    "ep_encoder",
    "f2c_mapper",
    "power_adjust",
    "transmitter",
    "gmac",
    "c2f_llr",
    "scl_mud",
    "bmd_mud",
    "joint_mud",
    "receiver",
    "error_counter",
]
SMALL = {"users": "3", "bits": "16", "length": "128", "pas": "2"}


@pytest.fixture(scope="module")
def platform(root, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        cache = tmp_path_factory.mktemp("grc") / "cache.json"
        patch.setattr("gnuradio.grc.core.Constants.CACHE_FILE", str(cache))
        editor = Platform(version=gr.version(), prefs=gr.prefs())
        patterns = ["options.block.yml", "variable.block.yml", "*.domain.yml"]
        stock = [
            file
            for folder in editor.config.block_paths
            for pattern in patterns
            for file in Path(folder).glob(pattern)
        ]
        editor.build_library([*map(str, stock), str(root / "grc")])
    return editor


def placed(platform, kind=None, variable=SMALL, **parameters):
    """The last block of a flowgraph that holds a Code and perhaps a block of this kind."""
    flowgraph = platform.make_flow_graph()
    block = None
    for key, values in ("code", {"id": "code", **variable}), (kind, {"id": "block", **parameters}):
        if key:
            block = flowgraph.new_block(f"paffma_{key}")
            for name, value in values.items():
                block.params[name].set_value(value)
    flowgraph.rewrite()
    flowgraph.validate()
    return block


def complaints(block):
    return [text for _, text in block.iter_error_messages() if "not connected" not in text]


def built(block):
    names = {"paffma": paffma, "code": small_code()}
    return eval(block.templates.render("make"), names)


@pytest.mark.parametrize("kind", BLOCKS)
def test_defaults_are_valid_documented_and_build_a_block_with_those_ports(platform, kind):
    block = placed(platform, kind)
    assert not complaints(block)
    assert block.category[0] == "PA-FFMA" and len(block.documentation[""]) > 100

    real = built(block)
    sides = (
        (block.active_sinks, real.input_signature()),
        (block.active_sources, real.output_signature()),
    )
    for ports, signature in sides:
        streams = [port for port in ports if port.domain == "stream"]
        assert signature.min_streams() <= len(streams) <= signature.max_streams()
        for index, port in enumerate(streams):
            size = {"byte": 1, "float": 4, "complex": 8}[port.dtype]
            assert signature.sizeof_stream_item(index) == size
    for callback in block.get_callbacks():
        eval(callback.removeprefix("self."), {"block": real})


@pytest.mark.parametrize(
    ("kind", "name", "good", "bad"),
    [
        ("payload_source", "users", "0, 2", ["3", "[3]", "[0, 0]", "[]", "[-1]"]),
        ("payload_source", "frames", "0", ["-1"]),
        ("pdu_source", "senders", "2", ["0"]),
        ("ep_encoder", "code", "code", ["5", "None"]),
        ("f2c_mapper", "users", "[2, 0]", ["[0.5]"]),
        ("power_adjust", "users", "[1]", ["'all'"]),
        ("transmitter", "seed", "2**64 - 1", ["-1", "2**64"]),
        ("gmac", "ebn0_db", "-200", ["201", "float('nan')"]),
        ("gmac", "gains", "1, 0, 1j", ["1, 1", "1e9", "1, 1, float('nan')"]),
        ("gmac", "phases", "[0, 1, 2]", ["[]", "float('inf')"]),
        ("gmac", "delays", "-0.5", ["1e6"]),
        ("gmac", "frequency_offsets", "0.5", ["100"]),
        ("gmac", "drifts", "0.1", ["-0.1"]),
        ("gmac", "k_factor", "0", ["-1"]),
        ("gmac", "frame_length", "2972", ["0", "1.5"]),
        ("gmac", "symbol_energy", "0.01", ["0"]),
        ("c2f_llr", "n0", "code.n0(6)", ["0", "'loud'"]),
        ("scl_mud", "list_size", "1", ["0", "2**15 + 1", "1.5"]),
        ("bmd_mud", "list_size", "1000", ["2**20 + 1"]),
        ("joint_mud", "list_size", "2**24", ["2**24 + 1"]),
        ("joint_mud", "gains", "[1, 0, 1j]", ["1", "[1, 1]", "[1, 1, float('inf')]"]),
        ("receiver", "threads", "2", ["-1", "257"]),
        ("error_counter", "window", "100", ["-1"]),
    ],
)
def test_the_editor_rejects_what_the_block_would(platform, kind, name, good, bad):
    block = placed(platform, kind, **{name: good})
    assert not complaints(block) and built(block)
    for value in bad:
        block = placed(platform, kind, **{name: value})
        assert complaints(block), value
        with pytest.raises((ValueError, TypeError)):
            built(block)


def test_ports_follow_the_users(platform):
    assert len(placed(platform, "transmitter").active_sources) == 3
    assert len(placed(platform, "gmac", users="[2, 0]").active_sinks) == 2
    assert len(placed(platform, "error_counter", per_user="True").active_sources) == 1 + 3 + 1


def test_code_is_designed_or_loaded(platform, tmp_path):
    path = tmp_path / "l'été code.json"
    small_code().save(path)
    for parameters in SMALL, {"source": "file", "path": str(path)}:
        block = placed(platform, variable=parameters)
        assert not complaints(block)
        assert block.parent.namespace["code"] == small_code()
        names = {"paffma": paffma, "self": type("Flowgraph", (), {})}
        exec(block.get_var_make(), names)
        assert names["code"] == small_code()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"users": "20"}, "at most 15 users"),
        ({"length": "1000"}, "power of two"),
        ({"source": "file", "path": "/no/such/code.json"}, "code.json"),
    ],
)
def test_a_bad_code_is_explained_in_the_editor(platform, parameters, message):
    assert message in complaints(placed(platform, variable=parameters))[0]
