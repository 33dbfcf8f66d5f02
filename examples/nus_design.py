"""Choose 64 of 256 increments to measure the indirect decay rates of 20 peaks."""

import numpy as np

import spinbound as sb

rng = np.random.default_rng(0)
peaks = sb.Peaks(
    amplitude=rng.uniform(0.5, 1.5, 20),
    frequency=rng.uniform(-1, 1, (20, 2)) * [900, 4500],
    decay=rng.uniform(15, 45, (20, 2)),
)
candidates = sb.uniform(256, dwell=5e-4, hypercomplex=True)
acquisition = sb.Acquisition([candidates, sb.uniform(1024, dwell=1e-4)], sigma=1.0)

comparison = sb.compare(
    peaks, acquisition, budget=64, target="decay[:,0]", max_scans=1, max_sidelobe=0.3
)
print(comparison, comparison.target_table(), sep="\n\n")

plan = comparison.plan
print(f"\nKeeping the sidelobes under 0.3 costs {plan.sidelobe_cost - 1:.1%} in variance.")
print("Increments:", *plan.schedule.increments[:, 0])
