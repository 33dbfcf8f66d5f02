"""Long work in pieces: run here or on an executor, in order, with progress."""

from __future__ import annotations

import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, Self, TypeVar

_Result = TypeVar("_Result")

# True or False to show or hide a line on stderr, None to show it in a terminal or a notebook, or
# a function of (done, total).
ProgressOption = bool | Callable[[int, int], object] | None

_IN_FLIGHT = 256  # tasks handed to an executor and not yet collected, which bounds the memory
_QUIET_SECONDS = 1.0


class Executor(Protocol):
    """A `concurrent.futures.Executor`, or anything else with its `submit`, as Dask's client."""

    def submit(self, fn: Callable[..., Any], /, *args: Any) -> Any: ...


def run_tasks(
    work: Callable[..., _Result], tasks: Iterable[tuple[Any, ...]], executor: Executor | None
) -> Iterator[_Result]:
    """Yield ``work(*task)`` in order. An error or Ctrl-C cancels the tasks not yet started."""
    if executor is None:
        yield from (work(*task) for task in tasks)
        return
    if not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor, not {executor!r:.60}")
    pending: deque[Any] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(work, *task))
            if len(pending) == _IN_FLIGHT:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


class Progress:
    """A context that counts finished items, and shows the count once the work proves long."""

    def __init__(self, title: str, total: int, option: ProgressOption) -> None:
        self._title, self._total, self._done = title, total, 0
        self._callback = option if callable(option) else None
        watched = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
        self._shows = option is True or (option is None and watched)
        self._started = time.monotonic()
        self._due = self._started + _QUIET_SECONDS
        self._width = 0

    def advance(self, items: int = 1) -> None:
        self._done += items
        if self._callback is not None:
            self._callback(self._done, self._total)
        if self._shows and self._done and (now := time.monotonic()) >= self._due:
            left = (now - self._started) * max(self._total - self._done, 0) / self._done
            self._write(f"{self._title}: {self._done:,} of {self._total:,}, {left:.0f} s left")
            self._due = now + 0.2

    def reach(self, done: int) -> None:
        """Count up to `done` one by one, but not past the total."""
        while self._done < min(done, self._total):
            self.advance()

    def _write(self, line: str) -> None:
        print(f"\r{line:<{self._width}}", end="" if line else "\r", file=sys.stderr, flush=True)
        self._width = len(line)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._width:
            self._write("")
