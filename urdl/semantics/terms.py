"""Scalar terms in the parameters, as SymPy expressions with no rational factor.

A term is a product of powers of parameters, of sums that were kept whole, of functions of those, of `pi` and of
square roots of integers. The symbols carry no assumptions, so SymPy rewrites only what holds for all values.
The time and the pulses are symbols too. They count as uncertain, and their classes tell that they change.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import sympy
from sympy import Expr, Symbol
from sympy.printing.str import StrPrinter

from urdl import limits
from urdl.numerics import terms as numeric
from urdl.semantics import errors, numbers
from urdl.semantics.numbers import Rational

ONE: Expr = sympy.S.One
FUNCTIONS: Mapping[numeric.Operation, type] = {
    "exp": sympy.exp,
    "log": sympy.log,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "tan": sympy.tan,
    "abs": sympy.Abs,
}
_OPERATIONS: Mapping[type, numeric.Operation] = {
    sympy.Add: "add",
    sympy.Mul: "mul",
    **{function: name for name, function in FUNCTIONS.items()},
}
_DIGITS = 80
_MONOMIALS = 500


class Varying(Symbol):
    """A parameter that may take any value in its range at any time."""


class Clock(Symbol):
    """The time, where it is a coefficient and no hidden state."""


class Switch(Symbol):
    """A pulse, which is 0 or 1."""

    def _eval_power(self, exponent: Expr) -> Expr | None:
        return self if exponent.is_Integer and exponent > 0 else None


CLOCK = Clock("t")


@dataclass(frozen=True)
class _Measure:
    size: int
    depth: int
    kinds: frozenset[type]


@lru_cache(maxsize=2**16)
def _measure(term: Expr) -> _Measure:
    parts = [_measure(arg) for arg in term.args]
    size, depth = 1 + sum(part.size for part in parts), 1 + max((part.depth for part in parts), default=0)
    if size > limits.EXPRESSION_SIZE or depth > limits.NESTING:
        raise errors.expression_too_large()
    if term.is_Pow and term.exp.is_Rational and abs(term.exp.p) > limits.EXPONENT * term.exp.q:
        raise errors.exponent_too_large()
    kinds = frozenset([type(term)] if term.is_Symbol else ()).union(*(part.kinds for part in parts))
    return _Measure(size, depth, kinds)


def is_uncertain(term: Expr) -> bool:
    return term is not ONE and bool(_measure(term).kinds)


def holds(term: Expr, *kinds: type) -> bool:
    """Whether it has a symbol of one of these classes."""
    return term is not ONE and not _measure(term).kinds.isdisjoint(kinds)


def gate(term: Expr) -> tuple[Expr, Expr]:
    """The product of the pulses that are factors of a term, and the rest."""
    if not holds(term, Switch):
        return ONE, term
    factors = sympy.Mul.make_args(term)
    pulses = [factor for factor in factors if isinstance(factor, Switch)]
    return sympy.Mul(*pulses), sympy.Mul(*(factor for factor in factors if factor not in pulses))


def substituted(term: Expr, table: Mapping[Symbol, Expr]) -> Expr:
    """SymPy evaluates again what has changed, and does not know that all of it is real."""
    found = term.xreplace(table)
    if found is term or not found.has(sympy.re, sympy.im):
        return found
    return found.replace(sympy.re, lambda part: part).replace(sympy.im, lambda part: sympy.S.Zero)


def replaced(term: Expr, table: Mapping[Symbol, int]) -> dict[Expr, Rational]:
    """The term with these numbers in place of those symbols, as a sum."""
    expression = substituted(term, {symbol: symbolic(table[symbol]) for symbol in term.free_symbols if symbol in table})
    if expression is term:
        return {term: 1}
    if expression.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I):
        raise errors.undefined_value(f"`{written(term)}` at time 0")
    return {own: factor for factor, own in map(split, sympy.Add.make_args(expression)) if factor}


def size(term: Expr) -> int:
    return _measure(term).size


def symbolic(number: Rational) -> Expr:
    return sympy.Rational(number.numerator, number.denominator)


def split(expression: Expr) -> tuple[Rational, Expr]:
    """The rational factor and the term."""
    factor, term = expression.as_coeff_Mul(rational=True)
    _measure(term)
    return numbers.ratio(factor.p, factor.q), term


def product(left: Expr, right: Expr) -> tuple[Rational, Expr]:
    if left is ONE or right is ONE:
        return 1, right if left is ONE else left
    return split(left * right)


def whole(parts: Mapping[Expr, Rational]) -> Expr:
    """The sum of each term times its factor, as one expression."""
    expression = sympy.Add(*(symbolic(factor) * term for term, factor in parts.items()))
    _measure(expression)
    return expression


@lru_cache(maxsize=2**12)
def separate(term: Expr) -> tuple[Rational, Expr]:
    """The irrational factor of a term, to 80 digits, and the rest."""
    factors = sympy.Mul.make_args(term)
    known = [factor for factor in factors if not is_uncertain(factor)]
    if term is ONE or not known:
        return 1, term
    close = sympy.Rational(sympy.Mul(*known).evalf(_DIGITS))
    return numbers.bounded(Fraction(close.p, close.q)), sympy.Mul(*filter(is_uncertain, factors))


def expand(term: Expr) -> Mapping[Expr, Rational]:
    """The term with its sums multiplied out, or the term as it is where that gives hundreds of monomials."""
    return _expand(term) or {term: 1}


def _expand(expression: Expr) -> dict[Expr, Rational] | None:
    total: dict[Expr, Rational] = defaultdict(int)
    if expression.is_Add:
        for addend in expression.args:
            if (parts := _expand(addend)) is None:
                return None
            for term, factor in parts.items():
                total[term] += factor
        return total
    if expression.is_Mul:
        return _expand_product(expression.args)
    if expression.is_Pow and expression.base.is_Add and expression.exp.is_Integer and 1 < expression.exp <= 32:
        return _expand_product((expression.base,) * int(expression.exp))
    factor, term = split(expression)
    return {term: factor}


def _expand_product(factors: tuple[Expr, ...]) -> dict[Expr, Rational] | None:
    total: dict[Expr, Rational] = {ONE: 1}
    for parts in map(_expand, factors):
        if parts is None or len(total) * len(parts) > _MONOMIALS:
            return None
        before, total = total, defaultdict(int)
        for left, first in before.items():
            for right, second in parts.items():
                factor, term = product(left, right)
                total[term] += factor * first * second
    return total


def lower(term: Expr, positions: Mapping[Symbol, int]) -> numeric.Term:
    """The numeric form, in which each parameter and each pulse is known by its position."""
    if term.is_Rational:
        return numeric.number(numbers.rounded(Fraction(term.p, term.q)))
    if isinstance(term, Clock):
        return numeric.TIME
    if isinstance(term, Switch):
        return numeric.Term("pulse", value=positions[term])
    if term.is_Symbol:
        return numeric.parameter(positions[term])
    if not is_uncertain(term):
        return numeric.number(numbers.rounded(separate(term)[0]))
    if term.is_Pow and is_uncertain(term.exp):
        logarithm = numeric.Term("log", (lower(term.base, positions),))
        return numeric.Term("exp", (numeric.Term("mul", (lower(term.exp, positions), logarithm)),))
    if term.is_Pow:
        return numeric.Term("pow", (lower(term.base, positions),), lower(term.exp, positions).value)
    if term.func not in _OPERATIONS:
        raise errors.unsupported_coefficient(written(term))
    return numeric.Term(_OPERATIONS[term.func], tuple(lower(arg, positions) for arg in term.args))


class _Printer(StrPrinter):
    def _print_Rational(self, number: Expr) -> str:
        return numbers.written(Fraction(number.p, number.q))

    _print_Integer = _print_Half = _print_Rational

    def _print_Mul(self, expression: Expr) -> str:
        factor, term = expression.as_coeff_Mul(rational=True)
        if factor.q == 1:
            return str(super()._print_Mul(expression))
        return f"{self._print(factor)}*{self.parenthesize(term, 50, strict=True)}".replace("*1/", "/", 1)

    def _print_Abs(self, expression: Expr) -> str:
        return f"abs({self._print(expression.args[0])})"


def written(term: Expr) -> str:
    """As the language writes it."""
    return str(_Printer().doprint(term)).replace("**", "^")


class HasTerms:
    """A scalar or a matrix, as far as the symbols in its terms tell."""

    __slots__ = ()

    def holds(self, *kinds: type) -> bool:
        raise NotImplementedError

    @property
    def is_timed(self) -> bool:
        """Whether a coefficient holds the time or a pulse."""
        return self.holds(Clock, Switch)

    @property
    def changes(self) -> bool:
        """Whether a coefficient can change during a run."""
        return self.holds(Clock, Switch, Varying)
