"""Find and fit lines with no start values: RELAX, after Adalbjörnsson and Jakobsson."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Complexes, count, listing, plural, real
from spinbound._tasks import Progress, ProgressOption
from spinbound._threads import one_pool
from spinbound.acquisition.acquisition import Acquisition
from spinbound.fitting.errors.assessment import ErrorsOption, checked_errors
from spinbound.fitting.fit import MAX_ITERATIONS, deadline
from spinbound.fitting.geometry import geometry_of
from spinbound.fitting.region.region import Region, RegionOption
from spinbound.fitting.region.tails import band_of, has_bins
from spinbound.fitting.result import Fit, warned
from spinbound.fitting.solver.clusters import MOST_LINES
from spinbound.fitting.solver.descent import in_bins
from spinbound.fitting.solver.marquardt import Effort
from spinbound.fitting.solver.objective import residual_of
from spinbound.models.components import ABSENT
from spinbound.models.echo_train import EchoTrain
from spinbound.models.model import Model
from spinbound.models.peaks import Peaks
from spinbound.models.problem import bind
from spinbound.picking.final import Final, final_fit
from spinbound.picking.guided import search_from_list
from spinbound.picking.lines import Family, Lines
from spinbound.picking.multiplets import find_multiplets
from spinbound.picking.picker import Picker
from spinbound.picking.settings import OVERSAMPLE
from spinbound.spectra.observation import Observation, observe
from spinbound.spectra.transform import transforms

MAX_PEAKS = 300


class Request(NamedTuple):
    """What a search is to find."""

    line: Model  # one line of the kind, with no indirect phase
    region: Region
    number: int | None = None
    most: int = MAX_PEAKS
    deadline: float = math.inf
    shares_phase: bool = False  # whether lines get one direct phase where the data allow it
    multiplets: bool = False
    start: Model | None = None
    steps: int = MAX_ITERATIONS


def relax(
    data: ArrayLike,
    acquisition: Acquisition,
    n_peaks: int | None = None,
    lineshape: Literal["lorentzian", "voigt", "multiplet"] = "lorentzian",
    *,
    centre: float | None = None,
    region: RegionOption = None,
    exclude: ArrayLike | None = None,
    max_peaks: int = MAX_PEAKS,
    errors: ErrorsOption = "auto",
    progress: ProgressOption = None,
    time_limit: float | None = None,
    start: Model | None = None,
    max_iterations: int = MAX_ITERATIONS,
) -> Fit:
    """Find the peaks in time-domain data, and return their least-squares `Fit`.

    It adds lines at the tops of the residual's spectrum, re-estimates those that they disturb, and
    repeats; then it fits all lines together. The model has `Peaks` in the order of their direct
    frequency. Their phases follow a zero order and a start time in each dimension where the data
    allow it, and amplitudes then have signs. After Ctrl-C it returns the peaks found so far, with
    the `status` "interrupted" and a warning.

    Parameters
    ----------
    n_peaks
        How many lines to find, each of a multiplet's counted. By default, all that stand out from
        the noise around them.
    lineshape
        "voigt" gives each line a `gaussian` too. "multiplet" gives one row for each resonance,
        with a `coupling`.
    centre
        For a train of echoes, the time of each echo's top. The model is then an `EchoTrain`.
    region
        ``(low, high)`` in Hz in the direct dimension, or one such pair or None per dimension.
    exclude
        ``(low, high)`` in Hz in the direct dimension, such as around water, or a list of those.
    max_peaks
        Where to give up, with a warning, when `n_peaks` is None.
    errors
        As in `fit`.
    progress
        Whether to count the lines on stderr; by default in a terminal or a notebook. Or a
        function, which gets the lines so far and the most there can be.
    time_limit
        Seconds after which to stop, and return the peaks so far with the `status` "time_limit".
    start
        Assigned peaks. They come first in the model, in order, with their labels and all that is
        known of them, and stay near their places. A warning names any that strays, merges or is
        absent. The peaks that were found besides follow, labelled "?1", "?2" and so on.
    max_iterations
        The most steps of the last fit, of all lines together.

    Warns
    -----
    SpinboundWarning
        As `fit` does.

    Examples
    --------
    >>> acq = sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.02)
    >>> data = sb.simulate(sb.Peaks(1, [-80, 120], 20), acq, seed=1)
    >>> print(sb.relax(data, acq).model.frequency.round().T)
    [[-80. 120.]]
    """
    number = None if n_peaks is None else count("n_peaks", n_peaks, least=0)
    most, errors = count("max_peaks", max_peaks), checked_errors(errors)
    end, steps = deadline(time_limit), count("max_iterations", max_iterations)
    with one_pool(0), Progress("relax", number or most, progress) as shown:
        array, observation = observe(data, acquisition)
        if start is not None:
            _check_start(start, acquisition, number)
        line, multiplets = kind_of_line(acquisition, lineshape, centre, start)
        chosen = Region(acquisition, region, exclude)
        request = Request(line, chosen, number, most, end, True, multiplets, start, steps)
        return warned(find_lines(array, observation, request, shown.reach, errors))


def _check_start(start: Model, acquisition: Acquisition, number: int | None) -> None:
    bind(start, acquisition)
    if start._blank(1) is None or not start.amplitude.size:
        raise ValueError("start must be Peaks or an EchoTrain, with at least one line")
    if number is not None:
        raise ValueError("with start, all that stands out is found: use max_peaks, not n_peaks")


def kind_of_line(
    acquisition: Acquisition, lineshape: str, centre: float | None, start: Model | None
) -> tuple[Model, bool]:
    """One line of the kind to search for, and whether such lines are to form multiplets."""
    if lineshape not in ("lorentzian", "voigt", "multiplet"):
        raise ValueError(f'lineshape is {lineshape!r}: give "lorentzian", "voigt" or "multiplet"')
    listed = {} if start is None else start.parameters
    gaussian = 0.0 if lineshape == "voigt" or "gaussian" in listed else None
    multiplets = lineshape == "multiplet" or "coupling" in listed
    top = getattr(start, "centre", None) if centre is None else real("centre", centre)
    if start is not None and top != getattr(start, "centre", None):
        raise ValueError(f"centre is {top:g}, so start must be an EchoTrain with that centre")
    if top is None:
        return Peaks(1.0, np.zeros((1, acquisition.ndim)), 1.0, gaussian=gaussian), multiplets
    if multiplets:
        raise ValueError(
            'the lines of an echo train have no couplings: give "lorentzian" or "voigt"'
        )
    return EchoTrain(1.0, 0.0, 1.0, gaussian, 1.0, centre=top), False


def find_lines(
    array: Complexes,
    observation: Observation,
    request: Request,
    on_round: Callable[[int], object] | None = None,
    errors: ErrorsOption | None = None,
) -> Fit:
    """`relax` for checked arguments, without its warning. With `on_round` it catches Ctrl-C."""
    acquisition, region, number = observation.acquisition, request.region, request.number
    # The search works in sums of squares, and has its own uses for a stated sigma.
    plain = replace(observation, acquisition=acquisition.replace(sigma=None))
    line = request.line._with_indirect_phases([acquisition])
    top = bind(line, plain.acquisition).components[0].centre
    banded = region.limits_direct and has_bins(acquisition)
    data = plain.through(band_of(region, observation)) if banded else in_bins(plain)
    family = Family(line, data, transforms(acquisition, OVERSAMPLE, region.ends, top))
    if number is not None and number * family.unknowns >= data.count:
        raise ValueError(
            f"n_peaks is {number}, which makes {number * family.unknowns} parameters, but the data "
            f"have only {data.count} real values: ask for fewer"
        )
    picker = Picker(
        Lines.none(family), region, acquisition.sigma, request.deadline, on_round or int
    )

    if request.multiplets:  # until there are couplings, which many lines are quicker without
        picker.test.tolerant_from = 2 * MOST_LINES
    finish = partial(final_fit, picker, observation, request.start, request.shares_phase)

    def search() -> None:
        if number is None:
            # Doublets are two lines so far, and what they leave is searched again.
            picker.grow(request.most * (1 + request.multiplets), last=not request.multiplets)
        else:
            picker.fill(number, request.most + number)

    try:
        search()
        if banded and len(picker.lines) and not picker.effort.overdue:
            # Until now the lines' own tails counted as outside signal, which costs precision.
            model = family.model(picker.lines.rows)
            rest = residual_of(bind(model, acquisition), model._values, [observation], 0)
            if (band := band_of(region, rest)).rank > (data.band or band).rank:
                picker.lines = picker.settled(
                    picker.lines.recast(line, plain.through(band)), sweeps=4
                )
                search()
        if request.multiplets:
            find_multiplets(picker, request.most if number is None else None)
        elif number is None:
            picker.prune()
            if request.start is not None:
                search_from_list(picker, request.start, request.most)
        late = picker.effort.overdue
        final = finish(picker.wanted, Effort(request.steps, request.deadline))
        estimate = final.estimate._replace(status="time_limit") if late else final.estimate
    except KeyboardInterrupt:
        if on_round is None:
            raise
        final = finish(picker.wanted, Effort(steps=0))
        estimate = final.estimate._replace(status="interrupted")
    notes, doubts = _remarks(picker, request, final)
    others = final.others if number is None else None
    return Fit(estimate, [array], False, notes, doubts + final.doubts, (), errors, [region], others)


def _remarks(picker: Picker, request: Request, final: Final) -> tuple[list[str], list[str]]:
    """The notes of a search, and its doubts."""
    notes, doubts, wanted, model = [], [], final.wanted, final.estimate.model
    if others := int(np.count_nonzero(~wanted)):
        notes.append(f"{plural(others, 'line')} outside the region: fitted, and left out")
    turns = picker.lines.family.resolution.turns(picker.lines.shapes[wanted, 0])
    if aliases := int(np.count_nonzero(turns.any(axis=1))):
        notes.append(
            f"{plural(aliases, 'line')} beyond the spectral width: the region chose the alias, "
            "which the data cannot confirm"
        )
    for r in np.flatnonzero(picker.lines.family.resolution.sidelobes):
        at = geometry_of(model, picker.lines.family.data.acquisition).indirect_at[:, r]
        own = at[(at != ABSENT) & model._knowledge.untied[at]]
        if 0 < len(own) < len(at):
            names = listing(map(model._layout.row_name, own))
            notes.append(
                f"these peaks have a phase of their own in F{r + 1}, and so may stand in for "
                f"several that the schedule cannot tell apart: {names}"
            )
    if picker.capped:
        doubts.append(
            f"relax stopped at max_peaks = {request.most} lines, and the residual holds more: give "
            "a region, exclude the solvent, or raise max_peaks"
        )
    found = np.count_nonzero(wanted)
    if request.number is not None and not request.multiplets and found < request.number:
        doubts.append(f"only {found} of the {request.number} lines stay in the region")
    return notes, doubts
