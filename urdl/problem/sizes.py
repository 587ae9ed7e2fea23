"""The sizes of the numbers behind each quantity, against which rounding and underflow are judged."""

import numpy as np
from scipy.sparse import csr_array

from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.rounding import FLOOR
from urdl.problem.events import typical_weights
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats

_HOPS = 24


def natural_sizes(system: Lifted, point: Floats, end: float) -> Floats:
    """The size of the numbers that each quantity is made from, even if it cancels to zero.

    It is what the start and the signals pass on through `|M|` in one time constant, or until `end` if that is sooner.
    """
    M, G, H, F = (_sizes(matrix, point, end) for matrix in system.matrices)
    sizes, signals = abs(system.start).sum(axis=1), np.ones(system.signals)
    with np.errstate(all="ignore"):
        for reset in system.schedule.resets if system.schedule else ():
            sizes = np.maximum(sizes, _sizes(reset, point, end) @ np.append(sizes, signals))
        if end > 0:
            slowest = 1.0 if system.discrete else 1 / end
            rate = _rate(M, slowest, sizes + G @ signals / slowest)
            sizes = sizes + G @ signals / rate
            for _ in range(_HOPS):
                sizes = np.maximum(sizes, M @ sizes / rate)
        return np.nan_to_num(H @ sizes + F @ signals, posinf=0.0)


def underflow(system: Lifted, point: Floats) -> Floats:
    """How far each quantity can be out because the flow fell to zero before large numbers multiplied it.

    Entries below 1e-305 may be lost, and each then meets at most the start or `G`, one factor `M`, and `H`.
    """
    M, G, H = (_sizes(matrix, point, 0.0).sum(axis=1) for matrix in (system.M, system.G, system.H))
    return FLOOR + 1e-305 * (1 + np.abs(system.start.data).sum() + G.sum()) * (1 + M.max(initial=0)) * (1 + H)


def _rate(M: csr_array, slowest: float, sizes: Floats) -> float:
    """The spectral radius of `slowest + M`, from above, by the power method. No scaling of the states changes it."""
    for _ in range(_HOPS):
        before = sizes / max(sizes.max(initial=0.0), FLOOR)
        sizes = before + M @ before / slowest
    return slowest * float((sizes[before > 0] / before[before > 0]).max(initial=1.0))


def _sizes(matrix: ParametricMatrix, point: Floats, end: float) -> csr_array:
    return abs(matrix).sparse(np.abs(typical_weights(matrix, point, end)).max(axis=0))
