"""A property, written as the set of states that break it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from urdl.problem.system import Quantities
from urdl.sets.arrays import Indices


@dataclass(frozen=True)
class HalfSpace:
    """Where the excess `sign * (y[quantity] - limit)` is positive or, unless `strict`, zero.

    `initial_excess` is the exact sign of the largest excess at time 0, where the compiler can tell.
    """

    quantity: int
    sign: Literal[-1, 1]
    limit: float
    strict: bool
    initial_excess: Literal[-1, 0, 1] | None = None

    @property
    def side(self) -> int:
        """Where `sign * y` stands in an array of bounds on `+y` and `-y`."""
        return int(self.sign < 0)


@dataclass(frozen=True, eq=False)
class Property:
    """It fails where all the half-spaces of any one region hold. `x <= 5` has the one region `x > 5`."""

    text: str
    quantities: Quantities
    bad: tuple[tuple[HalfSpace, ...], ...]

    @property
    def rows(self) -> Indices:
        """The quantities that the regions mention."""
        return np.unique([half.quantity for region in self.bad for half in region]).astype(np.intp)


@dataclass(frozen=True, eq=False)
class Stability(Property):
    """Every member's free response dies out. It watches no quantity and has no region, and its time is endless."""
