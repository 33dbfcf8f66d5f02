"""The compiled core's plain NumPy twin: slow, short, and written to be read beside the papers.

Each function takes one model and one acquisition. Matrices are over the free parameters, in the
order of `Bound.names`.
"""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from spinbound._checks import Complexes, Floats, Ints
from spinbound.acquisition.acquisition import Acquisition, check_one
from spinbound.models.components import ABSENT, Components, Kind, Term
from spinbound.models.model import Model
from spinbound.models.peaks import Peaks
from spinbound.models.problem import bind
from spinbound.models.signal import scans_of_data, whiten

__all__ = ["fisher", "fisher_literal", "jacobian", "signal"]


def signal(model: Model, acquisition: Acquisition) -> Complexes:
    """Return the noise-free data.

    Examples
    --------
    >>> peak, acq = sb.Peaks(1, 120, 20), sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.1)
    >>> print(np.allclose(reference.signal(peak, acq), sb.signal(peak, acq)))
    True
    """
    components = model._components([acquisition])[0]
    each = _outer(_amplitudes(model, components), _factors(model, acquisition, components))
    return np.asarray(each.sum(axis=0))


def jacobian(model: Model, acquisition: Acquisition) -> Complexes:
    """Return the dense derivatives of the signal, ``(*acquisition.shape, P)``.

    Examples
    --------
    >>> peak, acq = sb.Peaks(1, 120, 20), sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.1)
    >>> print(np.allclose(reference.jacobian(peak, acq), sb.jacobian(peak, acq)))
    True
    """
    check_one(acquisition)
    total = np.zeros((*acquisition.shape, bind(model, acquisition).size), np.complex128)
    for slot in _slots(model, acquisition):
        total += np.tensordot(_outer(slot.coefficient, slot.factors), slot.to_free, (0, 0))
    return total


