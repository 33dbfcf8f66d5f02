"""Fit two disjoint halves of the increments, and divide each difference by its stated error.

Usage: python halves.py DATA_FOLDER [NAME ...] [list | search | searches]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

import spinbound as sb

GROUPS = ("amplitude", "frequency", "decay")
DETECTED = 5  # standard errors in the amplitude of a peak that is compared
SAME, APART = 0.5, 0.1  # overlaps above which two lines are one peak, and below which they are two
WAYS = ("list", "search", "searches")
LINES = 30  # the strongest, for data without a list of their own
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
        data = np.load(path).astype(complex)
        acquisition = sb.read_experiment(path.with_name("derived_template.toml")).acquisition
    else:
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


def overlaps(first, second, acquisition):
    """The squared correlation of each Lorentzian of one model with each of another."""
    spans = np.concatenate([np.ptp(s.times, axis=0) for s in acquisition.schedules])
    a, b = (np.hypot(model.decay, 1.5 / spans) for model in (first, second))
    gaps = 2 * np.pi * (first.frequency[:, None] - second.frequency)
    shares = 4 * a[:, None] * b / ((a[:, None] + b) ** 2 + gaps**2)
    return shares[..., ~np.array(acquisition.pseudo)].prod(axis=2)


def scores(first, second, pairs):
    """For the peaks that both fits detect, return three rows: the differences over the stated
    errors; over the bounds; and whether the peak is the same single line in both."""
    fits = list(zip((first, second), pairs, strict=True))
    a, b = (columns(fit.model.parameters)[own] for fit, own in fits)
    a[:, 0], b[:, 0] = np.abs(a[:, 0]), np.abs(b[:, 0])  # a sign may have gone into a phase
    errors = np.hypot(*(columns(fit.std)[own] for fit, own in fits))
    bounds = np.hypot(*(columns(fit.bound.std)[own] for fit, own in fits))
    kept = (a[:, :1] + b[:, :1] > np.sqrt(2) * DETECTED * errors[:, :1]) & (errors > 0)
    kept &= np.isfinite(errors)
    single = overlaps(first.model, second.model, first.acquisition)[pairs] > SAME
    for fit, own in fits:
        single &= (overlaps(fit.model, fit.model, fit.acquisition)[own] > APART).sum(axis=1) == 1
    alone = np.broadcast_to(single[:, None], kept.shape)
    return np.array([(a - b)[kept] / errors[kept], (a - b)[kept] / bounds[kept], alone[kept]])


def from_start(model, data, acquisition, region, seed):
    """Fit the same peaks to both halves."""
    fits = [
        sb.fit(model, own, rows, region=region) for rows, own in halves(data, acquisition, seed)
    ]
    return scores(*fits, (np.arange(len(model)),) * 2)


def from_searches(data, acquisition, region, seed, most):
    """Search each half by itself, and pair the lines."""
    first, second = (
        sb.relax(rows, own, region=region, max_peaks=most)
        for rows, own in halves(data, acquisition, seed)
    )
    shared = overlaps(first.model, second.model, acquisition)
    a, b = linear_sum_assignment(shared, maximize=True)
    return scores(first, second, (a[shared[a, b] > SAME], b[shared[a, b] > SAME]))


def measure(folder, name, way, seeds=range(6), most=120):
    """Return the `scores` of some splits.

    The halves start from a "list", or from a "search" of all the data; or "searches" are of each.
    """
    with warnings.catch_warnings(action="ignore", category=sb.SpinboundWarning):
        data, acquisition, peaks, region = load(folder, name)
        if way == "searches":
            return np.hstack([from_searches(data, acquisition, region, s, most) for s in seeds])
        if way == "list" and peaks:
            whole = sb.fit(peaks, acquisition, data, region=region, errors="bound")
        else:
            most = LINES if way == "list" else most
            whole = sb.relax(data, acquisition, region=region, max_peaks=most, errors="bound")
        return np.hstack([from_start(whole.model, data, acquisition, region, s) for s in seeds])


def rms(values):
    return np.sqrt(np.mean(values**2, axis=-1))


if __name__ == "__main__":
    for name in [word for word in sys.argv[2:] if word not in WAYS] or SETS:
        for way in [word for word in sys.argv[2:] if word in WAYS] or WAYS:
            values = measure(Path(sys.argv[1]), name, way)
            (stated, bound), single = rms(values[:2]), values[0, values[2] > 0]
            print(
                f"{name:13} {way:8} {values.shape[1]:5} values: rms {stated:.2f} "
                f"(bound {bound:.2f}), {np.mean(np.abs(values[0]) > 4):.1%} beyond 4, "
                f"by the median {np.median(np.abs(values[0])) / 0.6745:.2f}; "
                f"{len(single)} of single lines: {rms(single) if len(single) else np.nan:.2f}",
                flush=True,
            )
