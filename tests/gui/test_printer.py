# SPDX-License-Identifier: GPL-3.0-or-later
"""Print Results, and the end of the programs that GNU Radio Companion generates."""

import re
import signal
import threading

import numpy as np
import pytest
from companion import edit
from gnuradio import blocks, gr, paffma
from gnuradio.paffma.gui.printer import _results
from gnuradio.paffma.link.running import wait_in_turn
from streams import run, sink, small_code, source

CLOSE = """
import loopback_qt
from PyQt5 import Qt

class closing(loopback_qt.loopback_qt):
    def show(self):
        super().show()
        self.closer = Qt.QTimer(timeout=lambda: self.counter.counts()["frames"] and self.close())
        self.closer.start(20)

loopback_qt.main(closing)
"""


def test_a_qt_flowgraph_prints_its_table_once_its_window_is_gone(companion, root, tmp_path):
    flowgraph = companion.open(root / "examples/loopback_qt.grc")
    flowgraph.new_block("paffma_printer").params["id"].set_value("printer")
    edit(flowgraph, code={"users": 2, "bits": 16, "length": 256, "pas": 4})
    driver = companion.generate(flowgraph, tmp_path).with_name("driver.py")
    driver.write_text(CLOSE)
    assert re.search(r"^ +all +[1-9]", companion.run(driver), re.MULTILINE)


def test_a_counter_inside_a_hierarchical_block_is_found():
    code, flowgraph = small_code(), gr.top_block()
    inner = flowgraph.link = gr.hier_block2(
        "link", gr.io_signature(0, 0, 0), gr.io_signature(0, 0, 0)
    )
    inner.parent, inner.count = flowgraph, paffma.error_counter(code)
    inner.connect(paffma.payload_source(code, frames=50), inner.count)
    flowgraph.connect(inner)
    run(flowgraph)
    ((name, parts),) = _results(flowgraph)
    assert name == "link.count" and parts[2].rows[-1][:3] == ["all", "50", "0"]


@pytest.mark.parametrize(
    "wrong", [None, "self", 5, small_code(), paffma.payload_source(small_code())]
)
def test_anything_but_a_flowgraph_is_refused_at_once(wrong):
    with pytest.raises(TypeError, match="must be the top block"):
        paffma.printer(wrong)


@pytest.mark.parametrize(
    ("samples", "words"),
    [([], "No samples"), ([0], "are zero"), ([np.nan], "NaN"), ([0.1, -0.1j, 0.1], "-20 dBFS")],
)
def test_a_receiver_without_bursts_says_what_it_got(samples, words):
    flowgraph = gr.top_block()
    flowgraph.receiver = paffma.burst_receiver(paffma.BurstFormat(small_code()))
    feed = source(np.tile(samples, 5000).astype(np.complex64))
    flowgraph.connect(feed, flowgraph.receiver, sink(np.uint8))
    run(flowgraph)
    ((_, (text,)),) = _results(flowgraph)
    assert words in text.plain


def test_a_signal_handler_may_wait_while_the_program_does(monkeypatch):
    flowgraph, inside, most = gr.top_block(), [], []
    flowgraph.connect(blocks.null_source(1), blocks.throttle(1, 1e6), blocks.null_sink(1))
    plain_wait, second_call = gr.top_block.wait, threading.Event()

    def counted_wait(self):
        inside.append(self)
        most.append(len(inside))
        if len(most) == 1:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
            second_call.wait(60)
            threading.Event().wait(0.05)  # in which a second call would come in
        plain_wait(self)
        inside.pop()

    def handler(*_):
        flowgraph.stop()
        second_call.set()
        flowgraph.wait()

    monkeypatch.setattr(gr.top_block, "wait", counted_wait)
    wait_in_turn(flowgraph)
    before = signal.signal(signal.SIGUSR1, handler)
    try:
        flowgraph.run()
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert most == [1, 1]
