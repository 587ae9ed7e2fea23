"""A rational Krylov space, whose size grows only with the logarithm of the stiffness.

Wherever the reduced system leaves a residual, at some time `t` and some point of the box, that residual is put through
`inv(s - A)` a few times, with `s` near `20 / t`. One space then serves the whole box.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csr_array

from urdl.flow.krylov.check.projection import Basis
from urdl.flow.krylov.guess.aims import Aim
from urdl.flow.krylov.guess.marching import survey
from urdl.flow.krylov.guess.solvers import Solve, Solvers
from urdl.flow.krylov.guess.space import KrylovSpace
from urdl.flow.krylov.ivp import InitialValueProblem
from urdl.numerics.rounding import SQUARABLE, ZERO, lengths
from urdl.sets.arrays import Floats

# Times within this factor share a pole.
_BAND, _POLE = 16.0, 20.0
_MOST_RANK, _MOST_ENTRIES = 1200, 150_000_000
# With parameters, the residual's coefficients add up to several times its largest value.
_GOAL, _GOAL_IN_A_BOX = 0.2, 0.08
_TYPICAL_RANK = 70


def cost(ivp: InitialValueProblem) -> float:
    """The work of a typical space. It is infinite if that would not fit in memory."""
    rank, solvers = min(_TYPICAL_RANK * math.sqrt(ivp.sources.shape[0]), ivp.size), Solvers(ivp)
    if _most_rank(ivp) < min(rank / 2, ivp.size):
        return math.inf
    pole = 30 * _POLE / max(ivp.horizon, SQUARABLE)
    return 4 * solvers.cost(pole, rank / 4) + 5 * _round_cost(ivp, rank)


def basis(ivp: InitialValueProblem, aim: Aim, work: float) -> tuple[Basis, float]:
    """A basis that meets the aim at several points in a row, or what the work pays for, and the work spent."""
    space, solvers, axes = KrylovSpace(ivp, _most_rank(ivp)), Solvers(ivp), len(_axes(ivp))
    for part in ivp.source_parts:
        for row in part.toarray():
            space.add(row, 1e-14)
    passed, points = 0, _points(ivp)
    while passed < min(1 + axes, 5) and solvers.spent < work and not space.is_full:
        added = _enrich(ivp, space, solvers, next(points), aim, work)
        passed = passed + 1 if not (added and axes) else 0
    found = _completed(ivp, space, aim, solvers.smooth)
    return found, solvers.spent + ivp.size * found.actions[..., 0].size * (2.5 * found.actions.shape[2] + 300)


def _enrich(
    ivp: InitialValueProblem, space: KrylovSpace, solvers: Solvers, point: Floats, aim: Aim, work: float
) -> bool:
    """Adds vectors until the residual at this point is small enough, and says whether it took any."""
    A, sources, readers = (M.sparse_at(point) for M in (ivp.A, ivp.sources, ivp.readers))
    intervals, solver, first, last = bool(_axes(ivp)), solvers.at(A), space.rank, 0
    goal = _GOAL_IN_A_BOX if intervals else _GOAL
    while solvers.spent < work and not space.is_full and space.rank > last:
        solvers.spent += _round_cost(ivp, space.rank)
        times, residuals, excess = _residuals(ivp, space, (A, sources, readers), aim, solvers.smooth)
        if excess.sum() <= goal:
            break
        bands = np.floor(np.log(times[-1] / np.maximum(times, times[1])) / math.log(_BAND)).astype(int)
        needs = np.log(np.bincount(bands, excess.sum(axis=1) / goal) * (bands.max() + 1)).clip(0, 20)
        # Rounding leads a long chain astray, so a round adds few vectors. In a box, each of them is dear.
        wanted, last = max(1.5 * needs.sum(), 4, 0 if intervals else space.rank / 16), space.rank
        allowance = min(wanted, max(32, space.rank / 2)) / space.copies
        for band in np.flatnonzero(needs):
            steps = math.ceil(allowance * needs[band] / needs.sum())
            solve = solver(_POLE * _BAND ** (band + 0.5) / times[-1], steps)
            _add_chain(space, residuals[(excess * (bands == band)[:, None]).argmax()], solve, steps)
    return space.rank > first


def _residuals(
    ivp: InitialValueProblem, space: KrylovSpace, matrices: tuple[csr_array, ...], aim: Aim, smooth: Solve | None
) -> tuple[Floats, Floats, Floats]:
    """Some times, the reduced system's residual for each time and source as rows, and each one's share of the aim."""
    (A, sources, readers), V = matrices, space.vectors
    columns = np.ascontiguousarray(V.T)
    images = np.ascontiguousarray((A @ columns).T)
    action = space.coordinates(images)
    times, states = survey(action, space.coordinates(sources.toarray()), ivp.horizon, ivp.discrete)
    # A reduced system may be unstable where the whole is not. Its direction still shows what is missing.
    states = np.nan_to_num(states).clip(-1e100, 1e100)
    flat, shape = states.reshape(-1, len(V)), states.shape[:2]
    aim.note(times, states @ (readers @ columns).T)
    residuals = flat @ images - flat @ action @ V
    magnitudes = np.abs(states) @ lengths((abs(A) @ np.abs(columns)).T)
    soft = smooth and np.sqrt(np.abs(np.einsum("ti,ti->t", smooth(residuals), residuals))).reshape(shape)
    return times, residuals, aim.excess(times, lengths(residuals).reshape(shape), magnitudes, soft)


def _add_chain(space: KrylovSpace, residual: Floats, solve: Solve, steps: int) -> None:
    vector = space.add(solve(residual))
    vector = space.add(residual) if vector is None else vector
    while vector is not None and (steps := steps - 1):
        vector = space.add(solve(vector))


def _completed(ivp: InitialValueProblem, space: KrylovSpace, aim: Aim, smooth: Solve | None) -> Basis:
    """With further vectors that span all that the terms make of the space."""
    A = ivp.intervals.center
    space.sort(smooth or (lambda rows: (A.T @ (A @ rows.T)).T))
    V = space.vectors
    images, W = np.array([(part @ V.T).T for part in ivp.parts]), np.zeros((0, ivp.size))
    near = space.coordinates(images)
    # What is left out hardly counts, or is below the rounding of the product that made it.
    least = max(1e-15, 1e-3 * aim.negligible)
    for part, rest, own in zip(ivp.parts, images, near, strict=True):
        rest -= own @ V
        shares = np.nan_to_num(rest / np.linalg.norm(abs(part) @ np.abs(V.T), axis=0).clip(ZERO)[:, None])
        shares = shares[np.linalg.norm(shares, axis=1) > least]
        for _ in range(2):
            shares -= shares @ W.T @ W
        if len(shares):
            Q, R = qr(shares.T, mode="economic", overwrite_a=True)
            directions, sizes, _ = np.linalg.svd(R, full_matrices=False)
            fresh = (Q @ directions[:, sizes > least]).T
            # The weakest directions carry the rounding of the strongest.
            W = np.vstack([W, qr((fresh - fresh @ W.T @ W).T, mode="economic")[0].T])
    if smooth:
        W = np.linalg.eigh(np.nan_to_num(smooth(W) @ W.T))[1].T @ W
    starts = np.array([space.coordinates(part.toarray()) for part in ivp.source_parts])
    return Basis(V, W, np.concatenate([near, images @ W.T], axis=2), starts, smooth and smooth(np.vstack([V, W])))


def _axes(ivp: InitialValueProblem) -> list[int]:
    cell = ivp.norm.cell
    return [axis for axis in sorted(ivp.A.parameters | ivp.sources.parameters) if cell.radius[axis] > 0]


def _points(ivp: InitialValueProblem) -> Iterator[Floats]:
    """The centre, then corners in opposite pairs, each pair followed by a point inside."""
    cell, rng = ivp.norm.cell, np.random.default_rng(0)
    yield cell.center
    while True:
        signs = rng.choice([-1.0, 1.0], len(cell.lower))
        for shares in (signs, -signs, np.cos(np.pi * rng.random(len(signs)))):
            yield cell.center + cell.radius * shares


def _most_rank(ivp: InitialValueProblem) -> int:
    return min(_MOST_RANK, _MOST_ENTRIES // (ivp.size * (4 + 4 * len(ivp.A.terms))), ivp.size)


def _round_cost(ivp: InitialValueProblem, rank: float) -> float:
    """A survey and its residual, and making the next vectors orthogonal."""
    products = ivp.size * (2.0 * rank + 100 * ivp.sources.shape[0] + 150) + 15.0 * len(ivp.A.value)
    return rank * products + 6.0 * rank**3 + 1.5e7
