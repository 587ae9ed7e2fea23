"""The impulse response `exp(M s) G` on a segment of time, as a polynomial and a measure of all that it leaves out.

Legendre polynomials are orthonormal on `[0, 1]` here. A table acts from the right on a row of coefficients.
"""

import math
from dataclasses import dataclass
from functools import cache
from math import comb, factorial

import numpy as np
from numpy.polynomial import legendre

from urdl.flow.exponential import exponential, growth_of
from urdl.sets.arrays import Floats

# With `|M| length <= 2`, the terms beyond these many are below the unit roundoff.
TAYLOR_TERMS = 24
TAYLOR_NORM = 2.0


@dataclass(frozen=True, eq=False)
class Segment:
    """For a row `r`, the function `r exp(M s) G` on `[0, length]`, for each matrix of a batch.

    Its Legendre coefficients are `r @ legendre`, as `(signal, degree)`. The rest, taken over all the signals, has a
    root mean square of at most `|r @ rest|`. The rest is kept as a factor, not as a Gramian, which would lose half
    the digits. It is small for a row in which the fast modes have died away, so a stiff system can take long segments.
    """

    length: float
    step: Floats
    legendre: Floats
    rest: Floats

    def doubled(self, step: Floats) -> "Segment":
        """The segment of twice the length, whose own `exp(M length)` is `step`."""
        batch, size, signals, terms = self.legendre.shape
        later = (self.step @ self.legendre.reshape(batch, size, -1)).reshape(self.legendre.shape)
        halves = np.concatenate([self.legendre, later], axis=3).reshape(-1, 2 * terms)
        table = _joining(terms) / math.sqrt(2)
        kept, dropped = halves @ table[:, :terms], (halves @ table[:, terms:]).reshape(batch, size, signals * terms)
        rest = np.concatenate([self.rest / math.sqrt(2), self.step @ self.rest / math.sqrt(2), dropped], axis=2)
        return Segment(2 * self.length, step, kept.reshape(self.legendre.shape), _narrowed(rest))


class Ladder:
    """The segments of length `span / 2^k`, built on demand. Level 0 is the shortest, and `top` is the whole span."""

    def __init__(self, M: Floats, G: Floats, span: float, terms: int) -> None:
        norm = growth_of(np.abs(M).max(axis=0) * span)[0] / TAYLOR_NORM
        self.top = math.ceil(math.log2(norm)) if 1 < norm < math.inf else 0
        self._M = M
        self._segments = [_shortest(M, G, math.ldexp(span, -self.top), terms)]

    def __getitem__(self, level: int) -> Segment:
        while len(self._segments) <= level:
            last = self._segments[-1]
            # Squaring doubles the error, so start afresh now and then.
            fresh = len(self._segments) % 4 == 0
            step = exponential(self._M * (2 * last.length)) if fresh else last.step @ last.step
            self._segments.append(last.doubled(step))
        return self._segments[level]


def _shortest(M: Floats, G: Floats, length: float, terms: int) -> Segment:
    batch, size = G.shape[:2]
    scaled = M * length
    powers = np.empty((TAYLOR_TERMS, *G.shape))
    powers[0] = G
    for power in range(1, TAYLOR_TERMS):
        np.matmul(scaled, powers[power - 1], out=powers[power])
    by_entry, table = powers.reshape(TAYLOR_TERMS, -1).T, taylor_to_legendre(TAYLOR_TERMS)
    kept, dropped = by_entry @ table[:, :terms], (by_entry @ table[:, terms:]).reshape(batch, size, -1)
    # Adding the tail to the rest costs a factor: (a + b)^2 <= 2 a^2 + 2 b^2, and so again for the tail's entries.
    tail = _tail(np.abs(scaled).max(axis=0), np.abs(powers[-1]).max(axis=0).sum(axis=1))
    rest = np.concatenate([dropped, np.broadcast_to(np.diag(math.sqrt(size) * tail), M.shape)], axis=2)
    return Segment(length, exponential(scaled), kept.reshape(*G.shape, terms), _narrowed(math.sqrt(2) * rest))


def _tail(envelope: Floats, last: Floats) -> Floats:
    """Bounds each entry of the terms that the series leaves out: any `t >= first + envelope @ t / terms` does."""
    first = envelope @ last / factorial(TAYLOR_TERMS)
    bound = first
    for _ in range(len(last) + 400):
        needed = first + envelope @ bound / TAYLOR_TERMS
        if not (needed > bound).any():
            return bound
        bound = 2 * needed
    return np.full_like(first, np.inf)


def _narrowed(factor: Floats) -> Floats:
    """A square factor with the same `|r @ factor|` for every row `r`. Each state keeps its own relative accuracy."""
    if factor.shape[2] <= factor.shape[1]:
        return factor
    return np.ascontiguousarray(np.swapaxes(np.linalg.qr(np.swapaxes(factor, 1, 2), mode="r"), 1, 2))


@cache
def taylor_to_legendre(terms: int) -> Floats:
    """From the coefficients of `s^k / k!`."""
    table = [[factorial(j) * comb(k, j) / factorial(k + j + 1) for j in range(terms)] for k in range(terms)]
    return np.array(table) * np.sqrt(2 * np.arange(terms) + 1)


@cache
def legendre_to_bernstein(terms: int) -> Floats:
    def entry(j: int, k: int) -> float:
        total = sum((-1) ** (j + i) * comb(j, i) ** 2 * comb(terms - 1 - j, k - i) for i in range(min(j, k) + 1))
        return (2 * j + 1) ** 0.5 * total / comb(terms - 1, k)

    return np.array([[entry(j, k) for k in range(terms)] for j in range(terms)])


@cache
def _joining(terms: int) -> Floats:
    """An orthogonal matrix. It takes the Legendre coefficients on two halves, over `sqrt(2)`, to those on the whole,
    followed by the coordinates of what the polynomial on the whole leaves out.
    """
    nodes, weights = legendre.leggauss(terms)
    norms = np.sqrt(2 * np.arange(terms) + 1)
    half = (legendre.legvander(nodes, terms - 1) * norms).T * weights / 2
    whole = [half @ (legendre.legvander((nodes + side) / 2, terms - 1) * norms) for side in (-1, 1)]
    kept = np.vstack(whole) / np.sqrt(2)
    return np.hstack([kept, np.linalg.svd(kept)[0][:, terms:]])
