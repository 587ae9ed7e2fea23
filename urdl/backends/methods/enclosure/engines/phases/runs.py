"""How far real runs get, where the guess cannot say: with signals, jitter, varying parameters or uncertain times."""

from dataclasses import replace

import numpy as np

from urdl.backends.falsify.steering import Steering
from urdl.backends.methods.enclosure.engines.engine import CellBound
from urdl.flow.batch import Flow
from urdl.flow.windows import Cell
from urdl.problem.lifted import Lifted
from urdl.problem.slicing import upstream
from urdl.sets.arrays import Floats
from urdl.sets.polytope import Polytope

_MOST_STEERED, _FOR_STEERING = 12, 3e8
_MOST_POINTS, _MOST_INSTANTS, _TOLERANCE, _ROUNDING = 12, 600, 1e-4, 1e-9


def with_real_runs(system: Lifted, cell: Cell, found: CellBound) -> CellBound:
    """`found` with what is reached from the commonest of its points, at its times and at the windows' ends."""
    points, count = _points(system, cell, found), len(cell.starts)
    times = np.unique(found.times)
    instants = np.unique(np.concatenate([times[:: 1 + len(times) // _MOST_INSTANTS], cell.starts, cell.ends]))
    flow = Flow.of(system, instants, cell.center)
    values = flow.free_supports(points) + flow.signals(points, _TOLERANCE)[0]
    estimate = np.where(np.isnan(values), np.inf, values)
    values = np.where(np.isfinite(values), values, -np.inf)

    firsts, lasts = np.searchsorted(instants, cell.starts), np.searchsorted(instants, cell.ends, side="right")
    attained, at, when = np.empty(found.outer.shape), np.empty(found.outer.shape, dtype=np.intp), found.times.copy()
    for window in range(count):
        inside = estimate[:, :, firsts[window] : lasts[window]].reshape(2, -1, system.watched)
        attained[:, window] = inside.max(axis=1)
        at[:, window], instant = np.divmod(inside.argmax(axis=1), lasts[window] - firsts[window])
        when[:, window] = instants[firsts[window] + instant]
    work = len(points) * len(instants) * (2e4 + 40.0 * system.size**3) * (1 + 5 * bool(system.signals)) + 3e7
    assert system.schedule is not None
    if system.schedule.varying or system.schedule.has_jitter:
        box = Polytope.box(cell.lower, cell.upper)
        # A search for the worst way to vary is dear, so it is made only where each bound is furthest out.
        for side, quantity in np.ndindex(2, min(system.watched, _MOST_STEERED)):
            place = side, int(found.outer[side, :, quantity].argmax()), quantity
            alone, time = system.along(np.eye(system.watched)[[quantity]] * (1 - 2 * side)), float(found.times[place])
            value = (
                Steering(upstream(alone, np.arange(1)), np.zeros(1), box).deepest(found.points[place], time).excess[0]
            )
            attained[place], work = np.fmax(attained[place], value), work + _FOR_STEERING
    reached = np.where(np.isfinite(attained), attained - _ROUNDING * np.abs(attained), -np.inf)
    return replace(found, reached=reached, attained=attained, points=points[at], times=when, work=found.work + work)


def _points(system: Lifted, cell: Cell, found: CellBound) -> Floats:
    """Those of the peaks come first."""
    distinct, counts = np.unique(found.points.reshape(found.outer.size, -1), axis=0, return_counts=True)
    peaks = found.peaks.reshape(2 * system.watched, -1)
    points = np.unique(np.vstack([peaks, distinct[np.argsort(-counts, kind="stable")[:_MOST_POINTS]]]), axis=0)
    assert system.schedule is not None
    varying = np.isin(np.arange(len(cell.lower)), system.schedule.varying)
    return np.unique(np.vstack([points, *(np.where(varying, end, peaks) for end in (cell.lower, cell.upper))]), axis=0)
