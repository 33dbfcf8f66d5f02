"""``spinbound info``."""

from __future__ import annotations

import platform
from argparse import ArgumentParser, Namespace

import numpy as np

from spinbound import _core, plot
from spinbound._checks import plural, sentences
from spinbound._version import __version__
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.measurement import data_of
from spinbound.acquisition.windows import spectral_widths
from spinbound.cli import outputs, reading
from spinbound.io.experiment.reader import (
    acquisitions_from,
    experiment_from,
    has_model,
    is_experiment_file,
)
from spinbound.io.experiment.section import Section
from spinbound.picking.noise import estimate_noise
from spinbound.report.display import printable
from spinbound.report.table import Column, Table

SUMMARY = "Show what spinbound reads in spectrometer files or an experiment file."


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "data", nargs="?", metavar="PATH", help="without it, describe this installation"
    )
    parser.add_argument("--noise", action="store_true", help="estimate sigma from the data")
    reading.add_reading(parser)
    outputs.add_outputs(parser, "the spectrum", "the dimensions")


def run(arguments: Namespace) -> None:
    outputs.check(arguments)
    path = arguments.data
    if path is None or is_experiment_file(path):
        if (
            arguments.noise
            or arguments.plot
            or arguments.output
            or reading.reading_options(arguments)
        ):
            raise ValueError("the options of info are for spectrometer files")
        print(_installation() if path is None else _described(Section.load(path)))
        return
    found = reading.measurement(path, arguments)
    data, acquisition = found.data, found.acquisition
    if arguments.plot:  # refuse before anything is written
        data_of(found, path)
    content = "parameters only" if data is None else f"data of shape {data.shape}"
    notes = sentences(found.notes)
    sigma = estimate_noise(data_of(found, path), acquisition) if arguments.noise else None
    if sigma is not None:
        notes.append(f"Noise: sigma is about {sigma:.4g} in one scan.")
    table = _dimensions(acquisition).replace(
        title=f"{path}: {found.format}, {content}", notes=notes, facts={"sigma": sigma}
    )
    outputs.deliver(arguments, table, lambda: plot.spectrum(data_of(found, path), acquisition))


def _described(root: Section) -> str:
    if has_model(root):
        return repr(experiment_from(root))
    return "\n".join(map(printable, "\n".join(map(repr, acquisitions_from(root))).split("\n")))


def _installation() -> str:
    return (
        f"spinbound {__version__}, Python {platform.python_version()}, NumPy {np.__version__}\n"
        f"core: vector level {_core.LEVEL} of {', '.join(_core.LEVELS)}; "
        f"{plural(_core.max_threads(), 'thread')}"
    )


def _dimensions(acquisition: Acquisition) -> Table:
    mhz, carrier, widths = acquisition.mhz, acquisition.carrier_ppm, spectral_widths(acquisition)
    places = [(s, own) for s in acquisition.schedules for own in range(s.ndim)]
    rows = []
    for r, (schedule, own) in enumerate(places):
        pseudo, times = schedule.pseudo[own], schedule.times[:, own]
        width = None if pseudo or np.isinf(widths[r]) else widths[r]
        field = None if pseudo or mhz is None else mhz[r]
        kind = "pseudo" if pseudo else "hypercomplex" if schedule.hypercomplex[own] else "complex"
        rows.append(
            (
                f"F{r + 1}",
                acquisition.nuclei[r],
                kind + ", constant time" * schedule.constant_time[own],
                len(schedule),
                None if schedule.grid is None else schedule.grid[own],
                schedule.scans.mean() if r == 0 else None,
                times.min(),
                times.max(),
                field,
                None if pseudo or carrier is None else carrier[r],
                width,
                width / abs(field) if width and field else None,
            )
        )
    columns = [
        *map(Column, ("dimension", "nucleus", "kind", "points", "grid", "scans")),
        Column("first_time", "from (s)"),
        Column("last_time", "to (s)"),
        Column("mhz", "MHz", digits=8),
        Column("carrier_ppm", "carrier ppm", digits=6),
        Column("width_hz", "width Hz", digits=6),
        Column("width_ppm", "width ppm"),
    ]
    return Table("", columns, rows, kind="dimensions")
