"""Walks the declarations of a file, and of the files that it uses."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import get_args

import numpy as np

from urdl import limits
from urdl.diagnostics import ModelError, Source, Span
from urdl.semantics import algebra, errors, matrices, operators, uncertainty
from urdl.semantics.domain import DomainLines, distribution
from urdl.semantics.equations import Equations
from urdl.semantics.expressions import Evaluator
from urdl.semantics.files import Files, given_constant
from urdl.semantics.initial import InitLines
from urdl.semantics.matrices import Matrix, Value
from urdl.semantics.model import ExactInput
from urdl.semantics.operators import Operand
from urdl.semantics.overrides import Overrides, check_distinct
from urdl.semantics.ranges import Range
from urdl.semantics.scalars import Scalar
from urdl.semantics.scope import Abandoned, Binding, Kind, Scope
from urdl.semantics.ticks import Ticks
from urdl.semantics.transfer.filters import Filter
from urdl.syntax import tree

QUERIES = get_args(tree.Query)
_REPEATABLE = (*get_args(tree.Repeatable), tree.Tick, tree.Broken)


class Declarations:
    def __init__(self, scope: Scope, files: Files) -> None:
        self.scope, self._files = scope, files
        self.equations, self.initial, self.domain = Equations(scope), InitLines(scope), DomainLines(scope)
        self.ticks, self.overrides = Ticks(scope), Overrides(scope, self.initial)
        scope.overridden = self.overrides.of_range
        self.inputs: list[ExactInput] = []
        self.ranges: dict[str, Range] = {}
        self._evaluator = Evaluator(scope)
        self._open: list[Source] = []
        self._finished: set[str] = set()
        self._passes = 0

    def bind(self, constants: Mapping[str, object]) -> None:
        """Constants that come from Python, before the file's first line."""
        for name, given in constants.items():
            node = tree.Name(Span(Source(f"<{name}>", ""), 0, 0), name)
            self._declare(node, "const", partial(self._given, name, given))

    def add_file(self, file: tree.File) -> None:
        scope, outermost = self.scope, not self._open
        scope.diagnostics.update({(found.code, found.span): found for found in file.diagnostics})
        scope.failures += any(found.severity == "error" for found in file.diagnostics)
        for name in (name for statement in file.statements for name in _declared(statement)):
            scope.upcoming.setdefault(name.text, name.span)
        scope.counters.update(each.variable.text for each in _nested(file.statements) if isinstance(each, tree.For))
        scope.has_blocks |= any(isinstance(each, tree.Tick) for each in _nested(file.statements))
        self._open.append(file.source)
        query: Span | None = None
        late = False
        for position, statement in enumerate(file.statements):
            if scope.failures > limits.DIAGNOSTICS and len(scope.diagnostics) > 2 * limits.DIAGNOSTICS:
                scope.blind = True
                break
            if outermost:
                scope.statement = position
            if isinstance(statement, QUERIES):
                query = query or statement.span
                continue
            if query and not late and not isinstance(statement, tree.Let | tree.Broken):
                scope.report(errors.late_declaration(query), statement.span)
                late = True
            with scope.attempt(statement.span):
                for loop in _loops(statement):
                    self._count_passes(loop)
                self._add(statement)
        self._finished.add(_identity(self._open.pop()))

    def _add(self, statement: tree.Statement) -> None:
        match statement:
            case tree.Equation(discrete=True) if self.scope.block is not None:
                self.ticks.add(statement)
            case _ if self.scope.block is not None and not isinstance(statement, tree.For | tree.Broken):
                self._skip(statement)
                raise errors.misplaced_in_block()
            case tree.Tick():
                self._tick(statement)
            case tree.Equation():
                self.equations.add(statement)
            case tree.Balance():
                self._balance(statement)
            case tree.Init():
                self.initial.add(statement)
            case tree.Domain():
                self.domain.add(statement)
            case tree.For():
                self._loop(statement)
            case tree.Const():
                self._add_bindings(statement.bindings, "const", self._constant)
            case tree.Let():
                self._add_bindings(statement.bindings, "let", self._let)
            case tree.Output():
                self._add_bindings(statement.bindings, "output", self._output)
            case tree.Param():
                self._add_bounded(statement.clauses, "param", self._parameter)
            case tree.Input():
                self._add_bounded(statement.clauses, "input", self._input)
            case tree.State() | tree.Var():
                kind: Kind = "state" if isinstance(statement, tree.State) else "var"
                for variable in statement.variables:
                    self._declare(variable.name, kind, partial(self._variables, variable, kind))
            case tree.Use():
                self._use(statement)
            case _:
                self._skip(statement)

    def _balance(self, balance: tree.Balance) -> None:
        scope, slip = self.scope, balance.slip
        unknown = [name for name in balance.names if name not in scope.names]
        if slip is None or not unknown or scope.blind or all(name in scope.upcoming for name in unknown):
            return self.equations.add_balance(balance)
        scope.diagnostics[slip.code, slip.span] = slip
        meant = (balance.left,) if isinstance(balance.left, tree.Name) else ()
        return self._skip(tree.Broken(balance.span, None if meant else "equation", meant, (), ()))

    def _tick(self, tick: tree.Tick) -> None:
        before = self.scope.failures
        with self._all_or_nothing(tick), self.ticks.reading(tick):
            for statement in tick.body:
                with self.scope.attempt(statement.span):
                    self._add(statement)
            if self.scope.failures > before:
                raise Abandoned

    def check_built_ins(self) -> None:
        """A file that is used later may declare a name, such as `t`, whose own meaning has been taken."""
        for name, span in self.scope.built_in.items():
            if self.scope.hides(name):
                self.scope.report(errors.hidden_meaning(name), span)

    def _skip(self, statement: tree.Statement) -> None:
        """Assumes that a statement which cannot be compiled does whatever would prevent another error."""
        scope = self.scope
        for name in _declared(statement):
            scope.names.setdefault(name.text, Binding("const", name.span, None))
        keyword = statement.keyword if isinstance(statement, tree.Broken) else type(statement).__name__.lower()
        self.equations.broken |= keyword in ("equation", "next", "for", "tick", None)
        self.initial.broken |= keyword in ("init", "for", None)
        self.domain.broken |= keyword in ("domain", "for", None)
        scope.blind |= keyword == "use"
        scope.failures += 1

    def _declare(self, name: tree.Name, kind: Kind, build: Callable[[], Binding | Operand]) -> None:
        scope = self.scope
        with scope.attempt(name.span):
            scope.check_new(name)
            built = build()
            scope.define(name.text, built if isinstance(built, Binding) else Binding(kind, name.span, built))
        scope.names.setdefault(name.text, Binding(kind, name.span, None))

    def _add_bindings(
        self, bindings: Iterable[tree.Binding], kind: Kind, build: Callable[[str, tree.Expression], Operand]
    ) -> None:
        for binding in bindings:
            for name in binding.names:
                self._declare(name, kind, partial(build, name.text, binding.value))

    def _add_bounded(
        self, clauses: Iterable[tree.Bounded], kind: Kind, build: Callable[[tree.Variable, tree.Bounded], Binding]
    ) -> None:
        for clause in clauses:
            for variable in clause.variables:
                self._declare(variable.name, kind, partial(build, variable, clause))

    def _given(self, name: str, given: object) -> Value:
        return self._overridden(name, given_constant(name, given))

    def _constant(self, name: str, node: tree.Expression) -> Operand:
        """A constant that is made from an overridden one follows it, even when that becomes uncertain."""
        if self._evaluator.is_range("=", node):
            raise self.scope.fail(errors.uncertain_constant(name), node.span)
        value = self._evaluator.nameable(node)
        parts: Sequence[Value] = value.coefficients if isinstance(value, Filter) else [value]
        if value.has_variables or not all(matrices.symbols(part) <= self.scope.promoted for part in parts):
            raise self.scope.fail(errors.not_constant("a `const`", operators.changes(value)), node.span)
        return value if isinstance(value, Filter) else self._overridden(name, value)

    def _overridden(self, name: str, value: Value) -> Value:
        if name not in self.overrides:
            return value
        first = len(self.scope.parameters)
        value = uncertainty.parameters_in(self.scope, self.overrides.of_constant(name, Range(value, value)), name)
        self.scope.promoted.update(parameter.symbol for parameter in self.scope.parameters[first:])
        return value

    def _let(self, name: str, node: tree.Expression) -> Operand:
        first, variables = len(self.scope.parameters), len(self.scope.variables)
        value = Evaluator(self.scope, uncertain=True).nameable(node)
        if isinstance(value, Filter) or (len(self.scope.parameters) == first and name not in self.overrides):
            return value
        # A parameter that may also be in a hidden state keeps its name.
        first = first if len(self.scope.variables) == variables else len(self.scope.parameters)
        ends = uncertainty.take_whole_entries(self.scope, value, first)
        return uncertainty.parameters_in(self.scope, self.overrides.of_let(name, ends), name)

    def _output(self, name: str, node: tree.Expression) -> Value:
        with self.scope.blame(node.span):
            return algebra.column(Evaluator(self.scope, uncertain=True).value(node), "an output")

    def _size(self, variable: tree.Variable) -> int:
        return 1 if variable.size is None else self._evaluator.whole(variable.size, "the size", least=1)

    def _range(self, variable: tree.Variable, clause: tree.Bounded, size: int) -> Range:
        ends = self._evaluator.ends(clause.operator, clause.value)
        with self.scope.blame(clause.value.span):
            if variable.size is None and ends.shape != (1, 1):
                raise errors.undeclared_size(variable.name.text, ends.shape)
            ends = ends.fitted((size, 1))
        self.ranges[variable.name.text] = self.overrides.of_range(variable.name.text, ends)
        return self.ranges[variable.name.text]

    def _parameter(self, variable: tree.Variable, clause: tree.Bounded) -> Binding:
        size, vector = self._size(variable), variable.size is not None
        if size > limits.PARAMETERS:
            raise errors.too_many_parameters()
        ends = self._range(variable, clause, size)
        spread = distribution(self._evaluator, clause.distribution, size) if clause.distribution else None
        value = uncertainty.parameters_in(self.scope, ends, variable.name.text, vector, spread, clause.varying)
        if variable.name.text in self.overrides:
            self.domain.allow_rounding(variable.name.text, ends)
        return Binding("param", variable.name.span, value, vector)

    def _input(self, variable: tree.Variable, clause: tree.Bounded) -> Binding:
        size = self._size(variable)
        if size > limits.STATES:
            raise errors.too_many_states()
        ends = self._range(variable, clause, size)
        lower, upper = (uncertainty.limits_of(end, ends.shape, "this range") for end in (ends.lower, ends.upper))
        binding = self._variables(variable, "input")
        for name, low, high in zip(self.scope.variables[-size:], lower, upper, strict=True):
            self.inputs.append(ExactInput(name, low, high, clause.constant or low == high))
        return binding

    def _variables(self, variable: tree.Variable, kind: Kind) -> Binding:
        vector = variable.size is not None
        numbers = self.scope.new_variables(kind, variable.name.text, self._size(variable), vector)
        value = matrices.as_value(Matrix.of_variables(np.arange(numbers.start, numbers.stop)))
        return Binding(kind, variable.name.span, value, vector, numbers)

    def _counter(self, loop: tree.For) -> range:
        self.scope.check_new(loop.variable)
        first, last = (self._evaluator.whole(end, "an end of a loop") for end in (loop.range.first, loop.range.last))
        return range(first, last + 1)

    def _each_pass(self, loop: tree.For, counter: range, run: Callable[[], object]) -> None:
        """Stops after a pass with a mistake, which the next pass would only repeat."""
        scope, name, before = self.scope, loop.variable, self.scope.failures
        with scope.local(name.text, Binding("loop", name.span, None)):
            for value in counter:
                scope.names[name.text] = Binding("loop", name.span, Scalar.number(value))
                run()
                if scope.failures > before:
                    raise Abandoned

    def _count_passes(self, loop: tree.For) -> None:
        """Runs through the ranges alone, so that a loop which is too long is refused before it starts."""
        inner = [each for statement in loop.body for each in _loops(statement)]
        with self._all_or_nothing(loop):
            counter = self._counter(loop)
            passes = max(counter.stop - counter.start, 0)
            self._passes += passes
            if self._passes > limits.LOOP_PASSES:
                self._passes = 0
                raise self.scope.fail(errors.too_many_passes(), loop.range.span)
            for each in inner:
                self._each_pass(loop, counter, partial(self._count_passes, each))

    def _loop(self, loop: tree.For) -> None:
        def run() -> None:
            for statement in loop.body:
                with self.scope.attempt(statement.span):
                    if not isinstance(statement, _REPEATABLE):
                        self._skip(statement)
                        raise errors.misplaced_in_loop()
                    self._add(statement)

        with self._all_or_nothing(loop):
            self._each_pass(loop, self._counter(loop), run)

    @contextmanager
    def _all_or_nothing(self, statement: tree.For | tree.Tick | tree.Use) -> Iterator[None]:
        try:
            with self.scope.blame(statement.span):
                yield
        except Abandoned:
            self._skip(statement)
            raise

    def _use(self, statement: tree.Use) -> None:
        with self._all_or_nothing(statement):
            try:
                file = self._files.model(statement.model)
            except ModelError as error:
                cause = error.diagnostics[0]
                message = f"cannot use {statement.model.text}: {cause.message[:1].lower()}{cause.message[1:]}"
                raise self.scope.fail(errors.unusable_model(message, cause.hint), statement.model.span) from None
            self._check_chain(file.source)
        if _identity(file.source) in self._finished:
            raise errors.used_twice(statement.model.text)
        check_distinct(self.scope, statement.overrides)
        with self.overrides.applying(statement.overrides):
            self.add_file(file)

    def _check_chain(self, source: Source) -> None:
        chain = [_identity(each) for each in self._open]
        if _identity(source) in chain:
            raise errors.use_cycle([each.name for each in (*self._open[chain.index(_identity(source)) :], source)])
        if len(chain) > limits.USE_DEPTH:
            raise errors.use_too_deep()


def _identity(source: Source) -> str:
    return os.path.realpath(source.name) + "\n" + source.text


def _nested(statements: Sequence[tree.Statement]) -> Iterator[tree.For | tree.Tick]:
    for statement in statements:
        if isinstance(statement, tree.For | tree.Tick):
            yield from (statement, *_nested(statement.body))


def _loops(statement: tree.Statement) -> list[tree.For]:
    """The statement if it is a loop, or the loops of a block."""
    inside = statement.body if isinstance(statement, tree.Tick) else (statement,)
    return [each for each in inside if isinstance(each, tree.For)]


def _declared(statement: tree.Statement) -> Sequence[tree.Name]:
    return statement.declares if isinstance(statement, tree.Broken) else tree.declared(statement)
