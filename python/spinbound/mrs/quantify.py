"""Concentrations from an in-vivo spectrum and a basis."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Complexes, Floats, SpinboundWarning, complexes, plural, positive
from spinbound._threads import one_pool, serial_core
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.basis import Basis
from spinbound.mrs.axis import direct_axis
from spinbound.mrs.combine import aligned, coil_weights
from spinbound.mrs.estimate import estimate
from spinbound.mrs.result import Quantification, Scaling
from spinbound.mrs.signals import Signals
from spinbound.mrs.water import WATER_MM, eddy_phase, water_amplitude
from spinbound.spectra.observation import observe


def quantify(
    data: ArrayLike,
    acquisition: Acquisition,
    basis: Basis,
    *,
    water: ArrayLike | None = None,
    water_mM: float = WATER_MM,
    region: ArrayLike | None = None,
    background: bool = True,
    eddy: bool = True,
    align: bool = True,
    proton: float | None = None,
) -> Quantification:
    """Fit a basis to an in-vivo spectrum, and return a `Quantification`: concentrations, errors.

    It needs no start values: it finds any phase, and a shift of up to 0.4 ppm. The errors include
    the choice of baseline, lipids and lineshape.

    Parameters
    ----------
    data
        The FID; or ``(transients, points)`` or ``(transients, coils, points)``, which are combined.
    acquisition
        That of one FID, with a ppm scale, or as ``read(path, separate=True)`` gives it.
    basis
        Signals named ``Mac...`` or ``MM...`` are macromolecules, and ``Lip...`` are lipids.
    water
        The FID without water suppression, at the same times and gain, shaped like `data` but for
        its transients. With it the result is in mM, and else in the units of the basis.
    water_mM
        The water's concentration, times any relaxation factors; see `tissue_water`.
    region
        ``(low, high)`` in ppm, to fit. For protons the default is 0.2 to 4.0.
    background
        Whether to simulate the macromolecules and lipids that the basis lacks. Without measured
        macromolecules that also brings a brain's priors, so a phantom needs False.
    eddy, align
        Whether to correct eddy currents by the water, and to align transients.
    proton
        The signal of one proton in the basis at time zero. By default it is measured on the methyl
        singlet of creatine, or else of NAA.

    Warns
    -----
    SpinboundWarning
        If the residual is far above the noise, the shift is in doubt, or the fit is unfinished.

    Examples
    --------
    >>> acq = sb.Acquisition(sb.uniform(512, 1e-3), sigma=0.5, mhz=127.8, carrier_ppm=4.65)
    >>> basis = sb.Basis.from_lines({"NAA": [(3, 0, -337.6)], "Cr": [(3, 0, -207.4)]}, acq)
    >>> fid = sb.simulate(sb.in_vivo(basis, acq, [12, 8], linewidth=5), acq, seed=1)
    >>> print(round(sb.quantify(fid, acq, basis).ratio["NAA"], 1))
    1.5
    """
    result = quantified(**locals())
    if result.doubts:
        warnings.warn(". Also, ".join(result.doubts), SpinboundWarning, stacklevel=2)
    return result


def quantified(
    data: ArrayLike, acquisition: Acquisition, basis: Basis, **options: Any
) -> Quantification:
    """As `quantify`, with all its keywords, but without the warning."""
    direct, water_mm = direct_axis(acquisition), positive("water_mM", options["water_mM"])
    _check_counted(acquisition)
    fids, notes = _transients("data", data, direct), []
    waters = None if options["water"] is None else _transients("water", options["water"], direct)
    with one_pool(0), serial_core(True):  # its many small steps would only wait for each other
        signals = Signals([basis], direct, options["region"], options["background"])
        if waters is not None and waters.shape[1] != fids.shape[1]:
            raise ValueError(
                f"data has {plural(fids.shape[1], 'coil')} and water {waters.shape[1]}, so their "
                "scales differ: give both combined in the same way, or both uncombined"
            )
        weights = np.ones(1, np.complex128)
        if fids.shape[1] > 1:
            weights = coil_weights(fids, fids if waters is None else waters)
            notes.append(f"combined {len(weights)} coils with their noise covariance")
        fid, remarks = _mean(weights @ fids, direct, options["align"], None)
        observe(fid, direct)  # for its checks
        phase, scaling = np.zeros(len(fid)), Scaling()
        if waters is not None:
            whole = np.array([-np.inf, np.inf])
            water = _mean(weights @ waters, direct, options["align"], whole)[0]
            scaling = _scaling(water, signals, water_mm, options["proton"])
            notes.append(f"scaled by water of {water_mm:,.0f} mM")
            if options["eddy"]:
                phase = eddy_phase(water)
                notes.append("corrected eddy currents by the water's phase")
        scans = math.prod(float(s.scans.mean()) for s in acquisition.schedules) * len(fids)
        known = (
            acquisition.sigma / math.sqrt(scans)
            if acquisition.sigma and len(weights) == 1
            else None
        )
        found = estimate(fid, phase, signals, known)
    return Quantification(found, scaling, scans, [*remarks, *notes])


def _check_counted(acquisition: Acquisition) -> None:
    """Refuse leading dimensions that are times: only mere counts may be averaged."""
    for r, schedule in enumerate(acquisition.schedules[:-1]):
        if not (schedule.pseudo[0] and np.array_equal(schedule.times[:, 0], range(len(schedule)))):
            raise ValueError(
                f"F{r + 1} is a series of times, and quantify takes one spectrum: quantify each "
                "FID, or fit the model of in_vivo to them all"
            )


def _transients(name: str, given: ArrayLike, direct: Acquisition) -> Complexes:
    """``(transients, coils, points)``."""
    values, (points,) = complexes(name, given), direct.shape
    if not 1 <= values.ndim <= 3 or values.shape[-1] != points or not values.size:
        raise ValueError(
            f"{name} has shape {values.shape}: give ({points},), (transients, {points}) or "
            f"(transients, coils, {points})"
        )
    if not np.iscomplexobj(given):
        raise TypeError(f"{name} holds real numbers: give the complex FID, in the time domain")
    if not values.any():
        raise ValueError(f"{name} is zero everywhere")
    values = values.reshape(len(np.atleast_2d(values)), -1, points)
    return np.asarray(values[values.any(axis=(1, 2))])  # one of zeros was not measured


def _mean(
    fids: Complexes, direct: Acquisition, align: bool, ends: Floats | None
) -> tuple[Complexes, list[str]]:
    if len(fids) == 1:
        return fids[0], []
    if found := align and aligned(fids, direct, ends):
        how = f"aligned by {found.shift.std():.2g} Hz and {np.degrees(found.phase.std()):.2g}° rms"
        fids = found.data
    else:
        how = "too noisy to align" if align else "not aligned"
    return fids.mean(axis=0), [f"averaged {len(fids)} transients, {how}"]


def _scaling(water: Complexes, signals: Signals, water_mm: float, proton: float | None) -> Scaling:
    if not signals.protons:
        raise ValueError(f"water scales only protons, not {signals.acquisition.nuclei[0]}")
    if proton is None:
        if signals.scale is None:
            raise ValueError(
                "the basis has no methyl singlet of Cr, PCr or NAA to count protons by: give "
                "proton, the signal of one proton in the basis at time zero"
            )
        proton = signals.scale.proton
    amplitude, error = water_amplitude(water, signals.times)
    return Scaling(water_mm * 2 * positive("proton", proton) / amplitude, error, "mM")
