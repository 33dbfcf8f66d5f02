"""Find and fit lines with no start values: RELAX, after Adalbjörnsson and Jakobsson."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import count, plural, real
from spinbound._tasks import Progress, ProgressOption
from spinbound._threads import one_pool
from spinbound.acquisition.acquisition import Acquisition
from spinbound.estimation.band import Band, BandObservation, has_bins
from spinbound.estimation.fitting import MAX_ITERATIONS
from spinbound.estimation.indirect import simplest_phases
from spinbound.estimation.least_squares import least_squares
from spinbound.estimation.lines import Family
from spinbound.estimation.observation import Observation, observe
from spinbound.estimation.region import Region, RegionOption
from spinbound.estimation.relaxation import Lines
from spinbound.estimation.result import Fit
from spinbound.estimation.search import Search
from spinbound.estimation.selection import Selection
from spinbound.models.echo_train import EchoTrain
from spinbound.models.peaks import Peaks
from spinbound.models.problem import bind

_STEP_FLOPS = 1e8  # typical, since most steps move a few lines
MAX_PEAKS = 300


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
) -> Fit:
    """Find the peaks in time-domain data, and fit them by least squares.

    It adds one line at the top of the residual's spectrum, re-estimates each line in turn, and
    repeats; then it fits all lines together. The model has `Peaks` in the order of their direct
    frequency, with positive amplitudes, and an `indirect_phase` if the data need one.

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

    Warns
    -----
    SpinboundWarning
        As `fit` does.
    """
    number = None if n_peaks is None else count("n_peaks", n_peaks, least=0)
    most = count("max_peaks", max_peaks)
    if lineshape not in ("lorentzian", "voigt"):
        raise ValueError(f'lineshape is {lineshape!r}: give "lorentzian" or "voigt"')
    top = None if centre is None else real("centre", centre)
    with one_pool(_STEP_FLOPS), Progress("relax", number or most, progress) as shown:
        observation = observe(data, acquisition)
        chosen = Region(acquisition, region, exclude)
        reached = 0

        def on_line(lines: int) -> None:
            nonlocal reached
            if reached < min(lines, number or most):
                reached += 1
                shown.advance()

        result = find_lines(observation, chosen, number, lineshape == "voigt", top, most, on_line)
    result._warn()
    return result


def find_lines(
    observation: Observation,
    region: Region,
    number: int | None,
    voigt: bool = False,
    top: float | None = None,
    most: int = MAX_PEAKS,
    on_line: Callable[[int], object] = int,
) -> Fit:
    """`relax` for checked arguments, without its warning."""
    acquisition = observation.acquisition
    if top is not None:
        bind(EchoTrain(1.0, 0.0, 1.0, None, 1.0, centre=top), acquisition)  # which checks its axes
    family = Family(acquisition, Search(acquisition, region, top), voigt, top)
    selection = Selection(family, region, on_line)
    banded = region.limits_direct and has_bins(acquisition)
    data = _through_band(observation, observation, region) if banded else observation
    if number is not None and number * family.unknowns >= data.count:
        raise ValueError(
            f"n_peaks is {number}, which makes {number * family.unknowns} parameters, but the data "
            f"have only {data.count} real values: ask for fewer"
        )

    def grown(lines: Lines) -> Lines:
        if number is None:
            return selection.choose(lines, data, most)
        return selection.fill(lines, data, number, most + number)

    lines = grown(Lines(family, np.empty((0, family.size)), np.empty(0), data))
    if banded and len(lines):
        # Until now the lines' own tails counted as outside signal, which costs precision.
        wider = _through_band(observation, Observation(lines.residual.data, acquisition), region)
        if wider.count > data.count:
            data = wider
            lines = grown(lines.polished(data))

    notes, doubts, wanted = [], [], selection.wanted(lines)
    if others := int(np.count_nonzero(~wanted)):
        left = data.count - others * family.unknowns
        data = data.like(data.data - family.signal(lines.rows[~wanted]))
        data.count = left
        notes.append(f"{plural(others, 'line')} outside the region: fitted, and left out")
    if selection.capped:
        doubts.append(
            f"relax stopped at max_peaks = {most} lines, and the residual holds more: give a "
            "region, exclude the solvent, or raise max_peaks"
        )
    if number is not None and np.count_nonzero(wanted) < number:
        doubts.append(f"only {np.count_nonzero(wanted)} of the {number} lines stay in the region")

    rows = lines.rows[wanted]
    rows = rows[np.lexsort(family.frequency(rows).T)]
    beyond = np.abs(family.frequency(rows)) > family.search.width / 2
    if aliases := int(np.count_nonzero((beyond & family.search.periodic).any(axis=1))):
        notes.append(
            f"{plural(aliases, 'line')} beyond the spectral width: the region chose the alias, "
            "which the data cannot confirm"
        )
    model, high = family.model(rows), family.high(len(rows))
    if isinstance(model, Peaks) and "indirect_phase" in model.parameters:
        model = simplest_phases(model, data, lines.variance)
    values = model._values.copy()
    values[model._indices("phase")] = np.angle(np.exp(1j * model.phase))
    result = least_squares(
        model._evolve(values),
        [data],
        max_iterations=MAX_ITERATIONS,
        high=high[: len(values)],
        near=True,
    )
    result._amend(notes, doubts, [observation.data])
    return result


def _through_band(observation: Observation, outside: Observation, region: Region) -> Observation:
    return BandObservation(observation.data, observation.acquisition, Band(outside, region))
