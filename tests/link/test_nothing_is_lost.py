# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames survive any cut, length, restart and change of parameters."""

import gc
import random
from functools import cache

import numpy as np
import pytest
from gnuradio import blocks, gr, paffma
from gnuradio.paffma.link.loopback import Loopback
from streams import (
    DECODERS,
    data,
    random_bits,
    received,
    run,
    run_chain,
    sink,
    small_code,
    source,
    tag,
    tags,
    wait_until,
)

CODE = small_code()
each_decoder = pytest.mark.parametrize("decoder", DECODERS)


@cache
def plain_code(users, bits, length):
    """A code on the heaviest rows, which takes no time to construct."""
    rows = sorted(range(length), key=int.bit_count)[-(length - bits + 8) :]
    return paffma.Code(users, bits, length, rows, pas=2)


def totals(counter):
    counts = counter.counts()
    return counts["frames"], counts["bit_errors"]


def staged_link(code, decoder, frames, between=lambda size: []):
    """Each stage as its own block, with any stock blocks between them."""
    flowgraph = gr.top_block()
    stages = [kind(code) for kind in (paffma.ep_encoder, paffma.f2c_mapper, paffma.power_adjust)]
    stages.append(paffma.gmac(code, 25))
    payloads, counter = paffma.payload_source(code, frames=frames), paffma.error_counter(code)
    flowgraph.connect(payloads, *between(1), stages[0])
    for user in range(code.users):
        encoder, mapper, power, channel = ((stage, user) for stage in stages)
        flowgraph.connect(encoder, *between(1), mapper, power, *between(8), channel)
    receiver = paffma.receiver(code, decoder, 4)
    flowgraph.connect(stages[-1], *between(8), receiver, *between(1), counter)
    return flowgraph, [payloads, *stages, receiver._mud, counter]


@each_decoder
@pytest.mark.parametrize("seed", range(4))
def test_any_cut_of_the_stream_gives_every_frame(decoder, seed):
    rng = random.Random(seed)

    def cut(block):
        block.set_max_noutput_items(rng.choice([1, 7, 127, 129, 1000]))
        return block

    frames = rng.choice([1, 2, 9, 33])
    flowgraph, ours = staged_link(CODE, decoder, frames, lambda size: [cut(blocks.copy(size))])
    for block in ours:
        cut(block)
    run(flowgraph, rng.choice([1, 50, 10_000]))
    assert totals(ours[-1]) == (frames, 0)
    assert not any(block.partial_frames() or block.malformed() for block in ours)


@each_decoder
@pytest.mark.parametrize("frames", [1, 5])
def test_the_largest_length_passes_default_buffers(decoder, frames):
    flowgraph, ours = staged_link(
        plain_code(2, 64, 16384), decoder, frames, lambda size: [blocks.copy(size)]
    )
    run(flowgraph)
    assert totals(ours[-1]) == (frames, 0)


def test_buffers_smaller_than_a_frame_lose_nothing():
    code = plain_code(2, 64, 16384)
    mapper = paffma.f2c_mapper(code, [0])
    mapper.set_max_output_buffer(0, 512)
    end = run_chain(
        paffma.payload_source(code, [0], frames=3),
        paffma.ep_encoder(code, [0]),
        mapper,
        sink(np.complex64),
    )
    assert (abs(data(end, 16384)).sum(axis=1) == 128).all()
    assert tags(end, "frame") == {0: 0, 16384: 1, 32768: 2}


@pytest.mark.parametrize("shape", [(512, 16, 16384), (512, 1, 1024), (1, 1, 16)])
def test_loopback_at_the_extremes(shape):
    flowgraph = Loopback(plain_code(*shape), 40, frames=3, list_size=4)
    flowgraph.measure()
    report = flowgraph.counter.counts()
    assert (report["frames"], report["bit_errors"], len(report["users"])) == (3, 0, shape[0])


@each_decoder
@pytest.mark.parametrize("whole", [0, 3])
def test_a_trailing_partial_frame_is_reported(decoder, whole, capfd):
    sent = random_bits(CODE, 4)
    y, n0 = received(CODE, sent)
    receiver = paffma.receiver(CODE, decoder, n0=n0)
    bits = run_chain(source(y.reshape(-1)[: 128 * whole + 100]), receiver, sink(np.uint8))
    np.testing.assert_array_equal(data(bits, 3, 16), sent[:whole])
    assert receiver.partial_frames() == 1
    assert "dropped its 100 of 128 items" in "".join(capfd.readouterr())


