"""The guess of a Lyapunov function on a box. Nothing here needs to be trusted.

`P(q)` interpolates the solutions of Lyapunov's equation with the loss `I`. Two things are then adapted in turn. The set
of terms grows where the loss varies most. And the coordinates change so that the loss is large in the directions in
which it varies: a power iteration, which often saves nine terms in ten.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import matrix_balance, schur

from urdl.backends.methods.enclosure.budget import ProofBudget
from urdl.backends.methods.enclosure.stability.check import Certificate, LyapunovFrame, check
from urdl.backends.methods.enclosure.stability.common import best_coordinates
from urdl.numerics import leja
from urdl.numerics.matrix_series import MatrixSeries
from urdl.numerics.rounding import FLOOR
from urdl.numerics.sparse_chebyshev import LowerSet, constant_order, find
from urdl.sets.arrays import Floats

_DOUBLINGS = 60
_MOST_ROUNDS = 24
_MOST_ENTRIES = 400_000
# How far a round moves the coordinates towards the loss's spread, as a power, and the least weight of a direction.
_PACE, _LIGHTEST = 0.8, 1e-3
# The weight of the rows aimed at, against the spread. They count only once the excess is small.
_LOOSE_AIM, _CLOSE_AIM, _NEAR = 0.3, 0.5, 10
# The fixed costs of a round, and of one small matrix operation, in flops.
_ROUND, _FIXED_WORK = 3e7, 1000


@dataclass(frozen=True, eq=False)
class Attempt:
    """A `certificate` that holds, or else `blame` for each axis and perhaps the `q` of a member that looks unstable."""

    certificate: Certificate | None
    coordinates: Floats | None
    blame: Floats
    suspect: Floats | None = None
    #: The certificate holds with so little to spare that it bounds runs poorly.
    barely: bool = False


def attempt(
    D: MatrixSeries,
    fixed: int,
    discrete: bool,
    budget: ProofBudget,
    coordinates: Floats | None,
    aim: Floats | None = None,
    ample: float = 1,
) -> Attempt:
    """`coordinates` are those to start from. Runs are to be bounded in the rows of `aim`, so those keep some loss.

    `P` depends only on the first so many axes, which are `fixed`. The others may change as time goes on.
    It goes on until the excess is below `ample`. The smaller that is, the better a certificate bounds runs.
    """
    nothing = np.zeros(D.orders.shape[1])
    if not np.isfinite(D.remainder).all():
        return Attempt(None, coordinates, nothing)
    if coordinates is None and (coordinates := _first_coordinates(D.at_centre().coefficients[0], discrete)) is None:
        return Attempt(None, None, nothing, nothing)
    wanders = D.orders[:, fixed:].any()
    found = _fitted(D, fixed, discrete, budget, coordinates, None if wanders else aim, ample)
    if wanders and not found.certificate and found.suspect is None and budget.left > 0:
        first = _first_coordinates(D.at_centre().coefficients[0], discrete)
        if first is not None and (best := best_coordinates(D, fixed, discrete, first, budget)) is not None:
            again = _fitted(D, fixed, discrete, budget, best, None, ample, adapts=False)
            return again if again.certificate else found
    return found


def _fitted(
    D: MatrixSeries,
    fixed: int,
    discrete: bool,
    budget: ProofBudget,
    coordinates: Floats,
    aim: Floats | None,
    ample: float,
    adapts: bool = True,
) -> Attempt:
    axes, best = D.orders.shape[1], math.inf
    fit = _LyapunovFit(D, fixed, discrete, budget, coordinates, LowerSet(constant_order(axes)), np.zeros(axes))
    for _ in range(_MOST_ROUNDS):
        if (found := fit.checked()) is None:
            break
        stalled = (fit.is_full and not fit.excess < best * (0.95 if best < 1.5 else 0.7)) or budget.left <= 0
        count = len(fit.terms)
        if found.holds and (fit.excess < ample or stalled or not adapts):
            return Attempt(found, fit.coordinates, fit.blame, barely=fit.excess > ample and adapts)
        if adapts:
            fit.adapt(found, aim, _LOOSE_AIM)
        if stalled:
            break
        best = min(best, fit.excess)
        fit.grow(found)
        if not adapts and len(fit.terms) == count:
            break
    return Attempt(None, fit.coordinates, fit.blame, fit.suspect)


def sharpened(
    D: MatrixSeries,
    fixed: int,
    discrete: bool,
    budget: ProofBudget,
    best: Certificate,
    aim: Floats,
    size: Callable[[Certificate], float],
    thorough: bool,
) -> Certificate:
    """A certificate whose loss is nearer to that of the rows `aim`, which makes a bound's `size` less.

    Unless `thorough`, it takes no more terms, and stops once a round fails to halve the size.
    """
    terms, excess = LowerSet(best.P.orders), 1 - np.linalg.eigvalsh(best.floor)[0]
    fit = _LyapunovFit(
        D, fixed, discrete, budget, best.frame.basis.coefficients[0], terms, np.zeros(D.orders.shape[1]), None, excess
    )
    latest, least, stalls = best, size(best), 0
    for _ in range(_MOST_ROUNDS):
        fit.adapt(latest, aim, _CLOSE_AIM if thorough else _LOOSE_AIM)
        if thorough:
            fit.grow(latest)
        if stalls == (3 if thorough else 1) or budget.left <= 0 or (found := fit.checked()) is None:
            break
        latest, now = found, size(found) if found.holds else math.inf
        stalls = 0 if now < (0.97 if thorough else 0.5) * least else stalls + 1
        if now < least:
            best, least = found, now
    return best


@dataclass(eq=False)
class _LyapunovFit:
    """`excess` is the largest eigenvalue of the last loss's distance from the identity. Below 1, it holds."""

    D: MatrixSeries
    fixed: int
    discrete: bool
    budget: ProofBudget
    coordinates: Floats
    terms: LowerSet
    blame: Floats
    suspect: Floats | None = None
    excess: float = math.inf

    @property
    def most(self) -> int:
        """In many dimensions a split gains little, so more terms are worth trying first."""
        return min(max(2 * self.fixed**3, 32), _MOST_ENTRIES // self.D.remainder.size)

    @property
    def is_full(self) -> bool:
        return len(self.terms) >= self.most or not self.fixed

    def checked(self) -> Certificate | None:
        self.budget.context.check_time()
        size = len(self.coordinates)
        frame = LyapunovFrame.of(self.coordinates, self.D)
        nodes = leja.nodes(self.terms.orders)
        framed = frame.matrix(self.D)
        solutions = solve_lyapunov(framed.at(nodes), self.discrete)
        self.budget.spend(_ROUND + (2 * size**3 + _FIXED_WORK) * (30 * len(nodes) + 20 * len(self.D)))
        if (failed := ~np.isfinite(solutions).all(axis=(1, 2))).any():
            self.suspect, self.blame = nodes[failed.argmax()], self.blame + self.terms.orders[failed.argmax()]
            return None
        P = leja.interpolate(self.terms, solutions)
        symmetric = MatrixSeries.exactly(self.terms.orders, (P + P.transpose(0, 2, 1)) / 2)
        found = check(frame, framed, symmetric, self.discrete)
        self.budget.spend((2 * size**3 + 70 * size**2 + _FIXED_WORK) * 10 * len(found.loss))
        if not np.isfinite(found.floor).all():
            return None
        self.excess = 1 - np.linalg.eigvalsh(found.floor)[0]
        self.blame = np.linalg.norm(found.loss.coefficients, axis=(1, 2)) @ found.loss.orders
        return found

    def adapt(self, found: Certificate, aim: Floats | None, weight: float) -> None:
        """Moves to coordinates in which a loss nearer to the spread is the identity, and `P` is about diagonal."""
        spread = np.eye(len(found.floor)) - found.floor
        if aim is not None and self.excess < _NEAR:
            rows = aim @ self.coordinates
            rows /= np.linalg.norm(rows, axis=1, keepdims=True) + FLOOR
            weight = max(0.7 - self.excess, weight * self.excess) / max(np.linalg.norm(rows, 2) ** 2, 1)
            spread = spread + weight * rows.T @ rows
        values, vectors = np.linalg.eigh(spread)
        change = vectors * (values.clip(0) / max(values[-1], FLOOR) + _LIGHTEST) ** (-_PACE / 2)
        moved = self.coordinates @ change @ np.linalg.eigh(change.T @ found.P.coefficients[0] @ change)[1]
        self.coordinates = moved / np.abs(moved).max()

    def grow(self, found: Certificate) -> None:
        if not self.is_full:
            self.terms = grown(self.terms, found.loss, self.most, self.fixed)


def grown(terms: LowerSet, residual: MatrixSeries, most: int, fixed: int) -> LowerSet:
    """With about two thirds more terms: the largest of the residual's, and those below them, on the fixed axes."""
    wanted = residual.orders[np.argsort(-np.linalg.norm(residual.coefficients, axis=(1, 2)), kind="stable")]
    wanted = wanted[~wanted[:, fixed:].any(axis=1)]
    wanted = wanted[(find(wanted, terms.orders) < 0) & (wanted <= leja.HIGHEST_ORDER).all(axis=1)]
    goal = min(len(terms) + max(3, 2 * len(terms) // 3), most)
    for part in np.array_split(wanted[: goal - len(terms)], 4):
        terms = terms.extended(part) if len(terms) < goal else terms
    return terms


def solve_lyapunov(D: Floats, discrete: bool) -> Floats:
    """For each of a stack of matrices, the `P` with the loss `I`. It is not finite where the matrix is not stable.

    Smith's iteration sums `C'^k W C^k` by squaring `C`. In continuous time `C` is the Cayley transform.
    """
    identity = np.eye(D.shape[1])
    if discrete:
        step, total = identity + D, np.broadcast_to(identity, D.shape)
    else:
        paces = np.abs(np.linalg.eigvals(np.nan_to_num(D[0])))
        # The odd factor keeps the shift off an eigenvalue of a simple unstable matrix.
        pace = 1.0137 * math.sqrt(paces.min()) * math.sqrt(paces.max())
        if not 0 < pace < math.inf:
            return np.full(D.shape, np.inf)
        resolvent = np.linalg.inv(identity - D / pace)
        step, total = 2 * resolvent - identity, 2 / pace * resolvent.transpose(0, 2, 1) @ resolvent
    for _ in range(_DOUBLINGS):
        total, step = total + step.transpose(0, 2, 1) @ total @ step, step @ step
        sizes = np.abs(step).max(axis=(1, 2))
        if not ((sizes > 1e-9) & (sizes < 1e100)).any():
            break
    return np.where((sizes <= 1e-9)[:, None, None], total, np.inf)


def _first_coordinates(D: Floats, discrete: bool) -> Floats | None:
    """Modal ones, with each mode scaled by its damping. Equal ones, as of like lags, are moved apart first."""
    scale = matrix_balance(D, permute=False, separate=True)[1][0]
    triangle, rotation = schur((D * scale / scale[:, None]).T, output="complex")
    roots = triangle.diagonal()
    damping = (1 - np.abs(1 + roots) ** 2) / 2 if discrete else -roots.real
    if not (damping > 0).all():
        return None
    # A triangle's eigenvalues come in the order of its diagonal.
    rows = rotation @ np.linalg.eig(triangle - np.diag(damping * np.linspace(0, 1, len(D))))[1]
    # A mode counts for more if its eigenvector is ill-conditioned.
    rows = rows * np.abs(np.linalg.pinv(rows)).max(axis=1) ** 0.5
    values, vectors = np.linalg.eigh(((rows * damping) @ rows.conj().T).real)
    return scale[:, None] * vectors / np.sqrt(values.clip(1e-14 * values[-1]))
