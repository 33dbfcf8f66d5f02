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
_BLAS_OWNER = threading.Lock()


@contextmanager
def one_pool(flops: float) -> Iterator[None]:
    """Hold BLAS to one thread, or without threadpoolctl the core; `flops` are those of a step."""
    if flops > _BLAS_FLOPS:
        yield
    elif _blas() is not None:
        with _serial_blas():
            yield
    else:
        with serial_core(flops > _THREADED_BLAS_FLOPS):
            yield


@contextmanager
def serial_core(wanted: bool) -> Iterator[None]:
    """Run the core on one thread if `wanted`. The limit is the calling thread's own."""
    before = _core.max_threads()
    with ExitStack() as undo:
        if wanted and before > 1:  # with MSVC it is the process's, and this 1 may be another's
            undo.callback(_core.set_max_threads, before)
            _core.set_max_threads(1)
        yield


@cache
def _blas() -> Any:
    try:
        threadpoolctl = importlib.import_module("threadpoolctl")
    except ImportError:
        return None
    importlib.import_module("scipy.linalg")  # its BLAS must be loaded to be found
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


def _blas_threads() -> int:
    return max((library["num_threads"] or 1 for library in _blas().info()), default=1)


@contextmanager
def _serial_blas() -> Iterator[None]:
    """The first thread to enter sets the limit, and lifts it as it leaves; others do nothing.

    No other thread can lift it. In some builds it is that thread's own, and where it is the
    process's, threadpoolctl 3.8 ignores every thread but the one that set it.
    """
    with ExitStack() as undo:
        if _BLAS_OWNER.acquire(blocking=False):
            undo.callback(_BLAS_OWNER.release)
            if _blas_threads() > 1:
                undo.enter_context(_blas().limit(limits=1))
                if _blas_threads() > 1:  # another thread's limit holds: never "restore" it later
                    undo.close()
        yield
