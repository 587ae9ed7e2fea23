"""Upper bounds on many sparse polynomials at once, by branch and bound on `[-1, 1]^d`.

On a box a polynomial is at most its constant term plus the sizes of the others. Since `|T_k'| <= k^2`, its derivative
along an axis is within `sum(k^2 |c|)`, over the higher terms, of its linear coefficient.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from urdl.numerics.rounding import above, gamma
from urdl.numerics.sparse_chebyshev import LowerSet, basis
from urdl.sets.arrays import Floats, Indices

# A box is cut at multiples of this, so that the middle and the radius of the part are exact.
_GRID = 2.0**-10
# Cropping that removes less than this share of the higher terms is followed by a split.
_GOOD_CROP = 0.3
_MOST_ENTRIES, _MOST_ROUNDS = 3_000_000, 60


@dataclass(frozen=True, eq=False)
class Survey:
    """Of some polynomials: `upper` bounds, and as `(axis, polynomial)` their linear coefficients, a lower bound on the
    size of each derivative, and how much of the higher terms belongs to each axis."""

    upper: Floats
    size: Floats
    linear: Floats
    steepness: Floats
    curvature: Floats

    def depths(self, level: Floats, highest: Floats) -> Floats:
        """How far from the end that the linear term favours a polynomial can exceed `level`, along each axis.

        `highest` is any upper bound on it. The depth is at most 2, and a multiple of a power of two.
        """
        with np.errstate(all="ignore"):
            depth = np.fmin((self.upper - level) / np.abs(self.linear), (highest - level) / self.steepness)
        return np.fmin((np.floor(depth.clip(0) / _GRID * (1 + gamma(4))) + 1) * _GRID, 2.0)


@dataclass(frozen=True, eq=False)
class Surveyor:
    """Reads `(terms, polynomials)` arrays of coefficients on one lower set."""

    terms: LowerSet

    def survey(self, coefficients: Floats) -> Survey:
        count, axes = self.terms.orders.shape
        sums = above(self._weights @ np.abs(coefficients), count)
        linear = np.where(self.linear[:, None] > 0, coefficients[self.linear], 0.0)
        size = sums[0] + np.abs(coefficients[0])
        steepness = ((1 - gamma(4)) * np.abs(linear) - sums[1 : 1 + axes]).clip(0)
        return Survey(coefficients[0] + sums[0] + gamma(4) * size, size, linear, steepness, sums[1 + axes :])

    def high_points(self, coefficients: Floats, survey: Survey) -> tuple[Floats, Floats]:
        """The better of the centre and the corner that the linear terms favour: values, and `(axis, polynomial)`."""
        downward = survey.linear < 0
        flipped = (self._odd @ downward.astype(np.float32)).astype(np.int16) & 1
        corner = coefficients.sum(axis=0) - 2 * np.einsum("kp,kp->p", coefficients, flipped.astype(float))
        center = self._at_center @ coefficients
        return np.maximum(corner, center), np.where(corner >= center, 1.0 - 2 * downward, 0.0)

    @cached_property
    def linear(self) -> Indices:
        """For each axis the row of its linear term, or 0 if there is none."""
        rows = np.flatnonzero(self.terms.orders.sum(axis=1) == 1)
        places = np.zeros(self.terms.orders.shape[1], dtype=np.intp)
        places[np.nonzero(self.terms.orders[rows])[1]] = rows
        return places

    @cached_property
    def _weights(self) -> Floats:
        degrees = self.terms.orders.sum(axis=1)
        higher = (self.terms.orders.T * (degrees > 1)).astype(float)
        return np.vstack([degrees > 0, higher**2, higher])

    @cached_property
    def _odd(self) -> np.ndarray:
        return (self.terms.orders & 1).astype(np.float32)

    @cached_property
    def _at_center(self) -> Floats:
        return basis(self.terms.orders, np.zeros((1, self.terms.orders.shape[1])))[0]


@dataclass(frozen=True, eq=False)
class Maxima:
    """`upper` bounds each polynomial. For each group, the best `values` found are those of `owners` at `points`."""

    upper: Floats
    values: Floats
    owners: Indices
    points: Floats
    work: float


def maximise(
    surveyor: Surveyor, coefficients: Floats, groups: Indices, floors: Floats, tolerances: Floats, work: float
) -> Maxima:
    """Until each bound is below its group's floor, or within the tolerance of the group's best value.

    `coefficients` is used up.
    """
    terms, (count, axes) = surveyor.terms, surveyor.terms.orders.shape
    owner, upper, drift = np.arange(len(groups)), np.full(len(groups), -np.inf), np.zeros(len(groups))
    middle, radius, inherited = np.zeros((axes, len(owner))), np.ones((axes, len(owner))), -upper
    values, points, spent = np.full(len(floors), -np.inf), np.zeros((len(floors), axes)), 0.0
    owners = np.zeros(len(floors), dtype=np.intp)
    for rounds in range(1, _MOST_ROUNDS + 1):
        survey, group = surveyor.survey(coefficients), groups[owner]
        found, places = surveyor.high_points(coefficients, survey)
        np.fmax.at(values, group, found)
        best = np.flatnonzero(found == values[group])
        owners[group[best]], points[group[best]] = owner[best], (middle + radius * places)[:, best].T

        # `drift` is how far rounding has moved each polynomial, and pays for the two sums with it here.
        drift = above(drift + gamma(2) * survey.size, 1)
        level, bound = np.maximum(floors, values + tolerances)[group], np.fmin(survey.upper + drift, inherited)
        spent += 40.0 * coefficients.size + 1e6
        undecided = (bound > level) & (survey.curvature.sum(axis=0) > drift)
        undecided &= spent < work and rounds < _MOST_ROUNDS and count * undecided.sum() < _MOST_ENTRIES
        np.maximum.at(upper, owner[~undecided], bound[~undecided])
        if not undecided.any():
            break

        depths = np.where(survey.steepness > 0, 0.0, survey.depths(level - drift, survey.upper))
        cropped = undecided & ((depths < 2) & (depths > 0)).any(axis=0)
        np.maximum.at(upper, owner[cropped], level[cropped])
        chosen, shifts, scales = _parts(survey, depths, np.flatnonzero(undecided))
        coefficients = coefficients.take(chosen, 1)
        owner = owner[chosen]
        drift = drift[chosen]
        inherited = bound[chosen]
        middle, radius = middle[:, chosen] + radius[:, chosen] * shifts, radius[:, chosen] * scales
        size = survey.size[chosen]
        for axis in np.flatnonzero((scales < 1).any(axis=1)).tolist():
            error, growth = terms.restrict(coefficients, axis, shifts[axis], scales[axis])
            drift, size = above(drift + error * size, 2), size * growth
            spent += (10.0 * len(owner) * terms.orders[:, axis].sum()) + 5e5
    return Maxima(upper, values, owners, points, spent)


def leaders(heights: Floats, groups: Indices) -> Indices:
    """The place of the highest in each group, by ascending group."""
    order = np.lexsort((heights, groups))
    return order[np.diff(groups[order], append=-1) != 0]


def _parts(survey: Survey, depths: Floats, undecided: Indices) -> tuple[Indices, Floats, Floats]:
    """The boxes to go on with: whose part each is, and its middle and radius in that box's coordinates."""
    scales, curvature = depths[:, undecided] / 2, survey.curvature[:, undecided]
    shifts = np.where(survey.linear[:, undecided] < 0, -1.0, 1.0) * (1 - scales)
    left = scales * curvature
    split = np.flatnonzero(left.sum(axis=0) > (1 - _GOOD_CROP) * curvature.sum(axis=0))
    axis = left[:, split].argmax(axis=0)
    scales[axis, split] /= 2
    others = shifts[:, split]
    others[axis, np.arange(len(split))] += scales[axis, split]
    shifts[axis, split] -= scales[axis, split]
    return np.append(undecided, undecided[split]), np.hstack([shifts, others]), np.hstack([scales, scales[:, split]])
