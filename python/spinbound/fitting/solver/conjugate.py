"""Steps of a problem too large to factor each time: conjugate gradients on its exact normal
matrix, with the clusters' own matrices as the preconditioner."""

from __future__ import annotations

import numpy as np

from spinbound import _core
from spinbound._checks import Bools, Floats

FEWEST_UNKNOWNS = 1200  # below it a Cholesky factor is as quick


class ConjugateGradients:
    """Stands in for the whole problem's `step`. `blocks` are linearised, and hold `covered`."""

    def __init__(
        self, whole: _core.Clusters, blocks: _core.Clusters, count: int, covered: Bools
    ) -> None:
        self._whole, self._blocks, self._covered = whole, blocks, covered
        self._one, self._all = np.ones(1, bool), np.ones(count, bool)

    def step(
        self, score: Floats, ridge: Floats, down: Floats, up: Floats, diagonal: Floats
    ) -> tuple[Floats, Floats, Bools] | None:
        """As `Clusters.step`, or None once it has cost as much as a factor would.

        What leaves the box is put on its wall, and the rest solved again.
        """
        self._products = len(score) // 20
        step, curved = np.zeros((2, len(score)))
        free, cut = down < up, False
        for _ in range(4):
            step += self._solve(score - curved - ridge * step, ridge, diagonal, free)
            if self._products <= 0:
                return None
            inside = np.clip(step, down, up)
            outside, step = inside != step, inside
            curved = self._whole.multiply(step, self._one)
            if not outside.any():
                break
            free, cut = free & ~outside, cut or bool(step[outside].any())
        return step, curved, np.array([cut])

    def _solve(self, score: Floats, ridge: Floats, diagonal: Floats, free: Bools) -> Floats:
        """Solve among the free parameters, until a hundredth of the step's length is left."""
        far = np.where(free & self._covered, np.inf, 0.0)
        shared = np.divide(
            1.0, diagonal + ridge, out=np.zeros(len(far)), where=free & ~self._covered
        )
        step, direction, rest = np.zeros(len(far)), np.zeros(len(far)), score * free
        gain, previous = 0.0, np.inf
        while self._products > 0:
            self._products -= 1
            guess = self._blocks.step(rest, ridge, -far, far, self._all)[0] + shared * rest
            if not (left := float(rest @ guess)) > 3e-5 * gain:
                break
            direction = guess + left / previous * direction
            product = (self._whole.multiply(direction, self._one) + ridge * direction) * free
            length = left / float(direction @ product)
            step, rest = step + length * direction, rest - length * product
            gain, previous = gain + length * left, left
        return step
