# SPDX-License-Identifier: GPL-3.0-or-later
"""PER, goodput, latency and the queues, of packets whose fate the tests decide."""

import time

import numpy as np
import pmt
import pytest
from gnuradio import gr, paffma
from gnuradio.paffma.report.packets import full_queues, packet_report, packets_of
from gnuradio.paffma.report.record import Record, Setup
from gnuradio.paffma.report.since import since
from streams import data, pdu, run, run_chain, sink, small_code, source

CODE = small_code(2, 64, 256)  # A packet of 20 bytes takes 4 frames, with its 12 of overhead.


def sender(packets, limit=None, **options):
    transmitter = paffma.transmitter(CODE, ports="sum", **options)
    if limit:
        transmitter._limit_queues(limit)
    for user, payload in packets:
        transmitter._parts[0]._post(pmt.intern("pdus"), pdu(payload, user=user))
    return transmitter


@pytest.mark.parametrize(("payload", "size"), [("packets", 20), ("pdus", 32)])
def test_a_full_queue_drops_only_its_own_users_pdus_and_an_empty_one_takes_any(payload, size):
    packets = [(0, bytes(size))] * 8 + [(1, bytes(size + 800)), (1, b"x")]
    transmitter = sender(packets, limit=21, payload=payload, frames=6)
    run_chain(transmitter, sink(np.complex64))
    queues = [(queue.pdus, queue.frames, queue.dropped) for queue in transmitter._queues()]
    assert queues == [(4, 20 - 6, 3), (1, 104 - 6, 1)]
    assert (transmitter.unsent(), transmitter.malformed()) == (5, 4)


def test_packets_into_a_dead_link_are_reported_though_no_header_shows_their_loss():
    transmitter = sender([(0, bytes(20))] * 3, payload="packets", frames=20)
    run_chain(transmitter, sink(np.complex64))
    report = packet_report(packets_of(paffma.receiver(CODE), [transmitter]), 20, None)
    assert [report[key] for key in ("delivered", "lost", "unconfirmed")] == [0, 0, 3]


def test_a_queue_of_bare_pdus_may_drain_after_a_reset():
    receiver, records = paffma.receiver(CODE), []
    for frames in 3, 4:
        transmitter = sender([(0, bytes(32))], payload="pdus", frames=frames)
        run_chain(transmitter, sink(np.complex64))
        records.append(Record(Setup(CODE), packets=packets_of(receiver, [transmitter])))
    assert records[0].packets[0]["queued"] == 1 and not since(*records).packets


def test_the_report_has_the_losses_the_bytes_and_the_time_on_the_way():
    began = time.monotonic()
    packets = [(0, bytes([number]) * 20) for number in range(12)]
    transmitter = sender(packets, limit=40, payload="packets", frames=50)
    symbols = data(run_chain(transmitter, sink(np.complex64)), CODE.length).astype(np.complex64)
    symbols[[5, 30]] *= -1
    time.sleep(0.05)
    receiver, flowgraph = paffma.receiver(CODE, list_size=4, n0=0.01), gr.top_block()
    flowgraph.connect(source(symbols), receiver, sink(np.uint8))
    run(flowgraph)
    counts = packets_of(receiver, [transmitter])
    report = packet_report(counts, 50, 0.002)
    assert [report[key] for key in ("delivered", "lost", "dropped", "per")] == [8, 2, 2, 0.2]
    assert report["goodput_bits_per_second"] == pytest.approx(8 * 160 / 0.1)
    assert (
        0.05 < report["latency_seconds"] <= report["max_latency_seconds"] < time.monotonic() - began
    )
    assert report["users"][1]["per"] is report["users"][1]["latency_seconds"] is None
    assert [(found.kind, found.users) for found in full_queues(counts)] == [("queue_full", [0])]
    assert packet_report(packets_of(receiver), 50, None)["dropped"] is None
