"""First-order forms of terms: a value, a gradient, and a bound on the rest over complex discs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from urdl.numerics.rounding import EPSILON
from urdl.numerics.terms import Term
from urdl.sets.arrays import Floats

# Rounding is measured by perturbing each operation by this much, which stands well clear of rounding itself.
_PERTURBATION = 1e-11


@dataclass(frozen=True, eq=False)
class TaylorForms:
    """`|term(center + d) - value - gradient @ d| <= remainder`, for each term.

    `noise` bounds the error of evaluating the term in floating point, the rounding of its arguments included.
    """

    value: Floats
    gradient: Floats
    remainder: Floats
    noise: Floats


def on_discs(terms: Sequence[Term], center: Floats, radius: Floats, discs: Floats) -> TaylorForms:
    """The forms of the terms' analytic continuations from the real box `center +/- radius`.

    `remainder[b]` holds for all complex `|d| <= discs[b]`. It is infinite where a term may not be analytic there.
    """
    perturbation = np.zeros(len(discs) + 2)
    perturbation[1] = _PERTURBATION
    walk = _Walk(center, np.vstack([radius, radius, discs]), perturbation)
    with np.errstate(all="ignore"):
        forms = [walk.form(term) for term in terms]
        remainder = np.stack([form.rest for form in forms], axis=1)
        noise = np.abs(remainder[1] - remainder[0]) * (EPSILON / _PERTURBATION)
    value, gradient = np.array([form.value for form in forms]), np.stack([form.slope for form in forms])
    broken = ~(np.isfinite(value) & np.isfinite(gradient).all(axis=1))
    value[broken], gradient[broken] = 0.0, 0.0
    remainder = np.where(broken | np.isnan(remainder), np.inf, remainder)
    return TaylorForms(value, gradient, remainder[2:], np.where(broken | np.isnan(noise), np.inf, noise))


@dataclass(frozen=True, eq=False)
class _Form:
    """`rest` and `deviation`, the distance from `value`, have one entry for each set of discs. The first is the box."""

    value: np.float64
    slope: Floats
    rest: Floats
    deviation: Floats


@dataclass(frozen=True, eq=False)
class _Walk:
    center: Floats
    discs: Floats
    perturbation: Floats

    def form(self, term: Term) -> _Form:
        args = [self.form(arg) for arg in term.args]
        match term.op:
            case "number":
                return self._rounded(term.value, np.zeros(len(self.center)), 0.0)
            case "parameter":
                slope = np.zeros(len(self.center))
                slope[int(term.value)] = 1.0
                return self._rounded(self.center[int(term.value)], slope, 0.0)
            case "add":
                return reduce(self._sum, args)
            case "mul":
                return reduce(self._product, args)
            case "pow":
                return self._power(args[0], term.value)
            case "tan":
                return self._product(self._function("sin", args[0]), self._power(self._function("cos", args[0]), -1))
            case name:
                return self._function(name, args[0])

    def _rounded(self, value: float, slope: Floats, rest: Floats | float) -> _Form:
        linear = self.discs @ np.abs(slope)
        rest = rest + self.perturbation * (abs(value) + (linear + rest)[1])
        return _Form(np.float64(value), slope, rest, linear + rest)

    def _sum(self, a: _Form, b: _Form) -> _Form:
        return self._rounded(a.value + b.value, a.slope + b.slope, a.rest + b.rest)

    def _product(self, a: _Form, b: _Form) -> _Form:
        rest = abs(a.value) * b.rest + abs(b.value) * a.rest + a.deviation * b.deviation
        return self._rounded(a.value * b.value, a.value * b.slope + b.value * a.slope, rest)

    def _chain(self, x: _Form, value: float, derivative: float, tail: Floats) -> _Form:
        """`tail` bounds the function's Taylor series at `x.value`, from its second term on."""
        return self._rounded(value, derivative * x.slope, abs(derivative) * x.rest + tail)

    def _power(self, x: _Form, exponent: float) -> _Form:
        curvature = abs(exponent * (exponent - 1)) / 2
        if exponent >= 2 and float(exponent).is_integer():
            tail = curvature * x.deviation**2 * (abs(x.value) + x.deviation) ** (exponent - 2)
        else:
            tail = curvature * abs(x.value) ** exponent * _geometric_tail(x, max(1.0, abs(exponent)))
        return self._chain(x, x.value**exponent, exponent * x.value ** (exponent - 1), tail)

    def _function(self, name: str, x: _Form) -> _Form:
        if name == "abs":
            # Away from its kink `abs` is plus or minus its argument, and that is what continues.
            sign = 1.0 if x.value >= 0 else -1.0
            smooth = x.deviation[0] <= abs(x.value)
            return self._chain(x, sign * x.value, sign, np.full(len(self.discs), 0.0 if smooth else np.inf))
        if name == "log":
            return self._chain(x, np.log(x.value), 1 / x.value, _geometric_tail(x, 1.0) / 2)
        tail = x.deviation**2 / 2 * np.exp(x.deviation)
        if name == "exp":
            return self._chain(x, np.exp(x.value), np.exp(x.value), np.exp(x.value) * tail)
        if name == "sin":
            return self._chain(x, np.sin(x.value), np.cos(x.value), tail)
        return self._chain(x, np.cos(x.value), -np.sin(x.value), tail)


def _geometric_tail(x: _Form, order: float) -> Floats:
    """`s^2 / (1 - s)^order`, where `s` is the share of the way to the singularity at zero."""
    share = x.deviation / abs(x.value)
    return np.where(share < 1, share**2 / np.abs(1 - share) ** order, np.inf)
