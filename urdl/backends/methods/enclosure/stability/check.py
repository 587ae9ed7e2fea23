"""The check of a Lyapunov function on a box. It trusts nothing about the guess, and rounding is part of its bounds.

In the coordinates `x = basis x^`, let `V = x^' P(q) x^`. Suppose that, for every `q`, the loss

    -(D' P + P D),           with D = A + rate I,          in continuous time, or
    -(D' P + P D + D' P D),  with D = exp(rate) A - I,     in discrete time

is at least a positive definite `Q`. Then `P(q)` is never on the edge of the positive definite matrices, where a null
vector would have a loss of at most zero. So it is positive definite on the whole box if it is at the centre. Along each
run, `V exp(2 rate t)` then falls at least as fast as `x^' Q x^ exp(2 rate t)`. So every member is stable, and from any
time on, the integral (or sum) of the latter is at most the value of the former.
"""

import math
from dataclasses import dataclass

import numpy as np

from urdl.numerics.matrix_series import MatrixSeries, least_eigenvalue
from urdl.numerics.rounding import FLOOR, above, gamma
from urdl.sets.arrays import Floats

# The share of a loss near the identity that a product may give up, to have fewer terms.
_SLACK = 0.02
_MOST_TERMS = 300


@dataclass(frozen=True, eq=False)
class LyapunovFrame:
    """The coordinates `x = basis x^`. The inverse of `basis` is `correction @ guess`, for some value of the former."""

    basis: MatrixSeries
    guess: MatrixSeries
    correction: MatrixSeries

    @classmethod
    def of(cls, basis: Floats, like: MatrixSeries) -> "LyapunovFrame":
        """With `E = I - guess @ basis`, the correction is `I + E + E^2 + ...`.

        If the largest row sum of `|E|` is `e < 1/2`, no entry of the terms after `E` exceeds `2 e^2`.
        """
        guess, identity, size = np.linalg.inv(basis).astype(float), np.eye(len(basis)), len(basis)
        E = above(np.abs(identity - guess @ basis) + gamma(size) * np.abs(guess) @ np.abs(basis), size + 4)
        norm = above(float(E.sum(axis=1).max()), size)
        error = above(E + (2 * norm**2 if norm < 0.5 else np.inf), 3)
        return cls(like.constant(basis), like.constant(guess), like.constant(identity, error))

    def columns(self, columns: MatrixSeries) -> MatrixSeries:
        return self.correction @ (self.guess @ columns)

    def matrix(self, A: MatrixSeries) -> MatrixSeries:
        return self.columns(A @ self.basis)


@dataclass(frozen=True, eq=False)
class Certificate:
    """`floor` is the `Q` above. It proves something only if it `holds`. `loss` shows a guess what to improve."""

    frame: LyapunovFrame
    P: MatrixSeries
    loss: MatrixSeries
    floor: Floats
    holds: bool

    def gains(self, rows: MatrixSeries) -> Floats:
        """For each row `c` in the frame, a `k` with `|c x^| <= k sqrt(x^' Q x^)`.

        For any regular `L`, `x^ = L w` gives `|c x^| <= |c L| |w|` and `x^' Q x^ >= least(L' Q L) |w|^2`.
        """
        values, vectors = np.linalg.eigh(self.floor)
        whitening = rows.constant(vectors / np.sqrt(values.clip(FLOOR)))
        least = least_eigenvalue((whitening.T @ rows.constant(self.floor) @ whitening).floor())
        norms = (rows @ whitening).row_norms
        return above(norms / math.sqrt(least), 2) if least > 0 else np.full(len(norms), np.inf)

    def energies(self, columns: MatrixSeries) -> Floats:
        """For each column in the frame, a bound on `sqrt(V)` there.

        That is a norm, so it is at most its sum over the terms `b`. And `b' P b` is at most the sum of `|b' P_k b|`.
        """
        size, flat = self.P.size, self.P.coefficients.reshape(len(self.P), -1)
        operations, found = size.size + len(self.P) + 4, []
        for terms, remainder in zip(columns.coefficients.transpose(2, 0, 1), columns.remainder.T, strict=True):
            # The small terms join the remainder.
            ranked = np.argsort(-(terms**2) @ size.diagonal(), kind="stable")
            large, small = terms[ranked[:_MOST_TERMS]], np.abs(terms[ranked[_MOST_TERMS:]]).sum(axis=0) + remainder
            squares = (large[:, :, None] * large[:, None]).reshape(len(large), -1)
            values = np.abs(squares @ flat.T).sum(axis=1) + gamma(operations) * np.abs(squares) @ size.ravel()
            found.append(np.sqrt(above(np.append(values, small @ size @ small), operations + 2 * len(terms))).sum())
        return above(np.array(found), len(columns) + 2)


def shifted(A: MatrixSeries, rate: float, discrete: bool) -> MatrixSeries:
    """The `D` above. The remainder holds the error of `exp`."""
    identity = np.eye(len(A.remainder))
    if not discrete:
        return A + A.constant(rate * identity)
    factor = math.exp(rate) * identity
    return A.constant(factor, gamma(8) * factor * (rate != 0)) @ A + A.constant(-identity)


def check(frame: LyapunovFrame, D: MatrixSeries, P: MatrixSeries, discrete: bool) -> Certificate:
    """`D` is in the frame's coordinates. `P` must be exactly symmetric."""
    half = P.times(D, _SLACK)
    gain = half + half.T
    loss = -(gain + D.T.times(half, _SLACK) if discrete else gain)
    floor = loss.floor(_SLACK)
    symmetric = np.array_equal(P.coefficients, P.T.coefficients) and not P.remainder.any()
    return Certificate(frame, P, loss, floor, symmetric and least_eigenvalue(floor) > 0 and _is_definite(P.at_centre()))


def _is_definite(matrix: MatrixSeries) -> bool:
    """With a unit diagonal first, since fast and slow modes differ in size by many orders."""
    scale = matrix.constant(np.diag(np.abs(matrix.coefficients[0].diagonal()).clip(FLOOR) ** -0.5))
    return least_eigenvalue((scale @ matrix @ scale).floor()) > 0
