# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets from a transmitter's port to a receiver's, and sources that keep step while idle."""

import time
from functools import cache

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, paffma
from hypothesis import given, settings
from hypothesis import strategies as st
from streams import (
    data,
    pdu,
    run,
    run_chain,
    running,
    sink,
    small_code,
    source,
    stored,
    tag,
    wait_until,
)
from twins.packets import record

SIZES = st.sampled_from([1, 3, 8, 21, 64, 65, 200])


@cache
def code_of(bits, users=2):
    """A dense code, which needs no design."""
    length = 2 ** (users * bits + 16).bit_length()
    shape = (users * bits, length - users * bits)
    rows = np.random.default_rng(0).integers(0, 2, shape)
    return paffma.Code(users, bits, length, pas=2, parity_rows=rows)


def post(block, *messages, end=True):
    """Queues PDUs at a source or a transmitter, and then the end of their sender."""
    block = block._parts[0] if isinstance(block, gr.hier_block2) else block
    for message in messages:
        block._post(pmt.intern("pdus"), message)
    if end:
        block._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))


def listen(flowgraph, symbols, receiver, port="packets"):
    debug = blocks.message_debug()
    flowgraph.connect(symbols, receiver)
    flowgraph.msg_connect(receiver, port, debug, "store")
    return debug


def heard(debug, user):
    return [bytes(body) for meta, body in stored(debug) if meta["user"] == user]


def read(frames, user=0, tags=()):
    """What a receiver makes of these frames of one user: packets, and its counts."""
    code = code_of(frames.shape[1])
    bits = np.zeros((len(frames), 2, code.bits), np.uint8)
    bits[:, user] = frames
    symbols = paffma.transmit(code, bits).sum(axis=1).astype(np.complex64)
    flowgraph, receiver = gr.top_block(), paffma.receiver(code, n0=0.01, threads=1)
    debug = listen(flowgraph, source(symbols, tags), receiver)
    run(flowgraph)
    assert not heard(debug, 1 - user)
    return heard(debug, user), receiver.packet_counts()["users"][user]


@settings(max_examples=20)
@given(bits=SIZES, packets=st.lists(st.binary(max_size=40), min_size=1, max_size=4))
def test_the_source_writes_the_twins_format(bits, packets):
    block = paffma.pdu_source(code_of(bits), [1], packets=True)
    post(block, *map(pdu, packets))
    expected = [record(1, number, packet, bits) for number, packet in enumerate(packets)]
    expected += [record(1, len(packets), None, bits)] * 16
    np.testing.assert_array_equal(
        data(run_chain(block, sink(np.uint8)), bits), np.concatenate(expected)
    )


@settings(max_examples=30)
@given(
    bits=SIZES,
    packets=st.lists(st.binary(max_size=30), min_size=1, max_size=8),
    seed=st.integers(0, 2**32),
)
def test_damage_costs_only_the_packet_that_it_hits_and_is_counted(bits, packets, seed):
    random, records, whole = np.random.default_rng(seed), [], []
    for number, packet in enumerate(packets):
        frames = record(0, number, packet, bits)
        damage = random.choice(["none", "none", "flip", "lose frame", "lose all"])
        if damage == "flip":
            frames.reshape(-1)[random.integers(8 * (len(packet) + 12))] ^= 1
        elif damage == "lose frame":
            frames = np.delete(frames, 0, axis=0)
            frames[:1] ^= 1  # or the frame before could stand in, by chance
        elif damage == "lose all":
            frames = frames[:0]
        else:
            whole.append(packet)
        idle = record(0, number + 1, None, bits)
        records += [
            frames,
            idle[: random.integers(len(idle) + 1)] if damage == "none" else idle[:0],
        ]
    delivered, counts = read(np.concatenate([*records, idle]))
    assert delivered == whole
    assert counts == {"user": 0, "delivered": len(whole), "lost": len(packets) - len(whole)}


def test_a_packet_that_loses_its_middle_or_its_end_is_counted(capfd):
    first, second, third = (record(0, number, bytes(100), 64) for number in range(3))
    delivered, counts = read(np.concatenate([first[:3], first[9:], second, third[:-1]]))
    assert (delivered, counts["lost"]) == ([bytes(100)], 2)
    assert "User 0 has lost 2 of 3 packets" in "".join(capfd.readouterr())


