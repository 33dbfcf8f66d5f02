"""Make up a 3 T brain spectrum, its water reference and a basis set, as files in this folder.

The metabolites are a few first-order multiplets near their usual shifts. They show the workflow,
and are no basis for measured data.
"""

import json
from pathlib import Path

import nibabel
import numpy as np

MHZ, DWELL, WATER_PPM, WATER_MM = 127.8, 5e-4, 4.65, 35880
T = DWELL * np.arange(1024)

# Each one's true mM, and its groups as (protons, ppm, couplings in Hz ...).
METABOLITES = {
    "NAA": (12.0, [(3, 2.008), (1, 2.49, 16, 10), (1, 2.67, 16, 4), (1, 4.38, 10, 4)]),
    "Cr": (8.0, [(3, 3.027), (2, 3.913)]),
    "PCho": (1.8, [(9, 3.21), (2, 3.64, 5, 5), (2, 4.28, 5, 5)]),
    "Ins": (6.5, [(2, 3.52, 10, 3), (2, 3.61, 10, 10), (1, 3.27, 9, 9), (1, 4.05, 3, 3)]),
    "Glu": (10.0, [(2, 2.35, 7, 7), (2, 2.08, 7, 7, 6), (1, 3.74, 7, 5)]),
    "Gln": (3.0, [(2, 2.44, 7, 7), (2, 2.12, 7, 7, 6), (1, 3.76, 6, 6)]),
    "Lac": (0.5, [(3, 1.31, 7), (1, 4.10, 7, 7, 7)]),
    "MM": (4.0, [(3, 0.91), (1, 1.22), (2, 1.42), (1.5, 1.68), (3, 2.05), (1, 2.27), (1, 3.0)]),
}


def multiplet(protons, ppm, *couplings):
    """In these formats a higher ppm is a lower frequency."""
    splittings = np.cos(np.pi * np.outer(couplings, T)).prod(axis=0)
    return protons * splittings * np.exp(2j * np.pi * (WATER_PPM - ppm) * MHZ * T)


def write_nifti(name, fid):
    image = nibabel.Nifti2Image(fid.astype(np.complex64).reshape(1, 1, 1, -1), np.eye(4))
    image.header["pixdim"][4], image.header["intent_name"] = DWELL, b"mrs_v0_9"
    image.header.set_xyzt_units("mm", "sec")
    header = json.dumps({"SpectrometerFrequency": [MHZ], "ResonantNucleus": ["1H"]})
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension(44, header.encode()))
    nibabel.save(image, name)


Path("basis").mkdir(exist_ok=True)
brain = 0
for name, (mM, groups) in METABOLITES.items():
    fid = sum(multiplet(*group) for group in groups) * np.exp(-(70 if name == "MM" else 4) * T)
    fid *= np.exp(-20 * T**2)  # so that it has faded by its end
    brain += mM * fid
    signal = {"basis_re": fid.real.tolist(), "basis_im": fid.imag.tolist(), "basis_name": name}
    signal |= {"basis_dwell": DWELL, "basis_centre": MHZ}
    Path("basis", f"{name}.json").write_text(json.dumps({"basis": signal}))

# The voxel broadens every line, and the scanner adds a phase and a shift of 3 Hz.
voxel = np.exp(-2.5 * T - 80 * T**2 + 0.7j + 2j * np.pi * 3 * T)
water = 2 * WATER_MM * np.exp(-12 * T) * voxel
noise = 1.5 * np.random.default_rng(1).standard_normal((2, 2 * len(T))).view(complex)
write_nifti("brain.nii.gz", brain * voxel + 0.002 * water + noise[0])
write_nifti("water.nii.gz", water + noise[1])
print("wrote brain.nii.gz, water.nii.gz and basis/")
