"""The air interface as GNU Radio Companion's editor sees it."""

import pytest
from gnuradio import paffma
from test_grc_blocks import SMALL, complaints, platform  # noqa: F401


@pytest.fixture
def place(request):
    """Gives a block of some kind, in a flowgraph with the variables that it needs."""

    def last_block(kind, **parameters):
        flowgraph = request.getfixturevalue("platform").make_flow_graph()
        wanted = {
            "variable": {"id": "samp_rate", "value": "1e6"},
            "paffma_code": {"id": "code", **SMALL},
            "paffma_burst_format": {"id": "burst_format", "users_per_radio": "2"},
        }
        wanted.setdefault(kind, {"id": "block"}).update(parameters)
        for key, values in wanted.items():
            block = flowgraph.new_block(key)
            for name, value in values.items():
                block.params[name].set_value(value)
        flowgraph.rewrite()
        flowgraph.validate()
        return block

    return last_block


def built(block):
    return eval(block.templates.render("make"), {**block.parent.namespace, "paffma": paffma})


def test_the_format_is_a_real_one_in_the_editor(place):
    block = place("paffma_burst_format", samples_per_symbol="4")
    assert not complaints(block)
    assert block.parent.namespace["burst_format"].samples_per_symbol == 4
    for name, value in ("rolloff", "0.1"), ("pilots", "9"), ("users_per_radio", "4"), ("code", "1"):
        assert complaints(place("paffma_burst_format", **{name: value})), name


@pytest.mark.parametrize(
    ("kind", "name", "good", "bad"),
    [
        ("framer", "users", "2, 0", ["None", "[3]", "[1, 1]", "[]", "1"]),
        ("framer", "start_time", "2_000_000_000, 0.5", ["-1", "'now'", "1, 2, 3", "float('inf')"]),
        ("framer", "burst_format", "burst_format", ["code"]),
        ("synchronizer", "sample_rate", "2e6", ["0"]),
        ("synchronizer", "start_time", "None", ["-0.5", "1, -1"]),
        ("synchronizer", "first_frame", "100", ["-1"]),
        ("synchronizer", "frames", "7", ["-1", "2**41"]),
    ],
)
def test_the_editor_rejects_what_the_block_would(place, kind, name, good, bad):
    others = {"users": "[0, 1]"} if kind == "framer" else {}
    block = place(f"paffma_burst_{kind}", **{**others, name: good})
    assert not complaints(block)
    assert len(block.active_sinks) == built(block).input_signature().max_streams()
    for value in bad:
        block = place(f"paffma_burst_{kind}", **{**others, name: value})
        assert complaints(block), value
        with pytest.raises((ValueError, TypeError)):
            built(block)
