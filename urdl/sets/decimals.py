"""Numbers as they were typed."""

from fractions import Fraction

# A number with no more digits than this is the decimal that was typed, not the rounding of something else.
_TYPED_DIGITS = 12


def typed(number: float) -> Fraction:
    """The decimal that prints as this float, so that a rate of 0.1 gives 2 at time 20 exactly."""
    return Fraction(repr(float(number)))


def is_typed(number: float) -> bool:
    return float(f"{number:.{_TYPED_DIGITS}g}") == number
