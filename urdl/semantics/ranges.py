"""Ranges of exact values."""

from collections.abc import Iterator
from dataclasses import dataclass

from urdl.semantics import algebra, elementary, errors, matrices, numbers
from urdl.semantics.matrices import Shape, Value
from urdl.semantics.scalars import Scalar


@dataclass(frozen=True)
class Range:
    """The two ends of each entry, in one shape."""

    lower: Value
    upper: Value

    @classmethod
    def between(cls, lower: Value, upper: Value) -> "Range":
        """Either end may be a scalar for all entries."""
        shape = upper.shape if isinstance(lower, Scalar) else lower.shape
        found = cls(algebra.fitted(lower, shape, "the lower end"), algebra.fitted(upper, shape, "the upper end"))
        for row, column, width in entries(algebra.difference(found.upper, found.lower)):
            if _is_negative(width):
                raise errors.swapped_bounds(*(numbers.written(end.approximately()) for end in found.at(row, column)))
        return found

    @classmethod
    def around(cls, centre: Value, radius: Value) -> "Range":
        for _, _, entry in entries(radius):
            if _is_negative(entry):
                raise errors.negative_radius(numbers.written(entry.approximately()))
        shape = radius.shape if isinstance(centre, Scalar) else centre.shape
        centre, radius = algebra.fitted(centre, shape, "the centre"), algebra.fitted(radius, shape, "the radius")
        return cls(algebra.difference(centre, radius), algebra.total((centre, radius)))

    @classmethod
    def within_percent(cls, centre: Value, percent: Value) -> "Range":
        shape = percent.shape if isinstance(centre, Scalar) else centre.shape
        centre = algebra.fitted(centre, shape, "the centre")
        shares = percent if isinstance(percent, Scalar) else algebra.fitted(percent, shape, "the percentage")
        cls.around(Scalar.number(0), percent)
        radii = (
            (row, column, (_size(entry) * at(shares, row, column)).scaled(numbers.ratio(1, 100)))
            for row, column, entry in entries(centre)
        )
        return cls.around(centre, matrices.as_value(matrices.assemble(shape, radii)))

    @property
    def shape(self) -> Shape:
        return self.lower.shape

    def at(self, row: int, column: int) -> tuple[Scalar, Scalar]:
        return at(self.lower, row, column), at(self.upper, row, column)

    def fitted(self, shape: Shape) -> "Range":
        return Range(algebra.fitted(self.lower, shape, "this range"), algebra.fitted(self.upper, shape, "this range"))

    def replacing(self, rows: range, columns: range, part: "Range") -> "Range":
        def patched(whole: Value, new: Value) -> Value:
            pieces = [(0, 0, whole), (rows.start, columns.start, -algebra.block(whole, rows, columns))]
            return matrices.as_value(matrices.assemble(whole.shape, [*pieces, (rows.start, columns.start, new)]))

        part = part.fitted((len(rows), len(columns)))
        return Range(patched(self.lower, part.lower), patched(self.upper, part.upper))


def _is_negative(entry: Scalar) -> bool:
    """Only a start has parameters in its ends, and it checks those over the domain."""
    return not entry.is_uncertain and entry.approximately() < 0


def _size(entry: Scalar) -> Scalar:
    return elementary.apply("abs", entry, lambda value, need: None)


def at(value: Value, row: int, column: int) -> Scalar:
    return value if isinstance(value, Scalar) else value.at(row, column)


def entries(value: Value) -> Iterator[tuple[int, int, Scalar]]:
    """The places that are not zero."""
    return value.scalars() if not isinstance(value, Scalar) else iter([(0, 0, value)] if value.parts else [])
