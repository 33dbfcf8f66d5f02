"""Transform the protein TROSY as TopSpin did, and compare with TopSpin's own spectrum.

Usage: python topspin.py DATA_FOLDER
"""

import sys
from pathlib import Path

import nmrglue
import numpy as np
from scipy.ndimage import maximum_filter
from spectra import transform

import spinbound as sb


def topspin_spectrum(processed):
    """Return the ppm scales and the values of 2rr, with ppm rising as ours do."""
    parameters, spectrum = nmrglue.bruker.read_pdata(str(processed), read_acqus=False)
    scales = [
        axis["OFFSET"] - np.arange(axis["SI"]) * axis["SW_p"] / axis["SF"] / axis["SI"]
        for axis in (parameters["proc2s"], parameters["procs"])
    ]
    return [scale[::-1] for scale in scales], spectrum[::-1, ::-1]


def without_prediction(spectrum, increments):
    """TopSpin doubled F1 by linear prediction: swap its window for one over the measured part."""
    k = np.abs(np.fft.fftfreq(len(spectrum), 1 / len(spectrum)))
    k = np.minimum(k, increments - 1)[:, None]
    ratio = np.cos(np.pi / 2 * k / (increments - 1)) / np.cos(np.pi / 2 * k / (2 * increments - 1))
    return np.fft.fft(np.fft.ifft(spectrum, axis=0) * ratio**2, axis=0).real


def level(spectrum):
    """Remove each row's offset, which the points dropped at the start of an FID leave."""
    return spectrum - np.percentile(spectrum, 25, axis=1, keepdims=True)


def compare(folder, count=50):
    """Return the correlation over the amide region, and the strongest peaks' offsets in ppm."""
    path = folder / "nmr2d/trosy15n_protein_bruker_ea"
    measured = sb.read(path)
    (nitrogen, proton), theirs = topspin_spectrum(path / "pdata/1")
    amides = (proton > 6) & (proton < 10)
    proton = proton[amides]
    theirs = level(without_prediction(theirs[:, amides], len(measured.data) // 2))

    # Take our points nearest to TopSpin's, by ppm alone.
    scale, rows = transform(measured.data.T, measured.acquisition, 1, 4096)
    columns = np.abs(scale[:, None] - proton).argmin(axis=0)
    cos, sin = rows[columns].T[::2], rows[columns].T[1::2]
    parts = []
    for part in (np.real, np.imag):
        indirect, plane = transform(part(cos) + 1j * part(sin), measured.acquisition, 0, 256)
        lines = np.abs(indirect[:, None] - nitrogen).argmin(axis=0)
        parts.append(plane.real[lines])
    # One zero-order phase in 1H is all that is adjusted.
    weights = np.linalg.lstsq(np.reshape(parts, (2, -1)).T, theirs.ravel(), rcond=None)[0]
    ours = level(np.tensordot(weights, parts, 1))

    tops = [np.argwhere(s == maximum_filter(s, 3)) for s in (theirs, ours)]
    strongest = tops[0][np.argsort(-theirs[tuple(tops[0].T)])[:count]]
    nearest = tops[1][np.abs(tops[1] - strongest[:, None]).sum(axis=2).argmin(axis=1)]
    offsets = np.column_stack(
        [
            indirect[lines][nearest[:, 0]] - nitrogen[strongest[:, 0]],
            scale[columns][nearest[:, 1]] - proton[strongest[:, 1]],
        ]
    )
    steps = np.array([nitrogen[1] - nitrogen[0], proton[1] - proton[0]])
    return np.corrcoef(ours.ravel(), theirs.ravel())[0, 1], offsets, steps


if __name__ == "__main__":
    correlation, offsets, steps = compare(Path(sys.argv[1]))
    same = (np.abs(offsets) < steps / 2).all(axis=1).sum()
    print(f"correlation with 2rr from 6 to 10 ppm: {correlation:.5f}")
    print(f"{same} of the {len(offsets)} highest peaks share a point of {steps.round(4)} ppm")
    print(f"largest offsets: {np.abs(offsets).max(axis=0).round(4)} ppm")
