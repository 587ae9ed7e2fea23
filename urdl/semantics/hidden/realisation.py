"""The states of a filter: a cascade with one section for each factor of the denominator.

The section `1/a(s)` of degree `n` has the states `x[k] = size * w^(k) / speed^k`, for its output `w` and `k < n`.
`speed` is near the size of its roots, and `size` near `a[n] speed^n`. So each state is about as large as the section's
input, and each coefficient about `speed`. Both are powers of two, and they change nothing but the scale.

A factor of the numerator is applied as soon as the sections before it leave enough derivatives. From rest these are
sums of the sections' states. In discrete time a derivative is the next value, and `speed` is 1.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

from urdl.diagnostics import Span
from urdl.numerics.singularities import Need
from urdl.semantics import elementary, errors, matrices, scalars, terms
from urdl.semantics.matrices import Value
from urdl.semantics.scalars import UNITY, ZERO, Scalar
from urdl.semantics.scope import Scope
from urdl.semantics.transfer.filters import Filter, pairs, product_shape, scalars_of
from urdl.semantics.transfer.function import VARIABLE, Transfer
from urdl.semantics.transfer.polynomials import Polynomial

_TWO = Fraction(2)
# One state of a filter costs about as much as this many entries of a matrix.
_STATE_WORK = 1_000


@dataclass(frozen=True)
class Realiser:
    """For the term at `span`. Each term has states of its own, since two copies of an unstable filter drift apart.

    A query only watches, so it shares those of the same filter on the same signal.
    In continuous time a function of `z` stands in a block. Its states hold, and take one step at each of its ticks.
    """

    scope: Scope
    span: Span
    letter: str

    def response(self, found: Filter) -> Value:
        """A filter that is left alone acts on the constant 1."""
        if found.signal is None:
            return self.product(found, UNITY, Transfer(UNITY))
        return self.product(Filter.of(UNITY), found.signal, found.transfer)

    def product(self, matrix: Filter, signal: Value, common: Transfer) -> Value:
        shape = product_shape(matrix.shape, signal.shape)
        found = pairs(matrix.shape, matrix.entries, signal.shape, scalars_of(signal))
        pieces = [(*place, self._filtered(entry * common, part)) for place, entry, part in found]
        return matrices.as_value(matrices.assemble(shape, pieces))

    @property
    def _discrete(self) -> bool:
        return self.letter == "z"

    @property
    def _sides(self) -> dict[int, Scalar]:
        if not self._discrete or self.scope.discrete:
            return self.scope.sides
        if self.scope.block is None:
            raise errors.unsampled_filter()
        return self.scope.block

    @property
    def _text(self) -> str:
        return "".join(self.span.text.split())

    def _require(self, value: Scalar, need: Need) -> None:
        self.scope.require(value.expression(), need, self.span, partial(errors.vanishing_order, self._text))

    def _filtered(self, written: Transfer, signal: Scalar) -> Scalar:
        scope, transfer = self.scope, written.in_lowest_terms(self._require)
        if transfer.excess > 0:
            raise errors.improper_function(self._text, transfer.excess, self._discrete)
        if not transfer.factors:
            return transfer.gain * signal
        sampled = (scope.block or {}).keys() & scope.sides.keys()
        if not self._discrete and sampled and not sampled.isdisjoint(matrices.variables(signal)):
            raise errors.mixed_filters()
        key = transfer, signal, self.letter
        if not scope.is_query or key not in scope.filtered or self._sides is not scope.sides:
            scope.filtered[key] = self._cascade(transfer, signal)
        return scope.filtered[key]

    def _cascade(self, transfer: Transfer, signal: Scalar) -> Scalar:
        """The true signal is always `2^scale * signal`."""
        waiting, spare, usual = transfer.numerators, 0, self._usual_speed(transfer)
        scale = self._exponent(transfer.gain)
        signal = (transfer.gain * signal).scaled(_TWO**-scale)
        for factor in sorted(transfer.denominators, key=lambda factor: factor == VARIABLE):
            speed = usual if factor == VARIABLE else self._speed(factor)
            size = self._exponent(factor[-1]) + speed * (len(factor) - 1)
            signal, scale, spare = self._section(factor, signal, speed, size), scale - size, spare + len(factor) - 1
            while top := next((top for top in waiting if len(top) - 1 <= spare), None):
                waiting.remove(top)
                size = max(self._exponent(each) + speed * power for power, each in enumerate(top) if each.parts)
                signal, scale, spare = (
                    self._applied(top, signal).scaled(_TWO**-size),
                    scale + size,
                    spare - len(top) + 1,
                )
        return signal.scaled(_TWO**scale)

    def _section(self, factor: Polynomial, signal: Scalar, speed: int, size: int) -> Scalar:
        scope, order = self.scope, len(factor) - 1
        scope.charge(_STATE_WORK * order)
        variables = [self._new_state() for _ in range(order)]
        states = list(map(Scalar.variable, variables))
        feedback = scalars.total((factor[k] * states[k]).scaled(_TWO ** (speed * k)) for k in range(order))
        last = (signal.scaled(_TWO**size) - feedback) * elementary.reciprocal(factor[-1], self._require)
        sides = [*(state.scaled(_TWO**speed) for state in states[1:]), last.scaled(_TWO ** (speed * (1 - order)))]
        scope.sides.update(dict.fromkeys(variables, ZERO))
        self._sides.update(zip(variables, sides, strict=True))
        return states[0]

    def _new_state(self) -> int:
        self.scope.occurrences[self._text] += 1
        return self.scope.new_variables("filter", f"{self._text}#{self.scope.occurrences[self._text]}", 1, False)[0]

    def _applied(self, factor: Polynomial, signal: Scalar) -> Scalar:
        addends = [factor[0] * signal]
        for coefficient in factor[1:]:
            signal = signal.substituted(self._sides)
            addends.append(coefficient * signal)
        return scalars.total(addends)

    def _speed(self, factor: Polynomial) -> int:
        """The exponent of the geometric mean of the roots' sizes."""
        ratio = self._exponent(factor[0]) - self._exponent(factor[-1])
        return 0 if self._discrete else round(ratio / (len(factor) - 1))

    def _usual_speed(self, transfer: Transfer) -> int:
        """An integrator has no speed. It takes that of the other poles, or of the zeros, or the one of unit gain."""
        poles, zeros = (
            [each for each in side if each != VARIABLE] for side in (transfer.denominators, transfer.numerators)
        )
        speeds = list(map(self._speed, poles or zeros))
        if speeds or self._discrete:
            return round(sum(speeds) / max(len(speeds), 1))
        return round(self._exponent(transfer.gain) / -transfer.excess)

    def _exponent(self, coefficient: Scalar) -> int:
        """Of a power of two near its size, at the parameters' midpoints or at their tops, since one may give 0."""
        parameters = [self.scope.by_symbol[symbol] for symbol in matrices.symbols(coefficient)]
        middles = {each.symbol: terms.symbolic(Fraction(each.lower + each.upper, 2)) for each in parameters}
        tops = {each.symbol: terms.symbolic(each.upper) for each in parameters}
        found = []
        for point in (middles, tops) if parameters else ({},):
            with suppress(TypeError, ValueError, OverflowError):
                value = coefficient.expression().evalf(subs=point) if point else coefficient.approximately()
                found.append(round(math.log2(abs(float(value)))))
        return max(found, default=0)
