"""One compilation of a file's declarations, under one set of overrides."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from sympy import Symbol

from urdl.diagnostics import Span
from urdl.problem.domain import Domain
from urdl.problem.queries import Closure
from urdl.problem.system import System
from urdl.semantics import errors
from urdl.semantics.changing.blocks import ExactBlock
from urdl.semantics.closure import closure
from urdl.semantics.declarations import Declarations
from urdl.semantics.domain import check_conditions
from urdl.semantics.equations import Solution
from urdl.semantics.errors import Mistake
from urdl.semantics.files import Files
from urdl.semantics.initial import InitialSet
from urdl.semantics.model import Constraint, ExactModel
from urdl.semantics.normal_form import Named, NormalForm, of_kind
from urdl.semantics.scope import Abandoned, Scope
from urdl.spelling import listed
from urdl.syntax import tree
from urdl.threads import without_collection


@dataclass(frozen=True)
class Gap:
    """Something that a model still lacks: `phrase` for a status line, and the error that it is in a whole file."""

    phrase: str
    mistake: Mistake
    span: Span


@dataclass(frozen=True, eq=False)
class Compiled:
    """`form` needs all the equations, and `system` the initial set too. Each part is None after a mistake in it."""

    declared: Declarations
    gaps: tuple[Gap, ...]
    domain: Domain | None
    initial: InitialSet | None
    form: NormalForm | None

    @property
    def is_empty(self) -> bool:
        return _first_span(self.scope) is None

    @property
    def exact(self) -> ExactModel | None:
        return self.form.exact if self.form else None

    @property
    def system(self) -> System | None:
        return self.form.system if self.form else None

    @property
    def scope(self) -> Scope:
        return self.declared.scope

    @cached_property
    def positions(self) -> dict[Symbol, int]:
        return _positions(self.scope)

    @cached_property
    def closure(self) -> Closure | None:
        return None if self.exact is None else closure(self.exact)


@dataclass(frozen=True, eq=False)
class Compiler:
    """`overrides` are lists of clauses, from the weakest to the strongest.

    `outers` has, for each list after the first, the model as it was without that list and the later ones.
    """

    file: tree.File
    files: Files
    constants: Mapping[str, object]
    overrides: tuple[Sequence[tree.Clause], ...]
    outers: tuple[Scope, ...] = ()
    _variants: dict[tuple[str, ...], Compiled] = field(default_factory=dict, init=False)

    @cached_property
    @without_collection()
    def base(self) -> Compiled:
        declared = Declarations(Scope(self.files.load), self.files)
        with ExitStack() as stack:
            for clauses, outer in zip(self.overrides[::-1], (*self.outers[::-1], None), strict=True):
                stack.enter_context(declared.overrides.applying(clauses, outer))
            declared.bind(self.constants)
            declared.add_file(self.file)
        return _finish(declared)

    def overridden(self, clauses: Sequence[tree.Clause], constants: Mapping[str, object]) -> "Compiler":
        overrides, outers = (*self.overrides, clauses), (*self.outers, self.base.scope)
        return replace(self, constants={**self.constants, **constants}, overrides=overrides, outers=outers)

    def variant(self, clauses: Sequence[tree.Clause]) -> Compiled:
        """The model under a query's `with`. The last one is kept, as queries in a row often share it."""
        if not clauses:
            return self.base
        key = tuple(clause.span.text for clause in clauses)
        found = self._variants.pop(key, None) or self.overridden(clauses, {}).base
        self._variants.clear()
        if not found.scope.failures:
            self._variants[key] = found
        return found


def _positions(scope: Scope) -> dict[Symbol, int]:
    return {parameter.symbol: position for position, parameter in enumerate(scope.parameters)}


def _first_span(scope: Scope) -> Span | None:
    """Of the first state, variable or output. A model with none is empty."""
    return next((found.span for found in scope.names.values() if found.kind in ("state", "var", "output")), None)


def _finish(declared: Declarations) -> Compiled:
    scope, equations = declared.scope, declared.equations
    declared.check_built_ins()
    scope.time = scope.time or (False, None)
    solution, domain, initial, form = None, None, None, None
    constraints: tuple[Constraint, ...] = ()
    blocks: tuple[ExactBlock, ...] = ()
    if (span := _first_span(scope)) is not None:
        with scope.attempt(span):
            equations.hold(declared.ticks.assigned)
            solved = equations.finish()
            blocks, solution = declared.ticks.finish(solved) if solved else (), solved
        if solution is not None:
            declared.initial.check_rates(equations.states)
        if not scope.blind and not declared.initial.lacking(equations.states):
            with scope.attempt(span):
                initial = declared.initial.finish(equations.states, solution, declared.inputs, blocks)
    with suppress(Abandoned):
        domain, constraints = declared.domain.finish()
        check_conditions(scope, domain, _positions(scope))
    if span is not None and domain is not None and solution is not None and not scope.failures:
        with scope.attempt(span):
            named, inputs = _resolved(scope, solution), tuple(declared.inputs)
            found = NormalForm(
                scope, solution, blocks, named, inputs, constraints, domain, initial, equations.spans, span
            )
            form = found.checked()
    return Compiled(declared, _gaps(declared), domain, initial, form)


def _resolved(scope: Scope, solution: Solution) -> Named:
    found = []
    for names, value in (*of_kind(scope, "output"), *of_kind(scope, "var")):
        with scope.blame(scope.span_of(names[0])):
            found.append((names, solution.resolved(scope, value)))
    return found


def _gaps(declared: Declarations) -> tuple[Gap, ...]:
    scope, equations, gaps = declared.scope, declared.equations, []
    if not equations.broken and (names := scope.named(equations.lacking)):
        mistake = errors.missing_equation(names, scope.discrete, scope.kinds[equations.lacking[0]] == "state")
        gaps.append(Gap(f"an equation for {listed(names, 3)}", mistake, scope.span_of(names[0])))
    if not declared.initial.broken and (names := scope.named(declared.initial.lacking(equations.states))):
        gaps.append(Gap(f"`init` for {listed(names, 3)}", errors.missing_init(names), scope.span_of(names[0])))
    return () if scope.blind else tuple(gaps)
