"""Fit two disjoint halves of the increments, and divide each difference by its stated error.

Usage: python halves.py DATA_FOLDER [NAME ...]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

import spinbound as sb

GROUPS = ("amplitude", "frequency", "decay")
DETECTED = 5  # standard errors in the amplitude of a peak that is compared
LINES = 40  # the strongest, for data without a list of their own
# The data, how to read them, their peak list, and the ppm of the direct dimension to fit.
SETS = {
    "ubiquitin": ("nmr2d/ubiquitin_sofast", {}, "derived_peaks.list", (6.0, 10.0)),
    "fir": ("nmr2d/fir_sofast", {}, "derived_peaks.list", (6.0, 11.5)),
    "trosy": ("nmr2d/trosy15n_protein_bruker_ea", {}, None, (6.0, 10.0)),
    "metabolites": ("nmr2d/hsqc13c_bruker_statestppi", {}, None, (0.5, 4.4)),
    "azithromycin": ("nmr2d/hsqc13c_azithromycin_varian", {}, None, None),
    "methyls": (
        "nmr2d/methyl_nmrpipe_alt/test.fid",
        {"alternate": True, "reverse": {"F1": True}},
        None,
        None,
    ),
    "tocsy": ("nmr2d/ztocsy_varian_states", {}, None, None),
    "synuclein": ("series/synuclein_r2/derived_fids.npy", {}, "derived_assigned.list", None),
}


def load(folder, name):
    """Return the data, their acquisition, their peak list or None, and the region in Hz."""
    place, options, listed, ppm = SETS[name]
    path = folder / place
    if path.suffix == ".npy":
        options = {"template": path.with_name("derived_template.toml")}
    measured = sb.read(path, **options)
    data, acquisition = measured.data, measured.acquisition
    peaks = listed and sb.read_peaks((path if path.is_dir() else path.parent) / listed, acquisition)
    region = ppm and (np.array(ppm) - acquisition.carrier_ppm[-1]) * acquisition.mhz[-1]
    return data, acquisition.replace(sigma=None), peaks, region


def halves(data, acquisition, seed):
    """Split the increments at random; every other one would alias."""
    axis = acquisition.hypercomplex.index(True)
    schedules = list(acquisition.schedules)
    whole = schedules[axis]
    for points in np.array_split(np.random.default_rng(seed).permutation(len(whole)), 2):
        points = np.sort(points)
        schedules[axis] = whole[points]
        rows = (2 * points[:, None] + [0, 1]).ravel()  # cos and sin
        yield data.take(rows, axis), acquisition.replace(schedules=list(schedules))


def columns(groups):
    return np.column_stack([groups[name] for name in GROUPS])


def scores(first, second, pairs=(slice(None), slice(None))):
    """The differences over the stated errors and over the bounds, for peaks that both detect."""
    fits = list(zip((first, second), pairs, strict=True))
    a, b = (columns(fit.model.parameters)[own] for fit, own in fits)
    a[:, 0], b[:, 0] = np.abs(a[:, 0]), np.abs(b[:, 0])  # a sign may have gone into a phase
    errors = np.hypot(*(columns(fit.std)[own] for fit, own in fits))
    bounds = np.hypot(*(columns(fit.bound.std)[own] for fit, own in fits))
    kept = (a[:, :1] + b[:, :1] > np.sqrt(2) * DETECTED * errors[:, :1]) & (errors > 0)
    kept &= np.isfinite(errors)
    return np.array([(a - b)[kept] / errors[kept], (a - b)[kept] / bounds[kept]])


def from_start(model, data, acquisition, region, seed):
    """Fit the same peaks to both halves."""
    return scores(
        *(sb.fit(model, own, rows, region=region) for rows, own in halves(data, acquisition, seed))
    )


def from_searches(data, acquisition, region, seed, most):
    """Search each half by itself, and pair peaks that lie within half a linewidth."""
    first, second = (
        sb.relax(rows, own, region=region, max_peaks=most)
        for rows, own in halves(data, acquisition, seed)
    )
    spans = np.concatenate([np.ptp(s.times, axis=0) for s in acquisition.schedules])
    widths = np.maximum(first.model.decay / np.pi, 0.5 / spans)
    gaps = (np.abs(first.model.frequency[:, None] - second.model.frequency) / widths[:, None]).max(
        2
    )
    a, b = linear_sum_assignment(np.minimum(gaps, 0.5))
    return scores(first, second, (a[gaps[a, b] < 0.5], b[gaps[a, b] < 0.5]))


def measure(folder, name, ways=("list", "search"), seeds=range(3), most=150):
    """Return for each way the scores of all splits: over the errors, and over the bounds."""
    found = {}
    with warnings.catch_warnings(action="ignore", category=sb.SpinboundWarning):
        data, acquisition, peaks, region = load(folder, name)
        for way in ways:
            if way == "searches":
                parts = [from_searches(data, acquisition, region, seed, most) for seed in seeds]
            else:
                if way == "list" and peaks:
                    whole = sb.fit(peaks, acquisition, data, region=region, errors="bound")
                else:
                    limit = LINES if way == "list" else most
                    whole = sb.relax(
                        data, acquisition, region=region, max_peaks=limit, errors="bound"
                    )
                parts = [from_start(whole.model, data, acquisition, region, s) for s in seeds]
            found[way] = np.hstack(parts)
    return found


def rms(values):
    return np.sqrt(np.mean(values**2, axis=-1))


if __name__ == "__main__":
    for name in sys.argv[2:] or SETS:
        for way, values in measure(Path(sys.argv[1]), name).items():
            stated, bound = rms(values)
            print(f"{name:13} {way:7} {values.shape[1]:5} values: {stated:.2f}; bound {bound:.2f}")
