"""Growth in sums of squares: the Euclidean norm of a diffusion, and the energy of masses and springs.

The energy hardly grows, where any norm that ignores signs grows with the frequency.
"""

import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.sparse import csr_array, diags_array

from urdl.flow.growth.bounds import Dissipation, GrowthBound
from urdl.flow.windows import Cell
from urdl.numerics.eigenvalues import half, rounding, top
from urdl.numerics.interval_matrices import IntervalMatrix, spectral
from urdl.numerics.intervals import enclose
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.rounding import gamma
from urdl.numerics.terms import Term, product
from urdl.sets.arrays import Floats, Mask

# A spring to the ground, as a frequency times the horizon, keeps positions bounded. It costs `exp(_GROUNDING / 2)`.
_GROUNDING = 3.0
# Units that span more than this exponent cost more than their symmetry saves.
_WIDEST_UNITS = 12.0
_DISSIPATED = 0.8
MOST_TERMS = 200


def euclidean(M: ParametricMatrix, cell: Cell, horizon: float, decays: bool) -> GrowthBound | None:
    """For `z' = f N z` in the units of `_Weighed`, `E^2 = sum(z^2 / f)` has `E E' = z N z <= top(N) |z|^2`."""
    if len(M.terms) > MOST_TERMS:
        return None
    weighed = _Weighed.of(M, cell)
    largest = _top(weighed.matrix, weighed.units, cell, 1 / horizon, decays)
    return GrowthBound(
        weighed.rate(largest),
        weighed.units * math.sqrt(weighed.most),
        weighed.units * math.sqrt(weighed.least),
        dissipation=weighed.dissipation(weighed.matrix, largest, cell, 1 / horizon, decays),
    )


def euclidean_steps(M: ParametricMatrix, cell: Cell, steps: float, decays: bool) -> GrowthBound | None:
    """In discrete time. The Euclidean norm of `M` is the largest eigenvalue of `[0 M; M' 0]`.

    With `2 D` in that matrix's first block, its largest eigenvalue is 1 plus the rate of the dissipation `D`.
    """
    if len(M.terms) > MOST_TERMS:
        return None
    size, units = M.shape[0], symmetrising(IntervalMatrix.of(M, cell).center)
    inner, weights = M.scaled(1 / units, units), np.column_stack([np.ones(2 * size), np.tile(1 / units, 2)])
    doubled = replace(inner, shape=(2 * size, 2 * size), column=inner.column + size, value=2 * inner.value)

    def largest(matrix: ParametricMatrix, negative: bool) -> float:
        intervals = IntervalMatrix.of(matrix, cell)
        return top(half(intervals, 1), weights, 1 / steps, negative, zero=1.0) + rounding(intervals)

    factor = largest(doubled, decays)
    growth = GrowthBound(math.log(max(factor, 1e-3)) + gamma(64), units, units)
    whole = _damping(IntervalMatrix.of(inner, cell), factor)
    if whole is None or decays or factor > 1 + 8 / steps:
        return growth
    # A mode near -1 leaves little room.
    for share in (0.4, 0.1):
        if (rate := largest(doubled + ParametricMatrix.constant(2 * (share * whole)), False) - 1) <= max(
            factor - 1, 0.0
        ) + 1 / steps:
            return replace(growth, dissipation=Dissipation(max(rate, 0.0) + gamma(2), share * whole))
    return growth


