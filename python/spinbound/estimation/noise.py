"""The noise level of measured data."""

from __future__ import annotations

import math

from numpy.typing import ArrayLike

from spinbound.acquisition.acquisition import Acquisition
from spinbound.estimation.observation import observe
from spinbound.estimation.region import Region
from spinbound.estimation.relax import find_lines

_FEWEST_VALUES = 16
_MOST_VALUES = 1 << 22  # enough for sigma to 0.05%


def estimate_noise(data: ArrayLike, acquisition: Acquisition) -> float:
    """Estimate `sigma` from time-domain data, with no model and no empty ppm range given.

    It is the level between the lines in the direct dimension's spectrum, taken over all rows and
    allowing for their scans. Where that dimension is short or irregular, lines leave no room
    between them, so `relax` removes them and the residual gives the noise. The data must not have
    been windowed or zero filled. A sigma that the acquisition already has is ignored.
    """
    checked = observe(data, acquisition, needs_signal=False)
    unknown = acquisition.replace(sigma=None)
    observation = observe(checked.data, unknown)
    if observation.count < _FEWEST_VALUES:
        raise ValueError(
            f"data has {observation.count} real values, too few to tell noise from signal: "
            f"it takes {_FEWEST_VALUES}"
        )
    if (floor := observation.floor(_MOST_VALUES)) is not None and floor.variance > 0:
        return math.sqrt(floor.variance)
    result = find_lines(observation, Region(unknown, None, None), None)
    return result._problem.experiments[0].sigma
