"""--workers: long work on several processes."""

from __future__ import annotations

import multiprocessing
import os
import signal
from argparse import ArgumentParser
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager


def add_workers(parser: ArgumentParser) -> None:
    """Add --workers, the size of `process_pool`."""
    parser.add_argument("--workers", type=int, default=1, metavar="N", help="processes (1)")


@contextmanager
def process_pool(workers: int) -> Iterator[ProcessPoolExecutor | None]:
    """Processes of one thread each, which leave Ctrl-C to this one."""
    if workers == 1:
        yield None
        return
    unset = {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"} - set(os.environ)
    ignore = (signal.SIGINT, signal.SIG_IGN)
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), signal.signal, ignore)
    try:
        os.environ.update(dict.fromkeys(unset, "1"))  # the workers start with the first tasks
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
        for name in unset:
            os.environ.pop(name, None)
