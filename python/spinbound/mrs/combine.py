"""From coils and transients to one FID."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinbound._checks import Complexes, Floats, complexes, interval
from spinbound.acquisition.acquisition import Acquisition
from spinbound.mrs.axis import direct_axis, frequencies, hz_per_ppm, is_proton, times_of

_REGION = (1.8, 4.0)  # ppm: protons' steady signals, between the lipids and the water
_REACH = 0.3  # ppm by which a transient may have drifted
# A match of fewer standard errors is often one of noise, and aligning noise makes false signal.
_LEAST_MATCH = 6.0


class Aligned(NamedTuple):
    """What `align` returns."""

    data: Complexes  # the transients, corrected
    shift: Floats  # Hz by which each lay above the others
    phase: Floats  # radians, likewise


def combine_coils(
    data: ArrayLike, reference: ArrayLike | None = None, *, noise: ArrayLike | None = None
) -> Complexes:
    """Return ``(..., coils, points)`` combined into ``(..., points)``, for the best SNR.

    Parameters
    ----------
    reference
        A strong signal from the same coils, such as water, which gives their sensitivities; by
        default the data. The result is on the scale of the root sum of squares over the coils.
    noise
        ``(..., coils, samples)`` of noise alone, for its covariance; by default what lies
        between the lines in the second half of each FID.

    Examples
    --------
    >>> peak, acq = sb.Peaks(1, 120, 20), sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.1)
    >>> coils = [gain * sb.simulate(peak, acq, seed) for seed, gain in enumerate([1, 0.5j])]
    >>> print(sb.combine_coils(coils).shape)
    (256,)
    """
    values = _with_coils("data", data, None)
    coils = values.shape[-2]
    strong = values if reference is None else _with_coils("reference", reference, coils)
    samples = None if noise is None else _with_coils("noise", noise, coils)
    return np.asarray(coil_weights(values, strong, samples) @ values)


def coil_weights(
    data: Complexes, reference: Complexes, noise: Complexes | None = None
) -> Complexes:
    """Whiten, and take the first singular vector (Rodgers and Robson 2010)."""
    coils = data.shape[-2]
    samples = _noise_samples(data) if noise is None else np.hstack(_rows(noise))
    if samples.shape[1] < 2 * coils:
        raise ValueError(
            f"{samples.shape[1]} samples of noise are too few for the covariance of {coils} coils: "
            "give a longer noise"
        )
    variances, axes = np.linalg.eigh(samples @ samples.conj().T)
    if variances[0] < 1e-9 * variances[-1]:  # a dead or repeated coil, or no noise at all
        variances = variances + (1e-6 * variances[-1] or 1.0)
    white = (axes / np.sqrt(variances)).conj().T
    strong = white @ np.hstack(_rows(reference[..., : max(reference.shape[-1] // 4, 1)]))
    direction = np.linalg.eigh(strong @ strong.conj().T)[1][:, -1]
    sensitivity = np.linalg.solve(white, direction)
    lead = sensitivity[np.abs(sensitivity).argmax()]  # the result has the strongest coil's phase
    return np.asarray(direction.conj() @ white * np.linalg.norm(sensitivity) * lead / abs(lead))


def align(data: ArrayLike, acquisition: Acquisition, *, region: ArrayLike | None = None) -> Aligned:
    """Return transients, ``(transients, points)``, brought to one frequency and phase.

    The result has the corrected `data`, and the `shift` in Hz and `phase` that each one had.

    Each is matched to the mean of the others in `region`, in ppm: by default 1.8 to 4.0 for
    protons, and else the whole spectrum. Transients too noisy to be matched are a `ValueError`.

    Examples
    --------
    >>> acq = sb.Acquisition(sb.uniform(512, 1e-3), mhz=127.8, carrier_ppm=4.65)
    >>> transients = [sb.signal(sb.Peaks(1, hz, 20), acq) for hz in (-301, -299)]
    >>> print(sb.align(transients, acq).data.shape)
    (2, 512)
    """
    direct, values = direct_axis(acquisition), complexes("data", data)
    if values.ndim != 2 or values.shape[1:] != direct.shape or len(values) < 2:
        raise ValueError(f"data has shape {values.shape}: give (transients, {direct.shape[0]})")
    ends = None if region is None else interval("region", region, "ppm")
    if (found := aligned(values, direct, ends)) is None:
        raise ValueError("the transients are too noisy to align: average them in blocks first")
    return found


def aligned(
    data: Complexes, acquisition: Acquisition, ends: Floats | None = None
) -> Aligned | None:
    """Spectral registration (Near and others 2015); None if the matches are not clear of noise."""
    t, mhz = times_of(acquisition), hz_per_ppm(acquisition)
    if ends is None:
        ends = np.array(_REGION if is_proton(acquisition) else (-np.inf, np.inf))
    ppm = acquisition.ppm(frequencies(acquisition))
    inside = (ppm >= ends[0]) & (ppm <= ends[1])
    if not inside.any():
        raise ValueError(
            f"the spectrum, {ppm.min():.3g} to {ppm.max():.3g} ppm, has no point from {ends[0]:g} "
            f"to {ends[1]:g} ppm to align by: check region and the ppm scale"
        )
    fade = (1 - np.exp(-100 * t)) * np.exp(-4 * t)  # against the water's tails, and late noise
    faded, hz = data * fade, frequencies(acquisition, 4 * len(t))
    # Their mean may have cancelled, so the first reference is their leading singular vector.
    spectra = np.fft.fft(faded) * inside
    references = np.linalg.eigh(spectra @ spectra.conj().T)[1][:, -1:].conj().T @ spectra
    for _ in range(3):
        lines = np.fft.ifft(references)
        products = faded * lines.conj()
        shift = hz[(np.abs(np.fft.fft(products, len(hz))) * (np.abs(hz) <= _REACH * mhz)).argmax(1)]
        for _ in range(3):  # Newton's steps on |match|²
            turned = products * np.exp(-2j * np.pi * np.outer(shift, t))
            match, first, second = (turned @ t**power for power in range(3))
            curvature = np.maximum((second * match.conj()).real - np.abs(first) ** 2, 1e-300)
            shift += np.clip((first * match.conj()).imag / curvature / (2 * np.pi), -hz[1], hz[1])
        undo = np.exp(-2j * np.pi * np.outer(shift, t))
        match = (products * undo).sum(axis=1)
        spectra = np.fft.fft(faded * undo * np.exp(-1j * np.angle(match))[:, None]) * inside
        references = spectra.sum(axis=0) - spectra
    late = data[:, 3 * len(t) // 4 :]
    error = np.std(late - late.mean(axis=0)) * np.linalg.norm(lines * fade, axis=1) / np.sqrt(2)
    if not np.median(np.abs(match) - _LEAST_MATCH * error) > 0:
        return None
    shift -= np.median(shift)
    phase = np.angle(match * (match.sum().conj() or 1.0))
    undo = np.exp(-1j * phase[:, None] - 2j * np.pi * np.outer(shift, t))
    return Aligned(data * undo, shift, phase)


def _noise_samples(data: Complexes) -> Complexes:
    """``(coils, samples)`` of noise: the spectra of the FIDs' second halves, less their lines."""
    late = data[..., data.shape[-1] // 2 :]
    spectra = np.hstack(_rows(np.fft.fft(late * np.hanning(late.shape[-1]))))
    power = (np.abs(spectra) ** 2).sum(axis=0)
    return np.asarray(spectra[:, power <= 6 * np.median(power)])


def _rows(values: Complexes) -> list[Complexes]:
    return list(values.reshape(-1, *values.shape[-2:]))


def _with_coils(name: str, given: ArrayLike, coils: int | None) -> Complexes:
    values = complexes(name, given)
    if values.ndim < 2 or not values.size or coils not in (None, values.shape[-2]):
        raise ValueError(f"{name} has shape {values.shape}: give (..., {coils or 'coils'}, points)")
    return values
