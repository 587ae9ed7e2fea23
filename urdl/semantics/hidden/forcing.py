"""Functions of time, as sums of waves. Products, derivatives and shifts of waves are such sums, so each is a state.

Any other function of time, and any that multiplies a state, is `clocked`: its terms hold the time itself.
"""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import accumulate
from operator import mul
from typing import ClassVar

from sympy import Symbol

from urdl import limits
from urdl.diagnostics import Span
from urdl.numerics.terms import Operation
from urdl.semantics import algebra, elementary, errors, matrices, numbers, scalars, terms
from urdl.semantics.elementary import Require
from urdl.semantics.matrices import V, Value
from urdl.semantics.numbers import Rational
from urdl.semantics.scalars import NO_VARIABLE, UNITY, ZERO, Scalar
from urdl.semantics.scope import Scope

_HALF = Fraction(1, 2)
# One product of two waves costs about as much as this many entries of a matrix.
_PRODUCT_WORK = 2_000


@dataclass(frozen=True)
class Wave:
    """`t^power * exp(growth t) * cos(frequency t)`, or the same with the `sine`."""

    power: int = 0
    growth: Scalar = ZERO
    frequency: Scalar = ZERO
    sine: bool = False

    @property
    def start(self) -> int:
        return int(self.power == 0 and not self.sine)

    @property
    def is_sinusoid(self) -> bool:
        return bool(self.frequency.parts) and not (self.power or self.growth.parts)

    @property
    def name(self) -> str:
        def call(function: str, rate: Scalar) -> str:
            return f"{function}({terms.written(rate.expression() * Symbol('t'))})" if rate.parts else ""

        power = ("", "t")[self.power] if self.power < 2 else f"t^{self.power}"
        parts = power, call("exp", self.growth), call("sin" if self.sine else "cos", self.frequency)
        return "*".join(filter(None, parts))


@dataclass(frozen=True)
class Delayed:
    """The wave at `max(t - delay, 0)`. `span` is the text that made it."""

    wave: Wave
    delay: Scalar
    span: Span = field(compare=False)
    is_sinusoid: ClassVar[bool] = False

    @property
    def start(self) -> int:
        return self.wave.start

    @property
    def name(self) -> str:
        return f"{self.wave.name} from {terms.written(self.delay.expression())}"


@dataclass(frozen=True)
class Sawtooth:
    """`mod(t + shift, period)`. `span` is the text that made it."""

    shift: Scalar
    period: Rational
    span: Span = field(compare=False)
    is_sinusoid: ClassVar[bool] = False

    @property
    def start(self) -> Rational:
        if self.shift.is_uncertain:
            raise errors.unsupported_sawtooth("with an uncertain shift")
        return self.shift.approximately() % self.period

    @property
    def name(self) -> str:
        return f"mod({terms.written(terms.CLOCK + self.shift.expression())}, {numbers.written(self.period)})"


def state_of(scope: Scope, wave: Wave) -> Scalar:
    if wave.frequency.parts and min(wave.frequency.parts.items(), key=lambda part: str(part[0][0]))[1] < 0:
        return state_of(scope, replace(wave, frequency=-wave.frequency)).scaled(-1 if wave.sine else 1)
    if wave == Wave() or (wave.sine and not wave.frequency.parts):
        return Scalar.number(wave.start)
    if wave.power > limits.FORCING_POWER:
        raise errors.too_much_forcing()
    return source(scope, wave)


def source(scope: Scope, meaning: Wave | Delayed | Sawtooth) -> Scalar:
    if meaning not in scope.derived:
        if scope.forcing >= limits.FORCING_STATES:
            raise errors.too_much_forcing()
        scope.derive(meaning, "source", meaning.name)
        scope.forcing += 1
    return Scalar.variable(scope.derived[meaning])


def start_of(scope: Scope, state: int) -> Rational:
    """A hidden state's value at time 0. A filter starts at rest."""
    meaning = scope.meanings.get(state)
    return meaning.start if isinstance(meaning, Wave | Delayed | Sawtooth) else 0


def is_forcing(scope: Scope, value: Value) -> bool:
    """Whether it changes with time, and with nothing else."""
    return bool(scope.forcing) and {scope.kinds[variable] for variable in matrices.variables(value)} == {"source"}


def is_of_time(scope: Scope, value: Value) -> bool:
    """The same, whether by hidden states or by its coefficients."""
    return is_forcing(scope, value) if value.has_variables else value.is_timed


def clocked(scope: Scope, value: V) -> V:
    """A function of time, with the time itself in place of its hidden states."""
    table, now = {}, Scalar.of(terms.CLOCK)
    for variable in matrices.variables(value):
        if not isinstance(wave := scope.meanings[variable], Wave):
            raise errors.unsupported_sawtooth("in a product with a state or with itself, or in a function")
        turning = _of("sin" if wave.sine else "cos", wave.frequency * now)
        table[variable] = Scalar.of(terms.CLOCK**wave.power) * _of("exp", wave.growth * now) * turning
    return algebra.substituted(value, table)  # type: ignore[return-value]


def _is_waves(scope: Scope, value: Value) -> bool:
    return all(isinstance(scope.meanings.get(variable), Wave) for variable in matrices.variables(value))


