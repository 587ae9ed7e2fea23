"""The affine image of a polytope."""

from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from urdl.sets.arrays import Floats
from urdl.sets.polytope import Polytope

Sides: TypeAlias = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Star:
    """`{center + generators @ alpha : alpha in predicate}`."""

    type: ClassVar[str] = "star"
    center: Floats
    generators: csr_array
    predicate: Polytope

    @property
    def A(self) -> Floats:
        """The whole predicate, box and equalities included, is `A @ alpha <= b`."""
        given, identity = self.predicate, np.eye(len(self.predicate.lower))
        return np.vstack([identity, -identity, given.A, given.A_eq, -given.A_eq])

    @property
    def b(self) -> Floats:
        given = self.predicate
        return np.concatenate([given.upper, -given.lower, given.b, given.b_eq, -given.b_eq])

    def support(self, directions: Floats) -> Floats:
        """`max(d @ y)` for each `d` along the last axis."""
        flat = directions.reshape(-1, len(self.center))
        return directions @ self.center + self.predicate.support(flat @ self.generators).reshape(directions.shape[:-1])


def extents(rows: Floats, predicate: Polytope, spare: Floats | None = None) -> Sides:
    """Bounds on the largest `+y` and `-y`, as in `bracketed_extents`."""
    return bracketed_extents(rows, predicate, spare)[1]


def bracketed_extents(rows: Floats, predicate: Polytope, spare: Floats | None = None) -> tuple[Sides, Sides]:
    """The largest `+y` and `-y`, for `y = row @ [1; alpha]` and each row along the last axis: attained, and at most.

    The first entries of `alpha` lie in `predicate`, whose box is `[-1, 1]` in each coordinate, and any others in
    `[-1, 1]`. `spare` is room to work in, and may be `rows` itself.
    """
    center, tied = rows[..., 0].copy(order="K"), 0 if predicate.is_box else len(predicate.lower)
    if tied or not rows.flags.c_contiguous:
        radius = np.abs(rows[..., 1 + tied :]).sum(axis=-1)
    else:
        # A product is several times faster than a sum along a short axis.
        counted = np.minimum(np.arange(rows.shape[-1]), 1.0)
        radius = (np.abs(rows, out=spare).reshape(-1, len(counted)) @ counted).reshape(center.shape)
    sides = radius + center, radius - center
    if not tied:
        return sides, sides
    above, below = (predicate.bracket(sign * rows[..., 1 : 1 + tied]) for sign in (1, -1))
    return (sides[0] + above[0], sides[1] + below[0]), (sides[0] + above[1], sides[1] + below[1])
