"""A box cut by linear constraints: the parameters' domain, and the predicate of a star."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from urdl.sets.arrays import Floats, Indices, Mask
from urdl.sets.corners import Corners, are_typed, corners
from urdl.sets.cuts import Cut, tightened
from urdl.sets.hulls import AffineHull, is_shown_empty

# The blur is about a hundred times the rounding that it stands for.
_MOST_DRIFT = 1e-11


@dataclass(frozen=True, eq=False)
class Polytope:
    """`{x : lower <= x <= upper, A x <= b, A_eq x == b_eq}`, with finite bounds.

    Only `is_empty` and `contains` may be asked of an empty one.
    """

    lower: Floats
    upper: Floats
    A: Floats
    b: Floats
    A_eq: Floats
    b_eq: Floats

    @classmethod
    def box(cls, lower: Floats, upper: Floats) -> "Polytope":
        no_rows, no_bounds = np.zeros((0, len(lower))), np.zeros(0)
        return cls(lower, upper, no_rows, no_bounds, no_rows, no_bounds)

    @classmethod
    def cube(cls, dimension: int) -> "Polytope":
        return cls.box(-np.ones(dimension), np.ones(dimension))

    @property
    def is_box(self) -> bool:
        return len(self.b) + len(self.b_eq) == 0

    @property
    def is_empty(self) -> bool:
        """A set that only rounding would empty, such as `a + b <= 0.3` from 0.1 and 0.2 up, is not empty.

        Nor is one that the solver calls empty with no certificate.
        """
        never = (self.b[~self.A.any(axis=1)] < 0).any() or self.b_eq[~self.A_eq.any(axis=1)].any()
        return bool(never or (self.lower > self.upper).any() or any(map(is_shown_empty, self.cuts)))

    @cached_property
    def cuts(self) -> tuple[Cut, ...]:
        """The groups of coordinates that constraints tie together. The set is their product with a box."""
        if self.is_box:
            return ()
        used, group = np.vstack([self.A, self.A_eq]) != 0, np.arange(len(self.lower))
        for row in used[used.any(axis=1)]:
            group[np.isin(group, group[row])] = group[row].min()
        groups = (np.flatnonzero(group == label) for label in np.unique(group[used.any(axis=0)]))
        return tuple(Cut.of(columns, *self._on(columns)) for columns in groups)

    @cached_property
    def uncut(self) -> Indices:
        """The coordinates that no constraint mentions."""
        return np.flatnonzero(~(self.A.any(axis=0) | self.A_eq.any(axis=0)))

    def support(self, directions: Floats) -> Floats:
        """`max(d @ x)` for each `d` along the last axis.

        It is an upper bound whatever the solver's tolerance, but for the rounding of one sum.
        A direction that is not finite gives a value that is not finite.
        """
        return self.bracket(directions)[1]

    def bracket(self, directions: Floats) -> tuple[Floats, Floats]:
        """What a point of the set attains in each direction, and the support. In a thin wedge they may be far apart."""
        with np.errstate(invalid="ignore", over="ignore"):
            if not self.cuts:
                most = _box_support(directions, self.lower, self.upper)
                return most, most
            flat = directions.reshape(-1, len(self.lower))
            total = np.tile(_box_support(flat[:, self.uncut], self.lower[self.uncut], self.upper[self.uncut]), (2, 1))
            for cut in self.cuts:
                part = flat[:, cut.columns]
                ends = np.tile(_box_support(part, self.lower[cut.columns], self.upper[cut.columns]), (2, 1))
                finite = np.isfinite(ends[1])
                bounds, points = cut.maximise(part[finite])
                ends[:, finite] = np.einsum("nc,nc->n", part[finite], points), np.fmin(ends[1, finite], bounds)
                total += ends
        return total[0].reshape(directions.shape[:-1]), total[1].reshape(directions.shape[:-1])

    def argmax(self, directions: Floats) -> Floats:
        """A point of the set that attains the support, for each direction along the last axis."""
        points = np.where(directions > 0, self.upper, self.lower).astype(float)
        for cut in self.cuts:
            part = directions[..., cut.columns]
            finite = np.where(np.isfinite(part), part, 0.0).reshape(-1, len(cut.columns))
            points[..., cut.columns] = cut.maximise(finite)[1].reshape(part.shape)
        return np.clip(points, self.lower, self.upper)

    def contains(self, points: Floats, tolerance: float = 1e-12) -> Mask:
        """Whether each point along the last axis meets each constraint, to `tolerance` times the size of its terms."""
        # A coordinate near zero has no size of its own, but carries the rounding of its range.
        size = np.abs(points) + 1e-3 * (self.upper - self.lower)
        inside = ((points >= self.lower - tolerance * size) & (points <= self.upper + tolerance * size)).all(axis=-1)
        inside &= (points @ self.A.T - self.b <= tolerance * (size @ np.abs(self.A).T)).all(axis=-1)
        inside &= (np.abs(points @ self.A_eq.T - self.b_eq) <= tolerance * (size @ np.abs(self.A_eq).T)).all(axis=-1)
        return np.asarray(inside)

    def excluded(self, points: Floats) -> Mask:
        """For each row of points of the box, the coordinates of the cuts whose constraints it breaks."""
        marked = np.zeros(points.shape, dtype=bool)
        for cut in self.cuts:
            alone = self.without(np.setdiff1d(np.arange(len(self.lower)), cut.columns))
            marked[:, cut.columns] = ~alone.contains(points)[:, None]
        return marked

    def vertices(self, limit: int) -> Floats | None:
        """All the vertices as rows, or None if they are more than `limit` or too many to work out."""
        wide = self.uncut[self.lower[self.uncut] < self.upper[self.uncut]]
        if 2 ** len(wide) > limit:
            return None
        factors = [(np.array([index]), np.array([[self.lower[index]], [self.upper[index]]])) for index in wide]
        count = 2 ** len(wide)
        for cut in self.cuts:
            if (found := self.corners_of(cut, limit // count)) is None:
                return None
            factors.append((cut.columns, np.unique(found.points, axis=0)))
            count *= len(factors[-1][1])
        points = np.array(self.lower, dtype=float)[None]
        for columns, values in factors:
            before, points = len(points), np.repeat(points, len(values), axis=0)
            points[:, columns] = np.tile(values, (before, 1))
        return points if len(points) <= limit else None

    def corners_of(self, cut: Cut, limit: int) -> Corners | None:
        """The vertices in the coordinates of one of the `cuts`.

        Where rounded data leave them in doubt, as in a thin wedge, they are those of a set that is surely no smaller.
        """
        lower, upper, rows, limits, equal = self._on(cut.columns)
        blur = 0.0 if are_typed(lower, upper, rows, limits) else cut.blur
        found = corners(*tightened(lower, upper, rows, limits, equal), rows, limits, equal, blur, limit)
        if found is None or (found.drift * cut.radius <= _MOST_DRIFT * (np.abs(cut.middle) + cut.radius)).all():
            return found
        wide = cut.widened_corners(limit)
        return wide and replace(wide, points=np.clip(cut.middle + cut.radius * wide.points, lower, upper))

    def interior_point(self) -> Floats:
        """A point well inside the set, within its affine hull. For a box it is the midpoint."""
        point = self.lower / 2 + self.upper / 2
        for cut in self.cuts:
            point[cut.columns] = cut.middle + cut.radius * _hull_of(cut).point
        return np.clip(point, self.lower, self.upper)

    def affine_hull(self) -> AffineHull:
        """The smallest affine set that holds this one. Inequalities that leave no room count as equalities."""
        size = len(self.lower)
        blocks = [np.eye(size)[:, self.uncut[self.lower[self.uncut] < self.upper[self.uncut]]]]
        for cut in self.cuts:
            axes, sizes, _ = np.linalg.svd((cut.radius > 0)[:, None] * _hull_of(cut).basis, full_matrices=False)
            blocks.append(np.eye(size)[:, cut.columns] @ (cut.radius[:, None] * axes[:, sizes > 0.5]))
        return AffineHull(self.interior_point(), np.hstack(blocks))

    def bounding_box(self) -> tuple[Floats, Floats]:
        """The least and the largest value of each coordinate."""
        lower, upper = np.array(self.lower, dtype=float), np.array(self.upper, dtype=float)
        for cut in self.cuts:
            axes = np.eye(len(cut.columns))
            above, below = np.split(cut.maximise(np.vstack([axes, -axes]))[0], 2)
            upper[cut.columns] = np.clip(above, lower[cut.columns], upper[cut.columns])
            lower[cut.columns] = np.clip(-below, lower[cut.columns], upper[cut.columns])
        return lower, upper

    def without(self, columns: Indices) -> "Polytope":
        """Without the constraints that mention these coordinates."""
        kept, equal = ~self.A[:, columns].any(axis=1), ~self.A_eq[:, columns].any(axis=1)
        return replace(self, A=self.A[kept], b=self.b[kept], A_eq=self.A_eq[equal], b_eq=self.b_eq[equal])

    def tied_to(self, columns: Collection[int]) -> Mask:
        """These coordinates, and all those that constraints tie to them."""
        tied = np.isin(np.arange(len(self.lower)), list(columns))
        for cut in self.cuts:
            tied[cut.columns] = tied[cut.columns].any()
        return tied

    def times_box(self, lower: Floats, upper: Floats) -> "Polytope":
        """With more coordinates, each free in its range."""
        A, A_eq = (np.pad(rows, ((0, 0), (0, len(lower)))) for rows in (self.A, self.A_eq))
        return Polytope(np.append(self.lower, lower), np.append(self.upper, upper), A, self.b, A_eq, self.b_eq)

    def times_cube(self, dimension: int) -> "Polytope":
        return self.times_box(-np.ones(dimension), np.ones(dimension))

    def halves(self, axis: int, at: float) -> list["Polytope"]:
        """The parts on either side of this value, unless they are empty."""
        below, above = self.upper.copy(), self.lower.copy()
        below[axis] = above[axis] = at
        return [half for half in (replace(self, upper=below), replace(self, lower=above)) if not half.is_empty]

    def _on(self, columns: Indices) -> tuple[Floats, Floats, Floats, Floats, Mask]:
        """The ranges of these tied coordinates, the rows and limits that tie them, and which rows are equalities."""
        rows, limits = np.vstack([self.A[:, columns], self.A_eq[:, columns]]), np.concatenate([self.b, self.b_eq])
        own = np.flatnonzero(rows.any(axis=1))
        return self.lower[columns], self.upper[columns], rows[own], limits[own], own >= len(self.b)


def _box_support(directions: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.maximum(directions, 0.0) @ upper + np.minimum(directions, 0.0) @ lower


def _hull_of(cut: Cut) -> AffineHull:
    if cut.hull is None:
        raise ValueError("The polytope is empty.")
    return cut.hull
