"""The noise level of measured data."""

from __future__ import annotations

import math

from numpy.typing import ArrayLike

from spinbound.acquisition.acquisition import Acquisition
from spinbound.fitting.region.region import Region
from spinbound.models.peaks import Peaks
from spinbound.picking.relax import Request, find_lines
from spinbound.spectra.observation import observe

_FEWEST_VALUES = 16
_MOST_VALUES = 1 << 22  # enough for sigma to 0.05%


def estimate_noise(data: ArrayLike, acquisition: Acquisition) -> float:
    """Return `sigma` as time-domain data show it, with no model and no empty ppm range given.

    It is the level between the lines in the direct dimension's spectrum, taken over all rows and
    allowing for their scans. Where that dimension is short or irregular, lines leave no room
    between them, so `relax` removes them and the residual gives the noise. The data must not have
    been windowed or zero filled. A sigma that the acquisition already has is ignored.

    Examples
    --------
    >>> peak, acq = sb.Peaks(1, 120, 20), sb.Acquisition(sb.uniform(256, 1e-3), sigma=0.1)
    >>> print(round(sb.estimate_noise(sb.simulate(peak, acq, seed=1), acq), 1))
    0.1
    """
    array = observe(data, acquisition, needs_signal=False)[0]
    unknown = acquisition.replace(sigma=None)
    observation = observe(array, unknown)[1]
    if observation.count < _FEWEST_VALUES:
        raise ValueError(
            f"data has {observation.count} real values, too few to tell noise from signal: "
            f"it takes {_FEWEST_VALUES}"
        )
    if (floor := observation.floor(_MOST_VALUES)) is not None and floor.variance > 0:
        return math.sqrt(floor.variance)
    line = Peaks(1.0, [[0.0] * unknown.ndim], 1.0)
    result = find_lines(array, observation, Request(line, Region(unknown, None, None)))
    return result._problem.experiments[0].sigma
