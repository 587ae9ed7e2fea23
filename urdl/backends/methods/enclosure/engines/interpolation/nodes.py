"""Where in a cell to compute the flow, and how far its interpolant can be from the truth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from urdl.flow.windows import Cell
from urdl.numerics import chebyshev
from urdl.sets.arrays import Floats

HIGHEST_DEGREE = 100_000


@dataclass(frozen=True, eq=False)
class Nodes:
    """A Chebyshev grid along `axes`. `errors[axis, window, quantity]` add up to the interpolation error."""

    cell: Cell
    axes: Sequence[int]
    degrees: Sequence[int]
    errors: Floats

    @property
    def points(self) -> Floats:
        return self.place(chebyshev.grid(self.degrees))

    @property
    def lebesgue(self) -> float:
        return lebesgue_constant(self.degrees)

    def place(self, unit: Floats) -> Floats:
        """From coordinates in `[-1, 1]` along the axes to points of the cell."""
        cell, axes = self.cell, list(self.axes)
        points = np.tile(cell.center, (*unit.shape[:-1], 1))
        points[..., axes] += unit * cell.radius[axes]
        return np.clip(points, cell.lower, cell.upper)


@dataclass(frozen=True, eq=False)
class Ellipses:
    """`bounds[axis, size, window, quantity]` hold with that axis on a Bernstein ellipse, and the others real."""

    sizes: Floats
    bounds: Sequence[Floats] | Floats

    def degrees(self, allowed: Floats) -> list[int]:
        """The least degrees at which the errors add up to no more than `allowed[window, quantity]`."""
        degrees, sizes = list[int](), self.sizes[:, None, None]
        for bound in self.bounds:
            unreduced = chebyshev.interpolation_error(lebesgue_constant(degrees) * bound, sizes, 0)
            needed = np.log(len(self.bounds) * unreduced / allowed) / np.log(sizes)
            degrees.append(math.ceil(np.clip(np.nan_to_num(needed).min(axis=0).max(), 1, HIGHEST_DEGREE)))
        return degrees

    def errors(self, degrees: Sequence[int]) -> list[Floats]:
        """Each axis's error passes through the interpolation along the axes before it."""
        sizes = self.sizes[:, None, None]
        return [
            lebesgue_constant(degrees[:axis]) * chebyshev.interpolation_error(bound, sizes, degree).min(axis=0)
            for axis, (bound, degree) in enumerate(zip(self.bounds, degrees, strict=True))
        ]


def lebesgue_constant(degrees: Sequence[int]) -> float:
    """The Lebesgue constant of the whole grid."""
    return math.prod(map(chebyshev.lebesgue, degrees))


def node_count(degrees: Sequence[int]) -> int:
    return math.prod(degree + 1 for degree in degrees)
