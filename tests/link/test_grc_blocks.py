# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks as GNU Radio Companion's editor sees them."""

from types import SimpleNamespace

import pytest
from companion import complaints
from gnuradio import paffma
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


def placed(companion, kind=None, variable=SMALL, **parameters):
    """The last block of a flowgraph that holds a Code and perhaps a block of this kind."""
    blocks = {"block": (f"paffma_{kind}", parameters)} if kind else {}
    flowgraph = companion.place(code=("paffma_code", variable), **blocks)
    return flowgraph.get_block("block" if kind else "code")


def built(block):
    names = {"paffma": paffma, "code": small_code()}
    return eval(block.templates.render("make"), names)


@pytest.mark.parametrize("kind", BLOCKS)
def test_defaults_are_valid_documented_and_build_a_block_with_those_ports(companion, kind):
    block = placed(companion, kind)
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
def test_the_editor_rejects_what_the_block_would(companion, kind, name, good, bad):
    block = placed(companion, kind, **{name: good})
    assert not complaints(block) and built(block)
    for value in bad:
        block = placed(companion, kind, **{name: value})
        assert complaints(block), value
        with pytest.raises((ValueError, TypeError)):
            built(block)


WITH_USERS = [*BLOCKS[:7], "error_counter"]


@pytest.mark.parametrize("kind", WITH_USERS)
@pytest.mark.parametrize(
    ("users", "words"),
    [
        ("3", "set on the Code"),
        ("[3]", "users are 0 to 2"),
        ("[1, 1]", "user 1 twice"),
        ("[]", "None for all"),
    ],
)
def test_a_slip_in_the_user_numbers_gets_one_plain_message(companion, kind, users, words):
    block = placed(companion, kind, users=users)
    assert block.params["users"].name == "User Numbers"
    (message,) = set(complaints(block))
    assert words in message and "Assertion" not in message


@pytest.mark.parametrize("kind", BLOCKS)
def test_the_documentation_says_what_can_change_while_running(companion, kind):
    text = placed(companion, kind).documentation[""]
    assert "while the flowgraph runs" in text or "while running" in text


@pytest.mark.parametrize(("ports", "vlen"), [("vector", 2), ("sum", 1)])
def test_one_port_carries_all_users(companion, ports, vlen):
    transmitter, gmac = (
        placed(companion, kind, users="[2, 0]", ports=ports) for kind in ("transmitter", "gmac")
    )
    assert [port.vlen for port in transmitter.active_sources + gmac.active_sinks] == [vlen] * 2
    assert built(transmitter).output_signature().sizeof_stream_item(0) == 8 * vlen


def test_ports_follow_the_users(companion):
    assert len(placed(companion, "transmitter").active_sources) == 3
    assert len(placed(companion, "gmac", users="[2, 0]").active_sinks) == 2
    assert len(placed(companion, "error_counter", per_user="True").active_sources) == 1 + 3 + 1


def test_code_is_designed_or_loaded(companion, tmp_path):
    path = tmp_path / "l'été code.json"
    small_code().save(path)
    for parameters in SMALL, {"source": "file", "path": str(path)}:
        block = placed(companion, variable=parameters)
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
def test_a_bad_code_is_explained_in_the_editor(companion, parameters, message):
    assert message in complaints(placed(companion, variable=parameters))[0]


@pytest.mark.parametrize("kind", ["paper", "optimized", "slotted"])
def test_the_code_block_shows_and_generates_the_same_qpsk_code(companion, kind):
    block = placed(companion, variable=SMALL | {"kind": kind, "modulation": "qpsk"})
    flags = {"optimize": kind == "optimized", "slotted": kind == "slotted"}
    expected = paffma.design(3, 16, 128, pas=2, modulation="qpsk", **flags)
    assert not complaints(block)
    assert block.parent.namespace["code"] == expected
    assert eval(block.templates.render("var_make").split(" = ", 2)[2]) == expected


@pytest.mark.parametrize("kind", ["receiver", "joint_mud", "bmd_mud", "scl_mud", "c2f_llr", "gmac"])
def test_a_slider_reaches_a_parameter_that_calls_a_variables_method(companion, kind):
    name = "ebn0_db" if kind == "gmac" else "n0"
    flowgraph = companion.place(
        code=("paffma_code", {"users": "3"}),
        block=(f"paffma_{kind}", {name: "code.n0(ebn0 + 0.5) * 1.e0"}),
    )
    # This is the step of GRC's generator that turns variables into attributes.
    from gnuradio.grc.core.utils.expr_utils import expr_replace

    callback = flowgraph.get_block("block").get_callbacks()[0]
    program, got = expr_replace(callback, {"code": "self.code", "ebn0": "self.ebn0"}), []
    block = SimpleNamespace(**{f"set_{name}": got.append})
    exec(program, {"self": SimpleNamespace(code=paffma.design(users=3), ebn0=9.5, block=block)})
    assert got == [pytest.approx(1.6)]
