"""Exact scalars that are affine in the variables. They are plain dictionaries, because loops make millions."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar

from sympy import Expr

from urdl.semantics import errors, numbers, terms
from urdl.semantics.numbers import Rational
from urdl.semantics.terms import ONE

NO_VARIABLE = -1
# A sum with more addends than this is kept whole in any product with a parameter.
LONG_SUM = 32
_PULSE_PRODUCTS = 100_000
_UNIT = (ONE, NO_VARIABLE)


@dataclass(frozen=True, slots=True)
class Scalar(terms.HasTerms):
    """The sum of `factor * term * variable` over `parts`, which maps `(term, variable)` to a non-zero factor.

    A variable is a number in the scope, such as a state's or an input's. `NO_VARIABLE` stands for 1.
    """

    parts: Mapping[tuple[Expr, int], Rational]
    shape: ClassVar[tuple[int, int]] = (1, 1)

    @classmethod
    def number(cls, value: Rational) -> "Scalar":
        return cls({_UNIT: value} if value else {})

    @classmethod
    def variable(cls, variable: int) -> "Scalar":
        return cls({(ONE, variable): 1})

    @classmethod
    def of(cls, expression: Expr) -> "Scalar":
        """A SymPy expression that is not zero, kept whole."""
        factor, term = terms.split(expression)
        return cls({(term, NO_VARIABLE): factor})

    @property
    def rational(self) -> Rational | None:
        return self.parts.get(_UNIT) if len(self.parts) == 1 else None if self.parts else 0

    @property
    def has_variables(self) -> bool:
        return any(variable != NO_VARIABLE for _, variable in self.parts)

    @property
    def is_uncertain(self) -> bool:
        return any(terms.is_uncertain(term) for term, _ in self.parts)

    def holds(self, *kinds: type) -> bool:
        return any(terms.holds(term, *kinds) for term, _ in self.parts)

    def approximately(self) -> Rational:
        """The value of a constant: exact if it is rational, and else to 80 digits."""
        exact = self.rational
        if exact is not None:
            return exact
        return sum(factor * terms.separate(term)[0] for (term, _), factor in self.parts.items())

    def expression(self) -> Expr:
        """The value of a scalar without variables."""
        return terms.whole(self.coefficients().get(NO_VARIABLE, {}))

    def coefficients(self) -> dict[int, dict[Expr, Rational]]:
        grouped: dict[int, dict[Expr, Rational]] = defaultdict(dict)
        for (term, variable), factor in self.parts.items():
            grouped[variable][term] = factor
        return grouped

    def by_variable(self) -> dict[int, "Scalar"]:
        """The coefficient of each variable, in the order in which they first occur."""
        return {
            variable: Scalar({(term, NO_VARIABLE): factor for term, factor in addends.items()})
            for variable, addends in self.coefficients().items()
        }

    def substituted(self, table: Mapping[int, "Scalar"]) -> "Scalar":
        """With these values in place of those variables."""
        kept = Scalar({key: factor for key, factor in self.parts.items() if key[1] not in table})
        if len(kept.parts) == len(self.parts):
            return self
        return total([kept, *(own * table[key] for key, own in self.by_variable().items() if key in table)])

    def expanded(self) -> "Scalar":
        return _merged(
            ((inner, variable), factor * share)
            for (term, variable), factor in self.parts.items()
            for inner, share in terms.expand(term).items()
        )

    def simplified(self) -> "Scalar":
        """Multiplied out, if that halves its size, or leaves one sign, as of `(a + b)*(b + c) - b^2`."""
        expanded = self.expanded()
        before, after = (sum(terms.size(term) for term, _ in each.parts) for each in (self, expanded))
        was_mixed, is_mixed = (len({factor > 0 for factor in each.parts.values()}) > 1 for each in (self, expanded))
        return expanded if 2 * after < before or was_mixed > is_mixed else self

    def scaled(self, factor: Rational) -> "Scalar":
        return Scalar({key: numbers.bounded(own * factor) for key, own in self.parts.items()} if factor else {})

    def folded(self, longest: int) -> "Scalar":
        """The same value, in which each coefficient of more than `longest` addends is one term, for each pulse."""
        pieces = []
        for (pulses, variable), addends in self._sums().items():
            if len(addends) > longest and any(map(terms.is_uncertain, addends)):
                factor, term = terms.split(terms.whole(addends))
                addends = {term: factor} if factor else {}
            elif len(addends) > LONG_SUM:
                addends = {ONE: sum(factor * terms.separate(term)[0] for term, factor in addends.items())}
            pieces += [((terms.product(pulses, term)[1], variable), factor) for term, factor in addends.items()]
        return _merged(pieces)

    def _sums(self) -> dict[tuple[Expr, int], dict[Expr, Rational]]:
        """What each product of pulses and a variable is multiplied by."""
        grouped: dict[tuple[Expr, int], dict[Expr, Rational]] = defaultdict(dict)
        for (term, variable), factor in self.parts.items():
            pulses, rest = terms.gate(term)
            grouped[pulses, variable][rest] = factor
        return grouped

    def _has_sums(self) -> bool:
        return any(len(sum_) > 1 and any(map(terms.is_uncertain, sum_)) for sum_ in self._sums().values())

    def __hash__(self) -> int:
        return hash(frozenset(self.parts.items()))

    def __neg__(self) -> "Scalar":
        return Scalar({key: -factor for key, factor in self.parts.items()})

    def __add__(self, other: "Scalar") -> "Scalar":
        return total((self, other))

    def __sub__(self, other: "Scalar") -> "Scalar":
        return total((self, -other))

    def __mul__(self, other: "Scalar") -> "Scalar":
        """Two sums of parameters are never multiplied out: in floating point the monomials would cancel."""
        if (factor := self.rational) is not None:
            return other.scaled(factor)
        if (factor := other.rational) is not None:
            return self.scaled(factor)
        if self.has_variables and other.has_variables:
            raise errors.nonlinear_product()
        left, right = self, other
        if len(left.parts) > 1 and len(right.parts) > 1 and left._has_sums() and right._has_sums():
            left, right = left.folded(1), right.folded(1)
        elif max(len(left.parts), len(right.parts)) > LONG_SUM and left._has_terms() and right._has_terms():
            left, right = left.folded(LONG_SUM), right.folded(LONG_SUM)
        if len(left.parts) * len(right.parts) > _PULSE_PRODUCTS and all(s.holds(terms.Switch) for s in (left, right)):
            raise errors.too_much_work("this product")
        pieces = []
        for (first, variable), own in left.parts.items():
            for (second, another), theirs in right.parts.items():
                factor, term = terms.product(first, second)
                pieces.append(((term, max(variable, another)), numbers.bounded(factor * own * theirs)))
        return _merged(pieces)

    def _has_terms(self) -> bool:
        return any(term is not ONE for term, _ in self.parts)


ZERO, UNITY = Scalar.number(0), Scalar.number(1)


def total(addends: Iterable[Scalar]) -> Scalar:
    return _merged(piece for addend in addends for piece in addend.parts.items())


def _merged(pieces: Iterable[tuple[tuple[Expr, int], Rational]]) -> Scalar:
    parts: dict[tuple[Expr, int], Rational] = {}
    for key, factor in pieces:
        earlier = parts.pop(key, None)
        factor = factor if earlier is None else numbers.bounded(earlier + factor)
        if factor:
            parts[key] = factor
    return Scalar(parts)
