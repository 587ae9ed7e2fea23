"""Choose a norm in which a large system grows little over a cell. Callers silence NumPy's warnings."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from urdl.flow.growth import energy, lyapunov
from urdl.flow.growth.bounds import Dissipation, GrowthBound
from urdl.flow.uniformisation import balanced
from urdl.flow.windows import Cell
from urdl.numerics.interval_matrices import IntervalMatrix
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.rounding import FLOOR, ROOT_OF_TINY, SQUARABLE, ZERO, above, gamma, or_infinite
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats, Mask

# Below this exponent of growth no other norm can gain much, and beyond so many entries none is then tried.
LITTLE_GROWTH, _MANY_ENTRIES = 3.0, 300_000
# Beyond this one, a dense Lyapunov function is worth its work.
_MUCH_GROWTH = 8.0
# Local units are worth their growth where they shrink the first motion of a few columns this much.
_LOCAL, _FEW_COLUMNS = 1e-2, 4


@dataclass(frozen=True, eq=False)
class Norm:
    """A system's `growth` over a cell, and the sizes of its other matrices in that norm."""

    system: Lifted
    cell: Cell
    growth: GrowthBound
    held: Mask

    @cached_property
    def watch(self) -> Floats:
        """Each row of `H largest`, in the dual norm."""
        sizes = IntervalMatrix.of(self.system.H.scaled(None, self.growth.largest), self.cell).sizes
        return row_norms(sizes, dual(self.growth.order))

    @cached_property
    def sources(self) -> Floats:
        """The norms of `start / least` and of `G / least`, with their columns in any mixture within `[-1, 1]`."""
        parts = abs(self.system.start), IntervalMatrix.of(self.system.G, self.cell).sizes
        sums = np.array([above(part @ np.ones(part.shape[1]), part.shape[1]) / self.growth.least for part in parts])
        return row_norms(csr_array(sums), self.growth.order)

    @cached_property
    def crude(self) -> Floats:
        """A bound on each `(window, quantity)` but for `F`: `|H| (exp(g t) |start| + integral(exp(g s)) |G|)`."""
        rate, cell = self.growth.rate, self.cell
        free = np.exp(np.maximum(rate * cell.starts, rate * cell.ends)) * self.sources[0]
        state = free + integral(rate, cell.ends, self.system.discrete) * self.sources[1]
        return or_infinite(above(np.outer(state, self.watch), 1e4))

    @property
    def exponent(self) -> float:
        return self.growth.rate * float(self.cell.ends[-1])

    @property
    def looseness(self) -> float:
        """The logarithm of how much it magnifies errors, which are measured as sums of squares."""
        size = np.log(max(self.sources.sum() * self.watch.max(initial=0.0), FLOOR))
        converted = math.log(self.system.size) / 2 * (self.growth.order != 2)
        return float(np.nan_to_num(self.exponent + size + converted, nan=np.inf))


def candidates(system: Lifted, cell: Cell, work: float) -> tuple[list[Norm], float]:
    """Some norms, the best for residuals first, and the work spent. A dense one may take up to `work`."""
    held = system.held
    moving, horizon = np.flatnonzero(~held), max(float(cell.ends[-1]), 1.0 if system.discrete else SQUARABLE)
    M, found = system.M.take(moving, moving) if held.any() else system.M, list[Norm]()
    spent = 2e7 + 1500.0 * len(M.value)

    def add(growth: GrowthBound | None) -> float:
        if growth is not None:
            found.append(Norm(system, cell, _with_held(system, cell, growth, held), held))
        return min((norm.exponent for norm in found if norm.exponent < math.inf), default=math.inf)

    for growth in _sparse_growths(M, cell, horizon, system.discrete):
        if add(growth) <= LITTLE_GROWTH and (len(M.value) > _MANY_ENTRIES or found[-1].growth.pairs is not None):
            break
    if add(None) > _MUCH_GROWTH and (dear := lyapunov.cost(M, cell)) <= work:
        add(lyapunov.growth(M, cell, horizon, system.discrete))
        spent += dear
    found.sort(key=lambda norm: norm.looseness)
    if (
        M.parameters
        and len(M.terms) <= energy.MOST_TERMS
        and system.start.shape[1] <= _FEW_COLUMNS
        and (local := _local(found[0], M))
    ):
        add(local)
        found.insert(0 if found[-1].exponent <= found[0].exponent + LITTLE_GROWTH else len(found), found.pop())
    return found, spent


def dual(order: float) -> float:
    return {1: math.inf, 2: 2, math.inf: 1}[order]


def row_norms(sizes: csr_array, order: float) -> Floats:
    """Upper bounds. Squares of tiny numbers must not underflow."""
    largest, count = sizes.max(axis=1).toarray().ravel(), np.diff(sizes.indptr)
    if order != math.inf:
        shares = (sizes.data / np.repeat(np.maximum(largest, FLOOR), count)) ** order
        largest = largest * np.bincount(np.repeat(np.arange(len(count)), count), shares, len(count)) ** (1 / order)
    return largest * (1 + gamma(int(count.max(initial=0)) + 32))


