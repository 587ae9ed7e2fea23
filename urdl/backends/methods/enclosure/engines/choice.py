"""Bound one cell, with the engine that suits it."""

from dataclasses import replace

import numpy as np

from urdl.backends.methods.enclosure.engines.engine import MOST_TO_START, WORK_PER_BOUND, CellBound
from urdl.backends.methods.enclosure.engines.interpolation.engine import Interpolation
from urdl.backends.methods.enclosure.engines.krylov.engine import Krylov
from urdl.backends.methods.enclosure.engines.phases.engine import Phases
from urdl.backends.methods.enclosure.engines.residual.engine import Residual
from urdl.flow import reduction
from urdl.flow.windows import Cell
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats

# The share of the slack that leaving out the distant states of a large system may cost.
_FOR_TRUNCATION = 0.02


@np.errstate(all="ignore")
def bound(system: Lifted, cell: Cell, slack: Floats, work: float) -> CellBound:
    """As `Engine.bound`. A large system is first made smaller, where that is cheap."""
    if system.schedule:
        return Phases(system, cell, slack, work).bound()
    if system.size <= reduction.LARGE:
        return _of_small(system, cell, slack, work)
    near, error = reduction.neighbourhood(system, cell, _FOR_TRUNCATION * slack.min(axis=0))
    near = reduction.merge_alike(near, cell)
    cell = cell if cell.enough is None else replace(cell, enough=cell.enough - 2 * error)
    found = (_of_small if near.size <= reduction.LARGE else _of_large)(
        near, cell, (1 - 2 * _FOR_TRUNCATION) * slack, work
    )
    found = replace(found, errors={**found.errors, "truncation": error}, work=found.work + reduction.cost(system))
    return replace(found, outer=found.outer + error, reached=found.reached - error, tiles=None)


def _of_small(system: Lifted, cell: Cell, slack: Floats, work: float) -> CellBound:
    """Interpolation while its grid is small, and else the residual engine, with interpolation to fall back on."""
    grid, residual = Interpolation(system, cell, slack, work), Residual(system, cell, slack, work)
    if min(grid.cost, residual.cost) > MOST_TO_START:
        return CellBound.nothing(cell, system.watched)
    if grid.cost > max(work, residual.cost):
        return residual.bound()
    if residual.cost > work or grid.beats(residual.cost):
        return grid.bound()
    found = residual.bound()
    if np.isfinite(found.outer).all() and not (4 * found.rounding > slack).any():
        return replace(found, work=found.work + grid.plan.work)
    # The majorant needs no steps in time, and keeps the digits of a quantity that has died down.
    other = grid.bound()
    return found.joined(replace(other, blame=found.blame if found.blame.any() else other.blame))


def _of_large(system: Lifted, cell: Cell, slack: Floats, work: float) -> CellBound:
    """The Krylov engine. The others have their turn where it falls short for a reason that no split would mend."""
    by_others = min(engine(system, cell, slack, work).cost for engine in (Interpolation, Residual))
    krylov = Krylov(system, cell, slack, work, most=min(MOST_TO_START, max(10 * by_others, WORK_PER_BOUND)))
    found, is_useless = krylov.bound(), krylov.cost == np.inf
    settled = found.outer <= (-np.inf if cell.enough is None else cell.enough)
    short = ((found.outer - found.reached > slack) & ~settled).any() and not found.blame.any()
    if (short and by_others <= work) or (is_useless and by_others <= MOST_TO_START):
        return found.joined(_of_small(system, cell, slack, work))
    return krylov.on_smaller_cells(found) if is_useless else found
