"""The keys that state an acquisition: template or [[dimension]], [schedule], and scans."""

from __future__ import annotations

import math
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spinbound._checks import count, positive, real, reals
from spinbound._limits import SCHEDULE_POINTS
from spinbound.acquisition.acquisition import Acquisition, with_first
from spinbound.acquisition.generators import on_grid, uniform
from spinbound.acquisition.joint import joined
from spinbound.acquisition.schedule import DIMENSION_KINDS, Schedule, with_kinds_of
from spinbound.io.experiment.grids import KINDS, generate, grid_of, with_scans, with_whole_grid
from spinbound.io.experiment.section import Section
from spinbound.io.schedule_lists import list_points
from spinbound.io.schedules import chosen_from, read_vclist, with_stated_scans
from spinbound.io.spectrometer.options import Options
from spinbound.io.spectrometer.reader import read

KEYS = ("template", "dimension", "schedule", "scans")
_STEPS = ("dwell", "width_hz", "width_ppm")
_READ_OPTIONS = tuple(option.name for option in fields(Options) if option.name != "separate")


class Sampling(NamedTuple):
    """An acquisition, and the same with every point that a schedule could choose."""

    planned: Acquisition
    full: Acquisition


def sampling_from(parent: Section, template: Acquisition | None = None) -> Sampling:
    """Build the acquisition that `parent` states; `template` stands in for its dimensions."""
    with parent.located():
        if template is None and parent.exactly_one_of("dimension", "template") == "dimension":
            planned = full = _dimensions(parent)
        else:
            planned = template or _template(parent)
            full = with_whole_grid(planned)
        if "scans" in parent:
            scans = positive("scans", parent.get("scans"))
            planned, full = with_scans(planned, scans), with_scans(full, scans)
    section = parent.table("schedule")
    with section.located():
        if "scans" in section and "scans" in parent:
            raise ValueError("scans is given here and above; keep one")
        if "schedule" in parent:
            full = joined(full, section.get("dimensions"))
            planned = with_first(full, _schedule(section, full.schedules[0]))
    return Sampling(planned, full)


def template_files(parent: Section) -> tuple[Path, dict[str, Any]]:
    """The path of the key `template`, and the options of `read` that go with it."""
    given = parent.get("template")
    section = parent.child("template", given if isinstance(given, dict) else {"path": given})
    options = section.allow("path", *_READ_OPTIONS).pick(*_READ_OPTIONS)
    if isinstance(options.get("scans"), str):
        options["scans"] = read_vclist(section.file("scans"))
    return section.file("path"), options


def _template(parent: Section) -> Acquisition:
    path, options = template_files(parent)
    return read(path, **options).acquisition


def _dimensions(parent: Section) -> Acquisition:
    sections = parent.tables("dimension")
    schedules = []
    for section in sections:
        section.allow(
            "nucleus",
            "mhz",
            "carrier_ppm",
            "points",
            *_STEPS,
            "start",
            "times",
            "gaps",
            *DIMENSION_KINDS,
        )
        with section.located():
            schedules.append(_without_gaps(_axis(section), section.get("gaps")))
    scale: dict[str, Any] = {}
    for name in ("mhz", "carrier_ppm"):
        if any(name in section for section in sections):
            scale[name] = []
            for section, schedule in zip(sections, schedules, strict=True):
                with section.located():
                    given = 1.0 if schedule.pseudo[0] else section.need(name)
                    scale[name].append((positive if name == "mhz" else real)(name, given))
    nuclei = [section.typed("nucleus", str, "") or None for section in sections]
    with parent.located():
        return Acquisition(schedules, nuclei=nuclei, **scale)


def _axis(section: Section) -> Schedule:
    kinds: dict[str, Any] = {flag: section.typed(flag, bool, False) for flag in DIMENSION_KINDS}
    if section.exactly_one_of("points", "times") == "times":
        for name in (*_STEPS, "start"):
            section.one_of("times", name)
        times = reals("times", section.get("times"))
        if times.ndim != 1:
            raise ValueError("times must be a list of numbers, in seconds")
        return Schedule(times, **kinds)
    name = section.exactly_one_of(*_STEPS)
    step = positive(name, section.get(name))
    if name != "dwell":
        step = 1 / (step * (positive("mhz", section.need("mhz")) if name == "width_ppm" else 1))
    points, start = count("points", section.get("points")), real("start", section.get("start", 0))
    SCHEDULE_POINTS.check("points asks for", points)
    return uniform(points, step, start=start, **kinds)


def _without_gaps(schedule: Schedule, gaps: Any) -> Schedule:
    if gaps is None:
        return schedule
    edges = np.atleast_2d(reals("gaps", gaps))
    if edges.ndim != 2 or edges.shape[1] != 2 or (edges[:, 0] >= edges[:, 1]).any():
        raise ValueError("gaps must be a list of [from, to] in seconds, each with from below to")
    times = schedule.times * (1 + 1e-12)  # so that a point on an edge is not lost to rounding
    inside = ((times >= edges[:, 0]) & (times < edges[:, 1])).any(axis=1)
    if inside.all():
        raise ValueError("the gaps leave no point")
    return schedule[~inside]


def _schedule(section: Section, full: Schedule) -> Schedule:
    source = section.exactly_one_of("kind", "file", "increments")
    scans = section.get("scans", full.scans.max())
    if source == "kind":
        kind = section.choice("kind", tuple(KINDS))
        section.allow("kind", "dimensions", "scans", *KINDS[kind])
        chosen = generate(full, kind, **section.pick(*KINDS[kind]))
        return chosen.replace(scans=scans)
    if source == "file":
        return _listed(section.allow("file", "base", "dimensions", "scans"), full)
    dwell, grid = grid_of(full)
    section.allow("increments", "dimensions", "scans")
    rows = np.atleast_1d(reals("increments", section.get("increments")))
    rows = rows.reshape(len(rows), math.prod(rows.shape[1:]))
    if rows.shape[1] != full.ndim or (rows != np.rint(rows)).any() or (rows < 0).any():
        raise ValueError(f"increments must be whole numbers from 0, {full.ndim} for each point")
    if (beyond := (rows >= grid).any(axis=1)).any():
        raise ValueError(
            f"increments[{np.argmax(beyond)}] lies beyond the grid of {' x '.join(map(str, grid))}"
        )
    return with_kinds_of(on_grid(rows.astype(np.int64), dwell, grid, full.start, scans), full)


def _listed(section: Section, full: Schedule) -> Schedule:
    listed = list_points(section.file("file"), full.ndim)
    if listed.times is None:
        grid_of(full)
    usual, scans = full.scans.max(), section.get("scans")
    if scans is None and usual != 1 and listed.scans is not None and (listed.scans != usual).any():
        listed.cautions.append(f"took its column of scans in place of the experiment's {usual:g}")
    chosen = chosen_from(listed, full, section.get("base"))
    if scans is None:
        return chosen
    stated = section.beside(scans) if isinstance(scans, str) else scans
    return with_stated_scans(chosen, listed, stated)
