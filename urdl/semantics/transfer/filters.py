"""A transfer function as a value of the language: a matrix of them, or one that has met its signal."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias, TypeVar

from urdl.semantics import errors
from urdl.semantics.matrices import Shape, Value
from urdl.semantics.ranges import entries
from urdl.semantics.scalars import ZERO, Scalar
from urdl.semantics.transfer.function import Transfer

Place: TypeAlias = tuple[int, int]
L = TypeVar("L")
R = TypeVar("R")

_MOST_PAIRS = 20_000


@dataclass(frozen=True, eq=False)
class Filter:
    """With a `signal` there is one entry. It waits for the rest of its term, which is judged proper as a whole.

    `letter` is `s` or `z`, unless it has neither.
    """

    shape: Shape
    entries: Mapping[Place, Transfer]
    signal: Value | None = None
    letter: str = ""

    @classmethod
    def of(cls, value: "Value | Filter | Transfer", letter: str = "") -> "Filter":
        if isinstance(value, Filter):
            return value
        if isinstance(value, Transfer):
            return cls((1, 1), {(0, 0): value}, letter=letter)
        check_fixed(value)
        return cls(value.shape, {place: Transfer(entry) for place, entry in scalars_of(value).items()})

    @classmethod
    def assembled(cls, shape: Shape, pieces: Iterable[tuple[int, int, "Value | Filter"]]) -> "Filter":
        """The sum of the pieces, each with its first entry at the given row and column."""
        found: dict[Place, Transfer] = {}
        pieces = list(pieces)
        for top, left, piece in pieces:
            for (row, column), entry in cls.of(piece).entries.items():
                place = top + row, left + column
                found[place] = found[place] + entry if place in found else entry
        return cls(shape, found, letter=letter_of(*(piece for _, _, piece in pieces)))

    @property
    def transfer(self) -> Transfer:
        """Of a scalar, or of one with a signal."""
        return self.entries.get((0, 0), Transfer(ZERO))

    @property
    def is_matrix(self) -> bool:
        return self.signal is None and self.shape != (1, 1)

    @property
    def has_variables(self) -> bool:
        return self.signal is not None

    @property
    def coefficients(self) -> list[Scalar]:
        return [coefficient for entry in self.entries.values() for coefficient in entry.coefficients]

    @property
    def is_uncertain(self) -> bool:
        return any(coefficient.is_uncertain for coefficient in self.coefficients)

    def block(self, rows: range, columns: range) -> "Filter":
        kept = {(i - rows[0], j - columns[0]): g for (i, j), g in self.entries.items() if i in rows and j in columns}
        return Filter((len(rows), len(columns)), kept, letter=self.letter)

    def transposed(self) -> "Filter":
        return replace(self, shape=self.shape[::-1], entries={at[::-1]: entry for at, entry in self.entries.items()})

    def __neg__(self) -> "Filter":
        return replace(self, entries={place: -entry for place, entry in self.entries.items()})

    def __mul__(self, other: "Filter") -> "Filter":
        shape = product_shape(self.shape, other.shape)
        found = pairs(self.shape, self.entries, other.shape, other.entries)
        letter = letter_of(self, other)
        return Filter.assembled(shape, ((*place, Filter.of(left * right, letter)) for place, left, right in found))


def letter_of(*operands: Value | Filter) -> str:
    letters = {operand.letter for operand in operands if isinstance(operand, Filter) and operand.letter}
    if len(letters) > 1:
        raise errors.mixed_filters()
    return max(letters, default="")


def check_fixed(coefficient: Value) -> None:
    if coefficient.is_timed:
        raise errors.not_constant("each coefficient of a transfer function", variables=True)
    if coefficient.changes:
        raise errors.misplaced_varying("a transfer function")


def scalars_of(value: Value) -> dict[Place, Scalar]:
    return {(row, column): entry for row, column, entry in entries(value)}


def product_shape(left: Shape, right: Shape) -> Shape:
    if (1, 1) in (left, right):
        return max(left, right)
    if left[1] != right[0]:
        raise errors.cannot_multiply(left, right)
    return left[0], right[1]


def pairs(
    shape: Shape, left: Mapping[Place, L], other: Shape, right: Mapping[Place, R]
) -> Iterator[tuple[Place, L, R]]:
    """The entries that meet in a product, with the place that they add to."""
    is_scaling, rows = (1, 1) in (shape, other), defaultdict(list)
    for (row, column), entry in right.items():
        rows[0 if is_scaling else row].append((row, column, entry))
    if sum(len(rows[0 if is_scaling else column]) for _, column in left) > _MOST_PAIRS:
        raise errors.too_much_work("this product")
    for (top, inner), first in left.items():
        for row, column, second in rows[0 if is_scaling else inner]:
            yield (top + row, inner + column) if is_scaling else (top, column), first, second
