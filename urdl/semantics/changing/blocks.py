"""The blocks `every` and `at`: when they tick, and what they assign."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

from urdl.diagnostics import Span
from urdl.semantics import errors, numbers
from urdl.semantics.scalars import Scalar
from urdl.semantics.scope import Scope


@dataclass(frozen=True, eq=False)
class ExactBlock:
    """As `schedule.Block`. `values` has the new value of each state that it assigns."""

    span: Span
    first: Fraction
    period: Fraction | None
    jitter: tuple[Fraction, Fraction] = (Fraction(0), Fraction(0))
    values: dict[int, Scalar] = field(default_factory=dict)
    is_switch: bool = False

    @property
    def earliest(self) -> Fraction:
        return self.first + self.jitter[0]

    @property
    def spread(self) -> Fraction:
        return self.jitter[1] - self.jitter[0]

    def jittered(self, lower: Fraction, upper: Fraction) -> "ExactBlock":
        """Jitter of no width is only a delay."""
        if self.first + lower < 0:
            raise errors.early_jitter(numbers.written(self.first + lower))
        if self.period is not None and upper - lower >= self.period:
            raise errors.wide_jitter(numbers.written(upper - lower), numbers.written(self.period))
        return replace(self, first=self.first + lower) if lower == upper else replace(self, jitter=(lower, upper))


def check_order(scope: Scope, blocks: Sequence[ExactBlock]) -> None:
    """No tick with jitter may meet one of another block."""
    for block in (block for block in blocks if block.spread):
        for other in blocks:
            if other is not block and _can_meet(block, other):
                raise scope.fail(errors.crossing_ticks(other.span, block.span), block.span)


def _can_meet(first: ExactBlock, second: ExactBlock) -> bool:
    """Whether `j * first.period - k * second.period`, for some `j, k >= 0`, lies between these two."""
    gap = second.earliest - first.earliest
    low, high = gap - first.spread, gap + second.spread
    low, high = low if second.period else max(low, Fraction(0)), high if first.period else min(high, Fraction(0))
    periods = [period for period in (first.period, second.period) if period]
    if not periods:
        return low <= high
    unit = Fraction(math.gcd(*(each.numerator for each in periods)), math.lcm(*(each.denominator for each in periods)))
    return math.ceil(low / unit) * unit <= high
