"""Polynomials on `[0, 1]` by their control points. The basis is non-negative and adds up to 1.

So a polynomial lies between its least and its largest control point, and its integral is their mean.
"""

import math
from functools import cache

import numpy as np

from urdl.sets.arrays import Floats

_PIECES, _DEEPEST = 8, 9


def basis(degree: int, shares: Floats) -> Floats:
    """`binomial(m, j) s^j (1 - s)^(m - j)`, as `(shares, j)`. Each entry has been rounded at most `2 m + 2` times."""
    rising, falling = (np.vander(each, degree + 1, increasing=True) for each in (shares, 1 - shares))
    return np.array([math.comb(degree, index) for index in range(degree + 1)]) * rising * falling[:, ::-1]


@cache
def derivative(degree: int) -> Floats:
    """`points @ derivative` are the derivative's control points, at the same degree. The entries are whole numbers."""
    index = np.arange(degree + 1.0)
    return np.diag(2 * index - degree) - np.diag(index[1:], 1) + np.diag(degree - index[:-1], -1)


@cache
def halves(degree: int) -> Floats:
    """`points @ halves` are the control points on the first half, then on the second. The entries are exact."""
    first = np.array([[math.comb(new, old) / 2**new for new in range(degree + 1)] for old in range(degree + 1)])
    return np.hstack([first, first[::-1, ::-1]])


@cache
def _splitting(degree: int) -> Floats:
    """From control points to those on each of `_PIECES` equal parts."""
    table = halves(degree)
    while table.shape[1] < _PIECES * (degree + 1):
        table = np.hstack([half @ table for half in np.hsplit(halves(degree), 2)])
    return table


def absolute_integral(bernstein: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """A lower and an upper bound on the integral of `|p|`, for the Bernstein coefficients in each row.

    The mean of the coefficients is the integral of `p`, and the mean of their sizes bounds that of `|p|`. The two
    agree where the coefficients have one sign, so only the pieces about a root are split further.
    """
    count, terms = bernstein.shape
    mean = np.full(terms, 1 / terms)
    lower, upper = np.abs(bernstein @ mean), np.abs(bernstein) @ mean
    allowed = tolerance * upper / 2
    owner = np.flatnonzero(upper - lower > allowed)
    pieces = bernstein[owner]
    lower[owner] = upper[owner] = 0.0
    for depth in range(1, _DEEPEST + 1):
        if not len(owner):
            break
        pieces, owner = (pieces @ _splitting(terms - 1)).reshape(-1, terms), np.repeat(owner, _PIECES)
        mean = mean / _PIECES
        low, high = np.abs(pieces @ mean), np.abs(pieces) @ mean
        if depth == 1:
            # Large coefficients can cancel, so judge the size afresh.
            allowed = tolerance / 4 * np.bincount(owner, high, count)
        rough = np.flatnonzero(high - low > allowed[owner]) if depth < _DEEPEST else owner[:0]
        low[rough] = high[rough] = 0.0
        lower += np.bincount(owner, low, count)
        upper += np.bincount(owner, high, count)
        pieces, owner = pieces[rough], owner[rough]
    return lower, upper