def test_no_packet_passes_for_another_users_or_comes_out_of_another():
    assert read(record(0, 0, b"mine", 64), user=1)[0] == []
    inner = np.packbits(record(0, 1, b"inner", 64)).tobytes()
    assert read(record(0, 0, inner, 64)[1:])[0] == []


@pytest.mark.parametrize(
    ("numbers", "lost"),
    [
        ([0, 1, 2, 0, 1], 0),
        ([0, 1, 2, 1], 1),
        ([32766, 32767, 32768], 32766),
        ([32766, 32770], 32769),
        ([30000, 35000], 34999),
        ([20000, 3], 20003),
    ],
)
def test_the_count_follows_a_sender_that_restarts_or_wraps(numbers, lost):
    delivered, counts = read(np.concatenate([record(0, n, b"x", 64) for n in numbers]))
    assert (len(delivered), counts["lost"]) == (len(numbers), lost)


@pytest.mark.parametrize(("frames", "lost"), [(2 * 3000, 33_000), (3000, 30_000 + 233)])
def test_a_loss_across_the_wrap_is_told_from_a_restart_by_the_time_that_it_took(frames, lost):
    before, after = (record(0, number, b"x", 64) for number in (30_000, 33_001))
    later = tag(len(before) * code_of(64).length, "frame", len(before) + frames)
    assert read(np.concatenate([before, after]), tags=[later])[1]["lost"] == lost


def test_packets_are_counted_with_no_wire_and_a_chance_header_is_not():
    code = code_of(64)
    bits = np.random.default_rng(0).integers(0, 2, (6, 2, 64), np.uint8)
    bits[:, 0] = np.concatenate([record(0, number, b"x", 64) for number in (0, 1, 3)])
    bits[2, 1] = record(1, 777, b"x", 64)[0]
    symbols = paffma.transmit(code, bits).sum(axis=1).astype(np.complex64)
    receiver = paffma.receiver(code, n0=0.01)
    run_chain(source(symbols), receiver, sink(np.uint8))
    counts = receiver.packet_counts()["users"]
    assert [(user["delivered"], user["lost"]) for user in counts] == [(3, 1), (0, 0)]


@pytest.mark.parametrize("decoder", ["joint", "scl", "bmd"])
def test_packets_of_up_to_64_kib_arrive_and_longer_ones_are_counted(decoder):
    code, random = small_code(3, 64, 256), np.random.default_rng(0)
    longest = 2**16 if decoder == "joint" else 300
    sent = {0: [random.bytes(longest), b"", bytes(9)], 1: [], 2: [b"\0", random.bytes(77)]}
    transmitter = paffma.transmitter(code, payload="packets", ports="sum")
    too_long = pdu(bytes(2**16 + 1), user=1)
    post(transmitter, too_long, *(pdu(p, user=user) for user in sent for p in sent[user]))
    flowgraph, receiver = gr.top_block(), paffma.receiver(code, decoder)
    channel = paffma.gmac(code, 14, ports="sum")
    flowgraph.connect(transmitter, channel)
    debug = listen(flowgraph, channel, receiver)
    run(flowgraph)
    assert {user: heard(debug, user) for user in sent} == sent
    counts = receiver.packet_counts()
    assert (counts["delivered"], counts["lost"], transmitter.malformed()) == (5, 0, 1)


def test_in_noise_each_packet_arrives_whole_or_is_counted():
    code, random = small_code(), np.random.default_rng(1)
    sent = [[random.bytes(6) for _ in range(60)] for _ in range(3)]
    transmitter = paffma.transmitter(code, payload="packets", ports="sum")
    post(transmitter, *(pdu(p, user=user) for user in range(3) for p in sent[user]))
    flowgraph, receiver = gr.top_block(), paffma.receiver(code, list_size=64)
    channel = paffma.gmac(code, 2.5, ports="sum")
    flowgraph.connect(transmitter, channel)
    debug = listen(flowgraph, channel, receiver)
    run(flowgraph)
    for user, counts in enumerate(receiver.packet_counts()["users"]):
        delivered = heard(debug, user)
        assert delivered == [packet for packet in sent[user] if packet in delivered]
        assert counts["lost"] == 60 - len(delivered) and 0 < counts["lost"] < 60


