"""One query as the search sees it: how far the worst members known so far pass its limits.

An excess is negative where there is room. It is in a unit of the limit's own, so that queries can be compared.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from urdl.backends.falsify.ascent import SearchSpace, climb
from urdl.backends.falsify.falsifier import Falsifier
from urdl.backends.falsify.maximiser import Maximiser, Peak, typical_points
from urdl.backends.falsify.objective import Objective
from urdl.backends.queries.tune.modes import Spectra
from urdl.problem.context import Context
from urdl.problem.lifted import lift
from urdl.problem.properties import Stability
from urdl.problem.queries import Verify, When
from urdl.problem.sizes import natural_sizes
from urdl.sets.arrays import Floats, Mask

_EFFORT = 0.1
_MOST_MEMBERS, _MOST_NEW, _SAME = 32, 4, 1e-3
# The largest excess over a stretch of time changes smoothly with the constants, where that over all time does not.
_STRETCHES, _SLOWEST_MODES = 32, 4
_FEWEST_INSTANTS, _MOST_INSTANTS, _FINER, _MOST_GRIDS = 128, 1024, 16, 5
# A limit that runs start on leaves no room at first, whatever the constants are.
_LEAVING, _TIE = 1 / 32, 1e-12
# A run that crosses a region with no width, such as `x == 1`, gets no deeper into it than this.
_THIN = 1e-4
# The unit of a rate of growth, as a share of a typical rate.
_RATE = 0.1
# A claim about all time needs its modes to decay, but gains little from their decaying faster.
_IMPLIED = 0.1
_FEW_STATES = 100
_SAMPLES, _ROUNDS, _RANDOM_STREAM = 64, 6, 601
_OVERFLOW = 1e300


@dataclass(frozen=True, eq=False)
class Reading:
    """The excesses of a query's runs at the `grids` of times, and of its modes. A query may lack either."""

    query: Verify
    grids: tuple[Floats, ...]
    runs: Floats
    modes: Floats
    work: float

    @property
    def parts(self) -> list[tuple[Floats, float]]:
        """Each kind of excess, with the weight of its room."""
        return [(self.runs, 1.0), (self.modes, _IMPLIED)] if self.grids else [(self.modes, 1.0)]


class Demand:
    """A member is kept by its place within each parameter's range, since the ranges may move with the constants."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._members: list[dict[str, float]] = []
        # When the newest members did worst, for the next search to start from.
        self._times: list[float] = []
        self._units: dict[int, float] = {}
        self._rate: float | None = None

    def read(self, query: Verify, like: Reading | None, modes_only: bool) -> Reading:
        """With `like`, at the same times, so that the two can be compared entry by entry."""
        if not self._members:
            self.remember(query, typical_points(query.system.domain.region))
        points, none = self._points(query), np.zeros(0)
        has_modes = query.when.endless or (modes_only and len(query.system.states) <= _FEW_STATES)
        modes = Spectra.of(query, points) if has_modes else None
        rates = self._rates(query, modes).ravel() if modes else none
        work = 40.0 * modes.roots.size * modes.roots.shape[1] ** 2 if modes else 0.0
        if modes_only or not query.property.bad:
            return Reading(query, (), none, rates, work)
        grids = _moved(like, query) if like and like.grids else None
        end = grids[0][-1] if grids else modes.settled(query.when.start) if modes else query.when.end
        objective = self._maximiser(query, end).objective
        grids = grids or _grids(objective)
        even = np.unique(np.concatenate(grids))
        events = objective.events(points, objective.start, end, _MOST_INSTANTS)
        parts = [np.union1d(even, events)] if len(events) else grids
        times, first = np.unique(np.concatenate(parts), return_index=True)
        heights = np.concatenate([objective.over(points, part) for part in parts], axis=1)[:, first]
        excesses = np.where(heights > -np.inf, heights / self._unit(query, end), _OVERFLOW)
        excesses[_are_ties(query, end, times[:, None], excesses)] = -np.inf
        edges = np.searchsorted(times, even[:: math.ceil(len(even) / _STRETCHES)])
        work += len(points) * sum(objective.cost(len(part)) for part in parts)
        return Reading(query, grids, np.maximum.reduceat(excesses, edges, axis=1).ravel(), rates, work)

    def look_for_worse(self, reading: Reading) -> float:
        """Keeps the worst members that a search of the domain finds, and gives the largest excess of their runs."""
        query = reading.query
        if query.when.endless:
            self.remember(query, self._slowest(query))
        if not reading.grids:
            return -math.inf
        end = reading.grids[0][-1]
        units, peaks = self._unit(query, end), dict[int, Peak]()
        for peak in self._maximiser(query, end).maxima(list(zip(self._points(query)[::-1], self._times, strict=False))):
            if not _are_ties(query, end, np.array(peak.time), peak.height / units)[peak.goal]:
                peaks.setdefault(peak.goal, peak)
        worst = sorted(peaks.values(), key=lambda peak: -peak.height / units[peak.goal])[:_MOST_NEW]
        self.remember(query, (peak.point for peak in reversed(worst)))
        self._times = [peak.time for peak in worst]
        excesses = (peak.height / units[peak.goal] + _THIN * (len(query.property.bad[peak.goal]) > 1) for peak in worst)
        return max(excesses, default=-math.inf)

    def remember(self, query: Verify, points: Iterable[Floats]) -> None:
        domain = query.system.domain
        lower, upper = domain.region.lower, domain.region.upper
        for point in points:
            new = dict(zip(domain.names, ((point - lower) / (upper - lower)).tolist(), strict=True))
            self._members = [*(old for old in self._members if _differ(old, new)), new][-_MOST_MEMBERS:]

    def _points(self, query: Verify) -> Floats:
        domain = query.system.domain
        shares = np.array([[member.get(name, 0.5) for name in domain.names] for member in self._members])
        points = domain.region.lower * (1 - shares) + domain.region.upper * shares
        return SearchSpace.of(domain.region, range(len(domain.names))).settle(points)

    def _maximiser(self, query: Verify, end: float) -> Maximiser:
        finite = replace(query, when=When(np.unique([query.when.start, end])))
        return Falsifier.of(finite, self._context, _EFFORT).maximiser

    def _rates(self, query: Verify, modes: Spectra) -> Floats:
        """Those of each member's slowest modes. Only `stable` minds one that neither grows nor dies out."""
        self._rate = self._rate or _RATE * modes.pace
        rates = np.minimum(modes.roots.real / self._rate, _OVERFLOW)
        if not (isinstance(query.property, Stability) and len(query.system.free)):
            rates[modes.lasting & (rates < _OVERFLOW)] = -np.inf
        return np.sort(rates, axis=1)[:, -_SLOWEST_MODES:]

    def _slowest(self, query: Verify) -> Floats:
        """The best of some samples and corners, after a climb."""

        def heights(points: Floats) -> Floats:
            self._context.check_time()
            rates = self._rates(query, Spectra.of(query, points.reshape(-1, points.shape[-1])))
            return rates[:, -1].reshape(points.shape[:-1])

        region = query.system.domain.region
        space = SearchSpace.of(region, range(len(region.lower)))
        if not len(space.moving):
            return self._points(query)
        shares = self._context.random(_RANDOM_STREAM).random((_SAMPLES, len(region.lower)))
        shares[::2] = shares[::2].round()
        points = np.vstack([self._points(query), space.settle(space.lower * (1 - shares) + space.upper * shares)])
        return climb(heights, space, points[[heights(points).argmax()]], _ROUNDS)

    def _unit(self, query: Verify, end: float) -> Floats:
        """For each region. It is fixed on first sight, or moving a limit would seem to gain room."""
        for index in range(len(self._units), len(query.property.bad)):
            self._units[index] = _unit(query, index, end)
        return np.array([self._units[index] for index in range(len(query.property.bad))])


