"""How far real runs get, where the guess cannot say, or only too roughly."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from urdl.backends.falsify.steering import Steering
from urdl.backends.methods.enclosure.engines.engine import CellBound
from urdl.flow.batch import Flow
from urdl.flow.changing.propagator import Phased
from urdl.flow.windows import Cell
from urdl.problem.lifted import Lifted
from urdl.problem.slicing import upstream
from urdl.sets.arrays import Floats, Mask
from urdl.sets.polytope import Polytope

_MOST_POINTS, _MOST_POINTS_WITH_SIGNALS, _MOST_INSTANTS, _MOST_STEERED = 64, 16, 400, 12
_TOLERANCE, _ROUNDING, _FOR_STEERING = 1e-4, 1e-9, 2e8


def with_real_runs(system: Lifted, cell: Cell, found: CellBound, wanted: Mask, steer: bool) -> CellBound:
    """`found`, with what is reached from the commonest of its `wanted` points, at their times and the windows' ends.

    If `steer`, jitter and the parameters that vary are searched too.
    """
    points, times = _points(system, cell, found, wanted), np.unique(found.times[wanted])
    instants = np.unique(np.concatenate([times[:: 1 + len(times) // _MOST_INSTANTS], cell.starts, cell.ends]))
    values = np.max(
        [np.nan_to_num(each, nan=np.inf, posinf=np.inf) for each in _supports(system, cell, points, instants)], axis=0
    )
    firsts, lasts = np.searchsorted(instants, cell.starts), np.searchsorted(instants, cell.ends, side="right")
    attained, at, when = np.empty(found.outer.shape), np.empty(found.outer.shape, dtype=np.intp), found.times.copy()
    for window, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
        inside = values[:, :, first:last].reshape(2, -1, system.watched)
        attained[:, window] = inside.max(axis=1)
        at[:, window], instant = np.divmod(inside.argmax(axis=1), last - first)
        when[:, window] = instants[first + instant]
    work = len(points) * len(instants) * (2e4 + 40.0 * system.size**3) * (1 + 5 * bool(system.signals)) + 3e7
    for place, value in _steered(system, cell, found, wanted & steer):
        attained[place], work = np.fmax(attained[place], value), work + _FOR_STEERING
    reached = np.where(np.isfinite(attained), attained - _ROUNDING * np.abs(attained), -np.inf)
    runs = replace(found, reached=reached, attained=attained, points=points[at], times=when, work=work)
    return replace(found, attained=None).with_runs(runs)


def _points(system: Lifted, cell: Cell, found: CellBound, wanted: Mask) -> Floats:
    """Also those of the peaks, with the times of switches and the parameters that vary at either end."""
    distinct, counts = np.unique(found.points[wanted], axis=0, return_counts=True)
    most = _MOST_POINTS_WITH_SIGNALS if system.signals else _MOST_POINTS
    peaks, common = found.peaks.reshape(2 * system.watched, -1), np.argsort(-counts, kind="stable")[:most]
    moved = [*system.schedule.varying, *system.schedule.delays.parameters] if system.schedule else []
    varying = np.isin(np.arange(len(cell.lower)), moved)
    ends = (np.where(varying, end, peaks) for end in (cell.lower, cell.upper))
    return np.unique(np.vstack([peaks, distinct[common], *ends]), axis=0)


def _supports(system: Lifted, cell: Cell, points: Floats, instants: Floats) -> Iterator[Floats]:
    """After any tick at each instant and, where that counts, before it."""
    both = bool(system.schedule and system.schedule.blocks) and cell.starts[0] < cell.ends[0] and cell.after is None
    for before in (False, True)[: 1 + both]:
        flow = Flow(Phased(system, before=before), instants)
        yield flow.free_supports(points) + flow.signals(points, _TOLERANCE)[0]


def _steered(
    system: Lifted, cell: Cell, found: CellBound, wanted: Mask
) -> Iterator[tuple[tuple[int, int, int], float]]:
    """A search for the worst way to vary is dear, so it is made only where each bound is furthest out."""
    is_free = system.schedule and system.schedule.wanders
    for side, quantity in np.ndindex(2, min(system.watched, _MOST_STEERED) if is_free else 0):
        place = side, int(found.outer[side, :, quantity].argmax()), quantity
        if not wanted[place]:
            continue
        facing = upstream(system, np.array([quantity])).along(np.array([[1.0 - 2 * side]]))
        steering = Steering(facing, np.zeros(1), Polytope.box(cell.lower, cell.upper))
        yield place, float(steering.deepest(found.points[place], float(found.times[place])).excess[0])
