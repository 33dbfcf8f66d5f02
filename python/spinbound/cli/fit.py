"""``spinbound fit``."""

from __future__ import annotations

import time
import warnings
from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from spinbound._checks import Complexes, SpinboundWarning, listing, plural, sentences
from spinbound._filters import local_filter
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.measurement import data_of
from spinbound.cli import inputs, outputs, reading, reporting, spectra
from spinbound.cli.constraints import add_limits, equalised, limited
from spinbound.cli.described import PLAIN, described_data
from spinbound.cli.options import given, refuse_any
from spinbound.cli.regions import add_region, limits_in_hz
from spinbound.fitting.fit import MAX_ITERATIONS, deadline, fit
from spinbound.fitting.result import Fit
from spinbound.io.experiment.reader import (
    Experiment,
    acquisitions_from,
    is_experiment_file,
    open_experiment,
)
from spinbound.io.experiment.sampling import KEYS
from spinbound.io.experiment.section import Section
from spinbound.io.peaks.reader import DefaultsWarning
from spinbound.io.peaks.table import peak_table, read_back_notes, warn_of_links
from spinbound.models.peaks import Peaks
from spinbound.models.problem import as_acquisitions
from spinbound.picking.relax import relax
from spinbound.report.parameters import with_derived

SUMMARY = "Find and fit the peaks in measured data, or fit a model to them."
_SEARCH_OPTIONS = ("n_peaks", "lineshape", "centre", "max_peaks")
_FIT_OPTIONS = ("errors", "max_iterations", "time_limit")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help="a spectrometer's folder, or a data file")
    parser.add_argument(
        "--model",
        metavar="FILE",
        help="start from this peak list or experiment file; without it the peaks are searched for",
    )
    parser.add_argument(
        "--template",
        metavar="FILE",
        help="for plain arrays, the experiment file that they follow; by default that of --model",
    )
    parser.add_argument("--sigma", type=float, help="of one scan; by default from the residual")
    add_region(parser)
    parser.add_argument(
        "--errors",
        choices=("auto", "bound", "jackknife"),
        default="auto",
        help="by default the bound where the data agree with it, and else the jackknife",
    )
    parser.add_argument(
        "--max-iterations",
        type=int,
        default=MAX_ITERATIONS,
        metavar="N",
        help="of the fit of all peaks together",
    )
    parser.add_argument(
        "--time-limit", type=float, metavar="S", help="then stop, and give the peaks so far"
    )
    search = parser.add_argument_group("searching for peaks")
    search.add_argument(
        "--search", action="store_true", help="with --model: find and fit what its list lacks"
    )
    search.add_argument("--n-peaks", type=int, metavar="N", help="by default, all that stand out")
    search.add_argument("--max-peaks", type=int, metavar="N", help="where to give up")
    search.add_argument("--lineshape", choices=("lorentzian", "voigt", "multiplet"))
    search.add_argument("--centre", type=float, metavar="S", help="of each echo of a train")
    inputs.add_model_options(parser, spectrum=False)
    add_limits(parser)
    reading.add_reading(parser)
    outputs.add_outputs(parser, "data, fit and residual", "the peaks or parameters")
    reporting.add_report(parser)
    spectra.configure(parser)


def run(arguments: Namespace) -> None:
    outputs.check(arguments, others=spectra.collect_files(arguments))
    search = given(arguments, _SEARCH_OPTIONS)
    if not arguments.model:
        listed = given(arguments, (*inputs.LIST_OPTIONS, "within"))
        refuse_any(listed, "is for the peak list of --model")
    elif not arguments.search:
        refuse_any(search, "is for a search, so not with --model, unless you add --search")
    with local_filter("ignore", DefaultsWarning) if _only_starts(arguments) else nullcontext():
        data, acquisitions, experiment, notes = _load(arguments)
    acquisitions = [each.replace(sigma=arguments.sigma) for each in acquisitions]
    options = limits_in_hz(arguments, acquisitions)
    searches = arguments.search if arguments.model else not _has_constraints(arguments)
    if len(arguments.region or ()) > 2 and not searches:
        raise ValueError(
            "with --model, --fix, --tie or --limit, --region takes the direct dimension only"
        )
    options |= {name: getattr(arguments, name) for name in _FIT_OPTIONS}
    start = None if experiment is None else limited(experiment.model, acquisitions[0], arguments)
    spectra.check(arguments, acquisitions[0], start)
    if start is not None and not arguments.search:
        result = fit(start, acquisitions, data, **options)
    elif len(data) > 1:
        raise ValueError(
            f"{arguments.data} holds several experiments, which need --model and no --search"
        )
    elif start is None and _has_constraints(arguments):
        result = _search_and_constrain(arguments, data[0], acquisitions[0], search, options)
    else:
        result = relax(data[0], acquisitions[0], **search, **options, start=start)
    _report(arguments, result, experiment, notes)
    if result.status == "interrupted":
        raise KeyboardInterrupt


