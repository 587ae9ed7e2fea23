"""A second opinion on the rounding at some vertices, from the residual engine."""

import numpy as np

from urdl.backends.methods.enclosure.engines.engine import WORK_PER_BOUND
from urdl.backends.methods.enclosure.engines.residual.engine import Residual
from urdl.flow.windows import Cell
from urdl.problem.context import Context
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats

# An allowance above this share of a quantity's size is checked, and the check aims for the second share.
_SWAMPED, _AIM = 1e-3, 1e-4
_MOST_WORK = 15 * WORK_PER_BOUND


def checked_allowance(
    system: Lifted, points: Floats, instants: Floats, supports: tuple[Floats, Floats], known: Floats, context: Context
) -> Floats:
    """The allowance `known[point, instant, quantity]`, lowered where it is large and a residual proves less.

    The majorant charges every mode with the rounding of the fastest, which is far too much in a stiff system. With
    the truth in `[reached, outer]`, the computed `supports = (least, most)`, each `(side, point, instant, quantity)`,
    are out by at most `least - reached` and `outer - most`.
    """
    least, most = supports
    size = np.abs(least).max(axis=(0, 1, 2))
    swamped = ~(known <= _SWAMPED * size) & (size > 0)
    slack, doubtful = np.where(swamped, _AIM * size, np.inf), np.flatnonzero(swamped.any(axis=(1, 2)))
    cells = (Cell(points[index], points[index], instants, instants) for index in doubtful)
    work = min(WORK_PER_BOUND, _MOST_WORK / max(len(doubtful), 1))
    engines = [Residual(system, cell, slack[[index] * 2], work) for index, cell in zip(doubtful, cells, strict=True)]
    if not engines or not np.isfinite(supports).all() or len(engines) * engines[0].cost > _MOST_WORK:
        return known
    allowance = known.copy()
    for index, engine in zip(doubtful, engines, strict=True):
        context.check_time()
        found = engine.bound()
        proved = np.maximum(found.outer - most[:, index], least[:, index] - found.reached).max(axis=0)
        # One float more, for the rounding of this difference and of the sum that undoes it.
        proved = proved.clip(0) + 2 * np.spacing(np.maximum(np.abs(most[:, index]).max(axis=0), np.abs(proved)))
        better = swamped[index] & (proved < known[index])
        if not better.any():
            break
        allowance[index, better] = proved[better]
    return allowance
