# SPDX-License-Identifier: GPL-3.0-or-later
"""Sources, the three stages and the transmitter."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, paffma, pdu
from gnuradio.paffma.code.slotted import slotted_code
from streams import (
    data,
    random_bits,
    run,
    run_chain,
    run_ports,
    running,
    sink,
    small_code,
    source,
    stored,
    tag,
    tags,
    wait_until,
)
from streams import pdu as make_pdu

CODES = {
    "polar": lambda: small_code(3, 13, 64),
    "qpsk": lambda: paffma.design(3, 5, 16, modulation="qpsk"),
    "slotted": lambda: slotted_code(3, 5, 32, slot_size=13, parities=8, modulation="qpsk"),
}


@pytest.mark.parametrize("kind", CODES)
@pytest.mark.parametrize("users", [None, [2], [2, 0]])
@pytest.mark.parametrize(
    ("staged", "ports"),
    [(True, "each"), (True, "vector"), (False, "each"), (False, "vector"), (False, "sum")],
)
def test_blocks_send_what_the_array_function_does(kind, users, staged, ports):
    code, chosen, frames = CODES[kind](), users or [0, 1, 2], 150
    bits = random_bits(code, frames)
    if staged:
        kinds = (paffma.ep_encoder, paffma.f2c_mapper, paffma.power_adjust)
        stages = [kind(code, users, ports=ports) for kind in kinds]
    else:
        stages = [paffma.transmitter(code, users, payload="bits", ports=ports)]
    wires, vlen = (len(chosen) if ports == wide else 1 for wide in ("each", "vector"))
    flowgraph, ends = gr.top_block(), [blocks.vector_sink_c(vlen) for _ in range(wires)]
    flowgraph.connect(source(bits[:, chosen]), stages[0])
    for port, end in enumerate(ends):
        flowgraph.connect(*[(stage, port) for stage in stages], end)
    run(flowgraph)

    sent = np.concatenate([data(end, code.length, vlen) for end in ends], axis=2)
    expected = paffma.transmit(code, bits)[:, chosen].transpose(0, 2, 1)
    np.testing.assert_allclose((abs(expected) ** 2).sum(axis=1), code.length, rtol=1e-5)
    if ports == "sum":
        expected = expected.sum(axis=2, keepdims=True)
    np.testing.assert_allclose(sent, expected, atol=1e-5)
    for end in ends:
        assert tags(end, "frame") == {code.length * f: f for f in range(frames)}


def test_only_the_transmitter_sums():
    with pytest.raises(ValueError, match="ports"):
        paffma.ep_encoder(small_code(), ports="sum")


class scribbler(gr.sync_block):
    """Copies its input, and then changes it in place."""

    def __init__(self):
        super().__init__("scribbler", [np.complex64], [np.complex64])

    def work(self, inputs, outputs):
        outputs[0][:] = inputs[0]
        inputs[0][:] += 1
        return len(outputs[0])


@pytest.mark.parametrize("ports", ["each", "sum"])
def test_a_block_that_changes_its_input_harms_no_later_frame(ports):
    code = small_code(3, 16, 512)
    bits = random_bits(code, 500)
    transmitter = paffma.transmitter(code, [1], payload="bits", ports=ports)
    end = run_chain(source(bits[:, 1]), transmitter, scribbler(), sink(np.complex64))
    np.testing.assert_allclose(data(end, 512), paffma.transmit(code, bits)[:, 1], rtol=1e-6)


def test_encoder_gives_rows_of_the_generator():
    code = small_code()
    bits = random_bits(code, 5)[:, 1]
    words = run_chain(source(bits), paffma.ep_encoder(code, [1]), sink(np.uint8))
    np.testing.assert_array_equal(data(words, 128), bits @ code.generator[16:32] % 2)


def test_payloads_depend_only_on_seed_user_and_frame():
    code = small_code()

    def payloads(users, **options):
        block = paffma.payload_source(code, users, **options)
        return data(run_chain(block, sink(np.uint8)), len(users), 16)

    everyone = payloads([0, 1, 2], seed=5, frames=400)
    assert len(everyone) == 400 and abs(everyone.mean() - 0.5) < 0.02
    np.testing.assert_array_equal(
        payloads([2], seed=5, frames=3, first_frame=7), everyone[7:10, 2:]
    )
    assert (payloads([0, 1, 2], seed=6, frames=400) != everyone).mean() > 0.45


def test_other_tags_keep_their_port_and_place():
    code = small_code()
    flowgraph, mapper = gr.top_block(), paffma.f2c_mapper(code, [0, 1])
    for port in range(2):
        flowgraph.connect(
            source(np.zeros(256, np.uint8), [tag(130 + port, "note", port)]), (mapper, port)
        )
    assert [tags(end, "note") for end in run_ports(flowgraph, mapper, 2)] == [{130: 0}, {131: 1}]


def sent_bytes(end, users, bits):
    """The whole bytes of each user in a source's output."""
    frames = data(end, users, bits).astype(np.uint8)
    assert not frames[..., bits // 8 * 8 :].any()
    return [np.packbits(frames[:, user, : bits // 8 * 8]).tobytes() for user in range(users)]


@pytest.mark.parametrize("bits", [16, 21])
def test_pdus_are_cut_into_frames_and_padded(bits):
    block = paffma.pdu_source(small_code(3, bits), frames=4)
    for message in make_pdu(b"hello", user=2), make_pdu(b"\xff", user=0), make_pdu(b"!!", user=2):
        block._post(pmt.intern("pdus"), message)
    expected = [b"\xff" + bytes(7), bytes(8), b"hello\0!!"]
    assert sent_bytes(run_chain(block, sink(np.uint8)), 3, bits) == expected


def test_pdu_source_waits_for_all_its_senders_and_loses_nothing():
    code = small_code()
    payloads = np.random.default_rng(0).integers(1, 256, (2, 1200), dtype=np.uint8)
    for _ in range(10):
        flowgraph, end = gr.top_block(), sink(np.uint8)
        block = paffma.pdu_source(code, [0, 1], senders=2)
        for user, size in enumerate([2, 1200]):
            marks = [tag(i, *m) for i in range(0, size, 2) for m in [("size", 2), ("user", user)]]
            sender = pdu.tagged_stream_to_pdu(gr.types.byte_t, "size")
            flowgraph.connect(source(payloads[user, :size], marks), sender)
            flowgraph.msg_connect(sender, "pdus", block, "pdus")
        flowgraph.connect(block, end)
        run(flowgraph)
        sent = [text.replace(b"\0", b"") for text in sent_bytes(end, 2, 16)]
        assert sent == [payloads[0, :2].tobytes(), payloads[1].tobytes()]


def test_malformed_pdus_are_dropped_counted_and_logged(capfd):
    two_bytes = pmt.init_u8vector(2, [1, 2])
    malformed = [
        pmt.PMT_NIL,
        pmt.intern("text"),
        two_bytes,
        pmt.cons(pmt.from_long(1), two_bytes),
        pmt.cons(pmt.cons(pmt.from_long(1), pmt.from_long(2)), two_bytes),
        pmt.cons(pmt.to_pmt({"user": 0}), pmt.init_f32vector(2, [1, 2])),
        make_pdu(b"", user=0),
        pmt.cons(pmt.to_pmt({"user": 0}), pmt.make_u8vector(2**26 + 1, 0)),
        make_pdu(b"ab"),
        *(make_pdu(b"ab", user=user) for user in (3, -1, 2**32, "0", 0.5)),
    ]
    flowgraph, end = gr.top_block(), sink(np.uint8)
    block = paffma.pdu_source(small_code(), frames=1)
    flowgraph.connect(block, end)
    with running(flowgraph):
        for message in [*malformed, make_pdu(b"ok", user=1)]:
            block._post(pmt.intern("pdus"), message)
    assert sent_bytes(end, 3, 16) == [bytes(2), b"ok", bytes(2)]
    assert block.malformed() == len(malformed)
    assert "Dropped a message that is not a PDU" in "".join(capfd.readouterr())


def test_transmitter_takes_pdus_through_its_own_port():
    code = small_code()
    flowgraph = gr.top_block()
    strobe = blocks.message_strobe(make_pdu(b"\x80\x01"), 1)
    transmitter = paffma.transmitter(code, [1], payload="pdus", frames=2)
    flowgraph.msg_connect(strobe, "strobe", transmitter, "pdus")
    ended = paffma.receiver(code, gains=[0, 1, 0], n0=0.01)
    debug = blocks.message_debug()
    flowgraph.connect(transmitter, ended)
    flowgraph.msg_connect(ended, "pdus", debug, "store")
    with running(flowgraph):
        wait_until(lambda: debug.num_messages() == 6)
        flowgraph.stop()  # A strobe never ends.
    assert [bytes(body) for meta, body in stored(debug) if not meta["absent"]] == [b"\x80\x01"] * 2
