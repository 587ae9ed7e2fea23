"""Make a large system smaller: keep only the states near what is watched, and merge generators that act alike."""

from dataclasses import replace

import numpy as np
from scipy.sparse import block_diag, csr_array

from urdl.flow.growth.bounds import GrowthBound
from urdl.flow.growth.norms import Norm, distances, row_rates
from urdl.flow.uniformisation import candidate_scales
from urdl.flow.windows import Cell
from urdl.numerics.graphs import depth
from urdl.numerics.interval_matrices import IntervalMatrix
from urdl.numerics.matrices import ParametricMatrix
from urdl.problem.lifted import Lifted
from urdl.problem.slicing import needed_states, restrict, upstream
from urdl.sets.arrays import Floats, Indices, Mask
from urdl.sets.polytope import Polytope

# Beyond so many states it pays to look for a smaller system: for a proof, and for single runs.
LARGE, _LONG = 80, 1_000
_STEEPNESS = np.geomspace(0.01, 6, 12)
_LARGEST_EXPONENT = 600.0
_WORTH_REDUCING = 0.9
_EVENING = 4.0
# Where no accuracy is asked for, and at the most that is, as shares of a crude bound.
_ROUGH, _FINEST = 1e-6, 1e-30


def cost(system: Lifted) -> float:
    """The work of both reductions."""
    return 2e7 + 2000.0 * len(system.M.value)


def nearby(lifted: Lifted, box: tuple[Floats, Floats], horizon: float) -> tuple[Lifted, Floats]:
    """The part that the watched rows need in this box of parameters, and how far the rest can move each of them."""
    whole = upstream(lifted, np.arange(lifted.watched))
    if whole.size <= _LONG or whole.schedule:
        return whole, np.zeros(whole.watched)
    states, error = _near(whole, box, horizon)
    return restrict(whole, states), error


def nearby_states(lifted: Lifted, point: Floats, horizon: float) -> Indices:
    """The states that matter for one value of the parameters."""
    states = needed_states(lifted)
    if len(states) <= _LONG or lifted.schedule:
        return states
    return np.intersect1d(states, _near(lifted, (point, point), horizon)[0])


def neighbourhood(system: Lifted, cell: Cell, allowed: Floats) -> tuple[Lifted, Floats]:
    """The system on its `near_states`, and how far that moves each `(window, quantity)` at most."""
    kept, error = near_states(system, cell, allowed)
    if len(kept) > _WORTH_REDUCING * system.size:
        return system, np.zeros_like(error)
    return upstream(restrict(system, kept), np.arange(system.watched)), error


def near_states(system: Lifted, cell: Cell, allowed: Floats) -> tuple[Indices, Floats]:
    """The states within some radius of the watched ones, and how far that moves each `(window, quantity)` at most.

    Let `d` be a state's distance in the graph, and `r` the radius. In the units `u = scale cosh(a d) / cosh(a (r + 1))`
    the matrix grows at some rate `g`. The states just beyond the radius stay below `Z exp(g t) u`, where `Z` bounds the
    initial state and the signals. So, by comparison, does the error within it, and there `u` falls off exponentially.
    """
    whole = np.arange(system.size), np.zeros((len(cell.ends), system.watched))
    if system.schedule:
        return whole
    intervals, held, horizon = IntervalMatrix.of(system.M, cell), system.held, float(cell.ends[-1])
    if not system.discrete and _spreads_everywhere(system, intervals, horizon):
        return whole
    scales = np.column_stack([np.ones(system.size), *candidate_scales(system, cell.center, horizon)])
    rates = row_rates(intervals, scales, system.discrete).clip(0)
    norms = (Norm(system, cell, GrowthBound(rate, u, u, np.inf), held) for rate, u in zip(rates, scales.T, strict=True))
    norm, distance = min(norms, key=lambda norm: norm.looseness), np.where(held, 0.0, distances(system))
    growth = np.concatenate([_growth(norm, intervals, distance, some) for some in np.split(_STEEPNESS, 2)])

    crude = np.outer(norm.sources[0] + cell.ends * norm.sources[1], norm.watch)
    share = np.maximum(allowed / crude, _FINEST) if np.isfinite(allowed).any() else np.full(crude.shape, _ROUGH)
    # `cosh(x) >= exp(x) / 2`, the units may have been evened out, and a further 1% covers rounding.
    exponents = np.outer(growth, cell.ends) + np.log(2.02 * _EVENING)
    needed = (exponents - np.log(np.nan_to_num(share, nan=1.0).min(axis=1).clip(max=1.0))).max(axis=1)
    beyond = np.where(needed + _STEEPNESS < _LARGEST_EXPONENT, np.ceil(needed / _STEEPNESS), np.inf)
    best = int(np.argmin(beyond))
    error = np.exp(exponents[best] - _STEEPNESS[best] * beyond[best])[:, None] * crude
    radius = beyond[best] - 1 if np.isfinite(error).all() else np.inf
    if (system.discrete or not horizon) and horizon <= radius:
        # Nothing crosses more than one edge in a whole step, or any in no time.
        radius, error = horizon, np.zeros_like(crude)
    kept = np.flatnonzero(distance <= radius)
    return kept, error if len(kept) < system.size else np.zeros_like(crude)


