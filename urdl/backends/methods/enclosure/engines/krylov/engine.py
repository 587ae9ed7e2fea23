"""The engine for large systems: guess the response in a Krylov space, and bound the error by the residual.

Its cost grows with how often the modes that matter turn, and with the logarithm or the root of the stiffness.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from urdl.backends.methods.enclosure.engines.engine import MOST_TO_START, WORK_PER_BOUND, CellBound, Engine
from urdl.backends.methods.enclosure.engines.krylov.coordinates import TermCoordinates
from urdl.backends.methods.enclosure.engines.krylov.ranges import Ranges
from urdl.backends.methods.enclosure.engines.krylov.sampling import KrylovSamples
from urdl.flow.growth.norms import LITTLE_GROWTH, Norm, candidates
from urdl.flow.krylov.check.projection import EARLIER
from urdl.flow.krylov.fitted import KrylovPlan, plan, response
from urdl.flow.krylov.guess.aims import Aim
from urdl.flow.windows import Cell
from urdl.numerics.expansions import Expander
from urdl.numerics.interval_matrices import IntervalMatrix
from urdl.numerics.rounding import FLOOR, above
from urdl.numerics.terms import parameter
from urdl.sets.arrays import Floats

# The guess's error counts twice, since it also lowers what is reached.
_FOR_GUESS = 0.12
# Where no accuracy is asked for, as a share of a quantity's size. Without parameters, accuracy is cheap.
_ROUGH = 2e-3
# A cell's halves need nearly as much work as it does. So it is cheaper to overspend than to have it split.
_OVERSPENT = 10
_MOST_SAMPLED, _MOST_TIMES, _MOST_RUNS = 40_000_000, 200_000, 5


class _Setting(NamedTuple):
    """The `norms` are in the `coordinates`, if there are any. Finding them took `work`."""

    coordinates: TermCoordinates | None
    norms: list[Norm]
    plan: KrylovPlan | None
    work: float


@dataclass(frozen=True, eq=False)
class Krylov(Engine):
    """Neither a norm nor a plan may take more work than `most`."""

    most: float = MOST_TO_START

    @property
    def cost(self) -> float:
        return self._setting.plan.cost if self._setting.plan else math.inf

    def bound(self) -> CellBound:
        """With parameters, a rough look has only the norms' own bound, and a few runs."""
        system, cell, (coordinates, norms, planned, spent) = self.system, self.cell, self._setting
        found, axes = CellBound.nothing(cell, system.watched), cell.axes(system)
        if planned and not (self.is_rough and axes):
            found = self._by_residual(planned, cell, coordinates)
        if planned and axes and (self.is_rough or (found.estimate - found.reached > self.slack / 2).any()):
            count = int(np.clip(self.work / 2 / planned.cost, 1, _MOST_RUNS))
            for point in _telling_points(cell, axes, found)[:count]:
                found = replace(found.with_runs(self._run(point)), attained=None)
        direct = IntervalMatrix.of(system.F, cell).sizes @ np.ones(system.signals)
        crude = above(np.min([norm.crude for norm in norms], axis=0) + direct, system.signals + EARLIER)
        return replace(found.within(crude), work=found.work + spent, modelled=False)

    def on_smaller_cells(self, found: CellBound) -> CellBound:
        """For a cell with no plan. Where its Lyapunov function is good at the centre, a smaller cell will do."""
        cell, axes = self.cell, self.cell.axes(self.system)
        if not axes or self._setting.norms[0].growth.form is None:
            return found
        if self.is_rough:
            center = replace(cell, lower=cell.center, upper=cell.center)
            found = found.with_runs(Krylov(self.system, center, self.slack, self.work).bound())
        shares = cell.radius / np.maximum(np.abs(cell.center), cell.radius + FLOOR)
        return replace(found, blame=shares * np.isin(np.arange(len(shares)), axes))

    @cached_property
    def _setting(self) -> _Setting:
        coordinates = TermCoordinates.of(self.system, self.cell)
        norms, spent = candidates(coordinates.system, coordinates.cell, 0.0) if coordinates else ([], 0.0)
        calm = bool(norms) and norms[0].exponent <= LITTLE_GROWTH
        if not calm or not norms[0].growth.dissipation:
            # The norm, or its dissipation, may rest on how the terms go together.
            others, more = candidates(self.system, self.cell, 0.0 if calm else self.most)
            spent += more
            if not calm or (others[0].growth.dissipation and others[0].exponent <= LITTLE_GROWTH):
                coordinates, norms = None, others
        found = plan(norms[0])
        return _Setting(coordinates, norms, found if found and found.cost <= self.most else None, spent)

    def _run(self, point: Floats) -> CellBound:
        """At one point, with the norm of the whole cell."""
        cell, norm = replace(self.cell, lower=point, upper=point), self._setting.norms[0]
        found = plan(Norm(self.system, cell, replace(norm.growth, dissipation=None), norm.held))
        return self._by_residual(found, cell, None) if found else CellBound.nothing(cell, self.system.watched)

    def _by_residual(self, plan: KrylovPlan, cell: Cell, coordinates: TermCoordinates | None) -> CellBound:
        system, slack, work = self.system, self.slack, self.work
        aim = Aim(plan.ivp, None if self.is_rough else _FOR_GUESS * slack.min(axis=0), _FOR_GUESS * _ROUGH)
        found = response(plan, aim, _OVERSPENT * max(work, plan.cost))
        expander, blame = Expander(cell.lower, cell.upper, cell.axes(system)), np.zeros(len(cell.lower))
        terms = coordinates.terms if coordinates else [parameter(axis) for axis in found.expander.axes]
        for term, pressure in zip(terms, np.nan_to_num(found.pressure), strict=True):
            blame[list(term.parameters)] += pressure
        if found.checked is None:
            return replace(CellBound.nothing(cell, system.watched, blame), work=found.work)
        checked = coordinates.composed(found.checked, found.expander, expander) if coordinates else found.checked
        slack = np.broadcast_to(aim.errors / _FOR_GUESS, slack.shape) if self.is_rough else slack
        most = min(_MOST_SAMPLED / checked.response[:, 0, 0, :, 0].size / math.sqrt(system.watched), _MOST_TIMES)
        sampled = KrylovSamples.of(checked, system.start.shape[1], cell, slack.min(axis=0), most)
        searching = max(work, WORK_PER_BOUND, found.work / 2)
        ranges = Ranges(system, cell, expander, sampled, sampled.errors).bound(slack, searching)
        unmet = (ranges.outer - ranges.reached > slack).any()
        return replace(ranges, blame=(ranges.blame + blame) * unmet, work=ranges.work + found.work)


def _telling_points(cell: Cell, axes: list[int], found: CellBound) -> Floats:
    """Where a guess is at its highest and lowest, or else the centre and some corners."""
    if np.isfinite(found.estimate).all():
        return np.unique(found.peaks.reshape(-1, len(cell.lower)), axis=0)
    moving = np.isin(np.arange(len(cell.lower)), axes)
    mixed = np.where(np.cumsum(moving) % 2, 1.0, -1.0)
    signs = dict.fromkeys(tuple(moving * each) for each in (1.0, -1.0, 0.0, mixed, -mixed))
    return (cell.center + cell.radius * np.array(list(signs))).clip(cell.lower, cell.upper)
