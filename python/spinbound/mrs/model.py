"""The model of an in-vivo spectrum: its nuisance terms and their priors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import (
    Floats,
    listing,
    plural,
    positive,
    reals,
    refuse,
    spread,
)
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.baseline import Baseline
from spinbound.models.basis import Basis
from spinbound.models.sum import Sum
from spinbound.mrs.axis import direct_axis
from spinbound.mrs.background import (
    expected_amounts,
    gaussian_rate,
)
from spinbound.mrs.names import CREATINE, among
from spinbound.mrs.signals import STRAY_LIPIDS, Signals
from spinbound.mrs.tissue import ORDERS, SHAPE_TERMS, Lineshape, Tissue

# These are LCModel's defaults at 3 T, or near them.
_KNOTS = 0.15  # ppm between the baseline's lines
# The priors on a signal's own shift, in ppm, and own decay, in 1/s.
_OWN_METABOLITE, _OWN_MACROMOLECULE, _OWN_LIPID = (0.004, 0.5), (0.01, 6.0), (0.02, 14.0)
_DECAY = (2.5, 0.5)  # 1/s: the Lorentzian broadening of tissue over a basis, and its prior
_PHASE_SLOPE = math.radians(20)  # per ppm


class PriorWidths(NamedTuple):
    """The widths of the priors that the data choose. The first four are shares of the signal."""

    baseline: float = 0.1
    trend: float = 0.3
    lipids: float = 1.0
    stray: float = 0.01  # lipids from outside the voxel, which have any phase
    lineshape: float = 0.1
    composition: float = 3.0  # a factor on the priors of the lipids' ratios
    lorentzian: float = 100.0  # a factor on the prior of the Lorentzian broadening
    weak: float = 1.0  # a factor on the priors of the weak metabolites


def build_model(
    signals: Signals,
    amplitude: Floats,
    lineshape: Lineshape,
    level: float,
    priors: PriorWidths,
    *,
    baseline_t2: float | None = None,
    **groups: Any,
) -> Sum:
    """The whole model with its priors."""
    groups = {"amplitude": amplitude, "decay": 1.0, "gaussian": 0.0} | groups
    tissue = Tissue(signals.bases, signals.times, signals.from_pivot, lineshape, **groups)
    tissue = tissue.tie("decay").tie("shift").tie("gaussian").limit("gaussian", low=0)
    tissue = tissue.limit("amplitude", low=np.where(signals.follower, -np.inf, 0.0))
    own = np.array([_OWN_METABOLITE, _OWN_MACROMOLECULE, _OWN_LIPID])
    own = own[signals.macromolecule + 2 * signals.lipid]
    tissue = tissue.prior("own_shift", own[:, 0] * signals.mhz).prior("own_decay", own[:, 1])
    tissue = tissue.prior("phase_slope", _PHASE_SLOPE)
    for name, present in zip(SHAPE_TERMS, np.split(lineshape.coefficients, 2), strict=True):
        tissue = tissue.prior(name, priors.lineshape / ORDERS, -present)
    if signals.lcmodel_priors:
        tissue = tissue.prior("decay[0]", priors.lorentzian * _DECAY[1], _DECAY[0])
    means, widths = _amplitude_priors(signals, amplitude, level, priors)
    if held := np.flatnonzero(widths).tolist():
        tissue = tissue.prior(f"amplitude[{held}]", widths[held], means[held])

    spacing = max(_KNOTS * signals.mhz, np.ptp(signals.region) / 40)
    std, trend = priors.baseline * level, priors.trend * level
    parts = {"baseline": Baseline(signals.region, spacing, std, trend=trend, t2=baseline_t2)}
    if signals.stray:
        ends, std = signals.acquisition.hz(STRAY_LIPIDS), priors.stray * level
        parts["stray"] = Baseline(ends, 0.1 * signals.mhz, std, independent=True, t2=baseline_t2)
    return Sum(tissue, **parts)


def _amplitude_priors(
    signals: Signals, amplitude: Floats, level: float, priors: PriorWidths
) -> tuple[Floats, Floats]:
    """The means and the widths; a width of 0 is no prior."""
    least = 1e-3 * level / signals.heights
    creatine = amplitude[np.isin(signals.labels, among(CREATINE, signals.labels))].sum()
    widths = np.select(
        [signals.follower, signals.lipid, signals.methylene],
        [
            np.maximum(signals.ratio_std @ amplitude, least) * priors.composition**signals.lipid,
            priors.lipids * level / signals.heights,
            priors.lineshape * np.maximum(creatine, least),
        ],
    )
    means = np.zeros(len(widths))
    for k, mean, width in (
        expected_amounts(signals.labels, amplitude) if signals.lcmodel_priors else ()
    ):
        means[k], widths[k] = mean, priors.weak * max(width, least[k])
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
    width = positive("linewidth", linewidth)
    groups: dict[str, Any] = {"decay": _DECAY[0], "gaussian": gaussian_rate(width)}
    if t2 is not None:
        own = spread("t2", reals("t2", t2), (given,), reason)
        extra = np.where(signals.methylene[given:], np.median(own), background_t2)
        groups |= {"t2": np.append(own, extra), "baseline_t2": background_t2}
    priors = PriorWidths(positive("baseline", baseline), lorentzian=1.0)
    model = build_model(
        signals, values, Lineshape.around(np.pi * width), signals.level(values), priors, **groups
    )
    # A signal that is absent shows no T2.
    known = np.flatnonzero((values == 0) | (np.arange(len(values)) >= given)).tolist()
    return model.fix(f"t2[{known}]") if t2 is not None and known else model