def merge_alike(system: Lifted, cell: Cell) -> Lifted:
    """The same supports from fewer columns, where the flow keeps signs.

    If no state can lower another, and each watched row has one sign, then all generators of one sign are at their worst
    together, and may as well be one. A signal of one sign is at its worst when it is constant, so it joins them.
    """
    generators, M = system.start[:, 1:], system.M
    if system.schedule or (generators.shape[1] < 2 and not system.signals):
        return system
    moving = ~system.held | (np.diff(generators.indptr) > 0)
    couplings = M.select(moving[M.column] & ((M.row != M.column) | system.discrete))
    raising, lowering = IntervalMatrix.of(system.H.select(moving[system.H.column]), cell).signs()
    if not ((raising | lowering).all() and IntervalMatrix.of(couplings, cell).signs()[0].all()):
        return system

    if system.signals and not len(system.F.value):
        system = _holding_signals(system, *IntervalMatrix.of(system.G.transposed(), cell).signs())
    if system.predicate.is_box and system.start.shape[1] > 2:
        entries = system.start[:, 1:].tocoo()
        rising, falling = (np.bincount(entries.col, sign * entries.data < 0, entries.shape[1]) == 0 for sign in (1, -1))
        mixture = _mixture(np.append(False, rising), np.append(False, falling))
        system = replace(system, start=csr_array(system.start @ mixture), predicate=Polytope.cube(mixture.shape[1] - 1))
    return system


@np.errstate(all="ignore")
def _near(lifted: Lifted, box: tuple[Floats, Floats], horizon: float) -> tuple[Indices, Floats]:
    """Allowing no error asks for the least that is offered, which is far below rounding."""
    states, error = near_states(lifted, Cell(*box, np.zeros(1), np.array([horizon])), np.zeros((1, 1)))
    return (states, error[0]) if len(states) else (np.arange(lifted.size), np.zeros(lifted.watched))


def _holding_signals(system: Lifted, rising: Mask, falling: Mask) -> Lifted:
    """The signals of one sign as one more held state, with a generator of its own."""
    mixed, size = np.flatnonzero(~(rising | falling)), system.size
    if len(mixed) == system.signals:
        return system
    load, shape = system.G.mix_columns(_mixture(rising, falling)[:, [-1]]), (size + 1, size + 1)
    holding = ParametricMatrix.constant(csr_array(([float(system.discrete)], ([size], [size])), shape=shape))
    M = replace(system.M, shape=shape) + replace(load, column=load.column + size) + holding
    return Lifted(
        M=M.select(M.value != 0),
        G=replace(system.G.take(np.arange(size), mixed), shape=(size + 1, len(mixed))),
        H=replace(system.H, shape=(system.watched, size + 1)),
        F=replace(system.F, shape=(system.watched, len(mixed))),
        start=csr_array(block_diag([system.start, [[1.0]]])),
        predicate=system.predicate.times_cube(1),
        discrete=system.discrete,
    )


def _spreads_everywhere(system: Lifted, intervals: IntervalMatrix, horizon: float) -> bool:
    """Whether even the slowest diffusion covers the graph, so that a radius is not worth looking for."""
    pace = np.median(np.abs(intervals.center.diagonal()))
    return bool(
        pace * horizon > 100 and depth(intervals.center, int(system.H.column.max(initial=0))) ** 2 < 4 * pace * horizon
    )


def _growth(norm: Norm, intervals: IntervalMatrix, distance: Floats, steepness: Floats) -> Floats:
    """A rate for the whole state, and for the units of each steepness or ones that are at most `_EVENING` smaller."""
    discrete = norm.system.discrete
    units = norm.growth.least[:, None] * np.cosh(np.minimum(np.outer(distance, steepness), _LARGEST_EXPONENT))
    growth = row_rates(intervals, units, discrete)
    if norm.exponent > 2:
        # A position and its velocity can trade rates, and do best with equal ones.
        rates = intervals.rates(units, signed=not discrete)
        shares = np.nan_to_num(rates / rates.max(axis=0), nan=1.0).clip(_EVENING**-2, 1.0)
        growth = np.minimum(growth, row_rates(intervals, units * np.sqrt(shares), discrete))
    return np.maximum(growth, norm.growth.rate)


def _mixture(rising: Mask, falling: Mask) -> csr_array:
    """Keeps the columns of mixed sign in their order, and adds the sum of the others' absolute values as the last."""
    mixed = ~(rising | falling)
    count = int(mixed.sum())
    target = np.where(mixed, np.cumsum(mixed) - 1, count)
    signs = np.where(mixed | rising, 1.0, -1.0)
    return csr_array((signs, (np.arange(len(mixed)), target)), shape=(len(mixed), count + 1))
