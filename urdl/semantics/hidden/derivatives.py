"""Derivatives. That of a state is a variable of its own, until the equations show whether it is a state too."""

from dataclasses import dataclass

from urdl.semantics import algebra, errors, matrices
from urdl.semantics.hidden import forcing
from urdl.semantics.matrices import Value
from urdl.semantics.scalars import NO_VARIABLE, ZERO, Scalar
from urdl.semantics.scope import Scope


@dataclass(frozen=True)
class Rate:
    of: int


def rate_of(scope: Scope, variable: int) -> int:
    """In discrete time it stands for the next value."""
    known = scope.derived.get(Rate(variable))
    return scope.derive(Rate(variable), "rate", f"{scope.variables[variable]}'") if known is None else known


def antiderivatives(scope: Scope, variable: int) -> list[int]:
    """For `x''`, the variables `x'` and `x`."""
    found = []
    while scope.kinds[variable] == "rate":
        found.append(variable := scope.meanings[variable].of)
    return found


def differentiated(scope: Scope, value: Value) -> Value:
    if value.changes:
        raise errors.changing_derivative()
    table = {variable: _derivative(scope, variable) for variable in matrices.variables(value)}
    return algebra.substituted(value, {NO_VARIABLE: ZERO, **table})


def _derivative(scope: Scope, variable: int) -> Scalar:
    match scope.kinds[variable]:
        case "state" | "rate":
            return Scalar.variable(rate_of(scope, variable))
        case "filter":
            return scope.sides[variable]
        case "source" if isinstance(scope.meanings[variable], forcing.Sawtooth):
            raise errors.unsupported_sawtooth("under a derivative")
        case "source":
            return forcing.derivative(scope, scope.meanings[variable])
    raise errors.no_derivative(scope.variables[variable], scope.kinds[variable])
