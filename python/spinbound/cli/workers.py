"""--workers: long work on several processes."""

from __future__ import annotations

import multiprocessing
import os
import signal
import warnings
from argparse import ArgumentParser
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

from spinbound.cli.outputs import say


def add_workers(parser: ArgumentParser) -> None:
    """Add --workers, the size of `process_pool`."""
    parser.add_argument("--workers", type=int, default=1, metavar="N", help="processes (1)")


@contextmanager
def process_pool(workers: int) -> Iterator[ProcessPoolExecutor | None]:
    """Processes of one thread each; None for one worker, which is this process."""
    if workers == 1:
        yield None
        return
    unset = {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"} - set(os.environ)
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    try:
        os.environ.update(dict.fromkeys(unset, "1"))  # the workers start with the first tasks
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
        for name in unset:
            os.environ.pop(name, None)


def _start_worker() -> None:
    """Leave Ctrl-C to the command's process, and warn in one line as it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.showwarning = lambda message, *details, **more: say("warning", message)
