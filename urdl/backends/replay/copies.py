"""What makes the copies of a replayed run differ, and what keeps each of them accurate."""

import numpy as np
from scipy.linalg import matrix_balance
from scipy.sparse import csr_array

from urdl.numerics.intervals import enclose
from urdl.numerics.matrices import ParametricMatrix
from urdl.sets.arrays import Floats

LARGEST_DENSE = 2000


def nudged(values: Floats, nudges: Floats, rng: np.random.Generator) -> Floats:
    """A row for each nudge, with each value out by up to that share."""
    shape = (len(nudges), len(values))
    return values * (1 + nudges[:, None] * rng.uniform(0.5, 1, shape) * rng.choice([-1, 1], shape))


def term_widths(matrix: ParametricMatrix, point: Floats) -> Floats:
    """How far rounding can move each term. Where its parts cancel, as in `1/(exp(p) - 1)`, no nudge of `p` shows it."""
    ends = np.array([enclose(term, point, point) for term in matrix.terms])
    return ends[:, 1] - ends[:, 0]


def balance(matrix: csr_array, states: int) -> Floats:
    """Powers of two that even out the states, and keep the columns of the inputs from setting the norm."""
    scale = np.ones(matrix.shape[0])
    if not np.isfinite(matrix.data).all():
        return scale
    if 0 < states <= LARGEST_DENSE:
        scale[:states] = matrix_balance(matrix[:states, :states].toarray(), permute=False, separate=True)[1][0]
    columns = (1 / scale[:states]) @ abs(matrix[:states]) * scale
    typical = columns[:states].max(initial=0) or 1.0
    scale[states:] = np.exp2(-np.ceil(np.log2(np.maximum(columns[states:] / typical, 1))))
    return scale


def after_steps(matrix: Floats, z: Floats, steps: int, most: int) -> Floats:
    """In at most `most` equal leaps, then single steps. Squaring all the way would put every copy out alike."""
    length = max(steps // most, 1)
    leap = np.linalg.matrix_power(matrix, length)
    for factor in [leap] * min(steps, most) + [matrix] * (steps - length * min(steps, most)):
        z = factor @ z
    return z
