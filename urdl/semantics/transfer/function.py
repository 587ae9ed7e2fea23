"""A rational function of `s`, as a gain times powers of the polynomials that were written."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import zip_longest

from urdl import limits
from urdl.semantics import elementary, errors, scalars
from urdl.semantics.elementary import Require
from urdl.semantics.scalars import UNITY, ZERO, Scalar
from urdl.semantics.transfer.polynomials import Polynomial, cofactors, is_zero, product

VARIABLE: Polynomial = (ZERO, UNITY)


@dataclass(frozen=True)
class Transfer:
    """Each factor has a degree and a power other than 0. Only `VARIABLE` lacks a constant term."""

    gain: Scalar
    factors: tuple[tuple[Polynomial, int], ...] = ()

    @classmethod
    def of(cls, coefficients: Sequence[Scalar]) -> "Transfer":
        present = [power for power, coefficient in enumerate(coefficients) if not is_zero(coefficient)]
        if not present:
            return cls(ZERO)
        low, high = present[0], present[-1]
        if low == high:
            return _collected(coefficients[low], [(VARIABLE, low)])
        return _collected(UNITY, [(VARIABLE, low), (tuple(coefficients[low : high + 1]), 1)])

    @property
    def numerators(self) -> list[Polynomial]:
        return [factor for factor, power in self.factors for _ in range(power)]

    @property
    def denominators(self) -> list[Polynomial]:
        return [factor for factor, power in self.factors for _ in range(-power)]

    @property
    def excess(self) -> int:
        """The numerator's degree less the denominator's."""
        return sum((len(factor) - 1) * power for factor, power in self.factors)

    @property
    def coefficients(self) -> list[Scalar]:
        return [self.gain, *(coefficient for factor, _ in self.factors for coefficient in factor)]

    def __neg__(self) -> "Transfer":
        return Transfer(-self.gain, self.factors)

    def __mul__(self, other: "Transfer") -> "Transfer":
        return _collected(self.gain * other.gain, self.factors + other.factors)

    def __add__(self, other: "Transfer") -> "Transfer":
        """Shared factors, and all of the denominators, stay as they were written."""
        if not (self.gain.parts and other.gain.parts):
            return self if self.gain.parts else other
        own, theirs = dict(self.factors), dict(other.factors)
        shared = {factor: min(own.get(factor, 0), theirs.get(factor, 0)) for factor in own | theirs}

        def rest(gain: Scalar, powers: Mapping[Polynomial, int]) -> Polynomial:
            left = _collected(gain, ((factor, powers.get(factor, 0) - power) for factor, power in shared.items()))
            return product([(gain,), *left.numerators])

        pairs = zip_longest(rest(self.gain, own), rest(other.gain, theirs), fillvalue=ZERO)
        return Transfer.of([scalars.total(pair) for pair in pairs]) * _collected(UNITY, shared.items())

    def power(self, exponent: int, require: Require) -> "Transfer":
        gain = elementary.power(self.gain, Scalar.number(exponent), require)
        return _collected(gain, ((factor, power * exponent) for factor, power in self.factors))

    def in_lowest_terms(self, require: Require) -> "Transfer":
        """Without the factors that cancel for all values of the parameters."""
        found = self
        while cancelled := found._cancelled_once(require):
            found = cancelled
        return found

    def _cancelled_once(self, require: Require) -> "Transfer | None":
        for top, bottom in ((t, b) for t, up in self.factors if up > 0 for b, down in self.factors if down < 0):
            if left := cofactors(top, bottom):
                without = _collected(self.gain, [*self.factors, (top, -1), (bottom, 1)])
                return without * Transfer.of(left[0]) * Transfer.of(left[1]).power(-1, require)
        return None


def pade(delay: Scalar, order: int, require: Require) -> Transfer:
    """`Q(-delay s) / Q(delay s)`, which agrees with `exp(-delay s)` up to the power `2 order`."""
    if order > limits.FILTER_ORDER:
        raise errors.order_too_high()
    bottom = [
        elementary.power(delay, Scalar.number(k), require).scaled(
            Fraction(math.comb(order, k), math.perm(2 * order, k))
        )
        for k in range(order + 1)
    ]
    top = [coefficient.scaled((-1) ** k) for k, coefficient in enumerate(bottom)]
    return Transfer.of(top) * Transfer.of(bottom).power(-1, require)


def _collected(gain: Scalar, factors: Iterable[tuple[Polynomial, int]]) -> Transfer:
    powers: Counter[Polynomial] = Counter()
    for factor, power in factors if gain.parts else ():
        powers[factor] += power
    degrees = [(len(factor) - 1) * power for factor, power in powers.items()]
    if max(sum(each for each in degrees if each > 0), -sum(each for each in degrees if each < 0)) > limits.FILTER_ORDER:
        raise errors.order_too_high()
    return Transfer(gain, tuple((factor, power) for factor, power in powers.items() if power))
