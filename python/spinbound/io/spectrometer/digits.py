"""How far the numbers of a file have been rounded."""

from __future__ import annotations

import numpy as np

from spinbound._checks import Complexes, Floats

_ENOUGH = 7  # digits


def rounding_errors(values: Complexes) -> Floats:
    """The RMS error of each value, if all have few decimals or few significant digits; else 0."""
    parts = np.stack([values.real, values.imag])
    sizes = np.abs(parts)
    if len(np.unique(sizes)) <= 3:  # exact, as a constant's values are
        return np.zeros(len(values))
    leading = 10.0 ** np.floor(np.log10(np.maximum(sizes, 1e-30 * sizes.max())))
    units = leading, np.full(parts.shape, leading.max())
    formats = (unit / 10**digits for unit in units for digits in range(_ENOUGH - 1))
    fitting = [s for s in formats if (np.abs(parts / s - np.rint(parts / s)) < 1e-6).all()]
    # The likeliest format is the one that allows the fewest other numbers.
    steps = max(fitting, key=lambda s: np.log(s).sum(), default=np.zeros(parts.shape))
    return np.asarray(np.sqrt((steps**2).sum(axis=0) / 12))
