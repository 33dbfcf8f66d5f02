"""A basis with the simulated signals that it lacks, and the region that is fitted."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import (
    Complexes,
    Floats,
    Ints,
    interval,
    listing,
    plural,
)
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.basis import Basis
from spinbound.models.metabolites import Metabolites
from spinbound.mrs.axis import frequencies, hz_per_ppm, is_proton, times_of
from spinbound.mrs.background import (
    Scale,
    scale_of,
    simulated,
    without_reference,
)
from spinbound.mrs.names import METHYLENE, is_lipid, is_macromolecule

_REGION = (0.2, 4.0)  # ppm, for protons. Water suppression alters the lines above it.
WATER_BAND = (4.35, 5.2)  # ppm
STRAY_LIPIDS = (0.8, 1.7)  # ppm, of those from outside the voxel
_FEWEST_BINS = 64


class Signals:
    """A basis, or one per echo time, with the simulated signals that it lacks."""

    def __init__(
        self,
        bases: Sequence[Basis],
        acquisition: Acquisition,
        region: ArrayLike | None,
        background: bool,
    ) -> None:
        """`acquisition` is `direct_axis`, and `region` is in ppm."""
        _check_bases(bases, acquisition)
        self.acquisition, self.mhz = acquisition, hz_per_ppm(acquisition)
        self.protons = protons = is_proton(acquisition)
        self.scale = scale_of(bases[0], acquisition) if protons else None
        ends = _ends(region, protons)
        self.region = acquisition.hz(ends) + (self.scale.offset if self.scale else 0.0)
        if len(self.bins) < _FEWEST_BINS:
            raise ValueError(
                f"{ends[0]:g} to {ends[1]:g} ppm holds {plural(len(self.bins), 'point')} of the "
                f"spectrum, and a fit needs {_FEWEST_BINS}: check region, dwell and the ppm scale"
            )
        self.region = np.clip(self.region, self.hz.min(), self.hz.max())
        self.pivot = float(self.region.mean())  # where the first-order phase is zero
        self.beside_water = protons and ends[1] <= WATER_BAND[0]
        self.stray = background and protons and ends[0] < STRAY_LIPIDS[1]

        self.given, extras = bases[0].labels, []
        if background and protons:
            typical = Scale(float(np.median(np.abs(bases[0].signals).max(axis=1))) / 5)
            extras = simulated(self.given, acquisition, self.scale or typical, ends)
        # Without measured macromolecules the data cannot tell them from a baseline or from the
        # multiplets. Then LCModel's conventions decide, so that results compare with the field's.
        self.lcmodel_priors = any(is_macromolecule(extra.label) for extra in extras)
        self.labels = (*self.given, *(extra.label for extra in extras))
        self.bases = []
        for basis in bases:
            own = without_reference(basis, acquisition) if protons else basis.signals
            whole = Basis([*own, *(extra.signal for extra in extras)], self.labels)
            self.bases.append(whole._sampled_at(basis._times))
        self.heights: Floats = np.abs(self.values).max(axis=1)
        self.lipid = np.array([is_lipid(label) for label in self.labels])
        self.macromolecule = np.array([is_macromolecule(label) for label in self.labels])
        self.methylene = np.array(self.labels) == METHYLENE
        self.metabolite = ~(self.lipid | self.macromolecule | self.methylene)
        # Row k gives signal k's whole amount from the amplitudes, and a follower's prior.
        self.amounts = np.eye(len(self.labels))
        self.ratio_std = np.zeros_like(self.amounts)
        for k, extra in enumerate(extras, len(self.given)):
            leaders = [self.labels.index(name) for name in extra.leaders]
            self.amounts[k, leaders], self.ratio_std[k, leaders] = extra.ratio, extra.ratio_std
        self.follower = self.ratio_std.any(axis=1)

    @property
    def values(self) -> Complexes:
        return self.bases[0].signals

    @property
    def times(self) -> Floats:
        return times_of(self.acquisition)

    @property
    def hz(self) -> Floats:
        """The frequencies of the FID's Fourier transform."""
        return frequencies(self.acquisition)

    @property
    def bins(self) -> Ints:
        """Those that lie in the region."""
        return np.flatnonzero((self.hz >= self.region[0]) & (self.hz <= self.region[1]))

    def within_region(self, fid: Complexes) -> Complexes:
        """An FID with its spectrum outside the region set to zero."""
        inside = np.isin(np.arange(len(fid)), self.bins)
        return np.asarray(np.fft.ifft(np.fft.fft(fid) * inside), np.complex128)

    @property
    def from_pivot(self) -> Floats:
        """`hz` in ppm from the pivot."""
        return (self.hz - self.pivot) / self.mhz

    def shortened(self, points: int) -> Signals:
        """The same for the start of the FID."""
        short, direct = copy.copy(self), self.acquisition.schedules[0]
        short.acquisition = self.acquisition.replace(schedules=direct[:points].replace(grid=None))
        short.bases = [Basis(basis.signals[:, :points], self.labels) for basis in self.bases]
        return short

    def level(self, amplitude: Floats) -> float:
        """The size of the metabolites' signal, which the priors are relative to."""
        sizes = np.abs(amplitude) * self.heights
        return float(max(sizes[self.metabolite].sum(), sizes.sum() / 10))

    def macromolecule_share(self, amplitude: Floats) -> float:
        """Their signal over the metabolites'; over a tenth at short echo times."""
        total = (amplitude * self.heights)[self.macromolecule].sum()
        return max(float(total), 0.0) / self.level(amplitude)


def _check_bases(bases: Sequence[Basis], acquisition: Acquisition) -> None:
    for basis in bases:
        if not isinstance(basis, Basis):
            raise TypeError(f"basis must be a Basis, as from read_basis, not {basis!r:.60}")
        Metabolites(basis, 1.0, 1.0)._check(acquisition)
        if basis.labels != bases[0].labels or len(set(basis.labels)) < len(basis):
            raise ValueError(
                "a basis needs a different label for each signal, and the same at each echo time"
            )
        if empty := [
            n for n, row in zip(basis.labels, basis.signals, strict=True) if not row.any()
        ]:
            raise ValueError(f"the basis has only zeros for {listing(empty)}: leave that out")


def _ends(region: ArrayLike | None, protons: bool) -> Floats:
    if region is None and not protons:
        raise ValueError("only protons have a default region: give region=(low, high) in ppm")
    return interval("region", _REGION if region is None else region, "ppm")