def _search_and_constrain(
    arguments: Namespace,
    data: Complexes,
    acquisition: Acquisition,
    search: dict[str, Any],
    options: dict[str, Any],
) -> Fit:
    """Selectors name peaks that only the search can give, so the fit that obeys them follows it.

    The search's own errors would be thrown away, and both share the time limit.
    """
    end = deadline(arguments.time_limit)
    plain: dict[str, Any] = options | {"errors": "bound"}
    found = relax(data, acquisition, **search, **plain)
    if not found.names or found._stopped:
        return found
    model = inputs.constrained(equalised(found.model, arguments.tie or []), arguments)
    options["time_limit"] = arguments.time_limit and max(end - time.monotonic(), 1e-6)
    model = limited(model, acquisition, arguments)
    return fit(model, acquisition, data, **options)


def _has_constraints(arguments: Namespace) -> bool:
    return bool(arguments.fix or arguments.tie or arguments.limit)


def _only_starts(arguments: Namespace) -> bool:
    """Whether the widths and heights that a list lacks are mere start values, with none held."""
    path = arguments.model
    stated = path and is_experiment_file(path) and "knowledge" in Section.load(path)
    return not (stated or arguments.fix or arguments.tie)


def _load(
    arguments: Namespace,
) -> tuple[list[Complexes], list[Acquisition], Experiment | None, list[str]]:
    """Read the data, their acquisitions, any model, and the reader's notes."""
    described = arguments.template or (arguments.model if _follows_model(arguments) else None)
    notes: list[str] = []
    if described is None:
        found = reading.measurement(arguments.data, arguments)
        data, acquisitions = [data_of(found, arguments.data)], [found.acquisition]
        notes = list(found.notes)
    else:
        root = inputs.description(described, arguments)
        is_model = described == arguments.model
        stated = inputs.build(root, None, arguments) if is_model else None
        planned = as_acquisitions(stated.acquisition) if stated else acquisitions_from(root)
        data, acquisitions, notes = described_data(arguments.data, root, planned)
        # Where points were left out, one experiment's model is built anew on the others.
        if stated and (len(data) > 1 or data[0].shape == planned[0].shape):
            return data, acquisitions, stated, notes
    if arguments.model is None:
        return data, acquisitions, None, notes
    if len(acquisitions) > 1:
        raise ValueError(f"{described} joins several experiments, so it must be the --model too")
    # The data bring their own schedule and scans; the file's are those of a plan.
    root = open_experiment(arguments.model, acquisitions[0]).without(*KEYS)
    root.override("noise", root.table("noise").pick("ar"))
    experiment = inputs.build(root, acquisitions[0], arguments)
    return data, list(as_acquisitions(experiment.acquisition)), experiment, notes


def _follows_model(arguments: Namespace) -> bool:
    """Whether the data are plain arrays, which the experiment file of --model describes."""
    plain = Path(arguments.data).suffix.lower() in PLAIN
    if not (plain and arguments.model and is_experiment_file(arguments.model)):
        return False
    root = Section.load(arguments.model)
    stated = any(key in root for key in ("dimension", "template", "experiment"))
    return stated and not reading.reading_options(arguments)


def _report(
    arguments: Namespace,
    result: Fit,
    experiment: Experiment | None,
    notes: list[str],
) -> None:
    model, acquisition = result.model, result.acquisition
    notes = sentences([*notes, *result.notes])
    parameters = result.table().replace(notes=notes)
    for name, formula in (experiment.derived if experiment else {}).items():
        parameters = with_derived(parameters, model, name, formula.unit, *result.derive(formula))
    table, text, extra = parameters, str(parameters), None
    if isinstance(model, Peaks) and isinstance(acquisition, Acquisition):
        title = f"{arguments.data}: {plural(len(model), 'peak')}"
        table = peak_table(
            model,
            acquisition,
            result.std,
            title=title,
            notes=[*notes, *(read_back_notes(model) if arguments.output else ())],
            misfit=result.misfit,
            source=(result.errors, model._layout.view(result._over_bound, "amplitude")),
        )
        text = str(table)
        if arguments.output:
            warn_of_links(arguments.output, model)
            if experiment and experiment.derived:
                warnings.warn(
                    f"{arguments.output}: a peak table has no place for what is derived, so "
                    f"{listing(experiment.derived)} is only printed",
                    SpinboundWarning,
                    stacklevel=2,
                )
        # What has no column in a peak table: linked parameters and derived quantities.
        if others := parameters.rows[len(model._values) - len(model._knowledge.links) :]:
            extra = parameters.replace(title="", rows=others, notes=[])
            text += f"\n\n{extra}"
    if arguments.output:
        outputs.save_table(table, arguments.output)
    reporting.add_result(arguments, result, table, extra)
    try:  # before printing, which a closed pipe may end
        spectra.write_files(arguments, result)
    finally:
        print(text)
