"""The equation that a guess is put into: `z' = M(q) z` from `z(0) = S(q)`, with the outputs `C(q) z`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from urdl.numerics.expansions import Expander, PolynomialMatrix
from urdl.numerics.matrices import ParametricMatrix, stack
from urdl.numerics.rounding import above
from urdl.numerics.series import Series
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats

# The columns keep more cancellation than the rows, so the rows are carried only where they are this much fewer.
_FEWER_ROWS = 8


@dataclass(frozen=True, eq=False)
class Equation:
    """The states after the first `moving` never change, and their rows of `S` hold no parameter.

    The response `H exp(M t) [Z G]` has `free` columns from `Z` after the `skipped` ones, and then one for each
    signal. The equation carries those columns or, if `transposed`, the rows of `H`.
    """

    M: ParametricMatrix
    S: ParametricMatrix
    C: ParametricMatrix
    moving: int
    free: int
    skipped: int
    transposed: bool
    discrete: bool
    expander: Expander
    pace: Series | None

    @classmethod
    def of(cls, system: Lifted, expander: Expander, pace: Series | None) -> "Equation":
        """With a `pace`, time is that of `clocks.py`."""
        if pace is not None:
            system = system.sped_up(expander.define(pace))
        # A centre of zero stays zero, so it is not carried.
        skipped = int(system.start.shape[1] + system.signals > 1 and not system.start[:, [0]].count_nonzero())
        start, size = system.start[:, skipped:].T, system.size
        given = stack([ParametricMatrix.constant(start), system.G.transposed()])
        rest = system.discrete, expander, pace
        if given.shape[0] >= _FEWER_ROWS * system.watched:
            return cls(system.M.transposed(), system.H.transposed(), given, size, start.shape[0], skipped, True, *rest)
        moves = ~system.held
        order = np.argsort(~moves, kind="stable")
        S, C = (each.take(np.arange(each.shape[0]), order) for each in (given, system.H))
        M = system.M.take(order, order)
        return cls(M, S.transposed(), C, max(int(moves.sum()), 1), start.shape[0], skipped, False, *rest)

    @cached_property
    def fundamental(self) -> "Equation":
        """The moving states alone, from `z(0) = I`."""
        moving, identity = np.arange(self.moving), ParametricMatrix.constant(np.eye(self.moving))
        return replace(self, M=self.M.take(moving, moving), S=identity, C=self.C.take(np.arange(self.outputs), moving))

    @property
    def size(self) -> int:
        return self.M.shape[0]

    @property
    def columns(self) -> int:
        return self.S.shape[1]

    @property
    def outputs(self) -> int:
        return self.C.shape[0]

    @cached_property
    def polynomials(self) -> tuple[PolynomialMatrix, PolynomialMatrix, PolynomialMatrix]:
        """The moving rows of `M` and of `S`, and `C`."""
        M, S = (each.take_rows(np.arange(self.moving)) for each in (self.M, self.S))
        return self.expander.matrix(M), self.expander.matrix(S), self.expander.matrix(self.C)

    @cached_property
    def still(self) -> Floats:
        """The values of the states that never change."""
        block = self.S.take_rows(np.arange(self.moving, self.size))
        return block.sparse(np.ones(len(block.terms))).toarray()

    @cached_property
    def kinds(self) -> Floats:
        """Marks each column of the response as free or, if there are signals, forced: `(columns, kinds)`."""
        forced = np.arange(self.outputs if self.transposed else self.columns) >= self.free
        return np.stack([~forced, forced], axis=1)[:, : 1 + forced.any()].astype(float)

    def responses(self, outputs: Floats, quantity: int | slice) -> tuple[Floats, Floats]:
        """From `(outputs, any, columns, points)` to the free and the forced `(any, [quantity,] columns, points)`."""
        both = np.moveaxis(outputs, (1, 2 * self.transposed), (0, 1))[:, quantity]
        free, forced = np.split(both, [self.free], axis=-2)
        return np.concatenate([np.zeros_like(both[..., :1, :]), free], axis=-2) if self.skipped else free, forced

    def by_kind(self, sizes: Floats, axis: int) -> Floats:
        """`(rows, columns, points)`, with the response's columns added up by kind if they lie along this axis."""
        if axis != (not self.transposed):
            return sizes
        return above(np.moveaxis(np.tensordot(self.kinds, sizes, (0, axis)), 0, axis), len(self.kinds))
