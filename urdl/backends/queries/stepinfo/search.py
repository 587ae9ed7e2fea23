"""Prove a claim on a cell's curves by branch and bound. Its level rises wherever a member stands in the way."""

from dataclasses import dataclass

import numpy as np

from urdl.backends.queries.stepinfo.claims import Claim
from urdl.backends.queries.stepinfo.curves import Curves
from urdl.numerics.maxima import Surveyor, maximise
from urdl.numerics.queues import PriorityQueue
from urdl.numerics.rounding import or_infinite
from urdl.problem.context import Context
from urdl.sets.arrays import Floats

# A crop that leaves more than this share of the box's effect is followed by a split.
_GOOD_CROP = 0.8
_FOR_MAXIMA, _BOX_COST, _MOST_ENTRIES = 1e8, 1.5e7, 30_000_000
_EASY, _MOST_CONCESSIONS = 4e8, 44


@dataclass(frozen=True, eq=False)
class _Part:
    middle: Floats
    radius: Floats
    curves: Curves

    def part(self, lower: Floats, upper: Floats) -> "_Part":
        middle, radius = (lower + upper) / 2, (upper - lower) / 2
        return _Part(self.middle + self.radius * middle, self.radius * radius, self.curves.on(middle, radius))


@dataclass(frozen=True, eq=False)
class _Undecided:
    """Only between `lower` and `upper` can the conditions hold. They seem to at `point`, by the `height`."""

    lower: Floats
    upper: Floats
    point: Floats
    height: float


class LevelSearch:
    """After `run`, the claim holds at `level`. `point` is the last member that raised it, to `margin` beyond itself."""

    def __init__(self, claim: Claim, curves: Curves, level: float, margin: float) -> None:
        self._claim, self._curves, self._margin = claim, curves, margin
        self.level, self.work = level, 0.0
        self.point: Floats | None = None

    def run(self, aim: float, work: float, context: Context) -> None:
        """Where the proof is not easy, the level gives way as far as the `aim`. After the `work` it goes further."""
        axes, concessions = self._curves.terms.orders.shape[1], 0
        queue = PriorityQueue([_Part(np.zeros(axes), np.ones(axes), self._curves.pruned())])
        while queue:
            context.check_time()
            box = queue.pop()
            while (doubt := self._doubt(box.curves)) and self._raised(box.middle + box.radius * doubt.point):
                pass
            if doubt is None:
                continue
            effects = _effects(box.curves)
            is_full = sum(each.curves.columns.size for each in queue) > _MOST_ENTRIES
            if self.work > work * (1 + concessions / 8) or is_full or not effects.any():
                concessions += 1
                self.level += self._margin * 1.5 ** (concessions - 3) if concessions < _MOST_CONCESSIONS else np.inf
            elif self.work > _EASY:
                self.level = max(self.level, aim)
            for part in _parts(box, doubt, effects) if effects.any() and not is_full else [box]:
                self.work += 60.0 * box.curves.columns.size
                queue.push(-doubt.height, part)

    def _raised(self, point: Floats) -> bool:
        claim = self._claim
        value = claim.sign * self._curves.figures(point, claim.within, claim.sign)[claim.figure]
        if is_near := value + 0.7 * self._margin > self.level:
            self.level, self.point = float(value + self._margin), point
        return bool(is_near and self._margin > 0)

    def _doubt(self, curves: Curves) -> _Undecided | None:
        self.work += _BOX_COST
        found = [self._open(Surveyor(curves.terms), each) for each in self._claim.conditions(curves, self.level)]
        if not (doubts := [each for each in found if each]):
            return None
        worst = max(doubts, key=lambda each: each.height)
        lower, upper = np.min([each.lower for each in doubts], axis=0), np.max([each.upper for each in doubts], axis=0)
        return _Undecided(lower, upper, worst.point, worst.height)

    def _open(self, surveyor: Surveyor, conditions: Floats) -> _Undecided | None:
        """Bound each polynomial roughly, then the most hopeful need of each case closely, and crop by them all."""
        self.work += 60.0 * conditions.size
        count, axes = surveyor.terms.orders.shape
        rough = or_infinite(surveyor.survey(conditions.reshape(count, -1)).upper).reshape(conditions.shape[1:])
        conditions = conditions[:, rough.max(axis=2).min(axis=1) > 0]
        if not conditions.size:
            return None
        polynomials, shape = conditions.reshape(count, -1), conditions.shape[1:]
        survey = surveyor.survey(polynomials)
        highest, heights = or_infinite(survey.upper), surveyor.high_points(polynomials, survey)[0]
        hopeful = (highest + 3 * heights).reshape(shape).max(axis=2).argmin(axis=1)
        chosen = np.arange(len(highest)).reshape(shape)[np.arange(shape[0]), hopeful].ravel()
        floors, tolerances = np.zeros(len(chosen)), 0.2 * heights[chosen].clip(0)
        found = maximise(surveyor, polynomials[:, chosen], np.arange(len(chosen)), floors, tolerances, _FOR_MAXIMA)
        highest[chosen], self.work = np.fmin(highest[chosen], or_infinite(found.upper)), self.work + found.work

        depths, downward = survey.depths(np.zeros(len(highest)), highest), survey.linear < 0
        lower = np.where(highest > 0, np.where(downward, -1.0, 1 - depths), np.inf).reshape(axes, *shape)
        upper = np.where(highest > 0, np.where(downward, depths - 1, 1.0), -np.inf).reshape(axes, *shape)
        lower, upper = lower.min(axis=3).max(axis=2), upper.max(axis=3).min(axis=2)
        is_open = (lower <= upper).all(axis=0) & (highest.reshape(shape).max(axis=2).min(axis=1) > 0)
        if not is_open.any():
            return None
        best = np.where(np.repeat(is_open, shape[2]), found.values, -np.inf).argmax()
        return _Undecided(
            lower[:, is_open].min(axis=1), upper[:, is_open].max(axis=1), found.points[best], found.values[best]
        )


def _effects(curves: Curves) -> Floats:
    """How much each axis moves the responses, in units of their errors."""
    return (
        (np.abs(curves.values) + np.abs(curves.values - curves.step[:, None]))
        @ (1 / curves.error)
        @ curves.terms.orders
    )


def _parts(box: _Part, doubt: _Undecided, effects: Floats) -> list[_Part]:
    lower, upper = doubt.lower, doubt.upper
    left = effects * (upper - lower) / 2
    if left.sum() < _GOOD_CROP * effects.sum():
        return [box.part(lower, upper)]
    is_split, middle = np.arange(len(left)) == left.argmax(), (lower + upper) / 2
    return [box.part(lower, np.where(is_split, middle, upper)), box.part(np.where(is_split, middle, lower), upper)]
