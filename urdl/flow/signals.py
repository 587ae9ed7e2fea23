"""What signals add to a support: the integral of `|H exp(M s) G|` up to each instant, or the sum of `|H M^k G|`.

It is bracketed for single members, to any tolerance. Every error of the method is bounded; rounding is not.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from urdl.flow.exponential import stepped, transition
from urdl.flow.segments import TAYLOR_NORM, TAYLOR_TERMS, Ladder, Segment, legendre_to_bernstein, taylor_to_legendre
from urdl.flow.uniformisation import Uniformisation, block_diagonal
from urdl.flow.windows import even_runs
from urdl.numerics.bernstein import absolute_integral
from urdl.numerics.rounding import FLOOR
from urdl.problem.context import Unfinished
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats, Indices

# Past this many segments, times 1 or 16 by the tolerance, longer ones are taken and the two bounds move apart.
_SEGMENTS = 1024
_MOST_STEPS = 2**24
_CHUNK_ENTRIES = 100_000


def add_integrals(out: Floats, M: Floats, G: Floats, H: Floats, instants: Floats, tolerance: float) -> None:
    """Adds to `out[side, point, instant, row]` the integral since the instant before."""
    for owners, block in _blocks(M, G, H, instants, tolerance):
        lower, upper = _integrals(block.legendre, tolerance / 2)
        _add_to(out, block.length * np.array([np.maximum(lower - block.error, 0.0), upper + block.error]), owners)


def _integrals(legendre: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Bounds on the mean of `|p|`, summed over the signals, for coefficients laid out as `(..., signal, degree)`."""
    *shape, terms = legendre.shape
    lower, upper = absolute_integral(legendre.reshape(-1, terms) @ legendre_to_bernstein(terms), tolerance)
    return _row_sums(lower.reshape(shape)), _row_sums(upper.reshape(shape))


def _row_sums(values: Floats) -> Floats:
    """The sums along the last axis. A product is several times faster than `sum` on a short axis."""
    return (values.reshape(-1, values.shape[-1]) @ np.ones(values.shape[-1])).reshape(values.shape[:-1])


def _add_to(out: Floats, values: Floats, owners: Indices) -> None:
    """Adds `values[..., k, :]` to the instant `owners[k]`. The owners ascend."""
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
    out[:, :, owners[firsts]] += np.add.reduceat(values, firsts, axis=-2)


@dataclass(frozen=True, eq=False)
class _Segments:
    """Neighbouring segments of one length. Arrays start with the axes `(point, segment, row)`.

    `rows` are at each segment's start. `size` estimates the mean size of the response, and `error` bounds that of
    what `legendre` leaves out.
    """

    length: float
    rows: Floats
    legendre: Floats
    size: Floats
    error: Floats

    @classmethod
    def of(cls, segment: Segment, first: Floats, count: int) -> "_Segments":
        points, states, signals, terms = segment.legendre.shape
        rows = stepped(first, segment.step, count)
        flat, shape = rows.reshape(points, -1, states), rows.shape[:3]
        legendre = flat @ segment.legendre.reshape(points, states, -1)
        size, error = _row_sums(np.abs(legendre)) / 2, math.sqrt(signals) * _row_sums(np.abs(flat @ segment.rest))
        return cls(
            segment.length, rows, legendre.reshape(*shape, signals, terms), size.reshape(shape), error.reshape(shape)
        )

    def fits(self, segment: Segment, allowed: Floats) -> bool:
        """Shorter segments cannot help where the error is only the rounding of terms that cancel."""
        if not (self.error > allowed).any():
            return True
        sizes = np.abs(segment.legendre).sum(axis=(2, 3)) + np.abs(segment.rest).sum(axis=2)
        return not (self.error > allowed + 1e-13 * np.einsum("pkrs,ps->pkr", np.abs(self.rows), sizes) + FLOOR).any()