def fisher(model: Model, acquisition: Acquisition) -> Floats:
    """Return the Fisher matrix, priors included, from one Gram matrix per schedule.

    Examples
    --------
    >>> peak, acq = sb.Peaks(1, 120, 20), sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.1)
    >>> print(np.allclose(reference.fisher(peak, acq), sb.crlb(peak, acq).fisher))
    True
    """
    slots = _slots(model, acquisition)
    coefficients = np.concatenate([slot.coefficient for slot in slots])
    gram = np.outer(coefficients.conj(), coefficients)
    for s, schedule in enumerate(acquisition.schedules):
        rows = np.concatenate([slot.factors[s] for slot in slots])
        if s == len(acquisition.schedules) - 1:
            rows = whiten(rows, acquisition)
        gram *= (rows.conj() * np.repeat(schedule.scans, schedule.rows // len(schedule))) @ rows.T
    to_free = np.concatenate([slot.to_free for slot in slots])
    problem = bind(model, acquisition)
    problem.check_sigma()
    sigma = acquisition.sigma or 1.0
    return np.asarray(to_free.T @ gram.real @ to_free / sigma**2 + np.diag(problem.prior_weight))


def fisher_literal(peaks: Peaks, acquisition: Acquisition) -> Floats:
    """Return the Fisher matrix by the sums of Månsson et al. (2014), over every point.

    As in the paper, the peaks are Lorentzian and all free, the dimensions complex, and the noise
    white. The paper's γ is ``-decay``, its ω is ``2π·frequency``, and its σ_m is the complex
    variance ``2·sigma²/scans``. Its γ-ω entry is printed without the minus that it has here.

    Examples
    --------
    >>> peak, acq = sb.Peaks(1, 120, 20), sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.1)
    >>> print(np.allclose(reference.fisher_literal(peak, acq), sb.crlb(peak, acq).fisher))
    True
    """
    if not isinstance(peaks, Peaks):
        raise TypeError(f"the paper's sums are for Peaks, not {type(peaks).__name__}")
    check_one(acquisition)
    problem = bind(peaks, acquisition)
    problem.check_sigma()
    count, ndim = peaks.frequency.shape
    plain = not any(acquisition.hypercomplex) and acquisition.noise_ar is None
    plain &= not peaks.coupling.any()
    if not plain or not problem.size == len(peaks._values) == 2 * count * (ndim + 1):
        raise ValueError("the paper's sums are for free Lorentzian peaks in complex, white data")

    places = np.indices(acquisition.shape).reshape(len(acquisition.shape), -1)
    t = np.hstack([s.times[m] for s, m in zip(acquisition.schedules, places, strict=True)])
    scans = np.broadcast_to(scans_of_data(acquisition), acquisition.shape).ravel()
    c, phi, gamma, omega = peaks.amplitude, peaks.phase, -peaks.decay, 2 * np.pi * peaks.frequency
    at = peaks._layout.split(np.arange(problem.size))
    upper = np.zeros((problem.size, problem.size))
    expected = np.zeros_like(upper)  # of the second derivatives of the log-likelihood
    for k, p in np.ndindex(count, count):
        s = -scans / (acquisition.sigma or 1.0) ** 2 * np.exp(t @ (gamma[p] + gamma[k]))
        angle = t @ (omega[p] - omega[k]) + phi[p] - phi[k]
        s_psi, s_phi = s * np.cos(angle), s * np.sin(angle)
        c_k, phi_k, gamma_k, omega_k = (at[name][k] for name in _PAPER_ORDER)
        c_p, phi_p, gamma_p, omega_p = (at[name][p] for name in _PAPER_ORDER)
        both = c[k] * c[p]
        expected[c_k, c_p] = s_psi.sum()
        expected[phi_k, phi_p] = both * s_psi.sum()
        expected[np.ix_(gamma_k, gamma_p)] = both * (t.T * s_psi) @ t
        expected[np.ix_(omega_k, omega_p)] = both * (t.T * s_psi) @ t
        upper[c_k, phi_p] = -c[p] * s_phi.sum()
        upper[c_k, gamma_p] = c[p] * s_psi @ t
        upper[c_k, omega_p] = -c[p] * s_phi @ t
        upper[phi_k, gamma_p] = both * s_phi @ t
        upper[phi_k, omega_p] = both * s_psi @ t
        upper[np.ix_(gamma_k, omega_p)] = -both * (t.T * s_phi) @ t
    units = np.ones(problem.size)
    units[at["decay"]], units[at["frequency"]] = -1.0, 2 * np.pi
    return -(expected + upper + upper.T) * np.outer(units, units)


_PAPER_ORDER = ("amplitude", "phase", "decay", "frequency")


class _Slot(NamedTuple):
    """The derivative of each component by one of its parameters."""

    coefficient: Complexes  # (F,)
    factors: list[Complexes]  # per schedule, (F, rows)
    to_free: Floats  # (F, P)


def _slots(model: Model, acquisition: Acquisition) -> list[_Slot]:
    problem, components = bind(model, acquisition), model._components([acquisition])[0]

    def to_free(source: Ints) -> Floats:
        return np.where(source[:, None] == ABSENT, 0.0, problem.gradients(source))

    amplitudes, plain = _amplitudes(model, components), _factors(model, acquisition, components)
    return [
        _Slot(np.exp(1j * model._values[components.phase]), plain, to_free(components.amplitude)),
        _Slot(1j * amplitudes, plain, to_free(components.phase)),
        *(
            _Slot(amplitudes, _factors(model, acquisition, components, term), to_free(term.source))
            for term in components.terms
        ),
    ]


def _amplitudes(model: Model, components: Components) -> Complexes:
    turn: Complexes = np.exp(1j * model._values[components.phase])
    return model._values[components.amplitude] * turn


def _factors(
    model: Model, acquisition: Acquisition, components: Components, by: Term | None = None
) -> list[Complexes]:
    """Each component's factor on each schedule, differentiated by one term's parameter if given."""
    count, factors, dimension = len(components.amplitude), [], 0
    for s, schedule in enumerate(acquisition.schedules):
        rows = components.basis.get(s, np.ones((count, len(schedule)), np.complex128))[..., None]
        for times, hypercomplex in zip(schedule.times.T, schedule.hypercomplex, strict=True):
            exponent = np.zeros((count, len(times)), np.complex128)
            multiplier = np.ones_like(exponent)
            for term in (term for term in components.terms if term.dimension == dimension):
                g, p = term.feature(times), model._values[term.source]
                if term.kind == Kind.COUPLING:
                    angle = np.pi * np.outer(np.where(term.source == ABSENT, 0.0, p), g)
                    multiplier *= -np.pi * g * np.sin(angle) if term is by else np.cos(angle)
                    continue
                value, slope = _multiplier(term, p)
                exponent += np.outer(value, g)
                if term is by:
                    multiplier *= np.outer(slope, g)
            factor = multiplier * np.exp(exponent)
            parts = np.stack([factor.real, factor.imag], -1) if hypercomplex else factor[..., None]
            rows = (rows[..., None] * parts[:, :, None, :]).reshape(count, len(times), -1)
            dimension += 1
        factors.append(rows.reshape(count, -1))
    return factors


def _multiplier(term: Term, p: Floats) -> tuple[Complexes, Complexes]:
    """What multiplies the term's feature in the exponent, and its derivative by p."""
    present = (term.source != ABSENT).astype(np.complex128)
    if term.kind == Kind.LIFETIME:
        rate = present / np.where(present, p, 1.0)
        return -rate, rate**2
    unit = {Kind.FREQUENCY: 2j * np.pi, Kind.PHASE: 1j, Kind.RATE: -1.0}[term.kind] * present
    return unit * p, unit


def _outer(coefficients: Complexes, factors: list[Complexes]) -> Complexes:
    """Each component on the whole grid, (F, *shape)."""
    return reduce(
        lambda left, right: np.einsum("k...,km->k...m", left, right), factors, coefficients
    )
