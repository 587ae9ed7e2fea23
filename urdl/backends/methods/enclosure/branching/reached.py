"""From inner bounds to values that real runs take. Where none is known, the value is NaN."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from urdl.backends.falsify.objective import Objective
from urdl.flow.batch import Flow
from urdl.numerics.rounding import ZERO
from urdl.problem.lifted import Lifted
from urdl.problem.sizes import natural_sizes
from urdl.sets.arrays import Floats
from urdl.sets.polytope import Polytope

# Inner bounds that cross by this share of their value differ only by rounding.
ROUNDING = 1e-9
# A computed run is trusted where the proved bounds pin it to this share of the numbers that it is made from.
_PINNED = 1e-5
_MOST_WORK = 5e9


def real_values(system: Lifted, point: Floats, starts: Floats, outer: Floats, inner: Floats) -> Floats:
    """The furthest `+y` and `-y` that runs are known to take, as `(side, window, quantity)`. `point` is in the domain.

    Some run gets to `inner[0]` or above, and some to `-inner[1]` or below. The runs of a window form a connected set,
    so they take every value between the two. If the two cross, they take only some value between them.
    """
    high, low = np.clip(inner[0], -outer[1], outer[0]), np.clip(-inner[1], -outer[1], outer[0])
    crossed, middle = low > high, low / 2 + high / 2
    single = np.where(low - high <= ROUNDING * np.abs(middle), middle, np.nan)
    pinned = crossed & np.isnan(single)
    if pinned.any():
        sizes = np.maximum(inner.max(axis=(0, 1)), natural_sizes(system, point, float(starts[-1])))
        pinned &= low - high <= _PINNED * sizes + ZERO
    if pinned.any():
        windows = np.flatnonzero(pinned.any(axis=1))
        span = slice(windows[0], windows[-1] + 1)
        run = np.clip(_run(system, point, starts[span]), -outer[1, span], outer[0, span])
        single[span] = np.where(pinned[span], run, single[span])
    return np.where(crossed, [single, -single], [high, -low])


def _run(system: Lifted, point: Floats, times: Floats) -> Floats:
    """The run from the middle of the initial set with the signals at rest, or NaN if it takes too much work."""
    start = system.start @ np.append(1.0, system.predicate.interior_point())
    system = replace(system, start=csr_array(start[:, None]), predicate=Polytope.cube(0))
    objective = Objective.of(system, (), (float(times[0]), float(times[-1])), point[None])
    if objective.cost(len(times)) > _MOST_WORK:
        return np.full((len(times), system.watched), np.nan)
    values = Flow(objective.propagator, times).responses(point[None])[0, :, :, 0]
    return np.where(np.isfinite(values), values, np.nan)
