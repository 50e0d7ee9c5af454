# SPDX-License-Identifier: GPL-3.0-or-later
"""The example flowgraphs: all in the editor, and those that need no radio as programs."""

import os
import pty
import re
import subprocess
import sys

import pytest
from companion import EXAMPLES, edit

COUNTING = ["loopback_joint", "loopback_scl", "loopback_bmd", "stages", "bursts_over_gmac"]
# A small code is designed much faster, and these tests are about the flowgraphs.
SMALL = {"bits": 16, "length": 256, "pas": 4}

DRIVE_QT = """
import time
from PyQt5 import Qt
from loopback_qt import loopback_qt

application = Qt.QApplication([])
window = loopback_qt()
window.set_ebn0(3)
window.start()
window.show()
while window.counter.counts()["bit_errors"] == 0:
    application.processEvents()
    time.sleep(0.01)
window.stop()
window.wait()
print(window.channel.ebn0_db())
"""


@pytest.fixture
def program(companion, root, tmp_path):
    def generated(name, **edits):
        flowgraph = edit(companion.open(root / "examples" / f"{name}.grc"), **edits)
        return companion.generate(flowgraph, tmp_path)

    return generated


def totals(printed):
    """The frames and bit errors in the last row of a printed table, or of a table of bursts."""
    if decoded := re.search(r"([\d,]+) decoded \+ 0 missed", printed):
        errors = re.findall(r"^ +\d+ +(\d+) .*°", printed, re.MULTILINE)
        assert errors
        return int(decoded[1]), sum(map(int, errors))
    row = re.findall(r"^ +all +([\d,]+) +([\d,]+)\b", printed, re.MULTILINE)[0]
    return tuple(int(cell.replace(",", "")) for cell in row)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_survives_any_number_of_users(companion, path):
    flowgraph = companion.open(path)
    assert flowgraph.is_valid(), flowgraph.get_error_messages()
    assert not [block for block in flowgraph.blocks if block.key == "snippet"]
    wires = len(flowgraph.connections)
    for users in 1, 7, 999, 15:  # 999 do not fit, as on the way to a longer code
        edit(flowgraph, code={**SMALL, "users": users})
        assert flowgraph.is_valid() == (users < 999), flowgraph.get_error_messages()
        assert len(flowgraph.connections) == wires


@pytest.mark.parametrize("name", [*COUNTING, "stock_channel_model"])
def test_headless_example_counts_every_frame_and_prints_a_table(companion, program, name):
    printed = companion.run(program(name), "--frames", 150)
    frames, bit_errors = totals(printed)
    assert frames == 150 and bit_errors < 20
    assert "warning" not in printed and "Enter" not in printed


def test_in_a_terminal_the_table_stays_until_enter(companion, program):
    path = program("stages", code={**SMALL, "users": 5})
    ours, theirs = pty.openpty()
    child = subprocess.Popen(
        ["setsid", "--ctty", sys.executable, path, "--frames", "20"],
        env={**companion.environment, "TERM": "dumb"},
        **dict.fromkeys(["stdin", "stdout", "stderr"], theirs),
    )
    os.close(theirs)
    shown = b""
    while b"Press Enter" not in shown:
        shown += os.read(ours, 4096)
    assert totals(shown.decode())[0] == 20 and child.poll() is None
    os.write(ours, b"\n")
    assert child.wait(60) == 0
    os.close(ours)


def test_two_users_send_their_texts_in_the_same_frames(companion, program):
    printed = companion.run(program("text_pdus"))
    lines = re.findall(r"frame (\d+), user (\d), \d+ bytes: '(.*)'", printed)
    assert [line[1:] for line in lines] == [
        ("0", "Hello from the first user."),
        ("1", "And the second one talks at the same time."),
    ]
    assert [line[0] for line in lines] == ["4", "6"]  # of 5 and 7 frames, so both began in frame 0
    assert totals(printed) == (2, 0)


def test_what_one_flowgraph_transmits_the_other_receives(companion, program):
    assert "60 bursts" in companion.run(program("transmit", code=SMALL), "--frames", 60)
    assert totals(companion.run(program("receive", code=SMALL))) == (60, 0)
    printed = companion.run(program("receive", code=SMALL, burst_format={"samples_per_symbol": 5}))
    assert "No burst was found" in printed and "200,000 symbols per second" in " ".join(
        printed.split()
    )


def test_the_slider_reaches_the_channel(companion, program):
    driver = program("loopback_qt", code=SMALL).with_name("driver.py")
    driver.write_text(DRIVE_QT)
    assert companion.run(driver).split().count("3.0") == 1


def test_a_released_flowgraph_with_a_port_for_each_user_still_runs(companion, root, tmp_path):
    flowgraph = companion.open(root / "tests/samples/loopback-on-a-bus.grc")
    assert "(frames . 50)" in companion.run(companion.generate(flowgraph, tmp_path), "--frames", 50)
