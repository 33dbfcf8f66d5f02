"""An acquisition's spectral windows: where its peaks can lie without folding."""

from __future__ import annotations

import numpy as np

from spinbound._checks import Floats
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.grid import even_step


def spectral_dimensions(acquisition: Acquisition) -> list[int]:
    """The dimensions in which a peak has a position."""
    return [r for r, pseudo in enumerate(acquisition.pseudo) if not pseudo]


def spectral_widths(acquisition: Acquisition) -> Floats:
    """Hz for each dimension; inf off grid, where nothing aliases exactly."""
    widths: list[float] = []
    for schedule in acquisition.schedules:
        if schedule.dwell is not None:
            widths += (1 / schedule.dwell).tolist()
        else:
            step = even_step(schedule.times)
            widths += [np.inf if step is None else 1 / step] * schedule.ndim
    return np.array(widths)


def ppm_scale(acquisition: Acquisition, r: int) -> tuple[float, float] | None:
    """Dimension r's Hz per ppm and its shift at 0 Hz, if it has both."""
    if acquisition.mhz is None or acquisition.carrier_ppm is None:
        return None
    return float(acquisition.mhz[r]), float(acquisition.carrier_ppm[r])


def window_text(acquisition: Acquisition, r: int) -> str:
    """Dimension r's spectral window, in words."""
    mhz, centre = (scale := ppm_scale(acquisition, r)) or (1.0, 0.0)
    half, unit = spectral_widths(acquisition)[r] / 2 / abs(mhz), "ppm" if scale else "Hz"
    return f"the window of F{r + 1}, {centre - half:.5g} to {centre + half:.5g} {unit}"
