"""Linear equations, solved exactly and block by block. Each row is a scalar that must be zero.

A matching gives each unknown a row. The strongly connected sets of rows are then the algebraic loops, and each is
solved once those that it depends on are. Nothing is divided by but what is zero only where the loop is singular.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from graphlib import TopologicalSorter

import numpy as np
from scipy.sparse import csr_array

from urdl import limits
from urdl.diagnostics import Span
from urdl.numerics.graphs import strong_components
from urdl.numerics.singularities import Need
from urdl.semantics import algebra, elementary, errors, matrices
from urdl.semantics.changing.cases import Cases
from urdl.semantics.elementary import Require
from urdl.semantics.errors import Mistake
from urdl.semantics.inverse import inverse
from urdl.semantics.matrices import Value
from urdl.semantics.scalars import ZERO, Scalar
from urdl.semantics.scope import Scope
from urdl.semantics.terms import ONE

# One part of a scalar costs about as much as this many entries of a matrix.
_PART_WORK = 40


def matching(rows: Sequence[Scalar], unknowns: Sequence[int]) -> list[int | None]:
    """An unknown for as many rows as can have one. SciPy favours earlier rows, and the unknown written first."""
    from scipy.sparse.csgraph import maximum_bipartite_matching

    if not (rows and unknowns):
        return [None] * len(rows)
    found = maximum_bipartite_matching(_incidence(rows, unknowns), perm_type="column")
    return [unknowns[place] if place >= 0 else None for place in found.tolist()]


def _incidence(rows: Sequence[Scalar], unknowns: Sequence[int]) -> csr_array:
    place = {unknown: position for position, unknown in enumerate(unknowns)}
    columns = [dict.fromkeys(place[variable] for _, variable in row.parts if variable in place) for row in rows]
    indices = np.array([column for own in columns for column in own], dtype=np.int32)
    starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
    return csr_array((np.ones(len(indices)), indices, starts), shape=(len(rows), len(unknowns)))


@dataclass(frozen=True)
class Solver:
    """`singular` makes the mistake from a loop's unknowns and a point."""

    scope: Scope
    singular: Callable[[Sequence[str], str | None], Mistake]

    def solve(self, rows: Sequence[Scalar], unknowns: Sequence[int], spans: Sequence[Span]) -> dict[int, Scalar]:
        """Each row is matched to the unknown in its place."""
        solved: dict[int, Scalar] = {}
        for loop in _loops(rows, unknowns):
            span = spans[loop[-1]]
            with self.scope.blame(span):
                own = [rows[at].substituted(solved) for at in loop]
                found = self._by_cases(own, [unknowns[at] for at in loop], span)
                self.scope.charge(_PART_WORK * sum(len(value.parts) for value in found.values()))
            solved |= found
        return solved

    def _by_cases(self, rows: list[Scalar], unknowns: list[int], span: Span) -> dict[int, Scalar]:
        """Where the unknowns' coefficients switch, each case is solved by itself."""
        if not self.scope.windows:
            return self._loop(rows, unknowns, span)
        lefts = [Scalar({key: f for key, f in row.parts.items() if key[1] in unknowns}) for row in rows]

        def solved(*own: Scalar) -> Value:
            found = self._loop(
                [row - left + new for row, left, new in zip(rows, lefts, own, strict=True)], unknowns, span
            )
            pieces = ((at, 0, found[unknown]) for at, unknown in enumerate(unknowns))
            return matrices.as_value(matrices.assemble((len(unknowns), 1), pieces))

        return dict(zip(unknowns, matrices.flattened(Cases(self.scope, span).applied(lefts, solved)), strict=True))

    def _loop(self, rows: list[Scalar], unknowns: list[int], span: Span) -> dict[int, Scalar]:
        explain = partial(self.singular, self.scope.named(unknowns))

        def require(value: Scalar, need: Need) -> None:
            self.scope.require(value.expression(), need, span, explain)

        if len(rows) > limits.LOOP_UNKNOWNS:
            raise errors.loop_too_large(self.scope.named(unknowns), uncertain=False)
        try:
            if len(rows) == 1:
                return {unknowns[0]: _isolated(rows[0], unknowns[0], require)}
            left = set(unknowns)
            rows = [_without_common_term(row, left, require) for row in rows]
            torn = self._torn(rows, left) if _is_uncertain(rows, left) else {}
            if len(left) > limits.UNCERTAIN_BLOCK and _is_uncertain(rows, left):
                raise errors.loop_too_large(self.scope.named(sorted(left)), uncertain=True)
            solved = self._by_inverse(rows, sorted(left), require, span) if left else {}
        except Mistake as mistake:
            raise explain("") if mistake.code in ("singular-matrix", "division-by-zero") else mistake from None
        for unknown, value in reversed(torn.items()):
            solved[unknown] = value.substituted(solved)
        return solved

    def _torn(self, rows: list[Scalar], left: set[int]) -> dict[int, Scalar]:
        """Takes out each unknown that has a plain number for its coefficient in some row, shortest rows first."""
        torn: dict[int, Scalar] = {}
        while pivots := [(len(row.parts), at, *pivot) for at, row in enumerate(rows) if (pivot := _pivot(row, left))]:
            _, at, unknown, factor = min(pivots)
            torn[unknown] = Scalar.variable(unknown) - rows.pop(at).scaled(1 / factor)
            left.remove(unknown)
            rows[:] = [row.substituted({unknown: torn[unknown]}) for row in rows]
            self.scope.charge(_PART_WORK * sum(len(row.parts) for row in rows))
        return torn

    def _by_inverse(self, rows: list[Scalar], unknowns: list[int], require: Require, span: Span) -> dict[int, Scalar]:
        place, size = {unknown: position for position, unknown in enumerate(unknowns)}, len(rows)
        pieces = (
            (at, place[key], coefficient.simplified())
            for at, row in enumerate(rows)
            for key, coefficient in row.by_variable().items()
            if key in place
        )
        block = matrices.as_value(matrices.assemble((size, size), pieces))
        rests = (Scalar({key: -f for key, f in row.parts.items() if key[1] not in place}) for row in rows)
        right = matrices.as_value(matrices.assemble((size, 1), ((at, 0, rest) for at, rest in enumerate(rests))))
        solution = algebra.multiply(self.scope.noted(inverse(block, require), span), right)
        return dict(zip(unknowns, matrices.flattened(self.scope.noted(solution, span)), strict=True))


