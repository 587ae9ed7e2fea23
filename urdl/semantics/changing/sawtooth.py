"""The value of `mod(t + shift, period)`, as a hidden state that rises and falls back."""

from fractions import Fraction

from urdl.semantics import algebra, errors
from urdl.semantics.changing import conditions
from urdl.semantics.changing.blocks import ExactBlock
from urdl.semantics.changing.cases import Cases
from urdl.semantics.hidden.forcing import Sawtooth
from urdl.semantics.matrices import Value
from urdl.semantics.scalars import UNITY, ZERO, Scalar
from urdl.semantics.scope import Scope


def side(scope: Scope, state: int, sawtooth: Sawtooth) -> Value:
    """Its derivative, or its next value."""
    if sawtooth.shift.is_uncertain:
        raise scope.fail(errors.unsupported_sawtooth("with an uncertain shift"), sawtooth.span)
    if not scope.discrete:
        return UNITY
    cases, period = Cases(scope, sawtooth.span), Scalar.number(sawtooth.period)
    risen = Scalar.variable(state) + Scalar.number(1 % sawtooth.period)
    falling = conditions.compared(cases, risen, ">=", period).on
    return algebra.total([risen, *(cases.joined([(case, -period)]) for case in falling)])


def block(state: int, sawtooth: Sawtooth) -> ExactBlock:
    """What makes it fall, in continuous time."""
    period = Fraction(sawtooth.period)
    return ExactBlock(sawtooth.span, period - sawtooth.start, period, values={state: ZERO}, is_switch=True)
