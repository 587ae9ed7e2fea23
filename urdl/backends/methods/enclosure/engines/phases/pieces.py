"""Rows that are cubics in time, piece by piece. Each lies in the hull of its four control points."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from urdl.flow.windows import apart
from urdl.numerics import bernstein
from urdl.numerics.matrix_series import MatrixSeries, stacked
from urdl.numerics.rounding import above, gamma
from urdl.sets.arrays import Floats, Indices

DEGREE = 3
POINTS = DEGREE + 1
_SHARED = 0.8


@dataclass(frozen=True, eq=False)
class Pieces:
    """`rows` runs through the pieces, within those the control points, and within those `width` rows.

    A piece lasts from `spans[:, 0]` to `spans[:, 1]`, counted in phases. That takes `durations`, which are zero at a
    tick and NaN where they are uncertain. `direct` is what each signal can add to each row within the step, as
    `(piece, point, row, signal)`.
    """

    rows: MatrixSeries
    spans: Floats
    durations: Floats
    direct: Floats

    @classmethod
    def single(cls, rows: MatrixSeries, duration: float, direct: Floats | None = None) -> "Pieces":
        direct = np.zeros((POINTS, len(rows.remainder) // POINTS, 0)) if direct is None else direct
        return cls(rows, np.array([[0.0, 1.0]]), np.array([duration]), direct[None])

    @classmethod
    def at_instant(cls, rows: MatrixSeries, direct: Floats | None = None) -> "Pieces":
        return cls.single(stacked([rows] * POINTS), 0.0, None if direct is None else np.stack([direct] * POINTS))

    def __len__(self) -> int:
        return len(self.spans)

    @property
    def width(self) -> int:
        return self.direct.shape[2]

    def then(self, other: "Pieces", offset: float) -> "Pieces":
        return Pieces(
            stacked([self.rows, other.rows]),
            np.vstack([self.spans, other.spans + offset]),
            np.append(self.durations, other.durations),
            np.concatenate([self.direct, other.direct]),
        )

    def take(self, chosen: Indices) -> "Pieces":
        rows = (chosen[:, None] * POINTS * self.width + np.arange(POINTS * self.width)).ravel()
        return Pieces(self.rows[rows, :], self.spans[chosen], self.durations[chosen], self.direct[chosen])

    def merged(self, tolerance: Floats | float, as_integrals: bool = False) -> "Pieces":
        """With one cubic for neighbours that it follows to within `tolerance`, in the sum over each of the
        `width` rows.

        `as_integrals`, each piece's rows have been multiplied by its duration.
        """
        pieces, tried = self, np.zeros(len(self), dtype=bool)
        while True:
            left, right = pieces.durations[:-1], pieces.durations[1:]
            touching = pieces.spans[:-1, 1] == pieces.spans[1:, 0] if not as_integrals else left > 0
            firsts = np.flatnonzero((left >= 0) & (right > 0) & touching & ~tried[:-1])
            if not len(firsts) or not self.width:
                return pieces
            fitted, misfit = pieces._fitted(firsts, as_integrals)
            fits = (misfit <= tolerance).all(axis=1)
            good = np.flatnonzero(fits)
            good = good[apart(firsts[good])]
            tried[firsts[~fits]] = True
            if not len(good):
                return pieces
            source = np.arange(len(pieces))
            source[firsts[good]] = len(pieces) + good
            tried[np.append(firsts[good], firsts[good] - 1)] = False
            pieces = pieces.then(fitted, 0.0).take(np.delete(source, firsts[good] + 1))
            tried = np.delete(tried, firsts[good] + 1)

    def _fitted(self, firsts: Indices, as_integrals: bool) -> tuple["Pieces", Floats]:
        """One cubic for each of these pieces and the next. Any fit would be sound, since the misfit is added to it."""
        both, count = np.stack([firsts, firsts + 1], axis=1), len(firsts)
        durations = self.durations[both].sum(axis=1)
        shares = self.durations[both] / durations[:, None]
        parts = _splitting(shares[:, 0])
        weights = np.repeat(shares if as_integrals else np.ones_like(shares), POINTS, axis=1)[..., None]
        fit = np.linalg.pinv(parts) / weights.swapaxes(1, 2)

        def by_pair(values: Floats) -> Floats:
            """From `(..., rows, columns)` to `(..., pair, control point of either, all else)`."""
            lead = values.shape[:-2]
            return values.reshape(*lead, len(self), POINTS, -1)[..., both, :, :].reshape(*lead, count, 2 * POINTS, -1)

        given = by_pair(self.rows.coefficients)
        controls = fit @ given
        misfit = np.abs(weights * parts @ controls - given).sum(axis=0) + gamma(40) * np.abs(given).sum(axis=0)
        errors = misfit + (inherited := by_pair(self.rows.remainder))
        # Sharing one remainder is a loss too, unless it is small against the remainder itself.
        misfit += 0.0 if as_integrals else (_SHARED * inherited.max(axis=1, keepdims=True) - inherited).clip(0) / 8
        # In an integral only the area of the error counts.
        errors = errors.sum(axis=1) / POINTS if as_integrals else errors.max(axis=1)
        shape = count * POINTS * self.width, self.rows.remainder.shape[1]
        remainder = above(np.repeat(errors, POINTS, axis=0).reshape(shape), len(given) + 2 * POINTS)
        rows = MatrixSeries(self.rows.orders, controls.reshape(len(given), *shape), remainder)

        added = self.direct[both].reshape(count, 2 * POINTS, -1)
        direct = fit @ added
        lacking = (added - parts @ direct).max(axis=1, keepdims=True).clip(0) + gamma(40) * added.max(
            axis=1, keepdims=True
        )
        direct = (direct + lacking).clip(0).reshape(count, *self.direct.shape[1:])
        sizes = misfit.max(axis=1).reshape(count, self.width, -1).sum(axis=2) + lacking.reshape(
            count, self.width, -1
        ).sum(axis=2)
        spans = np.stack([self.spans[firsts, 0], self.spans[firsts + 1, 1]], axis=1)
        return replace(self, rows=rows, spans=spans, durations=durations, direct=direct), sizes


def _splitting(shares: Floats) -> Floats:
    """For each share, the matrix from the control points to those before it and then those after it."""
    parts = np.zeros((len(shares), 2 * POINTS, POINTS))
    for order in range(POINTS):
        parts[:, order, : order + 1] = parts[:, -1 - order, DEGREE - order :] = bernstein.basis(order, shares)
    return parts


@cache
def control_table(degree: int) -> Floats:
    """The control points of each Chebyshev polynomial up to this degree, as `(order, point)`."""
    return np.array(
        [
            [
                sum(
                    (-1) ** (order - at) * math.comb(2 * order, 2 * at) * math.comb(degree - order, point - at)
                    for at in range(min(order, point) + 1)
                )
                / math.comb(degree, point)
                for point in range(degree + 1)
            ]
            for order in range(degree + 1)
        ]
    )
