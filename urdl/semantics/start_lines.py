"""The `init` clauses that are not constant: ends that hold parameters, and `steady`."""

from collections.abc import Container, Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias

from urdl.diagnostics import Span
from urdl.semantics import errors
from urdl.semantics.hidden.derivatives import antiderivatives
from urdl.semantics.numbers import Rational
from urdl.semantics.scalars import NO_VARIABLE, ZERO, Scalar
from urdl.semantics.scope import Scope

#: The constant lower and upper ends, by state.
Bounds: TypeAlias = tuple[Mapping[int, Rational], Mapping[int, Rational]]


class StartLines:
    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._ends: tuple[dict[int, Scalar], dict[int, Scalar]] = {}, {}
        self._only_overridden: set[int] = set()
        self.steady: dict[int, Span] = {}
        self.overridden: set[int] = set()

    def add_end(self, entry: Scalar, operator: str) -> int:
        """For `entry operator 0`, in which only the offset may hold parameters. Returns the state."""
        weights = entry.by_variable()
        offset = weights.pop(NO_VARIABLE, ZERO)
        if len(weights) != 1 or any(weight.is_uncertain for weight in weights.values()):
            raise errors.not_constant("each number in a joint constraint or beside a state", variables=False)
        ((state, weight),) = ((state, Fraction(weight.approximately())) for state, weight in weights.items())
        end = offset.scaled(-1 / weight)
        for ends, other in zip(self._ends, ("<=", ">=") if weight > 0 else (">=", "<="), strict=True):
            if operator != other and ends.setdefault(state, end) != end:
                raise errors.overdetermined_start(self._scope.variables[state])
        return state

    def mention(self, states: Sequence[int]) -> None:
        if self._only_overridden:
            self._only_overridden.difference_update(states)

    def override(self, states: Sequence[int], mentioned: Container[int]) -> None:
        for ends in filter(None, self._ends):
            for state in states:
                ends.pop(state, None)
        self.overridden.update(states)
        self._only_overridden.update(state for state in states if state not in mentioned)

    def cover(self, others: int, rest: Sequence[int]) -> None:
        """An override replaces a steady start only once all have been found, so it takes no state out of `others`."""
        for ends in self._ends:
            if others in ends:
                ends.update(dict.fromkeys(rest, ends[others]))
        if others in self.steady:
            self.steady |= dict.fromkeys((*rest, *self._only_overridden), self.steady[others])

    def steady_span(self, state: int) -> Span | None:
        chain = (state, *antiderivatives(self._scope, state)) if self.steady else ()
        return next((self.steady[each] for each in chain if each in self.steady), None)

    def steady_states(
        self, states: Sequence[int], bounds: Bounds, tied: Container[int], mentions: Mapping[int, Span]
    ) -> dict[int, Span]:
        found = {state: span for state in states if (span := self.steady_span(state))} if self.steady else {}
        for state in sorted(found.keys() - self.overridden):
            if any(state in limited for limited in (tied, *bounds, *self._ends)):
                raise self._scope.fail(errors.overdetermined_start(self._scope.variables[state]), mentions[state])
        return found

    def with_ends(self, states: Sequence[int]) -> list[int]:
        return sorted({*self._ends[0], *self._ends[1]}.intersection(states))

    def ends(self, state: int, bounds: Bounds, tied: Container[int]) -> tuple[Scalar, Scalar]:
        found = []
        for uncertain, constant in zip(self._ends, bounds, strict=True):
            if state in tied or (state in uncertain and state in constant):
                raise errors.overdetermined_start(self._scope.variables[state])
            if state not in uncertain and state not in constant:
                raise errors.unbounded_set(self._scope.named([state]))
            found.append(uncertain[state] if state in uncertain else Scalar.number(constant[state]))
        return found[0], found[1]
