"""The sizes past which a call is refused, before it makes any large array. See docs/api.md."""

from __future__ import annotations

from typing import NamedTuple


class Limit(NamedTuple):
    """The most that there may be of something, and what to do about more."""

    most: int
    noun: str
    remedy: str

    def check(self, what: str, number: int) -> None:
        """Refuse a larger number. `what` leads up to it, as in "the model has"."""
        if number > self.most:
            raise ValueError(
                f"{what} {_spelled(number)} {self.noun}, and the limit is {self.most:,}: "
                f"{self.remedy}"
            )


SCHEDULE_POINTS = Limit(
    1024 * 512 * 64, "points", "use fewer, or a schedule for each dimension that is fully sampled"
)
# 32 times a long FID of 256k points. Bounds need no data, and take longer schedules.
DATA_POINTS = Limit(2**23, "points", "use fewer (bounds and designs never need the data)")
# At this size the dense Fisher matrix takes 3.2 GB, and its inverse some minutes.
UNKNOWNS = Limit(
    20_000,
    "free parameters",
    "fix or tie some, or take separate regions of the spectrum one at a time",
)
CROSS_PEAKS = Limit(2**22, "peaks", "list those that exist in Peaks, and tie them")
MAP_POINTS = Limit(10**8, "points", "use fewer values, or split it")
TABLE_CELLS = Limit(2**26, "cells", "use fewer values, or take the arrays of std in Python")
SPREAD_FREQUENCIES = Limit(2**27, "frequencies", "use a smaller grid or a longer dwell")
DRAWS = Limit(10**5, "draws", "use fewer, as each is a model to evaluate at every step")
IAA_POINTS = Limit(4096, "points", "shorten it, or use periodogram")  # it inverts such matrices
ARRAY_GIB = 8


def check_array(what: str, size: int, remedy: str) -> None:
    """Refuse a result or a work table of `size` bytes, if that is over the limit."""
    if size > ARRAY_GIB << 30:
        raise ValueError(
            f"{what} would take {_spelled(-(-size >> 30))} GiB, and the limit is {ARRAY_GIB} GiB: "
            f"{remedy}"
        )


def length(value: object) -> int:
    """The length of an argument that is not yet converted, as a `range` or a view; else 0."""
    if isinstance(value, range):  # whose len overflows
        return max(-((value.start - value.stop) // value.step), 0)
    try:
        return len(value)  # type: ignore[arg-type]
    except TypeError:
        return 0


def _spelled(number: int) -> str:
    return f"{number:,}" if number < 10**18 else "over 10^18"
