"""The equations, solved for the highest derivatives and the variables."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from urdl.diagnostics import Span
from urdl.semantics import algebra, errors, matrices
from urdl.semantics.changing.delays import delayed
from urdl.semantics.expressions import Evaluator, states_in
from urdl.semantics.hidden.derivatives import antiderivatives, rate_of
from urdl.semantics.matrices import Matrix, Value
from urdl.semantics.scalars import ZERO, Scalar
from urdl.semantics.scope import Abandoned, Scope
from urdl.semantics.solving import Solver, matching
from urdl.syntax import tree

# One row of a general equation costs about as much as this many entries of a matrix.
_ROW_WORK = 100


@dataclass(frozen=True, eq=False)
class Solution:
    """`rates` has the derivative or next value of each of `states`, and `values` each `var`. No unknown is left."""

    states: Sequence[int]
    rates: Matrix
    values: Mapping[int, Scalar] = field(default_factory=dict)

    @cached_property
    def rows(self) -> dict[int, int]:
        return {state: row for row, state in enumerate(self.states)}

    def resolved(self, scope: Scope, value: Value) -> Value:
        """Without variables and highest derivatives."""
        table = {}
        for variable in matrices.variables(value) if scope.derived or self.values else ():
            if scope.kinds[variable] == "var":
                table[variable] = self.values[variable]
            elif scope.kinds[variable] == "rate" and variable not in self.rows:
                if scope.meanings[variable].of not in self.rows:
                    raise errors.higher_derivative(scope.variables[variable])
                table[variable] = self.rates.at(self.rows[scope.meanings[variable].of], 0)
        return delayed(scope, algebra.substituted(value, table))


@dataclass(frozen=True)
class _Row:
    """`residual = 0`, from the equation with this `number`."""

    number: int
    residual: Scalar
    span: Span


class Equations:
    """Equations `x' = ...` stay whole vectors, unless they mention an unknown. All others are kept row by row.

    `broken` means that an equation could not be read, so that nothing can be said to lack one. After `finish`,
    `states` has the lower derivatives too, and `lacking` the states and variables that no equation determines.
    """

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._targets, self._values = Evaluator(scope), Evaluator(scope, uncertain=True)
        self._explicit: list[int] = []
        self._sides: list[tuple[int, int, Value]] = []
        self._rows: list[_Row] = []
        self._unread = False
        self.spans: dict[int, Span] = {}
        self.broken = False
        self.states: list[int] = []
        self.lacking: list[int] = []

    def add(self, equation: tree.Equation) -> None:
        scope, states, value = self._scope, None, None
        if scope.time is None or scope.discrete != equation.discrete:
            self._keep_time(equation)
        with suppress(Abandoned):
            states = states_in(self._targets, equation.target)
        self.broken |= states is None
        with scope.attempt(equation.span):
            value = self._values.value(equation.value)
        self._unread |= value is None
        if states is None:
            raise Abandoned
        value = value or ZERO
        is_general = self._is_general(states, equation)
        if value.shape != (len(states), 1) and value != ZERO:
            self._unread = True
            raise scope.fail(errors.wrong_shape("the right side", value.shape, (len(states), 1)), equation.value.span)
        if is_general:
            rates = np.array([rate_of(scope, state) for state in states], dtype=np.intp)
            self._add_rows(matrices.as_value(Matrix.of_variables(rates)), value, equation.span)
        else:
            self._sides.append((len(self._explicit), 0, value))
            self._explicit += states

    def add_balance(self, balance: tree.Balance) -> None:
        broken, self.broken = self.broken, True
        left, right = self._values.values((balance.left, balance.right))
        if left == ZERO:
            left, right = right, left
        if left.shape[1] != 1:
            raise self._scope.fail(errors.wrong_shape("each side", left.shape, "a scalar or a column"), balance.span)
        if right.shape != left.shape and right != ZERO:
            raise self._scope.fail(errors.wrong_shape("the right side", right.shape, left.shape), balance.right.span)
        self._add_rows(left, right, balance.span)
        self.broken = broken

    def _keep_time(self, equation: tree.Equation) -> None:
        """Only the first equation in the other kind of time is reported."""
        try:
            self._scope.keep_time(equation.discrete, equation.span)
        except errors.Mistake as mistake:
            if not self.broken:
                self._scope.report(mistake, equation.span)
            self.broken = True

    def _is_general(self, states: Sequence[int], equation: tree.Equation) -> bool:
        """Claims the states if not. A second equation for a derivative can only determine something else."""
        scope = self._scope
        if scope.derived and any(scope.kinds[state] == "rate" for state in states):
            return True
        if not self.spans.keys().isdisjoint(states) and ("var" in scope.kinds or "rate" in scope.kinds):
            return True
        for state in states:
            if state in self.spans:
                self.broken = True
                mistake = errors.duplicate_equation(scope.variables[state], self.spans[state], equation.span)
                raise scope.fail(mistake, equation.target.span)
            self.spans[state] = equation.span
        return False

    def _add_rows(self, left: Value, right: Value, span: Span) -> None:
        self._scope.charge(_ROW_WORK * left.shape[0])
        rights = matrices.flattened(algebra.fitted(right, left.shape, "the right side"))
        number = len(self._explicit)
        self._rows += [_Row(number, a - b, span) for a, b in zip(matrices.flattened(left), rights, strict=True)]

    def hold(self, assigned: Mapping[int, Span]) -> None:
        """Of these states, which blocks assign, those whose derivative no equation mentions stay as they are."""
        sides = (*(value for _, _, value in self._sides), *(row.residual for row in self._rows)) if assigned else ()
        moving = {
            lower for side in sides for v in matrices.variables(side) for lower in antiderivatives(self._scope, v)
        }
        held = {state: span for state, span in assigned.items() if state not in self.spans and state not in moving}
        self._explicit += held
        self.spans |= held

    def finish(self) -> Solution | None:
        """None where an equation is lacking or broken."""
        scope, variables = self._scope, self._scope.of_kind("var")
        self.states = scope.of_kind("state")
        explicit = matrices.assemble((len(self._explicit), 1), self._sides)
        if self._rows or variables or "rate" in scope.kinds:
            self.broken |= self._unread
            return self._solved(explicit, variables)
        self.lacking = [state for state in self.states if state not in self.spans]
        if self.lacking or self.broken or self._unread:
            return None
        rows = np.searchsorted(self.states, np.array(self._explicit, dtype=np.intp))
        return Solution(self.states, delayed(scope, replace(explicit, row=rows[explicit.row]).tidy()))

    def _solved(self, explicit: Matrix, variables: list[int]) -> Solution | None:
        scope = self._scope
        mentioned = {*matrices.variables(explicit), *(v for row in self._rows for _, v in row.residual.parts if v >= 0)}
        differentiable = {lower for variable in mentioned for lower in antiderivatives(scope, variable)}
        self.states = self._in_order({*self.states, *differentiable})
        if self.broken:
            return None
        chained = {scope.meanings[state].of: state for state in self.states if scope.kinds[state] == "rate"}
        unsolved = [v for v in mentioned if scope.kinds[v] in ("var", "rate") and v not in differentiable]
        opened = np.isin(self._explicit, list(differentiable))
        opened[explicit.row[np.isin(explicit.variable, unsolved)]] = True
        closed = {state for state, is_open in zip(self._explicit, opened, strict=True) if not is_open}
        tops = [state for state in self.states if state not in chained and state not in closed]
        rows = [*self._rows, *(self._row(explicit, at) for at in np.flatnonzero(opened).tolist())]
        rows.sort(key=lambda row: row.number)
        solved = self._determined(rows, [*(rate_of(scope, state) for state in tops), *variables])
        if solved is None:
            return None
        place = {state: row for row, state in enumerate(self.states)}
        moved = np.array([place[state] for state in self._explicit], dtype=np.intp)
        kept = explicit.select(~opened[explicit.row])
        pieces: list[tuple[int, int, Value]] = [(0, 0, replace(kept, row=moved[kept.row]))]
        pieces += [(place[state], 0, Scalar.variable(rate)) for state, rate in chained.items()]
        pieces += [(place[state], 0, solved[rate_of(scope, state)]) for state in tops]
        rates = delayed(scope, matrices.assemble((len(place), 1), pieces))
        return Solution(self.states, rates, {v: solved[v] for v in variables})

    def _row(self, explicit: Matrix, at: int) -> _Row:
        state = self._explicit[at]
        return _Row(at, Scalar.variable(rate_of(self._scope, state)) - explicit.at(at, 0), self.spans[state])

    def _in_order(self, states: set[int]) -> list[int]:
        """By declaration. A vector's derivatives follow all its entries."""
        scope = self._scope
        named = groupby(scope.of_kind("state"), key=lambda state: scope.variables[state].partition("[")[0])
        declaration = {state: number for number, (_, own) in enumerate(named) for state in own}
        chains = ([state, *antiderivatives(scope, state)] for state in states)
        return [own[0] for own in sorted(chains, key=lambda own: (declaration[own[-1]], len(own), own[-1]))]

    def _determined(self, rows: Sequence[_Row], unknowns: Sequence[int]) -> dict[int, Scalar] | None:
        scope, residuals, known = self._scope, [row.residual for row in rows], set(unknowns)
        matched = matching(residuals, unknowns)
        for row in (row for row, unknown in zip(rows, matched, strict=True) if unknown is None):
            own = matrices.variables(row.residual)
            names = scope.named([variable for variable in own if variable in known])
            states = scope.named([variable for variable in own if scope.kinds[variable] in ("state", "rate")])
            scope.report(
                errors.state_constraint(states) if states and not names else errors.surplus_equation(names), row.span
            )
            self.broken = True
        self.lacking = [[v, *antiderivatives(scope, v)][-1] for v in sorted(known.difference(matched))]
        if self.broken or self.lacking:
            return None
        order = [unknown for unknown in matched if unknown is not None]
        return Solver(scope, errors.singular_equations).solve(residuals, order, [row.span for row in rows])
