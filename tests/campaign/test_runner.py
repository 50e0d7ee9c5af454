# SPDX-License-Identifier: GPL-3.0-or-later

import os
import signal
import tracemalloc
from dataclasses import dataclass, replace

import numpy as np
import pytest
from gnuradio import paffma
from gnuradio.paffma.campaign import runner
from gnuradio.paffma.campaign.ratio_search import ber_optimal_pas
from gnuradio.paffma.campaign.result_file import resume
from gnuradio.paffma.campaign.results import Results
from gnuradio.paffma.campaign.runner import Campaign, Curve, run
from gnuradio.paffma.campaign.schemes.baseline import Load, Uncoded
from gnuradio.paffma.campaign.schemes.channel import Channel
from gnuradio.paffma.campaign.schemes.scheme import FfmaScheme
from gnuradio.paffma.campaign.schemes.spreading import Spreading
from gnuradio.paffma.campaign.schemes.tdma import Tdma
from gnuradio.paffma.campaign.workers import dask_workers, local_workers
from gnuradio.paffma.link.loopback import Loopback
from gnuradio.paffma.report.document import document_of
from gnuradio.paffma.report.record import Setup, blocks_record

LOAD = Load(3, 12, 64)
SMALL = {"users": 3, "bits": 12, "length": 64, "crc": 4}


@pytest.fixture(scope="module")
def code():
    return paffma.design(**SMALL)


@pytest.fixture(scope="module")
def mixed(code):
    links = [FfmaScheme(code, name, 16) for name in ("joint", "scl", "bmd")]
    links += [FfmaScheme(code, "joint", 16, random_phases=True)]
    links += [Spreading(LOAD, 4), Tdma(LOAD, 4, 8), Uncoded(LOAD), LOAD]
    faded = replace(LOAD, channel=Channel.checked(3, "rayleigh", gains=[1, 2j, 1], activity=0.5))
    links += [FfmaScheme(code, "joint", 16, channel=faded.channel), Spreading(faded, 4), faded]
    return Campaign([Curve(link, [3, 6, 14]) for link in links], seed=7, errors=25, frames=2500)


def finish(campaign, count=1, **options):
    with local_workers(count) as workers:
        return run(campaign, Results(campaign.parameters()), workers, **options)


def counts(results):
    return {key: replace(p, seconds=0, decoder_seconds=0) for key, p in results.points.items()}


@pytest.fixture(scope="module")
def expected(mixed):
    return counts(finish(mixed))


@pytest.mark.parametrize("decoder", ["joint", "scl", "bmd"])
def test_counts_equal_the_flowgraphs(code, decoder):
    campaign = Campaign([Curve(FfmaScheme(code, decoder, 16), [4])], seed=3, frames=600)
    (point,) = finish(campaign).document()["points"]
    link = Loopback(code, 4, 600, seed=3, decoder=decoder, list_size=16)
    link.measure()
    flowgraph = document_of(blocks_record(Setup(code), link.counter))
    assert point["frame_errors"] > 20
    for ours, theirs in zip(
        [point, *point["users"]], [flowgraph, *flowgraph["users"]], strict=True
    ):
        for key in ("bit_errors", "frame_errors", "ber", "fer"):
            assert ours[key] == pytest.approx(theirs[key])


def test_a_point_ends_on_the_frame_that_meets_its_limit(code):
    link = FfmaScheme(code, "bmd", 16)
    errors = link.simulate(5, 0, 0, link.batch).errors
    last = np.flatnonzero(errors.any(axis=1))[9]
    point = finish(Campaign([Curve(link, [5])], errors=10)).points[0, 5]
    assert (point.frames, point.stopped_by) == (last + 1, "errors")
    assert [user.bit_errors for user in point.users] == errors[: last + 1].sum(axis=0).tolist()
    assert point.total.squared_errors == np.square(errors[: last + 1].sum(axis=1)).sum()


def test_any_number_of_workers_gives_the_same_counts(mixed, expected):
    assert {point.stopped_by for point in expected.values()} == {"errors", "frames", "formula"}
    assert counts(finish(mixed, 5)) == expected
    assert counts(finish(replace(mixed, seed=8), 2)) != expected


