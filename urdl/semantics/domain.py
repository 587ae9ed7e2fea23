"""The parameters' domain: their distributions, the `domain` lines, and whether coefficients are defined on it."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

import numpy as np
from sympy import Symbol

from urdl.diagnostics import Span
from urdl.numerics.singularities import find_breach
from urdl.problem.domain import Distribution, Domain
from urdl.semantics import errors, numbers, polytopes, relations, terms, uncertainty
from urdl.semantics.expressions import Evaluator
from urdl.semantics.model import Constraint
from urdl.semantics.numbers import Rational
from urdl.semantics.ranges import Range
from urdl.semantics.scalars import Scalar
from urdl.semantics.scope import Scope
from urdl.semantics.uncertainty import DistributionOf
from urdl.syntax import tree

_MOST_UNDEFINED = 5
_PASTED = Fraction(1, 10**11)


@dataclass(frozen=True)
class _Family:
    """`allows` takes the range's two ends and then the arguments."""

    usage: str
    count: int
    needs: str
    allows: Callable[..., bool]


DISTRIBUTIONS: Mapping[Any, _Family] = {
    "uniform": _Family("uniform", 0, "", lambda low, high: True),
    "normal": _Family("normal(mean, deviation)", 2, "a positive deviation", lambda low, high, mean, sd: sd > 0),
    "loguniform": _Family("loguniform", 0, "a range of positive numbers", lambda low, high: low > 0),
    "triangular": _Family("triangular(mode)", 1, "its mode within the range", lambda low, high, at: low <= at <= high),
    "beta": _Family("beta(a, b)", 2, "two positive numbers", lambda low, high, a, b: min(a, b) > 0),
}


def distribution(evaluator: Evaluator, call: tree.Call, size: int) -> DistributionOf:
    """Each argument is a scalar, or a vector with an entry for each of `size` parameters."""
    scope, name = evaluator.scope, call.function.text
    if name not in DISTRIBUTIONS:
        raise scope.fail(errors.unknown_distribution(name, list(DISTRIBUTIONS)), call.function.span)
    family = DISTRIBUTIONS[name]
    with scope.blame(call.span):
        if len(call.arguments) != family.count:
            raise errors.wrong_arguments(name, f"~ {family.usage}")
        given = evaluator.constants(call.arguments, "an argument of a distribution")
        columns = [uncertainty.limits_of(value, (size, 1), "an argument") for value in given]

    def spread(entry: int, lower: Rational, upper: Rational) -> Distribution:
        arguments = [column[entry] for column in columns]
        if not family.allows(lower, upper, *arguments):
            raise scope.fail(errors.bad_distribution(name, family.needs), call.span)
        return Distribution(name, tuple(map(float, arguments)))  # type: ignore[arg-type]

    return spread


