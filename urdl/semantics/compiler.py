"""One compilation of a file's declarations, under one set of overrides."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from sympy import Symbol

from urdl.diagnostics import Span
from urdl.numerics.matrices import ParametricMatrix
from urdl.problem.domain import Domain
from urdl.problem.queries import Closure
from urdl.problem.system import Input, Quantities, System
from urdl.semantics import errors, lowering, matrices
from urdl.semantics.closure import closure
from urdl.semantics.declarations import Declarations
from urdl.semantics.domain import check_conditions
from urdl.semantics.errors import Mistake
from urdl.semantics.files import Files
from urdl.semantics.initial import InitialSet
from urdl.semantics.matrices import Matrix, Value
from urdl.semantics.model import Constraint, ExactModel, Watched
from urdl.semantics.scope import Abandoned, Scope, entry_name
from urdl.spelling import listed
from urdl.syntax import tree


@dataclass(frozen=True)
class Gap:
    """Something that a model still lacks: `phrase` for a status line, and the error that it is in a whole file."""

    phrase: str
    mistake: Mistake
    span: Span


@dataclass(frozen=True, eq=False)
class Compiled:
    """`exact` needs all the equations, and `system` the initial set too. Each part is None after a mistake in it."""

    declared: Declarations
    gaps: tuple[Gap, ...]
    domain: Domain | None
    initial: InitialSet | None
    exact: ExactModel | None
    system: System | None
    outputs: Quantities | None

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
    """`overrides` are lists of clauses, from the weakest to the strongest."""

    file: tree.File
    files: Files
    constants: Mapping[str, object]
    overrides: tuple[Sequence[tree.Clause], ...]
    outer: Scope | None = None
    _variants: dict[tuple[str, ...], Compiled] = field(default_factory=dict, init=False)

    @cached_property
    def base(self) -> Compiled:
        declared = Declarations(Scope(self.files.load, outer=self.outer), self.files)
        with ExitStack() as stack:
            for clauses in reversed(self.overrides):
                stack.enter_context(declared.overrides.applying(clauses))
            declared.bind(self.constants)
            declared.add_file(self.file)
        return _finish(declared)

    def overridden(self, clauses: Sequence[tree.Clause], constants: Mapping[str, object]) -> "Compiler":
        return replace(
            self, constants={**self.constants, **constants}, overrides=(*self.overrides, clauses), outer=self.base.scope
        )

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


def watched(scope: Scope, parts: Sequence[tuple[Sequence[str], Value]]) -> Watched:
    """The named scalars and columns, one below the other."""
    names: list[str] = []
    pieces = []
    for own, value in parts:
        pieces.append((len(names), 0, value))
        names += own
    return Watched(tuple(names), lowering.coefficients(scope, matrices.assemble((len(names), 1), pieces)))


def _positions(scope: Scope) -> dict[Symbol, int]:
    return {parameter.symbol: position for position, parameter in enumerate(scope.parameters)}


def _finish(declared: Declarations) -> Compiled:
    scope, positions = declared.scope, _positions(declared.scope)
    states = scope.of_kind("state")
    gaps = _gaps(declared, states)
    domain, initial, exact, system, outputs = None, None, None, None, None
    constraints: tuple[Constraint, ...] = ()
    with suppress(Abandoned):
        domain, constraints = declared.domain.finish()
        check_conditions(scope, domain, positions)
    if states and not scope.blind and not declared.initial.lacking(states):
        with suppress(Abandoned):
            initial = declared.initial.finish(states)
    if domain is not None and states and not scope.failures and not declared.equations.lacking(states):
        with scope.attempt(declared.equations.spans[states[0]]):
            model = _exact(declared, states, constraints)
            dynamics = _lowered(scope, model.dynamics, positions, lambda row: declared.equations.spans[states[row]])
            names = model.outputs.names
            rows = _lowered(scope, model.outputs.matrix, positions, lambda row: scope.span_of(names[row]))
            exact, outputs = model, Quantities(names, rows)
            inputs = tuple(Input(u.name, float(u.lower), float(u.upper), u.constant) for u in model.inputs)
            if initial:
                tied = frozenset(scope.named([state for state in states if state not in initial.ranges]))
                system = System(model.states, inputs, domain, dynamics, initial.star, model.discrete, tied)
    return Compiled(declared, gaps, domain, initial, exact, system, outputs)


def _exact(declared: Declarations, states: Sequence[int], constraints: tuple[Constraint, ...]) -> ExactModel:
    scope = declared.scope
    outputs = [
        ([entry_name(name, found.value.shape, row, 0) for row in range(found.value.shape[0])], found.value)
        for name, found in scope.names.items()
        if found.kind == "output" and found.value is not None
    ]
    return ExactModel(
        states=tuple(scope.named(states)),
        inputs=tuple(declared.inputs),
        parameters=tuple(scope.parameters),
        constraints=constraints,
        dynamics=lowering.coefficients(scope, declared.equations.right_sides(states)),
        outputs=watched(scope, outputs),
        discrete=declared.equations.discrete,
    )


def _lowered(
    scope: Scope, matrix: Matrix, positions: Mapping[Symbol, int], span_of: Callable[[int], Span], top: int = 0
) -> ParametricMatrix:
    """Halves the matrix to find the row of a number that floating point cannot hold."""
    try:
        return lowering.lower(matrix, positions)
    except Mistake as mistake:
        rows, columns = matrix.shape
        for half in (range(rows // 2), range(rows // 2, rows)) if rows > 1 else ():
            _lowered(scope, matrix.block(half, range(columns)), positions, span_of, top + half.start)
        raise scope.fail(mistake, span_of(top)) from None


def _gaps(declared: Declarations, states: Sequence[int]) -> tuple[Gap, ...]:
    scope, gaps = declared.scope, []
    if not declared.equations.broken and (names := scope.named(declared.equations.lacking(states))):
        mistake = errors.missing_equation(names, declared.equations.discrete)
        gaps.append(Gap(f"an equation for {listed(names, 3)}", mistake, scope.span_of(names[0])))
    if not declared.initial.broken and (names := scope.named(declared.initial.lacking(states))):
        gaps.append(Gap(f"`init` for {listed(names, 3)}", errors.missing_init(names), scope.span_of(names[0])))
    return () if scope.blind else tuple(gaps)
