# SPDX-License-Identifier: GPL-3.0-or-later
"""Small codes, and ways to push arrays through running flowgraphs."""

import time
from contextlib import contextmanager
from functools import cache
from threading import Event, Thread

import numpy as np
import pmt
from gnuradio import blocks, gr, paffma

DECODERS = ["joint", "scl", "bmd"]
_SUFFIX = {"uint8": "b", "float32": "f", "complex64": "c"}


@cache
def small_code(users=3, bits=16, length=128):
    return paffma.design(users=users, bits=bits, length=length, pas=2)


def random_bits(code, frames, seed=0):
    shape = (frames, code.users, code.bits)
    return np.random.default_rng(seed).integers(0, 2, shape, dtype=np.uint8)


def received(code, bits, gains=1, ebn0_db=16):
    """The users' sum with noise, (frames, m), and its N0."""
    n0 = code.n0(ebn0_db)
    y = (paffma.transmit(code, bits) * np.asarray(gains)[..., None]).sum(axis=-2)
    noise = np.random.default_rng(1).normal(0, np.sqrt(n0 / 2), (2, *y.shape))
    return (y + noise[0] + 1j * noise[1]).astype(np.complex64), n0


def tag(offset, key, value):
    item = gr.tag_t()
    item.offset, item.key = offset, pmt.intern(key)
    item.value = value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)
    return item


def source(items, tags=(), repeat=False):
    make = getattr(blocks, f"vector_source_{_SUFFIX[items.dtype.name]}")
    return make(items.reshape(-1).tolist(), repeat, 1, list(tags))


def sink(dtype):
    return getattr(blocks, f"vector_sink_{_SUFFIX[np.dtype(dtype).name]}")()


def data(block, *shape):
    return np.array(block.data()).reshape(-1, *shape)


def tags(block, key):
    """The values of a sink's tags with this key, by offset."""
    return {t.offset: pmt.to_python(t.value) for t in block.tags() if str(t.key) == key}


def stored(debug):
    """The messages in a message_debug block's store."""
    return [pmt.to_python(debug.get_message(i)) for i in range(debug.num_messages())]


def pdu(payload, **metadata):
    return pmt.cons(pmt.to_pmt(metadata), pmt.init_u8vector(len(payload), list(payload)))


@contextmanager
def running(flowgraph, *arguments):
    """Starts a flowgraph, and then expects it to end by itself."""
    ended = Event()
    flowgraph.start(*arguments)
    waiter = Thread(target=lambda: (flowgraph.wait(), ended.set()), daemon=True)
    waiter.start()
    try:
        yield
        assert ended.wait(60), "the flowgraph hangs"
    finally:
        flowgraph.stop()
        waiter.join(60)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "the flowgraph makes no progress"
        time.sleep(0.001)


def run(flowgraph, *arguments):
    with running(flowgraph, *arguments):
        pass


def run_chain(*chain):
    """Runs blocks in series, and gives the last one."""
    flowgraph = gr.top_block()
    flowgraph.connect(*chain)
    run(flowgraph)
    return chain[-1]


def run_ports(flowgraph, block, count):
    """Runs a flowgraph with a sink on each of a block's complex outputs, and gives the sinks."""
    sinks = [sink(np.complex64) for _ in range(count)]
    for port, end in enumerate(sinks):
        flowgraph.connect((block, port), end)
    run(flowgraph)
    return sinks


def run_receiver(receiver, y, stream_tags=()):
    """Gives a receiver's bit sink and its PDUs."""
    flowgraph, bits, debug = gr.top_block(), sink(np.uint8), blocks.message_debug()
    flowgraph.connect(source(y, stream_tags), receiver, bits)
    flowgraph.msg_connect(receiver, "pdus", debug, "store")
    run(flowgraph)
    return bits, stored(debug)
