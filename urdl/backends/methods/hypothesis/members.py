"""Members of the family of systems that are chosen, not drawn: for `max_sv` and `uniform_orh`."""

import numpy as np

from urdl.backends.methods.sampling import SamplingContext
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.rounding import FLOOR
from urdl.numerics.terms import number
from urdl.sets.arrays import Floats
from urdl.sets.polytope import Polytope

_MOST_VERTICES = 256
_LARGEST_GRID = 100_000
_CLIMBS = 8
_STEPS = 20
# Up to this size a full singular value decomposition is cheaper than a power iteration.
_SMALL = 40
_STREAM = (0, 2)


def largest_singular_value(sampling: SamplingContext, starts: Floats) -> Floats:
    """Parameters at which the system's matrix has the largest norm that a search finds.

    For a linear matrix the norm is convex, so it is largest at a vertex. Where the vertices are too many, climb.
    """
    matrix, region = _matrix(sampling), sampling.domain.region
    if not matrix.parameters:
        return sampling.nominal
    starts = np.vstack([sampling.nominal, starts[:_CLIMBS]])
    vertices = region.vertices(_MOST_VERTICES)
    points = np.vstack([_climbed(sampling, starts) if vertices is None else vertices, starts])
    return points[_leading(matrix, points)[0].argmax()]


def _matrix(sampling: SamplingContext) -> ParametricMatrix:
    """If it changes in time, as it is halfway, with each pulse half on."""
    matrix, halfway = sampling.flow.lifted.M, number(sampling.flow.instants[-1] / 2)
    return matrix.frozen(halfway, lambda _: number(0.5)) if sampling.flow.lifted.schedule else matrix


def _climbed(sampling: SamplingContext, points: Floats) -> Floats:
    """Moves to the vertex that the gradient of the norm points at. A convex function never falls that way."""
    matrix, region = _matrix(sampling), sampling.domain.region
    for _ in range(_STEPS):
        sampling.context.check_time()
        _, left, right = _leading(matrix, points)
        by_entry = matrix.value * left[:, matrix.row] * right[:, matrix.column]
        by_term = np.array([np.bincount(matrix.term, entries, len(matrix.terms)) for entries in by_entry])
        slopes = np.zeros_like(points)
        for term, factor in zip(matrix.terms, by_term.T, strict=True):
            for index in term.parameters:
                nudged = points.copy()
                step = 1e-6 * (region.upper[index] - region.lower[index])
                nudged[:, index] += np.where(points[:, index] + step <= region.upper[index], step, -step)
                slopes[:, index] += factor * (term.at(nudged) - term.at(points)) / (nudged - points)[:, index]
        points, before = region.argmax(np.nan_to_num(slopes)), points
        if np.array_equal(points, before):
            break
    return points


def _leading(matrix: ParametricMatrix, points: Floats) -> tuple[Floats, Floats, Floats]:
    """The largest singular value at each point, with its left and right vectors."""
    if matrix.shape[0] <= _SMALL:
        left, values, right = np.linalg.svd(np.nan_to_num(matrix.at(points)))
        return values[:, 0], left[:, :, 0], right[:, 0]
    found = []
    for weights in matrix.weights(points):
        sparse, right = matrix.sparse(weights), np.cos(np.arange(matrix.shape[1]) ** 2.0)
        for _ in range(_STEPS):
            right = right / max(float(np.linalg.norm(right)), FLOOR)
            left = sparse @ right
            right = left @ sparse
        found.append((np.sqrt(np.linalg.norm(right)), left, right))
    values, left, right = map(np.array, zip(*found, strict=True))
    return values, left, right


def grid_and_vertices(sampling: SamplingContext, count: int) -> Floats:
    """The vertices, and an even grid along the parameters that do not preserve the LME: at most `count` each."""
    if sampling.certain:
        return sampling.nominal[None]
    region, random, count = sampling.domain.region, sampling.random(*_STREAM), min(count, _LARGEST_GRID)
    vertices = region.vertices(min(count, _MOST_VERTICES))
    if vertices is None:
        vertices = region.argmax(random.normal(size=(min(count, _MOST_VERTICES), len(sampling.nominal))))
    used = sampling.flow.lifted.parameters
    gridded = [index for index in used if sampling.domain.names[index] not in sampling.query.structure.preserving]
    if not gridded:
        return vertices
    lower, upper = region.bounding_box()
    levels = int(count ** (1 / len(gridded)) + 1e-9)
    if levels >= 3:
        steps = np.indices((levels,) * len(gridded)).reshape(len(gridded), -1).T / (levels - 1)
    else:
        # No whole grid fits, so take random nodes of a coarse one.
        steps = random.integers(0, 3, (count, len(gridded))) / 2
    grid = vertices[random.integers(len(vertices), size=len(steps))]
    grid[:, gridded] = lower[gridded] + steps * (upper - lower)[gridded]
    return np.vstack([vertices, _inside(region, grid)])


def _inside(region: Polytope, points: Floats) -> Floats:
    """Those of the points that lie in the region, once moved on to its affine hull."""
    if not region.is_box:
        hull, units = region.affine_hull(), region.upper - region.lower
        along = np.linalg.lstsq(hull.basis / units[:, None], ((points - hull.point) / units).T)[0]
        points = hull.point + (hull.basis @ along).T
    return np.clip(points[region.contains(points)], region.lower, region.upper)
