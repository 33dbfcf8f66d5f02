"""Find and fit lines with no start values: RELAX, after Adalbjörnsson and Jakobsson."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Complexes, count, plural, real
from spinbound._tasks import Progress, ProgressOption
from spinbound._threads import one_pool
from spinbound.acquisition.acquisition import Acquisition
from spinbound.fitting.fit import deadline
from spinbound.fitting.least_squares import Estimate, least_squares, residual_of
from spinbound.fitting.phases import with_simplest_phases, without_zeros
from spinbound.fitting.region.region import Region, RegionOption
from spinbound.fitting.region.tails import band_of, has_bins
from spinbound.fitting.result import Fit, warned
from spinbound.fitting.solver.descent import in_bins
from spinbound.fitting.solver.marquardt import Effort
from spinbound.models.echo_train import EchoTrain
from spinbound.models.model import Model
from spinbound.models.peaks import Peaks
from spinbound.models.problem import bind
from spinbound.models.roles import Role
from spinbound.picking.lines import Family, Lines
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


def relax(
    data: ArrayLike,
    acquisition: Acquisition,
    n_peaks: int | None = None,
    lineshape: Literal["lorentzian", "voigt"] = "lorentzian",
    *,
    centre: float | None = None,
    region: RegionOption = None,
    exclude: ArrayLike | None = None,
    max_peaks: int = MAX_PEAKS,
    progress: ProgressOption = None,
    time_limit: float | None = None,
) -> Fit:
    """Find the peaks in time-domain data, and fit them by least squares.

    It adds lines at the tops of the residual's spectrum, re-estimates those that they disturb, and
    repeats; then it fits all lines together. The model has `Peaks` in the order of their direct
    frequency, with positive amplitudes, and an `indirect_phase` if the data need one. After Ctrl-C
    it returns the peaks found so far, with the `status` "interrupted" and a warning.

    Parameters
    ----------
    n_peaks
        How many to find. By default, all that stand out from the noise around them.
    lineshape
        "voigt" gives each line a `gaussian` too.
    centre
        For a train of echoes, the time of each echo's top. The model is then an `EchoTrain`.
    region
        ``(low, high)`` in Hz in the direct dimension, or one such pair or None per dimension.
    exclude
        ``(low, high)`` in Hz in the direct dimension, such as around water, or a list of those.
    max_peaks
        Where to give up, with a warning, when `n_peaks` is None.
    progress
        Whether to count the lines on stderr; by default in a terminal or a notebook. Or a
        function, which gets the lines so far and the most there can be.
    time_limit
        Seconds after which to stop, and return the peaks so far with the `status` "time_limit".

    Warns
    -----
    SpinboundWarning
        As `fit` does.
    """
    number = None if n_peaks is None else count("n_peaks", n_peaks, least=0)
    most = count("max_peaks", max_peaks)
    if lineshape not in ("lorentzian", "voigt"):
        raise ValueError(f'lineshape is {lineshape!r}: give "lorentzian" or "voigt"')
    gaussian, end = 0.0 if lineshape == "voigt" else None, deadline(time_limit)
    with one_pool(0), Progress("relax", number or most, progress) as shown:
        array, observation = observe(data, acquisition)
        line: Model = Peaks(1.0, np.zeros((1, acquisition.ndim)), 1.0, gaussian=gaussian)
        if centre is not None:
            line = EchoTrain(1.0, 0.0, 1.0, gaussian, 1.0, centre=real("centre", centre))
        request = Request(line, Region(acquisition, region, exclude), number, most, end, True)
        return warned(find_lines(array, observation, request, shown.reach))


def find_lines(
    array: Complexes,
    observation: Observation,
    request: Request,
    on_round: Callable[[int], object] | None = None,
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
    empty = Lines(
        family, np.empty((0, len(family.low))), data, np.empty(0), np.empty(0), np.empty(0, bool)
    )
    picker = Picker(empty, region, acquisition.sigma, request.deadline, on_round or int)

    def search() -> None:
        if number is None:
            picker.grow(request.most)
        else:
            picker.fill(number, request.most + number)

    try:
        search()
        if banded and len(picker.lines) and not picker.effort.overdue:
            # Until now the lines' own tails counted as outside signal, which costs precision.
            model = family.model(picker.lines.rows)
            rest = residual_of(bind(model, acquisition), model._values, [observation], 0)
            if (band := band_of(region, rest)).rank > (data.band or band).rank:
                picker.lines = picker.lines.seen_in(plain.through(band)).settled(picker.effort, 4)
                search()
        if number is None:
            picker.prune()
        late = picker.effort.overdue
        estimate = _final(picker, observation, request, Effort(deadline=request.deadline))
        estimate = estimate._replace(status="time_limit") if late else estimate
    except KeyboardInterrupt:
        if on_round is None:
            raise
        estimate = _final(picker, observation, request, Effort(0))._replace(status="interrupted")
    return Fit(estimate, [array], False, *_remarks(picker, request))


def _final(picker: Picker, observation: Observation, request: Request, effort: Effort) -> Estimate:
    """Fit the lines of the region all together, with the simplest phases."""
    lines, wanted, acquisition = picker.lines, picker.wanted, observation.acquisition
    family = lines.family
    binned = replace(family.data, acquisition=acquisition)
    data = observation if binned.outside is None else binned
    if not wanted.all():
        others = family.model(lines.rows[~wanted])
        data = residual_of(bind(others, acquisition), others._values, [data], 0)
        binned = data = replace(data, spent=int(np.count_nonzero(~wanted)) * family.unknowns)
    order = np.flatnonzero(wanted)[np.lexsort(lines.shapes[wanted, 0].T)]
    rows, pending = lines.rows[order], lines.pending[order] / (acquisition.sigma or 1.0) ** 2
    rows[:, family.geometry.phase_at] = np.angle(np.exp(1j * rows[:, family.geometry.phase_at]))
    model = family.model(rows)
    roles = [Role.INDIRECT_PHASE, Role.PHASE][: 1 + request.shares_phase]
    chosen = np.isin(np.arange(len(model._values)), model._layout.entries(*roles))
    if chosen.any():
        model, pending = with_simplest_phases(model, [binned], chosen, effort, pending)
    model = without_zeros(request.line._blank(len(rows)) or model, model)
    high = np.full(len(model._values), np.inf)
    high[model._layout.entries(Role.RATE)] = family.flat(np.broadcast_to(family.high, rows.shape))[
        family.model(rows)._layout.entries(Role.RATE)
    ]
    return least_squares(model, [data], effort, high=high, pending=pending)


def _remarks(picker: Picker, request: Request) -> tuple[list[str], list[str]]:
    """The notes of a search, and its doubts."""
    notes, doubts, wanted = [], [], picker.wanted
    if others := int(np.count_nonzero(~wanted)):
        notes.append(f"{plural(others, 'line')} outside the region: fitted, and left out")
    turns = picker.lines.family.resolution.turns(picker.lines.shapes[wanted, 0])
    if aliases := int(np.count_nonzero(turns.any(axis=1))):
        notes.append(
            f"{plural(aliases, 'line')} beyond the spectral width: the region chose the alias, "
            "which the data cannot confirm"
        )
    if picker.capped:
        doubts.append(
            f"relax stopped at max_peaks = {request.most} lines, and the residual holds more: give "
            "a region, exclude the solvent, or raise max_peaks"
        )
    if request.number is not None and (found := np.count_nonzero(wanted)) < request.number:
        doubts.append(f"only {found} of the {request.number} lines stay in the region")
    return notes, doubts
