"""The unbroken stream to a USRP sink, and the sink's messages, with no radio."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, paffma
from gnuradio.paffma import _native
from gnuradio.paffma.radio.device.events import AsyncEvents

RATE, START, LEAD_IN = 1e6, (2**31, 0.0002), 600
FORMAT = paffma.BurstFormat(paffma.design(users=2, bits=16, length=256))
PORT = pmt.intern("async_msgs")


def event(code, seconds, channel=0):
    body = {
        "event_code": pmt.list1(pmt.intern(code)),
        "time_spec": pmt.cons(pmt.from_long(START[0]), pmt.from_double(START[1] + seconds)),
        "channel": pmt.from_uint64(channel),
    }
    message = pmt.make_dict()
    for key, value in body.items():
        message = pmt.dict_add(message, pmt.intern(key), value)
    return pmt.cons(pmt.intern("uhd_async_msg"), message)


class Sink(gr.sync_block):
    """Places each segment at its time, and reports `events` as it takes their samples."""

    def __init__(self, events=()):
        super().__init__("sink", in_sig=[np.complex64], out_sig=None)
        self.message_port_register_out(PORT)
        self.events, self.samples, self.tags = list(events), [], []

    def work(self, inputs, outputs):
        self.samples += inputs[0].tolist()
        for tag in self.get_tags_in_window(0, 0, len(inputs[0])):
            self.tags.append((str(tag.key), tag.offset, pmt.to_python(tag.value)))
        while self.events and self.events[0][0] < len(self.samples):
            self.message_port_pub(PORT, self.events.pop(0)[1])
        return len(inputs[0])

    def segments(self):
        """Each one's first sample since the start, and its samples."""
        starts = [tag[1:] for tag in self.tags if tag[0] == "tx_time"]
        lengths = [tag[1:] for tag in self.tags if tag[0] == "packet_len"]
        assert [offset for offset, _ in lengths[::2]] == [offset for offset, _ in starts]
        assert [length for _, length in lengths[1::2]] == [1] * len(starts)
        return [
            (round((seconds - START[0] + fraction - START[1]) * RATE), self.samples[at : end + 1])
            for (at, (seconds, fraction)), (end, _) in zip(starts, lengths[1::2], strict=True)
        ]


def sent(frames, *events, late_queue=0):
    """The segments, and a framer's own gapless stream after a lead-in."""
    graph, sink, plain = gr.top_block(), Sink(events), blocks.vector_sink_c()
    symbols = paffma.transmitter(FORMAT.code, frames=frames, ports="sum")
    timed = paffma.burst_framer(FORMAT, sample_rate=RATE, start_time=START, ports="sum")
    joiner = _native.burst_joiner(FORMAT, 1, RATE, late_queue)
    graph.connect(symbols, timed, joiner, sink)
    graph.connect(symbols, paffma.burst_framer(FORMAT, ports="sum"), plain)
    graph.msg_connect(sink, "async_msgs", joiner, "async_msgs")
    graph.run()
    return sink.segments(), [0] * LEAD_IN + list(plain.data())


def test_a_run_is_one_segment_with_zeros_between_its_bursts():
    ((start, samples),), plain = sent(30, (5000, event("burst_ack", 0.004)))
    assert start == -LEAD_IN
    assert len(samples) == LEAD_IN + 29 * FORMAT.period + FORMAT.burst_samples + 1
    assert samples == plain[: len(samples)]


@pytest.mark.parametrize("code", ["underflow", "time_error", "seq_error_in_burst"])
def test_after_an_error_the_stream_is_timed_afresh_within_the_stated_time(code):
    fault = 5000
    old_news = (fault + 40_000, event("time_error", (fault + 100) / RATE))
    segments, plain = sent(80, (LEAD_IN + fault, event(code, fault / RATE)), old_news)
    (_, before), (start, after) = segments
    assert len(before) - LEAD_IN + LEAD_IN / 2 <= start < fault + 0.03 * RATE
    assert not any(after[:LEAD_IN])
    assert after[LEAD_IN:] == plain[start + 2 * LEAD_IN : start + LEAD_IN + len(after)]
    assert start + len(after) == 79 * FORMAT.period + FORMAT.burst_samples + 1


def test_a_host_that_is_far_behind_skips_what_is_overdue():
    now = 60 * FORMAT.period
    (_, before), (start, _) = sent(80, (1000, event("time_error", now / RATE)))[0]
    assert len(before) < now and now <= start < now + FORMAT.period


def test_an_rfnoc_stream_restarts_only_once_its_queue_has_drained():
    fault, queue = 5000, 20_000
    late = (LEAD_IN + fault, event("underflow", fault / RATE))
    (_, (start, after)), plain = sent(400, late, late_queue=queue)
    assert fault + queue + 0.1 * RATE < start < fault + queue + 0.15 * RATE
    assert after[LEAD_IN:] == plain[start + 2 * LEAD_IN : start + LEAD_IN + len(after)]


def test_each_channel_of_a_device_keeps_its_own_time():
    graph, joiner = gr.top_block(), _native.burst_joiner(FORMAT, 2, RATE, 0)
    sinks = [blocks.vector_sink_c() for _ in range(2)]
    for port, delay in enumerate([0, 2000]):
        framer = paffma.burst_framer(FORMAT, sample_rate=RATE, start_time=START, ports="sum")
        _native.delay_bursts(framer, delay)
        symbols = paffma.transmitter(FORMAT.code, frames=9, ports="sum")
        graph.connect(symbols, framer, (joiner, port))
        graph.connect((joiner, port), sinks[port])
    graph.run()
    early, late = (list(sink.data()) for sink in sinks)
    assert early[:-2000] == late[2000:] == sent(9)[0][0][1]


def test_a_run_of_errors_counts_once_and_for_its_own_board():
    sink = Sink()
    events = AsyncEvents(sink, channels=[1, 0], quiet=0.01, unbroken=True)
    for message in (
        *(event("time_error", 0.1 + n * 0.004, channel=1) for n in range(8)),
        event("underflow", 0.11),
        event("time_error", 0.15),  # before the stream is timed afresh,
        event("burst_ack", 0.2),
        event("time_error", 0.205),  # and just after
        event("burst_ack", 0.2, channel=1),
        event("time_error", 0.5, channel=1),
        event("time_error", 0.5, channel=7),
        event("burst_ack", 0.6),
    ):
        sink.message_port_pub(PORT, message)
    assert [{kind: n for kind, n in counts.items() if n} for counts in events.poll()] == [
        {"late": 2},
        {"underflows": 1},
    ]
