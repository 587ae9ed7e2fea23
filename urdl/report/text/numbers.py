"""Numbers as text. Rounding never makes a printed claim stronger than the computed one."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

_DIGITS = 6
_DIGITS_OF_WIDTH = 3
_DIGITS_OF_POINT = 12
_ALL_DIGITS = 17


def exact(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return _rounded(value, _ALL_DIGITS, ROUND_HALF_EVEN)


def nearest(value: float, digits: int = _DIGITS) -> str:
    return _rounded(value, digits, ROUND_HALF_EVEN)


def down(value: float, digits: int = _DIGITS) -> str:
    return _rounded(value, digits, ROUND_FLOOR)


def up(value: float, digits: int = _DIGITS) -> str:
    return _rounded(value, digits, ROUND_CEILING)


def outward(lower: float, upper: float, most: int = _ALL_DIGITS) -> tuple[str, str]:
    """An interval that holds this one."""
    digits = min(_digits_for(lower, upper), most)
    return down(lower, digits), up(upper, digits)


def inward(lower: float, upper: float) -> tuple[str, str]:
    """An interval inside this one."""
    digits = _digits_for(lower, upper)
    ends = up(lower, digits), down(upper, digits)
    return ends if float(ends[0]) <= float(ends[1]) else (exact(lower), exact(upper))


def percent(share: float, rounding: str) -> str:
    """Small shares, and shares near 1, keep four digits of their distance from the end."""
    digits = 4 + (max(0, -math.floor(math.log10(1 - share)) - 1) if 0 < share < 1 else 0)
    return _written(Context(digits, rounding).multiply(Decimal(repr(float(share))), 100)) + "%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _digits_for(lower: float, upper: float) -> int:
    """Enough to show the width of a narrow set far from zero."""
    size, width = max(abs(float(lower)), abs(float(upper))), abs(float(upper) - float(lower))
    if not math.isfinite(width):
        return _DIGITS
    if width == 0:
        return _DIGITS_OF_POINT
    needed = _DIGITS_OF_WIDTH + math.floor(math.log10(size)) - math.floor(math.log10(width))
    return min(max(_DIGITS, needed), _ALL_DIGITS)


def _rounded(value: float, digits: int, rounding: str) -> str:
    if not math.isfinite(value):
        return str(float(value))
    # From the shortest decimal and not the binary value, or a bound of 0.1 would print as 0.100001.
    return _written(Context(digits, rounding).create_decimal(repr(float(value))))


def _written(number: Decimal) -> str:
    if not number:
        return "0"
    number = number.normalize(Context(_ALL_DIGITS))
    plain = -4 <= number.adjusted() < max(_DIGITS + 1, len(number.as_tuple().digits))
    return f"{number:f}" if plain else f"{number:e}".replace("e+", "e")
