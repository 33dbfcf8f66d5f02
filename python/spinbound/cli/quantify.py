"""``spinbound quantify``."""

from __future__ import annotations

import warnings
from argparse import ArgumentParser, Namespace
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from typing import Any

from spinbound import plot
from spinbound._checks import SpinboundWarning, count, plural
from spinbound.cli import inputs, outputs, reporting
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
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="processes for many files")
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
    inputs.add_reading(parser)
    outputs.add_outputs(parser, "the fit of one spectrum", "the concentrations")
    reporting.add_report(parser)


def run(arguments: Namespace) -> None:
    outputs.check(arguments)
    files, water, jobs = arguments.files, arguments.water, count("--jobs", arguments.jobs)
    if water and len(water) not in (1, len(files)):
        raise ValueError(
            f"--water has {len(water)} files: give one, or one for each DATA, in order"
        )
    names = ("region", "background", "eddy", "align", "proton")
    options: dict[str, Any] = {name: getattr(arguments, name) for name in names} | {
        "water_mM": _water_mm(arguments)
    }
    reading = inputs.read_keywords(arguments)
    if len(files) == 1:
        result = quantify_file(files[0], arguments.basis, water and water[0], reading, options)
        if result.doubts:
            warnings.warn(". Also, ".join(result.doubts), SpinboundWarning, stacklevel=1)
        table = result.table()
        table = table.replace(title=f"{files[0]}: {table.title.lower()}")
        reporting.hand_in(arguments, result, table)
        outputs.deliver(arguments, table, lambda: plot.quantification(result))
        return
    if arguments.plot:
        raise ValueError("--plot draws one spectrum: give one DATA")
    with ProcessPoolExecutor(min(jobs, len(files))) if jobs > 1 else nullcontext() as executor:
        cohort = quantify_files(
            files, arguments.basis, water=water, reading=reading, executor=executor, **options
        )
    reporting.hand_in(arguments, cohort)
    if arguments.output:
        outputs.save_table(cohort.table(), arguments.output)
    print(cohort)
    if cohort.failures:
        raise ValueError(f"{len(cohort.failures)} of {plural(len(files), 'file')} failed")


def _water_mm(arguments: Namespace) -> float:
    def given(*names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(arguments, name)) is not None}

    if not arguments.water and (stray := given("water_mm", "tissue", "proton", *_RELAXATION)):
        raise ValueError(f"{inputs.flag(next(iter(stray)))} needs --water")
    times = given(*_RELAXATION)
    if arguments.tissue is None:
        if times:
            raise ValueError(f"{inputs.flag(next(iter(times)))} needs --tissue")
        return WATER_MM if arguments.water_mm is None else float(arguments.water_mm)
    if arguments.water_mm is not None:
        raise ValueError("--water-mm and --tissue both give the water's concentration: keep one")
    return tissue_water(*arguments.tissue, **times)
