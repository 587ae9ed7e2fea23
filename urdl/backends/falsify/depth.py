"""How deep a set gets into a bad region, and the direction that best separates the two.

A convex set misses the region `excess_i >= 0` exactly when `w @ excess < 0` all over it, for some weights `w >= 0`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from urdl.flow.impulse import Influence, Signals
from urdl.problem.runs import Course, without_repeats
from urdl.sets.arrays import Floats
from urdl.sets.polytope import Polytope
from urdl.sets.programs import LinearProgram

_ROUNDS = 40
# Adding columns stops when the depth is known to this share of itself.
_ACCURACY = 0.02


@dataclass(frozen=True, eq=False)
class Deepest:
    """The run that gets deepest into a region, at one point and time.

    No run has a larger `weights @ excess` than `depth`, up to the accuracy of the computation, so where that is
    negative the weights separate the set from the region. `excess` is that of `alpha` and `signals`, which are in the
    lifted form's units. After an overflow `depth` is NaN. All this is of the runs that take the `course`.
    """

    depth: float
    weights: Floats
    excess: Floats
    alpha: Floats
    signals: Signals
    impulse: Influence
    course: Course = field(default_factory=Course)


def deepest_of(impulse: Influence, predicate: Polytope, limits: Floats) -> Deepest:
    offset, weights, extremes = impulse.center - limits, np.ones(len(limits)), list[Signals]()

    def furthest(weights: Floats) -> Floats:
        extremes.append(impulse.worst_signals(weights))
        return impulse.effect(extremes[-1])

    if len(limits) > 1 and impulse.is_finite:
        units = natural_units(impulse.radius, impulse.center, limits)
        if found := by_columns(offset, furthest, impulse.generators, predicate, units):
            return Deepest(*found[:4], _mixture(extremes, found[4]), impulse)
    alpha = predicate.argmax(weights @ impulse.generators)
    excess = offset + impulse.generators @ alpha + furthest(weights)
    return Deepest(excess.sum() if impulse.is_finite else np.nan, weights, excess, alpha, extremes[-1], impulse)


def by_columns(
    offset: Floats, furthest: Callable[[Floats], Floats], generators: Floats, predicate: Polytope, units: Floats
) -> tuple[float, Floats, Floats, Floats, Floats] | None:
    """How deep `offset + generators @ alpha + c` gets, for `c` in a convex set that is `furthest` along given weights.

    It is column generation: each round mixes the extreme points so far, and adds the one that the dual weights call
    for. It gives the first four fields of `Deepest` and the extreme points' shares, or None if the solver fails.
    """
    columns, found = [furthest(np.ones(len(offset)))], None
    for _ in range(_ROUNDS):
        if (solved := deepest_mixture(offset[:, None] + np.array(columns).T, generators, predicate, units)) is None:
            break
        shares, alpha, weights = solved
        excess = offset + generators @ alpha + shares @ np.array(columns)
        columns.append(furthest(weights))
        depth = float(weights @ (offset + columns[-1]) + predicate.support(weights @ generators))
        found = depth, weights, excess, alpha, shares
        if depth - (excess / units).min() <= _ACCURACY * abs(depth) + 1e-9:
            break
    return found


def natural_units(radius: Floats, center: Floats, limits: Floats) -> Floats:
    """A unit for each half-space in which the set is about 1 wide, so that tolerances mean the same in all."""
    units = radius + 1e-6 * (np.abs(center) + np.abs(limits))
    return np.where(units > 0, units, 1.0)


def deepest_mixture(
    columns: Floats, generators: Floats, predicate: Polytope, units: Floats
) -> tuple[Floats, Floats, Floats] | None:
    """Maximise the least of `(columns @ shares + generators @ alpha) / units`, over shares that sum to 1.

    Returns the shares, `alpha` and the dual weights, or None if the solver fails.
    """
    (count, mixed), size = columns.shape, len(predicate.lower)
    cuts = np.vstack([predicate.A, predicate.A_eq])
    sizes = np.abs(cuts).max(axis=1, initial=0)
    sizes[sizes == 0] = 1.0
    # Since the shares sum to 1, the part that all columns have in common moves to the right side.
    common = columns[:, 0] / units
    matrix = np.block(
        [
            [np.ones((count, 1)), common[:, None] - columns / units[:, None], -generators / units[:, None]],
            [np.zeros((1, 1)), np.ones((1, mixed)), np.zeros((1, size))],
            [np.zeros((len(cuts), 1 + mixed)), cuts / sizes[:, None]],
        ]
    )
    least = np.concatenate([np.full(len(predicate.b), -np.inf), predicate.b_eq]) / sizes
    most = np.concatenate([predicate.b, predicate.b_eq]) / sizes
    rows = np.concatenate([np.full(count, -np.inf), [1.0], least]), np.concatenate([common, [1.0], most])
    lower = np.concatenate([[-np.inf], np.zeros(mixed), predicate.lower])
    upper = np.concatenate([[np.inf], np.ones(mixed), predicate.upper])
    if not np.isfinite(matrix).all():
        return None
    program = LinearProgram(matrix, rows, (lower, upper))
    solution = program.maximise(np.eye(1, len(lower))[0])
    if solution is None:
        return None
    solution = np.clip(solution, lower, upper)
    return solution[1 : 1 + mixed], solution[1 + mixed :], np.maximum(program.prices()[:count], 0) / units


def _mixture(extremes: Sequence[Signals], shares: Floats) -> Signals:
    used = np.flatnonzero(shares > 0)
    mixed = []
    for versions in zip(*(extremes[index] for index in used.tolist()), strict=True):
        times = np.unique(np.concatenate([version.times for version in versions]))
        values = shares[used] @ np.array([version.at(times) for version in versions])
        mixed.append(without_repeats(times, np.clip(values, -1, 1)))
    return tuple(mixed)
