"""Choose each member's clock so that lightly damped modes keep their phase across the cell.

A frequency that is 10% uncertain spreads the phase by a radian in ten, and a polynomial in the parameters then needs a
high degree. On a clock that runs with the frequency, only the amplitude varies. Any choice is sound.
"""

import numpy as np

from urdl.numerics import leja
from urdl.numerics.expansions import Expander
from urdl.numerics.series import Series
from urdl.numerics.sparse_chebyshev import LowerSet
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats

# A mode matters if it turns through this many radians while it lasts.
_LEAST_TURN = 2.5
# A clock is worth its cost if the phases spread by more than this without one, and by less than this share with one.
_LEAST_SPREAD, _GAIN = 0.7, 0.7
_PHASE_ERROR, _MOST_STATES, _MOST_AXES, _NUDGE = 0.01, 60, 24, 1e-4


def find_pace(system: Lifted, expander: Expander, end: float) -> Series | None:
    """The real time that passes in a unit of the new time, as a polynomial. None if real time will do."""
    axes = len(expander.axes)
    if system.discrete or not 0 < axes <= _MOST_AXES or system.size > _MOST_STATES:
        return None
    matrices = system.M.at(expander.parameters_at(np.vstack([np.zeros(axes), _NUDGE * np.eye(axes)])))
    if not np.isfinite(matrices).all():
        return None
    roots = np.linalg.eigvals(matrices[0])
    turns = roots.imag * np.minimum(1 / np.abs(roots.real), end / 2)
    modes, turns = roots[turns > _LEAST_TURN], turns[turns > _LEAST_TURN]
    if not len(modes):
        return None
    slopes = np.log(_nearest(matrices[1:], modes) / modes) / _NUDGE
    shares = turns**2 / (turns**2).sum()
    common = slopes.real @ shares
    before, after = (np.linalg.norm(turns * np.abs(slopes.real - each).sum(axis=0)) for each in (0, common[:, None]))
    if not (before > _LEAST_SPREAD and after < _GAIN * before):
        return None

    pairs = (np.eye(axes, dtype=np.int16)[:, None] + np.eye(axes, dtype=np.int16)).reshape(-1, axes)
    strong = np.abs(common) * turns.max() > 1
    terms = LowerSet.holding(
        np.vstack([pairs, (pairs[:, None] + np.eye(axes, dtype=np.int16)[strong]).reshape(-1, axes)])
    )
    nodes = leja.nodes(terms.orders)
    found = _nearest(system.M.at(expander.parameters_at(nodes)), modes * np.exp(nodes @ slopes))
    paces = np.exp(-np.log(np.abs(found / modes)) @ shares)
    coefficients = leja.interpolate(terms, paces)
    kept = terms.closure(np.abs(coefficients) * turns.max() > _PHASE_ERROR)
    pace = Series(terms.orders[kept], coefficients[kept])
    return pace if pace.radius < 0.6 * coefficients[0] else None


def _nearest(matrices: Floats, expected: np.ndarray) -> np.ndarray:
    """For each matrix, the eigenvalues that are nearest to the expected ones."""
    roots = np.linalg.eigvals(np.nan_to_num(matrices, posinf=0.0, neginf=0.0))
    return np.take_along_axis(roots, np.abs(roots[:, None] - expected[..., None]).argmin(axis=2), axis=1)
