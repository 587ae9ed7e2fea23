"""How far the runs of one member get, where its parameters may vary and its ticks may jitter."""

import numpy as np

from urdl.backends.falsify.steering import Steering
from urdl.problem.lifted import Lifted
from urdl.problem.slicing import upstream
from urdl.sets.arrays import Floats
from urdl.sets.polytope import Polytope


@np.errstate(all="ignore")
def furthest(system: Lifted, lower: Floats, upper: Floats, point: Floats, times: Floats) -> Floats:
    """The largest `+y` and `-y` that a search finds, after any tick at each time, as `(side, time, quantity)`.

    The fixed parameters are those of `point`, and the others stay from `lower` to `upper`. Overflow gives `-inf`.
    """
    values, region = np.empty((2, len(times), system.watched)), Polytope.box(lower, upper)
    for side, row in np.ndindex(2, system.watched):
        facing = upstream(system, np.array([row])).along(np.array([[1.0 - 2 * side]]))
        for place, time in enumerate(times.tolist()):
            values[side, place, row] = Steering(facing, np.zeros(1), region).deepest(point, time).excess[0]
    return np.where(np.isfinite(values), values, -np.inf)
