"""Values that are defined piece by piece in time.

A window's pulse is a symbol in the terms, which is 1 inside it and 0 outside. A piecewise value is a sum over disjoint
cases, each its pulses times a value. A function is applied inside each case, so no pulse ever stands in its argument.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

import sympy

from urdl import limits
from urdl.diagnostics import Span
from urdl.semantics import algebra, errors, matrices
from urdl.semantics.changing import signs
from urdl.semantics.matrices import Value
from urdl.semantics.numbers import Rational
from urdl.semantics.scalars import ZERO, Scalar
from urdl.semantics.scope import Scope
from urdl.semantics.terms import CLOCK, Switch
from urdl.semantics.windows import Case, Edge, Window

T = TypeVar("T")

# Comparing two windows costs about as much as this many entries of a matrix.
_WINDOW_WORK = 200


@dataclass(frozen=True)
class Cases:
    """For the text at `span`."""

    scope: Scope
    span: Span

    def applied(self, values: Sequence[Value], function: Callable[..., Value]) -> Value:
        """The function of these values, which it sees without pulses."""
        if not (self.scope.windows and any(value.holds(Switch) for value in values)):
            return function(*values)
        pieces = []
        for case, own in self.split(values):
            with self.during([case]):
                found = function(*own)
            pieces += [(part, piece) for part, (piece,) in self.split([found], case)]
        return self.joined(pieces)

    def joined(self, pieces: Iterable[tuple[Case, Value]]) -> Value:
        """Each value in its own case. The cases are disjoint, and the values have one shape."""
        return algebra.total(
            [algebra.multiply(Scalar.of(sympy.Mul(*map(self._pulse, case))), value) for case, value in pieces]
        )

    def split(self, values: Sequence[Value], case: Case = ()) -> list[tuple[Case, Sequence[Value]]]:
        """Disjoint cases that make up `case`, with what the values are in each."""
        levels = {switch: self._level(case, self.scope.windows[switch]) for switch in switches_in(values)}
        known = {switch: level for switch, level in levels.items() if level is not None}
        values = [matrices.replaced(value, known) for value in values]
        # Starting in the middle halves a table.
        left = sorted(switches_in(values), key=self._place)
        if not left:
            return [(case, values)]
        window, found = self.scope.windows[chosen := left[len(left) // 2]], []
        for level, sides in ((1, [window]), (0, window.complement)):
            own = [matrices.replaced(value, {chosen: level}) for value in values]
            for part in self.common([case], [(side,) for side in sides]):
                found += self.split(own, part)
        return _limited(found)

    def common(self, first: Sequence[Case], second: Sequence[Case]) -> list[Case]:
        """Where one of each holds."""
        found: list[Case] = []
        for case in second:
            parts = list(first)
            for window in case:
                parts = [narrower for part in parts for narrower in self._within(part, window)]
            found = _limited(found + parts)
        return found

    @contextmanager
    def during(self, cases: Sequence[Case]) -> Iterator[None]:
        """What is computed inside need be defined only in these cases, unless it feeds a filter, which always runs."""
        scope = self.scope
        first, filters = len(scope.timed), len(scope.sides)
        yield
        if len(scope.sides) == filters:
            scope.timed[first:] = [
                replace(each, during=self.common(each.during, cases)) for each in scope.timed[first:]
            ]

    def before_start(self, value: Scalar) -> Scalar:
        """With each pulse as it is just before time 0, and 0 for the time."""
        if not value.is_timed:
            return value
        levels = {switch: self._was_on(self.scope.windows[switch]) for switch in switches_in([value])}
        return matrices.replaced(matrices.replaced(value, levels), {CLOCK: 0})

    def precedes(self, first: Edge | None, second: Edge | None) -> bool:
        """Whether the first is shown to be no later. An edge that is None is infinitely far, on its own side."""
        if first is None or second is None:
            return True
        strictly = first.strict > second.strict and not self.scope.continuous
        return signs.is_positive(self.scope, second.time - first.time, self.span, strictly)

    def _pulse(self, window: Window) -> Switch:
        scope = self.scope
        if window not in scope.switches:
            if len(scope.switches) >= limits.PULSES:
                raise errors.too_many_pulses()
            switch = Switch(f"if({window.text}, 1, 0)")
            switch = Switch(f"{switch.name}#{len(scope.windows)}") if switch in scope.windows else switch
            scope.switches[window], scope.windows[switch] = switch, window
        return scope.switches[window]

    def _place(self, switch: Switch) -> tuple[Rational | float, str]:
        start = self.scope.windows[switch].start
        return signs.typical(self.scope, start.time) if start else -math.inf, switch.name

    def _level(self, case: Case, window: Window) -> int | None:
        for own in case:
            if (shared := self._shared(own, window)) in ([], [own]):
                return len(shared or ())
        return None

    def _within(self, case: Case, window: Window) -> list[Case]:
        for position, own in enumerate(case):
            if (shared := self._shared(own, window)) is not None:
                rest = case[:position] + case[position + 1 :]
                return [narrower for part in shared for narrower in self._within(rest, part)]
        return [(*case, window)]

    def _shared(self, first: Window, second: Window) -> list[Window] | None:
        """The intersection, or None if the order of the ends is not certain."""
        self.scope.charge(_WINDOW_WORK)
        if first.period != second.period:
            return None
        if not (first.period and first.start and second.start):
            return self._overlap(first, second)
        turns = math.floor(signs.typical(self.scope, first.start.time - second.start.time) / first.period)
        copies = [second.moved(turns + extra) for extra in range(-1, 3)]
        if not (self.precedes(copies[0].end, first.start) and self.precedes(first.end, copies[-1].start)):
            return None
        early, late = (self._overlap(first, copy) for copy in copies[1:-1])
        return None if early is None or late is None else early + late

    def _overlap(self, first: Window, second: Window) -> list[Window] | None:
        pairs = (first.end, second.start), (second.end, first.start)
        if any(end and start and self.precedes(end, start) for end, start in pairs):
            return []
        starts, ends = (
            [edge for edge in own if edge] for own in ((first.start, second.start), (first.end, second.end))
        )
        start = next((edge for edge in starts if all(self.precedes(other, edge) for other in starts)), None)
        end = next((edge for edge in ends if all(self.precedes(edge, other) for other in ends)), None)
        if (starts and not start) or (ends and not end) or not self.precedes(start, end):
            return None
        return [Window(start, end, first.period)]

    def _was_on(self, window: Window) -> int:
        if window.period and window.start:
            now = -1 if self.scope.discrete else 0
            window = window.moved(math.floor((now - signs.typical(self.scope, window.start.time)) / window.period))
            # The copy that began last is this one or the one before.
            copies = [window.moved(extra) for extra in (-1, 0, 1)]
            return int(any(self._is_past(copy.start) and not self._is_past(copy.end) for copy in copies))
        return int((window.start is None or self._is_past(window.start)) and not self._is_past(window.end))

    def _is_past(self, edge: Edge | None) -> bool:
        """Whether it comes before the moment that is just before time 0."""
        if edge is None:
            return False
        lead = (Scalar.number(-1) if self.scope.discrete else ZERO) - edge.time
        strictly = edge.strict or not self.scope.discrete
        if signs.is_positive(self.scope, lead, self.span, strictly):
            return True
        if signs.is_positive(self.scope, -lead, self.span, not strictly):
            return False
        raise errors.unsettled_switch(edge.span.text if edge.span else "")


def switches_in(values: Iterable[Value]) -> set[Switch]:
    return {symbol for value in values for symbol in matrices.symbols(value) if isinstance(symbol, Switch)}


def _limited(cases: list[T]) -> list[T]:
    if len(cases) > limits.PULSES:
        raise errors.too_many_pulses()
    return cases
