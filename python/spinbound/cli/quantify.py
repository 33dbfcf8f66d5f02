"""``spinbound quantify``."""

from __future__ import annotations

import warnings
from argparse import ArgumentParser, Namespace
from typing import Any

from spinbound import plot
from spinbound._checks import SpinboundWarning, count, plural
from spinbound.cli import outputs, reading, reporting
from spinbound.cli.options import given, refuse_any
from spinbound.cli.workers import add_workers, process_pool
from spinbound.mrs.batch import quantify_file, quantify_files
from spinbound.mrs.water import WATER_MM, tissue_water

SUMMARY = "Quantify the metabolites in in-vivo spectra."
_RELAXATION = ("te", "tr", "water_t2", "water_t1", "metabolite_t2", "metabolite_t1")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="DATA", help="one spectrum, or many")
    parser.add_argument(
        "--basis",
        required=True,
        metavar="FILE",
        help="an LCModel .BASIS, or a folder of .RAW, jMRUI text or FSL-MRS JSON",
    )
    parser.add_argument(
        "--water", nargs="+", metavar="FILE", help="unsuppressed, for mM: one, or one for each DATA"
    )
    parser.add_argument(
        "--region", type=float, nargs=2, metavar="PPM", help="to fit; by default 0.2 4.0"
    )
    for name, meaning in (
        ("background", "simulate no macromolecules or lipids, as for a phantom"),
        ("eddy", "do not correct eddy currents by the water"),
        ("align", "do not align transients"),
    ):
        parser.add_argument(f"--no-{name}", dest=name, action="store_false", help=meaning)
    add_workers(parser)
    scale = parser.add_argument_group("scaling by water")
    scale.add_argument(
        "--water-mm", type=float, metavar="MM", help=f"its concentration; by default {WATER_MM:g}"
    )
    scale.add_argument(
        "--tissue",
        type=float,
        nargs=3,
        metavar=("GREY", "WHITE", "CSF"),
        help="the voxel's fractions, in place of --water-mm; the times below need them",
    )
    scale.add_argument("--te", type=float, metavar="S", help="the echo time")
    scale.add_argument("--tr", type=float, metavar="S", help="the repetition time")
    for time in ("t2", "t1"):
        each = "one, or one for each tissue"
        scale.add_argument(f"--water-{time}", type=float, nargs="+", metavar="S", help=each)
        scale.add_argument(f"--metabolite-{time}", type=float, metavar="S")
    scale.add_argument(
        "--proton",
        type=float,
        metavar="X",
        help="one proton's signal, in a basis without Cr or NAA",
    )
    reading.add_reading(parser)
    outputs.add_outputs(parser, "the fit of one spectrum", "the concentrations")
    reporting.add_report(parser)


def run(arguments: Namespace) -> None:
    outputs.check(arguments)
    files, water = arguments.files, arguments.water
    workers = min(count("--workers", arguments.workers), len(files))
    if water and len(water) not in (1, len(files)):
        raise ValueError(
            f"--water has {len(water)} files: give one, or one for each DATA, in order"
        )
    names = ("region", "background", "eddy", "align", "proton")
    options: dict[str, Any] = {name: getattr(arguments, name) for name in names} | {
        "water_mM": _water_mm(arguments)
    }
    keywords = reading.read_keywords(arguments)
    if len(files) == 1:
        result = quantify_file(files[0], arguments.basis, water and water[0], keywords, options)
        if result.doubts:
            warnings.warn(". Also, ".join(result.doubts), SpinboundWarning, stacklevel=1)
        table = result.table()
        table = table.replace(title=f"{files[0]}: {table.title.lower()}")
        reporting.add_result(arguments, result, table)
        outputs.deliver(arguments, table, lambda: plot.quantification(result))
        return
    if arguments.plot:
        raise ValueError("--plot draws one spectrum: give one DATA")
    with process_pool(workers) as executor:
        cohort = quantify_files(
            files, arguments.basis, water=water, reading=keywords, executor=executor, **options
        )
    reporting.add_result(arguments, cohort)
    if arguments.output:
        outputs.save_table(cohort.table(), arguments.output)
    print(cohort)
    if cohort.failures:
        raise ValueError(f"{len(cohort.failures)} of {plural(len(files), 'file')} failed")


def _water_mm(arguments: Namespace) -> float:
    times = given(arguments, _RELAXATION)
    if not arguments.water:
        refuse_any(given(arguments, ("water_mm", "tissue", "proton")) | times, "needs --water")
    if arguments.tissue is None:
        refuse_any(times, "needs --tissue")
        return WATER_MM if arguments.water_mm is None else float(arguments.water_mm)
    if arguments.water_mm is not None:
        raise ValueError("--water-mm and --tissue both give the water's concentration: keep one")
    return tissue_water(*arguments.tissue, **times)
