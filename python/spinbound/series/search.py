"""The search for a series' peaks, within its region."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from spinbound._checks import Complexes, Floats
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.band import Band
from spinbound.fitting.errors.assessment import ErrorsOption
from spinbound.fitting.region.region import Region
from spinbound.fitting.region.tails import band_of, has_bins
from spinbound.fitting.result import Fit
from spinbound.models.peaks import Peaks
from spinbound.picking.relax import Request, find_lines, kind_of_line
from spinbound.spectra.observation import observe


@dataclass(frozen=True, eq=False)
class SeriesSearch:
    """What `relax` would be asked, for one plane or for all."""

    region: Floats | None
    exclude: ArrayLike | None
    lineshape: str
    most: int
    deadline: float
    on_round: Callable[[int], object]

    def band(self, outside: Complexes, acquisition: Acquisition) -> Band | None:
        """The band that keeps out what these data show beyond the region."""
        if self.region is None and self.exclude is None:
            return None
        if not has_bins(acquisition):
            raise ValueError("region and exclude need a complex direct dimension with even times")
        region = Region(acquisition, self.region, self.exclude)
        return band_of(region, observe(outside, acquisition)[1])

    def run(
        self,
        data: Complexes,
        acquisition: Acquisition,
        start: Peaks | None,
        errors: ErrorsOption | None = None,
    ) -> tuple[Fit, Peaks, list[str]]:
        """Return the fit, its peaks, and the doubts about them."""
        line, multiplets = kind_of_line(acquisition, self.lineshape, None, start)
        region = Region(acquisition, self.region, self.exclude)
        request = Request(line, region, None, self.most, self.deadline, True, multiplets, start)
        fit = find_lines(*observe(data, acquisition), request, self.on_round, errors)
        if fit.status == "interrupted":
            raise KeyboardInterrupt
        if not isinstance(fit.model, Peaks) or not len(fit.model):
            raise ValueError("no peak stands out from the noise: check the region, or give a list")
        late = fit.status == "time_limit" and errors is None
        more = ["the search ran out of time, so peaks may be missing"] if late else []
        return fit, fit.model, fit._doubts + more
