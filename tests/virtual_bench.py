"""Stock gr-uhd blocks on one virtual air, with timed bursts to feed them."""

import secrets
import time

import numpy as np
import pmt
from gnuradio import blocks, gr, uhd
from gnuradio.paffma.radio.device import virtual
from gnuradio.paffma.radio.device.events import Mailbox

RATE = 1e6
START = 100  # seconds on every clock when the receiver starts


def pulse(length=600, delay=0.0):
    """A smooth burst over half the band, known at any fractional delay."""
    n = np.arange(length) - length / 2 - delay
    return 0.5 * np.exp(-((n / 60) ** 2)) * np.cos(0.5 * np.pi * n)


def tag(offset, key, value):
    return gr.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def timed(starts, samples, second=START):
    tags = []
    for index, start in enumerate(starts):
        when = pmt.make_tuple(pmt.from_uint64(second), pmt.from_double(start / RATE))
        tags.append(tag(index * len(samples), "tx_time", when))
        tags.append(tag(index * len(samples), "len", pmt.from_long(len(samples))))
    return blocks.vector_source_c(np.tile(samples, len(starts)), tags=tags)


class Bench:
    def __init__(self, receiver="", mode="stepped=1"):
        virtual.load_module()
        self.common = f"type=paffma_virtual,air={secrets.token_hex(4)},{mode}"
        self.top = gr.top_block()
        self.source = uhd.usrp_source(
            f"{self.common},serial=rx,loss=0,noise=-200,{receiver}", uhd.stream_args("fc32")
        )
        self.sinks = []

    def sink(self, args="", *feeds, channels=(0,)):
        stream = uhd.stream_args("fc32", channels=list(channels))
        sink = uhd.usrp_sink(f"{self.common},serial={len(self.sinks)},{args}", stream, "len")
        for port, feed in enumerate(feeds):
            self.top.connect(feed, (sink, port))
        self.sinks.append(sink)
        return sink

    def run(self, count, second=START, most_items=10_000_000):
        for block in (self.source, *self.sinks):
            block.set_time_now(uhd.time_spec(second - 1, 0.0), uhd.ALL_MBOARDS)
        self.source.set_start_time(uhd.time_spec(second, 0.0))
        self.heard = blocks.vector_sink_c()
        self.top.connect(self.source, blocks.head(8, count), self.heard)
        self.top.run(most_items)
        return np.array(self.heard.data())


def placed(count, start, samples):
    out = np.zeros(count, complex)
    out[start : start + len(samples)] = samples
    return out


class Events:
    def __init__(self, sink):
        self.mailbox, self.found = Mailbox(sink, "async_msgs"), []

    def wait_for(self, count):
        """(code, channel, samples after the receiver's start), in the order of time."""
        while len(self.found) < count:
            time.sleep(0.01)
            for message in self.mailbox:
                channel, stamp, codes = (
                    pmt.dict_ref(pmt.cdr(message), pmt.intern(key), pmt.PMT_NIL)
                    for key in ("channel", "time_spec", "event_code")
                )
                seconds = pmt.to_long(pmt.car(stamp)) - START + pmt.to_double(pmt.cdr(stamp))
                event = str(pmt.car(codes)), pmt.to_uint64(channel), round(seconds * RATE)
                self.found.append(event)
        return sorted(self.found, key=lambda event: (event[2], event[0], event[1]))