def _blocks(
    M: Floats, G: Floats, rows: Floats, instants: Floats, tolerance: float
) -> Iterator[tuple[Indices, _Segments]]:
    """Covers all the time with segments as long as the tolerance allows, and says which instant each counts towards."""
    terms, budget = (8, _SEGMENTS) if tolerance > 1e-6 else (14, 16 * _SEGMENTS)
    horizon, total, taken = float(instants[-1]), np.zeros((len(rows), 1, rows.shape[1])), -4 * len(instants)
    most = max(1, 2 * _CHUNK_ENTRIES // (total.size * (G.shape[1] + G.shape[2] * terms)))
    for first, gap, gaps in _even_gaps(instants):
        ladder = Ladder(M, G, gap, terms)
        position, end, level, count = 0, gaps << ladder.top, 0, 0
        while position < end:
            aligned = min(ladder.top, (position & -position).bit_length() - 1) if position else ladder.top
            before, level = level, min(level + 1, aligned)
            while True:
                # While the length stays the same, take ever more segments at once, and end where a longer can start.
                count = min(2 * count + 1, most, (end - position) >> level) if level == before else count
                taking = max(1, count - ((position >> level) + count) % 2) if level == before else 1
                segment = ladder[level]
                block = _Segments.of(segment, rows, taking)
                hurried = taken > budget and segment.length * budget < 2 * horizon
                if not level or hurried or block.fits(segment, tolerance / 4 * (block.size + total / horizon)):
                    break
                level, before = (level, -1) if taking > 1 else (level - 1, before)
            yield np.array([first + ((position + (k << level)) >> ladder.top) for k in range(taking)]), block
            total += segment.length * block.size.sum(axis=1, keepdims=True)
            rows, position, count = block.rows[:, -1] @ segment.step, position + (taking << level), taking
            taken += taking


def _even_gaps(instants: Floats) -> Iterator[tuple[int, float, int]]:
    """Runs of equal gaps from time 0 on: the first instant that each reaches, the gap, and how many there are."""
    gaps = [(a + 1, float(instants[b] - instants[a]) / (b - a), b - a) for a, b in even_runs(instants)]
    return (each for each in [(0, float(instants[0]), 1), *gaps] if each[1] > 0)


def add_sums(out: Floats, M: Floats, G: Floats, H: Floats, instants: Floats) -> None:
    """Discrete time. Stops early once the response is zero, or has overflowed, or repeats itself."""
    last = round(instants[-1])
    count = min(last, max(2, min(4096, _CHUNK_ENTRIES * 4 // H.size)))
    block, leap = stepped(H, M, count).reshape(len(H), -1, H.shape[2]), transition(M, count, True)
    for first in range(0, last, count):
        sizes = _row_sums(np.abs(block @ G)).reshape(len(H), count, -1)
        following = block @ leap
        following[np.abs(following) < 1e-305] = 0.0
        if first + count < last and np.array_equal(following, block):
            _add_repeated(out, sizes, first, instants)
            return
        steps = np.arange(first, min(first + count, last))
        _add_to(out, sizes[:, : len(steps)], np.searchsorted(instants, steps, "right"))
        if not np.isfinite(block).all():
            out[:, :, instants > first + count] = np.inf
            return
        if first > _MOST_STEPS:
            raise Unfinished(f"The response to the inputs has not died away after {_MOST_STEPS:,} steps.")
        block = following


def _add_repeated(out: Floats, values: Floats, first: int, ends: Floats) -> None:
    """Adds the steps from `first` on, whose values repeat for ever."""
    partial = np.concatenate([np.zeros_like(values[:, :1]), np.cumsum(values, axis=1)], axis=1)
    whole, part = np.divmod(np.maximum(ends - first, 0), values.shape[1])
    out += np.diff(whole[:, None] * partial[:, -1:] + partial[:, part.astype(np.intp)], axis=1, prepend=0.0)


def add_by_products(out: Floats, lifted: Lifted, points: Floats, instants: Floats, tolerance: float) -> None:
    """Segments so short that the Taylor series is exact to rounding, with the rows at their starts from one sweep."""
    flow = Uniformisation.of(lifted, points, float(instants[-1]))
    rate = flow.rate + flow.shift
    if not rate * instants[-1] <= _MOST_STEPS:
        raise Unfinished("The system is too large, over so long a time, to follow its response to the inputs.")
    even = np.linspace(0, instants[-1], math.ceil(instants[-1] * rate / (1 if lifted.discrete else TAYLOR_NORM)) + 1)
    edges = np.union1d(even, instants)
    columns, matrix = [lifted.G.at(points)], block_diagonal(lifted.M, points) / rate
    for _ in range(1, 1 if lifted.discrete else TAYLOR_TERMS):
        columns.append((matrix @ columns[-1].reshape(-1, lifted.signals)).reshape(columns[0].shape))
    powers = np.stack(columns, axis=3).reshape(len(points), lifted.size, -1)
    owners, first = np.searchsorted(instants, edges[:-1], "right"), 0
    for rows in flow.sweep(lifted.H.at(points), edges[:-1]):
        lengths = np.diff(edges[first : first + rows.shape[3] + 1])[:, None]
        shape = (len(points), len(lengths), lifted.watched, lifted.signals)
        taylor = (rows.transpose(0, 3, 2, 1).reshape(len(points), -1, lifted.size) @ powers).reshape(*shape, -1)
        if lifted.discrete:
            values = np.abs(taylor).sum(axis=(3, 4))
        else:
            taylor *= ((lengths * rate) ** np.arange(TAYLOR_TERMS))[:, None, None]
            legendre = (taylor.reshape(-1, TAYLOR_TERMS) @ taylor_to_legendre(TAYLOR_TERMS)).reshape(taylor.shape)
            values = lengths * np.array(_integrals(legendre, tolerance))
        _add_to(out, values, owners[first : first + len(lengths)])
        first += len(lengths)
