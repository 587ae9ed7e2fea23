"""The inverse and the powers of a matrix. Each block that is not coupled to the others is inverted on its own."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array
from sympy import Mul

from urdl import limits
from urdl.semantics import algebra, elementary, errors, matrices, numbers, scalars, terms
from urdl.semantics.elementary import Require
from urdl.semantics.matrices import Matrix, Value
from urdl.semantics.numbers import Rational
from urdl.semantics.scalars import Scalar

Entries: TypeAlias = dict[tuple[int, int], Scalar]

_ELIMINATION_WORK = 400_000
_CONDITION = 1e10


class _TooHard(Exception):
    """Exact elimination would take more than a few seconds."""


def inverse(value: Value, require: Require) -> Value:
    if value.has_variables:
        raise errors.nonlinear_use("inv")
    if isinstance(value, Scalar):
        return elementary.reciprocal(value, require)
    if value.shape[0] != value.shape[1]:
        raise errors.wrong_shape("the matrix to invert", value.shape, "square")
    try:
        return matrices.assemble(value.shape, _exact_inverse(value, require))
    except _TooHard:
        if value.is_uncertain or value.shape[0] ** 2 > limits.MATRIX_ENTRIES:
            raise errors.too_much_work("this inverse") from None
    dense = algebra.as_floats(value).toarray()
    if not np.linalg.cond(dense, 1) < _CONDITION:
        raise errors.singular_matrix()
    return replace(Matrix.of_floats(np.linalg.inv(dense)), inexact=True)


def power(base: Matrix, exponent: int, require: Require) -> Value:
    if base.shape[0] != base.shape[1]:
        raise errors.wrong_shape("the base of a power", base.shape, "a scalar or square")
    if abs(exponent) > limits.EXPONENT:
        raise errors.exponent_too_large()
    factor = matrices.as_matrix(inverse(base, require) if exponent < 0 else base)
    result, inexact = matrices.as_matrix(algebra.identity(base.shape[0])), factor.inexact
    for digit in f"{abs(exponent):b}":
        for other in (result, factor)[: 1 + int(digit)]:
            result = matrices.as_matrix(algebra.multiply(result, other))
            inexact |= result.inexact
    return replace(result, inexact=inexact)


def _exact_inverse(matrix: Matrix, require: Require) -> Iterator[tuple[int, int, Scalar]]:
    from scipy.sparse.csgraph import connected_components

    if matrix.size < matrix.shape[0] or len(np.unique(matrix.row)) < matrix.shape[0]:
        raise errors.singular_matrix()
    if matrix.size > _ELIMINATION_WORK + 4 * matrix.shape[0]:
        raise _TooHard
    graph = csr_array((np.ones(matrix.size), (matrix.row, matrix.column)), shape=matrix.shape)
    labels = connected_components(graph, directed=False)[1].tolist()
    blocks: dict[int, Entries] = defaultdict(dict)
    for row, column, entry in matrix.scalars():
        blocks[labels[row]][row, column] = entry
    for entries in blocks.values():
        members = sorted({row for row, _ in entries})
        if len(members) <= limits.UNCERTAIN_BLOCK and any(entry.rational is None for entry in entries.values()):
            yield from _by_cofactors(entries, tuple(members), require)
        elif any(entry.is_uncertain for entry in entries.values()):
            raise _TooHard
        else:
            yield from _by_elimination(entries, members)


def _by_cofactors(entries: Entries, members: tuple[int, ...], require: Require) -> Iterator[tuple[int, int, Scalar]]:
    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Scalar:
        if not rows:
            return Scalar.number(1)
        return scalars.total(
            (entries[rows[0], column] * minor(rows[1:], columns[:k] + columns[k + 1 :])).scaled((-1) ** k)
            for k, column in enumerate(columns)
            if (rows[0], column) in entries
        ).simplified()

    if not minor(members, members).parts:
        raise errors.singular_matrix()
    scale = elementary.reciprocal(_factored(minor(members, members)), require)
    for i, j in itertools.product(range(len(members)), repeat=2):
        cofactor = minor(members[:i] + members[i + 1 :], members[:j] + members[j + 1 :]).scaled((-1) ** (i + j))
        yield members[j], members[i], cofactor * scale


def _factored(determinant: Scalar) -> Scalar:
    """Intervals show at once that `a*b*(1 - k^2)` is not zero, but not that `a*b - a*b*k^2` is not."""
    # SymPy leaves the square of `sqrt(a*b)` as one factor, until the product is made again.
    parts = [(Mul(*Mul.make_args(term)), factor) for (term, _), factor in determinant.parts.items()]
    shared = set.intersection(*({*Mul.make_args(term)} for term, _ in parts))
    common = Mul(*filter(terms.is_uncertain, shared))
    if common is terms.ONE or len(determinant.parts) == 1:
        return determinant
    rest = scalars.total(Scalar.of(term / common).scaled(factor) for term, factor in parts)
    return Scalar.of(common * rest.expression()) if rest.parts else rest


def _by_elimination(entries: Entries, members: list[int]) -> Iterator[tuple[int, int, Scalar]]:
    """Gauss-Jordan on sparse rows. Column `~k` of a row is column `k` of the identity beside the matrix."""
    rows: dict[int, dict[int, Rational]] = {row: {~row: 1} for row in members}
    for place, entry in entries.items():
        rows[place[0]][place[1]] = entry.approximately()
    solved: dict[int, dict[int, Rational]] = {}
    waiting, work = list(rows.values()), 0
    for column in members:
        position = next((k for k, row in enumerate(waiting) if column in row), None)
        if position is None:
            raise errors.singular_matrix()
        chosen = waiting.pop(position)
        pivot: dict[int, Rational] = {key: Fraction(value) / chosen[column] for key, value in chosen.items()}
        cost = sum(1 + (numbers.bits(value) // 200) ** 2 for value in pivot.values())
        for row in (*waiting, *solved.values()):
            work += cost if column in row else 1
            if work > _ELIMINATION_WORK:
                raise _TooHard
            if factor := row.get(column):
                for key, value in pivot.items():
                    if left := row.pop(key, 0) - factor * value:
                        row[key] = left
        solved[column] = pivot
    for column, row in solved.items():
        yield from ((column, ~key, Scalar.number(value)) for key, value in row.items() if key < 0)
