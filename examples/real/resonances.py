"""Multiplets, and a search around a partial peak list, in three real spectra."""

import sys
import warnings
from pathlib import Path

import numpy as np

import spinbound as sb


def h12(folder):
    """Andrographolide's H-12, a triplet of doublets."""
    found = sb.read(folder / "nmr1d" / "bruker_espy_andrographolide", keep=8192)
    region = found.acquisition.hz([6.59, 6.665])
    return sb.relax(found.data, found.acquisition, lineshape="multiplet", region=region)


def methyls(folder):
    """The upfield methyls of a uniformly 13C-labelled protein, which are doublets in F1."""
    path = folder / "nmr2d" / "methyl_nmrpipe_alt" / "test.fid"
    found = sb.read(path, alternate=True, reverse={"F1": True})
    region = found.acquisition.hz([[0, -0.6], [0, 0.6]])[:, -1]
    return sb.relax(found.data, found.acquisition, lineshape="multiplet", region=region)


def synuclein(folder, region=None):
    """The R2 series from its list of 35 peaks, or from those in a region in ppm. Returns both."""
    folder = folder / "series" / "synuclein_r2"
    acquisition = sb.read_experiment(folder / "derived_template.toml").acquisition
    listed = sb.read_peaks(folder / "derived_assigned.list", acquisition, pseudo_decay=3)
    if region is not None:
        region = acquisition.hz([[0, 0, end] for end in region])[:, -1]
        # A line at a region's edge is hardly told from the tails of those outside: leave 50 Hz.
        inside = np.abs(listed.frequency[:, -1] - region.mean()) < np.ptp(region) / 2 - 50
        groups = {name: values[inside] for name, values in listed.parameters.items()}
        listed = sb.Peaks(**groups, labels=np.array(listed.labels)[inside].tolist())
    data, unknown = np.load(folder / "derived_fids.npy"), acquisition.replace(sigma=None)
    return listed, sb.relax(data, unknown, lineshape="multiplet", start=listed, region=region)


def resolved_couplings(fit, dimension):
    """The largest coupling of each peak in that dimension, where it is ten times its error."""
    values, errors = (
        np.atleast_3d(each)[:, dimension, 0] for each in (fit.model.coupling, fit.std["coupling"])
    )
    return np.where(values > 10 * errors, values, np.nan)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sb.SpinboundWarning)
    np.set_printoptions(precision=2)
    data = Path(sys.argv[1])
    print("H-12, J in Hz:", h12(data).model.coupling.tolist())
    fit = methyls(data)
    strongest = np.argsort(-np.abs(fit.model.amplitude / fit.std["amplitude"]))[:12]
    print(f"methyls, of {len(fit.model)} rows:", resolved_couplings(fit, 0)[strongest], flush=True)
    listed, fit = synuclein(data)
    moved = fit.acquisition.ppm(fit.model.frequency[:35]) - fit.acquisition.ppm(listed.frequency)
    print(f"synuclein: {len(fit.model)} rows, {fit.status}, sigma {fit.sigma:.0f}")
    print(
        "  the largest moves, in ppm: {:.3f} and {:.4f}".format(*np.abs(moved[:, 1:]).max(axis=0))
    )
    print("  J in Hz:", resolved_couplings(fit, 2)[:35])
