"""A hierarchical block with message ports is freed like any other, and no sooner."""

import gc
from pathlib import Path

import pytest
from gnuradio import blocks, gr, paffma
from isolation import isolated  # noqa: F401
from streams import small_code, wait_until

CODE = small_code(2, 16, 256)


def symbols(graph, debug):
    """It keeps none of the Python objects, so the flowgraph alone must keep their blocks."""
    receiver = paffma.receiver(CODE, n0=0.1)
    graph.connect(paffma.transmitter(CODE, frames=3, ports="sum"), receiver)
    graph.msg_connect(receiver, "pdus", debug, "store")


def bursts(graph, debug):
    burst_format = paffma.BurstFormat(CODE)
    receiver = paffma.burst_receiver(burst_format)
    sender = paffma.transmitter(CODE, frames=3, ports="sum")
    graph.connect(sender, paffma.burst_framer(burst_format, ports="sum"), receiver)
    graph.msg_connect(receiver, "pdus", debug, "store")


def radios(graph, debug):
    block = paffma.radios(graph, paffma.RadioPlan(CODE, ebn0_db=20), payload="packets")
    graph.msg_connect(block, "payloads", debug, "store")


@pytest.mark.parametrize("wire", [symbols, bursts, radios])
def test_a_finished_flowgraph_keeps_no_shared_memory(wire):
    def run_once():
        graph, debug = gr.top_block(), blocks.message_debug()
        wire(graph, debug)
        gc.collect()
        graph.start()
        wait_until(lambda: debug.num_messages() >= 6)
        graph.stop()
        graph.wait()

    segments = []
    for _ in range(2):
        run_once()
        gc.collect()
        segments.append(Path("/proc/self/maps").read_text().count(" rw-s "))
    assert segments[0] == segments[1]
