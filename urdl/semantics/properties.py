"""From a property to the union of polyhedra in which it fails."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Literal, TypeAlias

from urdl import limits
from urdl.problem.properties import HalfSpace
from urdl.semantics import errors, matrices, numbers, quantities, relations, terms
from urdl.semantics.expressions import Evaluator
from urdl.semantics.hidden.forcing import start_of
from urdl.semantics.matrices import Value
from urdl.semantics.numbers import Rational
from urdl.semantics.relations import Relation
from urdl.semantics.scalars import NO_VARIABLE, Scalar
from urdl.semantics.scope import Abandoned
from urdl.syntax import tree

Regions: TypeAlias = list[tuple[HalfSpace, ...]]
Ends: TypeAlias = tuple[Rational, Rational]

# Irrational constants are good to 75 digits, so a difference below this share of the numbers decides nothing.
_DOUBT = Fraction(1, 10**60)


class BadRegions:
    """`ranges` are the exact ends at time 0 of those variables that have a range of their own.

    They are None for a state that a tick can reset at time 0.
    """

    def __init__(
        self, evaluator: Evaluator, ranges: Mapping[int, Ends | None], resolved: Callable[[Value], Value]
    ) -> None:
        self._evaluator, self._ranges, self._resolved = evaluator, ranges, resolved
        self._positions: dict[object, int] = {}
        self._starts: list[Ends | None] = []
        self.watched: list[tuple[Sequence[str], Scalar]] = []

    def where(self, node: tree.Property, holds: bool) -> Regions:
        """The regions in which the property is true or, unless `holds`, false."""
        scope = self._evaluator.scope
        with scope.blame(node.span):
            if isinstance(node, tree.And | tree.Or):
                parts = []
                for part in node.parts:
                    with scope.attempt(part.span):
                        parts.append(self.where(part, holds))
                if len(parts) < len(node.parts):
                    raise Abandoned
                return _joined(parts, both=isinstance(node, tree.And) == holds)
            if isinstance(node, tree.Membership):
                found = relations.within(self._evaluator, node.subject, "in", node.region)
            else:
                found = relations.relations(self._evaluator, node.operands, node.operators)
            return _joined([entry for relation in found for entry in self._entries(relation, holds)], both=holds)

    def _entries(self, relation: Relation, holds: bool) -> Iterable[Regions]:
        if len(relation.limits) > 2 * limits.STATES:
            raise errors.too_many_regions()
        if len(relation.written) == 1:
            names = quantities.names_of(self._evaluator, relation.written[0][1])
        else:
            text, shape = quantities.sum_text(relation.written), relation.subject.shape
            names = [text] if shape == (1, 1) else quantities.entry_names(f"({text})", shape)
        entries = matrices.flattened(self._resolved(relation.subject))
        shared = [self._position(*entry) for entry in zip(names, entries, strict=True)]
        operators = ("<=", ">=") if relation.operator == "=" else (relation.operator,)
        for quantity, limit in zip(itertools.cycle(shared), relation.limits, strict=False):
            for operator in operators:
                if not relation.absolute:
                    yield self._half(quantity, operator, limit, holds)
                else:
                    mirrored = operator.translate({ord("<"): ">", ord(">"): "<"})
                    halves = [
                        self._half(quantity, operator, limit, holds),
                        self._half(quantity, mirrored, -limit, holds),
                    ]
                    yield _joined(halves, both=operator.startswith("<") == holds)

    def _position(self, name: str, entry: Scalar) -> int:
        position = self._positions.setdefault((name, frozenset(entry.parts.items())), len(self.watched))
        if position == len(self.watched):
            self.watched.append(((name,), entry))
            self._starts.append(self._start(entry))
        return position

    def _start(self, entry: Scalar) -> Ends | None:
        """The least and the largest value at time 0, where those are easy to tell."""
        least: Rational = 0
        most: Rational = 0
        for (term, variable), factor in entry.parts.items():
            ends = (1, 1) if variable == NO_VARIABLE else self._ranges.get(variable, self._hidden(variable))
            if ends is None or term is not terms.ONE:
                return None
            low, high = ends if factor == 1 else sorted(factor * end for end in ends)
            least, most = least + low if least else low, most + high if most else high
        return least, most

    def _hidden(self, variable: int) -> Ends | None:
        scope = self._evaluator.scope
        return (start_of(scope, variable),) * 2 if scope.kinds[variable] in ("filter", "source") else None

    def _half(self, quantity: int, operator: str, limit: Rational, holds: bool) -> Regions:
        sign: Literal[-1, 1] = 1 if operator.startswith(">") == holds else -1
        start = self._starts[quantity]
        excess = None if start is None else _sign(*((start[1], limit) if sign > 0 else (limit, start[0])))
        return [(HalfSpace(quantity, sign, numbers.rounded(limit), operator.endswith("=") != holds, excess),)]


def _sign(left: Rational, right: Rational) -> Literal[-1, 0, 1] | None:
    """Of `left - right`."""
    if left == right:
        return 0
    approximate = max(numbers.bits(left), numbers.bits(right)) > 100
    if approximate and numbers.size(left - right) < _DOUBT * max(left, -left, 1):
        return None
    return 1 if left > right else -1


def _joined(parts: Sequence[Regions], both: bool) -> Regions:
    """The intersection of the parts if `both`, and else their union."""
    if not both:
        return [region for part in parts for region in part]
    count = 1
    for part in parts:
        count *= len(part)
        if count > max(limits.REGIONS, len(part)):
            raise errors.too_many_regions()
    if count * sum(max(map(len, part)) for part in parts) > 4 * limits.STATES:
        raise errors.too_many_regions()
    return [tuple(dict.fromkeys(itertools.chain(*choice))) for choice in itertools.product(*parts)]
