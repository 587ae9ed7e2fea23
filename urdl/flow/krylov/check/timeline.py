"""How a guess depends on time: on each piece, by the Chebyshev coefficients of a polynomial.

In discrete time, a piece that is as many steps long as the degree holds the values at its steps instead. Either way,
the sum of the sizes of what a piece holds bounds the guess throughout it.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev

from urdl.numerics.rounding import FLOOR, gamma
from urdl.sets.arrays import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class ChebyshevTimeline:
    """Piece `i` runs from `edges[i]` to `edges[i + 1]`."""

    edges: Floats
    degree: int
    discrete: bool

    def __post_init__(self) -> None:
        if self.edges[0] or not (self.widths > 0).all() or (self.discrete and (self.edges % 1).any()):
            raise ValueError("The edges must ascend from 0, and in discrete time by whole steps.")

    def __len__(self) -> int:
        return len(self.widths)

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    @cached_property
    def stepwise(self) -> Mask:
        return (self.widths == self.degree) & self.discrete

    @cached_property
    def durations(self) -> Floats:
        """The sum of a piece's sizes, times this, bounds their integral or their sum over its steps."""
        return np.where(self.stepwise, 1.0, self.widths)

    @cached_property
    def changes(self) -> Floats:
        """For each piece, the table that gives the equation's left side: the derivative, or the next value.

        The next value is the Taylor series in the derivative, which ends. No entry is negative.
        """
        slopes = derivative(self.degree) * (2 / self.widths)[:, None, None]
        if not self.discrete:
            return slopes
        total = power = np.broadcast_to(np.eye(self.degree + 1), slopes.shape)
        for order in range(1, self.degree + 1):
            total = total + (power := power @ slopes / order)
        return np.where(self.stepwise[:, None, None], np.eye(self.degree + 1, k=1), total)

    @property
    def change_error(self) -> float:
        """The relative error of `changes`, and of a product with it."""
        return gamma((self.degree + 6) ** 2 if self.discrete else self.degree + 8)

    @cached_property
    def stepping(self) -> Floats:
        """1 for each `(piece, row)` that has an equation. The last value of a stepwise piece has none."""
        return 1.0 - np.outer(self.stepwise, np.arange(self.degree + 1) == self.degree)

    def at_edge(self, last: bool) -> Floats:
        """The exact weights of each piece's first or last value."""
        orders = np.arange(self.degree + 1)
        return np.where(self.stepwise[:, None], orders == last * self.degree, (1.0 if last else -1.0) ** orders)

    def weights(self, times: Floats, pieces: Indices) -> Floats:
        """Of each time's value in its piece, within `weight_error`."""
        offsets = times - self.edges[pieces]
        weights = chebyshev.chebvander((2 * offsets / self.widths[pieces] - 1).clip(-1, 1), self.degree)
        return np.where(self.stepwise[pieces, None], offsets[:, None] == np.arange(self.degree + 1), weights)

    @property
    def weight_error(self) -> float:
        """A time's place is off by six units, which `T_k` magnifies by `k^2`. Its recurrence adds no more than that."""
        return gamma(12 * self.degree**2 + self.degree + 2)

    def grown(self, rate: float, amounts: Floats) -> Floats:
        """The most that `(piece, ...)` amounts, each added at some time in its piece, can come to within each piece."""
        starts, ends = self.edges[:-1, None], self.edges[1:, None]
        backward, forward = (np.exp(np.maximum(signed * starts, signed * ends)) for signed in (-rate, rate))
        return forward * (np.cumsum(backward * amounts, axis=0) + FLOOR)


@cache
def derivative(degree: int) -> Floats:
    """From Chebyshev coefficients to the derivative's. The entries are whole, and column `k` adds up to `k^2`."""
    return chebyshev.chebder(np.eye(degree + 2))[:, :-1].round().astype(float)
