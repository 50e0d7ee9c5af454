# SPDX-License-Identifier: GPL-3.0-or-later
"""What a new user meets in GNU Radio Companion: blocks from the tree, and advice on slips."""

import ast
import re
from itertools import pairwise

import pytest
import yaml
from companion import complaints, edit
from gnuradio.paffma.support.advice import for_flowgraphs

CHAIN = ["transmitter", "gmac", "receiver", "error_counter"]


def drag(flowgraph, kind):
    """As the editor adds a block from its tree."""
    taken = {block.name for block in flowgraph.blocks}
    block = flowgraph.new_block(f"paffma_{kind}")
    names = (f"paffma_{kind}_{number}" for number in range(9))
    block.params["id"].set_value(next(name for name in names if name not in taken))
    edit(flowgraph)
    return block


@pytest.mark.parametrize("order", [["code", *CHAIN], [*CHAIN, "code"]])
def test_five_blocks_and_three_wires_make_a_link(companion, tmp_path, order):
    flowgraph = companion.place()
    blocks = {kind: drag(flowgraph, kind) for kind in order}
    assert not [text for block in blocks.values() for text in complaints(block)]
    assert len(blocks["transmitter"].active_sources) == len(blocks["gmac"].active_sinks) == 1
    for one, other in pairwise(CHAIN):
        flowgraph.connect(blocks[one].active_sources[0], blocks[other].active_sinks[0])
    drag(flowgraph, "printer")
    options = {"id": "first", "generate_options": "no_gui", "run_options": "run"}
    for key, value in options.items():
        flowgraph.options_block.params[key].set_value(value)
    edit(flowgraph, paffma_transmitter_0={"frames": 20}, paffma_gmac_0={"ebn0_db": 12})
    assert re.search(r"all +20 +0 ", companion.run(companion.generate(flowgraph, tmp_path)))


def test_the_other_variables_are_found_too_and_a_later_choice_stays(companion):
    flowgraph = companion.place(samp_rate=("variable", {"value": "1e6"}))
    kinds = ["code", "burst_format", "burst_framer", "radio_plan", "radios", "code"]
    blocks = [drag(flowgraph, kind) for kind in kinds]
    assert not [text for block in blocks for text in complaints(block)]
    assert blocks[-1].name == "paffma_code_0"
    edit(flowgraph, paffma_burst_framer_0={"ports": "each"})
    assert len(edit(flowgraph).get_block("paffma_burst_framer_0").active_sinks) == 15


def test_a_saved_flowgraph_keeps_its_names_and_the_ports_that_it_left_out(
    companion, root, tmp_path
):
    saved = yaml.safe_load((root / "examples/loopback_joint.grc").read_text())
    states = saved["blocks"][0]["states"]
    parameters = {"code": {"users": "4"}, "transmitter": {"code": "paffma_code_0"}}
    saved["connections"] = []
    saved["blocks"] = [
        {"name": f"paffma_{kind}_0", "id": f"paffma_{kind}", "parameters": own, "states": states}
        for kind, own in parameters.items()
    ]
    (path := tmp_path / "saved.grc").write_text(yaml.safe_dump(saved))
    transmitter = edit(companion.open(path)).get_block("paffma_transmitter_0")
    assert not complaints(transmitter) and len(transmitter.active_sources) == 4


@pytest.mark.parametrize(
    ("edits", "block", "words"),
    [
        ({"code": {"kind": "slotted"}, "radios": {"decoder": "scl"}}, "radios", "slotted"),
        ({"plan": {"rig": "virtual-software"}, "radios": {"decoder": "scl"}}, "radios", "Joint"),
        ({"plan": {"rig": "virtual-software", "closed_loop": True}}, "plan", "Closed Loop needs"),
        ({"plan": {"rig": "b210"}}, "plan", "Virtual Eb/N0"),
    ],
)
def test_the_editor_refuses_a_link_that_cannot_run(companion, root, edits, block, words):
    flowgraph = companion.open(root / "examples/virtual_radios.grc")
    if rig := edits.get("plan", {}).get("rig"):
        edits = edits | {"plan": edits["plan"] | {"rig": root / f"examples/rigs/{rig}.toml"}}
        edit(flowgraph, code={"users": 15 if rig == "b210" else 3})
    shown = " ".join(complaints(edit(flowgraph, **edits).get_block(block)))
    assert words in shown and "--" not in shown


def test_no_finding_that_a_flowgraph_can_show_names_a_flag(root):
    texts = [
        node.value
        for path in (root / "gr-paffma/python/paffma/report").glob("*.py")
        if path.name != "text.py"
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    assert any("--seed" in text for text in texts)
    outside_commands = (re.sub("`.*?`", "", for_flowgraphs(text)) for text in texts)
    assert [text for text in outside_commands if re.search(r"--[a-z]", text)] == []
