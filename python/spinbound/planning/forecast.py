"""The errors to expect of a planned run: its bounds, the pilot's excess, and a rehearsed search.

A bound holds for a fit that has every line. A search of a short run misses faint lines and merges
close ones, and their signal goes to the neighbours. No formula says which, so the search is tried.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spinbound._checks import Floats, Ints, count, frozen, listing, plural
from spinbound._tasks import Progress, ProgressOption
from spinbound._threads import one_pool
from spinbound.acquisition.acquisition import Acquisition, check_one
from spinbound.bounds.bound import crlb
from spinbound.fitting.region.region import Region
from spinbound.fitting.result import Fit
from spinbound.models.knowledge import FIXED
from spinbound.models.model import Model
from spinbound.models.peaks import Peaks
from spinbound.models.problem import bind
from spinbound.models.signal import simulate
from spinbound.picking.relax import MAX_PEAKS, Request, find_lines, kind_of_line
from spinbound.report.table import UNDETERMINED, Column, Table, Tabular
from spinbound.spectra.observation import observe

_GROUPS = ("amplitude", "frequency", "decay", "gaussian")  # a search's phases may be half turns off
_SPOILT = 2.0  # a search's error over a fit's, for a target to be named
RUNS = 8  # four gave much the same on real HSQCs, but miss more of the rare failures


def forecast(
    pilot: Fit | Peaks,
    acquisition: Acquisition,
    target: str | Sequence[str] | None = None,
    *,
    runs: int = RUNS,
    seed: int = 0,
    progress: ProgressOption = None,
) -> Forecast:
    """Return a `Forecast`: the errors that a planned run will have, and not only their bounds.

    It simulates the run from all the pilot's lines, and analyses that as you would: by `relax`,
    with a list that has only the positions of the targets' peaks. So it takes `runs` searches.

    Parameters
    ----------
    pilot
        A fit, whose errors over their bounds are carried over; or only its peaks.
    acquisition
        The planned run, such as ``plan.acquisition``. Without a sigma it gets the fit's.
    target
        Selectors of amplitudes, frequencies, decays or gaussians; by default all of those.
    runs, seed
        The number of simulated runs, and their noise.
    progress
        As for `design`.

    Examples
    --------
    >>> acq = sb.Acquisition(sb.uniform(64, 1e-3), sigma=0.1)
    >>> errors = sb.forecast(sb.Peaks(1, [-80, 120], 20), acq, "decay[0]")
    >>> print(errors.bound_std.round(), errors.relax_std.round())
    [1.] [1.]
    """
    check_one(acquisition)
    model, excess = (pilot.model, pilot._over_bound) if isinstance(pilot, Fit) else (pilot, 1.0)
    if acquisition.sigma is None and isinstance(pilot, Fit):
        acquisition = acquisition.replace(sigma=float(np.ravel(pilot.sigma)[0]))
    return rehearsed(model, excess, acquisition, target, runs, seed, progress)


def rehearsed(
    model: Model,
    excess: Floats | float,
    acquisition: Acquisition,
    target: object,
    runs: int,
    seed: int,
    progress: ProgressOption = None,
) -> Forecast:
    """`forecast` for a model, and the errors of its entries over their bounds in the pilot."""
    peaks, entries = check_forecast(model, [acquisition], target)
    runs, rng = count("runs", runs), np.random.default_rng(count("seed", seed, least=0))
    bound = crlb(peaks, acquisition, progress=False)._std
    listed, errors = np.unique(peak_rows(peaks)[entries]), []
    with one_pool(0), Progress("forecast", runs, progress) as shown:
        for _ in range(runs):
            errors.append(_search_errors(peaks, listed, acquisition, rng)[entries])
            shown.advance()
    fitted, bound = (bound * np.fmax(excess, 1.0))[entries], bound[entries]
    # The simulated noise is white, so what the search adds to the bound is apart from the excess.
    added = np.maximum(np.mean(np.square(errors), axis=0) - bound**2, 0.0)
    values, layout = peaks._values[entries], peaks._layout
    return Forecast(
        tuple(layout.describe(i) for i in entries),
        frozen(values),
        frozen(bound),
        frozen(fitted),
        frozen(np.sqrt(fitted**2 + added)),
        tuple(layout.group_of(i).unit for i in entries),
        runs,
    )


def check_forecast(
    model: Model, acquisitions: Sequence[Acquisition], target: object
) -> tuple[Peaks, Ints]:
    """Refuse what no search gives. Returns the places of the free targets in the model's vector."""
    if not isinstance(model, Peaks):
        raise TypeError(f"a forecast needs Peaks, or a fit of them, not {type(model).__name__}")
    if len(acquisitions) > 1:
        raise ValueError("a forecast searches one experiment, and there are several: give one")
    groups = [name for name in _GROUPS if name in model.parameters]
    given = groups if target is None else [target] if isinstance(target, str) else target
    if not isinstance(given, Sequence) or not given or not all(isinstance(s, str) for s in given):
        raise TypeError(
            'the target of a forecast is a selector such as "decay[:,0]", or a list of them, and '
            "no derived quantity"
        )
    entries = np.unique(np.concatenate([model._layout.select(s).ravel() for s in given]))
    if others := {model._layout.group_of(i).name for i in entries} - set(groups):
        raise ValueError(f"a forecast is for {listing(groups)}, not {listing(sorted(others))}")
    if not (free := bind(model, acquisitions).free[entries] != FIXED).any():
        raise ValueError(f"the target {listing(given)} is fixed: choose parameters that are free")
    return model, entries[free]