@pytest.mark.parametrize(("packets", "unsent"), [(True, 4), (False, 3)])
def test_what_the_last_frame_leaves_behind_is_counted_and_logged(packets, unsent, capfd):
    block = paffma.pdu_source(small_code(), [0], frames=21, packets=packets)
    post(block, *[pdu(bytes(20))] * 5)  # of 16 frames each as packets, and 10 bare
    run_chain(block, sink(np.uint8))
    assert block.unsent() == unsent
    assert f"{unsent} PDUs not yet sent" in "".join(capfd.readouterr())


def joined(code, transmitters, port):
    flowgraph, channel = gr.top_block(), paffma.gmac(code, 20)
    for user, transmitter in enumerate(transmitters):
        flowgraph.connect(transmitter, (channel, user))
    return flowgraph, listen(flowgraph, channel, paffma.receiver(code), port)


@pytest.mark.parametrize("payload", ["pdus", "packets"])
def test_an_idle_transmitter_holds_up_nobody_and_an_ended_one_cuts_nobody_off(payload):
    code = small_code()
    first, second, idle = (paffma.transmitter(code, [user], payload=payload) for user in range(3))
    flowgraph, debug = joined(code, [first, second, idle], payload)

    def text(user):
        return b"".join(heard(debug, user)).replace(b"\0", b"")

    with running(flowgraph):
        post(first, pdu(b"early"))
        wait_until(lambda: text(0) == b"early")
        post(second, pdu(b"late" * 300))
        post(idle)
    assert [text(user) for user in range(3)] == [b"early", b"late" * 300, b""]
    if payload == "pdus":
        assert debug.num_messages() == 3 * (3 + 600)  # no frame is made that nobody needs
    else:
        assert debug.num_messages() == 2


def test_an_idle_transmitter_keeps_step_with_test_payloads_and_with_bits():
    code = small_code()
    for payload in "test", "bits":
        busy = paffma.transmitter(code, [0], payload=payload, frames=300)
        idle = [paffma.transmitter(code, [user], payload="pdus") for user in (1, 2)]
        flowgraph, debug = joined(code, [busy, *idle], "pdus")
        if payload == "bits":
            flowgraph.connect(source(np.ones(300 * code.bits, np.uint8)), busy)
        else:
            post(idle[0])  # that its sender has ended must not cut the others off
        run(flowgraph)
        assert heard(debug, 1) == [bytes(2)] * 300


def timed(transmitter, code, bursts_a_second):
    """A flowgraph that gives each burst's time and payload."""
    fmt = paffma.BurstFormat(code)
    rate = bursts_a_second * fmt.period
    framer = paffma.burst_framer(fmt, [0], sample_rate=rate, start_time=5)
    flowgraph, samples = gr.top_block(), sink(np.complex64)
    flowgraph.connect(transmitter, framer, samples)
    receiver = paffma.receiver(code, gains=[1, 0, 0], n0=0.01)
    return flowgraph, framer, listen(flowgraph, transmitter, receiver, "pdus")


def test_pdus_into_a_timed_framer_are_numbered_by_time():
    code = small_code()
    transmitter = paffma.transmitter(code, [0], payload="pdus")
    began = time.monotonic()
    flowgraph, framer, debug = timed(transmitter, code, 500)
    with running(flowgraph):
        wait_until(lambda: framer.bursts() >= 100)  # with no PDU at all
        posted = framer.bursts()
        post(transmitter, pdu(b"hi"))
    (frame,) = (meta["frame"] for meta, body in stored(debug) if bytes(body) == b"hi")
    assert posted <= frame <= 1.001 * 500 * (time.monotonic() - began) + 1


def test_no_data_is_spent_on_frames_that_are_not_received():
    code = small_code()
    transmitter = paffma.transmitter(code, [0], payload="pdus")
    flowgraph, framer, debug = timed(transmitter, code, 1)
    framer._set_first_payload(30)
    post(transmitter, pdu(b"hi"))
    run(flowgraph)
    assert heard(debug, 0) == [bytes(2)] * 30 + [b"hi"]
