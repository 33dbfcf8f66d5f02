# The compiled core. _v3 and _v4 are the same module for wider vectors.
# theta is a model's flat vector, of size T; there are P free parameters.
from collections.abc import Callable, Sequence
from typing import Any, final, overload

from spinbound._checks import Bools, Complexes, Floats, Ints
from spinbound.models.problem import Experiment

def runnable_levels() -> list[str]: ...
def max_threads() -> int: ...
def set_max_threads(threads: int, /) -> None: ...
def join(parts: list[Any], shapes: list[tuple[int, ...]], begin: int, end: int, /) -> Floats | None:
    """The parts end to end, read-only, if they need no conversion and no further check; else None.

    So they are arrays of finite doubles in C order, of these shapes, with none in [begin:end] < 0.
    """

@final
class Kernel:
    def __init__(
        self, experiments: Sequence[Experiment], free: Ints, slope: Floats, prior_weight: Floats, /
    ) -> None:
        """`free` and `slope` are (T,), or (layers, T) as in Problem.layer_free."""
    def bound(self, theta: Floats, /) -> Floats | None:
        """Standard deviations, (T,), priors included; None if the inverse cannot be trusted."""
    def bound_or_root(
        self, theta: Floats, progress: Callable[[float], object] | None, /
    ) -> Floats | tuple[Floats, Floats]:
        """The same, but with what `root` returns in place of None, and at no further cost.

        On the main thread, `progress` gets the share that is done, up to ten times a second.
        """
    def root(self, theta: Floats, noise: float, held: Ints = ...) -> tuple[Floats, Floats]:
        """The inverse Cholesky factor, (P, P), and the squared lengths of J's columns, (P,).

        The free parameters `held` are taken as known. See `Root` in cpp/bounds.hpp.
        """
    def fisher_rows(self, theta: Floats, rows: Ints | None, /) -> tuple[Floats, Floats]:
        """Some rows of `fisher`, or all; and its diagonal without the cross terms of ties."""
    def bound_batch(
        self,
        theta: Floats,
        entries: Ints,
        values: Floats,
        noise: Floats,
        stds: Floats,
        axes: Floats | None = None,
    ) -> Bools:
        """Fill stds, (n, T), and return which rows to trust. Nearly singular ones are among them.

        Some entries of theta take the rows of `values` in turn, and `noise`, (n,), scales sigma.
        `axes`, (n, schedules, 3), cut and stretch the schedules; see `Resampling` in bounds.hpp.
        """
    def fisher(self, theta: Floats, /) -> Floats:
        """The data's Fisher matrix, (P, P), without priors."""
    def sensitivities(self, theta: Floats, weight: Floats, /) -> Floats:
        """trace(weight @ F_m) for one scan at each point m of the very first schedule."""
    def signal(self, theta: Floats, experiment: int, /) -> Complexes:
        """The noise-free data."""
    def misfit(self, theta: Floats, data: Complexes, experiment: int, /) -> tuple[float, Floats]:
        """χ² and the score -∇χ²/2, (P,), for data that have passed the filter and the band."""
    def add_signal(
        self, theta: Floats, scale: float, data: Complexes, components: Ints, /
    ) -> Complexes:
        """Such data of the first experiment, plus `scale` times some of its components."""
    def jacobian(self, theta: Floats, experiment: int, /) -> Complexes:
        """The derivatives of the signal, (*data.shape, P)."""
    def columns(
        self, theta: Floats, experiment: int, /
    ) -> tuple[list[Complexes], Ints, Ints, Complexes]:
        """The whitened Jacobian in factors: (tables, variants, free, coefficients).

        Slot q of component k adds coefficients[q, k] times the outer product, over the schedules
        s, of tables[s][variants[q, s], k] to column free[q, k], unless that is negative.
        """

@final
class Clusters:
    """C least-squares problems, described in cpp/clusters.hpp. Only `active` ones are written."""

    @overload
    def __init__(self, kernel: Kernel, data: tuple[Complexes, ...], /) -> None: ...
    @overload
    def __init__(
        self,
        kernel: Kernel,
        members: list[list[int]],
        theta: Floats,
        residual: Complexes,
        extents: Floats,
        /,
    ) -> None: ...
    def misfit(self, theta: Floats, active: Bools, squares: Floats, score: Floats) -> None:
        """Fill χ², (C, experiments), and the score, (P,)."""
    def linearise(self, theta: Floats, active: Bools, diagonal: Floats) -> None:
        """Keep the normal matrices H, and fill their diagonal, (P,)."""
    def step(
        self, score: Floats, ridge: Floats, down: Floats, up: Floats, active: Bools, /
    ) -> tuple[Floats, Floats, Bools]:
        """Solve (H + ridge)·step = score in a box: the step, H·step, and where the box cut it."""
    def multiply(self, x: Floats, active: Bools, /) -> Floats:
        """H·x."""
    def variances(self, ridge: Floats, movable: Bools, active: Bools, /) -> Floats:
        """The diagonal of the inverse of H + ridge, among the `movable` parameters."""

@final
class Increments:
    """The n points of one indirect axis of the first experiment; see cpp/jackknife.hpp."""

    def __init__(self, kernel: Kernel, theta: Floats, axis: int, /) -> None: ...
    def scores(self, residual: Complexes, /) -> Floats:
        """Each increment's score, (n, P)."""
    def screen(self, residual: Complexes, /) -> Floats:
        """The ratios, (slots, F), above their degrees of freedom, above one row of shapes."""
    def multiply(self, points: Ints, x: Floats, /) -> Floats:
        """Each of these increments' normal matrices times its row of x."""