def _unit(query: Verify, index: int, end: float) -> float:
    """Half the width of a band, or the size of a single limit. A region of several half-spaces has its own units."""
    (half, *others), regions = query.property.bad[index], query.property.bad
    if others:
        return 1.0
    facing = (each[0] for each in regions if len(each) == 1 and each[0].quantity == half.quantity)
    size = next((abs(each.limit - half.limit) / 2 for each in facing if each.sign != half.sign), abs(half.limit))
    if size:
        return size
    lifted = lift(query.system, query.property.quantities.matrix)
    return float(natural_sizes(lifted, query.system.domain.region.interior_point(), end)[half.quantity]) or 1.0


def _are_ties(query: Verify, end: float, times: Floats, excesses: Floats) -> Mask:
    """Where a run still rests on a limit that it starts on, or is just leaving it."""
    starts_on = [any(half.strict and half.initial_excess == 0 for half in region) for region in query.property.bad]
    return np.array(starts_on) & ((excesses == 0) | ((times < _LEAVING * end) & (excesses <= _TIE)))


def _grids(objective: Objective) -> tuple[Floats, ...]:
    """Evenly spaced times over the window, and finer ones at its start for the modes that are too fast for those."""
    start, span, grids = objective.start, objective.end - objective.start, list[Floats]()
    while len(grids) < _MOST_GRIDS:
        if objective.system.discrete:
            # An odd stride sees both signs of a mode that flips at each step.
            stride = math.ceil(span / _MOST_INSTANTS) | 1
            grids.append(np.append(np.arange(start, start + span, stride), start + span))
            is_fine, span = stride == 1, span // _FINER
        else:
            wanted = np.clip(8 * objective.turning * span, _FEWEST_INSTANTS, _MOST_INSTANTS)
            count = 2 ** math.ceil(math.log2(wanted))
            grids.append(np.unique(np.linspace(start, start + span, count + 1)))
            is_fine, span = objective.speed * span <= count, span / _FINER
        if is_fine:
            break
    return tuple(grids)


def _moved(like: Reading, query: Verify) -> tuple[Floats, ...] | None:
    """The same times, as shares of a window that may have moved with the constants."""
    before, now = like.query.when, query.when
    if before.window == now.window:
        return like.grids
    if query.system.discrete or before.start == before.end:
        return None
    stretch = 1.0 if now.endless else (now.end - now.start) / (before.end - before.start)
    return tuple(now.start + stretch * (grid - before.start) for grid in like.grids)


def _differ(first: Mapping[str, float], second: Mapping[str, float]) -> bool:
    return any(abs(first.get(name, 0.5) - share) > _SAME for name, share in second.items())
