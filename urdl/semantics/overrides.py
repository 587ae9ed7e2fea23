"""Overrides from `with` and `--set`, each applied where its name is declared."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from urdl.semantics import algebra, errors, matrices
from urdl.semantics.expressions import Evaluator, states_in
from urdl.semantics.initial import InitLines
from urdl.semantics.ranges import Range
from urdl.semantics.scalars import Scalar
from urdl.semantics.scope import Scope
from urdl.semantics.transfer.filters import Filter
from urdl.syntax import tree
from urdl.syntax.tokens import is_place


@dataclass(frozen=True)
class _Override:
    name: tree.Name
    subject: tree.Expression
    operator: str
    value: tree.Expression
    evaluator: Evaluator


class Overrides:
    """A stack of lists of overrides. An outer list beats an inner one, and a later clause an earlier one."""

    def __init__(self, scope: Scope, initial: InitLines) -> None:
        self._scope, self._initial = scope, initial
        self._stack: list[dict[str, list[_Override]]] = []

    @contextmanager
    def applying(self, clauses: Sequence[tree.Clause], outer: Scope | None = None) -> Iterator[None]:
        """They hold for the names that are declared inside the block, and may mention any constant of `outer`."""
        scope = self._scope
        earlier = set(scope.names) if clauses and self._stack else set()
        first_place = len(scope.places)
        self._stack.append(self._by_name(clauses, Evaluator(scope, outer=outer)))
        yield
        places = dict.fromkeys(scope.places[first_place:]) if clauses else {}
        for name, overrides in self._stack.pop().items():
            binding = None if name in earlier else scope.names.get(name)
            for override in overrides:
                with scope.attempt(override.subject.span):
                    if name in places:
                        continue
                    if is_place(name):
                        raise scope.give_up() if scope.failures else errors.unknown_place(name, list(places))
                    if binding is None:
                        known = [other for other in scope.names if other not in earlier]
                        raise scope.give_up() if scope.blind else errors.unknown_override(name, known)
                    if binding.kind in ("output", "var") or isinstance(binding.value, Filter):
                        raise errors.cannot_override(name, "let" if binding.kind == "const" else binding.kind)
                    if binding.kind != "state" and tree.is_primed(override.subject):
                        raise errors.not_states(name, binding.kind)
                    if binding.kind == "state":
                        states = states_in(override.evaluator, override.subject)
                        ends = self._ends(override)
                        self._check_scalar(override, ends, (len(states), 1))
                        self._initial.override(states, ends, override.subject.span)

    def of_constant(self, name: str, declared: Range) -> Range:
        """A whole new value may have another shape. A range of scalars applies to each entry."""
        for override in self._for(name):
            ends = self._ends(override)
            spread = isinstance(ends.lower, Scalar) and override.evaluator.is_range(override.operator, override.value)
            whole = override.subject is override.name and not spread and override.operator == "="
            declared = ends if whole else self._applied(override, ends, declared)
        return declared

    def of_range(self, name: str, declared: Range) -> Range:
        for override in self._for(name):
            declared = self._applied(override, self._ends(override), declared)
        return declared

    def of_let(self, name: str, declared: Range) -> Range:
        """A `let` cannot be overridden, but a parameter that is named after one of its entries can."""
        for override in self._for(name):
            rows, columns = self._selection(override, declared)
            width = algebra.block(algebra.difference(declared.upper, declared.lower), rows, columns)
            if matrices.count(width) != 1 or width == Scalar({}):
                raise self._scope.fail(errors.cannot_override(name, "let"), override.subject.span)
        return self.of_range(name, declared)

    def __contains__(self, name: str) -> bool:
        return any(name in level for level in self._stack)

    def _for(self, name: str) -> list[_Override]:
        return [override for level in reversed(self._stack) for override in level.get(name, ())]

    def _ends(self, override: _Override) -> Range:
        return override.evaluator.ends(override.operator, override.value)

    def _selection(self, override: _Override, declared: Range) -> tuple[range, range]:
        if isinstance(override.subject, tree.Index):
            return override.evaluator.selection(override.subject, declared.shape)
        return range(declared.shape[0]), range(declared.shape[1])

    def _applied(self, override: _Override, ends: Range, declared: Range) -> Range:
        with self._scope.blame(override.value.span):
            rows, columns = self._selection(override, declared)
            self._check_scalar(override, ends, (len(rows), len(columns)))
            return declared.replacing(rows, columns, ends)

    def _check_scalar(self, override: _Override, ends: Range, shape: matrices.Shape) -> None:
        """`w = [1, 2]` is the usual slip for a range."""
        if shape == (1, 1) != ends.shape:
            mistake = errors.vector_for_scalar(override.subject.span.text, ends.shape)
            raise self._scope.fail(mistake, override.value.span)

    def _by_name(self, clauses: Iterable[tree.Clause], evaluator: Evaluator) -> dict[str, list[_Override]]:
        found: dict[str, list[_Override]] = {}
        for clause in clauses:
            for subject in clause.subjects:
                name = tree.root(subject)
                assert isinstance(name, tree.Name)
                found.setdefault(name.text, []).append(
                    _Override(name, subject, clause.operators[0], clause.operands[0], evaluator)
                )
        return found


def check_distinct(scope: Scope, clauses: Iterable[tree.Clause]) -> None:
    """One `with` that sets the same thing twice has two readings."""
    seen: set[str] = set()
    for subject in (subject for clause in clauses for subject in clause.subjects):
        text = "".join(subject.span.text.split())
        if text in seen:
            scope.report(errors.duplicate_override(text), subject.span)
        seen.add(text)
