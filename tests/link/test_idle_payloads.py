"""Bursts of an idle user, whose payload is all zeros, on a flat channel."""

import numpy as np
import pytest
from gnuradio import blocks, gr, paffma
from streams import small_code, stored


@pytest.mark.parametrize("seed", range(8))
def test_no_echo_is_learned_for_good(seed):
    code, frames = small_code(1, 16, 256), 1000
    bursts = paffma.BurstFormat(code)
    air = {"frame_length": bursts.period, "symbol_energy": bursts.amplitude**2}
    graph, debug = gr.top_block(), blocks.message_debug()
    receiver = paffma.burst_receiver(bursts, first_frame=40, frames=frames - 50)
    graph.connect(
        blocks.vector_source_b(np.zeros(16 * frames, np.uint8)),
        paffma.transmitter(code, payload="bits"),
        paffma.burst_framer(bursts),
        paffma.gmac(code, 20, seed=seed, phases=seed, delays=50.3, **air),
        receiver,
    )
    graph.msg_connect(receiver, "pdus", debug, "store")
    graph.run()
    assert [body.any() for _, body in stored(debug)] == [False] * (frames - 50)
    assert receiver.statistics()["snr_db"][0] == pytest.approx(20, abs=1.5)
