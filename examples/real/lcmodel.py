"""Fit LCModel's test case with its basis, and set our bounds beside its %SD.

Usage: python lcmodel.py DATA_FOLDER
"""

import re
import sys
from pathlib import Path

import numpy as np

import spinbound as sb

WINDOW = [0.2, 4.0]  # ppm; LCModel's default, which leaves out the water
# LCModel's default macromolecules and lipid: Gaussian lines of (ppm, width in ppm, protons).
MACROMOLECULES = {
    "MM09": [(0.91, 0.17, 3)],
    "MM12": [(1.21, 0.2, 2)],
    "MM14": [(1.43, 0.2, 2)],
    "MM17": [(1.67, 0.17, 2)],
    "MM20": [(2.08, 0.18, 1.33), (2.25, 0.2, 0.33), (1.95, 0.15, 0.33), (3.0, 0.2, 0.4)],
}
# A smooth baseline in place of its spline: Gaussians 0.5 ppm apart, of either sign.
BASELINE = {f"baseline {ppm}": [(ppm, 0.75, 1)] for ppm in np.arange(0, 4.6, 0.5).tolist()}
BASELINE_AREA = 1e-5  # a wide prior on each: about twice the area of the creatine singlet
MODELS = {
    "metabolites": {},
    "+ macromolecules": MACROMOLECULES,
    "+ baseline": MACROMOLECULES | BASELINE,
}


def gaussian_lines(rows, acquisition):
    t = acquisition.schedules[0].times
    ppm, width, protons = np.transpose(rows)
    rate = (np.pi * width * acquisition.mhz) ** 2 / (4 * np.log(2))
    return np.exp(2j * np.pi * acquisition.hz(ppm) * t - rate * t**2) @ protons


def fit(folder, background):
    """Fit non-negative amplitudes, with one phase, one shift and one Voigt broadening for all."""
    measured = sb.read(folder / "mrs/lcmodel_test/data.raw")
    acquisition = measured.acquisition
    basis = sb.read_basis(folder / "mrs/lcmodel_test/3t.basis", acquisition)
    proton = abs(basis["Cr"].signals[0, 0]) / 5  # creatine has a CH3 and a CH2
    broad = [proton * gaussian_lines(rows, acquisition) for rows in background.values()]
    basis = sb.Basis([*basis.signals, *broad], [*basis.labels, *background])
    positive = [name for name in basis.labels if name not in BASELINE]
    model = sb.Metabolites(basis, amplitude=1e-6, decay=5.0, shift=0.0, gaussian=50.0)
    model = model.tie("decay").tie("shift").tie("gaussian").limit(f"amplitude[{positive}]", low=0)
    if smooth := [name for name in basis.labels if name in BASELINE]:
        model = model.prior(f"amplitude[{smooth}]", mean=0, std=BASELINE_AREA)
    return sb.fit(model, acquisition, measured.data, region=acquisition.hz(WINDOW))


def with_known_decay(folder, result):
    """The same fit, were the Lorentzian broadening known: LCModel holds it by a narrow prior."""
    data, acquisition = sb.read(folder / "mrs/lcmodel_test/data.raw").data, result.acquisition
    return sb.fit(result.model.fix("decay"), acquisition, data, region=acquisition.hz(WINDOW))


def total(result, names):
    """A function of the parameters that sums the amplitudes in "NAA+NAAG"."""
    places = [result.model.labels.index(name) for name in names.split("+")]
    return lambda p: p["amplitude"][places].sum()


def ratio(result, names):
    """The ratio to total creatine, and its standard error."""
    above, below = total(result, names), total(result, "Cr+PCr")
    return result.derive(lambda p: above(p) / below(p))


def published(folder):
    """LCModel's concentration, %SD and ratio to total creatine, by name."""
    text = (folder / "mrs/lcmodel_test/derived_table_from_ps.txt").read_text()
    rows = re.findall(r"(?m)^ *(\S+) +(\d+)% +(\S+) +(\S+)$", text)
    return {name: tuple(map(float, numbers)) for *numbers, name in rows}


def percent_error(result, names):
    value, std = result.derive(total(result, names))
    return min(100 * std / value, 999) if value > 0 else 999


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    results = {name: fit(folder, background) for name, background in MODELS.items()}
    results["+ known decay"] = with_known_decay(folder, results["+ baseline"])
    print(f"{'ratio, %SD':10}{'LCModel':>18}", *(f"{name:>17}" for name in results))
    for names, (_, percent, theirs) in published(folder).items():
        if set(names.split("+")) <= set(results["metabolites"].model.labels):
            cells = (
                f"{ratio(result, names)[0]:10.3f} {percent_error(result, names):5.1f}%"
                for result in results.values()
            )
            print(f"{names:10} {theirs:12.3f} {percent:3.0f}%", *cells)
    for name, result in results.items():
        creatine = total(result, "Cr+PCr")(result.model.parameters)
        print(f"{name}: Cr+PCr {creatine:.3g}; {result.notes[0]}")
