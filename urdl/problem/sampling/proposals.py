"""Exact draws from a cut domain, by rejection. Each proposal suits one kind of cut.

The target has the product of the declared densities, on the affine hull of the cut. A proposal returns points, and
the coordinates whose densities it has not yet accounted for.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from urdl.numerics.rounding import FLOOR
from urdl.problem.sampling.marginals import Marginal
from urdl.sets.arrays import Floats, Indices
from urdl.sets.corners import corners
from urdl.sets.cuts import Cut
from urdl.sets.hulls import AffineHull

_MOST_SIMPLICES = 20_000
_MOST_DRIFT = 1e-4


@dataclass(frozen=True, eq=False)
class Slabs:
    """Draws `rows @ x` evenly from `[lower, upper]`, and all but the `solved` coordinates from their marginals."""

    marginals: tuple[Marginal, ...]
    rows: Floats
    lower: Floats
    upper: Floats
    solved: Indices

    def propose(self, count: int, random: np.random.Generator) -> tuple[Floats, Indices]:
        points = np.column_stack([marginal.quantile(random.random(count)) for marginal in self.marginals])
        points[:, self.solved] = 0.0
        rest = self.lower + (self.upper - self.lower) * random.random((count, len(self.rows))) - points @ self.rows.T
        points[:, self.solved] = np.linalg.solve(self.rows[:, self.solved], rest.T).T
        return points, self.solved


@dataclass(frozen=True, eq=False)
class Simplices:
    """Draws evenly from a union of simplices, given as `(simplex, vertex, coordinate)`, with these shares of it."""

    vertices: Floats
    shares: Floats

    def propose(self, count: int, random: np.random.Generator) -> tuple[Floats, Indices]:
        weights = random.dirichlet(np.ones(self.vertices.shape[1]), count)
        every = np.arange(self.vertices.shape[2])
        if len(self.shares) == 1:
            return weights @ self.vertices[0], every
        chosen = random.choice(len(self.shares), count, p=self.shares)
        return np.einsum("sv,svc->sc", weights, self.vertices[chosen]), every


Proposal: TypeAlias = Slabs | Simplices


def proposals(cut: Cut, hull: AffineHull, marginals: tuple[Marginal, ...]) -> Iterator[Proposal]:
    """The proposals that are exact for this cut, the cheapest to prepare first."""
    yield from _slabs(cut, hull, marginals)
    yield from _corner_simplices(cut, hull, marginals)
    yield from _triangulation(cut, hull)


def _slabs(cut: Cut, hull: AffineHull, marginals: tuple[Marginal, ...]) -> Iterator[Slabs]:
    """Solves for the equalities, and then for more and more of the thinnest constraints too."""
    size, dimension = hull.basis.shape
    normals = np.linalg.svd(hull.basis)[0][:, dimension:].T
    rows = np.vstack([normals, cut.rows[~cut.equal]]) / cut.radius
    upper, lower = cut.maximise(rows)[0], -cut.maximise(-rows)[0]
    lower[: len(normals)] = upper[: len(normals)] = rows[: len(normals)] @ (cut.middle + cut.radius * hull.point)
    # Solve for the coordinates that spread most under their own density: they reject least.
    grid = np.linspace(0.005, 0.995, 100)
    spread = [(m.upper - m.lower) * np.exp(m.log_weight(m.quantile(grid))).mean() for m in marginals]
    left = rows * np.fmax(spread, 1e-6 * cut.radius)
    sizes = np.maximum(np.abs(left).sum(axis=1), FLOOR)
    chosen: list[int] = []
    solved: list[int] = []
    for index in np.argsort(np.maximum(upper - lower, 0.0) / sizes, kind="stable")[: 4 * size]:
        if len(chosen) >= len(normals):
            if np.abs(left[index]).max() <= 1e-9 * sizes[index]:
                continue
            yield Slabs(marginals, rows[chosen], lower[chosen], upper[chosen], np.array(solved, dtype=np.intp))
        chosen.append(index)
        solved.append(int(np.abs(left[index]).argmax()))
        left = left - np.outer(left[:, solved[-1]] / left[index, solved[-1]], left[index])
    yield Slabs(marginals, rows[chosen], lower[chosen], upper[chosen], np.array(solved, dtype=np.intp))


def _corner_simplices(cut: Cut, hull: AffineHull, marginals: tuple[Marginal, ...]) -> Iterator[Simplices]:
    """What one constraint cuts off a corner of the bounding box or, for an equality, the face that it leaves."""
    lower, upper = np.array([(marginal.lower, marginal.upper) for marginal in marginals]).T
    flats = hull.basis.shape[0] - hull.basis.shape[1]
    for row, limit in zip(cut.rows, cut.limits, strict=True):
        if not row.all() or flats > (np.abs(row @ hull.basis).max() < 1e-9):
            continue
        for side in (1, -1)[: 1 + flats]:
            corner = np.where(side * row > 0, lower, upper)
            room = limit - row @ ((corner - cut.middle) / cut.radius)
            vertices = np.vstack([corner, corner + np.diag(room / row * cut.radius)])
            yield Simplices(vertices[None, flats:], np.ones(1))


def _triangulation(cut: Cut, hull: AffineHull) -> Iterator[Simplices]:
    """The set itself, if it is a simplex or has few dimensions."""
    dimension = hull.basis.shape[1]
    ones, most = np.ones(len(cut.columns)), 200 if 1 < dimension <= 6 else dimension + 1
    found = corners(-ones, ones, cut.rows, cut.limits, cut.equal, cut.blur, most)
    if found is None or len(found.points) <= dimension or found.drift > _MOST_DRIFT:
        return
    simplices = [found.points] if len(found.points) == dimension + 1 else found.simplices(_MOST_SIMPLICES)
    if not simplices or any(len(simplex) != dimension + 1 for simplex in simplices):
        return
    vertices = np.array(simplices)
    sizes = np.linalg.slogdet((vertices[:, 1:] - vertices[:, :1]) @ hull.basis)[1]
    if np.isfinite(sizes.max()):
        volumes = np.exp(sizes - sizes.max())
        yield Simplices(cut.middle + cut.radius * vertices, volumes / volumes.sum())
