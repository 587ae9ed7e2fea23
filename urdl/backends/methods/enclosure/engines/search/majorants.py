"""A polynomial above the support of a polynomial response, on a sub-box.

The support is `+-c + max(a @ d) + integral(|g|)`, for the centre's response `c`, the generators' `d` and the signals'
`g`. Each size is replaced by its chord: for `|e| <= r` and `m = max(|v|, r)`,

    |v + e| <= m + e v / m

Where `a` lies in a polytope within the unit box, take any `a*` in that box. Since `|a - a*| <= 1 - a a*`,

    a @ (v + e) <= a* @ e + sum(r) + a @ (v - r a*)

and the last term is at most a support of the polytope.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from urdl.flow.samples import Samples
from urdl.numerics.rounding import above, gamma
from urdl.numerics.sparse_chebyshev import LowerSet
from urdl.sets.arrays import Floats, Indices, Mask
from urdl.sets.polytope import Polytope
from urdl.sets.star import bracketed_extents

_WORTH_PRUNING = 0.75


@dataclass(frozen=True, eq=False)
class PolynomialResponse:
    """One quantity. `forced` is `(terms, signals, times)` at the first so many times of `samples`, and `free` is
    `(terms, 1 + generators, times)` at those that `kept` lists. Rounding has moved the support there by `drift`.

    The first generators lie in `predicate`, and any others in `[-1, 1]`.
    """

    terms: LowerSet
    samples: Samples
    predicate: Polytope
    kept: Indices
    free: Floats
    forced: Floats
    drift: Floats

    @property
    def size(self) -> int:
        return self.free.size + self.forced.size

    def at(self, wanted: Indices) -> "PolynomialResponse":
        """Only at these places in `kept`, which ascend."""
        kept = self.kept[wanted]
        free, forced = self.free[..., wanted], self.forced[..., : kept[-1] + 1]
        return replace(self, kept=kept, free=free, forced=forced, drift=self.drift[wanted])

    def restricted(self, axis: int, shift: float, scale: float) -> "PolynomialResponse":
        free, forced = self.free.copy(), self.forced.copy()
        sizes = np.abs(free).sum(axis=(0, 1)) + self._integrals(np.abs(forced).sum(axis=(0, 1)))
        for each in (free, forced):
            error, _ = self.terms.restrict(each.reshape(len(each), -1), axis, np.array([shift]), np.array([scale]))
        return replace(self, free=free, forced=forced, drift=above(self.drift + error * sizes, self.size))

    def pruned(self, allowed: Floats, needed: Mask) -> tuple["PolynomialResponse", Mask]:
        """On the terms that are `needed`, or without which it would drift by more than is `allowed` at some time."""
        costs = np.abs(self.free).sum(axis=1) + self._integrals(np.abs(self.forced).sum(axis=1))
        kept = self.terms.closure(needed | dearest(costs / allowed))
        if kept.mean() > _WORTH_PRUNING:
            return self, kept | True
        drift = above(self.drift + ~kept @ costs, self.size)
        terms = LowerSet(self.terms.orders[kept])
        return replace(self, terms=terms, free=self.free[kept], forced=self.forced[kept], drift=drift), kept

    def values(self, rows: Floats) -> Floats:
        """The support where the terms take these values, as `(side, row, time)`. It only guides the search."""
        free, forced = (np.tensordot(rows, each, 1) for each in (self.free, self.forced))
        return attained_extents(free.swapaxes(1, 2), self.predicate) + self._integrals(np.abs(forced).sum(axis=1))

    def value_by_row(self, rows: Floats, times: Indices) -> Floats:
        """As `values` with no signals, but each row at its own time only: `(side, row)`."""
        return attained_extents(np.einsum("rk,kcr->rc", rows, self.free[..., times]), self.predicate)

    def majorant(self) -> "SupportMajorant":
        tied = 0 if self.predicate.is_box else len(self.predicate.lower)
        parts = chords(self.free[:, 1 + tied :], self._squares)
        if self.forced.shape[1]:
            parts = tuple(map(np.add, parts, map(self._integrals, chords(self.forced, self._squares))))
        spread, size, gap, blame, slope_error = parts
        polynomials = np.stack([spread + self.free[:, 0], spread - self.free[:, 0]], axis=1)
        for side, sign in enumerate((1.0, -1.0) if tied else ()):
            spread, *more = self._tied_chords(sign * self.free[:, 1 : 1 + tied])
            polynomials[:, side] += spread
            size = size + more[0]
            gap = gap + more[1] / 2
            blame = blame + more[2]
            slope_error = slope_error + more[3] / 2
        size = size + np.abs(self.free[:, 0]).sum(axis=0) + self.drift
        operations = self.free.shape[1] + sum(self.forced.shape[1:]) + 12
        rounding = above(gamma(operations) * size, len(self.terms))
        polynomials[0] += self.drift + rounding
        slope_error = above(slope_error + self._squares.max(axis=1)[:, None] * rounding, operations + len(self.terms))
        return SupportMajorant(polynomials, gap, blame, slope_error)

    @cached_property
    def _squares(self) -> Floats:
        """A bound on each term's derivative along each axis, as `(axis, term)`."""
        return self.terms.orders.T.astype(float) ** 2

    def _integrals(self, values: Floats) -> Floats:
        return self.samples.integrals(values)[..., self.kept]

    def _tied_chords(self, columns: Floats) -> tuple[Floats, ...]:
        middle, absolute = columns[0], np.abs(columns)
        radius, rates = above(absolute[1:].sum(axis=0), len(columns)), self._squares @ absolute.sum(axis=1)
        best = self.predicate.argmax(middle.T).T.clip(-1, 1)
        chord = np.einsum("kct,ct->kt", columns, best)
        height = radius.sum(axis=0) + self.predicate.support((middle - radius * best).T)
        gap, chord[0] = (height - chord[0]).clip(0), height
        return chord, 2 * (absolute[0] + 2 * radius).sum(axis=0), gap, rates * gap / radius.sum(axis=0), 2 * rates


