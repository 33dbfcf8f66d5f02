"""The columns that say where a schedule's points are."""

from __future__ import annotations

from spinbound.acquisition.schedule import Schedule
from spinbound.report.table import Cell, Column


def point_columns(schedule: Schedule, timed: bool = True) -> tuple[list[Column], list[list[Cell]]]:
    """Return the columns and each one's cells; `timed` is False where the dwell is unknown."""
    numbers = range(1, schedule.ndim + 1)
    columns, cells = [], []
    if schedule.increments is not None:
        columns += [Column(f"increment_f{r}", f"F{r} increment") for r in numbers]
        cells += schedule.increments.T.tolist()
    if timed:
        columns += [Column(f"time_f{r}", f"F{r} time (s)", digits=6) for r in numbers]
        cells += schedule.times.T.tolist()
    return columns, cells
