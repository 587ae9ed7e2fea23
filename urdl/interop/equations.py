"""Solves an automaton's constraints for each derivative, and for each variable that others define."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from graphlib import TopologicalSorter
from html import unescape
from itertools import islice

from urdl.diagnostics import Diagnostic
from urdl.interop.automaton import Automaton, Variable, backquoted, refusal, unused_name, warning
from urdl.interop.formulas import (
    MIRRORED,
    OFFSET,
    Formula,
    conjuncts,
    excess,
    isolate,
    linear,
    name,
    number,
    simplified,
    split,
    total,
    value,
)
from urdl.interop.ranges import Bound, Row, collect, hull, known_values, largest

_LARGEST_FORMULA = 100_000


@dataclass(frozen=True)
class Equations:
    """`definitions` and `constants` each come after those that they mention. `signals` stand for intervals."""

    variables: Mapping[str, Variable]
    rates: Mapping[str, Formula]
    definitions: Mapping[str, Formula]
    constants: Mapping[str, Bound]
    fixed: frozenset[str]
    signals: frozenset[str]
    invariant: Sequence[Formula]
    initial: Sequence[Formula]
    warnings: Sequence[Diagnostic]


def solve(automaton: Automaton) -> Equations:
    return _Solver(automaton).equations()


def dropped(constraints: Sequence[Formula], what: str, reason: str) -> list[Diagnostic]:
    """One warning that names them all, if there are any. Without a constraint there are more runs, never fewer."""
    texts = list(dict.fromkeys(" ".join(unescape(part.span.text).split()) for part in constraints))
    shown = backquoted([text if len(text) <= 60 else text[:57] + "..." for text in texts])
    subject = f"the {what} {shown} is" if len(texts) == 1 else f"the {what}s {shown} are"
    hint = "bounds and `proved` still hold for the original, but a counterexample may not be one of its runs"
    return [warning("dropped-constraint", f"{subject} dropped: {reason}", part.span, hint) for part in constraints[:1]]


class _Solver:
    def __init__(self, automaton: Automaton) -> None:
        self.automaton = automaton
        self.variables = dict(automaton.variables)
        self.signals: set[str] = set()
        self.warnings: list[Diagnostic] = []
        self.invariant = [part for whole in automaton.invariant for part in conjuncts(simplified(whole))]
        self.initial = conjuncts(simplified(automaton.initial))
        self.known: dict[str, Fraction] = {}
        self.definitions: dict[str, Formula] = {}
        self.fixed: set[str] = set()

    def equations(self) -> Equations:
        flow = self._separate_flow()
        fixed = {key for key, variable in self.variables.items() if variable.constant}
        self._learn_constants(fixed - {key[:-1] for part in flow for key in _derivatives(part)})
        rates = self._rates(flow)
        moving = {key for key, rate in rates.items() if linear(rate, self.known) != {}}
        for key in sorted(fixed & moving):
            message = f"`{key}` is declared constant but has a flow, which the conversion follows"
            self.warnings.append(warning("assumed-meaning", message, rates[key].span))
            self.variables[key] = replace(self.variables[key], constant=False)
        self.fixed = fixed = (fixed | rates.keys()) - moving
        constants = self._learn_constants(fixed)
        self._join_unions()
        self._define_fixed(fixed)
        self._define_free(self.variables.keys() - fixed - moving)
        order = TopologicalSorter({key: sorted(formula.names) for key, formula in self.definitions.items()})
        return Equations(
            self.variables,
            {key: rate for key, rate in rates.items() if key in moving},
            {key: self.definitions[key] for key in order.static_order() if key in self.definitions},
            constants,
            frozenset(fixed - self.definitions.keys()),
            frozenset(self.signals),
            self.invariant,
            self.initial,
            self.warnings,
        )

    def _separate_flow(self) -> list[Formula]:
        """The constraints on derivatives. The rest of the flow is one more invariant."""
        flow: list[Formula] = []
        for part in (part for whole in self.automaton.flow for part in conjuncts(simplified(whole))):
            if part.op == "or":
                reason = (
                    "this flow is a choice of several" if part.args else "this flow is `false`, so time stands still"
                )
                raise refusal("unsupported-model", reason, part.span)
            self._check_names(part, in_flow=True)
            (flow if _derivatives(part) else self.invariant).append(part)
        horizon = [self.automaton.horizon] if self.automaton.horizon else []
        for part in (*self.invariant, *self.initial, *self.automaton.forbidden, *horizon):
            self._check_names(part, in_flow=False)
        return flow

    def _check_names(self, formula: Formula, in_flow: bool) -> None:
        for part in formula.walk():
            if part.op == "name" and part.text.removesuffix("'") not in self.variables:
                raise refusal("unknown-name", f"`{part.text}` is not declared", part.span)
            if not in_flow and (part.op == "interval" or part.text.endswith("'")):
                raise refusal("foreign-syntax", "a derivative or an interval may only stand in a flow", part.span)

    def _learn_constants(self, fixed: Collection[str]) -> dict[str, Bound]:
        constants = known_values([*self.initial, *self.invariant], fixed)
        self.known = {key: bound.value for key, bound in constants.items()}
        return constants

    def _join_unions(self) -> None:
        for union in [part for part in self.initial if part.op == "or" and part.args]:
            self.initial.remove(union)
            self.initial += hull(union, self.known)
            message = "the initial set is a union, and is replaced by one box around it"
            hint = "bounds and `proved` still hold for the original, but a counterexample may start outside it"
            self.warnings.append(warning("dropped-constraint", message, union.span, hint))

    def _rates(self, flow: Sequence[Formula]) -> dict[str, Formula]:
        rates: dict[str, Formula] = {}
        limits: dict[str, list[Formula]] = {}
        for constraint in sorted(flow, key=lambda part: len(_derivatives(part))):
            if len(_derivatives(constraint)) > 1:
                self._bound_rates(limits, rates)
                constraint = _limited(constraint.substitute(rates))
            unknowns = _derivatives(constraint)
            solved = isolate(constraint, unknowns[0], self.known) if len(unknowns) == 1 else None
            if solved is None:
                message = "this flow cannot be solved for one derivative"
                raise refusal("unsupported-model", message, constraint.span, "write it as `x' == ...`")
            derivative, rate = unknowns[0], solved.args[1]
            if solved.op != "==":
                limits.setdefault(derivative, []).append(solved)
            elif derivative not in rates:
                rates[derivative] = self._with_signals(rate, derivative[:-1])
            elif rate != rates[derivative] and self._gap(rate, rates[derivative]) != 0:
                raise refusal("duplicate-equation", f"`{derivative}` has a second, different flow", constraint.span)
        self._bound_rates(limits, rates)
        return {derivative[:-1]: rate for derivative, rate in rates.items()}

    def _bound_rates(self, limits: dict[str, list[Formula]], rates: dict[str, Formula]) -> None:
        """A derivative between two limits is a signal between them."""
        for derivative, comparisons in limits.items():
            used: tuple[Formula, ...] = ()
            if derivative not in rates:
                if (band := self._band(comparisons)) is None:
                    message = f"`{derivative}` needs an equation, or two limits that are a constant apart"
                    raise refusal("unsupported-model", message, comparisons[0].span)
                rates[derivative], used = self._with_signals(band[0], derivative[:-1]), band[1:]
            reason = "the derivative is settled without it"
            self.warnings += dropped([part for part in comparisons if part not in used], "flow constraint", reason)
        limits.clear()

    def _gap(self, upper: Formula, lower: Formula) -> Fraction | None:
        form = linear(excess(Formula("<=", upper.span, (upper, lower))), self.known)
        return None if form is None or form.keys() - {OFFSET} else form.get(OFFSET, Fraction(0))

    def _band(self, solved: Sequence[Formula]) -> tuple[Formula, Formula, Formula] | None:
        """What lies between the closest lower and upper limit that are a constant apart, and those two."""
        pairs = [
            (gap, below, above)
            for below in solved
            for above in solved
            if (below.op[0], above.op[0]) == (">", "<") and (gap := self._gap(above.args[1], below.args[1])) is not None
        ]
        if not pairs:
            return None
        gap, below, above = min(pairs, key=lambda pair: pair[0])
        span, lower, upper = below.span, below.args[1], above.args[1]
        if value(lower, self.known) is not None:
            return Formula("interval", span, (lower, upper)), below, above
        return total([lower, Formula("interval", span, (number(0, span), number(gap, span)))], span), below, above

    def _with_signals(self, formula: Formula, owner: str) -> Formula:
        """Each interval becomes an input of its own."""

        def signal(part: Formula) -> Formula:
            if part.op != "interval":
                return part
            lower, upper = (value(end, self.known) for end in part.args)
            if lower is None or upper is None or lower > upper:
                raise refusal("empty-set", "this is not a range from one number up to another", part.span)
            if lower == upper:
                return part.args[0]
            fresh = name(unused_name(f"w_{owner.replace('.', '_')}", self.variables), part.span)
            self.variables[fresh.text] = Variable(part.span)
            self.signals.add(fresh.text)
            self.invariant += [
                Formula(op, part.span, (fresh, end)) for op, end in zip((">=", "<="), part.args, strict=True)
            ]
            return fresh

        return formula.rewrite(signal)

    def _define_fixed(self, fixed: set[str]) -> None:
        """A fixed variable with no range of its own, such as `w` in `w == k/m`."""
        ranges, _ = collect([*self.initial, *self.invariant], self.known)
        candidates = {key for key in fixed - self.known.keys() - self.automaton.star.keys() if not ranges[key].ends}
        for constraints in (self.initial, self.invariant):
            self._define(constraints, [part for part in constraints if part.names <= fixed], candidates, candidates)

    def _define_free(self, free: set[str]) -> None:
        ranges, rest = collect(self.invariant, self.known)
        unbounded = {key for key in free if not ranges[key].ends}
        self._define(self.invariant, rest, free, unbounded)
        for key in sorted(unbounded - self.definitions.keys()):
            solved = {found: part for part in rest if (found := self._limit_on(key, part))}
            if band := self._band(list(solved)):
                self.definitions[key] = self._with_signals(band[0], key)
                self.invariant = [part for part in self.invariant if part not in (solved[band[1]], solved[band[2]])]
                rest = [part for part in rest if part in self.invariant]

    def _limit_on(self, key: str, constraint: Formula) -> Formula | None:
        if key not in constraint.names or constraint.op not in MIRRORED or constraint not in self.invariant:
            return None
        return isolate(self._without_loops(constraint, key), key, self.known)

    def _define(self, home: list[Formula], pool: list[Formula], candidates: set[str], unbounded: set[str]) -> None:
        """Each equality defines one candidate: by preference one with no range, and one that stands alone."""
        pool = [part for part in pool if part.op == "=="]
        while pool:
            waiting = unbounded - self.definitions.keys()
            pool.sort(key=lambda part: len(part.names & waiting) or len(waiting) + 1)
            equality = pool.pop(0)
            reachable = (self._mentioned(equality) & candidates) - self.definitions.keys()
            alone = [side.text for side in equality.args if side.op == "name"]
            for key in sorted(reachable, key=lambda key: (key not in waiting, [*alone, key].index(key), key)):
                written = self._without_loops(equality, key)
                solved, parts = isolate(written, key, self.known), split(excess(written), key)
                # `i*v == 0` leaves `i` all of its range wherever `v` is zero.
                if solved and parts and (key in unbounded or not self._can_be_zero(parts[0])):
                    self.definitions[key] = solved.args[1]
                    home.remove(equality)
                    break

    def _can_be_zero(self, factor: Formula) -> bool:
        """Whether it varies, or a range plainly takes it to zero. The compiler checks every other divisor."""
        if not self._mentioned(factor) - self.definitions.keys() <= self.fixed:
            return True
        if factor.op in ("mul", "neg"):
            return any(map(self._can_be_zero, factor.args))
        if (form := linear(factor, self.known)) is None:
            return False
        ranges, _ = collect([*self.initial, *self.invariant], self.known)
        reaches = [largest(side, ranges) for side in Row(form, True, factor).sides()]
        return all(reach is not None and reach >= 0 for reach in reaches)

    def _mentioned(self, formula: Formula) -> set[str]:
        """The names in the formula, in their definitions, and so on."""
        found, pending = set(), set(formula.names)
        while pending:
            found.add(key := pending.pop())
            if key in self.definitions:
                pending |= self.definitions[key].names - found
        return found

    def _without_loops(self, formula: Formula, key: str) -> Formula:
        """The formula with each definition that depends on `key` written out, which solves algebraic loops."""
        while looping := {
            other: self.definitions[other]
            for other in formula.names & self.definitions.keys()
            if key in self._mentioned(self.definitions[other])
        }:
            formula = _limited(formula.substitute(looping))
        return formula


def _derivatives(formula: Formula) -> list[str]:
    return [key for key in formula.names if key.endswith("'")]


def _limited(formula: Formula) -> Formula:
    if any(islice(formula.walk(), _LARGEST_FORMULA, None)):
        raise refusal("too-deep", "this grows too large when the definitions in it are written out", formula.span)
    return formula
