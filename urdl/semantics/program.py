"""The compiler's front door: from a parsed file to its model, its queries and its diagnostics."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from urdl import limits
from urdl.diagnostics import Diagnostic, Span
from urdl.numerics.matrices import ParametricMatrix
from urdl.problem.queries import Closure, Query, TimedQuery, Tune, Verify
from urdl.problem.system import Quantities, System
from urdl.semantics import errors, matrices, show
from urdl.semantics.compiler import Compiled, Compiler
from urdl.semantics.declarations import QUERIES
from urdl.semantics.errors.design import tuning_has_no_plot
from urdl.semantics.files import Files, Resolve
from urdl.semantics.overrides import check_distinct
from urdl.semantics.queries import QueryCompiler
from urdl.semantics.scalars import Scalar
from urdl.semantics.scope import Abandoned, Kind, Scope
from urdl.semantics.stepinfo import StepInfoCompiler
from urdl.semantics.tuning import compile_tune
from urdl.syntax import tree


@dataclass(frozen=True)
class Symbol:
    """A declared name. `shape` is None after a mistake in it. `range` holds all entries; a state's is at time 0."""

    name: str
    kind: Kind
    span: Span
    shape: tuple[int, int] | None
    range: tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Program:
    """`diagnostics` include the parser's. Where one is an error, there are no `queries`."""

    queries: tuple[Query, ...]
    diagnostics: tuple[Diagnostic, ...]
    _compiler: Compiler = field(repr=False)
    _partial: bool = field(repr=False)

    @property
    def failed(self) -> bool:
        return any(diagnostic.severity == "error" for diagnostic in self.diagnostics)

    @property
    def system(self) -> System | None:
        """The model without any query's overrides, once it is complete and right."""
        return self._compiler.base.system

    @property
    def outputs(self) -> Quantities | None:
        form = self._compiler.base.form
        return form.outputs if form else None

    def as_written(self) -> tuple[Sequence[str], ParametricMatrix, Quantities]:
        """The states, dynamics and outputs of a complete model, whatever its start."""
        assert self._compiler.base.form is not None
        form = self._compiler.base.form.unshifted()
        return form.exact.states, form.dynamics, form.outputs

    @property
    def state_sizes(self) -> dict[str, int]:
        """Each declared state's size or, where some derivative is a state too, each entry by itself."""
        scope, states = self.scope, self._compiler.base.declared.equations.states
        if any(scope.kinds[state] == "rate" for state in states):
            return dict.fromkeys(scope.named(states), 1)
        return {name: len(own.variables or ()) for name, own in scope.names.items() if own.kind == "state"}

    @property
    def scope(self) -> Scope:
        """The declared names, with which the REPL works out what a statement replaces."""
        return self._compiler.base.scope

    @property
    def missing(self) -> tuple[str, ...]:
        """What the model still lacks, in phrases such as "an equation for `x`"."""
        base = self._compiler.base
        return ("a state",) if base.is_empty else tuple(gap.phrase for gap in base.gaps)

    @cached_property
    def summary(self) -> str:
        """The text of `show model`. Its first line gives the model's size."""
        return show.summary_text(self._compiler.base)

    @cached_property
    def symbols(self) -> tuple[Symbol, ...]:
        base = self._compiler.base
        return tuple(
            Symbol(name, found.kind, found.span, found.value.shape if found.value else None, _hull(base, name))
            for name, found in base.scope.names.items()
        )

    def closure(self) -> Closure | None:
        """The LME report, once every state has its equation."""
        return self._compiler.base.closure

    def ask(
        self, statements: Iterable[tree.Query], earlier: Iterable[Query] = (), above: Iterable[tree.Statement] = ()
    ) -> "Program":
        """The same model with these queries, and their diagnostics alone.

        A `plot` may draw on the `earlier` queries, and a `tune` on the statements `above`. The model is compiled again
        only for a query that has overrides.
        """
        asked = _Queries(self._compiler, self._partial)
        asked.labels.update({query.label: query.span for query in earlier if isinstance(query, TimedQuery)})
        asked.above += above
        for statement in statements:
            asked.add(statement, len(self._compiler.file.statements))
        return _program(asked, self.diagnostics if self._compiler.base.scope.failures else ())

    def override(self, clauses: Sequence[tree.Clause], constants: Mapping[str, object] | None = None) -> "Program":
        """The program with these overrides, which beat the earlier ones, and with more names bound to arrays."""
        return _compile(self._compiler.overridden(clauses, constants or {}), self._partial)


def compile_program(
    file: tree.File,
    resolve: Resolve,
    overrides: Sequence[tree.Clause] = (),
    constants: Mapping[str, object] | None = None,
    partial: bool = False,
) -> Program:
    """Never raises for a mistake in the input.

    `overrides` are those of `--set`, where a later one beats an earlier one. `constants` binds names to numbers and to
    NumPy or SciPy arrays. Where `partial`, a state may lack its equation or `init` until a query needs it.
    """
    return _compile(Compiler(file, Files(resolve), constants or {}, (overrides,)), partial)


def _compile(compiler: Compiler, partial: bool) -> Program:
    base, asked = compiler.base, _Queries(compiler, partial)
    for position, statement in enumerate(compiler.file.statements):
        if asked.failed and len(asked.diagnostics) > 2 * limits.DIAGNOSTICS:
            break
        if isinstance(statement, QUERIES):
            asked.add(statement, position)
        elif isinstance(statement, tree.Broken):
            asked.labels.update(dict.fromkeys([None, *(name.text for name in statement.declares)], statement.span))
            asked.above.append(statement)
    found = list(base.scope.diagnostics.values())
    if not partial:
        found += [gap.mistake.at(gap.span) for gap in base.gaps]
    if base.system is not None and not asked.failed and not partial:
        found += _unused(base, base.scope.used | asked.used)
    return _program(asked, found)


