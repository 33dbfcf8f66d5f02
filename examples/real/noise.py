"""Check `estimate_noise` against the scatter between four repeats of a 13C FID.

Usage: python noise.py DATA_FOLDER
"""

import sys
from pathlib import Path

import numpy as np

import spinbound as sb


def compare(folder):
    """Return each repeat's own estimate of sigma, and the one from their differences."""
    repeats = [sb.read(path) for path in sorted(folder.glob("nmr1d/nmrpipe_coadd/*.fid"))]
    estimates = [sb.estimate_noise(each.data, each.acquisition) for each in repeats]
    # The signal itself differs between the repeats, so use the half in which it has decayed.
    late = np.array([each.data[len(each.data) // 2 :] for each in repeats])
    return np.array(estimates), np.sqrt(late.var(axis=0, ddof=1).mean() / 2)


if __name__ == "__main__":
    estimates, scatter = compare(Path(sys.argv[1]))
    print(f"from each FID alone: {estimates.round()}; from their differences: {scatter:.0f}")
