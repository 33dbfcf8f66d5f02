"""The best way to share the 256 scans of Ober et al., J. Magn. Reson. 157 (2002), section 4.2."""

import numpy as np

import spinbound as sb

peaks = sb.cross_peaks(
    amplitude=[[0.15, 0.22], [0.12, 0.13]],
    frequency=np.array([[1.445, 2.136], [2.702, 0.88]]) / (2 * np.pi),
    decay=[[0.1, 0.35], [0.15, 0.45]],
    phase=[[0.683, 1.366], [2.4167, 0.982]],
)
indirect = sb.exponential(16, t_max=23.03, rate=0.1)
acquisition = sb.Acquisition([indirect, sb.uniform(1024, dwell=0.015)], sigma=0.1)
ober = indirect.replace(scans=[29, 27, 26, 24, 22, 20, 19, 17, 15, 13, 12, 10, 8, 6, 5, 3])

# With no target, all 16 free parameters count.
for criterion in ("mean", "worst"):
    comparison = sb.compare(
        peaks, acquisition, budget=256, criterion=criterion, schedules={"Ober": ober}, points=12
    )
    print(comparison)
    print("Optimal scans:", *comparison.plan.scans, end="\n\n")