def springs(M: ParametricMatrix, cell: Cell, horizon: float) -> GrowthBound | None:
    """For `x' = v`, `v' = f (pull x + drag v)`. Any other state counts as a velocity whose position is never used.

    Let `pull = -S + N`, with `S` symmetric, `S + added >= ground > 0` and `|N| <= stray`. Then
    `E^2 = x (S + added) x + sum(v^2 / f)` is at least `ground |x|^2 + |v|^2 / most`, and
    `E E' <= (added + stray) |x| |v| + top(drag) |v|^2`.
    """
    size = M.shape[0]
    # A position's equation is one constant times a velocity of its own.
    lone = M.is_plain & (M.value != 0) & (np.bincount(M.row, minlength=size) == 1)[M.row]
    if not lone.any() or len(M.terms) > MOST_TERMS:
        return None
    lone &= ~np.isin(M.column, M.row[lone])
    lone &= (np.bincount(M.column[lone], minlength=size) == 1)[M.column]
    if not lone.any():
        return None
    pairs, velocity, gain = np.stack([M.row[lone], M.column[lone]]), np.arange(size), np.ones(size)
    velocity[pairs[0]], gain[pairs[0]] = pairs[1], M.value[lone]
    positions = velocity != np.arange(size)

    # Each position is filed under its velocity.
    weighed = _Weighed.of(replace(M, column=velocity[M.column], value=M.value * gain[M.column]).select(~lone), cell)
    pulls = positions[M.column[~lone]]
    pull, drag = weighed.matrix.select(pulls), weighed.matrix.select(~pulls)
    intervals, tick = IntervalMatrix.of(pull, cell), 1 / horizon
    # A position that is never used would only pass for a loose spring.
    used = pairs[1] if np.isin(pull.row, pairs[1]).all() else np.arange(size)
    softest = -_top(pull.take(used, used), weighed.units[used], cell, tick**2, negative=True)
    stray = spectral(half(intervals, -1).sizes) + rounding(intervals)
    ground = max(softest, max(-softest, 0.0) + stray + (_GROUNDING * tick) ** 2)
    added = (ground - softest) * (1 + gamma(2))
    stiffest = spectral(intervals.sizes) + rounding(intervals) + added + ground
    rate = (added + stray) * math.sqrt(weighed.most / ground) / 2 * (1 + gamma(12))
    # The positions' own rows of `drag` are empty, so its largest eigenvalue is not negative.
    largest = max(_top(drag, weighed.units, cell, tick), 0.0)
    damping = weighed.dissipation(drag, largest, cell, tick, among=~positions)
    units = np.abs(gain) * weighed.units[velocity]
    return GrowthBound(
        rate + weighed.rate(largest),
        units * np.sqrt(np.where(positions, 1 / ground, weighed.most)),
        units * np.sqrt(np.where(positions, 1 / stiffest, weighed.least)),
        pairs=pairs,
        dissipation=damping and replace(damping, rate=rate + max(damping.rate, 0.0)),
    )


def symmetrising(matrix: csr_array) -> Floats:
    """Units that make a matrix symmetric if any do, as for cells of unequal mass."""
    from scipy.sparse.csgraph import connected_components, dijkstra

    size = matrix.shape[0]
    if not (matrix != matrix.T).nnz:
        return np.ones(size)
    sizes = abs(matrix)
    mutual = (sizes > 0).multiply(sizes.T > 0).astype(float).tocsr()
    mutual.indices, mutual.indptr = mutual.indices.astype(np.int32), mutual.indptr.astype(np.int32)
    roots = np.unique(connected_components(mutual, directed=False)[1], return_index=True)[1]
    parent = dijkstra(mutual, indices=roots, unweighted=True, min_only=True, return_predecessors=True)[1]
    parent[roots], own = roots, np.arange(size)
    exponents = np.where(parent == own, 0.0, np.log(sizes[own, parent] / sizes[parent, own]) / 2)
    for _ in range(size.bit_length()):
        exponents, parent = exponents + exponents[parent], parent[parent]
    return np.exp(exponents) if np.abs(exponents).max() <= _WIDEST_UNITS else np.ones(size)


@dataclass(frozen=True, eq=False)
class _Weighed:
    """In these `units` a matrix is `diag(f) matrix`, where each `f` lies in `[least, most]` and is 1 at the centre.

    The `f` are uncertain masses or capacities, which no fixed units can make symmetric.
    """

    matrix: ParametricMatrix
    units: Floats
    least: float
    most: float

    @classmethod
    def of(cls, M: ParametricMatrix, cell: Cell) -> "_Weighed":
        rest, least, most = _without_masses(M, cell)
        units = symmetrising(IntervalMatrix.of(M, cell).center)
        return cls(rest.scaled(1 / units, units), units, least, most)

    def dissipation(
        self,
        part: ParametricMatrix,
        largest: float,
        cell: Cell,
        tick: float,
        negative: bool = False,
        among: Mask | None = None,
    ) -> Dissipation | None:
        """If the part still grows little without it."""
        if (matrix := _damping(IntervalMatrix.of(part, cell), largest, among)) is None:
            return None
        rate = _top(part + ParametricMatrix.constant(matrix), self.units, cell, tick, negative)
        found = Dissipation(self.rate(rate), matrix, max(self.most - 1, 1 - self.least))
        return found if rate <= max(largest, largest / 2) + 2 * tick else None

    def rate(self, eigenvalue: float) -> float:
        """The most that `eigenvalue |z|^2` can be, over `sum(z^2 / f)`."""
        return max(eigenvalue * self.least, eigenvalue * self.most) + gamma(2) * abs(eigenvalue) * self.most


