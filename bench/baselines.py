"""The bound of Lorentzian peaks in NumPy and SciPy, as fast as we can write it.

Each class does beforehand whatever depends only on the acquisition. Calling it with amplitude,
frequency, decay and phase returns the standard deviations of the decays, (F, R).
"""

import numpy as np
from scipy.linalg import blas, lapack

from spinbound.acquisition.grid import even_step


def exponentials(schedule):
    """Return a function from rates, (F,), to exp(rate·t), (F, n), for a 1-D schedule.

    On an even grid it multiplies two short tables, which saves nearly all calls of exp.
    """
    times, step = schedule.times[:, 0], even_step(schedule.times)
    if step is None:
        return lambda rates: np.exp(rates[:, None] * times)
    width = 1 << (len(times).bit_length() // 2)
    both = np.concatenate([step * np.arange(width), times[::width]])

    def table(rates):
        short = np.exp(rates[:, None] * both)
        product = short[:, width:, None] * short[:, None, :width]
        return product.reshape(len(rates), -1)[:, : len(times)]

    return table


def moments(factors, times):
    """The Gram matrix of the rows f and t·f by one rank-k update, as (2, F, 2, F)."""
    count = len(factors)
    rows = np.empty((2 * count, len(times)), complex)
    rows[:count] = factors
    np.multiply(factors, times, out=rows[count:])
    upper = blas.zherk(1.0, rows.T, trans=2)
    gram = upper + upper.conj().T
    gram.flat[:: 2 * count + 1] *= 0.5
    return gram.reshape(2, count, 2, count)


def inverse_diagonal(matrix):
    """By Cholesky and a triangular inverse: a third of the work of numpy.linalg.inv."""
    potrf, trtri = lapack.get_lapack_funcs(("potrf", "trtri"), (matrix,))
    factor = potrf(matrix.T, lower=1, overwrite_a=1)[0]
    flat = trtri(factor, lower=1, overwrite_c=1)[0].T.view(float)
    return np.einsum("ij,ij->i", flat, flat)


class Separable:
    """Complex dimensions: one BLAS Gram matrix per axis, and one complex inverse of half size."""

    def __init__(self, acquisition):
        self.sigma = acquisition.sigma
        self.axes = [
            (exponentials(s), s.times[:, 0].astype(complex)) for s in acquisition.schedules
        ]
        self.picks = np.eye(len(self.axes) + 1, dtype=int)[1:]  # per axis: which columns take t·f

    def __call__(self, amplitude, frequency, decay, phase):
        rates, count = 2j * np.pi * frequency - decay, len(amplitude)
        gram = None
        for r, ((table, times), pick) in enumerate(zip(self.axes, self.picks, strict=True)):
            part = moments(table(rates[:, r]), times).take(pick, 0).take(pick, 2)
            gram = part if gram is None else np.multiply(gram, part, out=gram)
        variance = inverse_diagonal(gram.reshape(count * len(pick), -1))[count:]
        return self.sigma * np.sqrt(variance.reshape(-1, count).T) / amplitude[:, None]


class PlainSeparable:
    """The same as most people would write it: numpy.exp, @ and numpy.linalg.inv."""

    def __init__(self, acquisition):
        self.sigma = acquisition.sigma
        self.times = [s.times[:, 0] for s in acquisition.schedules]

    def __call__(self, amplitude, frequency, decay, phase):
        rates, count = 2j * np.pi * frequency - decay, len(amplitude)
        gram = 1.0
        for r, times in enumerate(self.times):
            factors = np.exp(np.outer(rates[:, r], times))
            rows = np.vstack([factors, factors * times])
            pick = np.concatenate(
                [np.arange(count) + count * (a == r + 1) for a in range(len(self.times) + 1)]
            )
            gram = gram * (rows.conj() @ rows.T)[np.ix_(pick, pick)]
        variance = np.linalg.inv(gram).diagonal().real[count:]
        return self.sigma * np.sqrt(variance.reshape(-1, count).T) / amplitude[:, None]


class Dense:
    """Two complex dimensions by the whole Jacobian, of half size too."""

    def __init__(self, acquisition):
        self.sigma = acquisition.sigma
        self.times = [s.times[:, 0] for s in acquisition.schedules]

    def __call__(self, amplitude, frequency, decay, phase):
        rates, count = 2j * np.pi * frequency - decay, len(amplitude)
        slow, fast = self.times
        z = (
            np.exp(np.outer(rates[:, 0], slow))[..., None]
            * np.exp(np.outer(rates[:, 1], fast))[:, None]
        )
        jacobian = np.concatenate([z, z * slow[:, None], z * fast]).reshape(3 * count, -1)
        variance = np.linalg.inv(jacobian.conj() @ jacobian.T).diagonal().real[count:]
        return self.sigma * np.sqrt(variance.reshape(-1, count).T) / amplitude[:, None]


class OnePhase:
    """Hypercomplex NUS on a grid and a complex direct dimension, with one phase for all peaks.

    With a `coupling`, each peak is a doublet in the direct dimension, and that is free too.
    """

    def __init__(self, acquisition, coupling=None):
        self.sigma, self.coupling = acquisition.sigma, coupling
        self.indirect, direct = acquisition.schedules
        self.increments = self.indirect.increments
        self.table, self.times = exponentials(direct), direct.times[:, 0]

    def indirect_gram(self, rates):
        """Of the plain rows, and of those by each dimension's decay and frequency."""
        rows, count = None, len(rates)
        for r, size in enumerate(self.indirect.grid):
            places = self.increments[:, r]
            times = self.indirect.dwell[r] * places
            if size < len(places):
                grid = self.indirect.dwell[r] * np.arange(size)
                values = np.exp(np.outer(rates[:, r], grid))[:, places]
            else:
                values = np.exp(np.outer(rates[:, r], times))
            own = np.empty((3, count, 2, len(places)))
            own[0, :, 0], own[0, :, 1] = values.real, values.imag
            np.multiply(own[0], times, out=own[1])
            own[2, :, 0], own[2, :, 1] = -own[1, :, 1], own[1, :, 0]
            if rows is not None:
                both = np.empty((len(rows) + 2, count, rows.shape[2], 2, len(places)))
                np.multiply(rows[:, :, :, None], own[0, :, None], out=both[:-2])
                np.multiply(rows[0, :, :, None], own[1:, :, None], out=both[-2:])
                own = both.reshape(len(both), count, -1, len(places))
            rows = own
        flat = rows.reshape(len(rows) * count, -1)
        return (flat @ flat.T).reshape(len(rows), count, len(rows), count)

    def __call__(self, amplitude, frequency, decay, phase):
        rates, count = 2j * np.pi * frequency - decay, len(amplitude)
        indirect = self.indirect_gram(rates)
        turned = self.table(rates[:, -1]) * np.exp(1j * phase)[:, None]
        if self.coupling is None:
            direct = moments(turned, self.times)
        else:
            wave = self.table(np.array([1j * np.pi * self.coupling]))[0]
            waves = np.array([wave.real, wave.real * self.times, wave.imag * self.times])
            rows = (waves[:, None] * turned).reshape(3 * count, -1)
            upper = blas.zherk(1.0, rows.T, trans=2)
            direct = upper + upper.conj().T
            direct.flat[:: 3 * count + 1] *= 0.5
            direct = direct.reshape(3, count, 3, count)

        # Each parameter's indirect rows, direct rows and power of i. The phases come last.
        slots = [(u, 0, 0) for u in range(len(indirect))] + [(0, 1, 0), (0, 1, 1)]
        slots += [(0, 2, 0)] * (len(direct) - 2) + [(0, 0, 1)]
        parts = {0: direct.real.copy(), 1: -direct.imag, -1: direct.imag.copy()}
        blocks = np.zeros((len(slots), count, len(slots), count))
        for a, (u, s, i) in enumerate(slots):
            for b, (v, t, j) in enumerate(slots[a:], a):
                np.multiply(indirect[u, :, v], parts[j - i][s, :, t], out=blocks[a, :, b])
        size = (len(slots) - 1) * count
        fisher = blocks.reshape(size + count, -1)
        shared = fisher[:, size:] @ amplitude
        fisher[:size, size], fisher[size, size] = shared[:size], shared[size:] @ amplitude
        variance = inverse_diagonal(fisher[: size + 1, : size + 1].copy())[:size]
        decays = variance.reshape(-1, count)[1 : 2 * frequency.shape[1] : 2]
        return self.sigma * np.sqrt(decays.T) / amplitude[:, None]


class Hypercomplex3D:
    """Two hypercomplex dimensions sampled together on a grid, and a complex direct one.

    The indirect Gram matrix is real, and the inverse is real and of full size.
    """

    def __init__(self, acquisition):
        self.sigma = acquisition.sigma
        self.indirect, direct = acquisition.schedules
        self.increments = self.indirect.increments
        self.table, self.times = exponentials(direct), direct.times[:, 0].astype(complex)

    def __call__(self, amplitude, frequency, decay, phase):
        rates, count = 2j * np.pi * frequency - decay, len(amplitude)
        plain, by_decay, by_frequency = [], [], []
        for r, size in enumerate(self.indirect.grid):
            times = self.indirect.dwell[r] * np.arange(size)
            on_grid = np.exp(np.outer(rates[:, r], times))
            for kind, factor in ((plain, 1), (by_decay, times), (by_frequency, 1j * times)):
                values = (on_grid * factor)[:, self.increments[:, r]]
                kind.append(np.stack([values.real, values.imag], axis=1))
        pairs = [plain, (by_decay[0], plain[1]), (by_frequency[0], plain[1])]
        pairs += [(plain[0], by_decay[1]), (plain[0], by_frequency[1])]
        rows = np.empty((5, count, 2, 2, len(self.indirect)))
        for out, (first, second) in zip(rows, pairs, strict=True):
            np.multiply(first[:, :, None], second[:, None], out=out)
        rows = rows.reshape(5 * count, -1)
        indirect = (rows @ rows.T).reshape(5, count, 5, count)

        turned = self.table(rates[:, 2]) * np.exp(1j * phase)[:, None]
        direct = moments(turned, self.times)
        # Each parameter's indirect rows, direct rows and power of i; the decays are 2, 4 and 6.
        slots = [
            (0, 0, 0),
            (0, 0, 1),
            (1, 0, 0),
            (2, 0, 0),
            (3, 0, 0),
            (4, 0, 0),
            (0, 1, 0),
            (0, 1, 1),
        ]
        parts = {0: direct.real.copy(), 1: -direct.imag, -1: direct.imag.copy()}
        fisher = np.empty((8, count, 8, count))
        for a, (u, s, i) in enumerate(slots):
            for b, (v, t, j) in enumerate(slots[a:], a):
                np.multiply(indirect[u, :, v], parts[j - i][s, :, t], out=fisher[a, :, b])
        variance = inverse_diagonal(fisher.reshape(8 * count, -1)).reshape(8, count)[2::2]
        return self.sigma * np.sqrt(variance.T) / amplitude[:, None]
