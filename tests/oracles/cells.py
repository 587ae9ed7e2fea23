"""Hold an engine's bound on one cell against SciPy's exponential, its ODE solver and its optimiser."""

from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import linprog, minimize

from urdl.flow.windows import Cell
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.terms import ONE
from urdl.problem.lifted import lift
from urdl.sets.polytope import Polytope


def watching(system, rows):
    """`rows` is a matrix over the states, or maps terms to matrices over `[x; u; 1]`."""
    width = system.dynamics.shape[1]
    parts = rows if isinstance(rows, dict) else {ONE: rows}
    parts = {term: np.pad(part, ((0, 0), (0, width - part.shape[1]))) for term, part in parts.items()}
    return lift(system, ParametricMatrix.of(parts, next(iter(parts.values())).shape))


def with_cut_predicate(lifted, rng):
    count = len(lifted.predicate.lower)
    row = rng.normal(size=(1, count)) * (np.arange(count) < 3)
    cut = Polytope(-np.ones(count), np.ones(count), row, np.array([0.2]), np.zeros((0, count)), np.zeros(0))
    return replace(lifted, predicate=cut) if count else lifted


def whole_cell(system, start, end, windows):
    region = system.domain.region
    if system.discrete:
        starts = ends = np.arange(start, end + 1, dtype=float)
    elif start == end:
        starts = ends = np.array([float(end)])
    else:
        edges = np.linspace(start, end, windows + 1)
        starts, ends = edges[:-1], edges[1:]
    return Cell(region.lower, region.upper, starts, ends)


def by(engine):
    """An engine as a function, like `choice.bound`."""
    return np.errstate(all="ignore")(lambda *task: engine(*task).bound())


def refined(bound, lifted, cell, share=0.005, work=2e9):
    """A rough look, and then a bound that aims for this share of what that found."""
    anything = np.full((2, len(cell.starts), lifted.watched), np.inf)
    rough = bound(lifted, cell, anything, work)
    size = np.abs(np.nan_to_num(rough.estimate, neginf=0.0)).max(axis=(0, 1))
    return bound(lifted, cell, np.broadcast_to(share * size + 1e-200, anything.shape), work)


def looseness(found):
    """The worst ratio of a quantity's outer range to its reached range."""
    return (found.outer.max(axis=1).sum(axis=0) / found.reached.max(axis=1).sum(axis=0)).max()


def supports(lifted, point, start, end, count):
    """Times, and as `(side, time, quantity)` values that runs attain then. Signals are constant on short steps."""
    M, G, H, F = (matrix.at(point[None])[0] for matrix in (lifted.M, lifted.G, lifted.H, lifted.F))
    size, rows, pushed, times = lifted.size, [H], [np.abs(F).sum(axis=1)], [0.0]
    lead_in = 0 if start == 0 else count if lifted.signals else 1
    legs = [(1.0, int(end))] if lifted.discrete else [(start, lead_in), (end - start, count * (end > start))]
    for length, steps in legs:
        joint = np.pad(np.hstack([M, G]), ((0, lifted.signals), (0, 0)))
        joint = joint if lifted.discrete else expm(joint * length / max(steps, 1))
        for _ in range(steps):
            moved = rows[-1] @ joint[:size]
            rows.append(moved[:, :size])
            pushed.append(pushed[-1] + np.abs(moved[:, size:]).sum(axis=1))
            times.append(times[-1] + (1 if lifted.discrete else length / steps))
    first = int(start) if lifted.discrete else lead_in
    response = np.array(rows[first:]) @ lifted.start.toarray()
    sides = np.stack([response, -response])
    corners = None if lifted.predicate.is_box else lifted.predicate.vertices(5000)
    free = np.abs(sides[..., 1:]).sum(axis=3) if corners is None else (sides[..., 1:] @ corners.T).max(axis=3)
    return np.array(times[first:]), sides[..., 0] + free + np.array(pushed[first:])


def escape(lifted, cell, found, rng, samples=6, climbs=15):
    """The furthest that a run gets beyond `found.outer`, as a share of its quantity's size. It should be negative."""
    windows = len(cell.starts)
    per_window = max(300 // windows, 7)

    def beyond(point):
        _, values = supports(lifted, point, cell.starts[0], cell.ends[-1], windows * per_window)
        if values.shape[1] > windows:
            inside = values[:, :-1].reshape(2, windows, per_window, -1).max(axis=2)
            values = np.maximum(inside, values[:, per_window::per_window])
        size = np.abs(values).max(axis=(0, 1)) + 1e-100
        return ((values - found.outer) / size).max().clip(min=-1e6)

    witnesses = found.points.reshape(found.outer.size, len(cell.lower))
    shares = rng.random((samples, len(cell.lower)))
    inside = cell.lower + np.vstack([shares, shares > 0.5]) * (cell.upper - cell.lower)
    points = np.vstack([witnesses[rng.integers(len(witnesses), size=samples)], inside])
    scores = [beyond(point) for point in points]
    if not climbs or not (cell.upper > cell.lower).any():
        return max(scores)
    limits, options = list(zip(cell.lower, cell.upper, strict=True)), {"maxfev": climbs}
    best = minimize(
        lambda point: -beyond(point), points[np.argmax(scores)], (), "Powell", bounds=limits, options=options
    )
    return max(*scores, -best.fun)


def overclaim(lifted, cell, found, rng, samples=3):
    """How far `reached` is beyond what an ODE solver finds for its witness, as a share of the quantity's size."""
    assert (found.points >= cell.lower).all() and (found.points <= cell.upper).all()
    assert (found.times >= cell.starts[:, None]).all() and (found.times <= cell.ends[:, None]).all()
    worst = -np.inf
    for place in map(tuple, rng.permutation(np.argwhere(np.isfinite(found.reached)))[:samples]):
        size = np.abs(np.nan_to_num(found.reached[..., place[2]], neginf=0.0)).max() + 1e-100
        true = _solved(lifted, found.points[place], found.times[place], place[0], place[2])
        worst = max(worst, (found.reached[place] - true) / size)
    return worst


def _solved(lifted, point, time, side, quantity):
    if lifted.discrete:
        return supports(lifted, point, time, time, 0)[1][side, -1, quantity]
    M, G, H, F = (matrix.at(point[None])[0] for matrix in (lifted.M, lifted.G, lifted.H, lifted.F))
    state = np.append(H[quantity] * (1 - 2 * side), np.abs(F[quantity]).sum())
    if time:

        def rate(_, state):
            return np.append(state[:-1] @ M, np.abs(state[:-1] @ G).sum())

        state = solve_ivp(rate, (0, time), state, "LSODA", rtol=1e-10, atol=1e-16).y[:, -1]
    response, predicate = state[:-1] @ lifted.start, lifted.predicate
    if predicate.is_box:
        return response[0] + np.abs(response[1:]).sum() + state[-1]
    size = np.abs(response[1:]).max() + 1e-300
    return response[0] - size * linprog(-response[1:] / size, predicate.A, predicate.b, bounds=(-1, 1)).fun + state[-1]
