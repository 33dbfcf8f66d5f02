"""Nothing that a public object is given or hands out can change it."""

import copy
import functools
import inspect
import pickle
from collections.abc import Mapping

import numpy as np
import pytest

import spinbound as sb

pytestmark = pytest.mark.filterwarnings("ignore:the schedule's largest sidelobe")

RECORDS = {sb.Experiment, sb.Measurement}  # a reader's result is the caller's, and caches nothing
LINE = sb.Peaks([1.0, 0.5], [100.0, -150.0], 20.0, gaussian=5.0)
FID = sb.Acquisition(sb.uniform(32, 1e-3), 0.05, mhz=600, carrier_ppm=4.7)
DATA = sb.simulate(LINE, FID, 0)
BASIS = sb.Basis.from_lines({"A": [(1, 0, 50)], "B": [(1, 0, -90)]}, FID)
BRAIN = sb.Acquisition(sb.uniform(256, 1e-3), 0.5, mhz=127.8, carrier_ppm=4.65)
SINGLETS = {"NAA": [(3, 0, BRAIN.hz(2.008))], "Cr": [(3, 0, BRAIN.hz(3.027))]}


@functools.cache
def quantification():
    basis = sb.Basis.from_lines(SINGLETS, BRAIN)
    data = sb.simulate(sb.Metabolites(basis, [12, 8], 15.0), BRAIN, 0)
    return sb.quantify(data, BRAIN, basis, background=False)


@functools.cache
def series():
    delays = sb.Schedule([0, 0.1, 0.2, 0.4], pseudo=True)
    schedules = [delays, sb.uniform(16, 1e-3, hypercomplex=True), *FID.schedules]
    acquisition, peak = sb.Acquisition(schedules, 0.1, recycle=2.0), sb.Peaks(1.0, [[0, 90, 50]], 5)
    return sb.fit_series(peak, acquisition, sb.simulate(peak, acquisition, 0))


MAKERS = {
    sb.Schedule: lambda: sb.uniform(8, 1e-3),
    sb.Acquisition: lambda: FID.replace(noise_ar=[0.3]),
    sb.Peaks: lambda: LINE.tie("decay"),
    sb.EchoTrain: lambda: sb.EchoTrain(1.0, [10, 20], 5.0, None, 1.0, centre=0.1),
    sb.Basis: lambda: BASIS[["B", "A"]],
    sb.Metabolites: lambda: sb.Metabolites(BASIS, 1.0, 5.0),
    sb.Joint: lambda: sb.Joint({"a": LINE, "b": LINE}, "frequency"),
    sb.Bound: lambda: sb.crlb(LINE, FID),
    sb.BoundMap: lambda: sb.crlb_map(LINE, FID, {"sigma": [1, 2], "decay[0]": [5, 6]}),
    sb.Fit: lambda: sb.fit(LINE, FID, DATA),
    sb.MonteCarlo: lambda: sb.monte_carlo(LINE, FID, 4, 0, sigma=[0.01, 0.02]),
    sb.Spectrum: lambda: sb.periodogram(DATA, FID),
    sb.Plan: lambda: sb.design(LINE, FID, 16, "decay"),
    sb.Comparison: lambda: sb.compare(LINE, FID, 16, "decay"),
    sb.Forecast: lambda: sb.forecast(LINE, FID, runs=1),
    sb.Requirement: lambda: sb.scans_needed(LINE, FID, "decay", 1.0),
    sb.Baseline: lambda: sb.Baseline((-100, 100), 50, 1.0),
    sb.Sum: lambda: sb.Sum(LINE, other=LINE),
    sb.Series: series,
    sb.SeriesPlan: lambda: sb.plan_series(series(), hours=1),
    sb.Quantification: quantification,
    sb.Concentrations: lambda: quantification()._numbers(),
    sb.Cohort: lambda: sb.Cohort({"good": quantification()._numbers(), "bad": "why"}),
    sb.PointSpread: lambda: sb.point_spread(sb.uniform(8, 1e-3)),
}
COPIES = {
    "itself": lambda x: x,
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "pickle": lambda x: pickle.loads(pickle.dumps(x, 4)),
}


def members(thing):
    pairs = ((name, getattr(thing, name)) for name in dir(thing) if not name.startswith("_"))
    return {name: value for name, value in pairs if not inspect.isroutine(value)}


