"""What changes during a run: pulses that switch coefficients, blocks that reset states, and parameters that vary.

At any instant the pulses take their new values first. Then the blocks that are due run in order, as one tick.
`at T` sees the value after a tick at `T`, and `during` sees those on both sides. In discrete time there are no blocks,
and the step from `t` to `t + 1` has the coefficients at `t`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction

from urdl.numerics.matrices import ParametricMatrix


@dataclass(frozen=True)
class Instant:
    """The time `constant`, plus the row `delay` of `Schedule.delays` where it depends on fixed parameters."""

    constant: Fraction
    delay: int | None = None


@dataclass(frozen=True)
class Pulse:
    """It is 1 while `start <= t < end`, and else 0. An end that is None is infinitely far.

    With a `period` it has both ends, and is 1 where `start <= t + k period < end` for some whole `k` of either sign.
    """

    start: Instant | None
    end: Instant | None
    period: Fraction | None = None

    @property
    def opposite(self) -> "Pulse | None":
        """The pulse that is on just where this one is off, if it takes only one."""
        if self.start is None or self.end is None:
            return Pulse(self.end, self.start) if self.start or self.end else None
        later = replace(self.start, constant=self.start.constant + (self.period or 0))
        return Pulse(self.end, later, self.period) if self.period else None


@dataclass(frozen=True, eq=False)
class Block:
    """It runs at `first` and then once in each `period`, if it has one. Each run is late by its own amount in `jitter`.

    In a `System`, `reset @ [x; u; 1]` gives every state's new value. In a `Lifted`, `reset @ [z; w]` does.
    One that `is_switch` sets a hidden state to a constant along with the pulses, so even the values before a tick
    have it. Such blocks come first.
    """

    reset: ParametricMatrix
    first: Fraction
    period: Fraction | None
    jitter: tuple[Fraction, Fraction] = (Fraction(0), Fraction(0))
    is_switch: bool = False


@dataclass(frozen=True, eq=False)
class Schedule:
    """The terms of a system with one may hold the time, and the `pulses` by their places here.

    `delays` is a column. `varying` has the indices of the parameters that may take any value at any time.
    """

    pulses: tuple[Pulse, ...] = ()
    delays: ParametricMatrix = field(default_factory=lambda: ParametricMatrix.of({}, (0, 1)))
    blocks: tuple[Block, ...] = ()
    varying: tuple[int, ...] = ()

    @property
    def resets(self) -> Iterator[ParametricMatrix]:
        return (block.reset for block in self.blocks)

    @property
    def has_jitter(self) -> bool:
        return any(block.jitter[0] < block.jitter[1] for block in self.blocks)

    @property
    def wanders(self) -> bool:
        """Whether one member's coefficients or ticks may differ from run to run."""
        return bool(self.varying) or self.has_jitter

    def with_resets(self, change: Callable[[ParametricMatrix], ParametricMatrix]) -> "Schedule":
        return replace(self, blocks=tuple(replace(block, reset=change(block.reset)) for block in self.blocks))
