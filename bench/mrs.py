"""Accuracy and speed of `quantify`.

Usage: python bench/mrs.py DATA_FOLDER [real] [simulated] [shifts] [speed] [workers] [--sets N]
"""

import argparse
import csv
import os
import re
import shutil
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import spinbound as sb

SUMS = ("NAA+NAAG", "Cr+PCr", "GPC+PCho", "Ins+Gly", "Glu+Gln")
RATIOS = ("NAA+NAAG", "GPC+PCh", "Ins", "Glu+Gln")
CHALLENGE = {"dwell": 2.5e-4, "mhz": 123.2}
CHALLENGE_WATER = 29697 * 1.206  # mM, with the relaxation that its authors state
BRAINS = {
    "brain_philips": ("metabolites.nii.gz", "water.nii.gz", "press_35ms.BASIS"),
    "lcmodel_test": ("data.raw", None, "3t.basis"),
}
LCMODEL_SECONDS = 5.6  # LCModel 6.3 on its test case, on one busy core


def challenge(folder, name):
    path = folder / "fitting_challenge"
    measured, water = (sb.read(path / f"{name}.{end}", **CHALLENGE) for end in ("RAW", "H2O"))
    return measured.data, measured.acquisition, water.data


def challenge_basis(folder):
    acquisition = challenge(folder, "dataset1")[1]
    with warnings.catch_warnings(action="ignore"):  # of the first point of Mac, which is not used
        return sb.read_basis(folder / "fitting_challenge/press3T_30ms.BASIS", acquisition)


def truths(folder):
    with (folder / "fitting_challenge/derived_truth_mM.csv").open() as file:
        rows = {row.pop("name"): row for row in csv.DictReader(file)}
    return {name: {n: float(row[name]) for n, row in rows.items()} for name in rows["Cr"]}


def brain(folder, name):
    data, water, basis = (file and folder / name / file for file in BRAINS[name])
    measured = sb.read(data)
    basis = sb.read_basis(basis, measured.acquisition)
    return measured.data, measured.acquisition, basis, water and sb.read(water).data


def lcmodel_ratios(folder, name):
    text = next((folder / name).glob("derived_*.txt")).read_text()
    return {n: float(r) for r, n in re.findall(r"(?m)^ *\S+ +\d+% +(\S+) +(\S+) *$", text)}


def summary(title, found, std, truth):
    error, z = np.abs(np.divide(found, truth) - 1), np.subtract(found, truth) / std
    print(
        f"{title}: median error {np.median(error):.1%}, {np.mean(np.abs(z) < 2):.0%} within two "
        f"errors, rms error over stated {np.sqrt(np.mean(z**2)):.2f}, mean {np.mean(z):+.2f}"
    )


def real(folder, _):
    basis, rows = challenge_basis(folder), []
    known = truths(folder)
    for name in [*known, "dataset22", "dataset23", "dataset27", "Cr_10mM_test_water_scaling"]:
        data, acquisition, water = challenge(folder, name)
        q = sb.quantify(data, acquisition, basis, water=water, water_mM=CHALLENGE_WATER)
        cells = (f"{q.concentration[n]:6.2f} ±{q.std[n]:5.2f}" for n in SUMS)
        print(f"{name[:10]:10}", *cells, f"residual {q.misfit:.2f}", sep="  ")
        if name in known:
            rows += [(q.concentration[n], q.std[n], known[name][n]) for n in SUMS]
    summary("five sets", *np.transpose(rows))
    for name in BRAINS:
        data, acquisition, basis, water = brain(folder, name)
        q, theirs = sb.quantify(data, acquisition, basis, water=water), lcmodel_ratios(folder, name)
        cells = (
            f"{n} {q.ratio[n]:.3f} ±{q.ratio_std[n]:.3f} ({q.ratio[n] / theirs[n] - 1:+.1%})"
            for n in RATIOS
        )
        print(name, *cells, f"residual {q.misfit:.2f}", sep="  ")


def random_spectrum(basis, acquisition, typical, rng, hard):
    """Return an FID and its amounts, made without the model that is fitted.

    Hard ones have lipids, water, a baseline, a skewed line, and a shift and width per metabolite.
    """
    t, mhz = acquisition.schedules[0].times[:, 0], acquisition.mhz[0]

    def line(ppm, width, gaussian=True):
        rate = np.pi * width * mhz * t
        return np.exp(2j * np.pi * acquisition.hz(ppm) * t - (rate**2 / 2.77 if gaussian else rate))

    amounts = {n: typical[n] * rng.lognormal(0, 0.25) for n in basis.labels}
    own = hard * (
        2j * np.pi * rng.normal(0, 0.003 * mhz, len(basis)) - rng.normal(0, 0.7, len(basis))
    )
    fid = list(amounts.values()) @ (basis.signals * np.exp(np.outer(own, t)))
    if hard:
        lipid, place, width = rng.exponential(40), rng.normal(1.3, 0.04), rng.uniform(0.08, 0.25)
        fid += lipid * np.exp(0.5j * rng.normal()) * (2 * line(place, width) + line(0.9, 0.15))
        fid += sum(rng.normal(0, 10) * line(rng.uniform(0, 4.5), 0.8) for _ in range(4))
        fid += rng.exponential(500) * np.exp(7j * rng.random()) * line(4.68, 0.05, False)
        fid *= 0.8 + 0.2 * np.exp(2j * np.pi * rng.normal(0, 3) * t)
    width, share = np.pi * rng.uniform(2, 8), rng.random()
    fid *= np.exp(-share * width * t - (1 - share) * (width * t) ** 2 / 2.77)
    fid *= np.exp(2j * np.pi * (rng.uniform(-0.3, 0.3) * mhz * t + rng.random()))
    fid[0] /= 2
    sigma = rng.choice([2, 4, 8])  # the challenge's sets have about 2 to 16
    return fid + sigma * rng.standard_normal(2 * len(t)).view(complex), amounts


