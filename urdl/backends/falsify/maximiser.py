"""A search for the highest places of an objective, within a fixed budget of work: sample, scan time, then climb."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from urdl.backends.falsify.ascent import TRIALS, SearchSpace, climb
from urdl.backends.falsify.courses import CourseSearch
from urdl.backends.falsify.depth import Deepest
from urdl.backends.falsify.objective import Objective
from urdl.backends.falsify.steering import has_courses, height
from urdl.numerics.rounding import FLOOR
from urdl.problem.context import Context
from urdl.sets.arrays import Floats, Indices
from urdl.sets.polytope import Polytope

# For each of the three stages, in the units of `Objective.cost`.
_BUDGET = 3e8
# A stage may go over its budget to look at a few points. It passes this multiple of it only to look at one.
_OVERDRAFT = 100
# With one sample in each thousandth of each range, a peak 0.3% wide cannot lie between them.
_SAMPLES = 1024
_FEWEST_SAMPLES = 4
_STARTS = 8
_ROUNDS = 30
_MOST_INSTANTS = 16_384
_ZOOM = 33
# A climb holds square matrices with a row for each parameter.
_MOST_CLIMBED = 1500
# Starts this close, as a share of each range, are on the same hill.
_NEAR = 0.02
# So many goals get a search for a course, with this many times the budget of a stage between them.
_STEERED_GOALS, _STEERING = 6, 30
_RANDOM_STREAM = 401
# Points and times to start from, beside a search's own.
Seeds: TypeAlias = Sequence[tuple[Floats, float]]


@dataclass(frozen=True, eq=False)
class Peak:
    """It has its `run` if that takes a course, which was searched for."""

    goal: int
    point: Floats
    time: float
    height: float
    run: Deepest | None = None


@dataclass(frozen=True, eq=False)
class Maximiser:
    """`region` may have ranges of zero width. `effort` scales the budget."""

    objective: Objective
    region: Polytope
    context: Context
    effort: float = 1.0

    def maxima(self, seeds: Seeds = ()) -> list[Peak]:
        """The highest places found, highest first."""
        points, goals = self._promising(self.samples())
        starts = self.scan(points[: self._most], None if goals is None else goals[: self._most])
        for point, time in seeds[: min(_STARTS, self._most)]:
            settled = self._space.settle(np.array([point], dtype=float))
            time = float(np.clip(time, self.objective.start, self.objective.end))
            instant = np.array([round(time) if self.objective.system.discrete else time], dtype=float)
            heights = self.objective.over(settled, instant)[0, 0]
            starts.append(Peak(int(heights.argmax()), settled[0], float(instant[0]), heights.max()))
        peaks = self.refine(starts)
        if self.objective.system.schedule and self.objective.start < self.objective.end:
            # The parameters and the time took turns, so they take another.
            peaks = self.refine(peaks[: _STARTS // 2])
        return self._steered(peaks, seeds) if has_courses(self.objective.system) else peaks

    def samples(self) -> Floats:
        """The centre, some corners, and points spread evenly along every range. Distributions play no part."""
        space, rng = self._space, self.context.random(_RANDOM_STREAM)
        center = self.region.interior_point()[None]
        moving = space.moving
        if not len(moving):
            return center
        affordable = self._budget / self.objective.cost(self._coarse)
        count = int(np.clip(affordable, _FEWEST_SAMPLES, max(_SAMPLES * self.effort, _FEWEST_SAMPLES)))
        ends = min(2 ** len(moving), max(count // 8, 2))
        shares = np.full((ends + count, len(space.lower)), 0.5)
        if ends == 2 ** len(moving):
            shares[:ends, moving] = np.arange(ends)[:, None] >> np.arange(len(moving)) & 1
        else:
            shares[:ends, moving] = rng.integers(2, size=(ends, len(moving)))
        strata = rng.permuted(np.tile(np.arange(count), (len(moving), 1)), axis=1).T
        shares[ends:, moving] = (strata + rng.random(strata.shape)) / count
        points = np.vstack([center, space.settle(space.lower * (1 - shares) + space.upper * shares)])
        # Of very few points, the corners are the likeliest to be highest.
        return points[: self._most] if self._most > 2 else points[1 : 1 + self._most]

    def scan(self, points: Floats, goals: Indices | None = None) -> list[Peak]:
        """The best times for each point, towards its own goal or, with no `goals`, towards any."""
        self.context.check_time()
        times, heights = self._along_time(points, self._fine(len(points)))
        if goals is not None:
            heights = np.where(goals[:, None, None] == np.arange(heights.shape[2]), heights, -np.inf)
        padded = np.pad(heights, ((0, 0), (1, 1), (0, 0)), constant_values=-np.inf)
        crests = np.where((heights > padded[:, :-2]) & (heights >= padded[:, 2:]), heights, -np.inf)
        crests = crests.reshape(len(points), -1)
        found = []
        for point, row in zip(points, crests, strict=True):
            best = np.argsort(-row, kind="stable")[: max(1, _STARTS // 2 // len(points))]
            for index in best[np.isfinite(row[best])]:
                instant, goal = divmod(int(index), heights.shape[2])
                found.append(Peak(goal, point, float(times[instant]), float(row[index])))
        return found

    def refine(self, starts: Sequence[Peak]) -> list[Peak]:
        """The top of the hill near each start, highest first."""
        self.context.check_time()
        objective, peaks = self.objective, _ranked(starts)
        moving = len(self._space.moving)
        affordable = self._budget / (objective.cost(_ZOOM if objective.system.schedule else 1) * (moving + 2 + TRIALS))
        if climbs := bool(peaks and 0 < moving <= _MOST_CLIMBED and affordable > 0.1):
            peaks = self._climb(peaks[: max(1, int(affordable / 4))], affordable)
        if objective.start < objective.end and not (objective.is_smooth and climbs):
            zooms = max(1, int(self._budget / objective.cost(_ZOOM) / 4))
            peaks = [*map(self._zoom, peaks[:zooms]), *peaks[zooms:]]
        return _ranked(peaks)

    @cached_property
    def places(self) -> SearchSpace:
        """The parameters and then the time, which is pinned to the start where it cannot move smoothly."""
        objective, space = self.objective, self._space
        last = objective.start if objective.system.discrete else objective.end
        pace = min(last - objective.start, 20 / max(objective.turning, FLOOR)) or 1.0
        lower, upper = np.append(space.lower, objective.start), np.append(space.upper, last)
        return SearchSpace(
            lower, upper, space.cuts, np.append(space.unit, pace), 1e-4 if objective.system.signals else 1e-7
        )

    def affords(self, evaluations: int) -> bool:
        """Whether one more stage may look at this many places."""
        return evaluations * self.objective.cost(1) <= self._budget

    def _promising(self, points: Floats) -> tuple[Floats, Indices | None]:
        """The best samples on different hills, each with its goal."""
        if len(points) == 1:
            return points, None
        heights = self._along_time(points, self._coarse, graded=False)[1].max(axis=1)
        # Goals are in different units, so each is measured by how much the parameters move it.
        finite = np.where(np.isfinite(heights), heights, heights.max(axis=0))
        spread = np.ptp(finite, axis=0) + 1e-6 * np.abs(finite).max(axis=0)
        scores = np.nan_to_num(heights / np.where(spread > 0, spread, 1.0), nan=-np.inf, neginf=-np.inf)
        scaled, chosen = points / self._space.unit, list[tuple[np.intp, np.intp]]()
        while len(chosen) < _STARTS and np.isfinite(scores.max()):
            index, goal = np.unravel_index(scores.argmax(), scores.shape)
            chosen.append((index, goal))
            scores[np.abs(scaled - scaled[index]).max(axis=1) < _NEAR, goal] = -np.inf
            # Other goals get their turn, however far this one is ahead.
            scores[:, goal] -= 1 / _STARTS
        if not chosen:
            return points[:1], None
        indices, goals = np.array(chosen).T
        return points[indices], goals

    def _along_time(self, points: Floats, count: int, graded: bool = True) -> tuple[Floats, Floats]:
        """Ascending times and the heights there. Finer grids at the start catch what fast modes do before they die."""
        start, end = self.objective.start, self.objective.end
        grids = [self._grid(start, end, count)]
        gap, speed = (
            (end - start) / max(count - 1, 1),
            1 / 8 if self.objective.system.discrete else self.objective.speed,
        )
        while gap * speed > (1 if graded else 8) and len(grids) < 8 and start * speed < 1e3:
            grids.append(self._grid(start, min(start + 4 * gap, end), _ZOOM))
            gap /= 8
        if len(events := self.objective.events(points if graded else points[:1], start, end, count)):
            grids = [np.union1d(np.concatenate(grids), events)]
        heights = np.concatenate([self.objective.over(points, grid) for grid in grids], axis=1)
        times, first = np.unique(np.concatenate(grids), return_index=True)
        return times, heights[:, first] if len(grids) > 1 else heights

    def _grid(self, start: float, end: float, count: int) -> Floats:
        if start == end or not self.objective.system.discrete:
            return np.unique(np.linspace(start, end, count))
        start, end = round(start), round(end)
        # An odd stride sees both signs of a mode that flips at each step.
        return np.union1d(np.arange(start, end, math.ceil((end - start) / count) | 1), [end]).astype(float)

    def _climb(self, starts: Sequence[Peak], affordable: float) -> list[Peak]:
        objective, goals = self.objective, np.array([start.goal for start in starts])
        each = np.arange(len(starts))
        places = np.array([[*start.point, start.time] for start in starts])
        steps = np.unique(np.concatenate([self._around(start) for start in starts]))

        def heights(trials: Floats) -> Floats:
            self.context.check_time()
            flat = trials.reshape(-1, trials.shape[2])
            found = objective.at(flat) if objective.is_smooth else objective.over(flat, steps).max(axis=1)
            return found.reshape(*trials.shape[:2], -1)[each, :, goals]

        space = self.places
        span = space.upper[-1] - space.lower[-1]
        rounds = int(np.clip(affordable / len(starts), 2, _ROUNDS))
        tops = climb(heights, space, np.clip(places, space.lower, space.upper), rounds)
        times = tops[:, -1] if span else places[:, -1]
        if not objective.is_smooth:
            times = steps[objective.over(tops, steps)[each, :, goals].argmax(axis=1)]
        rows = zip(goals, tops[:, :-1], times, heights(tops[:, None])[:, 0], strict=True)
        return [Peak(int(goal), point, float(time), float(height)) for goal, point, time, height in rows]

    def _around(self, peak: Peak) -> Floats:
        """A few times near the peak's own, for a climb that cannot move the time."""
        objective, span = self.objective, self.objective.end - self.objective.start
        gap = 1.0 if objective.system.discrete else min(self.places.unit[-1] / 100, span / 200)
        times = np.clip(peak.time + gap * np.arange(-2, 3), objective.start, objective.end)
        return np.append(times, objective.events(peak.point[None], times[0], times[-1], 6))

    def _steered(self, peaks: list[Peak], seeds: Seeds) -> list[Peak]:
        """These peaks, and those that the first few goals reach by courses."""
        goals, search = self.objective.goals, CourseSearch(self.objective, self.region, self.places, self.context)
        chosen = list(dict.fromkeys([*(peak.goal for peak in peaks), *range(len(goals))]))[:_STEERED_GOALS]
        found = []
        for rank, index in enumerate(chosen, 1):
            own = [(peak.point, peak.time) for peak in peaks if peak.goal == index]
            work = _STEERING * self._budget / rank / math.sqrt(len(chosen))
            place, run = search.best(goals[index], [*own[:1], *seeds[:2], *own[1:3]], work)
            found.append(Peak(index, place[:-1], float(place[-1]), height(run, goals[index].units), run))
        return _ranked([peak for peak in found if peak.height > -math.inf] + peaks)

    def _zoom(self, peak: Peak) -> Peak:
        objective = self.objective
        radius = 2 * (objective.end - objective.start) / self._fine(1)
        radius = max(radius, 2.0) if objective.system.discrete else radius
        for _ in range(4 if objective.cost(_ZOOM) * 4 < self._budget else 1):
            times = self._grid(max(peak.time - radius, objective.start), min(peak.time + radius, objective.end), _ZOOM)
            times = np.union1d(times, objective.events(peak.point[None], times[0], times[-1], _ZOOM))
            heights = objective.over(peak.point[None], times)[0, :, peak.goal]
            if heights.max() > peak.height:
                peak = replace(peak, time=float(times[heights.argmax()]), height=float(heights.max()))
            radius /= _ZOOM / 3
        return peak

    def _fine(self, points: int) -> int:
        """How many instants resolve the fastest oscillation, as far as the budget goes."""
        objective = self.objective
        span, base = objective.end - objective.start, objective.cost(0)
        wanted = span if objective.system.discrete else 4 * objective.turning * span
        affordable = max(self._budget / points, base) / (objective.cost(1) - base)
        return int(np.clip(min(wanted + 128, affordable), 128, _MOST_INSTANTS))

    @property
    def _coarse(self) -> int:
        span = self.objective.end - self.objective.start
        wanted = span + 1 if self.objective.system.discrete else self.objective.turning * span + 32
        return int(min(wanted, 128)) if span else 1

    @property
    def _budget(self) -> float:
        return _BUDGET * self.effort

    @cached_property
    def _most(self) -> int:
        """The most points that a stage may follow through time."""
        return max(1, int(_OVERDRAFT * self._budget / self.objective.cost(self._coarse)))

    @cached_property
    def _space(self) -> SearchSpace:
        return SearchSpace.of(self.region, self.objective.system.parameters)


def typical_points(region: Polytope) -> Floats:
    """The centre and two opposite corners: enough to tell how fast a system can be."""
    ones = np.ones(len(region.lower))
    return np.vstack([region.interior_point(), region.argmax(np.stack([ones, -ones]))])[: 3 if len(ones) else 1]


def _ranked(peaks: Sequence[Peak]) -> list[Peak]:
    return sorted(peaks, key=lambda peak: -peak.height)