def test_a_run_that_is_cut_again_and_again_ends_with_the_same_counts(
    mixed, expected, tmp_path, monkeypatch
):
    monkeypatch.setattr(runner, "REPORT_SECONDS", 0)
    path, cuts = tmp_path / "results.json", 0

    def interrupt(results):
        if sum(point.frames for point in results.points.values()) > frames_before + 2000:
            raise KeyboardInterrupt

    with local_workers(2) as workers:
        while True:
            results = resume(path, mixed.parameters())
            frames_before = sum(point.frames for point in results.points.values())
            try:
                run(mixed, results, workers, interrupt, path)
                break
            except KeyboardInterrupt:
                cuts += 1
    assert cuts >= 3
    assert counts(resume(path, mixed.parameters())) == expected


def test_a_time_limit_ends_a_point():
    point = finish(Campaign([Curve(Uncoded(LOAD), [20])], seconds=0.05)).points[0, 20]
    assert point.stopped_by == "seconds"
    assert point.frames > 0


def test_a_curve_ends_at_its_first_point_below_the_floor():
    campaign = Campaign([Curve(Uncoded(LOAD), range(12))], errors=300, stop_ber=1e-2)
    document = finish(campaign, 3).document()
    assert [point["ebn0_db"] for point in document["points"]] == [0, 1, 2, 3, 4, 5]
    assert document["complete"]


def test_memory_does_not_grow_with_the_frames():
    def peak(frames):
        campaign = Campaign([Curve(Uncoded(Load(2, 4, 8)), [-5])], frames=frames)
        tracemalloc.start()
        with local_workers(1) as workers:
            run(campaign, Results(campaign.parameters()), workers._replace(task_seconds=0))
        bytes_held = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return bytes_held

    # Keeping the errors of two million frames would take 48 MB.
    assert peak(2_000_000) < peak(100_000) + 4e6


def test_a_failing_worker_fails_the_run():
    @dataclass(frozen=True)
    class Broken(Uncoded):
        def receive(self, *arguments):
            raise KeyError("broken")

    with pytest.raises(RuntimeError, match=r"A worker failed.*broken"):
        finish(Campaign([Curve(Broken(LOAD), [0])], frames=10))


def test_dask_gives_the_same_counts_when_a_worker_is_killed(mixed, expected, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr(runner, "REPORT_SECONDS", 0)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
        dask_workers(cluster.scheduler_address) as workers,
    ):
        address, victim = client.run(os.getpid).popitem()
        fate = []

        def kill_in_mid_task(results):
            # Stopped first, so that it is sure to die with a task in hand.
            if not fate and any(point.stopped_by for point in results.points.values()):
                os.kill(victim, signal.SIGSTOP)
                fate.append("stopped")
            elif fate == ["stopped"] and client.processing()[address]:
                os.kill(victim, signal.SIGKILL)
                fate.append("killed")

        try:
            results = run(mixed, Results(mixed.parameters()), workers, kill_in_mid_task)
        finally:
            if fate == ["stopped"]:
                os.kill(victim, signal.SIGKILL)
    assert fate == ["stopped", "killed"]
    assert counts(results) == expected


def test_the_searched_ratio_beats_those_far_from_it():
    best = ber_optimal_pas(ebn0_db=5, decoder="bmd", list_size=32, errors=300, **SMALL)
    codes = [paffma.design(**SMALL, decoder="bmd", pas=best * factor) for factor in (1, 0.25, 8)]
    campaign = Campaign([Curve(FfmaScheme(c, "bmd", 32), [5]) for c in codes], seed=1, errors=400)
    rates = [point["ber"] for point in finish(campaign).document()["points"]]
    assert rates[0] < min(rates[1:])


def test_a_search_without_errors_says_so():
    with pytest.raises(RuntimeError, match="lower Eb/N0"):
        ber_optimal_pas(ebn0_db=20, frames=100, **SMALL)
