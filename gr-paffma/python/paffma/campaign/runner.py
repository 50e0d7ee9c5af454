# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a campaign: hands out segments of frames, and counts them in order.

A point ends on the very frame that meets its limit, and later frames are discarded. So the counts
do not depend on the number of workers, the size of their tasks, or where a run was interrupted.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import dataclass
from operator import add
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..support.intervals import Tally
from .activity import Traffic
from .names import MAX_FRAMES
from .results import Document, Point, Results
from .schemes.baseline import Load
from .schemes.scheme import Scheme
from .workers import Workers

REPORT_SECONDS = 1.0
# The most tasks for each worker: running or queued, and with those that wait on a late one.
_BUSY_TASKS = 2
_HELD_TASKS = 8


class Curve(NamedTuple):
    link: Scheme | Load  #: a bare load stands for its limit
    ebn0_db: Sequence[float]


@dataclass(frozen=True)
class Campaign:
    """Curves, and the limits of each of their points. `stop_ber` ends a curve once below it."""

    curves: Sequence[Curve]
    seed: int = 0
    errors: int | None = None
    frames: int | None = None
    seconds: float | None = None
    stop_ber: float | None = None

    def parameters(self) -> Document:
        curves = [
            (link.settings("limit") if isinstance(link, Load) else link.settings())
            | {"ebn0_db": sorted(set(map(float, values)))}
            for link, values in self.curves
        ]
        keys = ("seed", "errors", "frames", "seconds", "stop_ber")
        return {key: getattr(self, key) for key in keys} | {"curves": curves}


class Segment(NamedTuple):
    """The error counts of a range of consecutive frames."""

    frames: int
    failed: NDArray[np.intp]  #: the frames with errors, counted from the range's start
    errors: NDArray[np.int64]  #: (failed, J)
    decoder_seconds: float
    seconds: float
    traffic: NDArray[np.bool_] | None  #: of every frame, as in `Outcome`


def simulate_segment(link: Scheme, ebn0_db: float, seed: int, first: int, frames: int) -> Segment:
    """A worker's task: simulate `frames` frames from number `first` on, batch by batch."""
    start, done, decoder_seconds = time.perf_counter(), 0, 0.0
    failed, errors, traffic = [], [], []
    while done < frames:
        count = min(link.batch - (first + done) % link.batch, frames - done)
        outcome = link.simulate(ebn0_db, seed, first + done, count)
        rows = np.flatnonzero(outcome.errors.any(axis=1))
        failed.append(done + rows)
        errors.append(outcome.errors[rows])
        traffic += [] if outcome.traffic is None else [outcome.traffic]
        decoder_seconds += outcome.decoder_seconds
        done += count
    seconds = time.perf_counter() - start
    found = np.concatenate(failed), np.concatenate(errors)
    return Segment(
        frames, *found, decoder_seconds, seconds, np.concatenate(traffic) if traffic else None
    )


