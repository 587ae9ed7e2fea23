"""From windows to the pulses of a `Schedule`, once the kind of time is known."""

import math
from collections.abc import Iterable
from fractions import Fraction

from sympy import Symbol

from urdl.problem.schedule import Instant, Pulse
from urdl.semantics import errors, matrices, numbers, terms
from urdl.semantics.changing.cases import switches_in
from urdl.semantics.matrices import Matrix, Value
from urdl.semantics.scalars import Scalar
from urdl.semantics.scope import Scope
from urdl.semantics.terms import Switch
from urdl.semantics.windows import Edge, Window


class Pulses:
    """Those in some values. `places` has the position in `found` of each symbol, and `delays` that of each delay."""

    def __init__(self, scope: Scope, values: Iterable[Value]) -> None:
        self._scope = scope
        self.found: dict[Pulse, int] = {}
        self.places: dict[Symbol, int] = {}
        self.delays: dict[Scalar, int] = {}
        used = switches_in(values) if scope.windows else ()
        for switch, window in scope.windows.items():
            if switch in used:
                self.places[switch] = self.found.setdefault(self._pulse(window), len(self.found))

    def _pulse(self, window: Window) -> Pulse:
        start, end = (self._instant(edge, window) if edge else None for edge in (window.start, window.end))
        is_begun = start and not window.period and start.delay is None and start.constant <= 0
        return Pulse(None if is_begun else start, end, window.period)

    def _instant(self, edge: Edge, window: Window) -> Instant:
        if not edge.time.is_uncertain:
            return Instant(_time(self._scope, edge, window))
        if edge.strict and self._scope.discrete:
            assert edge.span is not None
            raise self._scope.fail(errors.uncertain_step(), edge.span)
        delay = Scalar({key: factor for key, factor in edge.time.parts.items() if terms.is_uncertain(key[0])})
        constant = Fraction((edge.time - delay).approximately())
        numbers.rounded(constant)
        return Instant(constant, self.delays.setdefault(delay, len(self.delays)))


def settled(scope: Scope, matrix: Matrix) -> Matrix:
    """Without the pulses that never change from time 0 on. So `step(t)` alone needs no schedule."""
    if not (scope.windows and matrix.holds(Switch)):
        return matrix
    levels = {switch: _level(scope, scope.windows[switch]) for switch in switches_in([matrix])}
    return matrices.replaced(matrix, {switch: level for switch, level in levels.items() if level is not None})


def _level(scope: Scope, window: Window) -> int | None:
    if any(edge and edge.time.is_uncertain for edge in (window.start, window.end)):
        return None
    start = _time(scope, window.start, window) if window.start else -math.inf
    end = _time(scope, window.end, window) if window.end else math.inf
    if window.period:
        return 0 if start == end else 1 if end - start == window.period else None
    return 0 if end <= max(start, 0) else 1 if start <= 0 and window.end is None else None


def _time(scope: Scope, edge: Edge, window: Window) -> Fraction:
    """In discrete time it is the first that a step, less some periods, can equal."""
    time = Fraction(edge.time.approximately())
    numbers.rounded(time)
    if not scope.discrete:
        return time
    parts = window.period.denominator if window.period else 1
    return Fraction(math.floor(time * parts) + 1 if edge.strict else math.ceil(time * parts), parts)
