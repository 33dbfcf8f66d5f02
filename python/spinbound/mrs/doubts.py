"""The checks of a quantified spectrum. Each gives a sentence."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import compress
from typing import TYPE_CHECKING

from spinbound._checks import listing
from spinbound.mrs.estimate import Fitted
from spinbound.mrs.names import CREATINE, among
from spinbound.mrs.search import REACH

if TYPE_CHECKING:
    from spinbound.mrs.result import Concentrations

_FAR_ABOVE = 2.0  # the residual over the noise
_BASIS_ERROR = 0.015  # of the tallest line: any basis leaves this much of a strong spectrum
_DISTINCT = 25.0  # χ² by which the best shift must beat any other
_WIDEST = 0.15  # ppm; beyond it creatine and choline merge
# Real macromolecules are more than the simulated ones, and the metabolites take up the rest. With
# those of the 2016 fitting challenge, singlets came out too high by up to the simulated ones' share
# of the signal. So that share counts as two errors of the scale.
_NOTED_SHARE = 0.05
_STRONG_SHARE = 0.2  # from which they were mostly over 10% too high
_MOST_MM = 200.0  # of any metabolite: ten times the most that a brain has


def doubts_of(q: Concentrations, found: Fitted, share: float) -> Iterator[str]:
    """What `quantify` warns of. `share` is that of simulated macromolecules in the signal."""
    signals = found.signals
    amounts = [q.concentration[n] for n in compress(q.labels, signals.metabolite)]
    if q.misfit > max(_FAR_ABOVE, _BASIS_ERROR * q.snr):
        yield (
            f"the residual is {q.misfit:.2g} times the noise, so the errors mean little: "
            "look for an artefact, a missing signal, a mirrored spectrum or the wrong basis"
        )
    if found.start.margin < _DISTINCT * found.sigma**2 / 4:
        yield "another shift fits nearly as well, so the lines may be taken for the wrong ones"
    if signals.protons and signals.scale is None and among(CREATINE, q.labels):
        yield "the basis's creatine has no line at 3.03 ppm: is the basis mirrored?"
    if abs(q.shift) > REACH:
        yield f"the shift is beyond the {REACH:g} ppm that are searched: check carrier_ppm"
    if signals.protons and q.linewidth > _WIDEST * signals.mhz:
        yield f"the lines are {q.linewidth / signals.mhz:.2g} ppm wide, and merge"
    if q.unit and max(amounts, default=0.0) > _MOST_MM:
        yield f"a metabolite exceeds {_MOST_MM:g} mM: is water unsuppressed, at the same gain?"
    if q.unit and share > _STRONG_SHARE:
        yield _overestimate(share)
    if not found.converged:
        yield "the fit had not converged"
    if lost := [name for name in q.labels if math.isinf(q.std[name])]:
        yield f"the data cannot determine {listing(lost)}: leave out what the basis has twice"


def cautions_of(q: Concentrations, share: float) -> list[str]:
    """What is worth a note, and no warning."""
    sentence = _overestimate(share)
    return [sentence] if share > _NOTED_SHARE and sentence not in q.doubts else []


def _overestimate(share: float) -> str:
    return (
        f"real macromolecules exceed the simulated ones, so concentrations may be {share:.0%} too "
        "high, and Glu+Gln and its ratio by more. The errors allow for it; a basis with measured "
        "macromolecules avoids it"
    )
