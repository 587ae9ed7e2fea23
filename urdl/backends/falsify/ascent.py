"""Local ascent from several starts at once, so that a round costs two calls of the batched kernel."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from urdl.numerics.rounding import FLOOR
from urdl.sets.arrays import Floats, Indices
from urdl.sets.cuts import Cut
from urdl.sets.polytope import Polytope
from urdl.sets.shapes import Box

Height: TypeAlias = Callable[[Floats], Floats]

# Multiples of the last step's length along the gradient, of the quasi-Newton step, and of the way to a corner.
_ALONG_GRADIENT = np.array([64, 8, 2, 1 / 2, 1 / 8, 1 / 64])
_ALONG_NEWTON = np.array([16, 4, 2, 1, 1 / 2, 1 / 4, 1 / 16])
_TO_CORNER = np.array([1, 1 / 4])
TRIALS = len(_ALONG_GRADIENT) + len(_ALONG_NEWTON) + len(_TO_CORNER)
_PROJECTIONS = 12
_STALLED = 1e-5


@dataclass(frozen=True, eq=False)
class SearchSpace(Box):
    """A box with cuts. A step of 1 moves each coordinate by its `unit`. `probe` is the step of a finite difference."""

    cuts: tuple[Cut, ...]
    unit: Floats
    probe: float = 1e-7

    @classmethod
    def of(cls, region: Polytope, used: Iterable[int]) -> "SearchSpace":
        """Parameters that play no part stay at the centre, unless a constraint ties them to others."""
        idle, (lower, upper) = np.setdiff1d(region.uncut, list(used)), region.bounding_box()
        lower[idle] = upper[idle] = region.interior_point()[idle]
        return cls(lower, upper, region.cuts, np.where(upper > lower, upper - lower, 1.0))

    @property
    def moving(self) -> Indices:
        return np.flatnonzero(self.upper > self.lower)

    def settle(self, points: Floats) -> Floats:
        """A point of the space near each of these, along the last axis."""
        points = np.clip(points, self.lower, self.upper)
        for cut in self.cuts:
            scaled = (points[..., cut.columns] - cut.middle) / np.where(cut.radius > 0, cut.radius, np.inf)
            points[..., cut.columns] = cut.middle + cut.radius * _into(cut, scaled)
        return np.clip(points, self.lower, self.upper)

    def furthest(self, directions: Floats) -> Floats:
        """The corner that lies furthest along each row."""
        corners = np.where(directions > 0, self.upper, self.lower)
        for cut in self.cuts:
            corners[:, cut.columns] = cut.maximise(directions[:, cut.columns])[1]
        return corners


def climb(height: Height, space: SearchSpace, starts: Floats, rounds: int) -> Floats:
    """Points at least as high as `starts`. `height` maps `(start, trial, coordinate)` to `(start, trial)`.

    A start stops once it gains little against its distance from zero, so the caller puts the height of interest there.
    """
    free = space.moving
    axes = np.eye(len(space.lower))[free] * space.unit
    uncut = ~np.isin(free, [column for cut in space.cuts for column in cut.columns])
    points, each = starts, np.arange(len(starts))
    inverse = np.zeros((len(starts), len(free), len(free)))
    moved, before = np.zeros((2, len(starts), len(free)))
    length, stalls = np.full(len(starts), 1 / 64), np.zeros(len(starts))
    for _ in range(rounds if len(free) else 0):
        level, gradient = _gradient(height, space, points, axes, free)
        at_end = np.where(gradient > 0, (points >= space.upper)[:, free], (points <= space.lower)[:, free])
        gradient[at_end] = 0.0
        if not gradient.any():
            break
        inverse = _updated(inverse, moved, before - gradient)
        steepest = gradient / np.maximum(np.abs(gradient).max(axis=1, keepdims=True), FLOOR)
        newton = np.where(at_end, 0.0, (inverse @ gradient[..., None])[..., 0])
        corner = (space.furthest(gradient @ np.sign(axes) / space.unit) - points)[:, free] / space.unit[free]
        corner[(gradient == 0) & uncut] = 0.0
        ways = (steepest * length[:, None], _ALONG_GRADIENT), (newton, _ALONG_NEWTON), (corner, _TO_CORNER)
        steps = np.concatenate([way[:, None] * multiples[:, None] for way, multiples in ways], axis=1)
        trials = space.settle(points[:, None] + np.nan_to_num(steps) @ axes)
        heights = height(trials)
        best = heights.argmax(axis=1)
        gain = heights[each, best] - level
        arrived = np.where((gain > 0)[:, None], trials[each, best], points)
        moved, before, points = (arrived - points)[:, free] / space.unit[free], gradient, arrived
        length = np.where(gain > 0, np.abs(moved).max(axis=1), length / 1000)
        stalls = np.where(gain > _STALLED * np.abs(level), 0, stalls + 1)
        if (stalls >= 2).all():
            break
    return points


def _gradient(height: Height, space: SearchSpace, points: Floats, axes: Floats, free: Indices) -> tuple[Floats, Floats]:
    """The height and its gradient, by differences towards the middle: a term may be undefined beyond the ends."""
    probes = np.where((points < space.lower / 2 + space.upper / 2)[:, free], space.probe, -space.probe)
    heights = height(np.concatenate([points[:, None], points[:, None] + probes[..., None] * axes], axis=1))
    gradient = (heights[:, 1:] - heights[:, :1]) / probes
    return heights[:, 0], np.where(np.isfinite(gradient), gradient, 0.0)


def _updated(inverse: Floats, step: Floats, fall: Floats) -> Floats:
    """The BFGS update of each inverse Hessian, where the gradient's `fall` along the step shows a peak ahead."""
    curvature = (step * fall).sum(axis=1)[:, None, None]
    identity = np.eye(step.shape[1])
    first = identity * curvature / (fall * fall).sum(axis=1)[:, None, None]
    known = np.where(inverse.any(axis=(1, 2), keepdims=True), inverse, first)
    column, row = known @ fall[:, :, None], step[:, None] / curvature
    cross = column * row
    fresh = known - cross - cross.transpose(0, 2, 1) + (1 + fall[:, None] @ column / curvature) * step[:, :, None] * row
    return np.where((curvature > 0) & np.isfinite(fresh).all(axis=(1, 2), keepdims=True), fresh, inverse)


def _into(cut: Cut, points: Floats) -> Floats:
    """Projections let a point slide along a face. What they leave outside is drawn in towards the centre."""
    assert cut.hull is not None
    center, basis = cut.hull.point, cut.hull.basis
    box = np.eye(len(center))
    rows = np.vstack([cut.rows, box, -box])
    room, rows = np.append(cut.limits, np.ones(2 * len(center))) - rows @ center, rows @ basis
    moving = np.abs(rows).max(axis=1, initial=0) > 1e-9
    if not moving.any():
        return np.broadcast_to(center, points.shape)
    sizes = np.linalg.norm(rows[moving], axis=1)
    rows, room = rows[moving] / sizes[:, None], np.maximum(room[moving] / sizes, FLOOR)
    offsets = (points - center) @ basis
    for _ in range(_PROJECTIONS):
        beyond = offsets @ rows.T - room
        offsets = offsets - np.maximum(beyond.max(axis=-1, keepdims=True), 0) * rows[beyond.argmax(axis=-1)]
    return center + offsets / np.maximum((offsets @ rows.T / room).max(axis=-1, keepdims=True), 1) @ basis.T
