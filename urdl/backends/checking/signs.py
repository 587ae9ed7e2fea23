"""What can be read off a model: the signs that a quantity can take, and ranges that never move. Nothing is rounded."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from urdl.numerics.graphs import marked, reachable
from urdl.numerics.intervals import enclose
from urdl.numerics.matrices import ParametricMatrix, stack
from urdl.problem.events import jumping, opened
from urdl.problem.system import System
from urdl.sets.arrays import Floats, Indices, Mask
from urdl.sets.decimals import is_typed

# A sum of parts of both signs has a known sign only if it clears zero by this share of their sizes.
_CLEAR = 1e-12
_MOST_READ = 10_000


@dataclass(frozen=True, eq=False)
class Signs:
    """For each entry of some vector: whether it may be positive, may be negative, and is certainly not zero."""

    positive: Mask
    negative: Mask
    nonzero: Mask


def initial_signs(system: System) -> Signs:
    """Of `[x; u; 1]` at time 0."""
    star, count = system.initial, len(system.states)
    generators = coo_array(star.generators)
    ends = _times(generators.data, np.stack([star.predicate.lower, star.predicate.upper])[:, generators.col])
    lows = [star.center, ends.min(axis=0), [given.lower for given in system.inputs], [1.0]]
    highs = [star.center, ends.max(axis=0), [given.upper for given in system.inputs], [1.0]]
    places = np.concatenate([np.arange(count), generators.row, np.arange(count, system.dynamics.shape[1])])
    return _of_sums(places, np.concatenate(lows), np.concatenate(highs), system.dynamics.shape[1])


def lasting_signs(system: System) -> Signs:
    """Of `[x; u; 1]` at all times. In continuous time a state's own decay or growth never takes it through zero."""
    start, size = initial_signs(system), system.dynamics.shape[1]
    resets = list(system.schedule.resets) if system.schedule else []
    # The flow's rows come first, and then those of each reset.
    places, columns, gains = _entries(system, stack([system.dynamics, *resets]) if resets else system.dynamics)
    parts, rows = np.divmod(places, max(len(system.states), 1))
    coupling = (rows != columns) | system.discrete | (parts > 0)
    keeps, flips = coupling & gains.positive, coupling & gains.negative
    if not (flips.any() or start.negative.any()):
        positive, negative = reachable(start.positive, columns[keeps], rows[keeps]), start.negative
    else:
        sources = np.concatenate([columns[keeps], size + columns[keeps], columns[flips], size + columns[flips]])
        targets = np.concatenate([rows[keeps], size + rows[keeps], size + rows[flips], rows[flips]])
        seeds = np.concatenate([start.positive, start.negative])
        positive, negative = reachable(seeds, sources, targets).reshape(2, size)
    lingers = np.tile(np.arange(size) >= len(system.states), (1 + len(resets), 1))
    lingers[0] |= not system.discrete
    # In a step or a tick a state stays off zero if it keeps some of itself, and all that is added has its sign.
    own = (rows == columns) & gains.nonzero
    lingers[parts[own], rows[own]] = True
    return Signs(positive, negative, start.nonzero & (positive != negative) & lingers.all(axis=0))


def signs_of(system: System, matrix: ParametricMatrix, vector: Signs) -> Signs:
    """Of `matrix @ [x; u; 1]`, where that vector has these signs."""
    rows, columns, gains = _entries(system, matrix)
    up, down = vector.positive[columns], vector.negative[columns]

    positive = marked(rows[gains.positive & up | gains.negative & down], matrix.shape[0])
    negative = marked(rows[gains.positive & down | gains.negative & up], matrix.shape[0])
    nonzero = marked(rows[gains.nonzero & vector.nonzero[columns]], matrix.shape[0])
    return Signs(positive, negative, nonzero & (positive != negative))


def _entries(system: System, matrix: ParametricMatrix) -> tuple[Indices, Indices, Signs]:
    lower, upper = system.domain.region.lower, system.domain.region.upper
    if system.schedule:
        matrix, pulses = opened(matrix, len(lower)), len(system.schedule.pulses)
        lower, upper = np.append(lower, np.zeros(1 + pulses)), np.append(upper, [np.inf] + [1.0] * pulses)
    ranges = np.array([enclose(term, lower, upper) for term in matrix.terms])
    ends = _times(matrix.value, ranges[matrix.term].T)
    keys = matrix.row * matrix.shape[1] + matrix.column
    if (keys[1:] > keys[:-1]).all():
        # Each place has one part, so nothing can cancel.
        low, high = np.minimum(*ends), np.maximum(*ends)
        return matrix.row, matrix.column, Signs(~(high <= 0), ~(low >= 0), (low > 0) | (high < 0))
    places, place = np.unique(keys, return_inverse=True)
    rows, columns = np.divmod(places, matrix.shape[1])
    return rows, columns, _of_sums(place, ends.min(axis=0), ends.max(axis=0), len(places))


def _times(left: Floats, right: Floats) -> Floats:
    """A product that underflows keeps its sign."""
    product = left * right
    if product.all():
        return product
    return np.where(product == 0, np.sign(left) * np.sign(right) * math.ulp(0.0), product)


def _of_sums(places: Indices, lows: Floats, highs: Floats, size: int) -> Signs:
    def total(parts: Floats | Mask) -> Floats:
        return np.bincount(places, weights=parts, minlength=size).astype(float)

    above = total(lows) > _CLEAR * total(np.abs(lows))
    below = total(highs) < -_CLEAR * total(np.abs(highs))
    return Signs((total(~(highs <= 0)) > 0) & ~below, (total(~(lows >= 0)) > 0) & ~above, above | below)


def known_bounds(system: System, watched: ParametricMatrix, ends: Floats) -> Floats:
    """Bounds on `+y` and `-y` from time 0 to each of the `ends`, as `(side, end, quantity)`. Most are infinite.

    A quantity that cannot change sign stops at zero, and a state that has not moved keeps its declared range.
    """
    signs = signs_of(system, watched, lasting_signs(system))
    bounds = np.where(np.stack([signs.positive, signs.negative]), np.inf, 0.0)[:, None].repeat(len(ends), axis=1)
    alone = np.bincount(watched.row, minlength=watched.shape[0])[watched.row] == 1
    plain = watched.is_plain & (watched.value == 1)
    moves = np.bincount(system.dynamics.row, minlength=watched.shape[1]) + system.discrete > 0
    useful = (watched.column < len(system.states)) & (~moves[watched.column] | (ends[0] == 0))
    useful &= ~jumping(system)[watched.column]
    for entry in np.flatnonzero(alone & plain & useful)[:_MOST_READ]:
        row, state = watched.row[entry], watched.column[entry]
        unmoved = (ends == 0) | ~moves[state]
        bounds[:, unmoved, row] = np.minimum(bounds[:, unmoved, row], _declared(system, state)[:, None])
    return bounds


def _declared(system: System, state: int) -> Floats:
    star = system.initial
    entries = slice(*star.generators.indptr[state : state + 2])
    columns, center = star.generators.indices[entries], star.center[state]
    if not len(columns):
        ends = [center, -center]
    elif star.generators.data[entries].tolist() == [1] and center == 0:
        ends = [star.predicate.upper[columns[0]], -star.predicate.lower[columns[0]]]
    else:
        ends = [np.inf, np.inf]
    return np.array([end if is_typed(end) else np.inf for end in ends])
