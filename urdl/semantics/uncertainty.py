"""The parameters that ranges give rise to."""

from collections.abc import Callable
from typing import TypeAlias

from sympy import Symbol

from urdl import limits
from urdl.diagnostics import Span
from urdl.problem.domain import Distribution
from urdl.semantics import algebra, errors, matrices, numbers
from urdl.semantics.matrices import Shape, Value
from urdl.semantics.model import Parameter
from urdl.semantics.numbers import Rational
from urdl.semantics.ranges import Range, entries
from urdl.semantics.scalars import Scalar
from urdl.semantics.scope import Scope, entry_name
from urdl.semantics.terms import Varying

DistributionOf: TypeAlias = Callable[[int, Rational, Rational], Distribution]


def limits_of(value: Value, shape: Shape, what: str) -> list[Rational]:
    """One number for each entry of `shape`, row by row, from a constant. Each fits in a float."""
    given = value if isinstance(value, Scalar) else algebra.fitted(value, shape, what)
    found = [entry.approximately() for entry in matrices.flattened(given)]
    for limit in found:
        numbers.rounded(limit)
    return found * (shape[0] * shape[1]) if isinstance(value, Scalar) else found


def parameters_in(
    scope: Scope,
    ends: Range,
    name: str,
    vector: bool = False,
    spread: DistributionOf | None = None,
    varying: bool = False,
) -> Value:
    """The value in which each entry with a width is a new parameter. `spread` gives the distribution of each."""
    widths = algebra.difference(ends.upper, ends.lower)
    if len(scope.parameters) + getattr(widths, "size", 1) > limits.PARAMETERS:
        raise errors.too_many_parameters()
    pieces: list[tuple[int, int, Value]] = [(0, 0, ends.lower)]
    for row, column, _ in entries(widths):
        low, high = ends.at(row, column)
        lower, upper = low.approximately(), high.approximately()
        if numbers.rounded(lower) == numbers.rounded(upper):
            raise errors.narrow_range(numbers.written(lower))
        symbol = (Varying if varying else Symbol)(entry_name(name, ends.shape, row, column, vector))
        scope.parameters.append(
            Parameter(symbol, lower, upper, spread(row, lower, upper) if spread else Distribution())
        )
        scope.by_symbol[symbol] = scope.parameters[-1]
        pieces.append((row, column, Scalar.of(symbol) - low))
    return matrices.as_value(matrices.assemble(ends.shape, pieces))


def name_by_place(scope: Scope, span: Span) -> str:
    """`@3:14` for line 3, column 14. A loop's later passes add `:2`, `:3` and so on."""
    place = f"@{span.line}:{span.column}"
    scope.occurrences[place] += 1
    scope.places.append(place if scope.occurrences[place] == 1 else f"{place}:{scope.occurrences[place]}")
    return scope.places[-1]


def take_whole_entries(scope: Scope, value: Value, first: int) -> Range:
    """Withdraws the parameters from position `first` on that are one whole entry of `value`, and nothing else in it.

    The range returned has their ends in those entries, and the rest of `value` as both ends elsewhere.
    """
    fresh = {parameter.symbol: parameter for parameter in scope.parameters[first:]}
    places: dict[Symbol, list[tuple[int, int, Scalar]]] = {symbol: [] for symbol in fresh}
    for place in entries(value) if fresh else ():
        for symbol in matrices.symbols(place[2]) & fresh.keys():
            places[symbol].append(place)
    needed = set().union(*(expression.free_symbols for expression, _ in scope.conditions)) if fresh else set()
    ends: tuple[list[tuple[int, int, Value]], ...] = ([(0, 0, value)], [(0, 0, value)])
    for symbol, found in places.items():
        if len(found) == 1 and found[0][2] == Scalar.of(symbol) and symbol not in needed:
            (row, column, entry), parameter = found[0], fresh.pop(symbol)
            for pieces, end in zip(ends, (parameter.lower, parameter.upper), strict=True):
                pieces.append((row, column, Scalar.number(end) - entry))
    if len(ends[0]) == 1:
        return Range(value, value)
    scope.parameters[first:] = fresh.values()
    return Range(*(matrices.as_value(matrices.assemble(value.shape, pieces)) for pieces in ends))
