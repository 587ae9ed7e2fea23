"""Bound one cell: guess a kernel and a response, have them checked, and search the guess for its extremes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from urdl.backends.methods.enclosure.engines.engine import CellBound, Engine
from urdl.backends.methods.enclosure.engines.residual import fitting, kernels, resolution, responses
from urdl.backends.methods.enclosure.engines.residual.check.bounds import Checked, Pruned
from urdl.backends.methods.enclosure.engines.residual.check.envelopes import Envelope
from urdl.backends.methods.enclosure.engines.residual.check.equations import Equation
from urdl.backends.methods.enclosure.engines.residual.check.errors import Residuals
from urdl.backends.methods.enclosure.engines.residual.check.sampling import samples_on
from urdl.backends.methods.enclosure.engines.residual.paces import find_pace
from urdl.backends.methods.enclosure.engines.residual.pilot import Pilot
from urdl.backends.methods.enclosure.engines.residual.runs import Members, free_values, scout
from urdl.backends.methods.enclosure.engines.search.clocks import spans
from urdl.flow.windows import Cell
from urdl.numerics.expansions import Expander
from urdl.numerics.rounding import FLOOR, or_infinite
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats

# The guess's error gets this share of the slack, and the rest is shared out as below. The search takes what is left.
_FOR_ERROR, _USED = 0.53, 0.95
_FOR_PRUNING, _FOR_CHORDS, _FOR_QUADRATURE, _FOR_SEARCH = 0.2, 0.15, 0.25, 0.3
# Rounding of this share of a quantity's size is what any well-conditioned system has.
_PLAIN = 1e-10
# Beyond this much work on the kernel or on the response, or with so loose a kernel, it is better to split the cell.
_FOR_KERNEL, _FOR_RESPONSE, _MOST_INFLATION = 1e9, 3e9, 8
# A guess whose error is this many times too large gives way to those of the cell's halves, so its search is kept short.
_FAR_OFF = 5
# The width of any further parameter goes into the coefficients' remainders.
_MOST_AXES = 128
_MOST_ENTRIES, _TYPICAL_POINTS, _CALL_COST = 16_000_000, 200, 3e7


class Residual(Engine):
    @property
    def cost(self) -> float:
        """The fundamental matrix must fit in memory."""
        size, points = self.system.size, self.cell.ends[-1] + 1 if self.system.discrete else _TYPICAL_POINTS
        entries = size * (size + self.system.watched) * points
        return _CALL_COST + entries * (300 + 30.0 * size) if entries <= _MOST_ENTRIES else math.inf

    def bound(self) -> CellBound:
        """A rough look shows only how far some runs get."""
        found, axes = _bound(self.system, self.cell, self.slack, self.work), len(self.cell.lower)
        return replace(found, points=found.points[..., :axes], work=found.work + _CALL_COST, modelled=False)


def _bound(system: Lifted, cell: Cell, slack: Floats, work: float) -> CellBound:
    expander = Expander(cell.lower, cell.upper, cell.axes(system)[:_MOST_AXES])
    nothing = CellBound.nothing(cell, system.watched)
    equation = Equation.of(system, expander, find_pace(system, expander, cell.ends[-1]))
    starts, ends = spans(equation.pace, cell.starts, cell.ends)
    pilot = Pilot(equation, float(ends[-1]))
    plan = kernels.KernelPlan.of(pilot, min(pilot.decay, 0.0)) if pilot.is_finite else None
    if plan is None:
        return replace(nothing, work=10 * _CALL_COST)
    scouts = scout(system, equation, plan.timeline, cell)
    attained, points, times = scouts.best()
    rough = replace(nothing, attained=attained, points=points, times=times, work=2 * scouts.work)
    if not np.isfinite(slack).any() or not np.isfinite(attained).all():
        return rough

    def blamed(residuals: Residuals) -> Floats:
        return np.bincount(expander.axes, fitting.blame(residuals), len(cell.lower)).astype(float)

    enough = np.full(slack.shape, -np.inf) if cell.enough is None else cell.enough
    allowed = np.maximum(slack, enough - attained).min(axis=0)
    if (rate := min(pilot.decay, scouts.fading(allowed, cell.ends))) > 0:
        plan = kernels.KernelPlan.of(pilot, rate) or plan
    kernel = kernels.Kernel(equation, plan, min(work / 2, _FOR_KERNEL))
    fitted = None
    if kernel.inflation < _MOST_INFLATION:
        fitted = responses.fit_response(pilot, kernel, starts, ends, _FOR_ERROR * allowed, min(work, _FOR_RESPONSE))
    if fitted is None:
        return replace(rough, blame=blamed(kernel.residuals), work=rough.work + kernel.work)

    spent = rough.work + kernel.work + fitted.work
    checked = Checked.of(fitted.residuals, kernel.envelope, cell.starts, cell.ends)
    aims = _Targets(slack, enough, attained, np.minimum(allowed, 2 * np.abs(attained).max(axis=(0, 1))))
    searching = fitted.work / 2 if fitted.excess > _FAR_OFF else max(work - spent, work / 4)
    found = _extremes(system, checked, kernel.envelope, aims, searching)
    met = (found.outer - found.reached <= slack) | (found.outer <= enough)
    is_rounding = (met | (3 * found.rounding > found.outer - found.reached)).all()
    blame = blamed(fitted.residuals) * (not is_rounding)
    return replace(found, blame=blame, work=spent + found.work)


@dataclass(frozen=True, eq=False)
class _Targets:
    """`slack` and `enough` are the caller's, and the scouts `attained` this. `allowed` is the gap to aim for,
    as `(window, quantity)`."""

    slack: Floats
    enough: Floats
    attained: Floats
    allowed: Floats


def _extremes(system: Lifted, checked: Checked, kernel: Envelope, aims: _Targets, work: float) -> CellBound:
    """SupportSearch each quantity, and follow real runs from the points that the searches end at."""
    equation, timeline = checked.residuals.equation, checked.residuals.guess.timeline
    errors = or_infinite(np.sum(list(checked.errors.values()), axis=0))
    (outer, times), named = np.empty((2, *aims.slack.shape)), []
    points, finest, spent = np.empty((*outer.shape, len(equation.expander.axes))), np.zeros(0), 0.0
    for quantity in range(system.watched):
        # What the error leaves of the gap. A search need not be much finer than the guess, though.
        error = errors[:, quantity]
        aim = np.fmax(
            _USED * aims.allowed[:, quantity] - error,
            np.minimum(0.2 * error + (error - aims.allowed[:, quantity]).clip(0), error),
        ).clip(FLOOR, 1e300)
        pruned = Pruned.of(checked, quantity, resolution.large_terms(checked, quantity, _FOR_PRUNING * aim))
        feedthrough = equation.expander.matrix(system.F.take_rows(np.array([quantity])))
        wanted = resolution.sample_times(pruned, _FOR_CHORDS * aim, _FOR_QUADRATURE * aim)
        sampled = pruned.sampled(*wanted, feedthrough, system.predicate)
        samples = sampled.response.samples

        left = _USED * np.minimum(aims.slack[..., quantity], 1e3 * aim) - samples.in_windows(sampled.margins)
        search = sampled.search(aims.enough[..., quantity], np.fmax(0.9 * left, _FOR_SEARCH * aim))
        found = search.run((work - spent) / math.sqrt(system.watched - quantity))
        outer[..., quantity], points[:, :, quantity], times[..., quantity] = found.upper, found.points, found.times
        named.append({name: samples.in_windows(each) for name, each in sampled.errors.items()})
        finest = max(finest, samples.times, key=len)
        spent += found.work + 40.0 * sampled.response.size + 1e7

    (starts, ends), points = checked.windows, points.reshape(outer.size, -1)
    if system.signals:
        samples = samples_on(timeline, starts, ends, finest, finest)
        runs = Members.of(system, equation, timeline, samples, np.unique(points.round(3), axis=0))
        (_, parameters, times), pushes = runs.best(), runs.pushed(kernel, checked.starts, checked.ends)
        spent += 2 * runs.work
    else:
        parameters = equation.expander.parameters_at(points).reshape(*outer.shape, -1)
        times, pushes = times.clip(starts[:, None], ends[:, None]), np.zeros(outer.shape)
    terms = {name: np.column_stack([each[name] for each in named]) for name in named[0]}
    doubtful = bool((terms["rounding"] > _PLAIN * np.abs(aims.attained).max(axis=(0, 1))).any())
    values = free_values(system, parameters, times, doubtful) + pushes
    # Each side may take the run that was found for the other, so that the two never cross.
    run, window, quantity = np.nan_to_num(values, nan=-np.inf).argmax(axis=1), *np.indices(outer.shape[1:])
    attained = np.take_along_axis(values, run[:, None], 1)[:, 0]
    reached, at = attained - terms["rounding"], (run, window, quantity)
    reached, spent = np.where(np.isfinite(reached), reached, -np.inf), spent + outer.size * 5.0 * system.size**3
    return CellBound(
        outer, terms, reached, parameters[at], times[at], np.zeros(0), spent, np.fmax(attained, aims.attained)
    )
