# SPDX-License-Identifier: GPL-3.0-or-later
"""Where frames are simulated: on this machine's threads, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

from ..code.checks import integer
from ..code.optional import require
from .names import MAX_WORKERS

CONNECT_SECONDS = 10


class Workers(NamedTuple):
    executor: Executor
    slots: Callable[[], int]  #: how many tasks can run at once, which a cluster may change
    task_seconds: float  #: long enough to hide the cost of handing a task out


@contextmanager
def local_workers(count: int | None = None) -> Iterator[Workers]:
    """Threads, by default one for each core. The kernels release the GIL."""
    cores = min(len(os.sched_getaffinity(0)), MAX_WORKERS)
    threads = integer("workers", cores if count is None else count, 1, MAX_WORKERS)
    executor = ThreadPoolExecutor(threads)
    try:
        yield Workers(executor, lambda: threads, task_seconds=0.1)
    finally:
        executor.shutdown(cancel_futures=True)


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    """The workers of the Dask scheduler at `address`, which reruns the tasks of any that die."""
    distributed = require("distributed", "--scheduler")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise RuntimeError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, and give "
            "the address that it prints."
        ) from error
    except (ValueError, TypeError) as error:
        raise ValueError(f"--scheduler must be like tcp://HOST:8786 ({error}).") from None

    def count() -> int:
        if client.status != "running":
            raise RuntimeError(f"Lost the Dask scheduler at {address}.")
        return sum(client.nthreads().values())

    with client:
        yield Workers(client.get_executor(pure=False), count, task_seconds=0.5)
