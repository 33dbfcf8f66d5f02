"""Find the lines in three multiplets of andrographolide, and compare with NMR-EsPy's table.

Only the regions and their numbers of lines are taken from that table.

Usage: python andrographolide.py DATA_FOLDER
"""

import re
import sys
from pathlib import Path

import numpy as np

import spinbound as sb

WINDOW = np.pi * 0.3  # 1/s: the spectrum that NMR-EsPy fitted was broadened by 0.3 Hz


def published(path):
    """By region in ppm, rows of amplitude, ppm and decay."""
    regions = {}
    for line in path.read_text(encoding="utf-8").splitlines():
        if heading := re.fullmatch(r"(\S+) - (\S+) ppm", line.strip()):
            rows = regions[float(heading[2]), float(heading[1])] = []
        elif re.match(r"\d+ +│", line):
            values = [float(cell.split()[0]) for cell in line.split("│")]
            rows.append([values[1], values[4], values[5]])
    return {region: np.array(rows) for region, rows in regions.items()}


def compare(folder):
    """For each region: the fit, and our lines against NMR-EsPy's in Hz, decay and share of area."""
    path = folder / "nmr1d/bruker_espy_andrographolide"
    measured = sb.read(path, keep=8192)  # 1.6 s, by when the lines are gone
    acquisition = measured.acquisition
    for region, theirs in published(path / "espy_result.txt").items():
        hz = acquisition.hz(region)
        found = sb.relax(measured.data, acquisition, len(theirs), region=hz).model
        # NMR-EsPy pulls the phases together, so give the multiplet one phase.
        tied = sb.Peaks(found.amplitude, found.frequency, found.decay, found.phase[0]).tie("phase")
        result = sb.fit(tied, acquisition, measured.data, region=hz)
        ours, (amplitude, ppm, decay) = result.model, theirs.T
        differences = {
            "Hz": ours.frequency[:, 0] - acquisition.hz(ppm),
            "decay": (ours.decay[:, 0] + WINDOW) / decay - 1,
            "share": ours.amplitude / ours.amplitude.sum() / (amplitude / amplitude.sum()) - 1,
        }
        yield region, result, differences


if __name__ == "__main__":
    for region, result, differences in compare(Path(sys.argv[1])):
        print(f"\n{region[0]} to {region[1]} ppm", *result.notes, sep="\n")
        print("    ppm  error/Hz  less NMR-EsPy: Hz   decay   share")
        ppm, errors = result.acquisition.ppm(result.model.frequency), result.std["frequency"]
        for row in zip(ppm[:, 0], errors[:, 0], *differences.values(), strict=True):
            print("{:7.4f} {:9.3f} {:+18.3f} {:+7.1%} {:+7.1%}".format(*row))
