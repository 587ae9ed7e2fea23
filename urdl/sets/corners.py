"""The vertices of a cut box, by the double description method in whole numbers.

In floating point a vertex would carry the rounding of the whole range, and a thin part of the set could vanish.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from urdl.sets.arrays import Floats, Indices, Mask
from urdl.sets.decimals import is_typed

Exact: TypeAlias = NDArray[Any]

_MOST_RAYS = 6000


@dataclass(frozen=True, eq=False)
class Corners:
    """The vertices as rows, and which faces each is `touching`.

    `drift` is the largest share of an edge by which an error of the size `blur` in a face could move a vertex.
    """

    points: Floats
    touching: Mask
    drift: float

    def simplices(self, most: int) -> list[Floats] | None:
        """Simplices that fill the set without overlap, each as rows of vertices, or None if they are more than `most`.

        A face is the union of the cones from any one of its vertices over its facets that lack that vertex. Its facets
        are the largest of its proper intersections with the faces of the whole. No rounding enters.
        """
        faces = {frozenset(np.flatnonzero(column).tolist()) for column in self.touching.T}

        def fill(face: frozenset[int]) -> Iterator[tuple[int, ...]]:
            apex, parts = min(face), {face & other for other in faces} - {face, frozenset()}
            if not parts:
                yield (apex,)
            for facet in sorted(parts, key=sorted):
                if apex not in facet and not any(facet < part for part in parts):
                    yield from ((apex, *rest) for rest in fill(facet))

        found = list(islice(fill(frozenset(range(len(self.points)))), most + 1))
        return [self.points[list(simplex)] for simplex in found] if len(found) <= most else None


def corners(
    lower: Floats, upper: Floats, rows: Floats, limits: Floats, equal: Mask, blur: float, most: int
) -> Corners | None:
    """The vertices, each coordinate correctly rounded, or None if they are more than `most` or there is none.

    A point counts as on a face if it is within the share `blur` of the box from it. The vertices are the rays `(1, y)`
    of a cone, where `y` is the share of the way from one corner of the box to the opposite one.
    """
    # Start from the corner that the first row keeps.
    near, far = np.where(rows[0] < 0, upper, lower), np.where(rows[0] < 0, lower, upper)
    start, weights, wide = _decimals(near), _decimals(rows), lower < upper
    spans = (_decimals(far) - start)[wide]
    faces = np.column_stack([weights @ start - _decimals(limits), weights[:, wide] * spans])
    ends = np.column_stack([np.full(len(spans), -1), np.eye(len(spans), dtype=int)]).astype(object)
    cutting = [(whole(face), flat) for face, flat in zip(faces, equal, strict=True) if any(face[1:])]
    found = _rays([*cutting, *((end, False) for end in ends)], len(spans), Fraction(blur), most)
    if found is None:
        return None
    rays, touching, drift = found
    points = np.tile(near.astype(float), (len(rays), 1))
    for place, (column, span) in enumerate(zip(np.flatnonzero(wide), spans, strict=True)):
        first, step, below = whole(np.array([start[column], span, 1]))
        values = (first * rays[:, 0] + step * rays[:, 1 + place]) / (below * rays[:, 0])
        points[:, column] = np.where(touching[:, place - len(spans)], far[column], values.astype(float))
    order = np.lexsort(points.T[::-1])
    return Corners(points[order], touching[order], drift)


def are_typed(*arrays: Floats) -> bool:
    """Whether all these numbers are short decimals, and so not the rounding of something else."""
    return all(is_typed(value) for array in arrays for value in np.unique(array))


def _rays(
    faces: Sequence[tuple[Exact, bool]], size: int, blur: Fraction, most: int
) -> tuple[Exact, Mask, float] | None:
    """The positive orthant, cut by one face at a time, which faces each ray touches, and the drift."""
    drift = 0.0
    rays, touching = np.eye(size + 1, dtype=int).astype(object), ~np.eye(size + 1, dtype=bool)
    for face, is_equal in faces:
        used = np.flatnonzero(face)
        excess = rays[:, used] @ face[used]
        doubt = blur.numerator * np.abs(face[1:]).max() * rays.sum(axis=1)
        on = np.abs(excess) * blur.denominator <= doubt
        inner, outer = _edges(touching, ~on & (excess < 0), ~on & (excess > 0), size - 1)
        if blur:
            drift = max(drift, _drift(excess * blur.denominator, doubt, touching, size - 1))
        kept = on if is_equal else on | (excess < 0)
        if kept.sum() + len(inner) > min(4 * most + 200, _MOST_RAYS):
            return None
        if not kept.all():
            crossings = excess[outer, None] * rays[inner] - excess[inner, None] * rays[outer]
            divisors = np.array([math.gcd(*ray) for ray in crossings], dtype=object)
            rays = np.vstack([rays[kept], crossings // divisors[:, None]])
            touching = np.vstack([touching[kept], touching[inner] & touching[outer]])
        touching = np.column_stack([touching, np.append(on[kept], np.ones(len(inner), dtype=bool))])
    return (rays, touching, drift) if 0 < len(rays) <= most else None


def _drift(excess: Exact, doubt: Exact, touching: Mask, least: int) -> float:
    """An edge that meets the face at a shallow angle leaves in doubt where it does so."""
    levels = (np.clip(excess, -(10**18) * doubt, 10**18 * doubt) / doubt).astype(float)
    edges = _edges(touching, levels <= 1, levels > 1, least), _edges(touching, abs(levels) <= 1, levels < -1, least)
    return 1 / max(min(np.abs(levels[first] - levels[second]).min(initial=np.inf) for first, second in edges), 1.0)


def _edges(touching: Mask, inside: Mask, outside: Mask, least: int) -> tuple[Indices, Indices]:
    """Two rays are neighbours if no third touches all the faces that both do."""
    faces = touching.astype(float)
    first, second = np.nonzero(faces[inside] @ faces[outside].T >= least)
    first, second = np.flatnonzero(inside)[first], np.flatnonzero(outside)[second]
    alone = np.zeros(len(first), dtype=bool)
    for top in range(0, len(first), 512):
        shared = faces[first[top : top + 512]] * faces[second[top : top + 512]]
        alone[top : top + 512] = (shared @ faces.T == shared.sum(axis=1, keepdims=True)).sum(axis=1) == 2
    return first[alone], second[alone]


def _decimals(values: Floats) -> Exact:
    """The shortest decimals that round to these numbers."""
    exact = [Fraction(repr(value)) for value in values.ravel().tolist()]
    return np.array(exact, dtype=object).reshape(values.shape)


def whole(values: Exact) -> Exact:
    """The fractions, times their common denominator."""
    common = math.lcm(*(value.denominator for value in values))
    return np.array([int(value * common) for value in values], dtype=object)
