"""Row sums of a sparse matrix over a box of parameters, in time linear in its entries."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from urdl.numerics.graphs import pattern
from urdl.numerics.intervals import enclose
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.rounding import FLOOR, gamma, or_infinite
from urdl.sets.arrays import Floats, Mask
from urdl.sets.shapes import Box


@dataclass(frozen=True, eq=False)
class IntervalMatrix:
    """A matrix each of whose terms lies in `middle +/- radius`."""

    matrix: ParametricMatrix
    middle: Floats
    radius: Floats

    @classmethod
    def of(cls, matrix: ParametricMatrix, box: Box) -> "IntervalMatrix":
        low, high = np.array([enclose(term, box.lower, box.upper) for term in matrix.terms]).T
        middle = low / 2 + high / 2
        return cls(matrix, middle, np.maximum(high - middle, middle - low))

    @cached_property
    def center(self) -> csr_array:
        return self.matrix.sparse(self.middle)

    @cached_property
    def spread(self) -> csr_array:
        """How far each entry can be from the centre's."""
        return abs(self._uncertain).sparse(self.radius)

    @cached_property
    def sizes(self) -> csr_array:
        """The sum of the sizes of each entry's parts."""
        if self.center.nnz == len(self.matrix.value):
            return abs(self.center) + self.spread if self.spread.nnz else abs(self.center)
        return abs(self.matrix).sparse(np.abs(self.middle) + self.radius)

    @cached_property
    def unit(self) -> float:
        """The relative error of the longest sum along a row, with a few products in each of its parts."""
        return gamma(2 * int(np.bincount(self.matrix.row).max(initial=0)) + 16)

    def transposed(self) -> "IntervalMatrix":
        return replace(self, matrix=self.matrix.transposed())

    def rates(self, units: Floats, signed: bool) -> Floats:
        """A bound on `sum(|M_ij| u_j / u_i)` for each row and each column `u` of `units`. `M_ii` may be `signed`.

        Each `|c + d|`, for `|d| <= r`, is replaced by its chord `max(|c|, r) + d c / max(|c|, r)`. A row's rate is then
        linear in the terms, so that the conductivity in `k (x - 2 y + z)` cancels instead of adding up.
        """
        moving = self._uncertain
        largest = abs(self.center).maximum(self.spread) if len(moving.value) else abs(self.center)
        totals = largest @ units + self.unit * (self.sizes @ units)
        if signed:
            totals += (self.center.diagonal() - largest.diagonal())[:, None] * units
        if len(moving.value):
            slopes = self.center[moving.row, moving.column] / np.maximum(largest[moving.row, moving.column], FLOOR)
            slopes[(moving.row == moving.column) & signed] = 1.0
            pairs, pair = np.unique(moving.row * len(moving.terms) + moving.term, return_inverse=True)
            moves = slopes * moving.value * self.radius[moving.term]
            by_pair = csr_array((moves, (pair, moving.column)), shape=(len(pairs), len(units))) @ units
            totals += pattern(pairs // len(moving.terms), np.arange(len(pairs)), (len(units), len(pairs))) @ np.abs(
                by_pair
            )
        return or_infinite(totals / units)

    def signs(self) -> tuple[Mask, Mask]:
        """The rows that are nowhere negative over the box, and those that are nowhere positive."""
        if not self.spread.nnz and (self.center.data >= 0).all():
            return np.ones(self.matrix.shape[0], dtype=bool), np.diff(self.center.indptr) == 0
        least = (csr_array(sign * self.center - self.spread) for sign in (1, -1))
        rising, falling = (np.diff((each < 0).indptr) == 0 for each in least)
        return rising, falling

    @cached_property
    def _uncertain(self) -> ParametricMatrix:
        return self.matrix.select((self.radius != 0)[self.matrix.term])


def spectral(sizes: csr_array | Floats) -> float:
    """A bound on the Euclidean norm of any matrix whose entries have at most these sizes: `sqrt(|A|_1 |A|_inf)`."""
    rows, columns = sizes @ np.ones(sizes.shape[1]), np.ones(sizes.shape[0]) @ sizes
    largest = np.sqrt(rows.max(initial=0.0)) * np.sqrt(columns.max(initial=0.0))
    return float(largest * (1 + gamma(max(sizes.shape) + 4)))
