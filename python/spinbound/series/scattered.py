"""An intensity for each peak in each plane, where the planes differ in their increments.

A width that is slightly wrong then scales each plane differently. So the indirect frequencies and
widths are fitted again with the intensities, which are eliminated plane by plane (variable
projection; Golub and Pereyra 1973), and their errors count.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spinbound._checks import Bools, Complexes, Floats, Ints
from spinbound.acquisition.acquisition import Acquisition
from spinbound.models.peaks import Peaks
from spinbound.series.intensities import (
    Intensities,
    Weighting,
    inverse_root,
    left_out,
    points_of_rows,
    without_common_factor,
)
from spinbound.series.planes import factors, locate, planes_of, pseudo_dimension, with_pseudo

_STEPS = 20  # of Gauss and Newton, from shapes that are nearly right
_NUDGE = 1e-6  # of a linewidth, for derivatives


class _Solved(NamedTuple):
    """The intensities of F lines at some shapes."""

    moves: Floats  # (S,): from the search's shapes, in linewidths
    rows: Complexes  # (FIDs, F)
    values: Floats  # (F, planes)
    roots: list[Floats]  # of each plane's covariance at a sigma of 1, (F, rank)
    lost: Bools  # (F, planes)
    residual: Complexes  # (FIDs, bins)

    @property
    def squares(self) -> float:
        return float(np.vdot(self.residual, self.residual).real)


def planes_of_rows(acquisition: Acquisition) -> Ints:
    """The plane of each FID."""
    return planes_of(acquisition)[1][points_of_rows(acquisition, locate(acquisition)[0])]


class ScatteredPlanes:
    """Fits the lines that a search found, which have no pseudo dimension, to all planes.

    Each shape has a prior of one linewidth about the search's value. That is nothing beside the
    data of a peak that they show, and keeps the others in their places.
    """

    def __init__(self, data: Complexes, weighting: Weighting, shapes: Peaks, floor: float) -> None:
        own, r = weighting.acquisition, pseudo_dimension(weighting.acquisition)
        self._weighting, self._data = weighting, weighting.data(data)
        self._model = model = with_pseudo(shapes, r, shapes.amplitude, np.zeros(len(shapes)))
        self._plane = planes_of_rows(own)
        self._members = [np.flatnonzero(self._plane == p) for p in range(self._plane.max() + 1)]
        self._direct = weighting.factors(model)[1]
        self._overlap = self._direct.conj().T @ self._direct

        # (K, F) each: where the shapes lie in the model, and one linewidth in their units.
        spans = np.delete(np.concatenate([np.ptp(s.times, axis=0) for s in own.schedules[:-1]]), r)
        rates = np.abs(shapes.decay.T[: len(spans)]) + 1 / np.where(spans, spans, 1.0)[:, None]
        names, indirect = ("frequency", "decay"), slice(len(spans))
        entries = np.vstack([shapes._indices(name).T[indirect] for name in names])
        leader = shapes._knowledge.leader
        free = (leader[entries] == entries) & (np.bincount(leader + 1)[leader + 1] == 1)[entries]
        self._widths = np.vstack([rates / np.pi, rates]) * free
        narrowest = -0.99 * np.abs(shapes.decay.T[indirect]) / rates  # no line comes to grow
        self._least = np.vstack([np.full(rates.shape, -np.inf), narrowest]).ravel()
        self._entries = np.vstack([np.delete(model._indices(n).T, r, 0)[indirect] for n in names])

        self._solved = self._at(np.zeros(self._entries.size))
        ranks = sum(root.shape[1] for root in self._solved.roots)
        bins = weighting.band.rank if weighting.band else len(self._direct)
        self._dof = max(2 * len(self._data) * bins - ranks - int(free.sum()), 1)
        self._floor = floor

    @property
    def _sigma(self) -> float:
        found = max(np.sqrt(self._solved.squares / self._dof), 1e-9 * np.abs(self._data).max())
        return self._weighting.acquisition.sigma or float(min(found, self._floor))

    def _peaks(self, moves: Floats) -> Peaks:
        theta = self._model._values.copy()
        theta[self._entries] += moves.reshape(self._widths.shape) * self._widths
        return self._model._evolve(theta)

    def _at(self, moves: Floats) -> _Solved:
        rows = self._weighting.factors(self._peaks(moves))[0]
        sums = (rows.conj() * (self._data @ self._direct.conj())).real
        values, roots, lost = [], [], []
        for own in self._members:
            root, unknown = inverse_root(((rows[own].conj().T @ rows[own]) * self._overlap).real)
            values.append(root @ (root.T @ sums[own].sum(axis=0)))
            roots.append(root)
            lost.append(unknown)
        residual = self._data - (rows * np.array(values)[self._plane]) @ self._direct.T
        return _Solved(moves, rows, np.array(values).T, roots, np.array(lost).T, residual)

    def _linearised(self) -> tuple[Floats, Floats, list[Floats]]:
        """The shapes' normal matrix and score, and how each plane's intensities follow them."""
        now, (kinds, lines) = self._solved, self._entries.shape
        slopes = []
        for step in _NUDGE * np.eye(kinds).repeat(lines, axis=1):
            rows = self._weighting.factors(self._peaks(now.moves + step))[0]
            slopes.append((rows - now.rows) / _NUDGE * now.values.T[self._plane])
        jacobian, beside = np.hstack(slopes), np.tile(self._overlap, kinds)
        score = (jacobian.conj() * np.tile(now.residual @ self._direct.conj(), kinds)).real
        normal = ((jacobian.conj().T @ jacobian) * np.tile(beside, (kinds, 1))).real
        follow = []
        for own, root in zip(self._members, now.roots, strict=True):
            shared = root.T @ ((now.rows[own].conj().T @ jacobian[own]) * beside).real
            normal -= shared.T @ shared
            follow.append(root @ shared)
        # Rounding in those differences can exceed the prior, where there is next to no noise.
        prior = self._sigma**2
        normal += np.diag(prior + 1e-9 * (np.abs(jacobian) ** 2).sum(axis=0) * beside.real.max())
        return normal, score.sum(axis=0) - prior * now.moves, follow

    def refine(self) -> bool:
        """Fit the shapes, and say whether they have settled to well within their errors."""
        for _ in range(_STEPS):
            normal, score, _ = self._linearised()
            now, prior, step = self._solved, self._sigma**2, np.linalg.solve(normal, score)
            cost = now.squares + prior * now.moves @ now.moves
            for length in 0.3 ** np.arange(6):
                trial = self._at(np.maximum(now.moves + length * step, self._least))
                if (gain := cost - trial.squares - prior * trial.moves @ trial.moves) > 0:
                    self._solved = trial
                    break
            if gain < 1e-3 * len(step) * max(prior, now.squares / self._dof):
                return True
        return False

    @property
    def model(self) -> Peaks:
        """The lines with their shapes, in all dimensions."""
        return self._peaks(self._solved.moves)

    def alike(self, data: Complexes, reference: int) -> tuple[Floats, Complexes]:
        """The profile that the lines mostly follow, and the data as if all followed it exactly."""
        now = self._solved
        power = np.array([(np.abs(now.rows[own]) ** 2).sum(axis=0) for own in self._members]).T
        variance = np.array([(root**2).sum(axis=1) for root in now.roots]).T
        weights = now.values[:, [reference]] / np.maximum(
            variance + variance[:, [reference]], 1e-300
        )
        profile = (weights * now.values).sum(axis=0) / (weights.T @ now.values[:, reference])
        sizes = (power * now.values) @ profile / (power @ profile**2)
        rows, direct = factors(self.model, self._weighting.acquisition)
        change = (rows * (np.outer(profile, sizes) - now.values.T)[self._plane]) @ direct.T
        return profile, data + change.reshape(data.shape)

    def intensities(self) -> Intensities:
        """The intensities with their errors, which a jackknife within each plane may widen."""
        from scipy.linalg import cholesky, solve_triangular

        now, sigma = self._solved, self._sigma
        alone = sigma * np.array([np.linalg.norm(root, axis=1) for root in now.roots]).T
        alone[now.lost] = np.inf
        excess, points = np.full(alone.shape, np.nan), points_of_rows(self._weighting.acquisition)
        for p, (own, root) in enumerate(zip(self._members, now.roots, strict=True)):
            groups = np.unique(points[own], return_inverse=True)[1]
            shifts = left_out(now.residual[None, own], now.rows[own], self._direct, root, groups)
            if len(shifts):
                excess[:, p] = np.maximum(np.linalg.norm(shifts[..., 0], axis=0) / alone[:, p], 1)
        # A plane with too few increments for a jackknife takes the excess of the others.
        tested = np.isfinite(excess) & ~now.lost
        usual = (np.where(tested, excess, 0) ** 2).sum(axis=1) / np.maximum(tested.sum(axis=1), 1)
        excess = np.where(tested, excess, np.sqrt(np.maximum(usual, 1))[:, None])

        # In units of `alone`, each line's intensities have these covariances, (F, planes, planes).
        normal, _, follow = self._linearised()
        factor = cholesky(normal, lower=True)
        shared = np.stack([solve_triangular(factor, each.T, lower=True).T for each in follow], 1)
        shared *= (sigma / alone)[..., None]
        covariance = np.eye(len(follow)) + shared @ shared.swapaxes(1, 2)
        modes = np.asarray(np.linalg.cholesky(covariance), np.float64).transpose(2, 0, 1)
        known = np.where(now.lost, 0.0, alone)
        white, bound = without_common_factor(modes, now.values / alone)
        shifts, std = without_common_factor(modes * excess, now.values / alone)
        values = np.where(now.lost, np.nan, now.values)
        bound, std = (np.where(now.lost, np.inf, each * known) for each in (bound, std))
        return Intensities(values, bound, std, shifts * known, sigma, white * known)