@pytest.mark.parametrize("items", [0, 1, 47, 48, 49])
def test_a_block_without_outputs_ends_on_any_tail(items):
    counter = run_chain(source(np.zeros(items, np.uint8)), paffma.error_counter(CODE))
    assert (counter.counts()["frames"], counter.partial_frames()) == (items // 48, items % 48 > 0)


@each_decoder
def test_the_next_frame_tag_repairs_a_loss_of_samples(decoder):
    sent = random_bits(CODE, 4)
    y, n0 = received(CODE, sent)
    marks = [tag(offset, "frame", f) for f, offset in enumerate([0, 128, 246, 374])]
    receiver = paffma.receiver(CODE, decoder, n0=n0)
    bits = run_chain(source(np.delete(y, range(200, 210)), marks), receiver, sink(np.uint8))
    np.testing.assert_array_equal(data(bits, 3, 16), sent[[0, 2, 3]])
    assert (list(tags(bits, "frame").values()), receiver.partial_frames()) == ([0, 2, 3], 1)


def test_each_run_of_a_finite_flowgraph_sends_its_frames(capfd):
    flowgraph = Loopback(plain_code(2, 64, 1024), 20, frames=30)
    for runs in range(1, 4):
        run(flowgraph)
        assert totals(flowgraph.counter) == (30 * runs, 0)
    assert capfd.readouterr() == ("", "")


@each_decoder
def test_restarts_garbage_collection_and_live_changes(decoder):
    rng = random.Random(decoder)
    flowgraph, counter = gr.top_block(), paffma.error_counter(CODE)
    code = paffma.Code(3, 16, 128, CODE.index_set, pas=2)
    transmitter, receiver = paffma.transmitter(code), paffma.receiver(code, decoder, 8, threads=3)
    channel = paffma.gmac(code, 25, tag_true_gains=True)
    for user in range(3):
        flowgraph.connect((transmitter, user), (channel, user))
    flowgraph.connect(channel, receiver, counter)
    del code, transmitter

    for turn in range(100):
        if turn % 25 == 0:
            gc.collect()
        goal = counter.counts()["frames"] + rng.choice([0, 0, 1, 40])
        flowgraph.start()
        channel.set_ebn0_db(rng.uniform(25, 40))
        channel.set_phases(rng.uniform(0, 6))
        receiver.set_n0(rng.uniform(0.1, 1))
        wait_until(lambda: counter.counts()["frames"] >= goal)  # noqa: B023
        flowgraph.stop()
        flowgraph.wait()
    frames, errors = totals(counter)
    assert frames > 100 and errors == 0
    assert receiver.partial_frames() == counter.partial_frames() == 0


@each_decoder
def test_frames_stay_whole_across_lock_and_unlock(decoder):
    flowgraph = Loopback(CODE, 25, frames=0, decoder=decoder, list_size=8)
    flowgraph.start()
    for _ in range(15):
        goal = flowgraph.counter.counts()["frames"] + 50
        wait_until(lambda: flowgraph.counter.counts()["frames"] >= goal)  # noqa: B023
        flowgraph.lock()
        flowgraph.unlock()
    flowgraph.stop()
    flowgraph.wait()
    assert flowgraph.counter.counts()["bit_errors"] == 0
    assert flowgraph.receiver.partial_frames() == 0


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        ("payload_source", {"users": 3}, "must list user numbers"),
        ("payload_source", {"frames": -1}, "frames must be"),
        ("pdu_source", {"senders": 0}, "senders must be"),
        ("pdu_source", {"code": plain_code(1, 1, 16)}, "at least 8 bits"),
        ("ep_encoder", {"users": [3]}, "from 0 to 2"),
        ("f2c_mapper", {"users": [1, 1]}, "listed twice"),
        ("power_adjust", {"users": []}, "users is empty"),
        ("transmitter", {"payload": "pdu"}, "Did you mean 'pdus'"),
        ("transmitter", {"code": None}, "must be a paffma.Code"),
        ("transmitter", {"code": plain_code(1025, 1, 2048)}, "at most 1024 users"),
        ("gmac", {"ebn0_db": float("nan")}, "finite"),
        ("gmac", {"ebn0_db": 999}, "from -200 to 200"),
        ("gmac", {"ebn0_db": 5, "gains": [1, 1]}, "one for each of 3 users"),
        ("gmac", {"ebn0_db": 5, "phases": [[1, 2, 3]]}, "flat list"),
        ("gmac", {"ebn0_db": 5, "delays": float("inf")}, "delays must be finite"),
        ("gmac", {"ebn0_db": 5, "frequency_offsets": 100}, "cycles per sample"),
        ("gmac", {"ebn0_db": 5, "drifts": -1}, "at least 0"),
        ("gmac", {"ebn0_db": 5, "fading": "rice"}, "rician"),
        ("gmac", {"ebn0_db": 5, "symbol_energy": 0}, "symbol_energy"),
        ("c2f_llr_block", {"n0": 0}, "n0 must be"),
        ("scl_mud", {"select": "best"}, "distance"),
        ("bmd_mud", {"norm": 3}, "norm"),
        ("joint_mud", {"list_size": 0}, "list_size"),
        ("joint_mud", {"gains": [1, 1]}, "3 finite numbers"),
        ("receiver", {"threads": 10**6}, "threads"),
        ("receiver", {"decoder": "sc"}, "scl"),
        ("error_counter", {"code": "code.json"}, "Code.load"),
    ],
)
def test_bad_arguments_are_refused_by_name(kind, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(paffma, kind)(**{"code": CODE, **arguments})
