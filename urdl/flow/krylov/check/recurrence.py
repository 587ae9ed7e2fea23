"""A basis that is too large to store, made and checked one vector at a time. `A` has a single term.

Each vector is `(A v - a v - b u) / c`, from the last two. That identity holds up to rounding whatever `a`, `b` and `c`
are, so nothing rests on the vectors being orthogonal. For a symmetric `A` this is Lanczos's method.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg.blas import daxpy
from scipy.sparse import csr_array, dia_array, vstack

from urdl.flow.krylov.check.projection import EARLIER, Projection, longest_sum
from urdl.flow.krylov.ivp import InitialValueProblem
from urdl.numerics.interval_matrices import spectral
from urdl.numerics.rounding import ROOT_OF_TINY, above, gamma, lengths
from urdl.sets.arrays import Floats

# A matrix with this few diagonals, for the entries of a row, multiplies faster when it is stored by them.
_BANDED = 1.5


@dataclass(eq=False)
class _Chain:
    """`weights[j]` are the `(b, a, c)` of vector `j`, and `spilled[j]` is what `A` makes of it in the held states."""

    last: Floats
    before: Floats
    weights: list[tuple[float, float, float]] = field(default_factory=list)
    readings: list[Floats] = field(default_factory=list)
    spilled: list[Floats] = field(default_factory=list)


class Recurrence:
    """One chain from each of the `seeds`, where `sources` is hoped to be `mixtures @ seeds`, term by term.

    Going backward, the held states only collect. Their unit vectors join the basis, and the seeds are zero there.
    """

    def __init__(self, ivp: InitialValueProblem, seeds: Floats, mixtures: Floats) -> None:
        (A,) = ivp.parts
        self._ivp, self._product, self._readers = ivp, _fastest(A), csr_array(vstack(ivp.reader_parts))
        self._held = np.flatnonzero(ivp.norm.held & (not ivp.forward))
        sizes = lengths(seeds)
        seeds, self._mixtures = seeds / sizes[:, None], mixtures * sizes
        seeds[:, self._held] = 0.0
        self._chains = [_Chain(seed, np.zeros(len(seed))) for seed in seeds]
        # Each vector was divided by an upper bound on its length.
        self._length = 1 + gamma(2)
        sources = np.array([part.toarray() for part in ivp.source_parts])
        self._held_starts = sources[..., self._held]
        missed = sources - self._mixtures @ seeds
        missed[..., self._held] = 0.0
        magnitudes = np.array([lengths(size.toarray()) for size in abs(ivp.sources).parts()])
        magnitudes += np.abs(self._mixtures).sum(axis=2)
        self._start_defects = above(lengths(missed) + gamma(ivp.size + len(seeds) + EARLIER) * magnitudes, 4)
        sizes = abs(ivp.A).parts()[0] if A.nnz < len(ivp.A.value) else abs(A)
        self._product_error = gamma(longest_sum(ivp.A) + 4) * spectral(sizes)

    @property
    def steps(self) -> int:
        return len(self._chains[0].weights)

    def advance(self, steps: int) -> None:
        for chain in self._chains:
            for _ in range(steps):
                self._step(chain)

    def projection(self) -> Projection:
        """The basis is the chains, then the held states. `W` is the next vector of each chain."""
        count, steps, held = len(self._chains), self.steps, len(self._held)
        rank, own = count * steps + held, np.arange(steps)
        actions = np.zeros((rank, rank + count))
        for index, chain in enumerate(self._chains):
            (b, a, c), rows = np.array(chain.weights).T, index * steps + own
            actions[rows[1:], rows[:-1]], actions[rows, rows] = b[1:], a
            actions[rows, np.append(rows[1:], rank + index)] = c
            actions[rows, rank - held : rank] = chain.spilled
        actions[range(rank - held, rank), range(rank - held, rank)] = float(self._ivp.discrete)
        # The product, then two multiples taken off it, and the division: at most five operations for each part.
        defects = above(self._length * (self._product_error + gamma(5) * np.abs(actions).sum(axis=1)), 8)
        starts = np.zeros((*self._mixtures.shape[:2], rank))
        starts[..., : rank - held : steps], starts[..., rank - held :] = self._mixtures, self._held_starts
        readings = np.vstack([*(chain.readings for chain in self._chains), self._readers[:, self._held].toarray().T])
        readings = readings.reshape(rank, len(self._ivp.reader_parts), -1).swapaxes(0, 1)
        stretches = self._length * math.sqrt(rank + 1), self._length * math.sqrt(count) * (1 + gamma(2))
        every = np.full(rank + count, self._length)
        return Projection(actions[None], defects[None], starts, self._start_defects, readings, every, stretches)

    def _step(self, chain: _Chain) -> None:
        following = self._product @ chain.last
        chain.readings.append(self._readers @ chain.last)
        chain.spilled.append(following[self._held])
        following[self._held] = 0.0
        b = float(following @ chain.before)
        following = daxpy(chain.before, following, a=-b)
        a = float(following @ chain.last)
        following = daxpy(chain.last, following, a=-a)
        c = math.sqrt(following @ following) * (1 + gamma(len(following) + 4)) + ROOT_OF_TINY
        following *= 1 / c
        chain.weights.append((b, a, c))
        chain.before, chain.last = chain.last, following


def _fastest(A: csr_array) -> csr_array | dia_array:
    size = A.shape[0]
    shifted = A.indices + np.repeat(np.arange(size, 0, -1), np.diff(A.indptr))
    used = np.bincount(shifted) > 0
    if not 0 < used.sum() <= _BANDED * A.nnz / size:
        return A
    diagonals = np.zeros((used.sum(), size))
    diagonals[(np.cumsum(used) - 1)[shifted], A.indices] = A.data
    return dia_array((diagonals, np.flatnonzero(used) - size), shape=A.shape)
