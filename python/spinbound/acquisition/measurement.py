"""Data together with their acquisition."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

from spinbound._checks import Complexes
from spinbound._files import PathLike
from spinbound.acquisition.acquisition import Acquisition


@dataclass(frozen=True, eq=False, repr=False)
class Measurement:
    """What `read` found, or `Fit.reconstruct` made.

    Attributes
    ----------
    data
        Complex averages over scans, of shape ``acquisition.shape``; None when there were only
        parameter files.
    acquisition
        Its `sigma` is None. The number of scans is on its first schedule.
    format
        The name of the file format.
    notes
        Everything that was dropped or assumed.
    """

    data: Complexes | None
    acquisition: Acquisition
    format: str
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        content = "parameters only" if self.data is None else "time-domain data"
        notes = (
            textwrap.fill(note, 100, initial_indent="Note: ", subsequent_indent="      ")
            for note in self.notes
        )
        return "\n".join([f"{self.format}: {content}", repr(self.acquisition), *notes])


def data_of(measurement: Measurement, path: PathLike) -> Complexes:
    """The data of what was read at `path`, where parameter files alone will not do."""
    if measurement.data is None:
        raise ValueError(
            f"{path}: it holds only parameters, and no data: give a folder with its fid or ser file"
        )
    return measurement.data