class _Job:
    """A point that is being simulated, with its tasks in frame order."""

    def __init__(self, campaign: Campaign, link: Scheme, ebn0_db: float, point: Point) -> None:
        self.campaign, self.link, self.ebn0_db, self.point = campaign, link, ebn0_db, point
        self.tasks: deque[Future[Segment]] = deque()
        self._handed_out = point.frames
        self._timed_frames, self._timed_seconds = 0, 0.0

    def hand_out(self, workers: Workers, count: int) -> bool:
        """Start one more task, unless enough are under way to finish the point."""
        wanted = self._frames_expected() - self._handed_out
        if wanted <= 0 or (self.tasks and not self._timed_frames):
            return False
        frame_rate = self._timed_frames / max(self._timed_seconds, 1e-6)
        seconds = min(workers.task_seconds, (self.campaign.seconds or math.inf) / 8)
        size = max(int(min(frame_rate * seconds, 4 * self._timed_frames, wanted / count)), 1)
        end = -(-(self._handed_out + size) // self.link.least_batch) * self.link.least_batch
        end = min(end, self.campaign.frames or MAX_FRAMES)
        task = self.link, self.ebn0_db, self.campaign.seed, self._handed_out, end - self._handed_out
        self.tasks.append(workers.executor.submit(simulate_segment, *task))
        self._handed_out = end
        return True

    def collect(self, elapsed: float) -> None:
        """Count the tasks that are next in order and done, and see whether the point is."""
        point, limits = self.point, self.campaign
        point.seconds += elapsed if self.tasks else 0
        self._check_counts()
        while self.tasks and self.tasks[0].done() and not point.stopped_by:
            self._count(_result(self.tasks.popleft()))
            self._check_counts()
        if point.frames and not point.stopped_by and point.seconds >= (limits.seconds or math.inf):
            point.stopped_by = "seconds"

    def cancel(self) -> None:
        while self.tasks:
            self.tasks.pop().cancel()

    def _frames_expected(self) -> int:
        most = self.campaign.frames or MAX_FRAMES
        if self.campaign.errors is None:
            return most
        factor = (self.campaign.errors + 1) / (self.point.total.frame_errors + 1)
        return min(most, max(math.ceil(self.point.frames * factor), self.point.frames + 1))

    def _count(self, segment: Segment) -> None:
        point = self.point
        frames, errors = segment.frames, segment.errors
        missing = (self.campaign.errors or MAX_FRAMES) - point.total.frame_errors
        if 0 < missing <= len(errors):
            frames, errors = int(segment.failed[missing - 1]) + 1, errors[:missing]
        point.add_frames(frames)
        point.decoder_seconds += segment.decoder_seconds * frames / segment.frames
        if len(errors):
            point.total.add(errors.sum(axis=1))
            for tally, own in zip(point.users, errors.T, strict=True):
                tally.add(own)
        if segment.traffic is not None:
            new = [Traffic(*counts) for counts in segment.traffic[:frames].sum(axis=0).T.tolist()]
            point.traffic = list(map(add, point.traffic, new)) if point.traffic else new
        self._timed_frames += segment.frames
        self._timed_seconds += segment.seconds

    def _check_counts(self) -> None:
        if self.point.total.frame_errors >= (self.campaign.errors or math.inf):
            self.point.stopped_by = "errors"
        elif self.point.frames >= (self.campaign.frames or MAX_FRAMES):
            self.point.stopped_by = "frames"


def _result(task: Future[Segment]) -> Segment:
    try:
        return task.result()
    except (ValueError, MemoryError):
        raise
    except CancelledError:
        raise RuntimeError("The scheduler dropped a task. Is it still running?") from None
    except Exception as error:
        hint = "Every worker needs this version of gr-paffma, and enough memory."
        raise RuntimeError(f"A worker failed: {error!r}. {hint}") from error


def run(
    campaign: Campaign,
    results: Results,
    workers: Workers,
    show: Callable[[Results], None] = lambda results: None,
    path: Path | None = None,
) -> Results:
    """Finish `results`. They are shown, and saved to `path`, every second and however it ends."""

    def save() -> None:
        if path is not None:
            results.save(path)

    jobs: dict[tuple[int, float], _Job] = {}
    now, next_report, count = time.monotonic(), -math.inf, 1
    try:
        while jobs or any(results.to_do(curve) for curve in range(len(campaign.curves))):
            if now >= next_report:
                save()
                show(results)
                next_report, count = now + REPORT_SECONDS, max(workers.slots(), 1)
            _keep_busy(_open_jobs(campaign, results, jobs), jobs, workers, count)
            tasks = [task for job in jobs.values() for task in job.tasks]
            if not any(job.tasks[0].done() for job in jobs.values() if job.tasks):
                wait([task for task in tasks if not task.done()], 0.1, FIRST_COMPLETED)
            before, now = now, time.monotonic()
            for key, job in list(jobs.items()):
                job.collect(now - before)
                if job.point.stopped_by:
                    jobs.pop(key).cancel()
    finally:
        save()
        for job in jobs.values():
            job.cancel()
    return results


def _open_jobs(
    campaign: Campaign, results: Results, jobs: dict[tuple[int, float], _Job]
) -> Iterator[_Job]:
    """The jobs under way, then new ones for as long as they are asked for."""
    yield from list(jobs.values())
    for curve, (link, _) in enumerate(campaign.curves):
        for ebn0_db in results.to_do(curve)[: None if campaign.stop_ber is None else 1]:
            key = curve, ebn0_db
            if isinstance(link, Load):
                results.points[key] = Point([], stopped_by="formula")
            elif key not in jobs:
                users = [Tally() for _ in range(results.parameters["curves"][curve]["users"])]
                point = results.points.setdefault(key, Point(users))
                jobs[key] = _Job(campaign, link, ebn0_db, point)
                yield jobs[key]


def _keep_busy(
    offered: Iterator[_Job], jobs: dict[tuple[int, float], _Job], workers: Workers, count: int
) -> None:
    held = [task for job in jobs.values() for task in job.tasks]
    busy = sum(not task.done() for task in held)
    room = min(_BUSY_TASKS * count - busy, _HELD_TASKS * count - len(held))
    while room > 0 and (job := next(offered, None)):
        while room > 0 and job.hand_out(workers, count):
            room -= 1
