"""The scenario program of model learning, stated in cvxpy."""

from contextlib import suppress

import cvxpy
import numpy as np
from scipy.sparse import csr_array

from urdl.numerics.rounding import FLOOR
from urdl.problem.context import Context, Unfinished
from urdl.sets.arrays import Floats, Indices, Mask
from urdl.threads import no_warnings

# The scenario bound needs a unique optimum. This term picks the smallest `C` among the best, and moves no further.
_TIE_BREAK = 1e-4
_SLACK = 1e-7
_GAP = 1e-4


def minimax_fit(offsets: Floats, residuals: Floats, context: Context) -> Floats:
    """For each quantity, the row `c` that minimises the largest of `residuals[side] -/+ offsets @ c`.

    `offsets` is `(sample, parameter)` and of a size near 1. `residuals` is `(side, sample, quantity)`.
    Few samples bind, so the program takes in only those that break its last solution, until none does.
    """
    signed = np.vstack([offsets, -offsets])
    scale = np.maximum(np.abs(residuals).max(axis=(0, 1)), FLOOR)
    targets = np.ascontiguousarray((residuals / scale).reshape(len(signed), -1).T)
    slopes = (residuals[0] - residuals[1]).T / (2 * scale[:, None]) @ np.linalg.pinv(offsets).T
    batch = min(len(signed), 8 * (offsets.shape[1] + 1))
    chosen = np.zeros(targets.shape, dtype=bool)
    # The samples furthest out in the domain tend to bind, whatever the fit.
    chosen[:, np.tile(_outermost(offsets), 2)] = True
    unsettled = np.flatnonzero(np.ptp(targets, axis=1) > 0)
    excess = targets[unsettled] - slopes[unsettled] @ signed.T
    while len(unsettled):
        context.check_time()
        chosen[unsettled[:, None], np.argpartition(excess, -batch, axis=1)[:, -batch:]] = True
        slopes[unsettled] = _solved(signed, targets[unsettled], *np.nonzero(chosen[unsettled]))
        excess = targets[unsettled] - slopes[unsettled] @ signed.T
        broken = excess.max(axis=1) > np.where(chosen[unsettled], excess, -np.inf).max(axis=1) + _SLACK
        unsettled, excess = unsettled[broken], excess[broken]
    return slopes * scale[:, None]


def _outermost(offsets: Floats) -> Mask:
    directions = np.random.default_rng(0).normal(size=(8 * offsets.shape[1], offsets.shape[1]))
    marked = np.zeros(len(offsets), dtype=bool)
    marked[(directions @ offsets.T).argmax(axis=1)] = True
    return marked


def _solved(signed: Floats, targets: Floats, quantity: Indices, sample: Indices) -> Floats:
    """The programs of all the quantities are independent, and are solved as one to save cvxpy's overhead."""
    count, width = len(targets), signed.shape[1]
    columns = (quantity[:, None] * width + np.arange(width)).ravel()
    rows = np.repeat(np.arange(len(sample)), width)
    explained = csr_array((signed[sample].ravel(), (rows, columns)), shape=(len(sample), count * width))
    C, kappa = cvxpy.Variable(count * width), cvxpy.Variable(count)
    fits = targets[quantity, sample] - explained @ C <= kappa[quantity]
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(kappa) + _TIE_BREAK * cvxpy.sum_squares(C)), [fits])
    # The caller works `kappa` out afresh from `C`, so a warning of low accuracy would be noise.
    with no_warnings(), suppress(cvxpy.SolverError):
        # A pool of threads would not survive the host's next fork, and whatever waited for it would wait for ever.
        problem.solve(solver=cvxpy.CLARABEL, max_threads=1)
    if C.value is None or not _gap(explained, targets[quantity, sample], quantity, C.value, fits.dual_value) <= _GAP:
        raise Unfinished("The solver could not fit the model. Try `box_bloat`.")
    return C.value.reshape(count, width)


def _gap(explained: csr_array, targets: Floats, quantity: Indices, C: Floats, prices: Floats) -> float:
    """How far from its optimum the worst quantity's fit can be. The scenario bound holds only of an optimum.

    Weak duality: prices `y >= 0` that add up to 1 bound the objective below by `y t - |y X|^2 / (4 tie_break)`.
    """
    count, prices = quantity[-1] + 1, np.maximum(prices, FLOOR)
    prices = prices / np.bincount(quantity, prices)[quantity]
    kappa = np.full(count, -np.inf)
    np.maximum.at(kappa, quantity, targets - explained @ C)
    squares = (_TIE_BREAK * C**2 + (prices @ explained) ** 2 / (4 * _TIE_BREAK)).reshape(count, -1).sum(axis=1)
    return float((kappa + squares - np.bincount(quantity, prices * targets)).max())