class DomainLines:
    """Collects the `domain` lines. Parameters never change places once a line can mention them."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._lines: list[tuple[Constraint, Span]] = []
        self._positions: dict[Symbol, int] = {}
        self._typed: dict[str, Rational] = {}
        self.broken = False

    def allow_rounding(self, name: str, ends: Range) -> None:
        """An override may be a counterexample's point, pasted back, which meets the lines only to rounding."""
        sizes = (numbers.size(entry.approximately()) for _, _, entry in uncertainty.entries(ends.lower))
        self._typed[name] = max(sizes, default=0)

    def add(self, statement: tree.Domain) -> None:
        scope, before = self._scope, self._scope.failures
        for position in range(len(self._positions), len(scope.parameters)):
            self._positions[scope.parameters[position].symbol] = position
        for clause in statement.clauses:
            with scope.attempt(clause.span):
                for relation in relations.of_clause(Evaluator(scope), clause, ranges=False):
                    for entry, limit in zip(relation.entries(), relation.limits, strict=True):
                        line = self._constraint(entry, relation.operator, limit)
                        if line.weights or not self._is_rounding(line.bound, limit, clause):
                            self._lines.append((line, clause.span))
        self.broken |= scope.failures > before

    def finish(self) -> tuple[Domain, tuple[Constraint, ...]]:
        scope, parameters = self._scope, self._scope.parameters
        if self.broken:
            raise scope.give_up()
        lower, upper = [parameter.lower for parameter in parameters], [parameter.upper for parameter in parameters]
        box = np.array(lower, dtype=float), np.array(upper, dtype=float)
        exact = dict(enumerate(lower)), dict(enumerate(upper))
        for line, span in self._lines:
            if not polytopes.is_possible(line, *exact):
                raise scope.fail(errors.empty_set("domain"), span)
        constraints = polytopes.merged(line for line, _ in self._lines if line.weights)
        try:
            region = polytopes.polytope(*box, constraints or ())
            if constraints is None or region.is_empty:
                raise errors.empty_set("domain")
        except errors.Mistake as mistake:
            raise scope.fail(mistake, self._lines[-1][1]) from None
        except MemoryError:
            raise scope.fail(errors.out_of_memory(), self._lines[-1][1]) from None
        names, spreads = (tuple(getattr(one, field) for one in parameters) for field in ("name", "distribution"))
        return Domain(names, region, spreads), tuple(constraints)

    def _is_rounding(self, gap: Rational, limit: Rational, clause: tree.Clause) -> bool:
        sizes = [self._typed[word] for word in re.findall(r"\w+", clause.span.text) if word in self._typed]
        return bool(sizes) and numbers.size(gap) <= _PASTED * max(numbers.size(limit), *sizes)

    def _constraint(self, entry: Scalar, operator: str, limit: Rational) -> Constraint:
        if entry.has_variables:
            raise errors.bad_constraint("domain")
        if entry.holds(terms.Varying):
            raise errors.misplaced_varying("a `domain` line")
        weights: dict[int, Rational] = {}
        for (whole, _), factor in entry.parts.items():
            for term, share in terms.expand(whole).items():
                irrational, symbol = terms.separate(term)
                if symbol is terms.ONE:
                    limit -= factor * share * irrational
                elif symbol in self._positions:
                    position = self._positions[symbol]
                    weights[position] = weights.get(position, 0) + factor * share * irrational
                elif share:
                    raise errors.bad_constraint("domain")
        return polytopes.constraint(weights, operator, limit)


def check_conditions(scope: Scope, domain: Domain, positions: Mapping[Symbol, int]) -> None:
    """Reports each coefficient that is undefined somewhere, but not the larger ones that contain it."""
    undefined: list[Span] = []
    doubts = 0
    for condition in scope.conditions.values():
        span, subject = condition.span, condition.subject
        if len(undefined) >= _MOST_UNDEFINED or any(_holds(span, inner) for inner in undefined):
            continue
        with scope.attempt(span):
            breach = find_breach(terms.lower(condition.expression, positions), condition.need, domain.region)
            if breach is None:
                continue
            if breach.point is None:
                # A base that only touches zero defeats interval arithmetic, and a root of it is harmless.
                harmless = condition.need == "nonnegative" and doubts < _MOST_UNDEFINED
                severity: Literal["error", "warning"] = "warning" if harmless else "error"
                doubt = (
                    subject(None)
                    if callable(subject)
                    else errors.doubtful_coefficient(span.text, subject, condition.need, severity)
                )
                scope.report(doubt, span)
                undefined += [span] * (not harmless)
                doubts += 1
                continue
            undefined.append(span)
            widths = domain.region.upper - domain.region.lower
            shown = {index: value if abs(value) > 1e-12 * widths[index] else 0 for index, value in breach.point.items()}
            point = ", ".join(f"{domain.names[index]} = {value:.6g}" for index, value in list(shown.items())[:6])
            raise (
                subject(point)
                if callable(subject)
                else errors.undefined_coefficient(span.text, subject, condition.need, point)
            )


def _holds(outer: Span, inner: Span) -> bool:
    return outer.source is inner.source and outer.start <= inner.start and inner.end <= outer.end
