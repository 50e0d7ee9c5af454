"""The air interface as GNU Radio Companion's editor sees it."""

import pytest
from companion import complaints
from gnuradio import paffma
from test_grc_blocks import SMALL


@pytest.fixture
def place(companion):
    """Gives a block of some kind, in a flowgraph with the variables that it needs."""

    def last_block(kind, **parameters):
        blocks = {
            "samp_rate": ("variable", {"value": "1e6"}),
            "code": ("paffma_code", SMALL),
            "burst_format": ("paffma_burst_format", {"users_per_radio": "2"}),
        }
        name = "burst_format" if kind == "paffma_burst_format" else "block"
        blocks.setdefault(name, (kind, {}))[1].update(parameters)
        return companion.place(**blocks).get_block(name)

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
        ("framer", "lead_in", "64e-6", ["-1e-6", "65e-6"]),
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
