"""Growth in a dense Lyapunov function, for what has no simpler norm: a consistent mass matrix, or a closed loop."""

import math
import warnings

import numpy as np
from scipy.linalg import eigh, eigvals, matrix_balance, solve_continuous_lyapunov, solve_discrete_lyapunov, svd

from urdl.flow.growth.bounds import GrowthBound
from urdl.flow.windows import Cell
from urdl.numerics.eigenvalues import corners, deficit
from urdl.numerics.interval_matrices import IntervalMatrix, spectral
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.rounding import gamma
from urdl.sets.arrays import Floats


def cost(M: ParametricMatrix, cell: Cell) -> float:
    return (30.0 + 3 * min(corners(IntervalMatrix.of(M, cell))[0], 2**60)) * M.shape[0] ** 3


def growth(M: ParametricMatrix, cell: Cell, horizon: float, discrete: bool) -> GrowthBound | None:
    """Guesses `P` at the centre, and checks `P A + A' P <= 2 rate P`, or `A' P A <= exp(2 rate) P`.

    Either left side is convex in the terms, so the corners of their box suffice.
    """
    center = IntervalMatrix.of(M, cell).center.toarray()
    if not np.isfinite(center).all():
        return None
    units = matrix_balance(center, permute=False, separate=True)[1][0]
    intervals = IntervalMatrix.of(M.scaled(1 / units, units), cell)
    try:
        P = _guess(intervals.center.toarray(), horizon, discrete)
        floor = eigh(P, eigvals_only=True, subset_by_index=(0, 0))[0] / 2
        # `P >= floor`, and its diagonal is at most 1.
        floor -= deficit(P - floor * np.eye(len(P))) + gamma(2)
        if not floor > 0:
            return None
        worst = -math.inf
        for point in corners(intervals)[1]:
            worst = max(worst, _largest_ratio(P, floor, intervals, point, discrete, worst, 0.05 / horizon))
    except (np.linalg.LinAlgError, ValueError):
        return None
    rate = math.log(max(worst, 1e-6)) / 2 + gamma(64) if discrete else worst / 2
    most = spectral(np.abs(P))
    return GrowthBound(rate, units / math.sqrt(floor), units / math.sqrt(most), form=P)


def _guess(A: Floats, horizon: float, discrete: bool) -> Floats:
    """The right side is the size of the generator, so that a symmetric system gets the plain sum of squares."""
    identity, modes = np.eye(len(A)), eigvals(A)
    if discrete:
        shifted = A / (max(np.abs(modes).max(), 1e-3) * (1 + 1 / horizon))
    else:
        shifted = A - (modes.real.max() + 1 / horizon) * identity
    _, sizes, directions = svd(shifted - discrete * identity)
    Q = (directions.T * sizes) @ directions
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        P = solve_discrete_lyapunov(shifted.T, Q) if discrete else solve_continuous_lyapunov(shifted.T, -Q)
    return (P + P.T) / (2 * P.diagonal().max())


def _largest_ratio(
    P: Floats, floor: float, intervals: IntervalMatrix, point: Floats, discrete: bool, trial: float, margin: float
) -> float:
    """A proved `r` with `S <= r P`, for the left side `S`. If `r P - S >= -e`, then `r + e / floor` is one."""
    A, size = intervals.matrix.sparse(point).toarray(), spectral(intervals.sizes)
    product = P @ A
    S = A.T @ product if discrete else 2 * product
    S = (S + S.T) / 2
    if not math.isfinite(missing := deficit(trial * P - S) if trial > -math.inf else math.inf):
        trial = eigh(S, P, eigvals_only=True, subset_by_index=(len(P) - 1,) * 2)[0] + margin
        missing = deficit(trial * P - S)
    # The entries of `A`, one or two products, and the difference.
    unit = 2 * intervals.unit + 2 * intervals.transposed().unit
    errors = unit * spectral(np.abs(P)) * (size * (size if discrete else 2) + abs(trial))
    return float(trial + (missing + errors) / floor + gamma(4) * abs(trial))
