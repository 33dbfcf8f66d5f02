"""The model of an in-vivo spectrum: its signals, its nuisance terms and their priors."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import (
    Complexes,
    Floats,
    Ints,
    listing,
    plural,
    positive,
    reals,
    refuse,
    spread,
)
from spinbound.acquisition.acquisition import Acquisition, check_one
from spinbound.models.baseline import Baseline
from spinbound.models.basis import Basis
from spinbound.models.metabolites import Metabolites
from spinbound.models.sum import Sum
from spinbound.mrs.background import (
    Scale,
    expected_amounts,
    hz_per_ppm,
    scale_of,
    simulated,
    without_reference,
)
from spinbound.mrs.names import CREATINE, METHYLENE, among, is_lipid, is_macromolecule
from spinbound.mrs.tissue import ORDERS, RIPPLES, Lineshape, Tissue
from spinbound.spectra.floor import even_dwell

REGION = (0.2, 4.0)  # ppm, for protons. Water suppression alters the lines above it.
WATER_BAND = (4.35, 5.2)  # ppm
_STRAY = (0.8, 1.7)  # ppm
_FEWEST_BINS = 64
# These are LCModel's defaults at 3 T, or near them.
_KNOTS = 0.15  # ppm between the baseline's lines
# The priors on a signal's own shift, in ppm, and own decay, in 1/s.
_OWN_METABOLITE, _OWN_MACROMOLECULE, _OWN_LIPID = (0.004, 0.5), (0.01, 6.0), (0.02, 14.0)
_DECAY = (2.5, 0.5)  # 1/s: the Lorentzian broadening of tissue over a basis, and its prior
_PHASE_SLOPE = math.radians(20)  # per ppm


class Freedom(NamedTuple):
    """The widths of the priors that the data weigh. The first four are shares of the signal."""

    baseline: float = 0.1
    trend: float = 0.3
    lipids: float = 1.0
    stray: float = 0.01  # lipids from outside the voxel, which have any phase
    lineshape: float = 0.1
    composition: float = 3.0  # a factor on the priors of the lipids' ratios
    wings: float = 100.0  # a factor on the prior of the Lorentzian broadening
    expected: float = 1.0  # a factor on the priors of the weak metabolites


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
        self.protons = protons = acquisition.nuclei[0] in (None, "1H")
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
        self.stray = background and protons and ends[0] < _STRAY[1]

        self.given, extras = bases[0].labels, []
        if background and protons:
            typical = Scale(float(np.median(np.abs(bases[0].signals).max(axis=1))) / 5)
            extras = simulated(self.given, acquisition, self.scale or typical, ends)
        # Without measured macromolecules the data cannot tell them from a baseline or from the
        # multiplets. Then LCModel's conventions decide, so that results compare with the field's.
        self.conventional = any(is_macromolecule(extra.label) for extra in extras)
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
        self.amounts, self._follows = np.eye(len(self.labels)), np.zeros((len(self.labels),) * 2)
        for k, extra in enumerate(extras, len(self.given)):
            leaders = [self.labels.index(name) for name in extra.leaders]
            self.amounts[k, leaders], self._follows[k, leaders] = extra.ratio, extra.ratio_std
        self.follower = self._follows.any(axis=1)

    @property
    def values(self) -> Complexes:
        return self.bases[0].signals

    @property
    def times(self) -> Floats:
        return self.acquisition.schedules[0].times[:, 0]

    @property
    def hz(self) -> Floats:
        """The frequencies of the FID's Fourier transform."""
        return np.asarray(np.fft.fftfreq(len(self.times), self.times[1] - self.times[0]), float)

    @property
    def bins(self) -> Ints:
        """Those that lie in the region."""
        return np.flatnonzero((self.hz >= self.region[0]) & (self.hz <= self.region[1]))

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

    def model(
        self,
        amplitude: Floats,
        lineshape: Lineshape,
        level: float,
        freedom: Freedom,
        *,
        baseline_t2: float | None = None,
        **groups: Any,
    ) -> Sum:
        """The whole model with its priors."""
        groups = {"amplitude": amplitude, "decay": 1.0, "gaussian": 0.0} | groups
        tissue = Tissue(self.bases, self.times, self.from_pivot, lineshape, **groups)
        tissue = tissue.tie("decay").tie("shift").tie("gaussian").limit("gaussian", low=0)
        tissue = tissue.limit("amplitude", low=np.where(self.follower, -np.inf, 0.0))
        own = np.array([_OWN_METABOLITE, _OWN_MACROMOLECULE, _OWN_LIPID])
        own = own[self.macromolecule + 2 * self.lipid]
        tissue = tissue.prior("own_shift", own[:, 0] * self.mhz).prior("own_decay", own[:, 1])
        tissue = tissue.prior("phase_slope", _PHASE_SLOPE)
        for name, present in zip(RIPPLES, np.split(lineshape.coefficients, 2), strict=True):
            tissue = tissue.prior(name, freedom.lineshape / ORDERS, -present)
        if self.conventional:
            tissue = tissue.prior("decay[0]", freedom.wings * _DECAY[1], _DECAY[0])
        means, widths = self._amplitude_priors(amplitude, level, freedom)
        if held := np.flatnonzero(widths).tolist():
            tissue = tissue.prior(f"amplitude[{held}]", widths[held], means[held])

        spacing = max(_KNOTS * self.mhz, np.ptp(self.region) / 40)
        std, trend = freedom.baseline * level, freedom.trend * level
        parts = {"baseline": Baseline(self.region, spacing, std, trend=trend, t2=baseline_t2)}
        if self.stray:
            ends, std = self.acquisition.hz(_STRAY), freedom.stray * level
            parts["stray"] = Baseline(ends, 0.1 * self.mhz, std, independent=True, t2=baseline_t2)
        return Sum(tissue, **parts)

    def _amplitude_priors(
        self, amplitude: Floats, level: float, freedom: Freedom
    ) -> tuple[Floats, Floats]:
        """The means and the widths; a width of 0 is no prior."""
        least = 1e-3 * level / self.heights
        creatine = amplitude[np.isin(self.labels, among(CREATINE, self.labels))].sum()
        widths = np.select(
            [self.follower, self.lipid, self.methylene],
            [
                np.maximum(self._follows @ amplitude, least) * freedom.composition**self.lipid,
                freedom.lipids * level / self.heights,
                freedom.lineshape * np.maximum(creatine, least),
            ],
        )
        means = np.zeros(len(widths))
        for k, mean, width in expected_amounts(self.labels, amplitude) if self.conventional else ():
            means[k], widths[k] = mean, freedom.expected * max(width, least[k])
        return means, widths


