"""Reads the blocks `every` and `at`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction

from urdl import limits
from urdl.diagnostics import Span
from urdl.semantics import algebra, errors, matrices, numbers, uncertainty
from urdl.semantics.changing.blocks import ExactBlock
from urdl.semantics.equations import Solution
from urdl.semantics.expressions import Evaluator, states_in
from urdl.semantics.scalars import ZERO
from urdl.semantics.scope import Scope
from urdl.syntax import tree

# One assigned state costs about as much as this many entries of a matrix.
_ROW_WORK = 100


class Ticks:
    def __init__(self, scope: Scope) -> None:
        self._scope, self._evaluator = scope, Evaluator(scope)
        self._blocks: list[ExactBlock] = []
        self._spans: list[dict[int, Span]] = []

    @property
    def assigned(self) -> dict[int, Span]:
        """Each declared state that some block assigns, with one such line."""
        return {state: span for spans in self._spans for state, span in spans.items()}

    @contextmanager
    def reading(self, tick: tree.Tick) -> Iterator[None]:
        """The equations inside belong to this block."""
        scope, span = self._scope, tick.span.to((tick.jitter or tick.first or tick.time).span)
        with scope.blame(span):
            if scope.discrete:
                raise errors.discrete_block()
            if len(self._blocks) >= limits.PULSES:
                raise errors.too_many_pulses()
            scope.keep_time(False, span)
        self._blocks.append(self._timed(tick, span))
        self._spans.append({})
        scope.block = self._blocks[-1].values
        try:
            yield
        finally:
            scope.block = None

    def add(self, equation: tree.Equation) -> None:
        scope, spans = self._scope, self._spans[-1]
        states = states_in(self._evaluator, equation.target)
        for state in states:
            if scope.kinds[state] == "rate":
                raise scope.fail(errors.assigned_rate(scope.variables[state]), equation.target.span)
            if state in spans:
                mistake = errors.assigned_twice(scope.variables[state], spans[state], equation.span)
                raise scope.fail(mistake, equation.target.span)
            spans[state] = equation.span
        scope.charge(_ROW_WORK * len(states))
        value, shape = Evaluator(scope, uncertain=True).value(equation.value), (len(states), 1)
        if value.shape != shape and value != ZERO:
            raise scope.fail(errors.wrong_shape("the right side", value.shape, shape), equation.value.span)
        sides = matrices.flattened(algebra.fitted(value, shape, "the right side"))
        self._blocks[-1].values.update(zip(states, sides, strict=True))

    def finish(self, solution: Solution) -> tuple[ExactBlock, ...]:
        """Without variables and highest derivatives."""
        found = []
        for block, spans in zip(self._blocks, self._spans, strict=True):
            values = {}
            for state, value in block.values.items():
                with self._scope.blame(spans.get(state, block.span)):
                    (values[state],) = matrices.flattened(solution.resolved(self._scope, value))
            found += [replace(block, values=values)] * bool(values)
        return tuple(found)

    def _timed(self, tick: tree.Tick, span: Span) -> ExactBlock:
        scope, start = self._scope, tick.first if tick.repeats else tick.time
        period = Fraction(self._evaluator.number(tick.time, "the period of a block")) if tick.repeats else None
        if period is not None and period <= 0:
            raise scope.fail(errors.bad_period(numbers.written(period)), tick.time.span)
        first = Fraction(self._evaluator.number(start, "the time of a block") if start else 0)
        if start and first < 0:
            raise scope.fail(errors.negative_time(numbers.written(first)), start.span)
        block = ExactBlock(span, first, period)
        if tick.jitter is None:
            return block
        if not ((is_tolerance := self._evaluator.is_range("=", tick.jitter)) or isinstance(tick.jitter, tree.Matrix)):
            raise scope.fail(errors.jitter_without_range(tick.jitter.span.text), tick.jitter.span)
        ends = self._evaluator.ends("=" if is_tolerance else "in", tick.jitter)
        with scope.blame(tick.jitter.span):
            lower, upper = (uncertainty.limits_of(end, (1, 1), "the jitter")[0] for end in (ends.lower, ends.upper))
            return block.jittered(Fraction(lower), Fraction(upper))
