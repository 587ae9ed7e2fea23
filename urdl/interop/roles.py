"""Decides what each variable of an automaton is in URDL, and what becomes of each constraint."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from urdl.diagnostics import Diagnostic
from urdl.interop.automaton import Automaton, Variable, backquoted, refusal, warning
from urdl.interop.equations import Equations, dropped, solve
from urdl.interop.formulas import (
    MIRRORED,
    OFFSET,
    Formula,
    Linear,
    excess,
    from_linear,
    linear,
    name,
    number,
    simplified,
    value,
)
from urdl.interop.linearity import Dependence, coefficients
from urdl.interop.ranges import Bound, Range, Ranges, Row, collect, completed, decided, is_implied, single_bound


@dataclass(frozen=True)
class Translation:
    """A model in URDL's terms, still under its original names."""

    variables: Mapping[str, Variable]
    constants: Mapping[str, Formula]
    parameters: Mapping[str, Range]
    varying: Mapping[str, Range]
    domain: Sequence[Formula]
    signals: Mapping[str, Range]
    constant_inputs: Mapping[str, Range]
    lets: Mapping[str, Formula]
    rates: Mapping[str, Formula]
    outputs: Mapping[str, Formula]
    initial: Mapping[str, Range]
    joint: Sequence[Formula]
    watched: Sequence[str]
    forbidden: Sequence[Formula]
    horizon: Formula | None
    warnings: Sequence[Diagnostic]


def translate(automaton: Automaton) -> Translation:
    return _Translator(automaton, solve(automaton)).translation()


