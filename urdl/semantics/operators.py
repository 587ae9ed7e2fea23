"""Products, powers and calls, whose operands may be transfer functions or functions of time as well as plain values."""

from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

from urdl.diagnostics import Span
from urdl.semantics import algebra, elementary, errors, functions, inverse
from urdl.semantics.changing import piecewise
from urdl.semantics.changing.cases import Cases, switches_in
from urdl.semantics.elementary import Require
from urdl.semantics.hidden import forcing
from urdl.semantics.hidden.realisation import Realiser
from urdl.semantics.matrices import Matrix, V, Value
from urdl.semantics.scalars import LONG_SUM, UNITY, Scalar
from urdl.semantics.scope import Scope
from urdl.semantics.transfer.filters import Filter, letter_of
from urdl.semantics.transfer.function import Transfer

Operand: TypeAlias = Value | Filter

_OF_SCALARS = ("sqrt", "exp", "log", "sin", "cos", "tan", "abs", "inv")


def is_signal(operand: Operand) -> bool:
    """Whether a filter acts on it. Anything else beside a filter is part of its transfer function."""
    return operand.has_variables or (not isinstance(operand, Filter) and operand.is_timed)


def changes(operand: Operand) -> bool:
    return operand.has_variables or (not isinstance(operand, Filter) and operand.changes)


def check_term(factors: Sequence[Operand]) -> None:
    """A filter does not commute with a function of time, so none may stand among two factors that change."""
    if Filter in map(type, factors) and any(changes(factor) and not is_signal(factor) for factor in factors):
        raise errors.misplaced_varying("a transfer function")
    signals = [position for position, factor in enumerate(factors) if is_signal(factor)]
    if len(signals) > 1 and Filter in map(type, factors[signals[0] : signals[-1] + 1]):
        raise errors.ambiguous_filter()


def multiply(scope: Scope, left: Operand, right: Operand, span: Span) -> Operand:
    if not (isinstance(left, Filter) or isinstance(right, Filter)):
        return _product(scope, left, right, span)
    if not (is_signal(left) or is_signal(right)):
        return Filter.of(left) * Filter.of(right)
    letter = letter_of(left, right)
    if isinstance(left, Filter) and left.is_matrix:
        return Realiser(scope, span, letter).product(left, *_parts(right))
    if isinstance(right, Filter) and right.is_matrix:
        signal, transfer = _parts(left)
        return algebra.transposed(
            Realiser(scope, span, letter).product(right.transposed(), algebra.transposed(signal), transfer)
        )
    (first, own), (second, theirs) = _parts(left), _parts(right)
    signal = _product(scope, first, second, span)
    return Filter(signal.shape, {(0, 0): own * theirs}, signal, letter)


def _product(scope: Scope, left: Value, right: Value, span: Span) -> Value:
    """Of two tables, only the pieces that overlap are multiplied."""
    if len(scope.windows) > LONG_SUM and all(len(switches_in([each])) > LONG_SUM for each in (left, right)):
        return scope.noted(Cases(scope, span).applied((left, right), partial(forcing.multiply, scope)), span)
    return scope.noted(forcing.multiply(scope, left, right), span)


def _parts(operand: Operand) -> tuple[Value, Transfer]:
    if not isinstance(operand, Filter):
        return operand, Transfer(UNITY)
    return UNITY if operand.signal is None else operand.signal, operand.transfer


def reciprocal(scope: Scope, divisor: Operand, require: Require, span: Span) -> Operand:
    if divisor.shape != (1, 1):
        raise errors.matrix_divisor(divisor.shape)
    if isinstance(divisor, Scalar) and (divisor.rational is not None or not forcing.is_of_time(scope, divisor)):
        return elementary.reciprocal(divisor, require)
    return power(scope, divisor, -UNITY, require, span)


def power(scope: Scope, base: Operand, exponent: Operand, require: Require, span: Span) -> Operand:
    if isinstance(exponent, Filter):
        raise errors.not_rational("an exponent")
    if isinstance(base, Matrix):
        count = functions.whole(exponent, "the exponent of a matrix")
        found = Cases(scope, span).applied([base], lambda own: inverse.power(_plain(scope, own), count, require))
        return scope.noted(found, span)
    exponent = functions.scalar(exponent, "an exponent")
    if isinstance(base, Filter):
        if base.has_variables:
            raise errors.nonlinear_use("a power or a divisor")
        if base.is_matrix or exponent.rational is None or exponent.rational.denominator != 1:
            raise errors.not_rational("this power")
        return Filter.of(base.transfer.power(int(exponent.rational), require), base.letter)
    return Cases(scope, span).applied((base, exponent), partial(forcing.power, scope, require=require))


def call(scope: Scope, name: str, arguments: Sequence[Operand], require: Require, span: Span) -> Operand:
    first, apply = arguments[0], functions.FUNCTIONS[name].apply
    if isinstance(first, Filter) and name == "transpose":
        return first.transposed()
    if isinstance(first, Filter) or Filter in map(type, arguments):
        raise errors.exact_delay(letter_of(*arguments) == "z") if name == "exp" else errors.not_rational(f"`{name}`")
    cases = Cases(scope, span)
    if name in piecewise.FUNCTIONS:
        return piecewise.FUNCTIONS[name](cases, *arguments)
    if name == "abs" and forcing.is_of_time(scope, first):
        return piecewise.absolute(cases, first)
    assert apply is not None

    def of_case(value: Value) -> Value:
        waves = forcing.apply(scope, name, value) if forcing.is_forcing(scope, value) else None
        return waves or apply(require, _plain(scope, value))  # type: ignore[return-value]

    found = cases.applied([first], of_case) if name in _OF_SCALARS else apply(require, *arguments)
    return found if isinstance(found, Filter) else scope.noted(found, span)


def _plain(scope: Scope, value: V) -> V:
    return forcing.clocked(scope, value) if forcing.is_forcing(scope, value) else value