def peak_rows(peaks: Peaks) -> Ints:
    """The peak of each entry in the model's vector that can be a target; 0 for the others."""
    rows = np.zeros(len(peaks._values), np.int64)
    for name in set(_GROUPS) & set(peaks.parameters):
        rows[peaks._indices(name).T] = np.arange(len(peaks))
    return rows


def _search_errors(
    model: Peaks, listed: Ints, acquisition: Acquisition, rng: np.random.Generator
) -> Floats:
    """Simulate a run and search it. Returns errors like the model's vector, for the listed rows."""
    start = Peaks(1.0, model.frequency[listed], model.decay[listed])
    known = model.parameters
    shape = "multiplet" if "coupling" in known else "voigt" if "gaussian" in known else "lorentzian"
    line, multiplets = kind_of_line(acquisition, shape, None, start)
    request = Request(line, Region(acquisition, None, None), start=start, multiplets=multiplets)
    request = request._replace(most=max(MAX_PEAKS, 2 * len(model)), shares_phase=True)
    data = simulate(model, acquisition, rng)
    found = find_lines(*observe(data, acquisition.replace(sigma=None)), request).model.parameters
    errors = np.zeros(len(model._values))
    for name in set(_GROUPS) & set(known):
        own, true = found[name][: len(listed)] if name in found else 0.0, known[name][listed]
        errors[model._indices(name)[listed]] = (
            np.abs(own) - np.abs(true) if name == "amplitude" else own - true
        )
    return errors


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Tabular):
    """What `forecast` returns. It prints with one row per target, in the model's order.

    Attributes
    ----------
    names, value
        The targets, and their values in the pilot.
    bound_std
        Their Cramér-Rao bounds.
    fit_std
        The errors to expect of `fit`, from the pilot's model: each bound times the pilot's excess.
    relax_std
        The rms errors to expect of `relax`, from the list alone, with the bias from missed lines.
    """

    names: tuple[str, ...]
    value: Floats
    bound_std: Floats
    fit_std: Floats
    relax_std: Floats
    _units: tuple[str, ...]
    _runs: int

    def table(self) -> Table:
        """Return the three errors of each target."""
        headings = {"bound_std": "bound", "fit_std": "from the pilot", "relax_std": "from the list"}
        errors = [
            Column(name, text, style="error", words=UNDETERMINED) for name, text in headings.items()
        ]
        spoilt = np.array(self.names)[self.relax_std > _SPOILT * self.fit_std]
        notes = ["A fit from the pilot's model has all its lines; one from the list must search."]
        if len(spoilt):
            notes.append(
                f"A search more than doubles the error of {plural(len(spoilt), 'target')}, "
                f"{listing(spoilt)}: fit the run from the pilot's model, or take more increments."
            )
        units = [unit or None for unit in self._units]
        cells = self.names, self.value, units, self.bound_std, self.fit_std, self.relax_std
        return Table(
            f"Forecast from {plural(self._runs, 'simulated run')}",
            ["target", Column("value", error="fit_std"), "unit", *errors],
            zip(*cells, strict=True),
            notes,
            kind="forecast",
            facts={"runs": self._runs},
        )