def contents(thing):
    """Everything that can be reached through public names, in plain Python."""
    if isinstance(thing, np.ndarray):
        return thing.tobytes()
    if isinstance(thing, Mapping):
        return {key: contents(value) for key, value in thing.items()}
    if isinstance(thing, list | tuple):
        return [contents(value) for value in thing]
    return contents(members(thing)) if type(thing) in MAKERS else repr(thing)


def overwrite(thing):
    """Change whatever can be reached and lets itself be changed."""
    if isinstance(thing, np.ndarray) and thing.flags.writeable:
        thing[...] = 77
    elif isinstance(thing, Mapping | list | tuple):
        for value in thing.values() if isinstance(thing, Mapping) else thing:
            overwrite(value)
        if isinstance(thing, dict | list):
            thing.clear()
    elif type(thing) in MAKERS:
        for name, value in members(thing).items():
            overwrite(value)
            with pytest.raises(AttributeError):
                setattr(thing, name, None)


def test_every_public_class_is_walked():
    classes = {each for each in map(vars(sb).get, sb.__all__) if inspect.isclass(each)}
    assert classes - RECORDS - {sb.Model, sb.SpinboundWarning} == set(MAKERS)


@pytest.mark.parametrize("kind", MAKERS, ids=lambda kind: kind.__name__)
def test_nothing_handed_out_changes_an_object_or_its_copies(kind):
    original = MAKERS[kind]()
    before = contents(original)  # which also fills the caches
    for how, duplicate in COPIES.items():
        thing = duplicate(original)
        overwrite(thing)
        assert contents(thing) == before, how
        assert contents(original) == before, how


def test_the_callers_arrays_are_copied_and_stay_writable():
    given = []

    def mine(value):
        given.append(np.array(value))
        return given[-1]

    schedule = sb.Schedule(
        mine([0.0, 1.0, 2.0]), mine([1.0] * 3), dwell=mine([1.0]), start=mine([0.0])
    )
    scales = {"mhz": mine([600.0]), "carrier_ppm": mine([4.7]), "noise_ar": mine([0.2 + 0j])}
    acquisition = sb.Acquisition(schedule, 0.1, **scales)
    peaks = sb.Peaks(mine([1.0]), mine([[0.1]]), mine([[0.2]]), mine([0.0]))
    things = [
        acquisition,
        peaks.prior("decay", mine([[1.0]]), mine([[0.3]])).limit("decay", mine([[0.0]])),
        peaks.replace(decay=mine([[0.5]])),
        sb.EchoTrain(mine([1.0]), mine([2.0]), mine([3.0]), None, mine([4.0]), centre=0.1),
        sb.Basis(mine([[1j, 2]]), ["A"]),
        sb.Metabolites(mine([[1j, 2]]), mine([1.0]), mine([2.0])),
        sb.crlb_map(peaks, acquisition, {"decay": mine([0.1, 0.2])}),
    ]
    before = contents(things)
    for array in given:
        array[...] = 77
    assert contents(things) == before


def test_a_width_can_be_converted_in_place():
    bound = sb.crlb(sb.Peaks(1.0, 100.0, 20.0), sb.Acquisition(sb.uniform(256, 1e-3), 0.1))
    width = bound.std["decay"]
    width /= np.pi
    assert bound.table()["std"][-1] == pytest.approx(0.794, abs=5e-4)


def test_a_dataset_is_the_callers():
    grid = MAKERS[sb.BoundMap]()
    before = contents(grid)
    grid.to_xarray()["decay"].values[...] = 77
    assert contents(grid) == before


def test_a_subclass_has_a_kernel_of_its_own():
    class Undamped(sb.Peaks):
        def _terms(self, acquisition):
            return [term for term in super()._terms(acquisition) if term.kind.name != "RATE"]

    n, dwell, sigma = 256, 1e-3, 0.1
    acquisition = sb.Acquisition(sb.uniform(n, dwell), sigma)
    damped = sb.crlb(sb.Peaks(1.0, 100.0, 20.0), acquisition).std["frequency"]
    std = sb.crlb(Undamped(1.0, 100.0, 20.0), acquisition).std["frequency"]
    assert std == pytest.approx(sigma * np.sqrt(12 / (n**3 - n)) / (2 * np.pi * dwell))  # Rife 1974
    assert sb.crlb(sb.Peaks(1.0, 100.0, 20.0), acquisition).std["frequency"] == damped