def integral(rate: float, times: Floats, discrete: bool) -> Floats:
    """Of `exp(rate s)` from 0 to each time, or its sum over the steps before."""
    if abs(rate) < ZERO:
        return times
    return np.expm1(rate * times) / (np.expm1(rate) if discrete else rate)


def row_rates(intervals: IntervalMatrix, units: Floats, discrete: bool) -> Floats:
    """For each column of `units`, a rate at which the largest `|z_i| / u_i` grows at most."""
    largest = intervals.rates(units, signed=not discrete).max(axis=0)
    return np.log(np.maximum(largest, 1e-3)) + gamma(64) if discrete else largest


def distances(system: Lifted) -> Floats:
    """How many edges of the graph lie between each state and the watched ones."""
    from scipy.sparse.csgraph import dijkstra

    M, watched = system.M, np.unique(system.H.column)
    if not len(watched):
        return np.full(system.size, np.inf)
    graph = csr_array((np.ones(len(M.row)), (M.row.astype(np.int32), M.column.astype(np.int32))), shape=M.shape)
    return dijkstra(graph, indices=watched, unweighted=True, min_only=True)


def _local(norm: Norm, M: ParametricMatrix) -> GrowthBound | None:
    """A maximum norm in units that grow with the distance from what is watched, so that far residuals hardly count.

    None unless that is where the parameters and the loads first act. A diffusion grows little in these units.
    """
    system, cell, moving = norm.system, norm.cell, ~norm.held
    intervals = IntervalMatrix.of(M, cell)
    pace = np.abs(intervals.center.diagonal() - system.discrete).max() * cell.ends[-1]
    units = np.cosh((distances(system)[moving] * np.sqrt(LITTLE_GROWTH / (pace + 1))).clip(0, 30))
    start = abs(system.start) @ np.ones(system.start.shape[1])
    moved = np.abs([part @ start[moving] for part in M.parts()]).T @ intervals.radius
    fed = IntervalMatrix.of(system.M, cell).sizes @ (start * norm.held) + IntervalMatrix.of(
        system.G, cell
    ).sizes @ np.ones(system.signals)
    motion = moved + fed[moving]
    if not np.linalg.norm(motion / units) < _LOCAL * np.linalg.norm(motion):
        return None
    return GrowthBound(float(row_rates(intervals, units[:, None], system.discrete)[0]), units, units, math.inf)


def _sparse_growths(M: ParametricMatrix, cell: Cell, horizon: float, discrete: bool) -> Iterator[GrowthBound | None]:
    ones = np.ones(M.shape[0])
    if not M.shape[0]:
        yield GrowthBound(0.0, ones, ones)
        return
    # A decay matters only where the early, larger values are not asked for.
    decays = bool(cell.starts[0] > horizon / 4)
    if not discrete:
        yield energy.springs(M, cell, horizon)
    yield (energy.euclidean_steps if discrete else energy.euclidean)(M, cell, horizon, decays)
    intervals = IntervalMatrix.of(M, cell)
    units = np.column_stack([ones, balanced(IntervalMatrix.of(M.select(M.row != M.column), cell).sizes)])
    by_rows, by_columns = row_rates(intervals, units, discrete), row_rates(intervals.transposed(), 1 / units, discrete)
    for rates, order in ((by_rows, math.inf), (by_columns, 1)):
        best = int(rates[1] < rates[0] - 1 / horizon)
        yield GrowthBound(float(rates[best]), units[:, best], units[:, best], order)


def _with_held(system: Lifted, cell: Cell, growth: GrowthBound, held: Mask) -> GrowthBound:
    """From the moving states `x` to all. The held ones `h` add `B h` to `x'`.

    Their units are such that `|B h|` times the horizon is at most `|h|`. Then, but for the growth,
    `|x(t)| <= |x(0)| + |h|`, and the norm of both together at most doubles.
    """
    if not held.any():
        return growth
    moving, still = np.flatnonzero(~held), np.flatnonzero(held)
    sizes = abs(system.start) @ np.ones(system.start.shape[1])
    # They count at least as much as the moving states do, for the sake of those that feed nothing.
    weights = (np.abs(sizes[moving] / growth.least).max(initial=0.0) or 1.0) / np.where(sizes > 0, sizes, np.inf)[still]
    if len(moving):
        feeds = system.M.take(moving, still).scaled(1 / growth.least, None).transposed()
        needed = (
            row_norms(IntervalMatrix.of(feeds, cell).sizes, growth.order)
            * cell.ends[-1]
            * len(still) ** (1 - 1 / growth.order)
        )
        weights = np.maximum(weights, above(needed, 1e4))
    largest, least = np.empty((2, system.size))
    largest[moving], least[moving] = growth.largest, growth.least
    largest[still] = least[still] = 1 / weights.clip(ROOT_OF_TINY)
    pairs = None if growth.pairs is None else moving[growth.pairs]
    if dissipation := growth.dissipation:
        entries = dissipation.matrix.tocoo()
        matrix = csr_array((entries.data, (moving[entries.row], moving[entries.col])), shape=system.M.shape)
        dissipation = Dissipation(max(dissipation.rate, growth.rate, 0.0), matrix, dissipation.masses)
    return GrowthBound(max(growth.rate, 0.0), 2 * largest, least, growth.order, pairs, growth.form, dissipation)
