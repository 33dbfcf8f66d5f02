"""Keeps BLAS's threads from competing with the core's during a search."""

from __future__ import annotations

import importlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SERIAL_FLOPS = 1e8  # an evaluation below this is over before threads pay
_BLAS_FLOPS = 2e10  # above it, BLAS calls are long enough to use their threads well
_LIMITING = threading.Lock()


@contextmanager
def one_pool(flops: float) -> Iterator[None]:
    """Run BLAS on one thread, and on small evaluations the core too, if threadpoolctl is there.

    A search alternates short calls to the two, and the idle threads of each spin on the cores that
    the other needs. The limit is the whole process's, so only one search at a time sets it.
    """
    try:
        threadpoolctl = importlib.import_module("threadpoolctl")
    except ImportError:
        threadpoolctl = None
    if threadpoolctl is None or flops > _BLAS_FLOPS or not _LIMITING.acquire(blocking=False):
        yield
        return
    try:
        importlib.import_module("scipy.linalg")  # its BLAS must be loaded to be limited
        with threadpoolctl.threadpool_limits(1, None if flops < _SERIAL_FLOPS else "blas"):
            yield
    finally:
        _LIMITING.release()
