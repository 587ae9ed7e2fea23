"""Bounds on non-negative functions of time with matrix values, and on their convolutions."""

from dataclasses import dataclass

import numpy as np

from urdl.numerics.rounding import above
from urdl.sets.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Envelope:
    """From `edges[b]` until `edges[b + 1]` the function is at most `peak[b]`, and its integral at most `mass[b]`.

    The edges start at 0, and their differences are exact. In discrete time an integral is a sum.
    `limit[b]`, if given, bounds the integral from 0 to the block's end.
    """

    edges: Floats
    peak: Floats
    mass: Floats
    discrete: bool
    limit: Floats | None = None

    @property
    def running(self) -> Floats:
        """The integral from 0 to each block's end, at most."""
        summed = above(self.mass.cumsum(axis=0), len(self.mass))
        return summed if self.limit is None else np.fmin(summed, self.limit)

    @property
    def widths(self) -> Floats:
        return np.diff(self.edges)[:, None, None]

    def raised(self, extra: Floats) -> "Envelope":
        """Plus a function that is constant on each block."""
        return Envelope(
            self.edges, above(self.peak + extra, 1), above(self.mass + extra * self.widths, 2), self.discrete
        )

    def transposed(self) -> "Envelope":
        peak, mass, limit = (each.swapaxes(1, 2) for each in (self.peak, self.mass, self.running))
        return Envelope(self.edges, peak, mass, self.discrete, limit)

    def between(self, since: Floats, until: Floats) -> tuple[Floats, Floats]:
        """The peak and the mass from each `since` until its `until`. They are zero where that ends before time 0."""
        count = len(self.peak)
        first = (np.searchsorted(self.edges, since, side="right") - 1).clip(0, count - 1)
        last = (np.searchsorted(self.edges, until, side="left") - 1).clip(first, count - 1)
        peaks, masses = np.zeros((2, count + 1, count, *self.peak.shape[1:]))
        peaks[0], masses[0] = self.peak, self.mass
        for more in range(1, int((last - first).max()) + 1):
            np.maximum(peaks[more - 1, :-more], self.peak[more:], out=peaks[more, :-more])
            np.add(masses[more - 1, :-more], self.mass[more:], out=masses[more, :-more])
        spans: Indices = np.where(until > 0, last - first, count)
        return peaks[spans, first], np.fmin(above(masses[spans, first], count), self.running[last])


class Convolution:
    """Bounds `left * right` on each block of `edges`, for any `left` on the blocks `sources`.

    While `t` is in block `c` and `s` in block `a`, `t - s` is between `edges[c] - sources[a + 1]` and
    `edges[c + 1] - sources[a]`. So block `a` adds at most its mass times the peak of `right` over those lags, and also
    at most its peak times the mass there. The bound holds up to the time at which either function's blocks end.
    """

    def __init__(self, right: Envelope, sources: Floats, edges: Floats) -> None:
        since, until = edges[:-1] - sources[1:, None] + right.discrete, edges[1:] - sources[:-1, None]
        # As `(source, inner, block and column)`, so that one product serves all blocks.
        self._peak, self._mass = (
            each.swapaxes(1, 2).reshape(len(since), each.shape[2], -1) for each in right.between(since, until)
        )
        self._blocks = len(edges) - 1

    def of(self, left: Envelope) -> Floats:
        summed = np.fmin(left.mass @ self._peak, left.peak @ self._mass).sum(axis=0)
        return above(summed.reshape(len(summed), self._blocks, -1).swapaxes(0, 1), sum(self._peak.shape[:2]))


def convolve(left: Envelope, right: Envelope) -> Floats:
    """The peak of `left * right` on each block of `right`. The sum may run over the blocks of either."""
    by_left = Convolution(right, left.edges, right.edges).of(left)
    by_right = Convolution(left.transposed(), right.edges, right.edges).of(right.transposed())
    return np.fmin(by_left, by_right.swapaxes(1, 2))


def integrate(left: Envelope, right: Envelope) -> Floats:
    """The integral of `left * right` up to the end of each block of `right`.

    That is at most the sum, over the blocks, of their mass times the integral of `left` over the time since they began.
    """
    lags = right.edges[1:, None] - right.edges[:-1]
    running = np.concatenate([np.zeros_like(left.mass[:1]), left.running])
    integrals = running[np.searchsorted(left.edges, lags).clip(0, len(left.mass))]
    return above(np.tensordot(integrals, right.mass, ((1, 3), (0, 1))), right.mass.size)
