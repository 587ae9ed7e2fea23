"""Hold the Krylov engine, and its checked response, against SciPy's dense exponential."""

from functools import partial

import numpy as np
from scipy.linalg import expm

from tests.oracles.cells import by, escape, overclaim, refined, watching, whole_cell, with_cut_predicate
from tests.systems import make_system
from urdl.backends.methods.enclosure.engines.krylov.engine import Krylov
from urdl.flow.growth.norms import candidates
from urdl.flow.krylov import fitted
from urdl.flow.krylov.guess import polynomial
from urdl.flow.krylov.guess.aims import Aim
from urdl.flow.krylov.ivp import InitialValueProblem
from urdl.numerics.sparse_chebyshev import basis
from urdl.numerics.terms import ONE, Term, parameter
from urdl.problem.system import Input

KINDS = (
    *("heat", "layers", "capacities", "advection", "chain of rates", "non-normal", "closed loop"),
    *("springs", "masses", "bending", "signed", "steps", "leapfrog"),
)
K = parameter(0)
# SciPy's own error on these stiff matrices, as a share of a quantity's size.
NOISE = 1e-9


def laplacian(size):
    return np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size)


def _parts(kind, size, rng):
    """Each term's matrix. Up to five parameters occur."""
    half, stiffness, unit = size // 2, 10 ** rng.uniform(-1, 4), np.eye(size)
    inverse = Term("pow", (parameter(1),), -1)
    second = [ONE, parameter(1), inverse, Term("mul", (K, inverse))][rng.integers(4)]
    L, D, up = laplacian(size), unit - np.eye(size, k=1), np.eye(size, k=1)
    regions = [(parameter(index), (np.arange(size) * 5 // size == index)[:, None]) for index in range(5)]
    springs, lower = laplacian(half) / rng.uniform(0.5, 2, (half, 1)), (np.arange(half) < half / 2)[:, None]
    moving, pitch = (ONE, np.eye(size, k=half) * rng.choice([1, -3])), min(stiffness, 100)
    pull = lambda matrix: np.kron([[0, 0], [1, 0]], matrix) / moving[1][0, half]  # noqa: E731
    drag = lambda matrix: np.kron([[0, 0], [0, 1]], matrix)  # noqa: E731
    jumps = up * rng.uniform(0.1, 2, size) + up.T * rng.uniform(0, 0.3, size)
    return {
        "heat": [(K, stiffness * L * rng.uniform(0.3, 2, (size, 1)) ** rng.integers(2)), (second, -unit)],
        "layers": [(term, -stiffness * D.T @ (inside * D)) for term, inside in regions],
        "capacities": [(term, stiffness * inside * L) for term, inside in regions[:3]] + [(ONE, -unit)],
        "advection": [(K, stiffness * L), (second, np.sqrt(stiffness) * rng.uniform(1, 4) * (up.T - up))],
        "chain of rates": [(K, stiffness * (jumps - np.diag(jumps.sum(axis=0))))],
        "non-normal": [(ONE, -np.diag(np.geomspace(1, 1 + stiffness, size))), (second, 3 * up * rng.normal(size=size))],
        "closed loop": [(K, stiffness * L), (second, -2 * stiffness * np.eye(size, k=size - 2))],
        "springs": [moving, (second, pull(pitch * springs)), (K, drag(rng.choice([0, 0.02]) * pitch * springs))],
        "masses": [moving, (inverse, pull(pitch * lower * springs)), (ONE, pull(pitch * ~lower * springs))],
        "bending": [
            moving,
            (K, pull(-pitch * L[:half, :half] @ L[:half, :half])),
            (second, drag(0.1 * pitch * springs)),
        ],
        "signed": [(K, rng.normal(size=(size, size)) * (L != 0)), (second, -0.5 * unit)],
        "steps": [(ONE, unit + 0.01 * (up - unit)), (K, L * 10 ** rng.uniform(-3, -0.55))],
        "leapfrog": [(ONE, np.kron([[1.95, -0.95], [1, 0]], np.eye(half))), (K, np.kron([[0.2, 0], [0, 0]], springs))],
    }[kind]


def random_case(seed, size):
    """A lifted system of an even size, a cell, and the generator that drew them."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    inputs = [Input("u", -0.2, 0.6, False), Input("v", 0, 1, True), Input("w", -1, 1, False)][: rng.integers(4)]
    feeds = rng.normal(size=(size, len(inputs) + 1)) * (rng.random((size, len(inputs) + 1)) < 0.2)
    feeds[: size // 2 * (kind in ("springs", "masses", "bending"))] = 0
    feeds[:, -1] *= rng.integers(2)
    parts, width, discrete = {}, size + len(inputs) + 1, kind in ("steps", "leapfrog")
    loads = [ONE, K][rng.integers(2)], np.hstack([np.zeros((size, size)), abs(feeds) if rng.random() < 0.5 else feeds])
    for term, part in [*_parts(kind, size, rng), loads]:
        parts[term] = parts.get(term, 0) + np.pad(part, ((0, 0), (0, width - part.shape[1])))
    initial = rng.normal(size=(size, 1)) + 0.5 * (rng.random((size, 1)) < rng.choice([0, 0.1, 0.5])) * [-1, 1]
    ranges = 1 + 10 ** rng.uniform(-2.5, -0.8, (5, 1)) * (rng.random((5, 1)) < rng.choice([0, 1, 1, 1])) * [-1, 1]
    system = make_system(parts, ranges, initial * (rng.random((size, 1)) < 0.7), inputs, discrete)

    place = int(rng.integers(size - 1))
    rows = {ONE: np.eye(1 if size > 20 else rng.choice([1, 1, 2, size]), width, k=place)}
    if rng.random() < 0.3:
        rows[K] = -np.eye(len(rows[ONE]), width, k=place + 1) + np.eye(len(rows[ONE]), width, k=size)
    end = rng.choice([1, 12, 40, 400]) if discrete else rng.choice([0, 0.4, 3], p=[0.04, 0.48, 0.48])
    start = rng.choice([0, 0, end, end // 2 if discrete else rng.random() * end])
    return watching(system, rows), whole_cell(system, start, end, int(rng.choice([1, 7, 40]))), rng


def by_engine(system, cell, slack, work):
    return by(partial(Krylov, most=1e10))(system, cell, slack, work)


def true_response(system, point, time):
    """`H exp(M t) [start, G]`, as `(column, quantity)`."""
    M, G, H = (matrix.at(point[None])[0] for matrix in (system.M, system.G, system.H))
    flow = np.linalg.matrix_power(M, round(time)) if system.discrete else expm(M * time)
    return (H @ flow @ np.hstack([system.start.toarray(), G])).T


def misfit(ivp, checked, expander, rng, without=None, count=12):
    """The largest ratio of the checked response's true error to the bound on it, at some times and points."""
    system, timeline, worst = ivp.norm.system, checked.timeline, 0.0
    bounds = sum(each for name, each in checked.errors.items() if name != without)
    for time in ivp.horizon * np.append(rng.random(count) ** 4, 1.0):
        time, unit = (
            np.round(time) if system.discrete else time,
            rng.uniform(-2, 2, (1, len(expander.axes))).clip(-1, 1),
        )
        piece = np.searchsorted(timeline.edges[1:], [time])
        weights = basis(checked.orders, unit)[0], timeline.weights(np.array([time]), piece)[0]
        true = true_response(system, expander.parameters_at(unit)[0], time)
        error = np.abs(np.einsum("a,k,akcq->cq", *weights, checked.response[:, piece[0]]) - true)
        noise = NOISE * (np.abs(true).max() + np.abs(checked.response).max()) + 1e-200
        worst = max(worst, np.max(ivp.groups.T @ error / (bounds[piece[0]] + noise)))
    return worst


def misfits(system, cell, rng):
    """For a crude guess in each norm that the system has, in a random direction and kind of space."""
    with np.errstate(all="ignore"):
        for norm in candidates(system, cell, 1e10)[0]:
            if norm.exponent <= 20:
                ivp = InitialValueProblem.of(norm, forward=bool(rng.integers(2)))
                streamed = polynomial.cost(ivp) < np.inf and bool(rng.integers(2))
                aim = Aim(ivp, None, 10 ** rng.uniform(-3, 1))
                found = fitted.response(fitted.KrylovPlan(ivp, streamed, 0.0), aim, 10 ** rng.uniform(7, 9.3))
                yield misfit(ivp, found.checked, found.expander, rng)


def examine(seed):
    """The outcome for one system, and its largest misfit."""
    system, cell, rng = random_case(seed, (10, 24, 40)[seed // len(KINDS) % 3])
    system = with_cut_predicate(system, rng) if system.size < 20 and rng.random() < 0.2 else system
    share = rng.choice([1e-3, 0.02, 0.5])
    found = refined(by_engine, system, cell, share, 1e8)
    worst = max(misfits(system, cell, rng), default=0.0)
    if np.isnan(found.outer).any() or not np.isfinite(found.blame).all() or worst > 1:
        return "ESCAPE", worst
    if escape(system, cell, found, rng, 2, 6) > NOISE or overclaim(system, cell, found, rng, 1) > 1e-6:
        return "ESCAPE", worst
    size = np.abs(np.nan_to_num(found.reached, neginf=0.0)).max(axis=(0, 1))
    return "held" if (found.outer - found.reached <= 2 * share * size + 1e-9).all() else "held, but wide", worst
