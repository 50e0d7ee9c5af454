# SPDX-License-Identifier: GPL-3.0-or-later
"""C2F, the MUDs and the receiver."""

import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, paffma
from streams import (
    DECODERS,
    data,
    random_bits,
    received,
    run,
    run_chain,
    run_receiver,
    sink,
    small_code,
    source,
    stored,
    tag,
    tags,
)

CODE = small_code()
each_decoder = pytest.mark.parametrize("decoder", DECODERS)


def test_c2f_block_equals_the_array_function():
    y, n0 = received(CODE, random_bits(CODE, 9), ebn0_db=4)
    llrs = run_chain(
        source(y, [tag(0, "n0", n0)]), paffma.c2f_llr_block(CODE, n0=99), sink(np.float32)
    )
    np.testing.assert_array_equal(data(llrs, 128), paffma.c2f_llr(CODE, y, n0))


@pytest.mark.parametrize("threads", [1, 5])
@pytest.mark.parametrize(
    "options",
    [
        {"decoder": "joint", "list_size": 64},
        {"decoder": "scl", "list_size": 4, "select": "crc", "early_exit": False},
        {"decoder": "scl", "list_size": 16},
        {"decoder": "bmd", "list_size": 8, "norm": 2},
    ],
)
def test_receiver_decides_as_the_array_function_and_keeps_the_order(options, threads):
    sent = random_bits(CODE, 700)
    y, n0 = received(CODE, sent, ebn0_db=2)
    expected = paffma.decode(CODE, y, n0, **options)
    assert (expected != sent).any()
    bits = run_chain(
        source(y), paffma.receiver(CODE, n0=n0, threads=threads, **options), sink(np.uint8)
    )
    np.testing.assert_array_equal(data(bits, 3, 16), expected)
    assert tags(bits, "frame") == {48 * f: f for f in range(700)}


def test_scl_by_crc_needs_no_symbols():
    sent = random_bits(CODE, 5)
    y, n0 = received(CODE, sent)
    bits, pdus = run_receiver(
        paffma.scl_mud(CODE, select="crc", n0=n0), paffma.c2f_llr(CODE, y, n0)
    )
    np.testing.assert_array_equal(data(bits, 3, 16), sent)
    assert all(meta["fits"] and not meta["absent"] for meta, _ in pdus)


@each_decoder
def test_pdus_hold_the_bytes_and_what_is_known_of_them(decoder):
    code = small_code(3, 13, 64)
    sent, gains = random_bits(code, 2), [0.5j, 0, 0.5j]
    y, n0 = received(code, sent, gains, ebn0_db=22)
    marks = [tag(0, "frame", 40), tag(0, "n0", n0), tag(0, "gains", gains), tag(64, "rx_time", 7)]
    bits, pdus = run_receiver(paffma.receiver(code, decoder), y, marks)

    assert [(meta["frame"], meta["user"]) for meta, _ in pdus] == [
        (f, j) for f in (40, 41) for j in range(3)
    ]
    for meta, body in pdus:
        user = meta["user"]
        assert set(meta) == {"user", "frame", "fits", "reliability", "absent", "n0", "gain"}
        assert (meta["n0"], meta["gain"], meta["absent"]) == (n0, gains[user], user == 1)
        assert meta["fits"]
        if user != 1:
            assert meta["reliability"] > 0.99
            assert bytes(body) == np.packbits(sent[meta["frame"] - 40, user]).tobytes()
    assert tags(bits, "rx_time") == {39: 7}
    np.testing.assert_array_equal(tags(bits, "gains")[39], gains)


def test_a_weak_user_does_not_lower_the_others_reliability():
    sent, gains = random_bits(CODE, 40), [1, 0.05, 1j]
    y, n0 = received(CODE, sent, gains)
    _, pdus = run_receiver(paffma.joint_mud(CODE, n0=n0, gains=gains, list_size=256), y)
    strong, weak, other = np.reshape([meta["reliability"] for meta, _ in pdus], (40, 3)).mean(
        axis=0
    )
    assert min(strong, other) > 0.9 > 0.5 > weak


@pytest.mark.parametrize("decoder", ["joint", "bmd"])
def test_gains_come_from_the_parameter_until_a_tag_gives_them(decoder):
    sent = random_bits(CODE, 6)
    gains = np.exp(2j * np.pi * np.random.default_rng(0).random((3, 3))).astype(np.complex64)
    y, n0 = received(CODE, sent, np.repeat(gains, 2, axis=0))
    marks = [tag(256, "gains", gains[1]), tag(512, "gains", gains[2].astype(complex))]
    bits, _ = run_receiver(paffma.receiver(CODE, decoder, n0=n0, gains=gains[0]), y, marks)
    np.testing.assert_array_equal(data(bits, 3, 16), sent)


