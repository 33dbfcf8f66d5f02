"""Design a quarter of a real HSQC's increments for the 15N widths, and fit only those rows.

python examples/real/series_widths.py DATA NAME [designed] [poisson] [ppm=LOW:HIGH]

The rows are fitted in two ways: from the pilot's model, and by a search around the bare list of
the target peaks. Their widths are compared with those of the other rows.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import spinbound as sb
from series import rms

WAYS = "from the pilot's model", "from the list alone"


class Trial:
    """A whole data set as the pilot, and the peaks whose widths it gives to a tenth."""

    def __init__(self, folder, ppm):
        measured = sb.read(folder)
        self.acq, self.data = measured.acquisition, measured.data
        self.increments = self.acq.schedules[0]
        self.region = self.acq.hz(np.c_[[0, 0], ppm])[:, -1]
        self.pilot = sb.relax(self.data, self.acq, region=self.region)
        lines = self.pilot.model
        self.clear = np.flatnonzero(self.pilot.std["decay"][:, 0] < 0.1 * lines.decay[:, 0])
        self.widths, self.target = lines.decay[self.clear, 0], f"decay[{self.clear.tolist()},0]"
        print(f"{folder.name}: {len(self.clear)} targets among {len(lines)} lines")

    def part(self, kept):
        direct = self.acq.schedules[1]
        rows = self.data.reshape(len(kept), 2, -1)[kept].reshape(-1, len(direct))
        return self.acq.replace(schedules=[self.increments[kept], direct]), rows

    def from_pilot(self, kept):
        fit = sb.fit(self.pilot.model, *self.part(kept), region=self.region, errors="bound")
        return fit.model.decay[self.clear, 0]

    def differences(self, kept):
        """The widths of some rows, fitted in both ways, less those of the other rows."""
        acq, rows = self.part(kept)
        listed = sb.Peaks(1.0, self.pilot.model.frequency[self.clear], 30.0)
        found = sb.relax(rows, acq, region=self.region, start=listed, errors="bound").model
        both = np.array([self.from_pilot(kept), found.decay[: len(listed), 0]])
        return both - self.from_pilot(~kept)

    def designed(self):
        pilot, scans = self.pilot, int(self.increments.scans[0])
        budget, options = len(self.increments) // 4 * scans, {"phase_cycle": scans, "safe": True}
        plan = sb.design(pilot.model, pilot.acquisition, budget, self.target, scans, **options)
        kept, errors = plan.scans > 0, sb.forecast(pilot, plan.acquisition, self.target)
        others = sb.crlb(pilot.model, self.part(~kept)[0].replace(sigma=pilot.sigma))
        rest = others.std["decay"][self.clear, 0]
        bound, rest = np.hypot(errors.bound_std, rest), rest * errors.fit_std / errors.bound_std
        expected = np.hypot([errors.fit_std, errors.relax_std], rest)
        for way, gaps, std in zip(WAYS, self.differences(kept), expected, strict=True):
            print(
                f"designed, {way}: {rms(gaps / self.widths):.1%} rms; {rms(gaps / std):.2f} of the "
                f"forecast ({np.median(np.abs(gaps / std)) / 0.6745:.2f} by the median), "
                f"{rms(gaps / expected[0]):.2f} without its searches, {rms(gaps / bound):.2f} of "
                "the bounds"
            )

    def poisson(self):
        n = len(self.increments)
        drawn = [sb.poisson_gap(n // 4, n, 1.0, seed=seed).increments for seed in range(10)]
        gaps = np.array([self.differences(np.isin(np.arange(n), each)) for each in drawn])
        for way, shares in zip(WAYS, gaps.swapaxes(0, 1) / self.widths, strict=True):
            sizes = [rms(share) for share in shares]
            print(
                f"median of ten Poisson-gap schedules, {way}: {np.median(sizes):.1%} rms "
                f"({min(sizes):.1%} to {max(sizes):.1%})"
            )


def main(root, name, *words):
    ppm = next((word[4:] for word in words if word.startswith("ppm=")), "6:11.5")
    trial = Trial(Path(root) / "nmr2d" / name, [float(end) for end in ppm.split(":")])
    for step in [word for word in words if "=" not in word] or ("designed", "poisson"):
        getattr(trial, step)()


if __name__ == "__main__":
    warnings.simplefilter("ignore", sb.SpinboundWarning)
    main(*sys.argv[1:])
