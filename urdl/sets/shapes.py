"""The sets that results report. `Star` is the fourth kind.

Each has `support(directions)`: `max(d @ y)` over the set, for each `d` along the last axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from urdl.sets.arrays import Floats
from urdl.sets.polytope import Polytope
from urdl.sets.star import Star


@dataclass(frozen=True, eq=False)
class Box:
    """`{y : lower <= y <= upper}`."""

    type: ClassVar[str] = "box"
    lower: Floats
    upper: Floats

    def support(self, directions: Floats) -> Floats:
        return Polytope.box(self.lower, self.upper).support(directions)


@dataclass(frozen=True, eq=False)
class Parallelotope:
    """`{y : lower <= directions @ y <= upper}`, for a square, invertible `directions`."""

    type: ClassVar[str] = "parallelotope"
    directions: Floats
    lower: Floats
    upper: Floats

    def support(self, directions: Floats) -> Floats:
        # Columns may be in very different units, which would mislead the pivoting.
        units = np.abs(self.directions).max(axis=0)
        return Box(self.lower, self.upper).support(directions / units @ np.linalg.inv(self.directions / units))


@dataclass(frozen=True, eq=False)
class Zonotope:
    """`{center + generators @ alpha : |alpha| <= 1}`."""

    type: ClassVar[str] = "zonotope"
    center: Floats
    generators: Floats

    def support(self, directions: Floats) -> Floats:
        return directions @ self.center + np.abs(directions @ self.generators).sum(axis=-1)


Shape: TypeAlias = Box | Parallelotope | Zonotope | Star


def bloated(center: Floats, parts: Sequence[tuple[Floats, Polytope]], radius: Floats) -> Zonotope | Star:
    """`center`, plus `generators @ polytope` for each part, plus the box of this radius."""
    edges = np.diag(radius)[:, radius > 0]
    if all(polytope.is_box for _, polytope in parts):
        center = center + sum(generators @ box.interior_point() for generators, box in parts)
        columns = np.hstack([*(generators * (box.upper / 2 - box.lower / 2) for generators, box in parts), edges])
        return Zonotope(center, columns[:, columns.any(axis=0)])
    factors = [*(polytope for _, polytope in parts), Polytope.box(-np.ones(edges.shape[1]), np.ones(edges.shape[1]))]
    product = Polytope(
        np.concatenate([factor.lower for factor in factors]),
        np.concatenate([factor.upper for factor in factors]),
        block_diag(*(factor.A for factor in factors)),
        np.concatenate([factor.b for factor in factors]),
        block_diag(*(factor.A_eq for factor in factors)),
        np.concatenate([factor.b_eq for factor in factors]),
    )
    return Star(center, csr_array(np.hstack([*(generators for generators, _ in parts), edges])), product)


def as_star(shape: Shape) -> tuple[Floats, Floats, Polytope]:
    """Its centre, generators and predicate."""
    match shape:
        case Box(lower, upper) | Parallelotope(_, lower, upper):
            axes = np.linalg.inv(shape.directions) if isinstance(shape, Parallelotope) else np.eye(len(lower))
            return as_star(Zonotope(axes @ (lower + upper) / 2, axes * (upper - lower) / 2))
        case Zonotope(center, generators):
            return center, generators, Polytope.cube(generators.shape[1])
    return shape.center, csr_array(shape.generators).toarray(), shape.predicate
