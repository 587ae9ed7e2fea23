"""Where a system has no more terms than parameters, as with `E / rho`, its terms are the better coordinates.

The system is linear in them. A response that is checked over their box holds on the cell, whose image lies within it.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from urdl.flow.krylov.check.residual import CheckedResponse
from urdl.flow.windows import Cell
from urdl.numerics.expansions import Expander
from urdl.numerics.intervals import enclose
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.rounding import above, gamma
from urdl.numerics.series import Series
from urdl.numerics.sparse_chebyshev import distinct
from urdl.numerics.terms import Term, parameter
from urdl.problem.lifted import Lifted

# Beyond this many parameters, a polynomial in the terms has too many orders in them.
_MOST_AXES = 6


@dataclass(frozen=True, eq=False)
class TermCoordinates:
    """`system` on `cell`, where parameter `j` stands for `terms[j]`. It leaves out what the signals add at once."""

    system: Lifted
    cell: Cell
    terms: tuple[Term, ...]

    @classmethod
    def of(cls, system: Lifted, cell: Cell) -> "TermCoordinates | None":
        """None where the parameters do as well."""
        matrices, axes = (system.M, system.G, system.H), cell.axes(system)
        terms = tuple(dict.fromkeys(term for matrix in matrices for term in matrix.terms if term.parameters))
        if not len(terms) <= len(axes) <= _MOST_AXES or all(len(term.parameters) == 1 for term in terms):
            return None
        lower, upper = np.array([enclose(term, cell.lower, cell.upper) for term in terms]).T
        if not (np.isfinite(upper - lower) & (lower < upper)).all():
            return None
        names = {term: parameter(index) for index, term in enumerate(terms)}
        M, G, H = (replace(each, terms=tuple(names.get(term, term) for term in each.terms)) for each in matrices)
        renamed = replace(system, M=M, G=G, H=H, F=ParametricMatrix.of({}, system.F.shape))
        return cls(renamed, replace(cell, lower=lower, upper=upper), terms)

    def composed(self, checked: CheckedResponse, inner: Expander, outer: Expander) -> CheckedResponse:
        """From a polynomial in the variables of `inner`, which are the terms, to one in those of `outer`."""
        axes = len(outer.axes)
        minus, two = Series.constant(-1.0, axes), Series.constant(2.0, axes)

        @cache
        def chebyshev(axis: int, order: int) -> Series:
            """By `T_(m + n) = 2 T_m T_n - T_(m - n)`, which keeps the remainders small."""
            if order > 1:
                product = chebyshev(axis, order - order // 2) * chebyshev(axis, order // 2)
                return two * product + minus * chebyshev(axis, order % 2)
            if order == 0:
                return Series.constant(1.0, axes)
            scale = Series.constant(1 / inner.radius[axis], axes, gamma(1) / inner.radius[axis])
            return (outer.term(self.terms[axis]) + Series.constant(-inner.center[axis], axes)) * scale

        @cache
        def product(orders: tuple[int, ...]) -> Series:
            *others, last = orders
            if not any(others):
                return chebyshev(len(others), last)
            return product(tuple(others)) * chebyshev(len(others), last) if last else product(tuple(others))

        series = [product(tuple(row)) for row in checked.orders.tolist()]
        orders, places = distinct(np.vstack([each.orders for each in series]))
        table = np.zeros((len(orders), len(series)))
        owner = np.repeat(range(len(series)), [len(e.orders) for e in series])
        table[places, owner] = np.concatenate([each.coefficients for each in series])
        groups = np.split(np.abs(checked.response).sum(axis=2), [self.system.start.shape[1]], axis=2)
        sizes = np.stack([each.sum(axis=2) for each in groups], axis=2)
        errors, operations = dict(checked.errors), checked.response[:, 0, ..., 0].size
        remainders, roundings = np.array([(each.remainder, gamma(len(series)) * each.size) for each in series]).T
        errors["terms"] = errors["terms"] + above(np.tensordot(remainders, sizes, 1), operations)
        errors["rounding"] = errors["rounding"] + above(np.tensordot(roundings, sizes, 1), operations)
        return CheckedResponse(checked.timeline, orders, np.tensordot(table, checked.response, 1), errors)
