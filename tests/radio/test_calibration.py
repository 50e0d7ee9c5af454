"""The closed loop: its tracker alone, and around a flowgraph."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, paffma
from gnuradio.paffma import _native
from gnuradio.paffma.radio.sync.calibration import Channel
from twins.air import burst_format

GAINS = np.array([1.1, 0.9j, -1, 0.7 - 0.7j, -0.95j])
DELAYS = np.array([0.6, -0.7, 0.1, 0, -0.2])


class ChannelTracker(_native.ChannelTracker):
    """The kernel, on arrays."""

    def update(self, frame, measured):
        super().update(frame, list(map(_native.RadioChannel, *measured)), False)

    def correction(self, frame, headroom):
        radios = super().correction(frame, headroom)
        return Channel(np.array([r.gain for r in radios]), np.array([r.delay for r in radios]))


def misalignment(gains):
    return abs(gains / gains.mean() - 1).max()


@pytest.mark.parametrize("lag", [3, 40])
def test_the_tracker_follows_drift_and_a_jump(lag):
    random, tracker = np.random.default_rng(0), ChannelTracker([1] * 5)
    drifts = np.array([0.01, -0.02, 0, 0.005, 0.02])

    def truth(frame):
        return GAINS * np.exp(1j * (drifts * frame + 2 * (frame >= 300) * (np.arange(5) == 1)))

    for frame in range(400):
        errors = 0.03 * random.standard_normal((3, 5))
        common = np.exp(2j * np.pi * random.random())
        gains = (truth(frame) + errors[0] + 1j * errors[1]) * common
        tracker.update(frame, Channel(gains, DELAYS + errors[2] + random.random()))
        correction = tracker.correction(frame + lag, headroom=1.4)
        if frame > 100 and not 300 - lag <= frame < 300:
            arrived = correction.gains * truth(frame + lag)
            assert misalignment(arrived) < 0.15
            assert np.mean(abs(arrived) ** 2) == pytest.approx(np.mean(abs(GAINS) ** 2), rel=0.04)
            assert np.ptp(correction.delays + DELAYS) < 0.04
    assert tracker.phase_jumps() == [0, 1, 0, 0, 0]


def test_a_weak_user_lowers_the_others_and_an_undetected_one_does_not():
    tracker = ChannelTracker([1] * 3)
    tracker.update(0, Channel(np.array([1, 0.1j, 0]), np.zeros(3)))
    np.testing.assert_allclose(tracker.correction(8, headroom=2).gains, [0.2, -2j, 1], atol=1e-9)


@pytest.mark.parametrize("last_readings", [[0.4], [0.4, 0.45], [0.7, 0.1]])
def test_a_radio_that_fades_out_leaves_the_others_their_level(last_readings):
    tracker = ChannelTracker([4, 4, 3])
    for frame, share in enumerate([1] * 20 + last_readings + [0] * 2):
        tracker.update(frame, Channel(np.array([1, 1j, -share]), np.zeros(3)))
        gains = abs(tracker.correction(frame + 8, headroom=1.4).gains)
        assert gains.max() <= 1.4 + 1e-9
        if len(last_readings) == 1:
            np.testing.assert_allclose(gains, 1)
    np.testing.assert_allclose(gains[:2], 1, atol=0.13)


def test_a_frequency_offset_of_more_than_a_jump_in_each_burst_is_learnt():
    tracker, drifts = ChannelTracker([1] * 3), np.array([0, 0.6, 0.02])
    for frame in range(60):
        tracker.update(frame, Channel(np.exp(1j * drifts * frame), np.zeros(3)))
    assert misalignment(tracker.correction(80, 1.4).gains * np.exp(1j * drifts * 80)) < 0.05


class Loop(gr.top_block):
    """Five radios of one user each, with SCL."""

    def __init__(self, gains=GAINS, closed=True, first_frame=30, frames=40):
        super().__init__()
        fmt = burst_format(5, decoder="scl")
        self.sender = paffma.transmitter(fmt.code, frames=first_frame + frames)
        self.framers = [paffma.burst_framer(fmt, [user]) for user in range(5)]
        self.channel = paffma.gmac(
            fmt.code,
            8,
            gains=gains,
            delays=2 * DELAYS + 5,
            frequency_offsets=1e-4 + 3e-7 * np.arange(5),
            frame_length=fmt.period,
            symbol_energy=fmt.amplitude**2,
        )
        self.receiver = paffma.burst_receiver(
            fmt, first_frame=first_frame, decoder="scl", list_size=32
        )
        self.counter, self.samples = paffma.error_counter(fmt.code), blocks.vector_sink_c()
        for user, framer in enumerate(self.framers):
            self.connect((self.sender, user), framer, (self.channel, user))
        self.connect(self.channel, self.receiver, self.counter)
        self.connect(self.channel, self.samples)
        if closed:
            self.loop = paffma.calibration(fmt, self.framers)
            self.msg_connect(self.receiver, "feedback", self.loop, "feedback")


def test_scl_works_once_the_loop_is_closed_and_every_run_is_the_same():
    runs = []
    for chunk in (10**6, 777):
        graph = Loop()
        graph.run(chunk)
        counts, statistics = graph.counter.counts(), graph.receiver.statistics()
        assert (counts["frames"], counts["bit_errors"], statistics["misaligned"]) == (40, 0, 0)
        assert np.ptp(statistics["delay"]) < 0.1
        runs.append(np.array(graph.samples.data()))
    np.testing.assert_allclose(*runs, atol=1e-4)
    gains, delays = graph.loop.channel()
    np.testing.assert_allclose(abs(gains), abs(GAINS), rtol=0.03)
    np.testing.assert_allclose(delays - delays.mean(), DELAYS - DELAYS.mean(), atol=0.02)


def test_the_loop_goes_on_when_the_flowgraph_runs_again():
    graph = Loop()
    graph.run()
    graph.run()
    assert graph.receiver.statistics()["last_frame"] == 139
    assert graph.counter.counts()["frames"] >= 70 and graph.counter.counts()["bit_errors"] == 0


def test_without_the_loop_scl_says_that_the_users_are_not_aligned(capfd):
    graph = Loop(closed=False, first_frame=0, frames=3)
    graph.run()
    assert graph.receiver.statistics()["misaligned"] == 3
    assert "aligned" in "".join(capfd.readouterr())


@pytest.mark.parametrize(("gains", "frames"), [(GAINS * [1, 1, 0, 1, 1], 10), (0 * GAINS, 0)])
def test_dead_radios_do_not_stall_the_loop(gains, frames):
    graph = Loop(gains, frames=10)
    graph.run()
    assert [framer.bursts() for framer in graph.framers] == [40] * 5
    assert (graph.counter.counts()["frames"], graph.counter.counts()["bit_errors"]) == (frames, 0)


def test_malformed_messages_are_dropped():
    graph = Loop(frames=5)
    short = {
        "frame": pmt.from_uint64(0),
        "gains": pmt.init_c32vector(1, [1]),
        "delay": pmt.init_f32vector(1, [0]),
    }
    message = pmt.make_dict()
    for key, value in short.items():
        message = pmt.dict_add(message, pmt.intern(key), value)
    for junk in (pmt.PMT_T, pmt.make_dict(), message):
        graph.loop.to_basic_block()._post(pmt.intern("feedback"), junk)
    graph.run()
    assert (graph.counter.counts()["frames"], graph.counter.counts()["bit_errors"]) == (5, 0)
