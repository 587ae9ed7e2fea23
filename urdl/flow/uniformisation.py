"""Carry only the watched rows `H(p) exp(M(p) t)` of a large system through time, by sparse products."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array

from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.rounding import EPSILON, SQUARABLE, ZERO
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats

# The most numbers held at once as the powers of one stride, and as one chunk of results.
_STORED = 20_000_000
CHUNK_ENTRIES = 2_000_000
# A stride sums a series whose terms may add up to `exp(_CANCELLATION)` times its result.
_CANCELLATION = 3.0
_LONGEST_STRIDE = 400.0
# A sparse product gets through one entry in the time of this many dense flops, and has this overhead.
_FLOPS_PER_ENTRY = 20
_FLOPS_PER_PRODUCT = 100_000


@dataclass(frozen=True, eq=False)
class Uniformisation:
    """`exp(M t) = exp(-shift t) sum((rate t)^j / j! P^j)`, where `P = (M + shift I) / rate` has a norm of at most 1.

    The norm is the largest row sum in the best of some units. The shift clears the diagonal of negative entries, so
    a diffusion sums no cancelling terms and takes long strides. In discrete time `P = M`.
    `stepper` is block diagonal, with the transpose of `P` at each point.
    """

    stepper: csr_array
    shift: float
    rate: float
    discrete: bool

    @classmethod
    def of(cls, system: Lifted, points: Floats, horizon: float) -> "Uniformisation":
        generator = block_diagonal(system.M.transposed(), points)
        if system.discrete:
            return cls(generator, 0.0, 1.0, True)
        shift = max(0.0, -float(generator.diagonal().min()))
        shifted = csr_array(generator + shift * eye_array(generator.shape[0]))
        sizes, scales = abs(shifted).T, candidate_scales(system, points[0], horizon)
        tiled = [np.tile(candidate, len(points)) for candidate in scales]
        rate = max(min(float((sizes @ units / units).max()) for units in tiled), 1e-3 * shift, SQUARABLE)
        return cls(shifted / rate, shift, rate, False)

    def sweep(self, rows: Floats, instants: Floats) -> Iterator[Floats]:
        """Carry `rows[point, row, state]` to the instants. Each chunk is `(points, states, rows, some instants)`."""
        points, count, size = rows.shape
        current = np.ascontiguousarray(rows.transpose(0, 2, 1)).reshape(points * size, count)
        per_chunk = max(1, CHUNK_ENTRIES // current.size)
        walk = self._whole_steps if self.discrete else self._strides
        for chunk in walk(current, instants, per_chunk):
            yield chunk.reshape(points, size, count, -1)

    def work(self, rows: int, horizon: float, instants: int) -> float:
        """The time that a sweep takes, in dense flops."""
        if not math.isfinite(self.rate):
            return math.inf
        numbers = self.stepper.shape[0] * rows
        product = _FLOPS_PER_PRODUCT + _FLOPS_PER_ENTRY * (self.stepper.nnz * rows + numbers)
        stride = self._stride(rows)
        terms = 1 if self.discrete else _terms(self.rate * min(stride, horizon))
        return (
            horizon if self.discrete else (horizon / stride + 1) * terms
        ) * product + 2.0 * instants * terms * numbers

    def _stride(self, rows: int) -> float:
        room = _STORED / (self.stepper.shape[0] * rows)
        longest = min(_LONGEST_STRIDE, max(2.0, (room - 30) / 2))
        return 1 / max(self.rate / longest, abs(self.rate - self.shift) / _CANCELLATION)

    def _strides(self, current: Floats, instants: Floats, per_chunk: int) -> Iterator[Floats]:
        if not math.isfinite(self.rate):
            yield np.full((current.size, len(instants)), np.nan)
            return
        stride, now, done = self._stride(current.shape[1]), 0.0, 0
        powers = np.empty((_terms(self.rate * min(stride, instants[-1])), *current.shape))
        while done < len(instants):
            end = min(now + stride, instants[-1])
            terms = min(len(powers), _terms(self.rate * (end - now)))
            powers[0] = current
            for index in range(1, terms):
                powers[index] = self.stepper @ powers[index - 1]
            basis = powers[:terms].reshape(terms, -1).T
            reached = int(np.searchsorted(instants, end, side="right"))
            for first in range(done, reached, per_chunk):
                yield basis @ self._weights(instants[first : min(first + per_chunk, reached)] - now, terms)
            current = (basis @ self._weights(np.array([end - now]), terms)).reshape(current.shape)
            now, done = end, reached

    def _weights(self, offsets: Floats, terms: int) -> Floats:
        factors = np.vstack([np.exp(-self.shift * offsets), np.outer(self.rate / np.arange(1, terms), offsets)])
        weights = np.cumprod(factors, axis=0)
        # Products with subnormal numbers are very slow.
        return np.where(weights > ZERO, weights, 0.0)

    def _whole_steps(self, current: Floats, instants: Floats, per_chunk: int) -> Iterator[Floats]:
        gaps = np.diff(instants, prepend=0).astype(int)
        for first in range(0, len(gaps), per_chunk):
            chunk = []
            for gap in gaps[first : first + per_chunk]:
                for _ in range(gap):
                    current = self.stepper @ current
                chunk.append(current)
            yield np.stack(chunk, axis=-1)


def block_diagonal(matrix: ParametricMatrix, points: Floats) -> csr_array:
    """The matrix at each point, along the diagonal."""
    (height, width), block = matrix.shape, np.arange(len(points))[:, None]
    values = matrix.weights(points)[:, matrix.term] * matrix.value
    places = (block * height + matrix.row).ravel(), (block * width + matrix.column).ravel()
    return csr_array((values.ravel(), places), shape=(len(points) * height, len(points) * width))


def candidate_scales(system: Lifted, point: Floats, horizon: float) -> list[Floats]:
    """Units for the states in which the matrix may have small row sums: as written, and balanced.

    Held states get units so small that all they feed adds at most `1 / horizon` to a row sum.
    """
    matrix, held = system.M, system.held
    sizes = np.abs(matrix.value * matrix.weights(point[None])[0, matrix.term])
    feeding = held[matrix.column] & (matrix.row != matrix.column)
    moving = ~held[matrix.column] & (matrix.row != matrix.column)
    coupling = csr_array((sizes[moving], (matrix.row[moving], matrix.column[moving])), shape=matrix.shape)
    fed = np.bincount(matrix.row[feeding], sizes[feeding], system.size)
    scales = [np.ones(system.size), balanced(coupling)]
    if np.allclose(scales[1], 1):
        scales.pop()
    return [np.where(held, 1 / max(1.0, horizon * float((fed / scale).max())), scale) for scale in scales]


def balanced(coupling: csr_array) -> Floats:
    """Osborne's balancing, with all states moved at once and so only half of the way."""
    scale, transposed = np.ones(coupling.shape[0]), coupling.T
    for _ in range(12):
        inward, outward = coupling @ scale / scale, transposed @ (1 / scale) * scale
        both = (inward > 0) & (outward > 0) & np.isfinite(inward + outward)
        ratio = np.divide(inward, outward, out=np.ones(len(scale)), where=both)
        if np.abs(ratio - 1).max() < 0.01:
            break
        scale *= np.sqrt(np.sqrt(ratio))
    return scale


def _terms(mean: float) -> int:
    """How many terms of `exp(-mean) sum(mean^j / j!)` leave a tail below the machine epsilon."""
    count = int(mean + 7 * math.sqrt(mean)) + 2
    while mean and count * math.log(mean) - mean - math.lgamma(count + 1) > math.log(EPSILON * (1 - mean / count)):
        count += 1
    return count
