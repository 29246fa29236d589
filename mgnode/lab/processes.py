"""Pools of worker processes that end with their parent."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Literal


def cores() -> int:
    """Those that this process may use, which a container or `taskset` can make fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def process_pool(jobs: int | None, start: Literal["spawn", "fork"] = "spawn") -> Iterator[Executor]:
    pool = ProcessPoolExecutor(jobs or cores(), multiprocessing.get_context(start), _start_worker)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    gc.set_threshold(50_000)  # a run's records live to its end, and searching them for cycles costs 6% of a campaign
    _end_with_the_parent()


def _end_with_the_parent() -> None:
    """Left to itself, a worker prints a traceback on Ctrl-C, and waits for ever once its parent is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()
