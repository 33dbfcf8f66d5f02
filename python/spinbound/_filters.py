"""Warning filters that act in one thread only.

`warnings.catch_warnings` swaps the filters of the whole process. Other threads then obey them too,
and two such blocks that overlap restore each other's filters for good.
"""

from __future__ import annotations

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal

_LOCK = threading.Lock()


class _ByThread(type):
    """A category that stands for whichever one the thread that warns has chosen, or for none."""

    chosen: threading.local
    users: int

    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, getattr(cls.chosen, "category", ()))


class _Raised(Warning, metaclass=_ByThread):
    chosen, users = threading.local(), 0


class _Ignored(Warning, metaclass=_ByThread):
    chosen, users = threading.local(), 0


@contextmanager
def local_filter(
    action: Literal["error", "ignore"], category: type[Warning] = Warning
) -> Iterator[None]:
    """Raise or ignore this thread's warnings of a category. Overlapping blocks share one filter."""
    if getattr(sys.flags, "context_aware_warnings", False):  # Python 3.14 can do it by itself
        with warnings.catch_warnings(action=action, category=category):
            yield
        return
    proxy = _Raised if action == "error" else _Ignored
    entry, outer = (action, None, proxy, None, 0), getattr(proxy.chosen, "category", ())
    with _LOCK:
        if not proxy.users or entry not in warnings.filters[:2]:
            warnings.simplefilter(action, proxy)
        proxy.users += 1
    try:
        proxy.chosen.category = (category, outer)
        yield
    finally:
        proxy.chosen.category = outer
        with _LOCK, suppress(ValueError):  # someone else may have reset the filters
            proxy.users -= 1
            if not proxy.users:
                warnings.filters.remove(entry)  # type: ignore[attr-defined]
