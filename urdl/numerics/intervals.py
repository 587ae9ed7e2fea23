"""Real interval arithmetic on terms, rounded outward."""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import TypeAlias

from urdl.numerics.rounding import EPSILON
from urdl.numerics.terms import Term
from urdl.sets.arrays import Floats

Interval: TypeAlias = tuple[float, float]
Corner: TypeAlias = Floats | Sequence[float] | Mapping[int, float]

_EVERYTHING = (-math.inf, math.inf)
_LARGEST = sys.float_info.max
_EXACT_POWERS = 64
# The C library's functions are accurate to a unit or two in the last place.
_LIBRARY_ULPS = 4


def enclose(term: Term, lower: Corner, upper: Corner, *, known: Mapping[Term, Interval] | None = None) -> Interval:
    """Bounds on `term` wherever it is defined in the box. They may be infinite, and are never NaN.

    A step that is exact in floating point widens nothing. `known` holds bounds on subterms, to intersect with.
    """
    args = [enclose(arg, lower, upper, known=known) for arg in term.args]
    match term.op:
        case "number":
            return float(term.value), float(term.value)
        case "parameter":
            low, high = float(lower[int(term.value)]), float(upper[int(term.value)])
        case "add":
            low, high = reduce(_add, args)
        case "mul":
            low, high = reduce(_multiply, args)
        case "pow":
            low, high = _power(args[0], float(term.value))
        case function:
            low, high = _FUNCTIONS[function](args[0])
    if known and term in known:
        least, most = known[term]
        return min(max(low, least), most), max(min(high, most), least)
    return low, high


def _around(exact: Fraction) -> Interval:
    """The closest floats on either side."""
    try:
        nearest = float(exact)
    except OverflowError:
        return (_LARGEST, math.inf) if exact > 0 else (-math.inf, -_LARGEST)
    if exact == nearest:
        return nearest, nearest
    if exact > nearest:
        return nearest, math.nextafter(nearest, math.inf)
    return math.nextafter(nearest, -math.inf), nearest


def _sum(left: float, right: float) -> Interval:
    if math.isfinite(left) and math.isfinite(right):
        return _around(Fraction(left) + Fraction(right))
    return _EVERYTHING if math.isnan(left + right) else (left + right, left + right)


def _product(left: float, right: float) -> Interval:
    if left == 0 or right == 0:
        return 0.0, 0.0
    if math.isfinite(left) and math.isfinite(right):
        return _around(Fraction(left) * Fraction(right))
    return left * right, left * right


def _add(left: Interval, right: Interval) -> Interval:
    return _sum(left[0], right[0])[0], _sum(left[1], right[1])[1]


def _multiply(left: Interval, right: Interval) -> Interval:
    return _hull([_product(a, b) for a in set(left) for b in set(right)])


def _hull(pieces: Sequence[Interval]) -> Interval:
    return min(low for low, _ in pieces), max(high for _, high in pieces)


def _widened(value: float) -> Interval:
    if math.isinf(value):
        return (_LARGEST, value) if value > 0 else (value, -_LARGEST)
    slack = _LIBRARY_ULPS * math.ulp(value)
    return value - slack, value + slack


def _positive(function: Callable[..., float], *args: float) -> Interval:
    try:
        low, high = _widened(function(*args))
    except OverflowError:
        return _LARGEST, math.inf
    return max(low, 0.0), high


def _point_power(base: float, exponent: float) -> Interval:
    """For `base >= 0`."""
    if base == 0 or math.isinf(base):
        return (0.0, 0.0) if (base == 0) == (exponent > 0) else (_LARGEST, math.inf)
    if base == 1:
        return 1.0, 1.0
    if exponent.is_integer() and abs(exponent) <= _EXACT_POWERS:
        return _around(Fraction(base) ** int(exponent))
    if exponent == 0.5 and Fraction(root := math.sqrt(base)) ** 2 == base:
        return root, root
    return _positive(math.pow, base, exponent)


def _power(base: Interval, exponent: float) -> Interval:
    if exponent == 0:
        return 1.0, 1.0
    low, high = base
    if not exponent.is_integer():
        low, high = max(low, 0.0), max(high, 0.0)
    pieces = []
    if high > 0 or low == 0:
        pieces += [_point_power(end, exponent) for end in (max(low, 0.0), high)]
    if low < 0:
        mirrored = [_point_power(end, exponent) for end in (max(-high, 0.0), -low)]
        pieces += [(-most, -least) for least, most in mirrored] if exponent % 2 else mirrored
    return _hull(pieces)


def _exp(argument: Interval) -> Interval:
    return _hull([(1.0, 1.0) if end == 0 else _positive(math.exp, end) for end in argument])


def _log(argument: Interval) -> Interval:
    def at(end: float) -> Interval:
        return (0.0, 0.0) if end == 1 else _widened(math.log(end) if end > 0 else -math.inf)

    return _hull([at(end) for end in argument])


def _abs(argument: Interval) -> Interval:
    low, high = argument
    return max(low, -high, 0.0), max(-low, high)


def _may_hold(argument: Interval, phase: float, period: float) -> bool:
    """Whether `(phase + k * period) * pi` may lie in the interval, for some whole `k`."""
    low, high = ((end / math.pi - phase) / period for end in argument)
    slack = 8 * EPSILON * (1 + max(abs(low), abs(high)))
    return not math.isfinite(slack) or slack > 1 or math.floor(high + slack) >= math.ceil(low - slack)


def _at_ends(function: Callable[[float], float], argument: Interval) -> Interval:
    return _hull([(function(0.0), function(0.0)) if end == 0 else _widened(function(end)) for end in argument])


def _wave(function: Callable[[float], float], argument: Interval, peak: float) -> Interval:
    top, bottom = _may_hold(argument, peak, 2), _may_hold(argument, peak + 1, 2)
    low, high = (-1.0, 1.0) if top and bottom else _at_ends(function, argument)
    return -1.0 if bottom else max(low, -1.0), 1.0 if top else min(high, 1.0)


def _tan(argument: Interval) -> Interval:
    return _EVERYTHING if _may_hold(argument, 0.5, 1) else _at_ends(math.tan, argument)


_FUNCTIONS: dict[str, Callable[[Interval], Interval]] = {
    "exp": _exp,
    "log": _log,
    "sin": lambda argument: _wave(math.sin, argument, 0.5),
    "cos": lambda argument: _wave(math.cos, argument, 0.0),
    "tan": _tan,
    "abs": _abs,
}
