"""One of each public object, and what a stored file means, through the public API alone."""

import contextlib
import csv
import shlex
import warnings
from functools import cache
from pathlib import Path

import numpy as np

import spinbound as sb
from spinbound.cli.main import main

FILES = Path(__file__).parent / "files"
ACQUISITION = sb.Acquisition(
    [sb.uniform(16, 1e-3, scans=4, hypercomplex=True), sb.uniform(32, 5e-4)],
    sigma=0.05,
    mhz=[60.8, 600],
    carrier_ppm=[118, 8],
    nuclei=["15N", "1H"],
)
PEAKS = sb.Peaks([1.0, 0.6], [[120, -340], [-235, 410]], [[60, 95], [75, 110]], labels=["G4", "T7"])
GRID = {"dwell": (5e-4, 2e-4), "grid": (8, 12)}

# Each runs in a copy of files/, and writes a table that follows from its input alone.
COMMANDS = (
    "crlb peaks.toml --sigma 0.2 --scans 8 --confidence 0.9 --only decay",
    "crlb table.csv --template cross_peaks.toml --db=-2e1 --fix phase --only amplitude",
    "crlb listed_peaks.toml --peak-snr 50 --linewidth 9 --tie decay[:,0] --only decay",
    "map cross_peaks.toml --sweep sigma=0.1:10:3:log --sweep points[1]=6,8,10 --together",
    "schedule poisson-gap --grid 8 12 --dwell 5e-4 2e-4 --points 10% --seed 1 --scans 4",
    "schedule exponential --grid 64 --dwell 5e-4 --rate 30 --points 8",
    "schedule sampling.sch --grid 8 12 --base 0",
    "info fid.txt --dwell 1e-3 --start 1e-4 --mhz 400 --carrier-ppm 1 --nuclei 1H --skip 2",
    "info fid.txt --dwell 1e-3 --reverse 1 --keep-points 16 --stored-scans 4",
)


def command_table(line):
    """The columns that a command writes, as numbers where they are."""
    assert main([*shlex.split(line), "--output", "out.csv"]) == 0
    with Path("out.csv").open(encoding="utf-8") as file:
        columns = {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}
    for name, cells in columns.items():
        with contextlib.suppress(ValueError):
            columns[name] = [float(cell) for cell in cells]
    return columns


@cache
def results():
    """An instance of each class that prints as a table."""
    data = sb.simulate(PEAKS, ACQUISITION, seed=0)
    wish = PEAKS, ACQUISITION, 8, "decay[:,0]", 1
    return {
        "Bound": sb.crlb(PEAKS.fix("phase[0]").prior("decay[1,1]", 5.0), ACQUISITION),
        "Fit": sb.fit(PEAKS, ACQUISITION, data),
        "BoundMap": sb.crlb_map(PEAKS, ACQUISITION, {"decay[0,0]": [40, 80], "sigma": [0.1]}),
        "MonteCarlo": sb.monte_carlo(PEAKS, ACQUISITION, runs=4, seed=0),
        "Plan": sb.design(*wish, max_sidelobe=1),
        "Comparison": sb.compare(*wish, max_sidelobe=1),
        "Requirement": sb.scans_needed(PEAKS, ACQUISITION, "decay[:,0]", 0.1),
    }


def exports():
    """Everything that has `to_csv` and `to_json`."""
    return results() | {"Comparison.target_table": results()["Comparison"].target_table()}


def instances():
    """An instance of each public class, since some attributes are set only on instances."""
    direct = sb.Acquisition(sb.uniform(32, 1e-3), 0.1)
    data = sb.simulate(sb.Peaks(1, 50, 20), direct, seed=0)
    metabolites = sb.read_experiment(FILES / "metabolites_lines.toml").model
    return results() | {
        "Acquisition": ACQUISITION,
        "Basis": sb.Basis([data], ["A"]),
        "EchoTrain": sb.read_experiment(FILES / "echo_train.toml").model,
        "Experiment": sb.read_experiment(FILES / "cross_peaks.toml"),
        "Joint": sb.Joint({"a": PEAKS, "b": PEAKS}, ["frequency"]),
        "Measurement": sb.read(FILES / "fid.txt", dwell=1e-3),
        "Metabolites": metabolites,
        "Peaks": PEAKS,
        "PointSpread": sb.point_spread(direct.schedules[0]),
        "Schedule": direct.schedules[0],
        "Spectrum": sb.periodogram(data, direct),
    }


def meaning(name):
    """What a stored file says, as a flat mapping to numbers or text."""
    path = FILES / name
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SpinboundWarning)  # about defaults of a peak list
        if path.suffix == ".toml":
            return _experiment(sb.read_experiment(path))
        if name.startswith("table"):
            return _experiment(sb.read_experiment(path, template=ACQUISITION.replace(sigma=None)))
        return _schedule(sb.read_schedule(path, **GRID, scans=FILES / "vclist"))


def _schedule(schedule):
    names = ("times", "scans", "hypercomplex", "pseudo", "dwell", "grid")
    return {name: np.asarray(getattr(schedule, name)).tolist() for name in names}


def _experiment(experiment):
    model, given = experiment.model, experiment.acquisition
    bound = sb.crlb(model, given)
    found = {"title": experiment.title, "free": list(bound.names)}
    for group, values in model.parameters.items():
        found[group], found[f"std {group}"] = np.asarray(values), np.asarray(bound.std[group])
    for name, formula in experiment.derived.items():
        found[f"derived {name}"] = np.asarray(bound.derive(formula))
    if experiment.bias is not None:
        found["biased"] = np.diag(bound.biased(*experiment.bias))
    for e, acquisition in enumerate(given if isinstance(given, tuple) else [given]):
        for name in ("sigma", "mhz", "carrier_ppm", "nuclei"):
            found[f"{e} {name}"] = getattr(acquisition, name)
        for s, schedule in enumerate(acquisition.schedules):
            found |= {f"{e} {s} {name}": value for name, value in _schedule(schedule).items()}
    return {name: np.asarray(value).tolist() for name, value in found.items()}
