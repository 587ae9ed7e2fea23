"""Bound a cell of a subdomain. The outer bound may cover more than the domain, but what is reached must be real."""

from dataclasses import replace

import numpy as np

from urdl.backends.methods.enclosure.covering.subdomains import Subdomain
from urdl.backends.methods.enclosure.engines import choice
from urdl.backends.methods.enclosure.engines.engine import WORK_PER_BOUND, CellBound
from urdl.flow.growth.relaxation import relax
from urdl.flow.windows import Cell
from urdl.numerics.rounding import FLOOR
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats

_WITNESSES = 3

# Where no axis has this share of the blame, halving the gap would take millions of cells.
_LEAST_BLAME = 0.04


def bound_cell(subdomain: Subdomain, system: Lifted, cell: Cell, slack: Floats, work: float) -> CellBound:
    """`system` is the subdomain's, or the same watching other directions. `work` is what is left of the budget."""
    work = max(work / 2, WORK_PER_BOUND)
    found, rough = _relaxed_bound(system, cell, slack, work)
    found = replace(found, modelled=found.modelled or subdomain.is_rounded)
    if rough or subdomain.overlaps:
        found = replace(found, tiles=None)
    part = subdomain.part(cell.lower, cell.upper)
    outside = np.full(found.reached.shape, bool(rough)) | ~part.contains(found.points)
    if not outside.any():
        return found

    # Try real points instead: near the witnesses, and the corners where a kink or an edge may lie.
    middle, width = cell.center, (cell.upper - cell.lower).clip(FLOOR)
    witnesses, counts = np.unique(found.points[outside], axis=0, return_counts=True)
    witnesses = witnesses[np.argsort(-counts, kind="stable")[:_WITNESSES]]
    excluded = part.excluded(witnesses)
    trials = np.where(excluded, part.argmax((witnesses - middle) / width**2), witnesses)
    if rough:
        on_edges = np.isin(np.arange(len(middle)), rough)
        edges = [np.where(on_edges, end, trials[:2]) for end in (cell.lower, cell.upper)]
        trials = np.vstack([trials[:1], *edges])
    found = replace(found, reached=np.where(outside, -np.inf, found.reached), attained=None)
    promised = found.outer - np.where(np.isfinite(slack), slack, 0.0)
    for point in np.unique(trials[part.contains(trials)], axis=0):
        real, _ = _relaxed_bound(system, replace(cell, lower=point, upper=point), slack / 2, work / 8)
        found = found.with_runs(real)

    if (np.isfinite(slack) & (found.reached < promised)).any() and (rough or not found.blame.any()):
        suspects = np.array(rough or np.flatnonzero(excluded.any(axis=0)), dtype=np.intp)
        blame = found.blame.copy()
        blame[suspects] = max(blame.max(), 1.0) * 2 * (cell.upper > cell.lower)[suspects]
        return replace(found, blame=blame)
    return found


def split(subdomain: Subdomain, cell: Cell, blame: Floats) -> list[tuple[Subdomain, Cell]]:
    """The halves along the axis most to blame, if there is one, or simplices where only tied axes are to blame."""
    # Width counts a little, so no axis is split for ever.
    share = (cell.upper - cell.lower) / (subdomain.upper - subdomain.lower).clip(FLOOR)
    divisible = cell.upper - cell.lower > 1e-14 * np.maximum(np.abs(cell.lower), np.abs(cell.upper))
    if schedule := subdomain.system.schedule:
        # A run may cross from one half of such a range to the other.
        divisible[list(schedule.varying)] = False
    scores = np.nan_to_num(blame, posinf=1e300) * share**0.25 * divisible
    if not scores.max(initial=0.0) > _LEAST_BLAME * scores.sum():
        return []
    axis = int(np.argmax(scores))
    if not scores[subdomain.region.uncut].any() and (simplices := subdomain.simplices(cell.lower, cell.upper, axis)):
        return [(each, replace(cell, lower=each.lower, upper=each.upper)) for each in simplices]
    halves = subdomain.halves(cell.lower, cell.upper, axis)
    return [(subdomain, replace(cell, lower=lower, upper=upper)) for lower, upper in halves]


def _relaxed_bound(system: Lifted, cell: Cell, slack: Floats, work: float) -> tuple[CellBound, list[int]]:
    """The bound, and the axes along which a coefficient had to be relaxed."""
    box = None if system.schedule else relax(system, cell.lower, cell.upper)
    if box is None or not box.freed:
        return choice.bound(system, cell, slack, work), []
    count = len(cell.lower)
    rough = sorted({axis for term in box.freed for axis in term.parameters if cell.upper[axis] > cell.lower[axis]})
    if not np.isfinite(box.upper - box.lower).all():
        return CellBound.nothing(cell, system.watched, np.sign(cell.upper - cell.lower)), rough
    found = choice.bound(box.system, replace(cell, lower=box.lower, upper=box.upper), slack, work)
    return replace(found, points=found.points[..., :count], blame=found.blame[:count], tiles=None), rough
