"""Find a known line in each real data set, and compare formats that hold the same measurement.

Usage: python positions.py DATA_FOLDER
"""

import sys
from pathlib import Path

import numpy as np
from spectra import magnitude

import spinbound as sb

XENON = {
    "dwell": 1 / 20000,
    "start": 71.4e-6,
    "mhz": 35.340772,
    "carrier_ppm": 0,
    "nuclei": "129Xe",
}
PHOSPHORUS = {"dwell": 1 / 10000, "start": 300e-6, "mhz": 120, "carrier_ppm": 0, "nuclei": "31P"}
OPTIONS = {"mrs/amares_xe129/a_voxel_Xe.txt": XENON, "mrs/amares_p31/fid.txt": PHOSPHORUS}

# The data, a line, its usual shift in each dimension, and how far around it to look.
LINES = [
    ("nmr1d/bruker_aspirin", "acetyl CH3", [2.35], [0.5]),
    ("nmr1d/jcamp_aspirin/1h.fid.dx", "acetyl CH3", [2.35], [0.5]),
    ("nmr1d/bruker_espy_andrographolide", "H-12", [6.63], [0.5]),
    ("nmr1d/bruker_inversion_recovery", "menthol OH", [4.3], [0.5]),
    ("nmr1d/varian_fid1d", "ethyl CH3", [1.0], [0.5]),
    ("nmr1d/nmrpipe_coadd/test-run01.fid", "carboxyl", [178], [30]),
    ("nmr2d/hsqc13c_bruker_statestppi", "lactate CH3", [22.9, 1.32], [10, 0.5]),
    ("nmr2d/hsqc13c_bruker_statestppi", "α-glucose C1", [94.9, 5.22], [10, 0.3]),
    ("nmr2d/hsqc13c_azithromycin_varian", "OCH3", [49.5, 3.35], [10, 0.5]),
    ("nmr2d/hsqc13c_azithromycin_varian", "desosamine C1", [103.0, 4.44], [10, 0.5]),
    ("mrs/lcmodel_test/data.raw", "NAA", [2.01], [0.5]),
    ("mrs/nifti_phantom_spec2nii/WS.nii.gz", "NAA", [2.01], [0.5]),
    ("mrs/nifti_phantom_spec2nii/W.nii.gz", "water", [4.65], [0.5]),
    ("mrs/amares_p31/fid.txt", "β-ATP", [-16.15], [3]),
    ("mrs/amares_xe129/a_voxel_Xe.txt", "membrane", [197], [30]),
]


def highest(data, acquisition, centre, reach):
    """The ppm of the highest point around `centre`, and its height over the spectrum's median."""
    scales, spectrum = magnitude(data, acquisition)
    near = [np.abs(ppm - c) < d for ppm, c, d in zip(scales, centre, reach, strict=True)]
    part = spectrum[np.ix_(*near)]
    top = np.unravel_index(part.argmax(), part.shape)
    found = [ppm[inside][k] for ppm, inside, k in zip(scales, near, top, strict=True)]
    return np.array(found), part.max() / np.median(spectrum)


def find(folder, name, centre, reach):
    measured = sb.read(folder / name, **OPTIONS.get(name, {}))
    data = measured.data[0] if any(measured.acquisition.pseudo) else measured.data
    return highest(data, measured.acquisition, centre, reach)


def basis_singlets(folder):
    """The highest line of NAA and of creatine in each basis set, on another carrier and dwell."""
    found = {}
    for name, mhz in (("mrs/lcmodel_test/3t.basis", 127.8), ("mrs/fsl_json_basis", 297.2)):
        acquisition = sb.Acquisition(sb.uniform(1200, 1 / 2400), mhz=mhz, carrier_ppm=4.0)
        basis = sb.read_basis(folder / name, acquisition)[["NAA", "Cr"]]
        found[name] = [highest(signal, acquisition, [3], [2])[0][0] for signal in basis.signals]
    return found


def difference(folder, first, second):
    """The largest difference between two files' data, relative to the largest value."""
    a, b = sb.read(folder / first), sb.read(folder / second)
    assert repr(a.acquisition) == repr(b.acquisition)
    return np.abs(a.data - b.data).max() / np.abs(a.data).max()


PAIRS = [
    ("nmr1d/bruker_aspirin", "nmr1d/jcamp_aspirin/1h.fid.dx"),
    ("mrs/lcmodel_test/data.raw", "mrs/nifti_phantom_spec2nii/WS.nii.gz"),
]

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name, line, centre, reach in LINES:
        found, height = find(folder, name, centre, reach)
        print(f"{name:38} {line:14} usual {centre}, found {found.round(3)}, height {height:.0f}")
    for name, (naa, creatine) in basis_singlets(folder).items():
        print(f"{name:38} NAA at {naa:.3f} ppm, Cr at {creatine:.3f} ppm")
    for pair in PAIRS:
        print(f"{' and '.join(pair)} differ by {difference(folder, *pair):.1e}")
