"""Measure the 209Bi NQR line of triphenylbismuth from FIDs taken at several carriers.

The files are JSON, so they are loaded as arrays. Usage: python nqr.py DATA_FOLDER
"""

import json
import sys
from pathlib import Path

import numpy as np

import spinbound as sb

REACH = 300e3  # Hz on either side of the carrier in which to look


def as_arrays(record):
    """Return the samples of one measurement, and their acquisition."""
    times = 1e-6 * np.array(record["tdx"])
    data = np.array(record["tdy"]) @ [1, 1j]
    dwell = (times[-1] - times[0]) / (len(times) - 1)
    return data, sb.Acquisition(sb.uniform(len(times), dwell, start=times[0]))


def strongest_line(record):
    """Return the fit, and the line's frequency and its error in Hz."""
    middle = record["IF_frequency"]  # where the carrier appears
    result = sb.relax(*as_arrays(record), n_peaks=1, region=(middle - REACH, middle + REACH))
    frequency = record["target_frequency"] + result.model.frequency.item() - middle
    return result, frequency, result.std["frequency"].item()


def sweep(folder, carriers=(83.5e6, 83.6e6, 83.7e6)):
    text = (folder / "nqr/biph3_fid_sweep/run1_83-84_1000avg.broad").read_text()
    records = {r["target_frequency"]: r for r in json.loads(text)["single_frequency_measurements"]}
    return {carrier: strongest_line(records[carrier]) for carrier in carriers}


def echoes(folder):
    """The spin echo, and the same measurement without a sample."""
    paths = (folder / f"nqr/biph3_spin_echo/{name}_SE.meas" for name in ("sample", "no_sample"))
    return [as_arrays(json.loads(path.read_text())) for path in paths]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for carrier, (result, frequency, error) in sweep(folder).items():
        width = result.model.decay.item() / np.pi
        print(
            f"carrier {carrier / 1e6} MHz: line at {frequency / 1e6:.5f} MHz ± {error:.0f} Hz, "
            f"{width / 1e3:.1f} kHz wide"
        )
    for data, acquisition in echoes(folder):
        print(f"{acquisition}\n  root mean square {np.sqrt(np.mean(np.abs(data) ** 2)):.1f}")