class _Queries:
    """Compiles queries in order, each on the model that its overrides give."""

    def __init__(self, compiler: Compiler, partial: bool) -> None:
        self.compiler, self.partial = compiler, partial
        self.found: list[Query] = []
        self.diagnostics: dict[object, Diagnostic] = {}
        self.labels: dict[str | None, Span] = {}
        self.above: list[tree.Statement] = []
        self.used: set[str] = set()
        self.failed = False

    def add(self, node: tree.Query, position: int) -> None:
        settings = None if isinstance(node, tree.Show | tree.Lme | tree.Plot) else node.settings
        clauses = settings.overrides if settings else ()
        # The overrides of a `tune` are for the queries that it is to meet.
        base, model = self.compiler.base, self.compiler.variant(() if isinstance(node, tree.Tune) else clauses)
        scope = model.scope.for_query(position)
        check_distinct(scope, clauses)
        if model is not base:
            self._note_overridden(model, clauses[0].span.to(clauses[-1].span))
        with suppress(Abandoned):
            self.found.append(self._compiled(model, scope, node))
        reported = {gap.mistake.code for gap in base.gaps if not self.partial}
        for key, diagnostic in scope.diagnostics.items():
            if diagnostic.code not in reported and key not in base.scope.diagnostics:
                self.diagnostics.setdefault(diagnostic.code if diagnostic.code == "no-states" else key, diagnostic)
        self.above.append(node)
        if settings is not None and not isinstance(node, tree.Tune):
            self.labels.setdefault(settings.label.text if settings.label else None, node.span)
        self.used |= scope.used | model.scope.used
        self.failed |= bool(scope.failures or model.scope.failures)

    def _compiled(self, model: Compiled, scope: Scope, node: tree.Query) -> Query:
        tunings = {
            each.settings.label.text: each.span
            for each in self.above
            if isinstance(each, tree.Tune) and each.settings.label
        }
        taken = tunings | self.labels
        if isinstance(node, tree.Plot):
            for label in (label for label in node.labels if label.text in tunings.keys() - self.labels):
                raise scope.fail(tuning_has_no_plot(label.text), label.span)
        elif not isinstance(node, tree.Show | tree.Lme) and (own := node.settings.label) and own.text in taken:
            scope.report(errors.duplicate_label(own.text, taken[own.text]), own.span)
        if isinstance(node, tree.Tune):
            return self._tune(scope, node)
        kind = StepInfoCompiler if isinstance(node, tree.StepInfo) else QueryCompiler
        return kind(model, scope, node, self.labels).compile()

    def _tune(self, scope: Scope, node: tree.Tune) -> Tune:
        def compiled(statement: tree.Verify) -> Verify | None:
            again = _Queries(self.compiler, self.partial)
            again.add(statement, scope.statement)
            self.diagnostics = again.diagnostics | self.diagnostics
            return next((query for query in again.found if isinstance(query, Verify)), None)

        if any(isinstance(each, tree.Broken) for each in self.above):
            raise scope.give_up()
        above = [each for each in self.above if isinstance(each, tree.Verify)]
        return compile_tune(self.compiler, scope, node, above, compiled)

    def _note_overridden(self, model: Compiled, clauses: Span) -> None:
        """A mistake that only the overrides cause says so, since its own line looks right."""
        for key, found in model.scope.diagnostics.items():
            if key not in self.compiler.base.scope.diagnostics:
                inside = found.span.source is clauses.source and clauses.start <= found.span.start < clauses.end
                self.diagnostics.setdefault(key, found if inside else errors.under_overrides(found, clauses))


def _program(asked: _Queries, others: Iterable[Diagnostic]) -> Program:
    found = [*others, *asked.diagnostics.values()]
    files = {name: order for order, name in enumerate(dict.fromkeys(diagnostic.file for diagnostic in found))}
    found.sort(key=lambda diagnostic: (files[diagnostic.file], diagnostic.span.start))
    if len(found) > limits.DIAGNOSTICS + 1:
        found = sorted(found, key=lambda diagnostic: diagnostic.severity)[: limits.DIAGNOSTICS]
        if found[-1].severity == "error":
            found.append(errors.too_many_errors().at(found[-1].span))
    program = Program(tuple(asked.found), tuple(found), asked.compiler, asked.partial)
    return replace(program, queries=()) if program.failed else program


def _unused(model: Compiled, used: set[str]) -> Iterator[Diagnostic]:
    for name, binding in model.scope.names.items():
        if binding.kind == "param" and name not in used:
            yield errors.unused_parameter(name).at(binding.span)


def _hull(model: Compiled, name: str) -> tuple[float, float] | None:
    binding, declared = model.scope.names[name], model.declared.ranges.get(name)
    if binding.value is None:
        return None
    if declared is not None:
        ends = [entry.approximately() for end in (declared.lower, declared.upper) for entry in matrices.flattened(end)]
    elif binding.variables is not None and model.initial and all(v in model.initial.ranges for v in binding.variables):
        ends = [end for variable in binding.variables for end in model.initial.ranges[variable]]
    elif binding.kind == "const" and isinstance(binding.value, Scalar) and not binding.value.is_uncertain:
        ends = [binding.value.approximately()]
    else:
        return None
    with suppress(OverflowError):
        return min(map(float, ends)), max(map(float, ends))
    return None
