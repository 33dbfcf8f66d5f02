"""Pictures of data, fits, schedules and bounds. Each function returns a Matplotlib figure.

Matplotlib comes with the extra ``spinbound[plot]``, and is imported when the first is drawn.
"""

from spinbound.plot.bounds import bound_map, correlation
from spinbound.plot.mrs import quantification
from spinbound.plot.schedules import comparison, schedule
from spinbound.plot.series import curves, rates
from spinbound.plot.spectra import spectrum
from spinbound.plot.studies import monte_carlo

__all__ = [
    "bound_map",
    "comparison",
    "correlation",
    "curves",
    "monte_carlo",
    "quantification",
    "rates",
    "schedule",
    "spectrum",
]