def simulated(folder, sets):
    basis, acquisition = challenge_basis(folder), challenge(folder, "dataset1")[1]
    typical = {name: 0.7 * value for name, value in truths(folder)["dataset1"].items()}
    bare = basis[[name for name in basis.labels if name != "Mac"]]
    water = 2 * 35880 * np.exp(-20 * acquisition.schedules[0].times[:, 0] + 0j)  # for a scale of 1
    kinds = {"plain": (basis, 8), "hard": (basis, 8), "plain, fitted without Mac": (bare, 8)}
    kinds["plain with a third of the Mac, fitted without"] = (bare, 8 / 3)
    for kind, (fitted, mac) in kinds.items():
        hard = kind == "hard"
        rows, warned = [], 0
        for seed in range(sets):
            rng = np.random.default_rng([seed, hard])
            fid, amounts = random_spectrum(basis, acquisition, typical | {"Mac": mac}, rng, hard)
            with warnings.catch_warnings(action="ignore"):
                q = sb.quantify(fid, acquisition, fitted, water=water, proton=1, eddy=False)
            warned += bool(q.doubts)
            true = [sum(amounts[part] for part in name.split("+")) for name in SUMS]
            rows += [(q.concentration[n], q.std[n], x) for n, x in zip(SUMS, true, strict=True)]
        summary(f"{sets} sets, {kind}, {warned} warned", *np.transpose(rows))


def shifts(folder, _):
    first = challenge(folder, "dataset27")
    cases = {name: brain(folder, name) for name in BRAINS}
    cases["dataset27"] = (*first[:2], challenge_basis(folder), first[2])
    rng = np.random.default_rng(0)
    for name, (data, acquisition, basis, water) in cases.items():
        q, moves = sb.quantify(data, acquisition, basis, water=water), []
        t = acquisition.schedules[0].times[:, 0]
        for ppm in (-0.3, -0.25, -0.17, 0.17, 0.25, 0.3):
            turn = np.exp(2j * np.pi * (ppm * acquisition.mhz[0] * t + rng.random()))
            other = sb.quantify(data * turn, acquisition, basis, water=water)
            moves += [
                (other.concentration[n] - q.concentration[n], q.concentration[n], q.std[n])
                for n in (*RATIOS, "Cr+PCr")
            ]
        move, value, std = np.abs(moves).T
        print(
            f"{name}: sums move by {max(move / value):.2%} at most, or {max(move / std):.2f} errors"
        )


def speed(folder, _):
    first = challenge(folder, "dataset1")
    cases = {name: brain(folder, name) for name in BRAINS}
    cases["dataset1"] = (*first[:2], challenge_basis(folder), first[2])
    for name, (data, acquisition, basis, water) in cases.items():
        seconds = []
        for _ in range(4):
            start = time.perf_counter()
            sb.quantify(data, acquisition, basis, water=water)
            seconds.append(time.perf_counter() - start)
        median = np.median(seconds[1:])
        print(f"{name}: {median:.2f} s, {LCMODEL_SECONDS / median:.0f} times quicker than LCModel")


def workers(folder, sets):
    """Times include starting the processes, and reading the basis in each."""
    source, reading = folder / "lcmodel_test", {"dwell": 5e-4, "mhz": 127.786142}
    times = {}
    with tempfile.TemporaryDirectory() as scratch:
        files = [shutil.copy(source / "data.raw", f"{scratch}/{i}.raw") for i in range(sets)]
        for count in sorted({os.cpu_count() or 1, 2, 1}, reverse=True):
            start = time.perf_counter()
            with ProcessPoolExecutor(count) as pool:
                cohort = sb.quantify_files(
                    files, source / "3t.basis", reading=reading, executor=pool, progress=True
                )
            assert not cohort.failures
            times[count] = time.perf_counter() - start
            print(f"{sets} files, {count} workers: {times[count]:.1f} s", flush=True)
    print(*(f"{n} workers gain {times[1] / t:.2f}" for n, t in times.items() if n > 1), sep=", ")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (real, simulated, shifts, speed, workers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--sets", type=int, default=200, help="to simulate, or files for workers")
    arguments = parser.parse_args()
    for chosen in arguments.parts or parts:
        parts[chosen](arguments.folder / "mrs", arguments.sets)
