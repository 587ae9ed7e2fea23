"""Comparisons with their constant on one side, as properties, `init` and `domain` all need them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from urdl.diagnostics import Span
from urdl.semantics import algebra, errors, matrices, uncertainty
from urdl.semantics.expressions import Evaluator, bare
from urdl.semantics.hidden.forcing import is_of_time
from urdl.semantics.matrices import Value
from urdl.semantics.numbers import Rational
from urdl.semantics.quantities import Addend
from urdl.semantics.scalars import ZERO, Scalar
from urdl.semantics.scope import Abandoned
from urdl.syntax import tree

# One bound costs about as much as this many entries of a matrix.
_CONSTRAINT_WORK = 5
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "=": "="}


@dataclass(frozen=True)
class Relation:
    """`subject operator limit` for each entry or, where `absolute`, `abs(subject) operator limit`.

    `written` are the texts that add up to the subject, each with its sign. `limits` has a number for each entry.
    """

    span: Span
    written: tuple[Addend, ...]
    subject: Value
    operator: str
    limits: list[Rational]
    absolute: bool = False

    def entries(self) -> list[Scalar]:
        return matrices.flattened(self.subject) * (len(self.limits) // matrices.count(self.subject))


def relations(evaluator: Evaluator, operands: Sequence[tree.Expression], operators: Sequence[str]) -> list[Relation]:
    """One for each neighbouring pair in a chain such as `-1 <= x < 1`."""
    sides, found = [], []
    for operand in operands:
        with evaluator.scope.attempt(operand.span):
            sides.append(_side(evaluator, operand))
    if len(sides) < len(operands):
        raise Abandoned
    for left, operator, right in zip(sides, operators, sides[1:], strict=False):
        span = left.span.to(right.span)
        with evaluator.scope.blame(span):
            found.append(_relation(evaluator, span, left, "=" if operator == "==" else operator, right))
    return found


def within(evaluator: Evaluator, subject: tree.Expression, operator: str, node: tree.Expression) -> list[Relation]:
    """The two relations of `subject in [low, high]` or `subject = centre +/- radius`."""
    side = None
    with evaluator.scope.attempt(subject.span):
        side = _side(evaluator, subject)
    ends = evaluator.ends(operator, node)
    if side is None:
        raise Abandoned

    def bound(operator: str, end: Value) -> Relation:
        value, shape = side.value, side.value.shape
        if end.is_uncertain and side.absolute:
            raise errors.abs_against_variable()
        if end.is_uncertain:
            value, end = algebra.difference(value, algebra.fitted(end, shape, "this range")), ZERO
        limits = uncertainty.limits_of(end, shape, "this range")
        return Relation(subject.span, ((1, side.node),), value, operator, limits, side.absolute)

    with evaluator.scope.blame(node.span):
        return [bound(">=", ends.lower), bound("<=", ends.upper)]


def of_clause(evaluator: Evaluator, clause: tree.Clause, ranges: bool) -> Iterator[Relation]:
    """The relations of a clause in `init` or `domain`, none strict or absolute. `ranges` allows `= 1 +/- 0.1`."""
    scope, operator, first = evaluator.scope, clause.operators[0], clause.operands[0]
    for strict in {"<", ">"}.intersection(clause.operators):
        raise scope.fail(errors.strict_constraint(strict), clause.span)
    ranged = operator == "in" or (ranges and clause.operators == ("=",) and evaluator.is_range("=", first))
    for subject in clause.subjects:
        found: list[Relation] = []
        with scope.attempt(subject.span):
            chain = (subject, *clause.operands)
            found = (
                within(evaluator, subject, operator, first) if ranged else relations(evaluator, chain, clause.operators)
            )
        for relation in found:
            scope.charge(_CONSTRAINT_WORK * len(relation.limits))
            if not relation.absolute:
                yield relation
            elif relation.operator != "<=" and any(limit > 0 for limit in relation.limits):
                raise scope.fail(errors.nonconvex_constraint(), relation.span)
            elif relation.operator != ">=":
                yield replace(relation, operator="<=", absolute=False)
                yield replace(relation, operator=">=", limits=[-limit for limit in relation.limits], absolute=False)


@dataclass(frozen=True)
class _Side:
    span: Span
    node: tree.Expression
    value: Value
    call: tree.Expression | None = None

    @property
    def absolute(self) -> bool:
        """Whether the side is a `call` of `abs`, and `node` its argument."""
        return self.call is not None


def _side(evaluator: Evaluator, node: tree.Expression) -> _Side:
    call = bare(node)
    if isinstance(call, tree.Call) and evaluator.calls(call, "abs") and len(call.arguments) == 1:
        inner = evaluator.value(call.arguments[0])
        if not algebra.is_constant(inner):
            return _Side(node.span, call.arguments[0], inner, call)
    return _Side(node.span, node, evaluator.value(node))


def _plain(evaluator: Evaluator, side: _Side) -> _Side:
    """`abs` of a function of time is a value like any other."""
    if side.call is None or not is_of_time(evaluator.scope, side.value):
        return side
    return _Side(side.span, side.call, evaluator.value(side.call))


def _relation(evaluator: Evaluator, span: Span, left: _Side, operator: str, right: _Side) -> Relation:
    if algebra.is_constant(left.value) and not algebra.is_constant(right.value):
        left, operator, right = right, _MIRRORED[operator], left
    shape = right.value.shape if isinstance(left.value, Scalar) else left.value.shape
    if algebra.is_constant(right.value):
        limits = uncertainty.limits_of(right.value, shape, "this bound")
        return Relation(span, ((1, left.node),), left.value, operator, limits, left.absolute)
    left, right = (_plain(evaluator, side) for side in (left, right))
    if left.absolute or right.absolute:
        raise errors.abs_against_variable()
    if right.value.has_variables and right.value.shape not in (shape, (1, 1)):
        raise errors.wrong_shape("the right side", right.value.shape, shape)
    # `x <= v + 1` becomes `x - v <= 1`, so that results speak of a quantity and a limit that the user knows.
    written, varying, constant = [], [], [algebra.zeros(shape)]
    for sign, node in (*_addends(left.node, 1), *_addends(right.node, -1)):
        value = algebra.fitted(evaluator.value(node), shape, "this side")
        if algebra.is_constant(value):
            constant.append(-value if sign > 0 else value)
        else:
            written.append((sign, node))
            varying.append(value if sign > 0 else -value)
    limits = uncertainty.limits_of(algebra.total(constant), shape, "this bound")
    return Relation(span, tuple(written), algebra.total(varying), operator, limits)


def _addends(node: tree.Expression, sign: int) -> Iterator[Addend]:
    match inner := bare(node):
        case tree.Sum():
            for operator, term in zip(("+", *inner.operators), inner.terms, strict=True):
                yield from _addends(term, -sign if operator == "-" else sign)
        case tree.Signed():
            yield from _addends(inner.operand, -sign if inner.sign == "-" else sign)
        case _:
            yield sign, inner
