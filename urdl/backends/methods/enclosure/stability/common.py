"""The guess of one Lyapunov function for all that a member's varying parameters and jitter can do.

No split narrows those, so the best coordinates are worth a semidefinite program. Nothing here needs to be trusted.
"""

import numpy as np

from urdl.backends.methods.enclosure.budget import ProofBudget
from urdl.numerics.matrix_series import MatrixSeries
from urdl.sets.arrays import Floats
from urdl.threads import no_warnings

_LARGEST, _MOST_TERMS = 20, 12
_FIXED_WORK, _LEAST_ROOM = 3e8, 1e-7


def best_coordinates(D: MatrixSeries, fixed: int, discrete: bool, first: Floats, budget: ProofBudget) -> Floats | None:
    """For the middle member: those in which its loss is `I`, and the other terms take as little of that as they can."""
    size = len(first)
    if size > _LARGEST:
        return None
    import cvxpy

    middle, *terms = np.linalg.solve(first, D.coefficients[np.count_nonzero(D.orders[:, :fixed], axis=1) == 0] @ first)
    terms = sorted(terms, key=lambda term: -np.abs(term).sum())[:_MOST_TERMS]
    budget.spend(_FIXED_WORK + 10.0 * len(terms) * size**6)
    # Slow and fast modes have very different weights in `P`.
    scales = np.linalg.norm(middle, axis=0) ** -0.5
    room, even = cvxpy.Variable(), cvxpy.Variable((size, size), symmetric=True)
    P = cvxpy.multiply(np.outer(scales, scales), even)

    def loss(change: Floats) -> cvxpy.Expression:
        half = P @ change + discrete * (change.T @ P @ change) / 2
        return -(half + half.T)

    takes = [cvxpy.Variable((size, size), symmetric=True) for _ in terms]
    rules = [loss(middle) << np.eye(size), loss(middle) - sum(takes) >> room * np.eye(size)]
    for term, take in zip(terms, takes, strict=True):
        rules += [take >> loss(middle) - loss(middle + sign * term) for sign in (1, -1)]
    try:
        with no_warnings():
            cvxpy.Problem(cvxpy.Maximize(room), rules).solve(solver=cvxpy.CLARABEL)
    except (cvxpy.SolverError, ValueError):
        return None
    if room.value is None or not room.value > _LEAST_ROOM:
        return None
    values, vectors = np.linalg.eigh(np.asarray(loss(middle).value))
    change = vectors / np.sqrt(values.clip(_LEAST_ROOM))
    moved = first @ change @ np.linalg.eigh(change.T @ P.value @ change)[1]
    return moved / np.abs(moved).max()
