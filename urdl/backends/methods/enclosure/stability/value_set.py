"""Stability by zero exclusion. It stays sharp right up to the boundary, where a Lyapunov function cannot.

The domain is connected, and the roots move continuously. So if one member is stable, and no member's characteristic
polynomial vanishes at any `s = j w` or loses its degree (`w` infinite), all are stable.

On a box of its factors the polynomial is a positive combination of its Bernstein coefficients, the `corners`. On a
band, put `w = N(t) / D(t)` with `N` and `D` linear on `[0, 1]`. If for some linear `u(t)` each corner gives
`Re(conj(u) D^n corner(j N / D))` positive Bernstein coefficients in `t`, no combination of them vanishes there.
The choice of `u`, of the bands and of the boxes needs no trust.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from typing import TypeAlias

import numpy as np

from urdl.backends.methods.enclosure.budget import ProofBudget
from urdl.backends.methods.enclosure.stability.characteristic import Characteristic
from urdl.numerics import rational
from urdl.numerics.intervals import enclose
from urdl.numerics.rounding import FLOOR, TINY, above, gamma, widened_box
from urdl.sets.arrays import Floats
from urdl.sets.polytope import Polytope

Band: TypeAlias = tuple[float, float]

# Ratios of a band's ends: below the first it is not split where the box is to blame, and below the second never.
_LOCAL, _NARROWEST_BAND = 1.3, 1 + 1e-9
_FURTHEST, _NARROWEST = 1e30, 1e-9
# The fixed cost of a step, in flops.
_FIXED_WORK = 8e5


def excludes_zero(polynomial: Characteristic, region: Polytope, budget: ProofBudget) -> bool:
    """Whether this proves every member stable. A half of a box looks only at the bands that the whole left open."""
    lower, upper = region.bounding_box()
    if (doubts := polynomial.doubt(*widened_box(lower, upper))) is None:
        return False
    tensor, doubt = _scaled(polynomial, doubts)
    stack: list[tuple[Floats, Floats, list[Band]]] = [(lower, upper, [(0.0, 1.0), (1.0, math.inf)])]
    widths, anchored = np.where(upper > lower, upper - lower, np.inf), False
    while stack:
        budget.context.check_time()
        lower, upper, bands = stack.pop()
        ranges = np.array([enclose(factor, *widened_box(lower, upper)) for factor in polynomial.factors]).reshape(-1, 2)
        # A number among the factors was rounded.
        ranges = np.stack(widened_box(*ranges.T), axis=1)
        hull = _Hull.of(tensor, doubt, ranges)
        budget.spend(_FIXED_WORK * (1 + len(ranges)) + 20 * len(ranges) * tensor.size)
        bands, worst = hull.open_bands(bands, budget) if np.isfinite(hull.error).all() else (bands, None)

        if not bands and not anchored:
            member = polynomial.at([Fraction(end) for end in ranges[:, 0]])
            if not (anchored := member[0] != 0 and rational.is_stable(member, discrete=False)):
                return False
        if not bands:
            continue
        blame, share = np.zeros(len(lower)), (upper - lower) / widths
        sways = 1.0 * ~np.isfinite(ranges).all(axis=1) if worst is None else hull.sways(worst)
        for factor, sway in zip(polynomial.factors, sways, strict=True):
            own = list(factor.parameters)
            blame[own] += sway * share[own] / (share[own].sum() + FLOOR)
        if not (blame := np.nan_to_num(blame) * (share > _NARROWEST)).any() or budget.left <= 0:
            return False
        halves = _halves(replace(region, lower=lower, upper=upper), int(blame.argmax()))
        stack += [(*half.bounding_box(), bands) for half in halves]
    return True


@dataclass(frozen=True, eq=False)
class _Hull:
    """Each row of `corners` has the coefficients of `s^0` to `s^n`, to within `error`. `shape` is that of the rows."""

    corners: Floats
    error: Floats
    shape: tuple[int, ...]

    @classmethod
    def of(cls, tensor: Floats, doubt: Floats, ranges: Floats) -> "_Hull":
        shape, sizes = tensor.shape[:-1], np.abs(tensor) + TINY
        for count, ends in zip(shape, ranges, strict=True):
            table, bound = (_powers(each, np.ones(2), count - 1) for each in (ends, np.abs(ends)))
            tensor = tensor.reshape(count, -1).T @ table
            sizes = (bound.max(axis=1) + TINY) @ sizes.reshape(count, -1) + TINY
        operations = 3 * sum(shape) + 2
        error = above(gamma(operations) * above(sizes.ravel(), operations) + doubt, 3)
        return cls(np.ascontiguousarray(tensor.reshape(len(error), -1).T), error, shape)

    def open_bands(self, bands: list[Band], budget: ProofBudget) -> tuple[list[Band], float | None]:
        """The parts of the bands where zero is not excluded, and the frequency that looks worst."""

        @cache
        def cone(frequency: float) -> tuple[complex, float]:
            budget.spend(_FIXED_WORK / 2 + 300 * len(self.corners))
            return self._cone(frequency)

        todo, left = bands[::-1], list[Band]()
        while todo:
            band = low, high = todo.pop()
            (first, spread), (last, other) = cone(low), cone(high)
            if fine := max(spread, other) < np.pi:
                budget.spend(_FIXED_WORK + 3 * self.corners.size * len(self.error))
                if self._excludes(band, first, last):
                    continue
            middle = high / 8 if low == 0 else 8 * low if high == math.inf else math.sqrt(low * high)
            at_an_end = (low == 0 and spread >= np.pi) or (high == math.inf and other >= np.pi)
            narrow = high < low * (_NARROWEST_BAND if fine else _LOCAL) or not 1 / _FURTHEST < middle < _FURTHEST
            if narrow or at_an_end or budget.left <= 0:
                left.append(band)
            else:
                todo += [(middle, high), (low, middle)]
        return left, max((end for band in left for end in band), key=lambda end: cone(end)[1], default=None)

    def sways(self, frequency: float) -> Floats:
        """How much each factor moves the value there, against its size."""
        values = self._values(frequency).reshape(self.shape)
        faces = ((values.take(0, axis), values.take(-1, axis)) for axis in range(values.ndim))
        return np.array([np.mean(np.abs(a - b) / (np.abs(a) + np.abs(b) + FLOOR)) for a, b in faces])

    def _values(self, frequency: float) -> np.ndarray:
        orders, (top, bottom) = np.arange(len(self.error)), _ratio(frequency)
        weights = _turns(orders) * top**orders * bottom ** orders[::-1]
        return (self.corners @ weights.view(float).reshape(-1, 2)).view(complex).ravel()

    def _cone(self, frequency: float) -> tuple[complex, float]:
        """The middle direction of the corners' values, and the angle that they span."""
        values = self._values(frequency)
        mean = values.sum()
        angles = np.angle(values * mean.conjugate())
        # At either end the value is one coefficient, and no narrower band helps if that is within its error of zero.
        error = self.error[0] if frequency == 0 else self.error[-1] if frequency == math.inf else 0.0
        spread = np.ptp(angles) if (np.abs(values) > error).all() and mean else 2 * np.pi
        return np.exp(1j * (np.angle(mean) + (angles.max() + angles.min()) / 2)), float(spread)

    def _excludes(self, band: Band, first: complex, last: complex) -> bool:
        order = len(self.error) - 1
        top, bottom = np.array([_ratio(end) for end in band]).T
        table = _powers(top, bottom, order)
        along = (np.conj([[first], [last]]) * _turns(np.arange(order + 1))).real[:, :, None] * table
        weights, sizes = np.zeros((2, order + 1, order + 2))
        for shift, part in enumerate(along):
            weights[:, shift : order + 1 + shift] += part
            sizes[:, shift : order + 1 + shift] += np.abs(part) + TINY

        largest = np.maximum(self.corners.max(axis=0), -self.corners.min(axis=0))
        rounding = above((self.error + gamma(3 * order + 6) * largest) @ sizes, 3 * order + 8)
        return bool(((weights.T @ self.corners.T).min(axis=1) > rounding).all())


