"""How far real runs get, where the guess cannot say: with signals, jitter, varying parameters or uncertain times."""

from dataclasses import replace

import numpy as np

from urdl.backends.methods.enclosure.engines.engine import CellBound
from urdl.flow.batch import Flow
from urdl.flow.windows import Cell
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats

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
    reached = np.where(np.isfinite(attained), attained - _ROUNDING * np.abs(attained), -np.inf)
    work = len(points) * len(instants) * (2e4 + 40.0 * system.size**3) * (1 + 5 * bool(system.signals)) + 3e7
    return replace(found, reached=reached, attained=attained, points=points[at], times=when, work=found.work + work)


def _points(system: Lifted, cell: Cell, found: CellBound) -> Floats:
    """Those of the peaks come first."""
    distinct, counts = np.unique(found.points.reshape(found.outer.size, -1), axis=0, return_counts=True)
    peaks = found.peaks.reshape(2 * system.watched, -1)
    points = np.unique(np.vstack([peaks, distinct[np.argsort(-counts, kind="stable")[:_MOST_POINTS]]]), axis=0)
    assert system.schedule is not None
    varying = np.isin(np.arange(len(cell.lower)), system.schedule.varying)
    return np.unique(np.vstack([points, *(np.where(varying, end, peaks) for end in (cell.lower, cell.upper))]), axis=0)
