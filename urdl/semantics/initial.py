"""The initial set: all `init` lines together, as one star."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy.sparse import csr_array

from urdl.diagnostics import Span
from urdl.semantics import algebra, errors, matrices, numbers, polytopes, relations, terms, uncertainty
from urdl.semantics.changing.blocks import ExactBlock
from urdl.semantics.equations import Solution
from urdl.semantics.expressions import Evaluator, states_in
from urdl.semantics.matrices import Matrix
from urdl.semantics.model import Constraint, ExactInput
from urdl.semantics.numbers import Rational
from urdl.semantics.ranges import Range
from urdl.semantics.relations import Relation
from urdl.semantics.scalars import NO_VARIABLE, Scalar
from urdl.semantics.scope import Abandoned, Binding, Kind, Scope
from urdl.semantics.start import Start
from urdl.semantics.start_lines import StartLines
from urdl.sets.arrays import Floats, Mask
from urdl.sets.boxing import open_ends
from urdl.sets.polytope import Polytope
from urdl.sets.star import Star
from urdl.syntax import tree

# An affine function, as the weight of each variable. That of `NO_VARIABLE` is the offset.
Affine = Mapping[int, Rational]


@dataclass(frozen=True)
class InitialSet:
    """`ranges` has the exact ends of each state that has constant ones of its own. `star` ends with the held states."""

    star: Star
    ranges: Mapping[int, tuple[Rational, Rational]]
    tied: frozenset[int]
    start: Start


class InitLines:
    """Collects bounds on single variables, joint constraints, and the states that stars define or that are steady."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._others = scope.new_variables("coordinate", "others", 1, vector=False)[0]
        self._lower: dict[int, Rational] = {}
        self._upper: dict[int, Rational] = {}
        self._joint: list[tuple[Constraint, Span]] = []
        self._stars: dict[int, Affine] = {}
        self._starts = StartLines(scope)
        self._tied: set[int] = set()
        self._mentions: dict[int, Span] = {}
        self.broken = False

    def add(self, statement: tree.Init) -> None:
        scope, before = self._scope, self._scope.failures
        for clause in statement.clauses:
            with scope.attempt(clause.span):
                if isinstance(clause, tree.StarClause):
                    self._add_star(clause)
                elif "others" in scope.names or "others" not in clause.span.text:
                    self._add_clause(clause, "state")
                else:
                    with scope.local("others", Binding("state", clause.span, Scalar.variable(self._others))):
                        self._add_clause(clause, "state")
        self.broken |= scope.failures > before

    def override(self, variables: Sequence[int], ends: Range, span: Span) -> None:
        for variable in self._tied.intersection(variables):
            raise errors.cannot_override_joint(self._scope.variables[variable])
        for bounds, end in ((self._lower, ends.lower), (self._upper, ends.upper)):
            bounds.update(zip(variables, uncertainty.limits_of(end, (len(variables), 1), "this range"), strict=True))
        self._starts.override(variables, self._mentions)
        self._mentions.update(dict.fromkeys(variables, span))

    def lacking(self, states: Iterable[int]) -> list[int]:
        """The states that no line covers."""
        return [] if self._others in self._mentions else self._unmentioned(states)

    def check_rates(self, states: Iterable[int]) -> None:
        """Once the equations are complete, each derivative with a start must have turned out to be a state."""
        scope = self._scope
        for rate in (
            sorted(self._mentions.keys() & set(scope.of_kind("rate")).difference(states)) if scope.derived else ()
        ):
            scope.report(errors.started_rate(scope.variables[rate]), self._mentions[rate])
            self.broken = True

    def _unmentioned(self, states: Iterable[int]) -> list[int]:
        return [state for state in states if state not in self._mentions and not self._starts.steady_span(state)]

    def _add_clause(self, clause: tree.Clause, kind: Kind) -> None:
        evaluator, value = Evaluator(self._scope, parametric=kind == "state"), clause.operands[0]
        if (
            clause.operators == ("=",)
            and isinstance(value, tree.Name)
            and value.text == "steady"
            and evaluator.means(value)
        ):
            states = [state for subject in clause.subjects for state in self._steady_states(evaluator, subject)]
            self._mention(states, kind, clause.span)
            self._starts.steady.update(dict.fromkeys(states, clause.span))
            return
        for relation in relations.of_clause(evaluator, clause, ranges=True):
            variables = matrices.plain_variables(relation.subject)
            if variables is not None and len(variables) == len(relation.limits):
                self._mention(variables, kind, clause.span)
                self._bound(variables, relation.operator, relation.limits)
            else:
                with self._scope.blame(relation.span if relation.subject.is_uncertain else clause.span):
                    self._add_relation(relation, kind, clause.span)

    def _steady_states(self, evaluator: Evaluator, subject: tree.Expression) -> list[int]:
        is_others = evaluator.value(subject) == Scalar.variable(self._others)
        return [self._others] if is_others else states_in(evaluator, subject)

    def _add_relation(self, relation: Relation, kind: Kind, span: Span) -> None:
        if not relation.subject.has_variables:
            raise errors.bad_constraint("init" if kind == "state" else "where")
        if relation.subject.is_timed:
            raise errors.not_constant("a start", variables=True)
        if relation.subject.changes:
            raise errors.misplaced_varying("an `init`")
        for entry, limit in zip(relation.entries(), relation.limits, strict=True):
            if entry.is_uncertain:
                if kind != "state":
                    raise errors.not_constant("each number in a star", variables=False)
                self._mention([self._starts.add_end(entry - Scalar.number(limit), relation.operator)], kind, span)
                continue
            weights = dict(_affine(entry))
            offset = weights.pop(NO_VARIABLE, 0)
            self._mention(list(weights), kind, span)
            if len(weights) > 1:
                if self._others in weights:
                    raise errors.misplaced_others()
                self._tied.update(weights)
            self._constrain(polytopes.constraint(weights, relation.operator, limit - offset), span)

    def _add_star(self, clause: tree.StarClause) -> None:
        scope, evaluator = self._scope, Evaluator(self._scope)
        states = [state for subject in clause.subjects for state in states_in(evaluator, subject)]
        centre, generators = evaluator.constants((clause.centre, clause.generators), "each argument of `star`")
        with scope.blame(clause.centre.span):
            centre = algebra.fitted(centre, (len(states), 1), "the centre")
        if generators.shape[0] != len(states):
            wanted = f"{len(states)} high, with a row for each state and a column for each generator"
            raise scope.fail(
                errors.wrong_shape("the matrix of generators", generators.shape, wanted), clause.generators.span
            )
        coordinates = scope.new_variables("coordinate", "alpha", generators.shape[1], vector=True)
        alpha = matrices.as_value(Matrix.of_variables(np.array(coordinates)))
        self._mentions.update(dict.fromkeys((*states, *coordinates), clause.span))
        self._tied.update(states)
        points = matrices.flattened(algebra.total((centre, algebra.multiply(generators, alpha))))
        for state, point in zip(states, points, strict=True):
            if state in self._stars:
                weights = dict(_affine(point - Scalar.variable(state)))
                bound = -weights.pop(NO_VARIABLE, 0)
                self._joint.append((polytopes.constraint(weights, "=", bound), clause.span))
            self._stars.setdefault(state, _affine(point))
        with scope.local("alpha", Binding("coordinate", clause.span, alpha, True, coordinates)):
            for constraint in clause.constraints:
                with scope.attempt(constraint.span):
                    self._add_clause(constraint, "coordinate")
        if not clause.constraints:
            self._bound(coordinates, ">=", [-1] * len(coordinates))
            self._bound(coordinates, "<=", [1] * len(coordinates))

    def _mention(self, variables: Sequence[int], kind: Kind, span: Span) -> None:
        kinds, allowed = self._scope.kinds, (kind, "rate") if kind == "state" else (kind,)
        if any(kinds[variable] not in allowed and variable != self._others for variable in variables):
            raise errors.bad_constraint("init" if kind == "state" else "where")
        self._starts.mention(variables)
        self._mentions.update(dict.fromkeys(variables, span))

    def _bound(self, variables: Sequence[int], operator: str, limits: Sequence[Rational]) -> None:
        for bounds, tighter, other in ((self._lower, max, "<="), (self._upper, min, ">=")):
            if operator != other:
                for variable, limit in zip(variables, limits, strict=True):
                    bounds[variable] = tighter(bounds[variable], limit) if variable in bounds else limit

    def _constrain(self, given: Constraint, span: Span) -> None:
        if len(given.weights) == 1:
            ((variable, weight),) = given.weights.items()
            operator = "=" if given.equality else "<=" if weight > 0 else ">="
            numbers.rounded(limit := given.bound / Fraction(weight))
            self._bound([variable], operator, [limit])
        elif given.weights:
            self._joint.append((given, span))
        elif not polytopes.is_possible(given, {}, {}):
            raise self._scope.fail(errors.empty_set("initial set"), span)

    def finish(
        self,
        declared: Sequence[int],
        solution: Solution | None,
        inputs: Sequence[ExactInput],
        blocks: Sequence[ExactBlock],
    ) -> InitialSet:
        """Every state must be covered. This uses up the collected lines."""
        if self.broken:
            raise self._scope.give_up()
        self._cover_others(declared)
        start = self._start(declared, solution, inputs, blocks)
        states = [*declared, *start.held]
        self._substitute_stars()
        coordinates = [state for state in states if state not in self._stars] + self._scope.of_kind("coordinate")[1:]
        fixed = self._fixed(coordinates)
        self._substitute({variable: {NO_VARIABLE: value} for variable, value in fixed.items()} if self._joint else {})
        fixed = {variable: value for variable, value in self._fixed(coordinates).items() if variable in fixed}
        free = {variable: position for position, variable in enumerate(v for v in coordinates if v not in fixed)}
        with self._scope.blame(self._mentions[states[0]]) if states else nullcontext():
            predicate = self._predicate(free)
            if origins := self._far_origins(free, predicate):
                self._move_origins(origins)
                predicate = self._predicate(free)
            star = Star(*self._image(states, fixed, free), predicate)
        plain = (state for state in declared if state not in self._tied and state not in start.shifts)
        ranges = {state: (self._lower[state], self._upper[state]) for state in plain}
        return InitialSet(star, ranges, frozenset(self._tied), start)

    def _start(
        self,
        states: Sequence[int],
        solution: Solution | None,
        inputs: Sequence[ExactInput],
        blocks: Sequence[ExactBlock],
    ) -> Start:
        """Puts constant ranges in place of the starts that are steady or depend on parameters."""
        lines, bounds, start = self._starts, (self._lower, self._upper), Start(self._scope)
        steady = lines.steady_states(states, bounds, self._tied, self._mentions)
        for state in lines.with_ends(states):
            with self._scope.blame(self._mentions[state]):
                start.between(state, *lines.ends(state, bounds, self._tied), self._mentions[state])
        self._set(start.ranges)
        if not steady.keys() <= lines.overridden:
            if solution is None:
                raise Abandoned
            self._mentions = steady | self._mentions
            fixed = self._fixed([state for state in states if state not in self._stars])
            with self._scope.blame(next(iter(steady.values()))):
                start.steady(steady, steady.keys() & lines.overridden, fixed, solution, inputs, blocks)
            self._set(start.ranges)
            self._stars |= {copy: self._stars.get(state, {state: 1}) for copy, state in start.copies.items()}
        return start

    def _set(self, ranges: Mapping[int, tuple[Rational, Rational]]) -> None:
        for state, ends in ranges.items():
            self._lower[state], self._upper[state] = ends

    def _cover_others(self, states: Sequence[int]) -> None:
        rest = self._unmentioned(states)
        self._starts.cover(self._others, rest)
        for table in (self._lower, self._upper, self._mentions):
            if self._others in table:
                table.update(dict.fromkeys(rest, table[self._others]))  # type: ignore[arg-type]

    def _substitute_stars(self) -> None:
        """Bounds on a star's states, like joint constraints on them, become constraints on its coordinates."""
        for state in self._stars:
            for bounds, operator in ((self._lower, ">="), (self._upper, "<=")):
                if state in bounds:
                    self._joint.append(
                        (polytopes.constraint({state: 1}, operator, bounds[state]), self._mentions[state])
                    )
        self._substitute(self._stars)

    def _substitute(self, values: Mapping[int, Affine]) -> None:
        joint, self._joint = self._joint, []
        for given, span in joint:
            weights: dict[int, Rational] = defaultdict(int)
            for variable, weight in given.weights.items():
                for inner, factor in values.get(variable, {variable: 1}).items():
                    weights[inner] += weight * factor
            bound = given.bound - weights.pop(NO_VARIABLE, 0)
            with self._scope.blame(span):
                self._constrain(polytopes.constraint(weights, "=" if given.equality else "<=", bound), span)

    def _far_origins(self, free: Mapping[int, int], predicate: Polytope) -> dict[int, Rational]:
        """The lower ends of those coordinates of stars that lie further from zero than they are wide."""
        lower, upper = predicate.lower, predicate.upper
        far = itertools.compress(free, np.maximum(lower, -upper) / 2 > upper / 2 - lower / 2)
        return {v: self._lower.get(v, Fraction(lower[free[v]])) for v in far if self._scope.kinds[v] == "coordinate"}

    def _move_origins(self, origins: Affine) -> None:
        """Measure these coordinates from there. In floating point, their share of a centre could cancel the rest."""
        for bounds in (self._lower, self._upper):
            bounds.update(
                {variable: bounds[variable] - origins[variable] for variable in origins if variable in bounds}
            )
        for state, point in self._stars.items():
            moved = sum(weight * origins.get(variable, 0) for variable, weight in point.items())
            self._stars[state] = {**point, NO_VARIABLE: point.get(NO_VARIABLE, 0) + moved}
        self._substitute({variable: {variable: 1, NO_VARIABLE: origin} for variable, origin in origins.items()})

    def _fixed(self, coordinates: Sequence[int]) -> dict[int, Rational]:
        fixed = {}
        for variable in coordinates:
            lower, upper = self._lower.get(variable), self._upper.get(variable)
            if lower is not None and upper is not None and (lower is upper or lower >= upper):
                if lower is not upper and lower > upper:
                    mistake = errors.empty_set("initial set", self._scope.variables[variable])
                    raise self._scope.fail(mistake, self._mentions[variable])
                fixed[variable] = lower
        return fixed

    def _image(self, states: Sequence[int], fixed: Affine, free: Mapping[int, int]) -> tuple[Floats, csr_array]:
        centre = _floats(fixed.get(state, 0) for state in states)
        entries = [(row, free[state], 1.0) for row, state in enumerate(states) if state in free]
        for row, state in enumerate(states):
            if state in self._stars:
                weights = self._stars[state].items()
                entries += [(row, free[key], numbers.rounded(weight)) for key, weight in weights if key in free]
                centre[row] = numbers.rounded(sum(w * fixed.get(key, 1) for key, w in weights if key not in free))
        rows, columns, values = np.array(entries, dtype=float).reshape(-1, 3).T
        places = rows.astype(np.intp), columns.astype(np.intp)
        return centre, csr_array((values, places), shape=(len(states), len(free)))

    def _predicate(self, free: Mapping[int, int]) -> Polytope:
        scope = self._scope
        for given, span in self._joint:
            if not polytopes.is_possible(given, self._lower, self._upper):
                raise scope.fail(errors.empty_set("initial set"), span)
        lower = _floats(self._lower.get(variable, -math.inf) for variable in free)
        upper = _floats(self._upper.get(variable, math.inf) for variable in free)
        moved = (replace(given, weights={free[v]: w for v, w in given.weights.items()}) for given, _ in self._joint)
        constraints = polytopes.merged(moved)
        if constraints is not None and not (predicate := polytopes.polytope(lower, upper, constraints)).is_empty:
            self._check_bounded(free, np.isinf(predicate.lower) | np.isinf(predicate.upper))
            self._check_bounded(free, open_ends(predicate, lower, upper))
            return predicate
        raise scope.fail(errors.empty_set("initial set"), self._joint[-1][1])

    def _check_bounded(self, free: Iterable[int], unbounded: Mask) -> None:
        if loose := list(itertools.compress(free, unbounded)):
            raise self._scope.fail(errors.unbounded_set(self._scope.named(loose)), self._mentions[loose[0]])


def _affine(entry: Scalar) -> Affine:
    weights: dict[int, Rational] = defaultdict(int)
    for (term, variable), factor in entry.parts.items():
        weights[variable] += factor if term is terms.ONE else factor * terms.separate(term)[0]
    return weights


def _floats(ends: Iterable[Rational | float]) -> Floats:
    """Long runs of states share one end, which is rounded once."""
    runs = [list(run) for _, run in itertools.groupby(ends)]
    return np.repeat(np.array([run[0] for run in runs], dtype=float), np.array(list(map(len, runs)), dtype=np.intp))
