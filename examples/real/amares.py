"""Fit a 129Xe and a 31P FID with pyAMARES's prior knowledge, and compare with its results.

Usage: python amares.py DATA_FOLDER
"""

import csv
import sys
from pathlib import Path

import numpy as np
from positions import PHOSPHORUS, XENON

import spinbound as sb

# The multiplets of ATP: each further line's offset in Hz from the first, and its relative height.
MULTIPLETS = {"BATP": [(-15, 0.5), (15, 0.5)], "AATP": [(-16, 1)], "GATP": [(-16, 1)]}


def rows_of(path):
    with path.open(encoding="utf-8-sig") as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def prior_table(path):
    """The start values of a pyAMARES prior-knowledge file, as text by peak and parameter."""
    with path.open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.reader(file) if row[0] and "#" not in row[0]]
    return {name: {row[0]: row[k] for row in rows[2:7]} for k, name in enumerate(rows[0]) if k}


def start_values(table, names, acquisition):
    amplitude, ppm, width = (
        np.array([float(table[name][column]) for name in names])
        for column in ("amplitude", "chemicalshift", "linewidth")
    )
    return amplitude, acquisition.hz(ppm), np.pi * width


def fit_xenon(folder, padded=True, widest=200):
    """Three lines; the two dissolved ones share a phase and are at most `widest` Hz wide."""
    path = folder / "mrs/amares_xe129/a_voxel_Xe.txt"
    measured = sb.read(path, **XENON)
    data, acquisition = measured.data, measured.acquisition
    if padded:  # `read` leaves the padding out, but the published fit includes it
        data = np.loadtxt(path) @ [1, 1j]
        whole = sb.uniform(len(data), XENON["dwell"], start=XENON["start"])
        acquisition = acquisition.replace(schedules=whole)
    table = prior_table(folder / "mrs/amares_xe129/FigS2A.csv")
    names = list(table)
    amplitude, frequency, decay = start_values(table, names, acquisition)
    peaks = sb.Peaks(amplitude, frequency, decay, labels=names).tie("phase[1:]")
    peaks = peaks.limit("frequency", *acquisition.hz([[-25, 192, 200], [25, 205, 215]]))
    peaks = peaks.limit("amplitude", low=0).limit("decay[1:]", 0, np.pi * widest)
    return sb.fit(peaks, acquisition, data)


def fit_phosphorus(folder):
    """One phase for all lines, and ATP multiplets of known splittings and ratios."""
    measured = sb.read(folder / "mrs/amares_p31/fid.txt", **PHOSPHORUS)
    table = prior_table(folder / "mrs/amares_p31/example_human_brain_31P_7T.csv")
    # The published fit found no UDPG: a line 0.0002 Hz wide, with 144% of error.
    names = [name for name in table if not name[-1].isdigit() and name != "UDPG"]
    rows = zip(names, *start_values(table, names, measured.acquisition), strict=True)
    lines = [
        (amplitude * height, frequency + offset, decay, name)
        for name, amplitude, frequency, decay in rows
        for offset, height in [(0, 1), *MULTIPLETS.get(name, [])]
    ]
    *values, labels = zip(*lines, strict=True)
    peaks = sb.Peaks(*values, labels=labels).tie("phase")
    for name in MULTIPLETS:
        members = [k for k, label in enumerate(labels) if label == name]
        peaks = peaks.tie(f"amplitude[{members}]", ratio=True)
        peaks = peaks.tie(f"frequency[{members}]").tie(f"decay[{members}]")
    return sb.fit(peaks, measured.acquisition, measured.data)


def summary(result):
    """By name, (value, error) of the summed amplitude, and of the first line's other parameters."""
    labels = np.array(result.model.labels)

    def quantities(p, name):
        k = np.argmax(labels == name)
        ppm, width = result.acquisition.ppm(p["frequency"][k, 0]), p["decay"][k, 0] / np.pi
        return np.array(
            [p["amplitude"][labels == name].sum(), ppm, width, np.degrees(p["phase"][k])]
        )

    names = dict.fromkeys(result.model.labels)
    return {name: result.derive(lambda p, name=name: quantities(p, name)) for name in names}


def published(path, columns=("amplitude", "chem shift(ppm)", "LW(Hz)", "phase(deg)")):
    return {name: np.array([float(row[c]) for c in columns]) for name, row in rows_of(path).items()}


XENON_RESULT = "mrs/amares_xe129/derived_pyamares_result.csv"
PHOSPHORUS_RESULT = "mrs/amares_p31/simple_example.csv"
ERRORS = ("sd", "sd(ppm)", "sd(Hz)", "sd(deg)")


def show(title, result, theirs):
    print(f"\n{title}: amplitude, ppm, width in Hz and phase in degrees (published in brackets)")
    for name, (values, errors) in summary(result).items():
        cells = zip(values, errors, theirs[name], strict=True)
        print(f"{name:9}", *(f"{v:10.5g} ± {e:<7.2g} [{t:8.5g}]" for v, e, t in cells))
    print(*result.notes, sep="\n")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    show("129Xe", fit_xenon(folder), published(folder / XENON_RESULT))
    free = fit_xenon(folder, padded=False, widest=np.inf)
    show("129Xe without padding and width limits", free, published(folder / XENON_RESULT))
    show("31P", fit_phosphorus(folder), published(folder / PHOSPHORUS_RESULT))