def _scaled(polynomial: Characteristic, doubts: list[Fraction]) -> tuple[Floats, Floats]:
    """The coefficients by powers, and the doubts, each rounded once.

    Powers of two, as a unit of `s` and a factor, even them out.
    """
    orders = polynomial.powers[:, -1].tolist()
    logs = np.array([abs(c).bit_length() for c in polynomial.coefficients], dtype=float)
    ends = [logs[polynomial.powers[:, -1] == order].mean() for order in (min(orders), max(orders))]
    unit = round((ends[0] - ends[1]) / max(max(orders) - min(orders), 1))
    top = int((logs + unit * np.array(orders)).max())
    tensor = np.zeros((*(polynomial.powers.max(axis=0)[:-1] + 1), polynomial.order + 1))
    shifts = (top - unit * order for order in orders)
    scaled = (
        c / (1 << shift) if shift >= 0 else float(c << -shift)
        for c, shift in zip(polynomial.coefficients, shifts, strict=True)
    )
    tensor[tuple(polynomial.powers.T)] = list(scaled)
    spans = (doubt * Fraction(2) ** (unit * order - top) for order, doubt in enumerate(doubts))
    return tensor, np.array([float(span) if span < 1e300 else math.inf for span in spans])


def _powers(top: Floats, bottom: Floats, degree: int) -> Floats:
    """Row `k` is `top^k bottom^(degree - k)` in powers `(1 - t)^(degree - i) t^i`. Each is given by its ends."""
    table = np.zeros((degree + 1, degree + 1))
    table[:, 0] = 1
    for step in range(degree):
        ends = np.where((np.arange(degree + 1) > step)[:, None], top, bottom)
        moved = table[:, :-1] * ends[:, 1:]
        table *= ends[:, :1]
        table[:, 1:] += moved
    return table


def _ratio(frequency: float) -> tuple[float, float]:
    return (frequency, 1.0) if frequency <= 1 else (1.0, 1 / frequency)


def _turns(orders: np.ndarray) -> np.ndarray:
    return np.array([1, 1j, -1, -1j])[orders % 4]


def _halves(part: Polytope, axis: int) -> list[Polytope]:
    """A range that nearly reaches zero is split by ratio."""
    low, high = part.lower[axis], part.upper[axis]
    return part.halves(axis, math.sqrt(low) * math.sqrt(high) if 0 < 4 * low < high < 1e6 * low else low / 2 + high / 2)
