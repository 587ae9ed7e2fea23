"""The exact value: a sum of SymPy terms, each times a sparse matrix of rationals.

SymPy sees each distinct term once. The entries live in NumPy arrays, with Python integers as numerators and
denominators.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from sympy import Expr, Symbol

from urdl import limits
from urdl.semantics import errors, numbers, terms
from urdl.semantics.numbers import Rational
from urdl.semantics.scalars import NO_VARIABLE, Scalar
from urdl.semantics.terms import ONE
from urdl.sets.arrays import Floats, Indices, Mask

Integers: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, int]

_ARRAYS = ("term", "row", "column", "variable", "numerator", "denominator")


@dataclass(frozen=True, eq=False)
class Matrix(terms.HasTerms):
    """Entry `e` adds `numerator[e] / denominator[e] * terms[term[e]] * variable[e]` at `(row[e], column[e])`.

    After `tidy`, entries are sorted by row, column and variable, and none is zero or repeats another's place and
    term. `inexact` marks the result of an operation that was too large to be done exactly.
    """

    shape: Shape
    terms: tuple[Expr, ...]
    term: Indices
    row: Indices
    column: Indices
    variable: Indices
    numerator: Integers
    denominator: Integers
    inexact: bool = False

    @classmethod
    def pattern(cls, shape: Shape, row: Indices, column: Indices) -> "Matrix":
        """Ones at these places, which are in order."""
        ones, zeros = np.ones(len(row), dtype=object), np.zeros(len(row), dtype=np.intp)
        return cls(shape, (ONE,) if len(row) else (), zeros, row, column, zeros + NO_VARIABLE, ones, ones)

    @classmethod
    def of_variables(cls, variables: Indices) -> "Matrix":
        count = len(variables)
        return replace(cls.pattern((count, 1), np.arange(count), np.zeros(count, dtype=np.intp)), variable=variables)

    @classmethod
    def of_floats(cls, array: object) -> "Matrix":
        """The exact value of a dense or sparse array of floats."""
        sparse = coo_array(array, dtype=float)
        check_size(sparse.shape, sparse.nnz)
        if not np.isfinite(sparse.data).all():
            raise errors.out_of_range("that this gives", large=True)
        numerator, denominator = _ratios(sparse.data)
        ones = cls.pattern(sparse.shape, sparse.row.astype(np.intp), sparse.col.astype(np.intp))
        return replace(ones, numerator=numerator, denominator=denominator).tidy()

    @property
    def size(self) -> int:
        return len(self.row)

    @property
    def has_variables(self) -> bool:
        return bool((self.variable != NO_VARIABLE).any())

    @property
    def is_uncertain(self) -> bool:
        return any(map(terms.is_uncertain, self.terms))

    def holds(self, *kinds: type) -> bool:
        return any(terms.holds(term, *kinds) for term in self.terms)

    def entries(self) -> Iterator[tuple[Expr, int, int, Rational]]:
        """`(term, row, column, factor)` for each entry of a matrix without variables."""
        found = (self.terms[index] for index in self.term.tolist())
        return zip(found, self.row.tolist(), self.column.tolist(), self._factors(slice(None)), strict=True)

    def scalars(self) -> Iterator[tuple[int, int, Scalar]]:
        """`(row, column, value)` for each place that is not zero."""
        rows = zip(self.row.tolist(), self.column.tolist(), self._parts(slice(None)), strict=True)
        for (row, column), group in itertools.groupby(rows, key=lambda entry: entry[:2]):
            yield row, column, Scalar(dict(entry[2] for entry in group))

    def at(self, row: int, column: int) -> Scalar:
        first, last = self.row.searchsorted((row, row + 1))
        start, stop = first + self.column[first:last].searchsorted((column, column + 1))
        return Scalar(dict(self._parts(slice(start, stop))))

    def block(self, rows: range, columns: range) -> "Matrix":
        first, last = self.row.searchsorted((rows.start, rows.stop))
        inside = self.column[first:last]
        kept = self.select(first + np.flatnonzero((inside >= columns.start) & (inside < columns.stop)))
        shape = (len(rows), len(columns))
        return replace(kept, shape=shape, row=kept.row - rows.start, column=kept.column - columns.start)

    def transposed(self) -> "Matrix":
        return replace(self, shape=(self.shape[1], self.shape[0]), row=self.column, column=self.row).tidy()

    def select(self, chosen: Indices | Mask) -> "Matrix":
        """These entries, without the terms that they do not use."""
        arrays: dict[str, Any] = {name: getattr(self, name)[chosen] for name in _ARRAYS}
        if len(self.terms) <= 1:
            return Matrix(self.shape, self.terms if len(arrays["row"]) else (), **arrays)
        used, arrays["term"] = np.unique(arrays["term"], return_inverse=True)
        return Matrix(self.shape, tuple(self.terms[index] for index in used), **arrays)

    def tidy(self) -> "Matrix":
        order = self._order()
        ordered = self if (np.diff(order) > 0).all() and len(self.terms) == 1 and self.size else self.select(order)
        starts = run_starts(ordered.row, ordered.column, ordered.variable, ordered.term)
        if len(starts) < ordered.size:
            ordered = ordered._summed(starts)
        nonzero = ordered.numerator.astype(bool)
        return ordered if nonzero.all() else ordered.select(nonzero)

    def floats(self) -> Floats:
        """Each entry's factor, correctly rounded."""
        try:
            values = (self.numerator / self.denominator).astype(float)
            doubtful = np.flatnonzero(np.abs(values) < np.finfo(float).tiny)
        except OverflowError:
            values, doubtful = np.empty(self.size), np.arange(self.size)
        values[doubtful] = [numbers.rounded(factor) for factor in self._factors(doubtful)]
        return values

    def _order(self) -> Indices:
        keys = (self.row, self.column, self.variable + 1, self.term)
        sizes = [int(key.max(initial=0)) + 1 for key in keys]
        if math.prod(sizes) >= 2**62:
            return np.lexsort(keys[::-1])
        return np.argsort(np.ravel_multi_index(keys, sizes), kind="stable")

    def _summed(self, starts: Indices) -> "Matrix":
        counts = np.diff(starts, append=self.size)
        merged, several = self.select(starts), counts > 1
        members, lengths = np.repeat(several, counts), counts[several]
        firsts, denominators = np.cumsum(lengths) - lengths, self.denominator[members]
        common = np.lcm.reduceat(denominators, firsts)
        sums = np.add.reduceat(self.numerator[members] * (np.repeat(common, lengths) // denominators), firsts)
        merged.numerator[several], merged.denominator[several] = reduced(sums, common)
        return merged

    def _factors(self, chosen: slice | Indices) -> Iterator[Rational]:
        return map(numbers.ratio, self.numerator[chosen], self.denominator[chosen])

    def _parts(self, chosen: slice) -> Iterator[tuple[tuple[Expr, int], Rational]]:
        found = (self.terms[index] for index in self.term[chosen].tolist())
        return zip(zip(found, self.variable[chosen].tolist(), strict=True), self._factors(chosen), strict=True)

    def __neg__(self) -> "Matrix":
        return replace(self, numerator=-self.numerator)


Value: TypeAlias = Scalar | Matrix
V = TypeVar("V", bound=Value)


def check_size(shape: Shape, entries: int) -> None:
    if max(shape) > limits.MATRIX_ENTRIES or entries > limits.MATRIX_ENTRIES:
        raise errors.matrix_too_large()


def run_starts(*keys: Indices) -> Indices:
    """Where each run of equal keys starts."""
    fresh = np.zeros(len(keys[0]), dtype=bool)
    fresh[:1] = True
    for key in keys:
        fresh[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(fresh)


def reduced(numerator: Integers, denominator: Integers) -> tuple[Integers, Integers]:
    common = np.gcd(numerator, denominator)
    return numerator // common, denominator // common


def _ratios(values: Floats) -> tuple[Integers, Integers]:
    """`float.as_integer_ratio` of each value, with the powers of two shared to save time and memory."""
    fraction, exponent = np.frexp(values)
    digits = np.ldexp(fraction, 53).astype(np.int64)
    lowest = np.maximum(digits & -digits, 1)
    exponent = exponent - 54 + np.frexp(lowest)[1]
    powers = np.array([1 << power for power in range(np.abs(exponent).max(initial=0) + 1)], dtype=object)
    numerator, large = (digits // lowest).astype(object), exponent > 0
    numerator[large] *= powers[exponent[large]]
    return numerator, powers[np.maximum(-exponent, 0)]


def assemble(shape: Shape, pieces: Iterable[tuple[int, int, Value]]) -> Matrix:
    """The sum of the values, each with its first entry at the given row and column."""
    index: dict[Expr, int] = {}
    blocks: list[Sequence[Any]] = []
    singles: list[tuple[int, ...]] = []
    size = 0
    for top, left, value in pieces:
        if isinstance(value, Scalar):
            for (term, variable), factor in value.parts.items():
                position = index.setdefault(term, len(index))
                singles.append((position, top, left, variable, factor.numerator, factor.denominator))
        else:
            moved = np.array([index.setdefault(term, len(index)) for term in value.terms], dtype=np.intp)
            rest = (value.variable, value.numerator, value.denominator)
            blocks.append((moved[value.term], value.row + top, value.column + left, *rest))
            size += value.size
        check_size(shape, size + len(singles))
    table = np.array(singles, dtype=object).reshape(-1, len(_ARRAYS)).T
    blocks.append((*table[:4].astype(np.intp), *table[4:]))
    return Matrix(shape, tuple(index), *map(np.concatenate, zip(*blocks, strict=True))).tidy()  # type: ignore[arg-type]


def as_matrix(value: Value) -> Matrix:
    return value if isinstance(value, Matrix) else assemble((1, 1), [(0, 0, value)])


def as_value(matrix: Matrix) -> Value:
    """A 1 x 1 value is a scalar."""
    return matrix.at(0, 0) if matrix.shape == (1, 1) else matrix


def symbols(value: Value) -> set[Symbol]:
    found = value.terms if isinstance(value, Matrix) else [term for term, _ in value.parts]
    return set().union(*(term.free_symbols for term in found))


def variables(value: Value) -> list[int]:
    """Those that occur, in ascending order."""
    found = np.unique(value.variable).tolist() if isinstance(value, Matrix) else sorted({v for _, v in value.parts})
    return found[found[:1] == [NO_VARIABLE] :]


def count(value: Value) -> int:
    return math.prod(value.shape)


def flattened(value: Value) -> list[Scalar]:
    """Every entry, row by row."""
    if isinstance(value, Scalar):
        return [value]
    check_size(value.shape, count(value))
    found = [Scalar({})] * count(value)
    for row, column, scalar in value.scalars():
        found[row * value.shape[1] + column] = scalar
    return found


def plain_variables(value: Value) -> list[int] | None:
    """The variables of which a scalar or a vector is a list, if it is one."""
    if isinstance(value, Scalar):
        if len(value.parts) != 1:
            return None
        (((term, variable), factor),) = value.parts.items()
        return [variable] if term is ONE and factor == 1 and variable != NO_VARIABLE else None
    if min(value.shape) != 1 or value.terms != (ONE,) or value.size != count(value):
        return None
    in_place = (value.row + value.column == np.arange(value.size)) & (value.variable != NO_VARIABLE)
    return value.variable.tolist() if (in_place & (value.numerator == value.denominator)).all() else None


def rationalized(matrix: Matrix) -> Matrix:
    """The same matrix to 80 digits, with factors such as `pi` and `sqrt(2)` moved from the terms into the entries."""
    separated = [terms.separate(term) for term in matrix.terms]
    if all(factor == 1 for factor, _ in separated):
        return matrix
    return _rewritten(matrix, [{term: factor} for factor, term in separated])


def expanded(matrix: Matrix) -> Matrix:
    """The same matrix with sums of parameters multiplied out, for exact analysis. Its floats would cancel."""
    return _rewritten(matrix, [dict(terms.expand(term)) for term in matrix.terms])


def replaced(value: V, table: Mapping[Symbol, int]) -> V:
    """With these numbers in place of those symbols."""
    if not table:
        return value
    matrix = as_matrix(value)
    found = _rewritten(matrix, [terms.replaced(term, table) for term in matrix.terms])
    return found.at(0, 0) if isinstance(value, Scalar) else found  # type: ignore[return-value]


def _rewritten(matrix: Matrix, sums: Sequence[dict[Expr, Rational]]) -> Matrix:
    """The matrix with each of its terms replaced by a sum."""
    index: dict[Expr, int] = {}
    addends = [(index.setdefault(t, len(index)), f.numerator, f.denominator) for sum_ in sums for t, f in sum_.items()]
    table = np.array(addends, dtype=object).reshape(-1, 3)
    lengths = np.array([len(sum_) for sum_ in sums], dtype=np.intp)
    source, addend = spread((np.cumsum(lengths) - lengths)[matrix.term], lengths[matrix.term])
    ratios = reduced(matrix.numerator[source] * table[addend, 1], matrix.denominator[source] * table[addend, 2])
    places = (matrix.row[source], matrix.column[source], matrix.variable[source])
    return Matrix(matrix.shape, tuple(index), table[addend, 0].astype(np.intp), *places, *ratios).tidy()


def spread(firsts: Indices, lengths: Indices) -> tuple[Indices, Indices]:
    """The pairs `(i, firsts[i] + k)` for each `k < lengths[i]`."""
    check_size((1, 1), int(lengths.sum()))
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return owner, np.arange(len(owner)) + (firsts - np.cumsum(lengths) + lengths)[owner]
