"""``spinbound series``."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

import numpy as np

from spinbound import plot
from spinbound._checks import Complexes, count, positive, sentences
from spinbound._filters import local_filter
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.measurement import data_of
from spinbound.cli import inputs, outputs, reading, reporting
from spinbound.cli.described import described_data
from spinbound.cli.options import flag
from spinbound.cli.regions import limits_in_hz
from spinbound.io.experiment.grids import with_scans
from spinbound.io.experiment.reader import acquisitions_from
from spinbound.io.peaks.reader import DefaultsWarning, read_peaks
from spinbound.io.spectrometer.bruker_lists import read_list
from spinbound.models.peaks import Peaks
from spinbound.report.table import Column, Table
from spinbound.series.fit import MAX_PEAKS, fit_series
from spinbound.series.laws import PROTON
from spinbound.series.plan import plan_series
from spinbound.series.planes import pseudo_dimension
from spinbound.series.result import Series

SUMMARY = "Fit each peak's rate, or its intensity in each plane, in a relaxation series."
_PASSED = ("values", "big_delta", "little_delta", "gamma", "lineshape", "max_peaks", "time_limit")
_PLANNING = (
    *("peak", "recycle", "plan_delays", "increments", "phase_cycle", "max_scans"),
    *("plain", "unsafe", "lists"),
)


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help="a spectrometer's folder, or a data file")
    parser.add_argument("--peaks", metavar="LIST", help="assigned peaks; by default all are found")
    parser.add_argument(
        "--order", type=int, nargs="+", metavar="N", help="the list's dimensions for F1, F2, ..."
    )
    parser.add_argument(
        "--template", metavar="FILE", help="for plain arrays, the experiment file that they follow"
    )
    parser.add_argument("--scans", type=int, metavar="N", help="of each FID, if not as stated")
    parser.add_argument("--sigma", type=float, help="of one scan; by default from the residual")
    parser.add_argument(
        "--region", type=float, nargs=2, metavar="PPM", help="of the direct dimension"
    )
    parser.add_argument(
        "--exclude", type=float, nargs=2, action="append", metavar="PPM", help="such as water"
    )
    parser.add_argument(
        "--lineshape", choices=("lorentzian", "voigt", "multiplet"), default="multiplet"
    )
    parser.add_argument(
        "--max-peaks", type=int, default=MAX_PEAKS, metavar="N", help="where the search gives up"
    )
    parser.add_argument("--time-limit", type=float, metavar="S", help="of the search")
    law = parser.add_argument_group("the law")
    law.add_argument(
        "--law",
        choices=("exponential", "recovery", "diffusion", "free"),
        help="by default exponential, or free with --noe",
    )
    law.add_argument(
        "--values",
        nargs="+",
        metavar="X|FILE",
        help="each plane's gradient in G/cm, CPMG cycles or CEST offset; or a file of them",
    )
    law.add_argument("--big-delta", type=float, metavar="S", help="from one gradient to the next")
    law.add_argument("--little-delta", type=float, metavar="S", help="the length of a gradient")
    law.add_argument("--gamma", type=float, default=PROTON, help="rad/(s·T); by default of 1H")
    law.add_argument(
        "--noe",
        type=int,
        nargs=2,
        metavar=("SATURATED", "REFERENCE"),
        help="give the ratio of these planes, the first being 0",
    )
    _add_planning(parser)
    reading.add_reading(parser)
    outputs.add_outputs(parser, "the rates along the sequence")
    parser.add_argument("--curves", metavar="FILE", help="draw each peak's curve and residuals")
    parser.add_argument("--chemex", metavar="DIR", help="write each peak's profile for ChemEx")
    reporting.add_report(parser)


def _add_planning(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the next run")
    size = group.add_mutually_exclusive_group()
    size.add_argument("--hours", type=float, help="plan a run of this length")
    size.add_argument(
        "--precision", type=_percent, metavar="X%", help="plan the run that gives rates this error"
    )
    group.add_argument("--peak", choices=("median", "worst"), help="for --precision (median)")
    group.add_argument("--recycle", type=float, metavar="S", help="by default Bruker's D1")
    group.add_argument(
        "--plan-delays", type=float, nargs="+", metavar="S", help="to choose from, if others"
    )
    group.add_argument("--increments", type=int, metavar="N", help="to choose from, if others")
    group.add_argument("--phase-cycle", type=int, metavar="N", help="by default the pilot's scans")
    group.add_argument("--max-scans", type=int, metavar="N", help="at one point")
    for name, meaning in (
        ("--plain", "one list of increments for all delays"),
        ("--unsafe", "keep no scans to test the law or to look for other peaks"),
    ):
        group.add_argument(name, action="store_true", default=None, help=meaning)
    group.add_argument("--lists", metavar="DIR", help="write the nuslist and vdlist of the plan")


def _percent(text: str) -> float:
    try:
        return float(text[:-1] if text.endswith("%") else "") / 100
    except ValueError:
        raise ArgumentTypeError(f"give a share of the rate, such as 2%, not {text}") from None


def run(arguments: Namespace) -> None:
    outputs.check(arguments)
    curves = Namespace(plot=arguments.curves, data=arguments.plot)
    outputs.check(curves)
    law = arguments.law or ("free" if arguments.noe else "exponential")
    if law == "free" and arguments.plot:
        raise ValueError("--plot draws rates, and the law free has none: give --curves")
    plans = arguments.hours is not None or arguments.precision is not None
    if not plans and (idle := [n for n in _PLANNING if getattr(arguments, n) is not None]):
        raise ValueError(f"{flag(idle[0])} is for a plan: give --hours or --precision")
    for name in ("hours", "precision"):  # before the fit, which takes a while
        if getattr(arguments, name) is not None:
            positive(flag(name), getattr(arguments, name))
    if plans and law != "exponential":
        raise ValueError(f"plans are for the law exponential, and this is {law}")
    if arguments.lists and Path(arguments.lists).resolve() == Path(arguments.data).resolve():
        raise ValueError(f"--lists {arguments.lists} would overwrite the lists of these data")
    arguments.values = arguments.values and _values(arguments.values)
    data, acquisition, notes = _load(arguments)
    if arguments.scans is not None:
        acquisition = with_scans(acquisition, count("--scans", arguments.scans))
    if plans and arguments.recycle is None and acquisition.recycle is None:
        raise ValueError(f"{arguments.data} does not state the recycle delay: give --recycle")
    series = fit_series(
        _listed(arguments, acquisition),
        acquisition.replace(sigma=arguments.sigma),
        data,
        law,  # type: ignore[arg-type]
        **limits_in_hz(arguments, [acquisition]),
        **{name: getattr(arguments, name) for name in _PASSED},
    )
    table = series.table()
    if arguments.noe:
        table = _with_noe(table, series, *arguments.noe)
    table = table.replace(notes=[*sentences(notes), *table.notes])
    if arguments.chemex:
        series.to_chemex(arguments.chemex)
    reporting.add_result(arguments, series, table)
    outputs.deliver(arguments, table, lambda: plot.rates(series))
    if arguments.curves:
        outputs.save_picture(plot.curves(series), arguments.curves)
    if plans:
        _plan(arguments, series)


def _plan(arguments: Namespace, series: Series) -> None:
    plan = plan_series(
        series,
        arguments.hours,
        precision=arguments.precision,
        peak=arguments.peak or "median",
        recycle=arguments.recycle,
        delays=arguments.plan_delays,
        increments=arguments.increments,
        plain=bool(arguments.plain),
        phase_cycle=arguments.phase_cycle,
        max_scans=arguments.max_scans,
        safe=not arguments.unsafe,
    )
    reporting.add_result(arguments, plan)
    print(f"\n{plan}")
    if arguments.lists:
        print(plan.to_bruker(arguments.lists, arguments.count_time))


def _values(words: list[str]) -> list[float]:
    try:
        return [float(word) for word in words]
    except ValueError:
        if len(words) > 1 or not Path(words[0]).is_file():
            raise ValueError(
                f"--values {' '.join(words):.60}: give numbers, or a file with one on each line"
            ) from None
    return [float(value) for value in read_list(Path(words[0]))]


def _load(arguments: Namespace) -> tuple[Complexes, Acquisition, list[str]]:
    if arguments.template:
        root = inputs.description(arguments.template, arguments)
        data, acquisitions, notes = described_data(arguments.data, root, acquisitions_from(root))
        if len(data) > 1:
            raise ValueError(f"{arguments.template} joins several experiments: a series is one")
        return data[0], acquisitions[0], notes
    if arguments.law == "diffusion" and not (arguments.values or arguments.delays):
        raise ValueError("give the gradients in G/cm with --values, such as --values DATA/difflist")
    counted = arguments.values and arguments.delays is None
    if counted:  # the reader only needs to count the planes
        arguments.delays = np.arange(len(arguments.values), dtype=float).tolist()
    try:
        found = reading.measurement(arguments.data, arguments)
    except ValueError as error:
        if counted and str(error).startswith("delays"):
            raise ValueError("--values" + str(error).removeprefix("delays")) from None
        raise
    if not any(found.acquisition.pseudo):
        raise ValueError(
            f"{arguments.data} does not say that it is a series: give --delays or --values, one "
            "for each plane, such as --values 0 1 for an NOE pair"
        )
    return data_of(found, arguments.data), found.acquisition, list(found.notes)


def _listed(arguments: Namespace, acquisition: Acquisition) -> Peaks | None:
    """The search finds the widths and rates, so the list is not asked for them."""
    if arguments.peaks is None:
        return None
    pseudo_dimension(acquisition)
    with local_filter("ignore", DefaultsWarning):
        return read_peaks(Path(arguments.peaks), acquisition, order=arguments.order, pseudo_decay=1)


def _with_noe(table: Table, series: Series, saturated: int, reference: int) -> Table:
    added = zip(*series.ratio(saturated, reference), strict=True)
    columns = Column("noe", "NOE", "noe_std"), Column("noe_std", "std", style="error")
    rows = [(*row, *more) for row, more in zip(table.rows, added, strict=True)]
    return table.replace(columns=[*table.columns, *columns], rows=rows)