def in_vivo(
    basis: Basis | Sequence[Basis],
    acquisition: Acquisition,
    amplitude: Mapping[str, float] | ArrayLike,
    linewidth: float,
    *,
    t2: ArrayLike | None = None,
    background_t2: float = 0.03,
    baseline: float = 0.1,
    region: ArrayLike | None = None,
    background: bool = True,
) -> Sum:
    """Return the model that `quantify` fits, for `crlb`, maps, `design` and `simulate`.

    Parameters
    ----------
    basis, acquisition, t2
        As for `Metabolites`: with `t2`, the acquisition has echo times and then the direct axis.
    amplitude
        One per signal of the basis; or by label, the others being 0. Labels may include the
        simulated ``MM09``, ``Lip13a`` and ``Lip13b``, which bring their families with them.
    linewidth
        Hz of Gaussian broadening, on top of the basis's own width and tissue's 2.5/s.
    background_t2
        Seconds, known: that of the baseline, and of simulated macromolecules and lipids.
    baseline
        The baseline's prior as a share of the metabolites' signal. Smaller is stiffer.
    region, background
        As for `quantify`. The region places the baseline; a bound uses the whole spectrum.

    Examples
    --------
    >>> acq = sb.Acquisition(sb.uniform(512, 1e-3), sigma=0.5, mhz=127.8, carrier_ppm=4.65)
    >>> basis = sb.Basis.from_lines({"NAA": [(3, 0, -337.6)], "Cr": [(3, 0, -207.4)]}, acq)
    >>> brain = sb.in_vivo(basis, acq, [12, 8], linewidth=5)
    >>> print(sb.crlb(brain, acq).std["amplitude['NAA']"].round(1))
    0.1
    """
    check_one(acquisition)
    bases = list(basis) if isinstance(basis, Sequence) else [basis]
    signals = Signals(bases, direct_axis(acquisition), region, background)
    given, added = len(signals.given), len(signals.labels) - len(signals.given)
    reason = f"the basis has {plural(given, 'signal')}"
    if isinstance(amplitude, Mapping):
        if unknown := [name for name in amplitude if name not in signals.labels]:
            raise ValueError(
                f"the model has no {listing(unknown)}: it has {listing(signals.labels, 40)}"
            )
        values = reals("amplitude", [amplitude.get(name, 0.0) for name in signals.labels])
    else:
        values = np.pad(
            spread("amplitude", reals("amplitude", amplitude), (given,), reason), (0, added)
        )
    refuse("amplitude", values, (values < 0) & ~signals.follower, "it cannot be negative")
    if not values.any():
        raise ValueError("every amplitude is 0: give the expected amounts")
    width = np.pi * positive("linewidth", linewidth)
    groups: dict[str, Any] = {"decay": _DECAY[0], "gaussian": width**2 / (4 * math.log(2))}
    if t2 is not None:
        own = spread("t2", reals("t2", t2), (given,), reason)
        extra = np.where(signals.methylene[given:], np.median(own), background_t2)
        groups |= {"t2": np.append(own, extra), "baseline_t2": background_t2}
    freedom = Freedom(positive("baseline", baseline), wings=1.0)
    model = signals.model(
        values, Lineshape(1 / (width + 5)), signals.level(values), freedom, **groups
    )
    # A signal that is absent shows no T2.
    known = np.flatnonzero((values == 0) | (np.arange(len(values)) >= given)).tolist()
    return model.fix(f"t2[{known}]") if t2 is not None and known else model


def direct_axis(acquisition: Acquisition) -> Acquisition:
    """The last schedule alone, with one scan and no sigma, if it is fit for a spectrum."""
    direct = acquisition.schedules[-1]
    if acquisition.mhz is None or acquisition.carrier_ppm is None:
        raise ValueError("the acquisition has no ppm scale: give it mhz and carrier_ppm")
    if direct.ndim != 1 or direct.hypercomplex[0] or even_dwell(direct) is None:
        raise ValueError(
            "in-vivo spectra need a complex direct axis with even times and equal scans"
        )
    return Acquisition(
        direct.replace(scans=1),
        mhz=acquisition.mhz[-1],
        carrier_ppm=acquisition.carrier_ppm[-1],
        nuclei=acquisition.nuclei[-1:],
        noise_ar=acquisition.noise_ar,
    )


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
    ends = np.sort(reals("region", REGION if region is None else region), axis=None)
    if len(ends) != 2:
        raise ValueError(f"region is {region!r:.60}: give (low, high) in ppm")
    return ends
