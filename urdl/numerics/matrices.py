"""A matrix that depends on the parameters, as `sum(term_j(p) * M_j)` with each `M_j` sparse and constant."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array

from urdl.numerics.graphs import marked
from urdl.numerics.terms import NOUGHT, ONE, Term, number, product, total
from urdl.sets.arrays import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class ParametricMatrix:
    """Entry `e` adds `value[e] * terms[term[e]](p)` at `(row[e], column[e])`.

    Entries at one place add up. An entry that is absent is exactly zero.

    Straight from the compiler, a small matrix has in `exact` the fractions that `value` was rounded from.
    """

    shape: tuple[int, int]
    terms: tuple[Term, ...]
    term: Indices
    row: Indices
    column: Indices
    value: Floats
    exact: tuple[Fraction, ...] | None = None

    @classmethod
    def of(cls, parts: Mapping[Term, object], shape: tuple[int, int]) -> "ParametricMatrix":
        """The sum of each term times its dense or sparse matrix."""
        return cls.of_parts(tuple(parts), parts.values(), shape)

    @classmethod
    def of_parts(cls, terms: tuple[Term, ...], parts: Iterable[object], shape: tuple[int, int]) -> "ParametricMatrix":
        """The same, where two terms may be equal, as after a substitution."""
        blocks = [coo_array(matrix, shape=shape, dtype=float) for matrix in parts]
        blocks = blocks or [coo_array(shape)]
        return cls(
            shape,
            terms or (ONE,),
            np.repeat(np.arange(len(blocks)), [block.nnz for block in blocks]),
            np.concatenate([block.row for block in blocks]).astype(np.intp),
            np.concatenate([block.col for block in blocks]).astype(np.intp),
            np.concatenate([block.data for block in blocks]),
        )

    @classmethod
    def constant(cls, matrix: Floats | csr_array) -> "ParametricMatrix":
        return cls.of({ONE: matrix}, matrix.shape)

    @property
    def parameters(self) -> frozenset[int]:
        return frozenset().union(*(term.parameters for term in self.terms))

    @property
    def is_uncertain(self) -> Mask:
        """For each entry, whether a parameter occurs in it."""
        return np.array([bool(term.parameters) for term in self.terms])[self.term]

    @property
    def is_plain(self) -> Mask:
        """For each entry, whether its term is 1."""
        return np.array([term == ONE for term in self.terms])[self.term]

    def rows_with(self, entries: Mask) -> Mask:
        return marked(self.row[entries], self.shape[0])

    @property
    def identity_rows(self) -> Mask:
        """The rows whose only entry is a 1 on the diagonal."""
        is_one = (self.row == self.column) & (self.value == 1) & self.is_plain
        return (np.bincount(self.row, minlength=self.shape[0]) == 1) & self.rows_with(is_one)

    def __abs__(self) -> "ParametricMatrix":
        """With the size of each value, so that nothing cancels where the terms are positive."""
        return replace(self, value=np.abs(self.value))

    def __add__(self, other: "ParametricMatrix") -> "ParametricMatrix":
        """`other` may be smaller, and is then added to the first rows and columns."""
        return replace(stack([self, other]), shape=self.shape, row=np.append(self.row, other.row))

    def weights(self, points: Floats) -> Floats:
        """Each term at each point, as `(points, terms)`."""
        return np.stack([term.at(points) for term in self.terms], axis=1)

    def at(self, points: Floats) -> Floats:
        """The dense matrix at each point, as `(points, rows, columns)`."""
        return self.weighted(self.weights(points))

    def weighted(self, weights: Floats) -> Floats:
        """The dense matrices for these values of the terms."""
        places, table = self._table
        flat = np.zeros((len(weights), self.shape[0] * self.shape[1]))
        flat[:, places] = weights @ table
        return flat.reshape(len(weights), *self.shape)

    def sparse(self, weights: Floats) -> csr_array:
        """The sparse matrix for one value of each term."""
        return csr_array((self.value * weights[self.term], (self.row, self.column)), shape=self.shape)

    def sparse_at(self, point: Floats) -> csr_array:
        return self.sparse(self.weights(point[None])[0])

    def entry(self, row: int, column: int) -> Term:
        places = np.flatnonzero((self.row == row) & (self.column == column))
        return total(product([number(self.value[at]), self.terms[self.term[at]]]) for at in places)

    def take(self, rows: Indices, columns: Indices) -> "ParametricMatrix":
        """The block of these distinct rows and columns, in this order, without the terms that it does not use."""
        row, column = _positions(rows, self.shape[0])[self.row], _positions(columns, self.shape[1])[self.column]
        kept = (row >= 0) & (column >= 0)
        term = self.term[kept]
        used = np.flatnonzero(np.bincount(term))
        terms, term = tuple(self.terms[index] for index in used) or (ONE,), _positions(used, len(self.terms))[term]
        return ParametricMatrix((len(rows), len(columns)), terms, term, row[kept], column[kept], self.value[kept])

    def take_rows(self, rows: Indices) -> "ParametricMatrix":
        return self.take(rows, np.arange(self.shape[1]))

    def select(self, kept: Mask) -> "ParametricMatrix":
        """Only these entries, with all the terms."""
        if kept.all():
            return self
        term, row, column = (part[kept] for part in (self.term, self.row, self.column))
        return ParametricMatrix(self.shape, self.terms, term, row, column, self.value[kept])

    def parts(self) -> list[csr_array]:
        """The matrix that each term multiplies."""
        return [self.select(self.term == index).sparse(np.ones(len(self.terms))) for index in range(len(self.terms))]

    def scaled(self, rows: Floats | None, columns: Floats | None) -> "ParametricMatrix":
        """`diag(rows) @ self @ diag(columns)`, with two roundings in each entry."""
        value = self.value
        for factors, places in ((rows, self.row), (columns, self.column)):
            if factors is not None and (factors != 1).any():
                value = value * factors[places]
        return replace(self, value=value)

    def mix_rows(self, mixture: Floats | csr_array) -> "ParametricMatrix":
        """`mixture @ self`. Like entries are not merged, so that no cancellation hides from a rounding allowance."""
        mixed = csr_array(mixture.T)[self.row].tocoo()
        source = mixed.row
        return ParametricMatrix(
            (mixture.shape[0], self.shape[1]),
            self.terms,
            self.term[source],
            mixed.col.astype(np.intp),
            self.column[source],
            self.value[source] * mixed.data,
        )

    def mix_columns(self, mixture: Floats | csr_array) -> "ParametricMatrix":
        """`self @ mixture`."""
        return self.transposed().mix_rows(mixture.T).transposed()

    def transposed(self) -> "ParametricMatrix":
        return replace(self, shape=(self.shape[1], self.shape[0]), row=self.column, column=self.row)

    def substitute(self, replacements: Mapping[int, Term]) -> "ParametricMatrix":
        return replace(self, terms=tuple(term.substitute(replacements) for term in self.terms))

    def frozen(self, time: Term, pulse: Callable[[int], Term]) -> "ParametricMatrix":
        """As `Term.frozen`, without the entries and the terms that are then zero."""
        terms = tuple(term.frozen(time, pulse) for term in self.terms)
        kept = replace(self, terms=terms).select(np.array([term != NOUGHT for term in terms])[self.term])
        return kept.take_rows(np.arange(self.shape[0]))

    @cached_property
    def _table(self) -> tuple[Indices, Floats | csr_array]:
        places, place = np.unique(self.row * self.shape[1] + self.column, return_inverse=True)
        shape = (len(self.terms), len(places))
        if shape[0] * shape[1] > 100_000:
            return places, csr_array((self.value, (self.term, place)), shape=shape)
        table = np.zeros(shape)
        np.add.at(table, (self.term, place), self.value)
        return places, table


def stack(blocks: Sequence[ParametricMatrix]) -> ParametricMatrix:
    """The blocks, one below the other."""
    index = {term: position for position, term in enumerate(dict.fromkeys(t for block in blocks for t in block.terms))}
    tops = np.cumsum([0] + [block.shape[0] for block in blocks])
    return ParametricMatrix(
        (int(tops[-1]), blocks[0].shape[1]),
        tuple(index),
        np.concatenate([np.array([index[term] for term in block.terms])[block.term] for block in blocks]),
        np.concatenate([block.row + top for block, top in zip(blocks, tops, strict=False)]),
        np.concatenate([block.column for block in blocks]),
        np.concatenate([block.value for block in blocks]),
    )


def beside(left: ParametricMatrix, right: ParametricMatrix) -> ParametricMatrix:
    return stack([left.transposed(), right.transposed()]).transposed()


def _positions(chosen: Indices, size: int) -> Indices:
    positions = np.full(size, -1, dtype=np.intp)
    positions[chosen] = np.arange(len(chosen))
    return positions
