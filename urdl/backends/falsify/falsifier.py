"""The search for counterexamples. Whatever it reports has been replayed; finding none proves nothing."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from urdl.backends.falsify.clocks import without_clocks
from urdl.backends.falsify.depth import Deepest, natural_units
from urdl.backends.falsify.maximiser import Maximiser, Peak, Seeds, typical_points
from urdl.backends.falsify.objective import Goal, Objective
from urdl.backends.falsify.regions import Region, deepest, facing, half_spaces
from urdl.backends.falsify.trust_region import STEPS, approached
from urdl.backends.falsify.witness import DIGITS, confirmed, holds_at_start, inside, shorter
from urdl.flow.reduction import nearby
from urdl.problem.context import Context
from urdl.problem.lifted import Lifted, lift
from urdl.problem.properties import Property
from urdl.problem.queries import Verify
from urdl.problem.results import Counterexample
from urdl.problem.system import System
from urdl.sets.arrays import Floats

_ROUNDS = 8
_ATTEMPTS = 4
_MOST_PAIRS = 12
_MIXES = np.arange(1, 8) / 8
# A shorter point or time must keep this share of the depth.
_KEPT = 0.9
# Where one look takes this much work, only one shorter place is tried.
_DEAR = 3e9
_NEAR_MISS = 1e-6
# A peak this far below a region, in units of the quantities' ranges, is still worth approaching.
_NEAR_PEAK = 0.05
_MOST_APPROACHED = 12


def attempt(
    system: System, property: Property, point: Floats, time: float, window: tuple[float, float] | None = None
) -> Counterexample | None:
    """A counterexample at, or very near, these parameters and at this time, or near it within the `window`."""
    settled, window = inside(system.domain.region, np.asarray(point, dtype=float)), window or (time, time)
    if settled is None:
        return None
    with np.errstate(all="ignore"):
        for region in _nearest_first(system, property, settled, float(time)):
            found = deepest(system, property, region, settled, time, both_sides=window[0] < window[1])
            if counterexample := _counterexample(system, property, region, settled, found, window):
                return counterexample
    return None


@np.errstate(all="ignore")
def search(query: Verify, context: Context, seeds: Seeds = ()) -> Counterexample | None:
    """Looks over all the domain and all of the query's time."""
    touching = (Falsifier.of(each, context).run()[0] for each in without_clocks(query))
    return at_start(query) or next(filter(None, touching), None) or Falsifier.of(query, context).run(seeds)[0]


def falsify(query: Verify, context: Context, effort: float, seeds: Seeds) -> tuple[Counterexample | None, Peak | None]:
    """A quicker search, which also gives the highest place seen."""
    found, peak = Falsifier.of(query, context, effort).run(seeds)
    return found or at_start(query), peak