def derivative(scope: Scope, wave: Wave) -> Scalar:
    turned = wave.frequency * state_of(scope, replace(wave, sine=not wave.sine))
    lower = state_of(scope, replace(wave, power=wave.power - 1)).scaled(wave.power) if wave.power else ZERO
    return lower + wave.growth * state_of(scope, wave) + (turned if wave.sine else -turned)


def successor(scope: Scope, wave: Wave, by: Scalar = UNITY) -> Scalar:
    """The wave at `t + by`, by the binomial theorem and the sums of angles."""
    cosine, sine = _of("cos", wave.frequency * by), _of("sin", wave.frequency * by)
    addends, rises = [], list(accumulate([by] * wave.power, mul, initial=UNITY))
    for power in range(wave.power + 1):
        same, other = (state_of(scope, replace(wave, power=power, sine=each)) for each in (wave.sine, not wave.sine))
        turned = cosine * same + (sine if wave.sine else -sine) * other
        addends.append((rises[wave.power - power] * turned).scaled(math.comb(wave.power, power)))
    return _of("exp", wave.growth * by) * scalars.total(addends)


def multiply(scope: Scope, left: Value, right: Value) -> Value:
    """As `algebra.multiply`, but both sides may be functions of time."""
    if not (scope.forcing and left.has_variables and right.has_variables):
        return algebra.multiply(left, right)
    if not (_is_waves(scope, left) and _is_waves(scope, right)):
        if is_forcing(scope, left) and not _is_waves(scope, right):
            return algebra.multiply(clocked(scope, left), right)
        return algebra.multiply(left, clocked(scope, right) if is_forcing(scope, right) else right)
    firsts, seconds = _by_wave(scope, left), _by_wave(scope, right)
    scope.charge(_PRODUCT_WORK * len(firsts) * len(seconds))
    return algebra.total(
        [
            algebra.multiply(algebra.multiply(own, theirs), _product(scope, first, second))
            for first, own in firsts.items()
            for second, theirs in seconds.items()
        ]
    )


def apply(scope: Scope, name: str, argument: Value) -> Scalar | None:
    """A built-in function of `rate*t + phase`, or None if this is no sum of waves."""
    parts = _by_wave(scope, argument)
    rate, phase = parts.pop(Wave(1), ZERO), parts.pop(Wave(), ZERO)
    if parts or name not in ("exp", "sin", "cos") or not (isinstance(rate, Scalar) and isinstance(phase, Scalar)):
        return None
    if rate.changes or phase.is_timed:
        return None
    if name == "exp":
        return _of("exp", phase) * state_of(scope, Wave(growth=rate))
    cosine, sine = (state_of(scope, Wave(frequency=rate, sine=each)) for each in (False, True))
    if name == "sin":
        return _of("cos", phase) * sine + _of("sin", phase) * cosine
    return _of("cos", phase) * cosine - _of("sin", phase) * sine


def power(scope: Scope, base: Scalar, exponent: Scalar, require: Require) -> Scalar:
    """As `elementary.power`, but either may be a function of time."""
    if found := _wave_power(scope, base, exponent, require):
        return found
    base, exponent = (clocked(scope, each) if is_forcing(scope, each) else each for each in (base, exponent))
    return elementary.power(base, exponent, require)


def _wave_power(scope: Scope, base: Scalar, exponent: Scalar, require: Require) -> Scalar | None:
    if is_forcing(scope, exponent) and not base.has_variables:
        return apply(scope, "exp", exponent * elementary.apply("log", base, require))
    if exponent.has_variables or exponent.changes or not is_forcing(scope, base):
        return None
    (wave, factor), *others = _by_wave(scope, base).items()
    if not others and isinstance(wave, Wave) and wave == Wave(growth=wave.growth) and isinstance(factor, Scalar):
        return elementary.power(factor, exponent, require) * state_of(scope, Wave(growth=wave.growth * exponent))
    count = exponent.rational
    if count is None or count < 0 or count.denominator != 1:
        return None
    if count > limits.FORCING_POWER:
        raise errors.too_much_forcing()
    found: Value = UNITY
    for _ in range(int(count)):
        found = multiply(scope, found, base)
    assert isinstance(found, Scalar)
    return found


def _of(name: Operation, argument: Scalar) -> Scalar:
    """`exp`, `sin` and `cos` are defined everywhere."""
    return elementary.apply(name, argument, lambda value, need: None)


def _by_wave(scope: Scope, value: Value) -> dict[Wave, Value]:
    if isinstance(value, Scalar):
        parts: dict[int, Value] = {**value.by_variable()}
    else:
        bare = replace(value, variable=0 * value.variable + NO_VARIABLE)
        parts = {each: bare.select(value.variable == each) for each in sorted(set(value.variable.tolist()))}
    return {Wave() if variable == NO_VARIABLE else scope.meanings[variable]: part for variable, part in parts.items()}


def _product(scope: Scope, first: Wave, second: Wave) -> Scalar:
    """`cos a cos b = (cos(a - b) + cos(a + b))/2`, and its three kin."""
    wave = Wave(first.power + second.power, first.growth + second.growth, ZERO, first.sine != second.sine)
    plus, minus = (
        state_of(scope, replace(wave, frequency=first.frequency + second.frequency.scaled(sign))) for sign in (1, -1)
    )
    if second.sine:
        return (minus - plus if first.sine else plus - minus).scaled(_HALF)
    return (plus + minus).scaled(_HALF)
