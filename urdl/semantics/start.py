"""Starts that depend on the parameters: ends that hold them, and `steady`.

Such a state is split as `x = y + shift`, where the start of `y` is constant and the shift never changes. The shift may
use `held` states: one for the place within a range of uncertain width, and one for each uncertain start that a steady
state depends on. So the methods see a system of the usual kind, in `y`, and each of their claims holds as it stands.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from itertools import chain

from urdl.diagnostics import Span
from urdl.semantics import algebra, errors, matrices
from urdl.semantics.changing.blocks import ExactBlock
from urdl.semantics.changing.cases import Cases
from urdl.semantics.equations import Solution
from urdl.semantics.hidden.forcing import start_of
from urdl.semantics.model import ExactInput
from urdl.semantics.numbers import Rational
from urdl.semantics.scalars import NO_VARIABLE, ZERO, Scalar
from urdl.semantics.scope import Scope
from urdl.semantics.solving import Solver, matching
from urdl.semantics.transfer.polynomials import is_zero
from urdl.semantics.uncertainty import limits_of

Ends = tuple[Rational, Rational]


@dataclass
class Start:
    """`ranges` are the constant ranges that take the place of such a start, and those of the held states.

    `shares` gives the held state for a state's place in its range, and `copies` the state whose start a held one keeps.
    `rates` are right sides of steady states, already in `y`.
    """

    scope: Scope
    shifts: dict[int, Scalar] = field(default_factory=dict)
    held: list[int] = field(default_factory=list)
    ranges: dict[int, Ends] = field(default_factory=dict)
    shares: dict[int, int] = field(default_factory=dict)
    copies: dict[int, int] = field(default_factory=dict)
    rates: dict[int, Scalar] = field(default_factory=dict)

    def between(self, state: int, lower: Scalar, upper: Scalar, span: Span) -> None:
        name, width = self.scope.variables[state], upper - lower
        if width.is_uncertain:
            self.scope.require(width.expression(), "nonnegative", span, partial(errors.crossing_ends, name))
            share = self.shares[state] = self._hold(f"{name}#share")
            self.ranges |= {state: (0, 0), share: (0, 1)}
            self.shifts[state] = lower + width * Scalar.variable(share)
        elif width.approximately() < 0:
            raise errors.crossing_ends(name, "")
        else:
            self.ranges[state], self.shifts[state] = (0, _constant(width)), lower

    def steady(
        self,
        spans: Mapping[int, Span],
        replaced: set[int],
        fixed: Mapping[int, Rational],
        solution: Solution,
        inputs: Sequence[ExactInput],
        blocks: Sequence[ExactBlock],
    ) -> None:
        """For the states in `spans`. Overrides have `replaced` some of those, and others have a `fixed` start."""
        scope, states = self.scope, list(spans)
        before = Cases(scope, spans[states[0]]).before_start
        sides = [solution.rates.at(solution.rows[state], 0) for state in states]
        rests = [[before(each) for each in self._changes(*own, blocks)] for own in zip(states, sides, strict=True)]
        middles = (Scalar.number(Fraction(u.lower + u.upper, 2)) for u in inputs)
        first = dict(zip(scope.of_kind("input"), middles, strict=True))
        mentioned = {v for change in chain(*rests) for v in matrices.variables(change)}
        for variable in sorted(mentioned - spans.keys() - first.keys()):
            first[variable] = self._first(variable, fixed)
        whole = {variable: value + self.shifts.get(variable, ZERO) for variable, value in first.items()}
        solved = self._solved([own[0].substituted(whole) for own in rests], spans)
        for state, own in zip(states, rests, strict=True):
            others = (change.substituted(whole).substituted(solved) for change in own[1:])
            if not all(is_zero(part) for other in others for part in other.by_variable().values()):
                raise scope.fail(errors.no_steady_state(scope.named([state]), ""), spans[state])
        kept = {state: solved[state] for state in states if state not in replaced}
        if any(value.changes for value in kept.values()):
            raise errors.misplaced_varying("the equations of a steady start")
        if all(map(algebra.is_constant, kept.values())):
            self.ranges |= {state: (_constant(value),) * 2 for state, value in kept.items()}
            return
        self.shifts |= kept
        self.ranges |= dict.fromkeys(kept, (0, 0))
        if not replaced:
            # At the start these sides vanish, so only changes since then count. Putting the shifts in would leave sums
            # that cancel.
            changed = {variable: Scalar.variable(variable) - value for variable, value in first.items()}
            changed[NO_VARIABLE] = ZERO
            shifted = {state: Scalar.variable(state) + shift for state, shift in self.shifts.items()}
            for state, side in zip(states, sides, strict=True):
                resting = before(side)
                self.rates[state] = resting.substituted(changed) + (side - resting).substituted(shifted)

    def _changes(self, state: int, side: Scalar, blocks: Sequence[ExactBlock]) -> list[Scalar]:
        """What is zero at rest. A held state is left alone by each block that repeats."""
        if self.scope.discrete:
            return [side - Scalar.variable(state)]
        new = [block.values[state] for block in blocks if block.period and state in block.values and not side.parts]
        return [value - Scalar.variable(state) for value in new] or [side]

    def _solved(self, rows: Sequence[Scalar], spans: Mapping[int, Span]) -> dict[int, Scalar]:
        scope, states = self.scope, list(spans)
        matched = [state for state in matching(rows, states) if state is not None]
        if loose := sorted(spans.keys() - set(matched)):
            raise scope.fail(errors.no_steady_state(scope.named(loose), ""), spans[loose[0]])
        return Solver(scope, errors.no_steady_state).solve(rows, matched, list(spans.values()))

    def _first(self, variable: int, fixed: Mapping[int, Rational]) -> Scalar:
        """Its value at time 0, without its shift."""
        if self.scope.kinds[variable] in ("filter", "source"):
            return Scalar.number(start_of(self.scope, variable))
        if variable in fixed:
            return Scalar.number(fixed[variable])
        copy = self._hold(f"{self.scope.variables[variable]}#start")
        self.copies[copy] = variable
        return Scalar.variable(copy)

    def _hold(self, name: str) -> int:
        self.held += self.scope.new_variables("source", name, 1, vector=False)
        return self.held[-1]


def _constant(value: Scalar) -> Rational:
    return limits_of(value, (1, 1), "this start")[0]