@dataclass(frozen=True, eq=False)
class Falsifier:
    """A property's regions as the goals of an objective.

    A goal's entries are weighted sums of its region's excesses. A set can meet the region only if all of them can be
    positive, so the height bounds the depth from above. Wherever that misleads, the separating weights join the goal.
    """

    system: System
    property: Property
    watching: Lifted
    weights: tuple[Floats, ...]
    maximiser: Maximiser

    @classmethod
    def of(cls, query: Verify, context: Context, effort: float = 1.0) -> "Falsifier":
        system, property, window = query.system, query.property, query.when.window
        lifted, region = lift(system, property.quantities.matrix), system.domain.region
        watching, typical = nearby(lifted, (region.lower, region.upper), window[1])[0], typical_points(region)
        objective = Objective.of(watching, (), window, typical).quickened(typical[0])
        weights = tuple(_first_weights(objective, region, typical) for region in property.bad)
        return cls(system, property, watching, (), Maximiser(objective, region, context, effort))._weighing(weights)

    def run(self, seeds: Seeds = ()) -> tuple[Counterexample | None, Peak | None]:
        """A counterexample if one is found, and the highest place seen."""
        falsify, peaks, misses = self, [], list[Peak]()
        for _ in range(_ROUNDS if self.property.bad else 0):
            peaks = falsify.maximiser.maxima(seeds)
            counterexample, weights = falsify._examine(peaks)
            if counterexample:
                return counterexample, peaks[0]
            misses = peaks[:1] + misses
            if sum(map(len, weights)) == sum(map(len, falsify.weights)):
                break
            falsify = falsify._weighing(weights)
        return next(filter(None, map(self._approach, self._near(misses + peaks))), None), next(iter(peaks), None)

    def _near(self, peaks: Sequence[Peak]) -> list[Peak]:
        """The first few distinct peaks that nearly reach a region of several half-spaces."""
        space = self.maximiser.places
        moving = len(space.moving)
        if not 0 < moving <= _MOST_APPROACHED or not self.maximiser.affords(STEPS * (moving + 1)):
            return []
        distinct: dict[tuple[int, bytes], Peak] = {}
        for peak in peaks:
            if peak.height > -_NEAR_PEAK and len(self.property.bad[peak.goal]) > 1:
                cell = np.round(np.append(peak.point, peak.time) / space.unit, 1)
                distinct.setdefault((peak.goal, cell.tobytes()), peak)
        return list(distinct.values())[:_ATTEMPTS]

    def _approach(self, peak: Peak) -> Counterexample | None:
        self.maximiser.context.check_time()
        region, objective, space = self.property.bad[peak.goal], self.maximiser.objective, self.maximiser.places
        if self.system.discrete:
            lower, upper = (np.append(ends[:-1], peak.time) for ends in (space.lower, space.upper))
            space = replace(space, lower=lower, upper=upper)
        place, found = approached(*facing(self.system, self.property, region), space, np.append(peak.point, peak.time))
        if not (found.excess > 0).all():
            return None
        return attempt(self.system, self.property, place[:-1], place[-1], (objective.start, objective.end))

    def _examine(self, peaks: Sequence[Peak]) -> tuple[Counterexample | None, tuple[Floats, ...]]:
        """A counterexample at one of the peaks, and the weights with those that refute the others."""
        objective, weights, attempts = self.maximiser.objective, list(self.weights), 0
        window = objective.start, objective.end
        for peak in peaks:
            self.maximiser.context.check_time()
            region, point = self.property.bad[peak.goal], inside(self.system.domain.region, peak.point)
            if not peak.height > 0 or point is None or attempts == _ATTEMPTS:
                continue
            found = deepest(
                self.system, self.property, region, point, peak.time, both_sides=window[0] < window[1], hint=peak.run
            )
            if found.depth < 0 and len(region) > 1:
                weights[peak.goal] = np.vstack([weights[peak.goal], found.weights])
                continue
            attempts += 1
            if counterexample := _counterexample(self.system, self.property, region, point, found, window):
                return counterexample, self.weights
        return None, tuple(weights)

    def _weighing(self, weights: tuple[Floats, ...]) -> "Falsifier":
        count, objective = self.watching.watched, self.maximiser.objective
        directions, goals = [csr_array(eye_array(count))], []
        for region, mixes in zip(self.property.bad, weights, strict=True):
            own, mixed, first = len(region), mixes[len(region) :], sum(part.shape[0] for part in directions)
            signs = np.array([half.sign for half in region] + [1.0] * len(mixed))
            limits = signs[:own] * [half.limit for half in region]
            rows = np.append([half.quantity for half in region], first + np.arange(len(mixed))).astype(np.intp)
            units = np.append(1 / mixes[:own].diagonal(), np.ones(len(mixed)))
            goals.append(Goal(rows, signs, np.append(limits, mixed @ limits), units))
            if len(mixed):
                directions.append(csr_array(mixed @ half_spaces(region, count)[0]))
        system = self.watching.along(csr_array(vstack(directions))) if directions[1:] else self.watching
        objective = replace(objective, propagator=objective.propagator.on(system), goals=goals)
        return replace(self, weights=weights, maximiser=replace(self.maximiser, objective=objective))


