"""Design a quarter of a real HSQC's increments for the 15N widths, and fit only those rows.

python examples/real/series_widths.py DATA NAME [POISSON_GAP_SCHEDULES]
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import spinbound as sb
from series import rms


def main(root, name, trials=10):
    measured = sb.read(Path(root) / "nmr2d" / name)
    acq, data = measured.acquisition, measured.data
    increments, direct = acq.schedules
    region = acq.hz([[0, 6.0], [0, 11.5]])[:, -1]
    pilot = sb.relax(data, acq, region=region)
    lines, n = pilot.model, len(increments)
    # Peaks whose widths the whole data give to a tenth.
    clear = np.flatnonzero(pilot.std["decay"][:, 0] < 0.1 * lines.decay[:, 0])
    listed = sb.Peaks(1.0, lines.frequency[clear], lines.decay[clear])

    def part(kept):
        rows = data.reshape(n, 2, -1)[kept].reshape(-1, len(direct))
        return acq.replace(schedules=[increments[kept], direct]), rows

    def differences(kept):
        own, rows = part(kept)
        found = sb.relax(rows, own, region=region, start=listed, errors="bound").model
        rest = sb.fit(lines, *part(~kept), region=region, errors="bound", max_iterations=8).model
        return found.decay[: len(clear), 0] - rest.decay[clear, 0]

    scans = int(increments.scans[0])
    target = f"decay[{clear.tolist()},0]"
    plan = sb.design(
        lines, pilot.acquisition, n // 4 * scans, target, scans, phase_cycle=scans, safe=True
    )
    kept, widths = plan.scans > 0, lines.decay[clear, 0]
    others = sb.crlb(lines, part(~kept)[0].replace(sigma=pilot.sigma))
    bound = np.hypot(plan.bound.std["decay"], others.std["decay"])[clear, 0]
    excess = pilot.std["decay"][clear, 0] / pilot.bound.std["decay"][clear, 0]
    gaps = differences(kept)
    print(
        f"{name}, {len(clear)} peaks, designed: {rms(gaps / widths):.1%} rms, median "
        f"{np.median(np.abs(gaps / widths)):.1%}; {rms(gaps / bound / np.median(excess)):.2f} of "
        f"the expected errors, {rms(gaps / bound):.2f} of the bounds",
        flush=True,
    )
    for seed in range(int(trials)):
        chosen = sb.poisson_gap(n // 4, n, 1.0, seed=seed).increments[:, 0]
        gaps = differences(np.isin(np.arange(n), chosen)) / widths
        print(f"Poisson-gap {seed}: {rms(gaps):.1%} rms, median {np.median(np.abs(gaps)):.1%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sb.SpinboundWarning)
    main(*sys.argv[1:])