class _Translator:
    def __init__(self, automaton: Automaton, equations: Equations) -> None:
        self.automaton, self.equations = automaton, equations
        self.variables, self.fixed = equations.variables, equations.fixed
        self.warnings = [*automaton.warnings, *equations.warnings]
        self.roots = Dependence(equations.definitions)
        self.constraints = [*equations.initial, *equations.invariant]
        numbers = self._numbers()
        # The forbidden set comes last, so that a model's own nonlinear term is the one that is reported.
        sides = [excess(part) for whole in automaton.forbidden for part in whole.walk() if part.op in MIRRORED]
        found = coefficients(equations, [*equations.rates.values(), *equations.definitions.values(), *sides], numbers)
        self.constants = {key: bound for key, bound in equations.constants.items() if key in numbers or key in found}
        self.known = {key: bound.value for key, bound in self.constants.items()}
        self.varying = found & equations.signals
        declared = {key for key in self.fixed if self.variables[key].parameter}
        self.parameters = (found | declared) - self.known.keys() - self.varying
        self.free = self.variables.keys() - self.fixed - equations.rates.keys() - equations.definitions.keys()
        self.forms: dict[str, Linear | None] = {}
        for key, formula in equations.definitions.items():
            self.forms[key] = self._form(formula)

    def _numbers(self) -> set[str]:
        """The variables with one value that are declared constant, or that take part in another's bound."""
        in_bounds = {key for part in self.constraints if len(part.names) > 1 for key in part.names}
        return {key for key in self.equations.constants if self.variables[key].constant or key in in_bounds}

    def translation(self) -> Translation:
        equations = self.equations
        timeless = [part for part in equations.initial if self.roots(part) <= self.fixed]
        always, _ = self._ranges([*equations.invariant, *timeless])
        start, rows = self._ranges([part for part in self.constraints if not self.roots(part) & self.free])
        states = self._states(rows)
        domain, joint = self._joint(rows, states)
        horizon = self._horizon(always, start)
        self._warn_of_initial(always)
        self._warn_of_invariants(start, always)
        forbidden = self._forbidden(states[0])
        rates = {key: equations.rates.get(key, number(0, self.variables[key].span)) for key in states}
        ranges = {key: (always if key in self.free else start)[key] for key in self.variables}
        used = self._used(ranges, states, [*rates.values(), *forbidden, *domain, *joint])
        self._check_bounded(used - equations.definitions.keys() - self.known.keys(), joint, ranges)
        self._warn_of_unused(used)
        ranges = _among(ranges, used)
        lets = self._closure([*rates.values(), *equations.definitions.values()])
        inputs = self.fixed - self.parameters - self.known.keys() - set(states)
        definitions = {key: formula for key, formula in equations.definitions.items() if key in used}
        return Translation(
            {key: variable for key, variable in self.variables.items() if key in used},
            {key: bound.formula for key, bound in self.constants.items() if key in used},
            _among(ranges, self.parameters),
            _among(ranges, self.varying),
            domain,
            _among(ranges, self.free - self.varying),
            _among(ranges, inputs),
            {key: formula for key, formula in definitions.items() if key in lets},
            rates,
            {key: formula for key, formula in definitions.items() if key not in lets},
            _among(ranges, rates),
            joint,
            self._watched(used, start),
            forbidden,
            horizon,
            self.warnings,
        )

    def _form(self, formula: Formula) -> Linear | None:
        """The affine form over undefined variables."""
        form = linear(formula, self.known)
        if form is None or not any(key in self.forms for key in form):
            return form
        parts = {key: self.forms[key] for key in form if key in self.forms}
        written = {key: from_linear(part, formula.span) for key, part in parts.items() if part is not None}
        return linear(formula.substitute(written), self.known) if len(written) == len(parts) else None

    def _row(self, comparison: Formula) -> Row | None:
        if comparison.op not in MIRRORED:
            return None
        flipped = replace(comparison, args=comparison.args[::-1]) if comparison.op[0] == ">" else comparison
        form = self._form(excess(flipped))
        return None if form is None else Row(form, comparison.op == "==", comparison)

    def _written_out(self, constraint: Formula) -> Formula:
        """The constraint over undefined variables, where it is affine in them."""
        row = self._row(constraint) if any(key in self.forms for key in constraint.names) else None
        if row is None:
            return constraint
        span, form = constraint.span, {key: factor for key, factor in row.form.items() if key != OFFSET}
        return Formula(
            "==" if row.equal else "<=", span, (from_linear(form, span), number(-row.form.get(OFFSET, 0), span))
        )

    def _ranges(self, constraints: Sequence[Formula]) -> tuple[Ranges, list[Row]]:
        ranges, rest = collect(map(self._written_out, constraints), self.known)
        rows = [row for part in rest if (row := self._row(part)) and not is_implied(row, ranges)]
        return completed(ranges, rows), rows

    def _states(self, rows: Sequence[Row]) -> list[str]:
        """A fixed variable that a constraint ties to a parameter is one too. One tied to others is a state."""
        while (
            tied := {
                key for row in rows if row.names <= self.fixed and row.names & self.parameters for key in row.names
            }
            - self.parameters
        ):
            self.parameters |= tied
        for key in self.parameters & self.automaton.star.keys():
            message = f"`{key}` multiplies another variable, so its range must not share a Taylor model's coordinates"
            raise refusal("unsupported-model", message, self.variables[key].span)
        joined = {key for row in rows for key in row.names} | self.automaton.star.keys()
        still = {key for key in self.fixed if key in joined or not self.variables[key].constant}
        chosen = self.equations.rates.keys() | (still - self.parameters - self.known.keys())
        if not chosen:
            raise refusal("unsupported-model", "no variable of this model has a flow", self.automaton.initial.span)
        return [key for key in self.variables if key in chosen]

    def _joint(self, rows: Sequence[Row], states: Sequence[str]) -> tuple[list[Formula], list[Formula]]:
        """The `domain` and `init` lines with several variables, and a warning for each that fits neither."""
        closed = [(row.names, replace(row.source, op=row.source.op[0] + "=")) for row in rows]
        domain = [part for names, part in closed if names <= self.parameters]
        joint = [part for names, part in closed if names.issubset(states)]
        mixed = [part for _, part in closed if part not in domain and part not in joint]
        self.warnings += dropped(mixed, "constraint", "an initial range cannot depend on a parameter")
        return domain, joint

    def _warn_of_initial(self, always: Ranges) -> None:
        rows = [(part, self._row(part)) for part in self.equations.initial]
        on_inputs = [part for part, row in rows if row and self.roots(part) & self.free and not is_implied(row, always)]
        self.warnings += dropped(on_inputs, "initial constraint", "an input may start anywhere in its range")
        curved = [part for part, row in rows if row is None and part.args]
        self.warnings += dropped(curved, "initial constraint", "only linear ones are kept")

    def _speed(self, key: str) -> Fraction | None:
        """The constant rate of a clock."""
        return value(self.equations.rates[key], self.known) if key in self.equations.rates else None

    def _watched(self, used: Collection[str], start: Ranges) -> list[str]:
        """Other tools need a clock to plot against time. Here each set carries its time."""
        watched = [key for key in self.automaton.watched if key in used]
        clocks = [key for key in watched if self._speed(key) == 1 and start[key].is_point]
        return [key for key in watched if key not in clocks] or clocks

    def _horizon(self, always: Ranges, start: Ranges) -> Formula | None:
        """The stated horizon or, if that is sooner, the time by which the invariant stops a clock."""
        stated, ends = self.automaton.horizon, []
        if stated and (length := value(stated, {})) is None:
            raise refusal("foreign-syntax", "the time horizon must be a number", stated.span)
        if stated and length is not None and length >= 0:
            ends.append(Bound(stated, length))
        for key in self.equations.rates:
            if speed := self._speed(key):
                first, last = (
                    (start[key].lower, always[key].upper) if speed > 0 else (start[key].upper, always[key].lower)
                )
                if first and last:
                    length = (last.value - first.value) / speed
                    ends.append(Bound(number(length, last.formula.span), length))
        if ends:
            return min(ends, key=lambda end: end.value).formula
        span = (stated or self.automaton.initial).span
        if self.automaton.forbidden:
            message = "the forbidden set cannot be checked without a finite time horizon"
            raise refusal("missing-horizon", message, span, "give a positive `time-horizon` (in Flow*, `time`)")
        hint = "add a line such as `reach during [0, 10]`"
        self.warnings.append(warning("missing-horizon", "there is no finite time horizon, so no query", span, hint))
        return None

    def _warn_of_invariants(self, start: Ranges, always: Ranges) -> None:
        lost = [part for part in self.equations.invariant if not self._is_kept(part, start, always)]
        on_inputs = [part for part in lost if self.roots(part) <= self.free | self.fixed]
        self.warnings += dropped(on_inputs, "invariant", "each input keeps to a range of its own")
        on_states = [part for part in lost if not self.roots(part) <= self.free | self.fixed]
        self.warnings += dropped(on_states, "invariant", "in URDL no run ends before the horizon")

    def _is_kept(self, invariant: Formula, start: Ranges, always: Ranges) -> bool:
        """Whether the ranges of the inputs, the initial set and the horizon between them say all that it says."""
        row = self._row(invariant)
        if row is None:
            return decided(invariant, self.known) is not None
        if row.names <= self.fixed:
            return True
        if row.names <= self.free | self.fixed:
            return is_implied(row, always)
        found = single_bound(invariant, self.known)
        if found is None or not (speed := self._speed(found[0])):
            return False
        return start[found[0]].is_point or found[1][0] == (">" if speed > 0 else "<")

    def _forbidden(self, state: str) -> list[Formula]:
        def settle(part: Formula) -> Formula:
            truth = decided(part, self.known) if part.op in MIRRORED else None
            return part if truth is None else Formula("and" if truth else "or", part.span)

        regions = []
        for original in self.automaton.forbidden:
            region = simplified(original.rewrite(settle))
            if region.args:
                regions.append(region)
            elif region.op == "and":
                message = "this forbids every state, so the model is unsafe from the start"
                self.warnings.append(warning("assumed-meaning", message, original.span))
                sides = (name(state, region.span), number(0, region.span))
                regions.append(
                    Formula("or", region.span, tuple(Formula(op, region.span, sides) for op in ("<=", ">=")))
                )
            else:
                self.warnings.append(
                    warning("dropped-property", "this forbids no state, and is dropped", original.span)
                )
        return regions

    def _used(self, ranges: Mapping[str, Range], states: Sequence[str], formulas: Sequence[Formula]) -> set[str]:
        """What these formulas need, and each output or watched variable whose value is bounded."""
        bounded = {key for key, extent in ranges.items() if extent.ends} | {*states, *self.known}
        outputs = {key: part for key, part in self.equations.definitions.items() if self.roots(part) <= bounded}
        used = self._closure([*formulas, *outputs.values()]) | {*states, *outputs}
        used |= bounded.intersection(self.automaton.watched)
        ends = [end.formula for key in used for end in (ranges[key].lower, ranges[key].upper) if end]
        return used | self._closure(ends)

    def _closure(self, formulas: Sequence[Formula]) -> set[str]:
        """The names in these formulas, in their definitions, and so on."""
        found = {key for formula in formulas for key in formula.names}
        definitions = {key: bound.formula for key, bound in self.constants.items()} | dict(self.equations.definitions)
        for key in reversed(definitions):
            if key in found:
                found |= definitions[key].names
        return found

    def _check_bounded(self, used: set[str], joint: Sequence[Formula], ranges: Mapping[str, Range]) -> None:
        # The compiler can tell whether joint constraints bound a state.
        left_to_compiler = {key for part in joint for key in part.names} | self.automaton.star.keys()
        for key, variable in self.variables.items():
            if key in used and key in self.free and not ranges[key].ends:
                message = f"`{key}` has no flow, and the invariant gives it no range, so it can take any value"
                hint = "bound it in the invariant, give it a flow, or declare it constant and give its value"
                raise refusal("unbounded-input", message, variable.span, hint)
        loose = used - self.free - left_to_compiler
        if missing := [key for key in self.variables if key in loose and not ranges[key].ends]:
            more = f" and {len(missing) - 8} more" if len(missing) > 8 else ""
            message = f"the initial set does not bound {backquoted(missing[:8])}{more}"
            raise refusal("missing-init", message, self.automaton.initial.span, "give each a value, or both bounds")

    def _warn_of_unused(self, used: Collection[str]) -> None:
        if unused := [key for key in self.variables if key not in used]:
            message = f"no equation or property depends on these, so they are dropped: {backquoted(unused)}"
            self.warnings.append(warning("dropped-variable", message, self.variables[unused[0]].span))


def _among(ranges: Mapping[str, Range], names: Collection[str]) -> dict[str, Range]:
    return {key: extent for key, extent in ranges.items() if key in names}