def _loops(rows: Sequence[Scalar], unknowns: Sequence[int]) -> Iterator[list[int]]:
    if not rows:
        return iter(())
    users, used = _incidence(rows, unknowns).nonzero()
    loops = [loop.tolist() for loop in strong_components(users, used, len(rows))]
    owner = {row: position for position, loop in enumerate(loops) for row in loop}
    needs: dict[int, list[int]] = {position: [] for position in range(len(loops))}
    for user, source in zip(users.tolist(), used.tolist(), strict=True):
        if owner[user] != owner[source]:
            needs[owner[user]].append(owner[source])
    return (loops[position] for position in TopologicalSorter(needs).static_order())


def _isolated(row: Scalar, unknown: int, require: Require) -> Scalar:
    rest = Scalar({key: -factor for key, factor in row.parts.items() if key[1] != unknown})
    return rest * elementary.reciprocal(row.by_variable().get(unknown, ZERO), require)


def _without_common_term(row: Scalar, unknowns: set[int], require: Require) -> Scalar:
    """A mass matrix that is a density times constants is as easy as a constant one."""
    first, *others = {term for term, variable in row.parts if variable in unknowns} or {ONE}
    return row if others or first is ONE else row * elementary.reciprocal(Scalar.of(first), require)


def _is_uncertain(rows: Sequence[Scalar], unknowns: set[int]) -> bool:
    return any(Scalar({key: f for key, f in row.parts.items() if key[1] in unknowns}).is_uncertain for row in rows)


def _pivot(row: Scalar, unknowns: set[int]) -> tuple[int, Fraction] | None:
    numbers = ((key, coefficient.rational) for key, coefficient in row.by_variable().items() if key in unknowns)
    return next(((key, Fraction(number)) for key, number in numbers if number), None)