@pytest.mark.parametrize(("gains", "aligned"), [([-2j] * 3, True), ([1, -1, 1], False)])
def test_scl_says_when_users_are_not_aligned(gains, aligned, capfd):
    sent = random_bits(CODE, 4)
    y, n0 = received(CODE, sent, gains)
    bits, _ = run_receiver(paffma.receiver(CODE, "scl", n0=n0), y, [tag(0, "gains", gains)])
    log = "".join(capfd.readouterr())
    assert ("not aligned" in log and "closed loop" in log) != aligned
    assert np.array_equal(data(bits, 3, 16), sent) == aligned


@each_decoder
def test_samples_that_are_not_finite_spoil_their_own_frame_only(decoder):
    sent = random_bits(CODE, 7)
    y, n0 = received(CODE, sent)
    y[1], y[3, 5], y[5, -1] = np.nan, np.inf, complex(0, -np.inf)
    bits, pdus = run_receiver(paffma.receiver(CODE, decoder, 32, n0=n0), y)
    np.testing.assert_array_equal(data(bits, 3, 16)[::2], sent[::2])
    assert [meta["fits"] for meta, _ in pdus[::3]] == [True, False] * 3 + [True]


@each_decoder
def test_malformed_tags_are_dropped_counted_and_logged(decoder, capfd):
    sent = random_bits(CODE, 5)
    y, n0 = received(CODE, sent)
    malformed = {
        "frame": [-1, 1.5, "two", None],
        "n0": [0, -1.0, np.nan, np.inf, 1e-300, 1j, "loud", [1.0]],
        "gains": [[1, 1], [1, 1, np.nan], [1, 1, "one"], [], 1.0, {"a": 1}, [1, 1, 1e300]],
    }
    pairs = [(key, value) for key, values in malformed.items() for value in values]
    receiver = paffma.receiver(CODE, decoder, n0=n0)
    bits, pdus = run_receiver(receiver, y, [tag(i * 32, *pair) for i, pair in enumerate(pairs)])
    np.testing.assert_array_equal(data(bits, 3, 16), sent)
    assert [(meta["frame"], meta["n0"]) for meta, _ in pdus[::3]] == [(f, n0) for f in range(5)]
    assert receiver.malformed() == len(pairs)
    assert "Dropped a frame tag" in "".join(capfd.readouterr())


def test_a_missing_noise_level_is_reported(capfd):
    y, _ = received(CODE, random_bits(CODE, 3))
    run_receiver(paffma.receiver(CODE), y)
    assert "".join(capfd.readouterr()).count("There is no n0 tag") == 1


def test_every_pdu_arrives_when_only_pdus_are_connected():
    y, n0 = received(CODE, random_bits(CODE, 50))
    for _ in range(20):
        flowgraph, debug, mud = gr.top_block(), blocks.message_debug(), paffma.bmd_mud(CODE, n0=n0)
        flowgraph.connect(source(y), mud)
        flowgraph.msg_connect(mud, "pdus", debug, "store")
        run(flowgraph)
        assert debug.num_messages() == 150
    assert stored(debug)[-1][0]["frame"] == 49


class SlowReader(gr.basic_block):
    def __init__(self, mud):
        super().__init__("slow_reader", None, None)
        self.mud = mud
        self.port, self.read, self.longest_queue = pmt.intern("in"), 0, 0
        self.message_port_register_in(self.port)
        self.set_msg_handler(self.port, self.handle)

    def handle(self, message):
        if self.longest_queue < 4000:
            time.sleep(0.02)
        self.read += 1
        # Not by nmsgs(), which takes no lock, and now and then gives nonsense.
        queued = CODE.users * self.mud.counts()["frames"] - self.read
        self.longest_queue = max(self.longest_queue, queued)


def test_a_slow_reader_of_pdus_slows_the_stream_and_misses_none():
    y, n0 = received(CODE, random_bits(CODE, 10))
    flowgraph, mud = gr.top_block(), paffma.bmd_mud(CODE, n0=n0, list_size=1)
    reader = SlowReader(mud)
    flowgraph.connect(source(y, repeat=True), blocks.head(8, 128 * 6000), mud)
    flowgraph.msg_connect(mud, "pdus", reader, "in")
    run(flowgraph)
    assert reader.read == 18_000
    assert 4000 <= reader.longest_queue <= 4096 + 3


class BrokenReader(SlowReader):
    def handle(self, message):
        raise RuntimeError("a bug in the handler")


def test_a_dead_reader_of_pdus_neither_stops_the_stream_nor_fills_the_memory(capfd):
    y, n0 = received(CODE, random_bits(CODE, 10))
    mud = paffma.bmd_mud(CODE, n0=n0, list_size=1)
    flowgraph, reader, bits = gr.top_block(), BrokenReader(mud), sink(np.uint8)
    flowgraph.connect(source(y, repeat=True), blocks.head(8, 128 * 2000), mud, bits)
    flowgraph.msg_connect(mud, "pdus", reader, "in")
    run(flowgraph)
    assert len(data(bits, 48)) == 2000
    assert reader.nmsgs(reader.port) <= 4096 + 3
    assert "has stopped reading" in "".join(capfd.readouterr())
