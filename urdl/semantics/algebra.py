"""Sums and products of exact values, with the language's rules for shapes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.sparse import csr_array
from sympy import Expr

from urdl import limits
from urdl.semantics import errors, matrices, numbers, scalars, terms
from urdl.semantics.matrices import Integers, Matrix, Shape, Value, as_matrix, as_value, assemble
from urdl.semantics.scalars import LONG_SUM, Scalar
from urdl.semantics.terms import ONE
from urdl.sets.arrays import Indices

# Each of these is a few seconds of work.
_EXACT_PRODUCTS = 2_000_000
_BIT_OPERATIONS = 10**12
_TERM_PRODUCTS = 20_000


def is_constant(value: Value) -> bool:
    return not value.has_variables and not value.is_uncertain


def total(addends: Sequence[Value]) -> Value:
    """The sum of values of one shape."""
    if isinstance(addends[0], Scalar):
        return scalars.total(addends)  # type: ignore[arg-type]
    return assemble(addends[0].shape, ((0, 0, addend) for addend in addends))


def difference(left: Value, right: Value) -> Value:
    return total((left, -right))


def ones(shape: Shape) -> Value:
    matrices.check_size(shape, shape[0] * shape[1])
    return as_value(Matrix.pattern(shape, *np.divmod(np.arange(shape[0] * shape[1]), shape[1])))


def zeros(shape: Shape) -> Value:
    return as_value(assemble(shape, ()))


def identity(size: int) -> Value:
    matrices.check_size((size, size), size)
    return as_value(Matrix.pattern((size, size), np.arange(size), np.arange(size)))


def transposed(value: Value) -> Value:
    return value if isinstance(value, Scalar) else value.transposed()


def column(value: Value, what: str) -> Value:
    """For places where only a vector can be meant, so that a row serves too."""
    if min(value.shape) > 1:
        raise errors.wrong_shape(what, value.shape, "a scalar or a vector")
    return value if value.shape[1] == 1 else transposed(value)


def fitted(value: Value, shape: Shape, what: str) -> Value:
    """`value` in this shape: a scalar applies to each entry, and a row serves for a column."""
    if value.shape == shape:
        return value
    if isinstance(value, Scalar):
        return multiply(value, ones(shape)) if value.parts else zeros(shape)
    if min(shape) == 1 and value.shape == shape[::-1]:
        return value.transposed()
    raise errors.wrong_shape(what, value.shape, shape)


def block(value: Value, rows: range, columns: range) -> Value:
    if isinstance(value, Scalar):
        return value
    return value.at(rows.start, columns.start) if len(rows) == len(columns) == 1 else value.block(rows, columns)


def multiply(left: Value, right: Value) -> Value:
    if isinstance(left, Scalar) or isinstance(right, Scalar):
        return kron(left, right)
    if left.shape[1] != right.shape[0]:
        raise errors.cannot_multiply(left.shape, right.shape)
    left, right = _unexpanding(left, right)
    firsts = right.row.searchsorted(left.column)
    lengths = right.row.searchsorted(left.column, side="right") - firsts
    pairs = int(lengths.sum())
    if pairs > max(_EXACT_PRODUCTS, 2 * (left.size + right.size)) or _is_heavy(left, right, pairs):
        return as_value(replace(_rounded_product(left, right), inexact=True))
    own, theirs = matrices.spread(firsts, lengths)
    shape = (left.shape[0], right.shape[1])
    return _products(left, right, own, theirs, shape, left.row[own], right.column[theirs])


def kron(first: Value, second: Value) -> Value:
    if isinstance(first, Scalar) and isinstance(second, Scalar):
        return first * second
    left, right = _unexpanding(as_matrix(first), as_matrix(second))
    (height, width), pairs = right.shape, left.size * right.size
    shape = (left.shape[0] * height, left.shape[1] * width)
    matrices.check_size(shape, pairs)
    if _is_heavy(left, right, pairs):
        raise errors.too_much_work("this product")
    own, theirs = np.divmod(np.arange(pairs), max(right.size, 1))
    row, column = left.row[own] * height + right.row[theirs], left.column[own] * width + right.column[theirs]
    return _products(left, right, own, theirs, shape, row, column)


def substituted(value: Value, table: Mapping[int, Scalar]) -> Value:
    """With these values in place of those variables."""
    if not table:
        return value
    if isinstance(value, Scalar):
        return value.substituted(table)
    keys = sorted(table)
    replaced = np.isin(value.variable, keys)
    values = assemble((len(keys), 1), ((row, 0, table[key]) for row, key in enumerate(keys)))
    left, right = _unexpanding(value.select(replaced), values)
    rows = np.searchsorted(keys, left.variable)
    firsts = right.row.searchsorted(rows)
    own, theirs = matrices.spread(firsts, right.row.searchsorted(rows, side="right") - firsts)
    left = replace(left, variable=np.full(left.size, scalars.NO_VARIABLE))
    new = _products(left, right, own, theirs, value.shape, left.row[own], left.column[own])
    return as_value(assemble(value.shape, [(0, 0, value.select(~replaced)), (0, 0, new)]))


def _bits(matrix: Matrix) -> int:
    extremes = (matrix.numerator.max(initial=0), matrix.numerator.min(initial=0), matrix.denominator.max(initial=1))
    return max(int(extreme).bit_length() for extreme in extremes)


def _is_heavy(left: Matrix, right: Matrix, pairs: int) -> bool:
    bits = _bits(left) + _bits(right)
    return bits > numbers.MOST_BITS or pairs * bits**2 > _BIT_OPERATIONS


def _products(
    left: Matrix, right: Matrix, own: Indices, theirs: Indices, shape: Shape, row: Indices, column: Indices
) -> Value:
    """The sum over `k` of entry `own[k]` of `left` times entry `theirs[k]` of `right`, at `(row[k], column[k])`."""
    if (np.minimum(left.variable[own], right.variable[theirs]) >= 0).any():
        raise errors.nonlinear_product()
    pairs, pair = np.unique(left.term[own] * len(right.terms) + right.term[theirs], return_inverse=True)
    if len(pairs) > min(_TERM_PRODUCTS + len(left.terms) + len(right.terms), 2 * limits.PARAMETERS):
        raise errors.too_much_work("this product")
    found = [terms.product(left.terms[k // len(right.terms)], right.terms[k % len(right.terms)]) for k in pairs]
    index: dict[Expr, int] = {}
    term = np.array([index.setdefault(term, len(index)) for _, term in found], dtype=np.intp)[pair]
    extra = np.array([factor.as_integer_ratio() for factor, _ in found], dtype=object).reshape(-1, 2).T
    sides = [(left.numerator, left.denominator, own), (right.numerator, right.denominator, theirs), (*extra, pair)]
    # In `A*x` one side is all ones, and the other needs no arithmetic.
    needed = [(top[index], bottom[index]) for top, bottom, index in sides if (top != bottom).any()]
    ratios = reduce(_times, needed) if needed else (np.ones(len(own), dtype=object), np.ones(len(own), dtype=object))
    variable = np.maximum(left.variable[own], right.variable[theirs])
    return as_value(Matrix(shape, tuple(index), term, row, column, variable, *ratios).tidy())


def _times(left: tuple[Integers, Integers], right: tuple[Integers, Integers]) -> tuple[Integers, Integers]:
    return matrices.reduced(left[0] * right[0], left[1] * right[1])


def _unexpanding(left: Matrix, right: Matrix) -> tuple[Matrix, Matrix]:
    """As for scalars, two sums of parameters are never multiplied out, and nor is a long one."""
    if {left.terms, right.terms} & {(), (ONE,)}:
        return left, right
    longest = 1 if min(_longest_sum(left), _longest_sum(right)) > 1 else LONG_SUM
    return _folded(left, longest), _folded(right, longest)


def _longest_sum(matrix: Matrix) -> int:
    starts = matrices.run_starts(matrix.row, matrix.column, matrix.variable)
    return int(np.diff(starts, append=matrix.size).max(initial=0))


def _folded(matrix: Matrix, longest: int) -> Matrix:
    if _longest_sum(matrix) <= longest:
        return matrix
    return assemble(matrix.shape, ((row, column, entry.folded(longest)) for row, column, entry in matrix.scalars()))


def _rounded_product(left: Matrix, right: Matrix) -> Matrix:
    if not is_constant(left):
        if not is_constant(right):
            raise errors.too_much_work("this product")
        return _rounded_product(right.transposed(), left.transposed()).transposed()
    kinds, kind = np.unique(np.stack([right.term, right.column, right.variable]), axis=1, return_inverse=True)
    spread = csr_array((right.floats(), (right.row, kind.ravel())), shape=(right.shape[0], kinds.shape[1]))
    factor = as_floats(left)
    matrices.check_size(
        left.shape, min(left.shape[0] * spread.shape[1], (factor != 0).dot(np.diff(spread.indptr)).sum())
    )
    product = factor @ (spread.toarray() if 4 * spread.nnz > spread.shape[0] * spread.shape[1] else spread)
    flat = Matrix.of_floats(product)
    term, column, variable = kinds[:, flat.column]
    shape = (left.shape[0], right.shape[1])
    return Matrix(shape, right.terms, term, flat.row, column, variable, flat.numerator, flat.denominator).tidy()


def as_floats(constant: Matrix) -> csr_array:
    plain = matrices.rationalized(constant)
    return csr_array((plain.floats(), (plain.row, plain.column)), shape=plain.shape)
