"""Where to search for a course: a few points and times, and then the neighbourhood of the best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from urdl.backends.falsify.ascent import SearchSpace
from urdl.backends.falsify.depth import Deepest
from urdl.backends.falsify.objective import Goal, Objective
from urdl.backends.falsify.regions import needed_part
from urdl.backends.falsify.steering import Steering, height
from urdl.problem.context import Budget, Context
from urdl.problem.events import jittered, tick_times
from urdl.sets.arrays import Floats
from urdl.sets.polytope import Polytope

_SHARES = np.array([0.5, 0.75, 0.25, 0.1])
_SPREAD_TICKS = 5
_HALVINGS = 8


@dataclass(frozen=True, eq=False)
class CourseSearch:
    """A place is a point of the `region` and then a time, as in `space`."""

    objective: Objective
    region: Polytope
    space: SearchSpace
    context: Context

    def best(self, goal: Goal, likely: Sequence[tuple[Floats, float]], work: float) -> tuple[Floats, Deepest]:
        """Half of the work is for starts, the first at the likeliest point and time."""
        system, count, tried = self.objective.system, len(goal.rows), list[tuple[Floats, Deepest]]()
        rows = csr_array((goal.signs, (np.arange(count), goal.rows)), (count, system.watched))
        steering = Steering(needed_part(system.along(rows)), goal.limits, self.region, Budget(work / 2))
        for place in self._starts(likely):
            if len(tried) < 2 or steering.budget.left > 0:
                tried.append((place, self._look(steering, place)))
        place, found = max(tried, key=lambda each: height(each[1], goal.units))
        return self._roamed(
            replace(steering, budget=Budget(work - min(steering.budget.spent, work / 2))), place, found, goal.units
        )

    def _starts(self, likely: Sequence[tuple[Floats, float]]) -> list[Floats]:
        """A course can gain for as long as it lasts, so the end is the second."""
        schedule, start, end = self.objective.system.schedule, self.objective.start, self.objective.end
        assert schedule
        (point, time), *others = likely or [(self.region.interior_point(), end)]
        # A tick that comes late lets a quantity run on, and one that comes early cuts it short.
        late = np.unique(np.concatenate([[], *tick_times(schedule, end, np.zeros(0))]))
        early = jittered(schedule, end)[1][:, 0]
        near = [*late[late.searchsorted(time) :][:2], *late[-1:], *early[np.argsort(np.abs(early - time))[:1]]]
        spread = [start + _SHARES * (end - start), *(each[:: 1 + len(each) // _SPREAD_TICKS] for each in (early, late))]
        places = [(point, time), (point, end), *others, *((point, each) for each in (*near, *np.concatenate(spread)))]
        return list(map(np.array, dict.fromkeys(tuple(self._settled(np.append(*place))) for place in places)))

    def _roamed(self, steering: Steering, place: Floats, found: Deepest, units: Floats) -> tuple[Floats, Deepest]:
        """A compass search in the time and the fixed parameters, which take their course along."""
        schedule, span, stride = self.objective.system.schedule, self.objective.end - self.objective.start, 1.0
        assert schedule
        strides = np.diag(
            np.append(
                self.space.unit[:-1], span / 8 if steering.system.discrete else min(self.space.unit[-1] / 16, span / 8)
            )
        )
        moves = strides[[-1, *np.setdiff1d(self.space.moving, [*schedule.varying, len(place) - 1])]]
        while stride > 0.5**_HALVINGS and steering.budget.left > 0:
            start = place
            for move in stride * moves:
                for trial in (self._settled(place + move), self._settled(place - move)):
                    if (trial != place).any() and steering.budget.left > 0:
                        there = self._look(steering, trial, found)
                        if height(there, units) > height(found, units):
                            place, found = trial, there
                            break
            stride = stride / 3 if place is start else min(1.5 * stride, 1.0)
        return place, found

    def _look(self, steering: Steering, place: Floats, hint: Deepest | None = None) -> Deepest:
        self.context.check_time()
        return steering.deepest(place[:-1], float(place[-1]), self.objective.start < self.objective.end, hint)

    def _settled(self, place: Floats) -> Floats:
        time = np.round(place[-1]) if self.objective.system.discrete else place[-1]
        return np.append(self.space.settle(place)[:-1], np.clip(time, self.objective.start, self.objective.end))
