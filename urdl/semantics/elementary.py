"""Powers and elementary functions of scalars.

Of constants they are exact where the answer is a rational times `pi` or a square root, and good to 75 digits
otherwise. Of parameters they first `require` whatever makes them defined, before SymPy can cancel it.
"""

import threading
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import TypeAlias

import mpmath
import sympy

from urdl import limits
from urdl.numerics.singularities import Need
from urdl.numerics.terms import Operation
from urdl.semantics import errors, numbers, terms
from urdl.semantics.numbers import Rational
from urdl.semantics.scalars import NO_VARIABLE, Scalar

Require: TypeAlias = Callable[[Scalar, Need], None]

_PRECISION = 256
_SMALL_BITS = 64


def reciprocal(value: Scalar, require: Require) -> Scalar:
    if value.has_variables:
        raise errors.nonlinear_use("a divisor")
    return _power(value, -1, require)


def power(base: Scalar, exponent: Scalar, require: Require) -> Scalar:
    if exponent.has_variables:
        raise errors.nonlinear_use("an exponent")
    if exponent.rational == 1:
        return base
    if base.has_variables:
        raise errors.nonlinear_use("a power")
    if not exponent.is_uncertain:
        return _power(base, exponent.approximately(), require)
    if not base.is_uncertain and base.approximately() <= 0:
        raise errors.undefined_value("an uncertain power of a number that is not positive")
    return apply("exp", exponent * apply("log", base, require), require)


def apply(name: Operation, argument: Scalar, require: Require) -> Scalar:
    if argument.has_variables:
        raise errors.nonlinear_use(name)
    if not argument.is_uncertain:
        return _of_constant(name, argument)
    if name == "log":
        require(argument, "nonnegative")
        require(argument, "nonzero")
    if name == "tan":
        require(apply("cos", argument, require), "nonzero")
    return Scalar.of(terms.FUNCTIONS[name](argument.expression(), evaluate=False))


def _power(base: Scalar, exponent: Rational, require: Require) -> Scalar:
    if numbers.size(exponent) > limits.EXPONENT and base.rational not in (0, 1, -1):
        raise errors.exponent_too_large()
    if not base.is_uncertain:
        return _constant_power(base, exponent)
    if exponent.denominator != 1:
        require(base, "nonnegative")
    if exponent < 0:
        require(base, "nonzero")
    if len(base.parts) > 1:
        return Scalar.of(base.expression() ** terms.symbolic(exponent))
    (((term, _), factor),) = base.parts.items()
    if exponent.denominator != 1:
        irrational, term = terms.separate(term)
        factor, term = numbers.size(factor * irrational), term if factor > 0 else -term
    return _constant_power(Scalar.number(factor), exponent) * Scalar.of(term ** terms.symbolic(exponent))


def _constant_power(base: Scalar, exponent: Rational) -> Scalar:
    value, whole = base.approximately(), exponent.denominator == 1
    if value == 0 and exponent < 0:
        raise errors.division_by_zero()
    if value < 0 and not whole:
        raise errors.undefined_value(f"a root or a fractional power of {numbers.written(value)}")
    if value == 0 or exponent == 0:
        return Scalar.number(int(exponent == 0))
    if base.rational is not None:
        exact = Scalar.number(_whole_power(value, int(exponent))) if whole else _root(value, exponent)
        if exact is not None:
            return exact
    elif whole and len(base.parts) == 1:
        (((term, _), factor),) = base.parts.items()
        return Scalar.of(term ** int(exponent)).scaled(_whole_power(factor, int(exponent)))
    elif whole and 0 < exponent <= 8:
        return base * _constant_power(base, exponent - 1)
    return _approximate("power", value, exponent)


def _whole_power(base: Rational, exponent: int) -> Rational:
    if (numbers.bits(base) - 1) * abs(exponent) > numbers.MOST_BITS:
        raise errors.number_too_long()
    return numbers.bounded(numbers.ratio(*(Fraction(base) ** exponent).as_integer_ratio()))


def _root(base: Rational, exponent: Rational) -> Scalar | None:
    if exponent.denominator > _SMALL_BITS:
        return None
    roots, exact = zip(
        *(sympy.integer_nthroot(end, exponent.denominator) for end in base.as_integer_ratio()), strict=True
    )
    if all(exact):
        return Scalar.number(_whole_power(Fraction(*roots), exponent.numerator))
    if exponent.denominator == 2 and numbers.bits(base) <= _SMALL_BITS:
        return Scalar.of(sympy.sqrt(terms.symbolic(base))).scaled(_whole_power(base, exponent.numerator // 2))
    return None


def _of_constant(name: Operation, argument: Scalar) -> Scalar:
    value = argument.approximately()
    if name == "abs":
        return -argument if value < 0 else argument
    if name == "log" and value <= 0:
        raise errors.undefined_value(f"the logarithm of {numbers.written(value)}")
    if name == "exp" and numbers.size(value) > numbers.MOST_BITS:
        raise errors.number_too_long()
    turns = argument.parts.get((sympy.pi, NO_VARIABLE)) if len(argument.parts) == 1 else None
    if name in ("sin", "cos", "tan") and turns is not None and turns.denominator in (1, 2, 3, 4, 6):
        exact = terms.FUNCTIONS[name](terms.symbolic(turns % 2) * sympy.pi)
        if not exact.is_finite:
            raise errors.undefined_value("the tangent of a right angle")
        return Scalar.of(exact) if exact != 0 else Scalar.number(0)
    return _approximate(name, value)


@lru_cache(maxsize=32)
def _arithmetic(thread: int) -> mpmath.MPContext:
    """mpmath's own precision is shared by all threads, and by the program that calls us."""
    return mpmath.MPContext()


def _approximate(function: str, *arguments: Rational) -> Scalar:
    own = _arithmetic(threading.get_ident())
    # The extra bits keep `exp(1e-100)` apart from 1, and `sin(1e100)` right.
    scale = max(abs(value.numerator.bit_length() - value.denominator.bit_length()) for value in arguments)
    with own.workprec(_PRECISION + scale + max(map(numbers.bits, arguments))):
        given = [own.mpf(value.numerator) / value.denominator for value in arguments]
    with own.workprec(_PRECISION + 2 * scale):
        result = getattr(own, function)(*given)
    if abs(result.exp) > numbers.MOST_BITS:
        raise errors.number_too_long()
    size = _whole_power(2, int(result.exp)) * int(result.man)
    return Scalar.number(numbers.bounded(-size if result < 0 else size))
