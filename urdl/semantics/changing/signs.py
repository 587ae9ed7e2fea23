"""What the parameters' ranges decide. Each such finding becomes a condition, since `margin` widens the ranges."""

from functools import lru_cache

import numpy as np
from sympy import Expr

from urdl.diagnostics import Span
from urdl.numerics.singularities import Need, find_breach
from urdl.numerics.terms import Term
from urdl.semantics import polytopes, terms
from urdl.semantics.model import Parameter
from urdl.semantics.numbers import Rational
from urdl.semantics.scalars import Scalar
from urdl.semantics.scope import Scope


def is_positive(scope: Scope, value: Scalar, span: Span, strictly: bool) -> bool:
    """Whether it is shown to be above zero, or unless `strictly` not below, for all values of the parameters."""
    if not value.is_uncertain:
        return value.approximately() > 0 if strictly else value.approximately() >= 0
    expression = value.expression()
    needs: tuple[Need, ...] = ("nonnegative", "nonzero") if strictly else ("nonnegative",)
    if not all(_is_met(expression, need, _parameters(scope, expression)) for need in needs):
        return False
    for need in needs:
        scope.require(expression, need, span, terms.written(expression))
    return True


def typical(scope: Scope, value: Scalar) -> Rational | float:
    """The value at the midpoints of the ranges."""
    if not value.is_uncertain:
        return value.approximately()
    parameters = _parameters(scope, expression := value.expression())
    middle = np.array([[float(each.lower + each.upper) / 2 for each in parameters]])
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(_lowered(expression, parameters).at(middle)[0]))


def _parameters(scope: Scope, expression: Expr) -> tuple[Parameter, ...]:
    return tuple(scope.by_symbol[symbol] for symbol in sorted(expression.free_symbols, key=str))


def _lowered(expression: Expr, parameters: tuple[Parameter, ...]) -> Term:
    return terms.lower(expression, {each.symbol: position for position, each in enumerate(parameters)})


@lru_cache(maxsize=2**12)
def _is_met(expression: Expr, need: Need, parameters: tuple[Parameter, ...]) -> bool:
    lower, upper = np.array([(each.lower, each.upper) for each in parameters], dtype=float).reshape(-1, 2).T
    return find_breach(_lowered(expression, parameters), need, polytopes.polytope(lower, upper, ())) is None