def _top(matrix: ParametricMatrix, units: Floats, cell: Cell, tick: float, negative: bool = False) -> float:
    """No eigenvalue of the symmetric half is larger. The discs are also tried in the units that it had before."""
    intervals, ones = IntervalMatrix.of(matrix, cell), np.ones((len(units), 1))
    weights = ones if (units == 1).all() else np.column_stack([ones, 1 / units])
    return top(half(intervals, 1), weights, tick, negative) + rounding(intervals)


def _damping(intervals: IntervalMatrix, largest: float, among: Mask | None = None) -> csr_array | None:
    """As much of `largest - symmetric half`, at the centre, as all of the box may have, `among` some states.

    None without parameters, since only they leave a residual that is rough enough to need it.
    """
    if not intervals.spread.nnz or not math.isfinite(largest):
        return None
    moves = intervals.radius / np.abs(intervals.middle)
    ones = np.ones(intervals.matrix.shape[0]) if among is None else 1.0 * among
    # The spare part of the shift covers the rounding here, so that no eigenvalue is negative.
    shift = diags_array((largest + 2 * rounding(intervals) + gamma(8) * abs(largest)) * ones)
    return csr_array(
        _DISSIPATED * (1 - moves[moves < 1].max(initial=0.0)) * (shift - (intervals.center + intervals.center.T) / 2)
    )


def _without_masses(M: ParametricMatrix, cell: Cell) -> tuple[ParametricMatrix, float, float]:
    """Divides each row by its `f`: the positive factors that a row has in all of its couplings or in none."""
    if not M.parameters:
        return M, 1.0, 1.0
    coupling, factors = M.row != M.column, [term.factors for term in M.terms]
    couplings = np.bincount(M.row[coupling], minlength=M.shape[0])
    masses, owners = list[Term](), [np.zeros(M.shape[0], dtype=bool)]
    for factor in dict.fromkeys(factor for each in factors for factor in each if factor.parameters):
        has = np.array([factor in each for each in factors])[M.term]
        count = np.bincount(M.row[coupling & has], minlength=M.shape[0])
        whole = ((count == 0) | (count == couplings)).all() and 0 < count.sum() < couplings.sum()
        if whole and enclose(factor, cell.lower, cell.upper)[0] > 0:
            masses.append(factor)
            owners.append(count > 0)
    if not masses:
        return M, 1.0, 1.0

    kinds, kind = np.unique(np.column_stack(owners), axis=0, return_inverse=True)
    divisors = [[mass for mass, owns in zip(masses, row[1:], strict=True) if owns] for row in kinds]
    ends = np.array([enclose(product(each), cell.lower, cell.upper) for each in divisors])
    central = np.array([product(each).at(cell.center[None])[0] for each in divisors])
    keys, key = np.unique(kind[M.row] * len(M.terms) + M.term, return_inverse=True)
    left = (reduce(_divided, divisors[k // len(M.terms)], factors[k % len(M.terms)]) for k in keys)
    # In one order, so that equal products are equal terms.
    quotients = [product(sorted(each, key=repr)) for each in left]
    terms = tuple(dict.fromkeys(quotients))
    term = np.array([terms.index(each) for each in quotients])[key]
    rest = replace(M, terms=terms, term=term, value=M.value * central[kind[M.row]])
    return rest, (ends[:, 0] / central).min() * (1 - gamma(2)), (ends[:, 1] / central).max() * (1 + gamma(2))


def _divided(factors: list[Term], divisor: Term) -> list[Term]:
    if divisor not in factors:
        return [*factors, Term("pow", (divisor,), -1.0)]
    place = factors.index(divisor)
    return factors[:place] + factors[place + 1 :]
