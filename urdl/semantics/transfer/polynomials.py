"""Polynomials in `s` whose coefficients hold parameters.

Whether one is zero, or shares a factor with another, is first asked at one point modulo a large prime, where a "no" is
quick. Only after a "yes" does SymPy decide exactly. There each parameter, root and function is an unknown of its own,
so whatever cancels does so for all values.
"""

import math
import zlib
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import sympy
from sympy import Expr
from sympy.polys.galoistools import gf_gcd, gf_strip
from sympy.polys.polyerrors import NotInvertible

from urdl import limits
from urdl.semantics import errors, numbers, scalars, terms
from urdl.semantics.scalars import UNITY, ZERO, Scalar

#: From the constant term up.
Polynomial: TypeAlias = tuple[Scalar, ...]

_PRIME = 2**61 - 1
_RESIDUES = sympy.GF(_PRIME)
# Each of these is a few seconds of work.
_MOST_PRODUCTS, _MOST_MONOMIALS = 15_000, 2_000


def product(factors: Iterable[Polynomial]) -> Polynomial:
    found: Polynomial = (UNITY,)
    work = 0
    for factor in factors:
        addends: list[list[Scalar]] = [[] for _ in range(len(found) + len(factor) - 1)]
        for low, left in enumerate(found):
            for high, right in enumerate(factor if left.parts else ()):
                addends[low + high].append(left * right)
                work += len(addends[low + high][-1].parts) * (left.rational is None or right.rational is None)
            if work > _MOST_PRODUCTS:
                raise errors.too_much_work("this transfer function")
        found = tuple(map(scalars.total, addends))
    return found


def is_zero(coefficient: Scalar) -> bool:
    if coefficient.rational is not None:
        return not coefficient.parts
    return _residue(coefficient) == 0 and not _exactly([(coefficient,)])[0]


def cofactors(first: Polynomial, second: Polynomial) -> tuple[Polynomial, Polynomial] | None:
    """Both without their greatest common factor, if that has a degree."""
    residues = (gf_strip([_residue(coefficient) for coefficient in reversed(each)]) for each in (first, second))
    if len(gf_gcd(*residues, _PRIME, sympy.ZZ)) < 2:
        return None
    left, right = _exactly([first, second])
    common, top, bottom = left.numer.cofactors(right.numer)
    return (_polynomial(top, left.denom), _polynomial(bottom, right.denom)) if common.degree(0) > 0 else None


def _evaluated(expression: Expr, leaf: Callable[[Expr], Any]) -> Any:
    if expression.is_Add or expression.is_Mul:
        first, *rest = (_evaluated(part, leaf) for part in expression.args)
        return sum(rest, first) if expression.is_Add else math.prod(rest, start=first)
    if expression.is_Pow and expression.exp.is_Integer and abs(expression.exp) <= limits.FILTER_ORDER:
        return _evaluated(expression.base, leaf) ** int(expression.exp)
    return leaf(expression)


def _residue(coefficient: Scalar) -> int:
    try:
        addends = (_term_residue(term) * _leaf(terms.symbolic(each)) for (term, _), each in coefficient.parts.items())
        return int(sum(addends, _RESIDUES.zero)) % _PRIME
    except (NotInvertible, ZeroDivisionError):
        raise errors.too_much_work("this transfer function") from None


@lru_cache(maxsize=2**12)
def _term_residue(term: Expr) -> Any:
    return _evaluated(term, _leaf)


def _leaf(leaf: Expr) -> Any:
    if leaf.is_Rational:
        return _RESIDUES(leaf.p) / _RESIDUES(leaf.q)
    return _RESIDUES(zlib.crc32(terms.written(leaf).encode())) ** 5


def _exactly(polynomials: Sequence[Polynomial]) -> list[Any]:
    """As fractions of polynomials in `s`, which comes first, and in the unknowns."""
    sums = [[coefficient.expression() for coefficient in polynomial] for polynomial in polynomials]
    leaves: dict[Expr, None] = {}

    def count(leaf: Expr) -> float:
        return leaves.setdefault(leaf) or 1.0

    # With 1 for every leaf, an expression counts its own monomials.
    try:
        size = sum(_evaluated(expression, count) for each in sums for expression in each)
    except (OverflowError, ZeroDivisionError):
        size = math.inf
    if size > _MOST_MONOMIALS:
        raise errors.too_much_work("cancelling in this transfer function")
    unknowns = [leaf for leaf in leaves if not leaf.is_Rational]
    field, s, *generators = sympy.field([sympy.Dummy("s"), *unknowns], sympy.QQ)
    values = dict(zip(unknowns, generators, strict=True))

    def value(leaf: Expr) -> Any:
        return field(leaf) if leaf.is_Rational else values[leaf]

    return [sum(_evaluated(part, value) * s**power for power, part in enumerate(each)) for each in sums]


def _polynomial(numerator: Any, denominator: Any) -> Polynomial:
    def scalar(polynomial: Any, power: int) -> Scalar:
        unknowns = polynomial.ring.symbols[1:]
        return scalars.total(
            Scalar.of(sympy.Mul(*map(pow, unknowns, powers))).scaled(
                numbers.ratio(int(c.numerator), int(c.denominator))
            )
            for (own, *powers), c in polynomial.terms()
            if own == power
        )

    divisor = Scalar.of(1 / scalar(denominator, 0).expression())
    return tuple(scalar(numerator, power) * divisor for power in range(numerator.degree(0) + 1)) or (ZERO,)
