"""A user's peak list among the lines that a search found.

The first search runs without the list, so that no listed peak can be drawn to another's signal.
Each then takes the line at its place, if there is one, and is held near that place.
"""

from __future__ import annotations

import numpy as np

from spinbound._checks import Floats, Ints, listing
from spinbound.fitting.geometry import geometry_of
from spinbound.models.components import ABSENT
from spinbound.models.knowledge import FIXED
from spinbound.models.model import Model
from spinbound.models.problem import bind
from spinbound.models.roles import Role
from spinbound.picking.lines import Lines
from spinbound.picking.settings import LISTED_REACH


class Listing:
    """Gives each peak of `start` a line. `lines` has a new one, of the usual shape and with next
    to no amplitude, for each that the search did not find; `rows` says which line each has.

    `usual` are the shapes of usual lines at the listed places.
    """

    def __init__(self, start: Model, lines: Lines) -> None:
        family = lines.family
        self._start, self._acquisition = start, family.data.acquisition
        self._resolution = family.resolution
        shapes = geometry_of(start, self._acquisition).shapes(start._values)
        self._places = shapes[:, 0]
        shapes[:, 1] = np.median((lines.shapes if len(lines) else shapes)[:, 1], axis=0)
        self.usual = shapes
        self._reach = LISTED_REACH * shapes[:, 1] / np.pi

        self._leash = self._reach * (1 + 1 / LISTED_REACH)
        self.rows = self._matched(lines)
        self.missing = self.rows == ABSENT
        self.rows[self.missing] = len(lines) + np.arange(np.count_nonzero(self.missing))
        new = family.start(shapes[self.missing], lines.residual)
        new[:, 0] *= 1e-6
        if len(lines):
            widths = family.line._layout.entries(Role.RATE, Role.COUPLING)
            new[:, widths] = np.median(lines.rows[:, widths], axis=0)
        rows = np.vstack([lines.rows, new])
        rows[self.rows] = family.geometry.nearest_aliases(rows[self.rows], self._places[:, None])
        self.lines = lines.moved(rows, np.arange(len(rows)) >= len(lines))

    def _distance(self, frequency: Floats) -> Floats:
        """From each listed place to each of these lines, in units of the reach."""
        gaps = frequency - self._places[:, None]
        return np.asarray(
            np.abs((gaps - self._resolution.turns(gaps)) / self._reach[:, None]).max(axis=2)
        )

    def _matched(self, lines: Lines) -> Ints:
        """Pair peaks and lines one to one: near ones, and rather a line than a patch on that."""
        from scipy.optimize import linear_sum_assignment

        distance = self._distance(lines.shapes[:, 0])
        # A line that began as a patch can have grown into a whole peak since `power` was noted.
        power = lines.variances()[0] if len(lines) else lines.power
        sizes = np.where(distance <= 1, np.sqrt(power), 0.0)
        shares = sizes / sizes.max(axis=1, keepdims=True, initial=1e-300)
        # A pair is worth less than the worst distance costs, so no peak gives way to a neighbour.
        cost = np.where(distance <= 1, distance**2 + (1 - shares) ** 3 / 2 - 1.5, 0.0)
        peaks, own = linear_sum_assignment(cost)
        rows = np.full(len(distance), ABSENT)
        rows[peaks] = np.where(distance[peaks, own] <= 1, own, ABSENT)
        return rows

    def informed(self, model: Model) -> Model:
        """Give a model that begins with the listed peaks their labels, and all that is known."""
        start, own, count = self._start, self._start._knowledge, len(self.rows)
        found = (f"?{k + 1}" for k in range(len(model.amplitude) - count))
        knowledge = model._knowledge.labelled(start.labels and (*start.labels, *found))
        for name in own.links:
            knowledge = knowledge.extended(start._layout.groups[name], link=True)
        theta = np.append(model._values, [start.parameters[name] for name in own.links])

        at = np.full(len(start._values), ABSENT)  # where each entry of `start` lies in the model
        for name, group in start._layout.groups.items():
            if (whole := knowledge.layout.groups.get(name)) is not None:
                places = whole.indices[:count] if group.shape else whole.indices
                if group.role is Role.COUPLING:  # the list's couplings stand, its zeros included
                    knowledge, theta[places] = knowledge.fixed(places.ravel()), 0.0
                    places = np.atleast_3d(places)[..., : group.indices[0, 0].size]
                    theta[places.ravel()] = start.parameters[name].ravel()
                at[group.indices.ravel()] = places.ravel()
        # What is tied moves together, by the median of what its lines ask for.
        present, change = at != ABSENT, (theta[at] - start._values) / own.slope
        change[own.leader == FIXED] = 0.0
        for leader in np.flatnonzero(np.bincount(own.leader + 1)[1:] > 1):
            members = present & (own.leader == leader)
            change[members] = np.median(change[members]) * (not own.trends)
        theta[at[present]] = np.clip(start._values + own.slope * change, own.low, own.high)[present]
        knowledge = knowledge.overlaid(own, at)

        # With no line of its own, a peak has only its amplitude, and its decay along any delays.
        model = model._evolve(theta, knowledge)
        shapes = np.concatenate(
            [
                t.source[:count][self.missing]
                for t in bind(model, self._acquisition).components[0].terms
                if t.power and self._resolution.oscillating[t.dimension]
            ]
        )
        return model._evolve(None, knowledge.fixed(shapes[knowledge.untied[shapes]]))

    def limits(self, model: Model) -> tuple[Ints, Floats, Floats]:
        """The frequencies that the list leaves unlimited, and how far they may go."""
        known = model._knowledge
        at = geometry_of(model, self._acquisition).frequency_at[: len(self.rows)]
        own = (at != ABSENT) & np.isinf(known.low[at]) & np.isinf(known.high[at])
        own &= np.abs(model._values[at] - self._places) < self._leash  # unless a tie moved it
        return at[own], (self._places - self._leash)[own], (self._places + self._leash)[own]

    def doubts(self, model: Model, limited: Ints) -> list[str]:
        """Name the listed peaks that stray, merge or are absent."""
        geometry, count = geometry_of(model, self._acquisition), len(self.rows)
        names = np.array([model._layout.row_name(i) for i in geometry.amplitude_at])
        shapes, sizes = geometry.shapes(model._values), np.abs(model.amplitude)
        overlap = self._resolution.overlap(shapes[:count], shapes)
        overlap[np.arange(count), np.arange(count)] = 0.0
        overlap[:, np.flatnonzero(self.missing)] = 0.0
        shared = (overlap > 0.5) & (sizes > sizes[:count, None] / 4)
        strays = np.isin(geometry.frequency_at[:count], limited).any(axis=1)
        pairs = [
            f"{names[k]} with {names[j]}"
            for k, j in np.argwhere(shared)
            if self.missing[k] or j >= count
        ]
        absent, taken = (names[:count][self.missing & (shared.any(axis=1) == k)] for k in (0, 1))
        kinds = {
            "no line is at the place of {}, so only an amplitude is fitted there": absent,
            "no line of its own was found for {}, whose place and widths are not measured": taken,
            "some listed peaks merge with another line, and may trade signal with it: {}": pairs,
            "{} would stray from the list's place, and is held at a limit": names[:count][strays],
        }
        return [words.format(listing(own, 40)) for words, own in kinds.items() if len(own)]
