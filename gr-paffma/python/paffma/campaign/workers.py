# SPDX-License-Identifier: GPL-3.0-or-later
"""Where frames are simulated: on this machine's threads, or on a Dask cluster."""

import logging
import os
import re
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import NamedTuple

from ..support.checks import integer, shown
from ..support.optional import require
from .names import MAX_WORKERS

CONNECT_SECONDS = 10
_ADDRESS = re.compile(r"((tcp|tls|ucx|wss?)://)?([\w.-]+|\[[\w:.%]+\]):(?P<port>\d{1,5})")


class Workers(NamedTuple):
    executor: Executor
    slots: Callable[[], int]  #: how many tasks can run at once, which a cluster may change
    task_seconds: float  #: long enough to hide the cost of handing a task out


def open_workers(count: int | None, address: str | None) -> AbstractContextManager[Workers]:
    if address is None:
        return local_workers(count)
    if count is not None:
        raise ValueError("--workers counts local threads. With --scheduler, leave it out.")
    return dask_workers(address)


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
    parts = _ADDRESS.fullmatch(address.strip())
    if parts is None or int(parts["port"]) > 65535:
        raise ValueError(f"--scheduler must be like tcp://HOST:8786, not {shown(address)}.")
    distributed = require("distributed", "--scheduler")
    with _without_dask_log():
        try:
            client = distributed.Client(parts[0], timeout=CONNECT_SECONDS, set_as_default=False)
        except OSError as error:
            raise RuntimeError(
                f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, and "
                "give the address that it prints."
            ) from error

        def slots() -> int:
            if client.status == "running":
                with suppress(OSError):
                    return sum(client.nthreads().values())
            raise RuntimeError(f"Lost the Dask scheduler at {address}. Start it again.")

        with client:
            yield Workers(client.get_executor(pure=False), slots, task_seconds=0.5)


@contextmanager
def _without_dask_log() -> Iterator[None]:
    """Dask logs pages of tracebacks for a lost connection, which is reported here in a line."""
    # It picks the logger by the call stack, so no single one can be silenced.
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(before)
