"""Payloads that repeat, as an idle user's do, on a flat channel. Their errors never average out."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, paffma

FRAMES, SETTLING = 400, 40


def sent_and_heard(payload, seed, **shape):
    """The bits put out, and the synchronizer's messages, with `payload` in every frame."""
    users, bits = payload.shape
    code = paffma.design(users=users, bits=bits, length=256, **shape)
    bursts = paffma.BurstFormat(code, backoff_db=12)
    air = {"frame_length": bursts.period, "symbol_energy": bursts.amplitude**2}
    symbols = paffma.transmit(code, np.tile(payload, (FRAMES, 1, 1))).sum(axis=1)
    graph, sink, debug = gr.top_block(), blocks.vector_sink_b(), blocks.message_debug()
    receiver = paffma.burst_receiver(bursts, first_frame=SETTLING, frames=FRAMES - 50)
    graph.connect(
        blocks.vector_source_c(symbols.astype(np.complex64).ravel()),
        paffma.burst_framer(bursts, ports="sum"),
        paffma.gmac(code, 20, [0], seed=seed, phases=seed, delays=50.3, **air),
        receiver,
        sink,
    )
    graph.msg_connect(receiver, "burst", debug, "store")
    graph.run()
    messages = [pmt.to_python(debug.get_message(n)) for n in range(debug.num_messages())]
    return np.reshape(sink.data(), (-1, users, bits)), messages[SETTLING:]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("payload", "shape"),
    [
        ([[0] * 16], {}),
        ([[0] * 16], {"modulation": "qpsk"}),
        ([[0] * 8], {}),
        ([[0] * 4], {}),
        ([[0] * 14 + [1, 1]], {}),
        ([[0, 0, 0, 0, 0, 0, 0, 1] * 8], {}),
        (np.random.default_rng(0).integers(2, size=(3, 16)), {}),
    ],
    ids=["zeros", "qpsk", "short", "shortest", "two ones", "bytes of one", "three words"],
)
def test_no_echo_is_learned(payload, shape, seed):
    payload = np.array(payload, np.uint8)
    decoded, messages = sent_and_heard(payload, seed, **shape)
    assert len(decoded) == FRAMES - 50 and (decoded == payload).all()
    assert np.mean([message["delay_spread"] > 0 for message in messages]) < 0.05
    assert np.mean([message["snr_db"] for message in messages]) == pytest.approx(20, abs=0.5)
