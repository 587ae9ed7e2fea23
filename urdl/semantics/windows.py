"""Stretches of time, exactly. Their ends may hold fixed parameters, and the kind of time need not be known yet."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TypeAlias

from urdl.diagnostics import Span
from urdl.semantics import numbers, terms
from urdl.semantics.numbers import Rational
from urdl.semantics.scalars import Scalar


@dataclass(frozen=True)
class Edge:
    """Where `t >= time` starts to hold or, if `strict`, `t > time`. `span` is the text that made it."""

    time: Scalar
    strict: bool = False
    span: Span | None = field(default=None, compare=False)

    def moved(self, by: Rational) -> "Edge":
        return replace(self, time=self.time + Scalar.number(by))


@dataclass(frozen=True)
class Window:
    """From `start` until `end`, which is never earlier. An end that is None is infinitely far.

    With a `period` it has both ends, is no longer than that, and repeats both ways.
    """

    start: Edge | None
    end: Edge | None
    period: Fraction | None = None

    @property
    def complement(self) -> list["Window"]:
        if self.start and self.period:
            return [Window(self.end, self.start.moved(self.period), self.period)]
        return [Window(None, self.start)] * bool(self.start) + [Window(self.end, None)] * bool(self.end)

    def moved(self, periods: int) -> "Window":
        assert self.start and self.end and self.period
        return Window(self.start.moved(periods * self.period), self.end.moved(periods * self.period), self.period)

    @property
    def text(self) -> str:
        """The condition that holds in it."""
        if self.start and self.end and self.period:
            shift = f" + {_written(-self.start.time)}".replace("+ -", "- ") if self.start.time.parts else ""
            subject = f"mod(t{shift}, {numbers.written(self.period)})"
            length = _written(self.end.time - self.start.time)
            return f"{'0 < ' * self.start.strict}{subject} <{'=' * self.end.strict} {length}"
        lower = f"{_written(self.start.time)} <{'=' * (not self.start.strict)} " if self.start else ""
        return f"{lower}t" + (f" <{'=' * self.end.strict} {_written(self.end.time)}" if self.end else "")


#: The times that lie in all of these windows.
Case: TypeAlias = tuple[Window, ...]


def _written(time: Scalar) -> str:
    return terms.written(time.expression())
