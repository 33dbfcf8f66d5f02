"""Fit the protein TROSY, design a 25% schedule, keep only those rows, and fit again.

Usage: python loop.py DATA_FOLDER [LOW_PPM HIGH_PPM]
"""

import sys
from pathlib import Path

import numpy as np

import spinbound as sb

RESOLVED = [8.55, 9.4]  # ppm of 1H: the side of the amide region where peaks stand apart
STRONG = 10  # standard errors in a strong peak's amplitude
GROUPS = ("amplitude", "frequency", "decay")


def loop(folder, region_ppm=RESOLVED):
    """Return the fit of all rows, the plan, the fit of its rows, and a fit of simulated rows."""
    measured = sb.read(folder / "nmr2d/trosy15n_protein_bruker_ea")
    acquisition = measured.acquisition
    region = (np.array(region_ppm) - acquisition.carrier_ppm[-1]) * acquisition.mhz[-1]
    full = sb.relax(measured.data, acquisition, region=region, max_peaks=300)

    candidates = acquisition.schedules[0]
    scans = int(candidates.scans[0])
    budget = len(candidates) // 4 * scans
    plan = sb.design(
        full.model, full.acquisition, budget, max_scans=scans, phase_cycle=scans, max_sidelobe=0.4
    )
    increments = plan.acquisition.schedules[0].increments[:, 0]
    rows = (2 * increments[:, None] + [0, 1]).ravel()  # cos and sin
    # Data in which the model holds exactly show how much is due to the noise alone.
    ideal = sb.simulate(full.model, plan.acquisition, seed=0)
    sparse, control = (
        sb.fit(full.model, plan.acquisition, data, region=region)
        for data in (measured.data[rows], ideal)
    )
    return full, plan, sparse, control


def strong_peaks(result):
    return np.flatnonzero(np.abs(result.model.amplitude) > STRONG * result.bound.std["amplitude"])


def scores(full, sparse, std):
    """For each strong peak, the changes in its five parameters over the errors `std`."""
    before, after = full.model.parameters, sparse.model.parameters
    columns = [(after[name] - before[name]) / std[name] for name in GROUPS]
    return np.column_stack(columns)[strong_peaks(full)]


if __name__ == "__main__":
    region = [float(ppm) for ppm in sys.argv[2:]] or RESOLVED
    full, plan, sparse, control = loop(Path(sys.argv[1]), region)
    print(f"{len(full.model)} peaks, {len(strong_peaks(full))} strong", *full.notes, sep="\n")
    print(plan, *sparse.notes, sep="\n")
    predicted = sb.crlb(full.model, plan.acquisition).std
    print("changes in amplitude, two frequencies and two decays:")
    for title, z in {
        "over the predicted errors": scores(full, sparse, predicted),
        "over the second fit's errors": scores(full, sparse, sparse.std),
        "simulated, over the predicted": scores(full, control, predicted),
    }.items():
        print(
            f"{title:30} rms {np.sqrt(np.mean(z**2, axis=0)).round(2)}, of all "
            f"{np.sqrt(np.mean(z**2)):.2f}; {np.mean(np.abs(z) < 2):.0%} within 2, "
            f"{np.mean(np.abs(z) < 3):.0%} within 3, largest {np.abs(z).max():.1f}"
        )
