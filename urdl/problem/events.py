"""When the blocks of a schedule run, and when its pulses rise and fall."""

import math
from fractions import Fraction

import numpy as np

from urdl import limits
from urdl.problem.context import Unfinished
from urdl.sets.arrays import Floats

# Two times that differ by less than this share of their size are one instant, since each was rounded from a decimal.
SIMULTANEOUS = 2.0**-48


def repeated(first: Fraction, period: Fraction | None, since: float, until: float) -> Floats:
    """The times `first + k period` from `since` to `until`, for whole `k` of either sign, each correctly rounded."""
    since, until = since - SIMULTANEOUS * abs(since), until + SIMULTANEOUS * abs(until)
    if period is None:
        return np.array([float(first)] * (since <= first <= until))
    counts = range(math.ceil((Fraction(since) - first) / period), math.floor((Fraction(until) - first) / period) + 1)
    check_count(counts.stop - counts.start, until)
    unit = first.denominator * period.denominator
    offset, stride = first.numerator * period.denominator, period.numerator * first.denominator
    return np.array([(offset + count * stride) / unit for count in counts])


def check_count(events: int, until: float) -> None:
    if events > limits.SWITCHES:
        raise Unfinished(
            f"There are at least {events:,} ticks and switches up to time {until:.6g}, "
            f"and URDL follows up to {limits.SWITCHES:,}. Try an earlier time."
        )
