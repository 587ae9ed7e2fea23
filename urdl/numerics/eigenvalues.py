"""Upper bounds on the eigenvalues of a symmetric matrix over a box of terms.

Cholesky's method decides where Gershgorin's discs are too wide, as they are for bending and elasticity. If it runs to
its end on `A`, its factor has `R' R = A + E` with `|E| <= gamma(n + 1) |R'| |R|`, where `n` is the longest sum
(Higham 2002, theorem 10.3). So no eigenvalue of `A` is below minus the norm of `E`.
"""

import itertools
import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from urdl.numerics.interval_matrices import IntervalMatrix, spectral
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.rounding import gamma
from urdl.sets.arrays import Floats

# The bounds that are tried, in units of what would be a noticeable growth over the horizon.
_RUNGS = np.append(np.geomspace(0.1, 100, 28), np.geomspace(200, 1e12, 34))
_MOST_WORK, _MOST_ENTRIES = 1e11, 30_000_000


def half(intervals: IntervalMatrix, sign: float) -> IntervalMatrix:
    """`(M + sign M') / 2`, with like entries added up. Their rounding is left to the caller: see `rounding`."""
    matrix = intervals.matrix
    halves = (csr_array(part + sign * part.T) / 2 for part in matrix.parts())
    return replace(intervals, matrix=ParametricMatrix.of_parts(matrix.terms, halves, matrix.shape))


def rounding(intervals: IntervalMatrix) -> float:
    """A bound on the Euclidean norm of what rounding does to the matrix, or to a half of it, at any point."""
    return intervals.unit * spectral(intervals.sizes)


def top(symmetric: IntervalMatrix, weights: Floats, tick: float, negative: bool, zero: float = 0.0) -> float:
    """No eigenvalue is above this. Gershgorin's discs are tried with each column of `weights`.

    A bound within `tick` of `zero` is good enough, unless a `negative` one is worth looking for.
    """
    by_discs = float(symmetric.rates(weights, signed=True).max(axis=0).min())
    if by_discs <= zero + tick and not negative:
        return by_discs
    ladder = zero + tick * (np.append(-_RUNGS[::-1], _RUNGS) if negative else _RUNGS)
    return min(by_discs, _by_cholesky(symmetric, ladder[ladder < by_discs - _RUNGS[0] * tick]))


def corners(intervals: IntervalMatrix) -> tuple[int, Iterator[Floats]]:
    """How many corners the box of the terms that occur has, and each of them."""
    used = np.bincount(intervals.matrix.term, minlength=len(intervals.middle)) > 0
    signs = [(-1.0, 1.0) if moves else (0.0,) for moves in used & (intervals.radius > 0)]
    return math.prod(map(len, signs)), (
        intervals.middle + intervals.radius * each for each in itertools.product(*signs)
    )


def deficit(matrix: Floats) -> float:
    """No eigenvalue of a dense, symmetric matrix is below minus this. It is infinite if Cholesky's method fails."""
    factor, failed = lapack.dpotrf(matrix, clean=True)
    if failed or not np.isfinite(factor).all():
        return math.inf
    return gamma(len(matrix) + 4) * spectral(np.abs(factor)) ** 2


def _by_cholesky(symmetric: IntervalMatrix, ladder: Floats) -> float:
    """The largest eigenvalue is convex in the terms, so it is largest at a corner."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    matrix, size, (count, points) = symmetric.matrix, symmetric.matrix.shape[0], corners(symmetric)
    if not len(ladder) or len(matrix.value) > _MOST_ENTRIES / 10:
        return math.inf
    place = np.argsort(reverse_cuthill_mckee(symmetric.sizes, symmetric_mode=True))
    column, below = place[matrix.column], place[matrix.row] - place[matrix.column]
    width, lower = int(below.max(initial=0)), below >= 0
    if size * width > _MOST_ENTRIES or count + 7 > _MOST_WORK / (size * (width**2 + 3000)):
        return math.inf

    def is_above(band: Floats, value: float) -> bool:
        shifted = band.copy(order="F")
        shifted[0] += value
        factor, failed = lapack.dpbtrf(shifted, lower=True, overwrite_ab=True)
        return not failed and bool(np.isfinite(factor[0]).all())

    rung, furthest = 0, 0.0
    for point in points:
        values = -(matrix.value * point[matrix.term])[lower]
        band = (
            np.bincount((column * (width + 1) + below)[lower], values, size * (width + 1))
            .astype(float)
            .reshape(size, -1)
            .T
        )
        if not is_above(band, ladder[rung]):
            rung = bisect_left(ladder.tolist(), True, rung + 1, key=lambda value: is_above(band, value))
        if rung == len(ladder):
            return math.inf
        furthest = max(furthest, abs(float(ladder[rung])))
    # Within the band, `|R'| |R|` is at most the largest entry of the diagonal, and a little.
    diagonal = float(symmetric.sizes.diagonal().max()) + furthest
    return float(ladder[rung]) + gamma(width + 5) * (2 * width + 1) * diagonal + rounding(symmetric)


def eigenvalues_or(matrices: Floats, otherwise: float) -> np.ndarray:
    """A row for each matrix. One that is not finite gets `otherwise` for each."""
    finite = np.isfinite(matrices).all(axis=(1, 2)).reshape(-1, 1)
    return np.where(finite, np.linalg.eigvals(np.where(finite[..., None], matrices, 0.0)), otherwise).astype(complex)
