"""Prior knowledge: the map from free parameters to all parameters, with priors and limits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from spinbound._checks import Bools, Floats, Ints, listing
from spinbound.models.layout import Group, Layout
from spinbound.models.moves import Move, Replacement

FIXED = -1
_MOST_REPLACEMENTS = 16  # that are cached
_PER_ENTRY = ("slope", "prior_mean", "prior_weight", "low", "high", "rigid")


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What is known of each entry of a model's flat vector.

    Entry i moves by ``slope[i]`` when entry ``leader[i]`` moves by one; a free parameter is its
    own leader. Fixing, tying and linking all come down to this. Compared by identity, so that it
    keys the cache of compiled problems.

    A trend is a link that entries follow besides their ties: it adds its slopes to whatever the
    leaders do. So it matters only where it moves the members of a tie out of proportion.
    """

    layout: Layout
    leader: Ints
    slope: Floats
    prior_mean: Floats
    prior_weight: Floats  # 1 / variance; 0 without a prior
    low: Floats
    high: Floats
    rigid: Bools  # in a ratio tie or a link, which new values must keep, unlike a plain tie
    links: tuple[str, ...] = ()  # the groups that `link` added, and those of the trends
    trends: Mapping[str, Floats] = field(default_factory=dict)  # every entry's slope, by link

    @classmethod
    def nothing(cls, layout: Layout) -> Knowledge:
        """Every parameter free."""
        size = layout.size
        zeros, far = np.zeros(size), np.full(size, np.inf)
        return cls(layout, np.arange(size), np.ones(size), zeros, zeros, -far, far, zeros != 0)

    @classmethod
    def stack(cls, parts: Sequence[tuple[str, Knowledge]]) -> Knowledge:
        """Lay several models' knowledge end to end, putting a prefix before each one's names."""
        groups, leaders, trends, start = [], [], {}, 0
        size = sum(part.layout.size for _, part in parts)
        for prefix, part in parts:
            groups += [replace(g, name=prefix + g.name) for g in part.layout.groups.values()]
            leaders.append(np.where(part.leader == FIXED, FIXED, part.leader + start))
            for name, slopes in part.trends.items():
                trends[prefix + name] = np.pad(slopes, (start, size - start - len(slopes)))
            start += part.layout.size
        arrays = {
            name: np.concatenate([getattr(part, name) for _, part in parts]) for name in _PER_ENTRY
        }
        links = tuple(prefix + name for prefix, part in parts for name in part.links)
        return cls(Layout(groups), np.concatenate(leaders), links=links, trends=trends, **arrays)

    def subset(self, names: Mapping[str, str]) -> Knowledge:
        """Keep some groups, under new names. What moved with others now moves with its own kind."""
        groups = [self.layout.groups[name] for name in names]
        layout = Layout(replace(group, name=names[group.name]) for group in groups)
        links = tuple(names[name] for name in self.links if name in names)
        entries = np.concatenate([group.indices.ravel() for group in groups])
        arrays = {name: getattr(self, name)[entries] for name in _PER_ENTRY}
        leader = self.leader[entries]
        order = np.array([*map(layout.place, links), *range(layout.size)], int)
        classes, first = np.unique(leader[order], return_index=True)  # a link keeps the lead
        heads = order[first][np.searchsorted(classes, leader)]
        arrays["slope"] /= arrays["slope"][heads]
        trends = {names[n]: slopes[entries] for n, slopes in self.trends.items() if n in names}
        leader = np.where(leader == FIXED, FIXED, heads)
        return Knowledge(layout, leader, links=links, trends=trends, **arrays)

    def labelled(self, labels: tuple[str, ...] | None) -> Knowledge:
        """The same, with these labels on the rows of every group."""
        groups = self.layout.groups.values()
        return replace(
            self, layout=Layout(replace(g, labels=labels if g.shape else None) for g in groups)
        )

    def overlaid(self, part: Knowledge, at: Ints) -> Knowledge:
        """Let a smaller model's knowledge stand for its entries, which lie `at` these places here.

        Those at a negative place are left out.
        """
        arrays = {name: getattr(self, name).copy() for name in ("leader", *_PER_ENTRY)}
        own = at >= 0
        part = replace(part, leader=np.where(part.leader == FIXED, FIXED, at[part.leader]))
        for name, array in arrays.items():
            array[at[own]] = getattr(part, name)[own]
        trends = {
            name: np.bincount(at[own], slopes[own], self.layout.size).astype(np.float64)
            for name, slopes in part.trends.items()
        }
        return replace(self, trends={**self.trends, **trends}, **arrays)

    def moving_with(self, indices: Ints) -> Bools:
        """Flag the entries, and whatever is tied or linked to them."""
        moves = np.zeros(self.layout.size + 1, bool)  # by leader; what is fixed lands on the last
        moves[self.leader[indices]], moves[FIXED] = True, False
        moving: Bools = moves[self.leader]
        moving[indices] = True
        for name, slopes in self.trends.items():
            moving |= moving[self.layout.place(name)] & (slopes != 0)
        return moving

    def extended(self, group: Group, link: bool = False) -> Knowledge:
        """Append a group of free parameters."""
        added = replace(self.nothing(Layout([group])), links=(group.name,) if link else ())
        return self.stack([("", self), ("", added)])

    def fixed(self, indices: Ints) -> Knowledge:
        """Fix the entries, and with them whatever moves with them."""
        held = np.isin(self.leader, self.leader[indices])
        needed = [name for name in self.trends if self.relative_slopes(name)[held].any()]
        if links := [
            self.layout.place(name) for name in needed if not held[self.layout.place(name)]
        ]:
            return self.fixed(np.append(indices, links))
        trends = {
            name: np.where(held & ~held[self.layout.place(name)] & self._is_free(name), 0.0, slopes)
            for name, slopes in self.trends.items()
        }
        return replace(self, leader=np.where(held, FIXED, self.leader), trends=trends)

    @property
    def untied(self) -> Bools:
        """Which entries are free, and tied to no other."""
        sizes = np.bincount(self.leader + 1)[self.leader + 1]
        return np.asarray((self.leader != FIXED) & (sizes == 1))

    def with_trend(self, indices: Ints, group: Group, slopes: Floats) -> Knowledge:
        """Append a scalar group, which the entries follow besides whatever they follow now."""
        moved = indices[slopes != 0]
        if (held := moved[self.leader[moved] == FIXED]).size:
            raise ValueError(
                f"contradictory constraints: {self._names(held)} cannot follow {group.name}, "
                "being already fixed"
            )
        extended = self.extended(group, link=True)
        own = np.asarray(np.bincount(indices, slopes, extended.layout.size), np.float64)
        return replace(extended, trends={**extended.trends, group.name: own})._checked()

    def relative_slopes(self, name: str, anchors: Ints | None = None) -> Floats:
        """A free trend's slopes while each entry's anchor, by default its leader, stays put."""
        if not self._is_free(name):
            return np.zeros(self.layout.size)
        slopes, anchors = self.trends[name], self.leader if anchors is None else anchors
        rest = _difference(slopes, self.slope / self.slope[anchors] * slopes[anchors])
        return np.where(anchors == FIXED, 0.0, rest)

    def _is_free(self, link: str) -> bool:
        return bool(self.leader[self.layout.place(link)] != FIXED)

    def _checked(self) -> Knowledge:
        """Refuse priors and limits on what follows a tie and a trend: they are per unknown."""
        for name in self.trends:
            both = np.isin(self.leader, self.leader[self.relative_slopes(name) != 0])
            both &= (self.prior_weight > 0) | np.isfinite(self.low) | np.isfinite(self.high)
            if both.any():
                raise ValueError(
                    f"{self._names(np.flatnonzero(both))} cannot have a prior or a limit while "
                    f'following both a tie and {name}: use fix("{name}") first'
                )
        return self

    def _with_trends_aligned(self, indices: Ints, rates: Floats) -> Knowledge:
        """Before a tie: let the trends move the entries as `rates` do, and fix those that cannot.

        What a trend does to a whole tie is arbitrary, since its leader can undo it.
        """
        classes, first = np.unique(self.leader[indices], return_index=True)
        trends = dict(self.trends)
        totals: dict[int, Floats] = {}
        for name in filter(self._is_free, self.trends):
            wanted = trends[name][indices[0]] / rates[0] * rates
            shifts = np.zeros(self.layout.size + 1)  # what is fixed lands on the last
            shifts[classes] = ((wanted - trends[name][indices]) / self.slope[indices])[first]
            trends[name] = trends[name] + shifts[self.leader] * self.slope
            link = self.layout.place(name)
            total = totals.setdefault(self.leader[link], np.zeros((2, len(indices))))
            total += self.slope[link] * np.array([trends[name][indices], wanted])
        unable = [link for link, total in totals.items() if _difference(*total).any()]
        return replace(self, trends=trends).fixed(np.array(unable, int))

    def tied(self, indices: Ints, rates: Floats, rigid: bool = False) -> Knowledge:
        """Make the entries move together, in proportion to the non-zero `rates`."""
        leaders = self.leader[indices]
        if (leaders == FIXED).any():
            return self.fixed(indices)
        if self.trends:
            aligned = self._with_trends_aligned(indices, rates)
            return aligned._joined(indices, rates, rigid)._checked()
        return self._joined(indices, rates, rigid)

    def _joined(self, indices: Ints, rates: Floats, rigid: bool) -> Knowledge:
        leaders = self.leader[indices]
        # How far each present leader moves in one step of the tie; its followers must agree.
        steps = np.zeros(self.layout.size)
        steps[leaders] = rates / self.slope[indices]
        clash = ~np.isclose(steps[leaders] * self.slope[indices], rates, rtol=1e-9, atol=0)
        if clash.any():
            raise ValueError(
                f"contradictory constraints: {self._names(indices[leaders == leaders[clash][0]])} "
                "already move together in another proportion, by a tie or a link"
            )
        # A linked parameter keeps the lead, so that it keeps its name in results.
        linked = [self.layout.place(name) for name in self.links]
        head = min(leaders.tolist(), key=lambda i: (i not in linked, i))
        members = np.isin(self.leader, leaders)
        slope = np.where(members, self.slope * steps[self.leader] / steps[head], self.slope)
        rigid = rigid or bool((self.rigid | (slope != 1))[members].any())
        leader = np.where(members, head, self.leader)
        return replace(self, leader=leader, slope=slope, rigid=self.rigid | (members & rigid))

    def linked(self, indices: Ints, name: str, slopes: Floats) -> Knowledge:
        """Make the entries follow the scalar group `name`; a slope of zero fixes its entry."""
        head = self.layout.place(name)
        leaders = self.leader[indices]
        others = [self.layout.place(other) for other in self.links if other != name]
        for bad, state in ((leaders == FIXED, "fixed"), (np.isin(leaders, others), "linked")):
            if bad.any():
                raise ValueError(
                    f"contradictory constraints: {self._names(indices[bad])} cannot follow "
                    f"{name}, being already {state}"
                )
        moving = slopes != 0
        if np.isin(leaders[~moving], [head, *leaders[moving]]).any():
            raise ValueError(
                f"contradictory constraints: {self._names(indices[~moving])} cannot have a slope "
                f"of zero while tied to what {name} moves"
            )
        held = self.fixed(indices[~moving])
        return held.tied(np.append(head, indices[moving]), np.append(1.0, slopes[moving]), True)

    def with_prior(self, indices: Ints, mean: Floats, std: Floats) -> Knowledge:
        """Add independent Gaussian priors; a second one on an entry multiplies the first."""
        if (self.leader[indices] == FIXED).all():
            raise ValueError(
                f"contradictory constraints: {self._names(indices)} cannot take a prior, "
                "being already fixed"
            )
        means, weights = self.prior_mean.copy(), self.prior_weight.copy()
        added = std**-2.0  # zero for a prior too wide to say anything
        weights[indices] += added
        means[indices] += (mean - means[indices]) * (added / np.where(added, weights[indices], 1))
        return replace(self, prior_mean=means, prior_weight=weights)._checked()

    def limited(self, indices: Ints, low: Floats, high: Floats) -> Knowledge:
        """Narrow the entries' limits."""
        lows, highs = self.low.copy(), self.high.copy()
        lows[indices] = np.maximum(lows[indices], low)
        highs[indices] = np.minimum(highs[indices], high)
        if (empty := np.flatnonzero(lows >= highs)).size:
            i = empty[0]
            raise ValueError(
                f"contradictory limits: {self.layout.describe(i)} has low {lows[i]:g} and "
                f"high {highs[i]:g}, which leaves no room; use fix to hold a value"
            )
        return replace(self, low=lows, high=highs)._checked()

    def check_limits(self, values: Floats) -> None:
        """Refuse values outside their limits."""
        if not self._has_limits:
            return
        if (outside := np.flatnonzero((values < self.low) | (values > self.high))).size:
            i = outside[0]
            raise ValueError(
                f"contradictory limits: {self.layout.describe(i)} is {values[i]:g}, outside "
                f"its limit of {self.low[i]:g} to {self.high[i]:g}"
            )

    def moved(self, values: Floats, indices: Ints, new: Floats) -> Floats:
        """Set some entries of ``values`` to ``new[..., :]``; what is tied to them follows."""
        return Move(self, indices)(values, new)

    def replacement(self, selectors: tuple[str, ...]) -> Replacement:
        """What setting these selectors involves. The latest few are kept."""
        kept = self._replacements
        if (found := kept.get(selectors)) is None:
            if len(kept) >= _MOST_REPLACEMENTS:
                kept.clear()
            found = kept[selectors] = Replacement(self, selectors)
        return found

    @cached_property
    def _replacements(self) -> dict[tuple[str, ...], Replacement]:
        return {}

    @cached_property
    def _has_limits(self) -> bool:
        return bool(np.isfinite([self.low, self.high]).any())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def _names(self, indices: Ints) -> str:
        return listing((self.layout.describe(i) for i in indices), 6)


def _difference(a: Floats, b: Floats) -> Floats:
    """a - b, but zero where that is rounding error."""
    return np.where(np.isclose(a, b, rtol=1e-12, atol=0), 0.0, a - b)