@dataclass(frozen=True, eq=False)
class SupportMajorant:
    """`polynomials` is `(terms, side, time)`. They may be about `gap` too high, and `blame` has each axis's part.

    Along each axis, the support's derivative is within `slope_error` of theirs.
    """

    polynomials: Floats
    gap: Floats
    blame: Floats
    slope_error: Floats


def chords(columns: Floats, squares: Floats) -> tuple[Floats, ...]:
    """For the sum of the sizes of `(terms, columns, times)`: the chords, their summands' sizes, and the rest of a
    `SupportMajorant`. `squares` bounds each term's derivative along each axis."""
    middle, absolute = columns[0], np.abs(columns)
    radius, rates = above(absolute[1:].sum(axis=0), len(columns)), np.tensordot(squares, absolute, 1)
    peak = np.maximum(absolute[0], radius)
    slope = middle / peak
    chord, bend = np.einsum("kct,ct->kt", columns, slope), 1 - slope**2
    chord[0] = peak.sum(axis=0)
    slope_error = (rates * np.where(radius > absolute[0], 1 + np.abs(slope), 0.0)).sum(axis=1)
    return chord, (peak + radius).sum(axis=0), (radius * bend).sum(axis=0), (rates * bend).sum(axis=1), slope_error


def dearest(costs: Floats) -> Mask:
    """All but the cheapest rows, which add up to at most 1 in each column."""
    costs = np.nan_to_num(costs)
    ranking, chosen = np.argsort(costs.max(axis=1)), np.empty(len(costs), dtype=bool)
    chosen[ranking] = costs[ranking].cumsum(axis=0).max(axis=1) > 1
    return chosen


def attained_extents(free: Floats, predicate: Polytope) -> Floats:
    """What real starts attain, from `(..., 1 + generators)` to `(side, ...)`."""
    return np.array(bracketed_extents(free, predicate)[0])
