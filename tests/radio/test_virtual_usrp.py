"""The virtual USRP under stock gr-uhd blocks, against closed forms."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, paffma, pdu, uhd
from gnuradio.paffma.radio.device import virtual
from isolation import isolated  # noqa: F401
from virtual_bench import RATE, START, Bench, Events, placed, pulse, timed


@pytest.mark.parametrize("second", [START, 2**31 + 10**8])
def test_timed_bursts_add_with_each_path(second):
    bench = Bench("delay=20.25,offset=300")
    bench.sink("level=-6,phase=40,skew=-0.4,drift=9000", timed([1000], pulse(), second))
    feeds = timed([1100], pulse(), second), timed([1100], 1j * pulse(), second)
    bench.sink("boards=2,phase_0=-90,skew_2=3.5,level=-10", *feeds, channels=(0, 2))
    heard = bench.run(3000, second)

    t = np.arange(3000) / RATE
    first = (
        10**-0.3 * np.exp(1j * np.radians(40 + 9000 * t)) * placed(3000, 1000, pulse(600, 19.85))
    )
    others = 10**-0.5 * placed(3000, 1100, -1j * pulse(600, 20.25) + 1j * pulse(600, 23.75))
    assert np.abs(heard - (first + others) * np.exp(2j * np.pi * 300 * t)).max() < 1e-3
    (stamp,) = [t.value for t in bench.heard.tags() if str(t.key) == "rx_time"]
    seconds, fraction = pmt.to_python(stamp)
    assert (seconds - second) + fraction == pytest.approx(0, abs=1e-9)


def test_samples_do_not_depend_on_how_streams_are_cut_or_on_back_pressure():
    def hear(most_items):
        bench = Bench("noise_0=-20,seed=5,delay=3.3,offset=1000")
        for phase in (0, 77):
            bench.sink(f"phase={phase},level=-6", timed(range(0, 200_000, 700), pulse()))
        return bench.run(201_000, most_items=most_items)

    whole = hear(10_000_000)
    assert np.array_equal(whole, hear(333))
    assert np.abs(whole[199_500:200_100]).max() > 0.3
    assert np.mean(np.abs(whole[200_200:]) ** 2) == pytest.approx(0.01, rel=0.15)


def test_a_slow_host_slows_time_down_and_loses_nothing():
    bench = Bench()
    sink = bench.sink()
    slow = blocks.throttle(8, 4000)
    bench.top.connect(timed([100, 800], pulse()), slow, sink)
    expected = placed(2000, 100, pulse()) + placed(2000, 800, pulse())
    assert np.abs(bench.run(2000) - expected).max() < 1e-5


def test_a_full_queue_pushes_back():
    bench = Bench()
    sink = bench.sink("", timed(range(0, 900_000, 600), pulse()))
    stalled = bench.sink()
    bench.top.connect(pdu.pdu_to_tagged_stream(gr.types.complex_t, "len"), stalled)
    bench.top.connect(bench.source, blocks.null_sink(8))
    for block in (bench.source, sink):
        block.set_time_now(uhd.time_spec(START, 0.0))
    bench.top.start()
    while sink.nitems_read(0) < 2**16:
        time.sleep(0.01)
    time.sleep(0.1)
    taken = sink.nitems_read(0)
    bench.top.stop()
    bench.top.wait()
    assert taken < 2**16 + 600


def test_one_long_burst_in_large_pieces_keeps_moving():
    bench = Bench("delay=9999")
    feed = timed([0], np.full(300_000, 0.5))
    feed.set_min_output_buffer(0, 2**18)
    bench.sink("skew=9999", feed)
    assert np.count_nonzero(np.abs(bench.run(330_000)) > 0.25) == 300_000


def test_i_and_q_clip_separately_on_both_sides():
    bench = Bench()
    bench.sink("level=-20", timed([100], np.full(100, 3 + 0.5j)))
    bench.sink("level=20", timed([300], np.full(100, 0.05 - 0.5j)))
    heard = bench.run(500)
    assert heard[150] == pytest.approx(0.1 + 0.05j, abs=1e-4)
    assert heard[350] == pytest.approx(0.5 - 1j, abs=1e-4)


def test_tuning_and_gain_act_on_the_air():
    bench = Bench()
    near, far = (bench.sink("", timed([100], np.full(400, 0.01))) for _ in range(2))
    bench.source.set_center_freq(uhd.tune_request(915e6, 1e6))
    near.set_center_freq(uhd.tune_request(915.01e6, 2e6))
    far.set_center_freq(920e6)
    near.set_gain(14)
    bench.source.set_gain(6)
    expected = 0.1 * np.exp(2j * np.pi * 0.01 * np.arange(100, 500))
    assert np.abs(bench.run(600)[100:500] - expected).max() < 1e-4


def test_late_bursts_are_lost_and_a_starved_one_slips():
    bench = Bench()
    sink = bench.sink("late=1000,underflow=2301", timed([0, 1000, 2000, 3000, 500], pulse()))
    events = Events(sink)
    parts = [(0, pulse()), (2000, pulse()[:301]), (2317, pulse()[301:]), (3000, pulse())]
    assert np.abs(bench.run(4000) - sum(placed(4000, *part) for part in parts)).max() < 1e-5
    assert events.wait_for(6) == [
        *(("burst_ack", 0, 600), ("time_error", 0, 1000), ("underflow", 0, 2301)),
        *(("burst_ack", 0, 2616), ("burst_ack", 0, 3600), ("time_error", 0, 3600)),
    ]


def test_an_overflow_drops_samples_and_tags_the_new_time():
    bench = Bench("overflow=1001")
    bench.sink("", timed([3000], pulse()))
    heard = bench.run(3000)
    stamps = [
        (t.offset, pmt.to_python(t.value)) for t in bench.heard.tags() if str(t.key) == "rx_time"
    ]
    offset, (seconds, fraction) = stamps[1]
    lost = round((seconds - START + fraction) * RATE) - offset
    assert (offset, lost) == (1001, 1024)
    assert np.abs(heard - placed(3000, 3000 - lost, pulse())).max() < 1e-5


def test_an_untimed_stream_needs_no_set_up():
    bench = Bench(mode="stepped=0")
    sink = uhd.usrp_sink(f"{bench.common},serial=tx", uhd.stream_args("fc32"))
    heard = blocks.vector_sink_c()
    bench.top.connect(blocks.vector_source_c([0.25j], True), sink)
    bench.top.connect(bench.source, blocks.keep_one_in_n(8, 1000), heard)
    bench.top.start()
    while np.count_nonzero(np.abs(heard.data()) > 0.1) < 200:
        time.sleep(0.01)
    bench.top.stop()
    bench.top.wait()
    assert np.median(np.imag(heard.data())[np.abs(heard.data()) > 0.1]) == pytest.approx(0.25)


def test_each_board_has_its_own_clock_until_a_pps_edge_sets_it():
    bench = Bench()
    radios = bench.source, bench.sink()
    assert len({radio.get_time_now().get_real_secs() for radio in radios}) == 2
    for radio in radios:
        radio.set_time_source("external")
        radio.set_time_next_pps(uhd.time_spec(7.0))
    virtual.wait(bench.source, 2.25)
    assert [radio.get_time_now().get_real_secs() for radio in radios] == [8.25, 8.25]
    assert [radio.get_time_last_pps().get_real_secs() for radio in radios] == [8, 8]


@pytest.mark.parametrize("args", ["boards=0", "delay=nan", "late=1/x", "level=1e999"])
def test_bad_arguments_are_refused_by_name(args):
    with pytest.raises(ValueError, match=args.partition("=")[0]):
        Bench().sink(args)


def test_uhd_module_path_loads_it_and_it_opens_no_socket():
    script = """
import os
from gnuradio import uhd
source = uhd.usrp_source("type=paffma_virtual,stepped=1", uhd.stream_args("fc32"))
print(len(source.finite_acquisition(1000)))
links = [os.path.realpath(f"/proc/self/fd/{fd}") for fd in os.listdir("/proc/self/fd")]
print(sum("socket" in link for link in links))
"""
    folder = Path(paffma.__file__).parent / "_virtual_usrp"
    done = subprocess.run(
        [sys.executable, "-c", script],
        env={**os.environ, "UHD_MODULE_PATH": str(folder)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == ["1000", "0"], done.stderr
