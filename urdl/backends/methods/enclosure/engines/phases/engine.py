"""Bound one cell of a system that changes in time: model its runs, search the model, and follow real runs."""

import math
from dataclasses import replace

import numpy as np

from urdl import limits
from urdl.backends.methods.enclosure.engines.engine import MOST_TO_START, WORK_PER_BOUND, CellBound, Engine
from urdl.backends.methods.enclosure.engines.phases.coefficients import Coefficients, Multiplier, TooMuchWork
from urdl.backends.methods.enclosure.engines.phases.extremes import extremes
from urdl.backends.methods.enclosure.engines.phases.model import Model
from urdl.backends.methods.enclosure.engines.phases.modelling import modelled
from urdl.backends.methods.enclosure.engines.phases.runs import with_real_runs
from urdl.backends.methods.enclosure.engines.phases.sampling import sampled
from urdl.numerics.rounding import FLOOR, SQUARABLE, ZERO, or_infinite
from urdl.sets.arrays import Floats, Mask

# The share of the gap that is allowed.
_FOR_SEARCH = 0.22
# Beyond this much work on the guess it is better to split the cell, and beyond so many times that it is given up.
_FOR_FIT, _OVERDRAFT = 8e9, 3


class Phases(Engine):
    @property
    def cost(self) -> float:
        return 2e8 + 3000.0 * self.system.size**3 if self.system.size <= limits.CHANGING_STATES else math.inf

    def bound(self) -> CellBound:
        cell, watched = self.cell, self.system.watched
        if self.cost == math.inf:
            return CellBound.nothing(cell, watched)
        axes = Coefficients(self.system, cell).axes
        fitting = max(min(self.work, _FOR_FIT), WORK_PER_BOUND, 2 * self.cost)
        multiply = Multiplier(_OVERDRAFT * max(fitting, _FOR_FIT) if axes else 2 * MOST_TO_START)
        try:
            model = modelled(self.system, cell, self.slack.min(axis=0), multiply, fitting)
            multiply.most += multiply.spent
            found = self._searched(model)
        except TooMuchWork:
            widths = np.bincount(axes, (cell.radius / (np.abs(cell.center) + cell.radius))[axes], len(cell.lower))
            found = CellBound.nothing(cell, watched, widths.astype(float))
            found = with_real_runs(self.system, cell, found, np.isinf(found.outer), False)
        return replace(found, work=found.work + multiply.spent)

    def _searched(self, model: Model) -> CellBound:
        cell, system, units, expander = self.cell, self.system, model.units, model.coefficients.expander
        enough = np.full(self.slack.shape, -np.inf) if cell.enough is None else cell.enough
        outer, reached, attained, times, gaps = np.empty((5, *self.slack.shape))
        points, certain, work = np.empty((*outer.shape, len(expander.axes))), np.empty(outer.shape, dtype=bool), 0.0
        for quantity in range(system.watched):
            samples = sampled(model, quantity)
            floors, tolerances = enough[..., quantity] / units[quantity], _FOR_SEARCH * model.allowed[:, quantity]
            left = max(self.work - model.multiply.spent - work, self.work / 4) / math.sqrt(system.watched - quantity)
            peaks = extremes(samples, system.predicate, floors, tolerances, left)
            best, work = peaks.times.astype(np.intp), work + peaks.work
            outer[..., quantity], points[:, :, quantity] = peaks.upper, peaks.points
            attained[..., quantity] = peaks.values
            reached[..., quantity] = peaks.values - (samples.margins - samples.chord)[best]
            times[..., quantity] = samples.times[best].clip(cell.starts, cell.ends)
            gaps[..., quantity] = samples.gap[best]
            certain[..., quantity] = samples.certain[best]

        points = expander.parameters_at(points.reshape(outer.size, -1))[:, : len(cell.lower)].reshape(*outer.shape, -1)
        reached = np.where(certain & (model.kernel.width == 0), reached, -np.inf)
        reached, attained = (np.where(np.isfinite(each), each * units, -np.inf) for each in (reached, attained))
        reached[np.abs(reached) < ZERO] = 0.0
        found = CellBound(or_infinite(outer * units), {}, reached, points, times, np.zeros(0), work, attained)

        def falls_short(bound: CellBound) -> Mask:
            return ~(bound.outer - bound.reached <= self.slack) & ~(bound.outer <= enough)

        if (wanted := falls_short(found) | np.isneginf(reached)).any():
            found = with_real_runs(system, cell, found, wanted, steer=not self.is_rough)
        gap = np.where(falls_short(found), (found.outer - found.reached) / units, 0.0) / model.allowed
        return replace(found, blame=_blame(model, gap, gaps / model.allowed, gap * ~certain))


def _blame(model: Model, gap: Floats, by_signals: Floats, by_times: Floats) -> Floats:
    """For the gaps that are too wide. No axis has any where they come from parameters that vary, or from jitter.

    `by_signals` is the part that a smaller cell would gain on what the signals add, and `by_times` the gaps at samples
    that may lie outside their windows.
    """
    axes, table, excess = model.coefficients.axes, model.plan.timetable, model.excess
    blame, widest = np.zeros(len(model.coefficients.cell.lower)), float(or_infinite(gap).max().clip(max=1e100))
    if not widest > 0 or not axes:
        return blame

    def add(shares: Floats, amount: float) -> None:
        shares = np.nan_to_num(shares[: len(axes)], posinf=1e100)
        blame[axes] += shares / (shares.sum() + FLOOR) * min(amount, widest)

    add(model.guess.blame, excess.guess)
    add(model.kernel.fit.blame, excess.kernel)
    for pushed in model.kernel.pushed.values():
        add(pushed.blame, by_signals[gap > 0].max() / len(model.kernel.pushed))
    add(
        np.isin(axes, list(table.timing)).astype(float),
        max(np.nan_to_num(by_times).max(), 2 * excess.lasting * table.is_doubtful),
    )
    schedule = model.coefficients.system.schedule
    assert schedule is not None
    if not schedule.wanders and blame.sum() < widest / 2:
        # What is left is the search's, or a coefficient's that no polynomial follows.
        spread = np.abs(model.guess.coefficients).sum(axis=(1, 2, 3)) @ (model.guess.terms.orders > 0)
        add(np.nan_to_num(spread) + 1e-3 * np.nan_to_num(spread).max() + SQUARABLE, widest / 2)
    return blame if blame.sum() > 0.15 * widest else 0 * blame
