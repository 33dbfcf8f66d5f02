"""Design a quarter of a real HSQC's increments for the 15N widths, and fit only those rows.

python examples/real/series_widths.py DATA NAME [POISSON_GAP_SCHEDULES]

The rows are fitted in two ways: from the pilot's model, and by a search around the bare list of
the target peaks. A simulation of the pilot's model in white noise then goes through both.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import spinbound as sb
from series import rms

WAYS = "from the pilot's model", "from the list alone"


def main(root, name, trials=10):
    measured = sb.read(Path(root) / "nmr2d" / name)
    acq, data = measured.acquisition, measured.data
    increments, direct = acq.schedules
    region = acq.hz([[0, 6.0], [0, 11.5]])[:, -1]
    pilot = sb.relax(data, acq, region=region)
    lines, n = pilot.model, len(increments)
    # Peaks whose widths the whole data give to a tenth.
    clear = np.flatnonzero(pilot.std["decay"][:, 0] < 0.1 * lines.decay[:, 0])
    listed, widths = sb.Peaks(1.0, lines.frequency[clear], 30.0), lines.decay[clear, 0]

    def part(kept, data=data):
        rows = data.reshape(n, 2, -1)[kept].reshape(-1, len(direct))
        return acq.replace(schedules=[increments[kept], direct]), rows

    def from_pilot(own, rows):
        return sb.fit(lines, own, rows, region=region, errors="bound").model.decay[clear, 0]

    def both_ways(own, rows):
        found = sb.relax(rows, own, region=region, start=listed, errors="bound").model
        return np.array([from_pilot(own, rows), found.decay[: len(clear), 0]])

    def differences(kept):
        return both_ways(*part(kept)) - from_pilot(*part(~kept))

    scans = int(increments.scans[0])
    target = f"decay[{clear.tolist()},0]"
    plan = sb.design(
        lines, pilot.acquisition, n // 4 * scans, target, scans, phase_cycle=scans, safe=True
    )
    print(f"{name}: {len(clear)} targets among {len(lines)} lines", *plan.table().notes, sep="\n")
    kept, own = plan.scans > 0, plan.bound.std["decay"][clear, 0]
    others = sb.crlb(lines, part(~kept)[0].replace(sigma=pilot.sigma))
    bound = np.hypot(own, others.std["decay"][clear, 0])
    excess = pilot.std["decay"][clear, 0] / pilot.bound.std["decay"][clear, 0]
    simulated = both_ways(*part(kept, sb.simulate(lines, pilot.acquisition, seed=0))) - widths
    for way, gaps, ideal in zip(WAYS, differences(kept), simulated, strict=True):
        print(
            f"designed, {way}: {rms(gaps / widths):.1%} rms, median "
            f"{np.median(np.abs(gaps / widths)):.1%}; {rms(gaps / bound):.2f} of the bounds, "
            f"{rms(gaps / bound / excess):.2f} of those times each peak's excess, "
            f"{rms(gaps / bound) / np.median(excess):.2f} with the median excess; "
            f"simulated, {rms(ideal / own):.2f} of the bounds",
            flush=True,
        )
    drawn = [sb.poisson_gap(n // 4, n, 1.0, seed=seed).increments for seed in range(int(trials))]
    shares = np.array([differences(np.isin(np.arange(n), each)) / widths for each in drawn])
    for way, each in zip(WAYS, shares.swapaxes(0, 1), strict=True):
        sizes = [rms(share) for share in each]
        print(
            f"median of {trials} Poisson-gap schedules, {way}: {np.median(sizes):.1%} rms "
            f"({min(sizes):.1%} to {max(sizes):.1%}), median "
            f"{np.median(np.median(np.abs(each), axis=1)):.1%}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sb.SpinboundWarning)
    main(*sys.argv[1:])
