"""Taking the equations and initial ranges of some states out of older statements, by rewriting their text.

A saved session is an ordinary file, in which nothing is declared twice. So what a new statement replaces has to go,
also where it is one entry of a vector equation or one pass of a loop.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import accumulate, groupby
from textwrap import indent

from urdl import limits
from urdl.semantics.expressions import Evaluator, bare
from urdl.semantics.hidden.derivatives import antiderivatives, rate_of
from urdl.semantics.matrices import as_matrix, plain_variables, variables
from urdl.semantics.scalars import NO_VARIABLE, Scalar
from urdl.semantics.scope import Abandoned, Binding, Scope
from urdl.shell.session import blocks
from urdl.shell.session.text import is_uncertain_in_place, mentioned, nodes, spliced
from urdl.syntax import tree

_ORDERS, _MOST_DERIVED = 8, 10_000


@dataclass
class Cut:
    """What must go: the `equations` and the `ranges` of these states, and constraints of the same `forms`.

    The joint constraints on a state stay, unless it is `loosened`. The `ousted` equations go as a whole.
    `lines` has the states whose lines go from the blocks with each header, or None where those blocks go as a whole.
    The lines of `redeclared` states go from every block.
    """

    equations: set[int] = field(default_factory=set)
    ranges: set[int] = field(default_factory=set)
    loosened: set[int] = field(default_factory=set)
    forms: set[str] = field(default_factory=set)
    ousted: list[tree.Statement] = field(default_factory=list)
    lines: dict[str, set[int] | None] = field(default_factory=dict)
    redeclared: set[int] = field(default_factory=set)


class Cutter:
    """States are known by their numbers in `scope`. A statement that cannot be evaluated there is left alone."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope.for_query(scope.statement)
        self._evaluator = Evaluator(self._scope)
        self._passes = 0

    def states_called(self, names: set[str]) -> set[int]:
        """With their first few derivatives, and with the variables of those names."""
        bindings = (self._scope.names.get(name) for name in names)
        found = [v for each in bindings if each and each.kind in ("state", "var") for v in each.variables or ()]
        layers = accumulate(range(_ORDERS), lambda below, _: [rate_of(self._scope, v) for v in below], initial=found)
        return set().union(*layers) if len(found) <= _MOST_DERIVED else set(found)

    def ousted(self, new: tree.Statement, older: Sequence[tree.Statement], gone: set[int]) -> list[tree.Statement]:
        """The general equations about what has `gone`, or else the last one that is about the same as the new one."""
        if gone:
            return [each for each in older if isinstance(each, tree.Balance) and self._subjects(each) & gone]
        subjects = self._subjects(new)
        rivals = [each for each in older if tree.Balance in (type(new), type(each)) and self._subjects(each) & subjects]
        return sorted(rivals, key=lambda each: self._subjects(each) == subjects)[-1:]

    def _subjects(self, statement: tree.Statement) -> set[int]:
        """The states of the highest order on an equation's left, or else the variables there."""
        if not isinstance(statement, tree.Equation | tree.Balance):
            return set()
        left = statement.target if isinstance(statement, tree.Equation) else statement.left
        with suppress(Abandoned):
            found = variables(Evaluator(self._scope, uncertain=True).value(left))
            chains = [[variable, *antiderivatives(self._scope, variable)] for variable in found]
            highest = max(map(len, chains), default=0)
            return {chain[-1] for chain in chains if len(chain) == highest}
        return set()

    def claim(self, statement: tree.Statement, cut: Cut, drastic: bool) -> None:
        """Add to `cut` what the statement replaces. If `drastic`, any mention of a state replaces all its `init`."""
        with suppress(Abandoned):
            match statement:
                case tree.Equation():
                    cut.equations.update(self._states(statement.target) or ())
                case tree.Init():
                    for clause in statement.clauses:
                        self._claim_clause(clause, cut, drastic)
                case tree.For():
                    for _ in self._each_pass(statement):
                        for inner in statement.body:
                            self.claim(inner, cut, drastic)
                case tree.Tick():
                    own = Cut()
                    for inner in statement.body:
                        self.claim(inner, own, drastic)
                    cut.lines[self._header(statement)] = own.equations if statement.body else None

    def remainder(self, statement: tree.Statement, cut: Cut) -> list[str] | None:
        """The statements that stand for this one after the cut, or None if it is untouched."""
        with suppress(Abandoned):
            match statement:
                case tree.Equation() if cut.equations:
                    return self._equation(statement, cut)
                case tree.Init() if cut.ranges or cut.forms:
                    clauses = [self._clause(clause, cut) for clause in statement.clauses]
                    kept = _kept(statement.clauses, clauses)
                    return kept and [f"init {', '.join(kept)}"]
                case tree.For():
                    return self._loop(statement, cut)
                case tree.Tick():
                    lines = self.lines_left(statement, cut)
                    return (
                        None
                        if lines is None
                        else [blocks.rewritten(statement, lines)] * any(line != [] for line in lines)
                    )
        return None

    def lines_left(self, block: tree.Tick, cut: Cut) -> list[list[str] | None] | None:
        """The remainder of each statement in the block, or None if all are untouched."""
        gone = cut.lines.get(self._header(block), set())
        if gone is None:
            return [[] for _ in block.body]
        lines = [self.remainder(inner, Cut(gone | cut.redeclared)) for inner in block.body]
        return None if all(line is None for line in lines) else lines

    def _header(self, block: tree.Tick) -> str:
        return "".join([*self._counters(), *blocks.header(block).split()])

    def _counters(self) -> list[str]:
        return [str(each.value) for each in self._scope.names.values() if each.kind == "loop"]

    def _claim_clause(self, clause: tree.Clause | tree.StarClause, cut: Cut, drastic: bool) -> None:
        subjects = self._ranged(clause)
        if subjects is None and isinstance(clause, tree.Clause):
            cut.forms.add(self._form(clause))
        for subject in subjects or ():
            if self._is_others(subject):
                cut.forms.add("others")
            else:
                cut.ranges.update(self._states(subject) or ())
        if drastic:
            cut.loosened |= cut.ranges if subjects else set().union(*self._involved(clause))
            cut.ranges |= cut.loosened

    def _equation(self, equation: tree.Equation, cut: Cut) -> list[str] | None:
        states = self._states(equation.target) or []
        if cut.equations.isdisjoint(states):
            return None
        runs = list(self._runs(states, cut.equations))
        if len(runs) > 1 and is_uncertain_in_place(equation.value):
            return None  # Each copy of the right side would make parameters of its own.
        sides = [(target, self._sliced(equation.value, index)) for target, index in runs]
        return [f"next {target} = {value}" if equation.discrete else f"{target}' = {value}" for target, value in sides]

    def _clause(self, clause: tree.Clause | tree.StarClause, cut: Cut) -> list[str] | None:
        subjects = self._ranged(clause)
        if isinstance(clause, tree.StarClause):
            return [] if any(cut.ranges.intersection(self._states(each) or ()) for each in clause.subjects) else None
        if subjects is None:
            rows = self._involved(clause)
            replaced = all(len(row) == 1 and row <= cut.ranges for row in rows) or any(
                cut.loosened & row for row in rows
            )
            return [] if (rows and replaced) or self._form(clause) in cut.forms else None
        whole, parts = [], []
        for subject in subjects:
            if self._is_others(subject):
                whole += [subject] * ("others" not in cut.forms)
            elif cut.ranges.isdisjoint(states := self._states(subject) or []):
                whole.append(subject)
            else:
                parts += [self._part(clause, subjects, *run) for run in self._runs(states, cut.ranges)]
        if len(whole) == len(subjects):
            return None
        listed = subjects[0].span.to(subjects[-1].span), ", ".join(subject.span.text for subject in whole)
        return [spliced(clause.span, [listed])] * bool(whole) + parts

    def _part(self, clause: tree.Clause, subjects: Sequence[tree.Expression], target: str, index: str) -> str:
        """The clause for a part of a vector, with each bound that is a vector cut to match."""
        changes = [(subjects[0].span.to(subjects[-1].span), target)]
        for side in (*clause.subjects, *clause.operands):
            match bare(side):
                case _ if side in subjects:
                    ends: Sequence[tree.Expression] = ()
                case tree.Matrix(rows=[ends]) if clause.operators == ("in",):
                    pass
                case tree.Call(function=tree.Name(text="interval"), arguments=ends):
                    pass
                case tree.PlusMinus(centre=centre, radius=radius):
                    ends = centre, radius
                case _:
                    ends = (side,)
            changes += [(end.span, f"({self._sliced(end, index)})") for end in ends if not self._is_scalar(end)]
        return spliced(clause.span, changes)

    def _loop(self, loop: tree.For, cut: Cut) -> list[str] | None:
        """One loop for each stretch of passes that keep the same statements."""
        passes = [
            (counter, _kept(loop.body, [self.remainder(inner, cut) for inner in loop.body]))
            for counter in self._each_pass(loop)
        ]
        if all(body is None for _, body in passes):
            return None
        loops = []
        for body, stretch in groupby(passes, key=lambda each: each[1]):
            counters = [counter for counter, _ in stretch]
            first = loop.range.first.span.text if counters[0] == passes[0][0] else counters[0]
            last = loop.range.last.span.text if counters[-1] == passes[-1][0] else counters[-1]
            if body is None:
                loops.append(spliced(loop.span, [(loop.range.span, f"{first}..{last}")]))
            elif body:
                lines = indent("\n".join(body), "    ")
                loops.append(f"for {loop.variable.text} in {first}..{last} {{\n{lines}\n}}")
        return loops

    def _each_pass(self, loop: tree.For) -> Iterator[int]:
        first, last = (self._evaluator.whole(end, "") for end in (loop.range.first, loop.range.last))
        self._passes += max(0, last - first + 1)
        if self._passes > 2 * limits.LOOP_PASSES:
            raise Abandoned
        for counter in range(first, last + 1):
            with self._scope.local(loop.variable.text, Binding("loop", loop.span, Scalar.number(counter))):
                yield counter

    def _ranged(self, clause: tree.Clause | tree.StarClause) -> Sequence[tree.Expression] | None:
        """The states to which the clause gives both ends, or None if it is some other constraint."""
        if isinstance(clause, tree.StarClause):
            return clause.subjects
        match clause.operators, clause.subjects, clause.operands:
            case ("in" | "=",), subjects, ends:
                pass
            case ("<=", "<=") | (">=", ">="), (low,), (subject, high):
                subjects, ends = (subject,), (low, high)
            case _:
                return None
        plain = all(self._is_others(subject) or self._states(subject) for subject in subjects)
        return subjects if plain and not self._has_states(ends) else None

    def _form(self, clause: tree.Clause) -> str:
        """The constraint without its constant sides, so that `x + v <= 2` has the form of `x + v <= 1`."""
        sides = [side for side in (*clause.subjects, *clause.operands) if not self._has_states(side)]
        return "".join([*self._counters(), *spliced(clause.span, [(side.span, "_") for side in sides]).split()])

    def _involved(self, clause: tree.Clause | tree.StarClause) -> list[set[int]]:
        """The states in each of the clause's scalar constraints."""
        sides = (*clause.subjects, *(clause.operands if isinstance(clause, tree.Clause) else ()))
        rows: dict[tuple[int, int], set[int]] = {}
        for position, side in enumerate(sides):
            inner = side.arguments[0] if isinstance(side, tree.Call) and side.function.text == "abs" else side
            if self._has_states(inner) and not self._is_others(inner):
                matrix = as_matrix(self._evaluator.value(inner))
                # Subjects that share a clause are still constrained one by one.
                owner = position if 0 < position < len(clause.subjects) else 0
                for row, variable in zip(matrix.row.tolist(), matrix.variable.tolist(), strict=True):
                    rows.setdefault((owner, row), set()).update({variable} - {NO_VARIABLE})
        return list(rows.values())

    def _runs(self, states: list[int], gone: set[int]) -> Iterator[tuple[str, str]]:
        """Each stretch of one vector that is left, as its own text and as an index into `states`."""
        named = [
            (position, state, *self._scope.variables[state].partition("[")) for position, state in enumerate(states)
        ]
        kept = enumerate(entry for entry in named if entry[1] not in gone)
        for _, stretch in groupby(kept, key=lambda each: (each[1][0] - each[0], each[1][1] - each[0], each[1][2])):
            entries = [entry for _, entry in stretch]
            (first, _, name, bracket, start), (last, *_, end) = entries[0], entries[-1]
            (low, _, primes), high = start.partition("]"), end.partition("]")[0]
            yield f"{name}[{_index(low, high)}]{primes}" if bracket else name, _index(first + 1, last + 1)

    def _sliced(self, value: tree.Expression, index: str) -> str:
        if self._is_scalar(value):
            return value.span.text
        plain = isinstance(value, tree.Name | tree.Group | tree.Call)
        return f"{value.span.text}[{index}]" if plain else f"({value.span.text})[{index}]"

    def _states(self, subject: tree.Expression) -> list[int] | None:
        with suppress(Abandoned):
            return plain_variables(self._evaluator.value(subject))
        return None

    def _is_scalar(self, value: tree.Expression) -> bool:
        return not is_uncertain_in_place(value) and isinstance(self._evaluator.value(value), Scalar)

    def _is_others(self, subject: tree.Expression) -> bool:
        return isinstance(subject, tree.Name) and subject.text == "others" and "others" not in self._scope.names

    def _has_states(self, node: object) -> bool:
        values = (binding.value for name in mentioned(node) if (binding := self._scope.names.get(name)))
        others = any(isinstance(each, tree.Name) and self._is_others(each) for each in nodes(node))
        return others or any(value is not None and value.has_variables for value in values)


def _kept(originals: Sequence[tree.Node], remainders: Sequence[list[str] | None]) -> list[str] | None:
    if all(remainder is None for remainder in remainders):
        return None
    pairs = zip(originals, remainders, strict=True)
    return [
        text for original, remainder in pairs for text in ([original.span.text] if remainder is None else remainder)
    ]


def _index(first: object, last: object) -> str:
    return f"{first}" if first == last else f"{first}..{last}"
