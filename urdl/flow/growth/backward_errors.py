"""The kernel's errors. Each bounds the entries of the change in `M` that would have the same effect."""

import math

import numpy as np

from urdl.flow.exponential import exponential
from urdl.flow.growth.frames import speed
from urdl.numerics.rounding import EPSILON
from urdl.sets.arrays import Floats, Indices


def truncation_error(sizes: Floats, horizon: float) -> Floats:
    """From cutting off the Taylor series. It is no larger than rounding, but it links states that are far apart.

    Over a step with `|M| h <= 1` the tail is at most 18/17 of its first term, `(M h)^17 / 17!`. Undoing the step's own
    growth, to put that down to `M`, costs at most `e`. The two factors are less than 4.
    """
    length = horizon / max(speed(sizes) * horizon, 1.0)
    return 4 / math.factorial(17) * sizes @ np.linalg.matrix_power(sizes * length, 16)


def transient_growth_error(matrix: Floats, blocks: list[Indices], horizon: float, discrete: bool) -> Floats:
    """From squaring. `E(h)^2` is out by `n eps |E(h)|^2`, once in every `2 h` of time.

    That is far more than `eps |M|` for a block whose flow swells before it decays. Only the swelling counts, so the
    block's slowest mode is divided out.
    """
    errors = np.zeros_like(matrix)
    for block in (block for block in blocks if len(block) > 1):
        place = np.ix_(block, block)
        modes = np.linalg.eigvals(matrix[place])
        if discrete:
            length, size = 1.0, float(np.abs(modes).max()) or 1.0
            flow = matrix[place] / size
        else:
            length, size = horizon / max(speed(np.abs(matrix[place])) * horizon, 1.0), 1.0
            flow = exponential((matrix[place] - modes.real.max() * np.eye(len(block))) * length)
        while length < horizon:
            errors[place] += len(block) * EPSILON * size / (2 * length) * (np.abs(flow) @ np.abs(flow))
            flow, length = flow @ flow, 2 * length
    return errors
