"""From exact matrices to numeric ones. Each float is the correctly rounded exact value."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from sympy import Symbol

from urdl.diagnostics import Span
from urdl.numerics import terms as numeric
from urdl.numerics.matrices import ParametricMatrix
from urdl.semantics import matrices, terms
from urdl.semantics.errors import Mistake
from urdl.semantics.matrices import Matrix
from urdl.semantics.scalars import NO_VARIABLE
from urdl.semantics.scope import Scope

_MOST_EXACT = 5000


def coefficients(scope: Scope, states: Sequence[int], column: Matrix) -> Matrix:
    """The matrix `M` for which `column` is `M @ [x; u; 1]`."""
    ordered = [*states, *scope.of_kind("input"), NO_VARIABLE]
    place = np.full(len(scope.variables) + 1, -1, dtype=np.intp)
    place[ordered] = np.arange(len(ordered))
    assert (place[column.variable] >= 0).all()
    absent = np.full(column.size, NO_VARIABLE, dtype=np.intp)
    return replace(column, shape=(column.shape[0], len(ordered)), column=place[column.variable], variable=absent).tidy()


def lower(matrix: Matrix, positions: Mapping[Symbol, int]) -> ParametricMatrix:
    plain = matrices.rationalized(matrix)
    lowered = [terms.lower(term, positions) for term in plain.terms]
    index = {term: position for position, term in enumerate(dict.fromkeys(lowered))}
    term = np.array([index[term] for term in lowered], dtype=np.intp)[plain.term]
    kept = plain.size <= _MOST_EXACT and not matrix.inexact
    exact = tuple(map(Fraction, plain.numerator, plain.denominator)) if kept else None
    places = plain.row, plain.column
    return ParametricMatrix(plain.shape, tuple(index) or (numeric.ONE,), term, *places, plain.floats(), exact)


def lower_rows(
    scope: Scope, matrix: Matrix, positions: Mapping[Symbol, int], span_of: Callable[[int], Span], top: int = 0
) -> ParametricMatrix:
    """Halves the matrix to find the row of a number that floating point cannot hold."""
    try:
        return lower(matrix, positions)
    except Mistake as mistake:
        rows, columns = matrix.shape
        for half in (range(rows // 2), range(rows // 2, rows)) if rows > 1 else ():
            lower_rows(scope, matrix.block(half, range(columns)), positions, span_of, top + half.start)
        raise scope.fail(mistake, span_of(top)) from None
