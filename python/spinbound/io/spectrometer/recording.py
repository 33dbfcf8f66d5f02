"""What each format's reader returns: the FIDs as stored, and how they were measured."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spinbound._checks import Complexes, Floats, Ints, frozen, plural

# No real dimension has more points. It bounds what a header alone can make us allocate.
MAX_POINTS = 1 << 22

# Each matrix turns the two FIDs of an increment into cos and sin. All are unitary, so a row keeps
# the noise of one FID.
STATES = frozen(np.eye(2, dtype=np.complex128))
ECHO_ANTIECHO = frozen(np.array([[1, 1], [1j, -1j]]) / math.sqrt(2))

# A sharp filter halves the sample at time zero and rings by 9% one dwell later and by 5% after two.
# The ringing alternates in sign, so what is left of it hardly overlaps a line.
_SETTLING_POINTS = 2

UNCOUNTED = "the file does not count scans, so each FID stands for one"


class Doubt(NamedTuple):
    """What a reader had to assume of one dimension."""

    text: str  # a note, in which {F} stands for the dimension's name
    option: str = ""  # the option of `read` that settles it
    warn: bool = False  # whether it is likely enough to be wrong to deserve a warning


@dataclass
class Axis:
    """One dimension. What the file does not say is None."""

    size: int  # increments; complex points in the direct dimension
    dwell: float | None = None
    start: float = 0.0
    mhz: float | None = None
    carrier_ppm: float | None = None
    nucleus: str | None = None
    quadrature: Complexes | None = None  # (2, 2); None with one FID per increment
    alternating: bool = False  # increment k carries (-1)^k
    times: Floats | None = None  # (size,), in place of dwell and start
    pseudo: str | None = None  # what says that this is a list of delays, for messages
    constant_time: bool = False
    start_dwells: float = 0.0  # the part of `start` that is counted in dwells
    mirrored: bool = False  # without quadrature: higher ppm is lower frequency (N-type)
    counts: Callable[[], Floats] | None = None  # reads the loop counts of a series, (size,)
    doubts: list[Doubt] = field(default_factory=list)

    def doubt(self, text: str, option: str = "", *, warn: bool = False) -> None:
        """Record an assumption; see `Doubt`."""
        self.doubts.append(Doubt(text, option, warn))

    def settle(self, option: str) -> None:
        """Forget the assumptions that a given option replaces."""
        self.doubts = [doubt for doubt in self.doubts if doubt.option != option]

    def set_start(self, dwells: float) -> None:
        """Put the first point so many dwells after time zero."""
        self.start, self.start_dwells = dwells * (self.dwell or 0.0), dwells

    def set_pathway(self, *, mirrored: bool, sure: bool) -> None:
        """Say which way a dimension with one FID per increment turns."""
        self.mirrored = mirrored
        kind = "N-type (echo), so its mhz is negative" if mirrored else "P-type (antiecho)"
        self.doubt(
            f"{{F}} has one FID per increment (QF) and is read as complex and {kind}. Give "
            "reverse if it is mirrored, or delays if it is a list of delays",
            "reverse",
            warn=not sure,
        )

    def note_dead_time(self, name: str, microseconds: float) -> None:
        """Mention a delay before the receiver opens, which a pulse program may have made up for."""
        if microseconds > 0:
            self.doubt(
                f"the dead time ({name}, {microseconds:.4g} µs) is not counted in the times: give "
                "dead_time, unless the pulse program refocuses it",
                "dead_time",
            )


class Loop(NamedTuple):
    """One of the nested loops of an experiment."""

    axis: int
    quadrature: bool = False  # over an increment's two FIDs, not over the increments


@dataclass
class Recording:
    """FIDs in the order of the file, averaged over scans, with higher ppm at higher frequency."""

    format: str
    source: Path  # the file to name in errors
    axes: list[Axis]  # in array order, the direct one last
    fids: Complexes | None = None  # (FIDs, points); fewer than planned after a stopped run
    scans: float | Floats = 1.0  # one number, or one per FID
    increments: Ints | None = None  # (n, d), when all indirect axes are sampled together
    loops: list[Loop] = field(default_factory=list)  # slowest first; by default `nested`
    notes: list[str] = field(default_factory=list)
    averaged: int = 1  # how many stored FIDs each of `fids` is the mean of
    filter_delay: float | str = 0.0  # in points; or, as text, why it is not known
    recycle: float | None = None  # seconds between scans
    dropped: int = 0  # points removed from the start of each FID

    def __post_init__(self) -> None:
        for r, axis in enumerate(self.axes):
            if not 1 <= axis.size <= MAX_POINTS:
                raise ValueError(
                    f"{self.source}: it claims {axis.size:,} points in F{r + 1}, but a dimension "
                    f"can have 1 to {MAX_POINTS:,}; the header is damaged"
                )
        if not self.loops:
            self.loops = nested(self.axes[:-1], together=self.increments is not None)

    def loop_sizes(self) -> list[int]:
        """How often each loop runs in a finished experiment."""
        joint = None if self.increments is None else len(self.increments)
        return [2 if loop.quadrature else joint or self.axes[loop.axis].size for loop in self.loops]

    @property
    def planned(self) -> int:
        """The number of FIDs in a finished experiment."""
        return math.prod(self.loop_sizes())

    def doubts(self) -> list[Doubt]:
        """The assumptions that stand, each naming its dimension. A series has no sign or scale."""
        return [
            doubt._replace(text=doubt.text.replace("{F}", f"F{r + 1}"))
            for r, axis in enumerate(self.axes)
            for doubt in axis.doubts
            if not axis.pseudo or doubt.option in ("", "delays")
        ]

    def drop(self, points: int, what: str) -> None:
        """Remove the first points of every FID, keeping the times of the rest."""
        direct = self.axes[-1]
        if points >= direct.size:
            raise ValueError(
                f"{self.source}: its FIDs have {plural(direct.size, 'point')}, "
                f"so nothing is left after the {points} of {what}"
            )
        direct.size -= points
        self.dropped += points
        if direct.times is not None:
            direct.times = direct.times[points:]
        elif direct.dwell is not None:
            direct.start += points * direct.dwell
        if self.fids is not None:
            self.fids = self.fids[:, points:]

    def shorten(self, points: int) -> None:
        """Keep no more than the first `points` of every FID."""
        direct = self.axes[-1]
        direct.size = min(direct.size, points)
        if direct.times is not None:
            direct.times = direct.times[:points]
        if self.fids is not None:
            self.fids = self.fids[:, :points]

    def remove_filter_delay(self, delay: float) -> None:
        """Put time zero `delay` points in, and drop the digital filter's transient around it."""
        direct = self.axes[-1]
        if delay > 0 and direct.dwell is not None:
            points = round(delay) + _SETTLING_POINTS
            direct.start -= delay * direct.dwell
            self.drop(points, "the digital filter's delay")
            self.notes.append(
                f"dropped the first {points} points, which hold the digital filter's transient; "
                f"time zero is at point {delay:.6g}"
            )

    def drop_halved_point(self) -> None:
        """Remove a first point that the receiver's filter or software leaves at half its height."""
        self.drop(1, "the halved first point")
        self.axes[-1].start_dwells += 1
        self.notes.append("dropped the first point, which this spectrometer stores at half height")


