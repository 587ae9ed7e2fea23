"""Functions of time, as sums of waves. Products, derivatives and shifts of waves are such sums, so each is a state."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

from sympy import Symbol

from urdl import limits
from urdl.numerics.terms import Operation
from urdl.semantics import algebra, elementary, errors, matrices, scalars, terms
from urdl.semantics.elementary import Require
from urdl.semantics.matrices import Value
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


def state_of(scope: Scope, wave: Wave) -> Scalar:
    if wave.frequency.parts and min(wave.frequency.parts.items(), key=lambda part: str(part[0][0]))[1] < 0:
        return state_of(scope, replace(wave, frequency=-wave.frequency)).scaled(-1 if wave.sine else 1)
    if wave == Wave() or (wave.sine and not wave.frequency.parts):
        return Scalar.number(wave.start)
    if wave not in scope.derived:
        if scope.forcing >= limits.FORCING_STATES or wave.power > limits.FORCING_POWER:
            raise errors.too_much_forcing()
        scope.derive(wave, "source", wave.name)
        scope.forcing += 1
    return Scalar.variable(scope.derived[wave])


def start_of(scope: Scope, state: int) -> int:
    """A hidden state's value at time 0. A filter starts at rest."""
    meaning = scope.meanings.get(state)
    return meaning.start if isinstance(meaning, Wave) else 0


def is_forcing(scope: Scope, value: Value) -> bool:
    """Whether it changes with time, and with nothing else."""
    return bool(scope.forcing) and {scope.kinds[variable] for variable in matrices.variables(value)} == {"source"}


def derivative(scope: Scope, wave: Wave) -> Scalar:
    turned = wave.frequency * state_of(scope, replace(wave, sine=not wave.sine))
    lower = state_of(scope, replace(wave, power=wave.power - 1)).scaled(wave.power) if wave.power else ZERO
    return lower + wave.growth * state_of(scope, wave) + (turned if wave.sine else -turned)


def successor(scope: Scope, wave: Wave) -> Scalar:
    """The wave at `t + 1`, by the binomial theorem and the sums of angles."""
    gain, cosine, sine = _of("exp", wave.growth), _of("cos", wave.frequency), _of("sin", wave.frequency)
    addends = []
    for power in range(wave.power + 1):
        same, other = (state_of(scope, replace(wave, power=power, sine=each)) for each in (wave.sine, not wave.sine))
        addends.append((cosine * same + (sine if wave.sine else -sine) * other).scaled(math.comb(wave.power, power)))
    return gain * scalars.total(addends)


def multiply(scope: Scope, left: Value, right: Value) -> Value:
    """As `algebra.multiply`, but both sides may be functions of time."""
    if not (scope.forcing and left.has_variables and right.has_variables):
        return algebra.multiply(left, right)
    timed = is_forcing(scope, left), is_forcing(scope, right)
    if not all(timed):
        raise errors.time_varying() if any(timed) else errors.nonlinear_product()
    firsts, seconds = _by_wave(scope, left), _by_wave(scope, right)
    scope.charge(_PRODUCT_WORK * len(firsts) * len(seconds))
    return algebra.total(
        [
            algebra.multiply(algebra.multiply(own, theirs), _product(scope, first, second))
            for first, own in firsts.items()
            for second, theirs in seconds.items()
        ]
    )


def apply(scope: Scope, name: str, argument: Value) -> Scalar:
    """A built-in function of `rate*t + phase`."""
    parts = _by_wave(scope, argument)
    rate, phase = parts.pop(Wave(1), ZERO), parts.pop(Wave(), ZERO)
    if parts or name not in ("exp", "sin", "cos") or not (isinstance(rate, Scalar) and isinstance(phase, Scalar)):
        raise errors.unsupported_forcing()
    if name == "exp":
        return _of("exp", phase) * state_of(scope, Wave(growth=rate))
    cosine, sine = (state_of(scope, Wave(frequency=rate, sine=each)) for each in (False, True))
    if name == "sin":
        return _of("cos", phase) * sine + _of("sin", phase) * cosine
    return _of("cos", phase) * cosine - _of("sin", phase) * sine


def power(scope: Scope, base: Scalar, exponent: Scalar, require: Require) -> Scalar:
    """As `elementary.power`, but either may be a function of time."""
    if is_forcing(scope, exponent) and not base.has_variables:
        return apply(scope, "exp", exponent * elementary.apply("log", base, require))
    if exponent.has_variables or not is_forcing(scope, base):
        raise errors.unsupported_forcing() if is_forcing(scope, base) else errors.nonlinear_use("a power")
    (wave, factor), *others = _by_wave(scope, base).items()
    if not others and wave == Wave(growth=wave.growth) and isinstance(factor, Scalar):
        return elementary.power(factor, exponent, require) * state_of(scope, Wave(growth=wave.growth * exponent))
    count = exponent.rational
    if count is None or count < 0 or count.denominator != 1:
        raise errors.unsupported_forcing()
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
