# SPDX-License-Identifier: GPL-3.0-or-later
"""The user's own data over virtual radios: through the radios block, and through stock blocks."""

import pmt
import pytest
from gnuradio import blocks, gr, paffma
from gnuradio.paffma.radio.device.usrps import open_blocks
from isolation import isolated  # noqa: F401
from streams import pdu, small_code, stored, wait_until


def plan(users, **options):
    return paffma.RadioPlan(small_code(users, 16, 256), ebn0_db=20, paced=True, **options)


def test_packets_reach_their_own_radios_and_outlast_their_sender(capfd):
    flowgraph, debug = gr.top_block(), blocks.message_debug()
    radios = paffma.radios(flowgraph, plan(6, closed_loop=True), payload="packets")
    flowgraph.msg_connect(radios, "packets", debug, "store")
    router = radios._router
    assert radios.report() is None
    flowgraph.start()
    try:
        # These come while the loop is still being calibrated.
        for message in pdu(b"five", user=5), pdu(b"?"), pdu(b"?", user=6), pmt.PMT_T:
            router._post(pmt.intern("pdus"), message)
        router._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
        wait_until(lambda: debug.num_messages() == 1)
        router._post(pmt.intern("pdus"), pdu(b"two", user=2))
        wait_until(lambda: debug.num_messages() == 2)
        assert radios.report()["closed_loop"]
    finally:
        flowgraph.stop()
        flowgraph.wait()
    assert [(meta["user"], bytes(body)) for meta, body in stored(debug)] == [
        (5, b"five"),
        (2, b"two"),
    ]
    assert (radios.packet_counts()["lost"], radios.malformed()) == (0, 3)
    assert "`user` is from 0 to 5" in "".join(capfd.readouterr())
    with pytest.raises(RuntimeError, match="only once"):
        flowgraph.start()


def test_rare_pdus_into_a_framer_and_a_stock_sink_are_never_late():
    link = plan(1)
    sinks, source = open_blocks(link.rig)
    transmitter = paffma.transmitter(link.code, payload="pdus")
    framer = paffma.burst_framer(link.format, sample_rate=link.rig.sample_rate)
    receiver = paffma.burst_receiver(
        link.format, sample_rate=link.rig.sample_rate, first_frame=link.first_frame
    )
    flowgraph, debug = gr.top_block(), blocks.message_debug()
    flowgraph.connect(transmitter, framer, sinks[0])
    flowgraph.connect(source, receiver)
    flowgraph.msg_connect(receiver, "pdus", debug, "store")
    session = paffma.RadioSession(
        link,
        sinks=sinks,
        source=source,
        framers=[framer],
        synchronizer=receiver.synchronizer,
        counter=None,
    )
    flowgraph.start()
    try:
        session.begin()
        for text in b"aa", b"bb", b"cc":
            transmitter._parts[0]._post(pmt.intern("pdus"), pdu(text))
            later = framer.bursts() + link.first_frame + 200
            wait_until(lambda: framer.bursts() > later)  # noqa: B023
        wait_until(lambda: debug.num_messages() > later - link.first_frame)
        assert session.report()["events"]["late"] == 0
    finally:
        flowgraph.stop()
        flowgraph.wait()
    assert [bytes(body) for _, body in stored(debug) if body.any()] == [b"aa", b"bb", b"cc"]


def test_the_block_refuses_what_it_cannot_time():
    empty = gr.io_signature(0, 0, 0)
    with pytest.raises(TypeError, match="top block"):
        paffma.radios(gr.hier_block2("inner", empty, empty), plan(1))
    with pytest.raises(TypeError, match="RadioPlan"):
        paffma.radios(gr.top_block(), "virtual")
