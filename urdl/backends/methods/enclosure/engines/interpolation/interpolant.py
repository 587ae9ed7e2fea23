"""The largest support, over a box of parameters, of the polynomial that interpolates a sampled response.

For any one initial state and input, a quantity is a polynomial in the parameters. It is within its overshoot of its
values on a grid, and each of those is at most the support there.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from urdl.backends.methods.enclosure.engines.interpolation.sampled_response import SampledResponse
from urdl.flow.samples import areas, running_total
from urdl.numerics import chebyshev
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats, Indices
from urdl.sets.star import Sides, bracketed_extents

_ENTRY_COST = 20.0
_MOST_ENTRIES = 200_000_000


@dataclass(eq=False)
class GridMaxima:
    """Over a grid, as `(side, time, quantity)`: the largest support, and the largest `attained` value and its point.

    Both are `inf` after an overflow.
    """

    support: Floats
    attained: Floats
    point: Floats


class Interpolant:
    """`feedthrough` is `F` at the nodes, as `(node, signal, 1, quantity)`."""

    def __init__(self, system: Lifted, sampled: SampledResponse, feedthrough: Floats, degrees: Sequence[int]) -> None:
        self._system, self._degrees, self._quadrature_error = system, degrees, sampled.quadrature_error
        self._times = sampled.times
        self._values = (sampled.states, sampled.signals, feedthrough)
        self._series = [chebyshev.coefficients(part, degrees) if part.size else part for part in self._values]
        self.work = _ENTRY_COST * (1 + len(degrees)) * (sampled.states.size + sampled.signals.size)

    def at_nodes(self) -> GridMaxima:
        times = np.arange(len(self._times))
        rows, stride = np.arange(len(self._values[0])), max(1, chebyshev.BLOCK // self._entries(times))
        blocks = (tuple(part[top : top + stride] for part in (rows, *self._values)) for top in rows[::stride])
        return self._peaks(self._degrees, times, blocks)

    def curvatures(self) -> Floats:
        """As in `chebyshev.curvatures`, for each time and quantity, whatever the initial state and input."""
        rank = len(self._degrees)
        states, *signals = (
            chebyshev.curvatures(np.abs(part).sum(axis=rank), rank) for part in self._series if part.size
        )
        return states + self._integral(signals[0]) + signals[1] if signals else states

    def affordable(self, counts: Floats, times: Indices, work: float) -> list[int]:
        """These grid sizes, scaled down as far as the work requires."""
        most = min(work / _ENTRY_COST, _MOST_ENTRIES) / self._entries(times)
        counts = np.clip(np.nan_to_num(counts, nan=1.0), 1, 1e6)
        while np.prod(np.ceil(counts) + 1) > most and counts.max() > 1:
            counts = np.maximum(counts * 0.9, 1)
        # The finest axis is expanded first and whole, so it must fit in memory.
        room = _MOST_ENTRIES / 8 / self._entries(times) * (min(self._degrees) + 1) / len(self._values[0])
        counts = np.minimum(counts, max(room, max(self._degrees)))
        return [chebyshev.convenient(count) for count in counts]

    def on_grid(self, counts: Sequence[int], times: Indices) -> GridMaxima:
        return self._peaks(counts, times, self._blocks(counts, times))

    def supports(self, counts: Sequence[int]) -> Iterator[tuple[Indices, Floats]]:
        """Block by block, rows of the grid and their supports, as `(side, point, time, quantity)`."""
        times = np.arange(len(self._times))
        for rows, *values in self._blocks(counts, times):
            yield rows, np.stack(self._supports(times, *values)[0])

    def _blocks(self, counts: Sequence[int], times: Indices) -> Iterator[tuple[np.ndarray, ...]]:
        rank, watched = len(counts), self._system.watched
        parts = [self._series[0][..., times, :]]
        if self._system.signals:
            parts += [self._series[1][..., : times[-1] + 1, :], self._series[2]]
        shapes = [part.shape[rank:] for part in parts]
        joined = np.concatenate([part.reshape(*part.shape[:rank], -1, watched) for part in parts], axis=rank)
        ends = np.cumsum([shape[0] * shape[1] for shape in shapes])[:-1]

        def unpacked(block: Floats) -> list[Floats]:
            return [part.reshape(-1, *shape) for part, shape in zip(np.split(block, ends, axis=1), shapes, strict=True)]

        self.work += _ENTRY_COST * self._entries(times) * math.prod(count + 1 for count in counts)
        return ((rows, *unpacked(block)) for rows, block in chebyshev.resample(joined, counts))

    def _entries(self, times: Indices) -> int:
        states = (self._system.start.shape[1] + 2) * len(times)
        return self._system.watched * (states + 4 * self._system.signals * (int(times[-1]) + 1))

    def _peaks(self, counts: Sequence[int], times: Indices, blocks: Iterable[tuple[np.ndarray, ...]]) -> GridMaxima:
        shape = (2, len(times), self._system.watched)
        support, attained, where = np.full(shape, -np.inf), np.full(shape, -np.inf), np.zeros(shape, dtype=np.intp)
        for rows, *values in blocks:
            for side, (outer, inner) in enumerate(zip(*self._supports(times, *values), strict=True)):
                highest = outer.max(axis=0)
                best = highest if inner is outer else inner.max(axis=0)
                better = best > attained[side]
                where[side, better] = rows[inner[:, better].argmax(axis=0)]
                support[side], attained[side] = np.maximum(support[side], highest), np.maximum(attained[side], best)
        places = np.unravel_index(where, [count + 1 for count in counts]) if len(counts) else ()
        point = np.zeros((*shape, len(counts)))
        for axis, (count, place) in enumerate(zip(counts, places, strict=True)):
            point[..., axis] = chebyshev.nodes(count)[place]
        support, attained = (np.where(np.isfinite(peak), peak, np.inf) for peak in (support, attained))
        return GridMaxima(support, attained, point)

    def _supports(self, times: Indices, states: Floats, *signals: Floats) -> tuple[Sides, Sides]:
        """Upper and attained values, each as `(point, time, quantity)` for each side."""
        if states[0, 0].size < len(states):
            # NumPy is slow along short axes, so let the points be the one that is contiguous.
            states = np.moveaxis(np.moveaxis(states, 0, -1).copy(), -1, 0)
        real, sides = bracketed_extents(np.moveaxis(states, 1, -1), self._system.predicate)
        if not self._system.signals:
            return sides, real
        most, least = (total.take(times, axis=1) for total in self._from_signals(*signals))
        return (sides[0] + most, sides[1] + most), (real[0] + least, real[1] + least)

    def _from_signals(self, responses: Floats, feedthrough: Floats) -> tuple[Floats, Floats]:
        """The signals' share: an upper bound, and what an input that is constant on each step attains."""
        direct = np.abs(feedthrough).sum(axis=1)
        most = self._integral(np.abs(responses).sum(axis=1)) + direct
        if self._system.discrete:
            return most, most
        steps = np.abs(areas(responses, self._times, False, axis=-2)).sum(axis=1)
        return most, running_total(np.maximum(steps - self._quadrature_error[: steps.shape[1]], 0.0), -2) + direct

    def _integral(self, sizes: Floats) -> Floats:
        return running_total(areas(sizes, self._times, self._system.discrete, axis=-2), -2)
