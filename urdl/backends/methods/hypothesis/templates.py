"""The families of candidate sets.

A template measures each sample's reachable set by a few numbers, laid out as `(side, point, instant, quantity)`.
A candidate is a template with a limit on each number, and it holds every sample that keeps to all the limits.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from urdl.backends.methods.hypothesis.varying import VaryingBlock
from urdl.flow.batch import Flow
from urdl.sets.arrays import Floats, Indices
from urdl.sets.distance import gaps
from urdl.sets.shapes import Box, Parallelotope, Shape, bloated
from urdl.sets.star import extents


@dataclass(frozen=True, eq=False)
class Template(ABC):
    flow: Flow
    tolerance: float

    @abstractmethod
    def measure(self, points: Floats) -> Floats: ...

    @abstractmethod
    def shapes(self, limits: Floats) -> list[Shape]: ...

    def widths(self, limits: Floats) -> Floats:
        return limits[0] + limits[1]

    def supports(self, limits: Floats) -> Floats:
        """The candidate's largest `+y` and `-y`."""
        return limits

    def margins(self, radii: Floats) -> Floats:
        """By how much the limits must grow to add a box of these radii."""
        return radii


@dataclass(frozen=True, eq=False)
class Boxes(Template):
    """The numbers are the supports along the axes. `flow` gives the `varying` ones, and the rest are as in `fixed`."""

    varying: Indices | None = None
    fixed: Floats | None = None

    def measure(self, points: Floats) -> Floats:
        supports = self.flow.supports(points, self.tolerance)
        if self.fixed is None:
            return supports
        result = np.repeat(self.fixed, len(points), axis=1)
        result[..., self.varying] = supports
        return result

    def shapes(self, limits: Floats) -> list[Shape]:
        return [Box(lower, upper) for upper, lower in zip(limits[0], 0.0 - limits[1], strict=True)]


@dataclass(frozen=True, eq=False)
class OrientedBoxes(Template):
    """The numbers are the supports along the rows of `directions[instant]`, whose inverse is `edges[instant]`."""

    directions: Floats
    edges: Floats
    block: VaryingBlock | None

    def measure(self, points: Floats) -> Floats:
        flow = self.flow
        if flow.lifted.signals and len(flow.instants) == 1:
            return flow.on(flow.lifted.along(self.directions[0])).supports(points, self.tolerance)
        supports = (self.block or flow).free_supports(points, self.directions)
        if flow.lifted.signals:
            # Each instant's own directions would need their own integral from time 0. One box serves them all.
            boxes = flow.signals(points, self.tolerance)[1].transpose(1, 2, 0)
            supports += (np.abs(self.directions) @ boxes).transpose(2, 0, 1)
        return supports

    def margins(self, radii: Floats) -> Floats:
        return _times(np.abs(self.directions), radii)

    def shapes(self, limits: Floats) -> list[Shape]:
        return [Parallelotope(*fields) for fields in zip(self.directions, 0.0 - limits[1], limits[0], strict=True)]

    def supports(self, limits: Floats) -> Floats:
        center = _times(self.edges, limits[0] / 2 - limits[1] / 2)
        radius = _times(np.abs(self.edges), limits[0] / 2 + limits[1] / 2)
        return np.array([radius + center, radius - center])


@dataclass(frozen=True, eq=False)
class Bloated(Template):
    """The numbers are the radii of a box that, added to the reference system's set, holds the sample's.

    The reference set is the star `images[0, instant]`, plus a box of the radii `signals[instant]`. Each sample is
    compared with the image that is nearest under `weights`. If `even`, the box is a cube.
    """

    images: Floats
    signals: Floats
    weights: Floats
    even: bool
    block: VaryingBlock | None

    def measure(self, points: Floats) -> Floats:
        radii = np.empty((len(points), *self.signals.shape))
        for (some, when), responses in (self.block or self).flow.chunks(points):
            radii[some, when] = self._nearest(responses, when)
        if self.flow.lifted.signals:
            radii = np.maximum(radii + self.flow.signals(points, self.tolerance)[1] - self.signals, 0.0)
        if self.even:
            radii[:] = radii.max(axis=2, keepdims=True)
        return radii[None]

    def widths(self, limits: Floats) -> Floats:
        return self.supports(limits).sum(axis=0)

    def shapes(self, limits: Floats) -> list[Shape]:
        predicate, stars = self.flow.lifted.predicate, zip(self.images[0], self.signals + limits[0], strict=True)
        return [bloated(star[:, 0], [(star[:, 1:], predicate)], box) for star, box in stars]

    def supports(self, limits: Floats) -> Floats:
        return np.array(extents(self.images[0], self.flow.lifted.predicate)) + self.signals + limits[0]

    @cached_property
    def _split(self) -> tuple[Floats, Floats]:
        assert self.block is not None
        return self.block.split(self.images)

    def _gaps(self, responses: Floats, when: slice) -> Floats:
        """To each image, as `(image, point, instant, quantity)`."""
        if self.block is None:
            return np.array([gaps(responses, image[when], self.flow.lifted.predicate) for image in self.images])
        (images, outside), predicate = self._split, self.block.flow.lifted.predicate
        options = np.repeat(outside[:, None, when], len(responses), axis=1)
        inside = np.array([gaps(responses, image[when], predicate) for image in images])
        options[..., self.block.rows] = inside + outside[:, None, when, self.block.rows]
        return options

    def _nearest(self, responses: Floats, when: slice) -> Floats:
        options = self._gaps(responses, when)
        if len(options) == 1:
            return options[0]
        # With the quantities first, the largest is taken over long rows, which is many times faster.
        nearest = np.moveaxis(options / self.weights[when], 3, 0).copy().max(axis=0).argmin(axis=0)
        chosen = nearest.ravel() * nearest.size + np.arange(nearest.size)
        return options.reshape(-1, options.shape[3]).take(chosen, axis=0).reshape(options.shape[1:])


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]