def _first_weights(objective: Objective, region: Region, typical: Floats) -> Floats:
    """Each half-space alone, in units of its quantity's range, then some mixes of two."""
    if len(region) == 1:
        return np.ones((1, 1))
    goals = [Goal.single(half.quantity, sign) for sign in (1, -1) for half in region]
    times = np.linspace(objective.start, objective.end, 9)
    times = np.unique(np.round(times) if objective.system.discrete else times)
    extremes = replace(objective, goals=goals).over(typical, times).max(axis=(0, 1))
    above, below = np.split(np.nan_to_num(extremes, neginf=0), 2)
    alone = np.diag(1 / natural_units((above + below) / 2, above, np.array([half.limit for half in region])))
    pairs = (
        (i, j) for i, j in itertools.combinations(range(len(region)), 2) if region[i].quantity != region[j].quantity
    )
    mixes = (np.outer(_MIXES, alone[i]) + np.outer(1 - _MIXES, alone[j]) for i, j in pairs)
    return np.vstack([alone, *itertools.islice(mixes, _MOST_PAIRS)])


def _nearest_first(system: System, property: Property, point: Floats, time: float) -> Sequence[Region]:
    """The regions worth a closer look. Among many, one pass of the kernel tells which."""
    if len(property.bad) <= 2:
        return property.bad
    lifted = lift(system, property.quantities.matrix)
    goals = [Goal.single(half.quantity, half.sign, half.sign * half.limit) for bad in property.bad for half in bad]
    objective = Objective.of(nearby(lifted, (point, point), time)[0], goals, (time, time), point[None]).quickened(point)
    firsts = np.cumsum([0, *map(len, property.bad[:-1])])
    heights = np.minimum.reduceat(objective.over(point[None], np.array([time]))[0, 0], firsts)
    order = np.argsort(-heights, kind="stable")
    return [property.bad[index] for index in order[: max(_ATTEMPTS, int((heights > 0).sum()))]]


def at_start(query: Verify) -> Counterexample | None:
    """A violation at time 0 that the compiler has settled exactly may be a tie, which no search would see."""
    system, point = query.system, inside(query.system.domain.region, query.system.domain.region.interior_point())
    if query.when.start > 0 or point is None:
        return None
    ties = (region for region in query.property.bad if all(map(holds_at_start, region)))
    found = ((region, deepest(system, query.property, region, point, 0.0)) for region in ties)
    runs = (confirmed(system, query.property, region, point, each) for region, each in found)
    return next(filter(None, itertools.islice(runs, _ATTEMPTS)), None)


def _counterexample(
    system: System, property: Property, region: Region, point: Floats, found: Deepest, window: tuple[float, float]
) -> Counterexample | None:
    time = found.impulse.time
    if not (found.excess > 0).all():
        # The replay has the last word on an exact tie, and on a miss within the error of the signals' integral.
        near = time == 0 or (found.signals and (found.excess > -_NEAR_MISS * found.impulse.radius).all())
        return confirmed(system, property, region, point, found) if near and np.isfinite(found.depth) else None
    digits = DIGITS[3:4] if found.impulse.work > _DEAR else DIGITS[1:]
    places = system.domain.region.times_box(*np.array([(time, time) if system.discrete else window]).T)
    for place in shorter(places, np.append(point, time), digits):
        short, instant = place[:-1], float(place[-1])
        close = deepest(system, property, region, short, instant, both_sides=window[0] < window[1], hint=found)
        if (close.excess > 0).all() and (found.weights * close.excess).sum() >= _KEPT * found.weights @ found.excess:
            if counterexample := confirmed(system, property, region, short, close):
                return counterexample
            break
    return confirmed(system, property, region, point, found)
