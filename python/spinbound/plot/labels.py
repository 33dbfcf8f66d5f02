"""Names beside marks, placed so that none covers another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from spinbound._checks import Floats
from spinbound._optional import require
from spinbound.plot.canvas import literal

_SIZE = 6.5  # points
_LONGEST = 24  # characters
_GAP = 2.5  # points between a mark and its name


def name_marks(axes: Any, places: Floats, names: Sequence[str], colour: str, upright: bool) -> int:
    """Name the marks at ``(F, 2)`` places, the first first; return how many found no room.

    `upright` names stand above their marks, as over a curve. The axes must have their final size.
    """
    points = axes.transData.transform(places) * 72 / axes.figure.dpi
    frame = axes.bbox.get_points() * 72 / axes.figure.dpi
    taken = np.hstack([points - 1, points + 1])  # boxes: left, bottom, right, top
    halo = require("matplotlib.patheffects", "plotting").withStroke(linewidth=1.5, foreground="w")
    crowded = 0
    for place, point, whole in zip(places, points, names, strict=True):
        name = whole if len(whole) <= _LONGEST else whole[: _LONGEST - 1] + "…"
        long = 0.62 * _SIZE * len(name)
        if upright:
            size, corners = (_SIZE, long), [(-_SIZE / 2, 2 * _GAP + k * (long + 2)) for k in (0, 1)]
        else:
            size = (long, _SIZE)
            corners = [(x, y) for y in (_GAP / 2, -_SIZE - _GAP / 2) for x in (_GAP, -long - _GAP)]
        for corner in corners:
            box = np.concatenate([point + corner, point + corner + size])
            covers = ((box[:2] < taken[:, 2:]) & (box[2:] > taken[:, :2])).all(axis=1).any()
            if (box[:2] > frame[0]).all() and (box[2:] < frame[1]).all() and not covers:
                taken = np.vstack([taken, box])
                style = {"fontsize": _SIZE, "color": colour, "rotation": 90 * upright}
                style["path_effects"] = [halo]
                text = axes.annotate(
                    literal(name), place, corner, textcoords="offset points", va="bottom", **style
                )
                text.set_in_layout(False)
                break
        else:
            crowded += 1
    return crowded
