"""Keeps BLAS's threads and the core's from competing in an iteration that calls both.

The idle threads of each pool spin on the cores that the other needs, which can triple the time.
"""

from __future__ import annotations

import importlib
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from spinbound import _core

_BLAS_FLOPS = 2e10  # above it, BLAS calls are long enough to use their threads well
_THREADED_BLAS_FLOPS = 1e6  # below it, BLAS mostly stays on one thread by itself


@contextmanager
def one_pool(flops: float) -> Iterator[None]:
    """Hold BLAS to one thread, or without threadpoolctl the core; `flops` are those of a step."""
    if flops > _BLAS_FLOPS:
        yield
    elif _blas() is not None:
        with _SERIAL_BLAS:
            yield
    else:
        with serial_core(flops > _THREADED_BLAS_FLOPS):
            yield


@contextmanager
def serial_core(wanted: bool) -> Iterator[None]:
    """Run the core on one thread if `wanted`. The limit is the calling thread's own."""
    before = _core.max_threads()
    _core.set_max_threads(1 if wanted else before)
    try:
        yield
    finally:
        _core.set_max_threads(before)


@cache
def _blas() -> Any:
    try:
        threadpoolctl = importlib.import_module("threadpoolctl")
    except ImportError:
        return None
    importlib.import_module("scipy.linalg")  # its BLAS must be loaded to be found
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


class _SerialBlas:
    """BLAS's limit is the whole process's: the first to enter sets it, and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_blas().limit(limits=1))
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_SERIAL_BLAS = _SerialBlas()