def index_axis(size: int, what: str) -> Axis:
    """FIDs that differ in no time, such as transients."""
    return Axis(size, times=np.arange(min(size, MAX_POINTS), dtype=np.float64), pseudo=what)


def untimed_series(size: int, what: str) -> Axis:
    """A series of FIDs of which a file says nothing but their order."""
    axis = index_axis(size, what)
    axis.doubt(
        f"{{F}} is a series of {size} FIDs ({what}) whose times are not known, so they are "
        "numbered from 0 and a decay along it is per FID, not per second: give delays",
        "delays",
        warn=True,
    )
    return axis


def nested(indirect: list[Axis], *, together: bool) -> list[Loop]:
    """The usual order: axis by axis, or point by point with all quadrature loops inside."""
    loops = []
    for r, axis in enumerate(indirect):
        if r == 0 or not together:
            loops.append(Loop(r))
        if axis.quadrature is not None:
            loops.append(Loop(r, quadrature=True))
    return loops


def check_size(path: Path, expected: int, reason: str) -> None:
    """Refuse a file that is not `expected` bytes long; `reason` says what they would hold."""
    size = path.stat().st_size
    if size != expected:
        cause = "it is truncated" if size < expected else "it does not match its parameters"
        raise ValueError(
            f"{path}: it has {size:,} bytes, but needs {expected:,} for {reason}: "
            f"{cause if size else 'the file is empty'}"
        )


def processed_error(path: Path, sign: str) -> ValueError:
    """The error for a file that does not hold the signal as it was measured."""
    return ValueError(
        f"{path}: this is a processed spectrum ({sign}); give the raw time-domain data"
    )
