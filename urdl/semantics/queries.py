"""From a query's syntax to a value that holds all that is needed to answer it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from urdl import limits
from urdl.diagnostics import Span
from urdl.problem import queries
from urdl.problem.methods import METHODS
from urdl.problem.properties import Property, Stability
from urdl.problem.system import Quantities, System
from urdl.semantics import algebra, errors, lowering, matrices, quantities, settings, show, terms, uncertainty
from urdl.semantics.changing.horizon import Horizon
from urdl.semantics.closure import structure
from urdl.semantics.compiler import Compiled
from urdl.semantics.domain import check_conditions
from urdl.semantics.expressions import Evaluator
from urdl.semantics.matrices import Matrix, Value
from urdl.semantics.model import Watched
from urdl.semantics.normal_form import Named, NormalForm
from urdl.semantics.properties import BadRegions, Ends
from urdl.semantics.scope import Abandoned, Scope
from urdl.semantics.transfer.filters import Filter
from urdl.spelling import closest
from urdl.syntax import tree

T = TypeVar("T")


class QueryCompiler:
    """For one query. `labels` are those of the earlier results, with None for a result that has no label."""

    def __init__(self, model: Compiled, scope: Scope, node: tree.Query, labels: Mapping[str | None, Span]) -> None:
        self._model, self._scope, self._node, self._labels = model, scope, node, labels
        self._evaluator, self._form = Evaluator(scope), model.form
        self._solved: set[str] = set()

    def compile(self) -> queries.Query:
        """Raises `Abandoned` once it has reported all that is wrong."""
        node, scope = self._node, self._scope
        query = self._part(node.span, lambda: self._query(node))
        if self._model.domain is not None:
            check_conditions(scope, self._model.domain, self._model.positions)
        if query is None or scope.failures:
            raise Abandoned
        return query

    def _part(self, span: Span, build: Callable[[], T]) -> T | None:
        with self._scope.attempt(span):
            return build()
        return None

    def _query(self, node: tree.Query) -> queries.Query:
        match node:
            case tree.Show():
                return queries.Show(span=node.span, text=self._show(node.subject))
            case tree.Lme():
                self._normal_form()
                assert self._model.closure is not None
                return queries.Lme(span=node.span, closure=self._model.closure, gate=node.gate)
            case tree.Plot():
                return self._plot(node)
        assert not isinstance(node, tree.Tune)
        return self._timed(node)

    def _lacking(self) -> Abandoned:
        scope = self._scope
        if not self._model.scope.failures:
            if self._model.is_empty:
                scope.report(errors.no_states(), self._node.span)
            for gap in self._model.gaps:
                scope.report(gap.mistake, self._node.span)
        return scope.give_up()

    def _normal_form(self) -> NormalForm:
        if self._form is None:
            raise self._lacking()
        return self._form

    def _system(self) -> System:
        if (system := self._normal_form().system) is None:
            raise self._lacking()
        return system

    def _resolved(self, value: Value) -> Value:
        return self._form.solution.resolved(self._scope, value) if self._form else value

    def _watched(self, quantities: Named) -> Watched:
        """These are resolved. The query's system gains the hidden states that they need."""
        self._form = self._normal_form().including(self._scope, quantities)
        return self._form.watched(quantities)

    def _show(self, subject: tree.Expression) -> str:
        word = subject.text if isinstance(subject, tree.Name) and not self._scope.find(subject.text) else None
        if word == "model":
            return show.summary_text(self._model)
        if word == "coefficients":
            return show.coefficients_text(self._normal_form())
        if word is not None and closest(word, ("model", "coefficients")):
            raise self._scope.unknown(tree.Name(subject.span, word), ("model", "coefficients"))
        value = self._evaluator.nameable(subject)
        return show.expression_text(value if isinstance(value, Filter) else self._resolved(value), self._scope)

    def _plot(self, node: tree.Plot) -> queries.Plot:
        if not self._labels and not node.labels:
            self._scope.report(errors.nothing_to_plot(), node.span)
        for label in node.labels:
            if label.text not in self._labels:
                self._scope.report(errors.unknown_label(label.text, filter(None, self._labels)), label.span)
        rows = self._watch(node.quantities)
        if len(rows.names) > 2:
            raise self._scope.fail(
                errors.too_many_axes(len(rows.names)), node.quantities[0].span.to(node.quantities[-1].span)
            )
        sources, path = tuple(label.text for label in node.labels), node.path.text if node.path else None
        return queries.Plot(
            span=node.span,
            system=self._system(),
            quantities=self._lower(rows),
            sources=sources,
            path=path,
            solved=frozenset(self._solved),
        )

    def _timed(
        self, node: tree.Reach | tree.Verify | tree.Simulate | tree.Margin | tree.Sensitivity | tree.StepInfo
    ) -> queries.Query:
        given, evaluator, discrete = node.settings, self._evaluator, self._scope.discrete
        time = (given.when or node).span
        when = self._part(time, lambda: settings.when(evaluator, given.when, discrete))
        if when and when.endless and isinstance(node, tree.Simulate | tree.Sensitivity):
            self._scope.report(errors.endless_time(type(node).__name__.lower()), time)
        method = self._part(node.span, lambda: settings.method(evaluator, given.using))
        if given.label is not None and given.label.text in self._labels:
            self._scope.report(
                errors.duplicate_label(given.label.text, self._labels[given.label.text]), given.label.span
            )
        kind, rows, own = self._subject(node)
        system = self._system()
        if when is None or method is None or self._scope.failures:
            raise Abandoned
        if isinstance(node, tree.Margin | tree.Sensitivity) and not system.domain.names:
            raise errors.no_parameters(type(node).__name__.lower())
        horizon = Horizon(self._scope, system.domain, self._model.positions, when.end)
        horizon.check(self._scope.timed)
        if isinstance(node, tree.Margin):
            self._check_growing(own["growing"])
            conditions = self._model.scope.conditions | self._scope.conditions
            needs = ((terms.lower(subject, self._model.positions), need) for subject, need in conditions)
            own["needs"] = (*needs, *horizon.needs(self._scope.timed))
        if isinstance(node, tree.Simulate):
            if (own["runs"] or 1) * len(when.instants) * len(rows.names) > limits.SIMULATED_VALUES:
                raise errors.too_many_runs()
        elif not when.endless and (METHODS[method.name].structure or isinstance(node, tree.Margin | tree.Sensitivity)):
            own["structure"] = structure(
                self._normal_form().exact, rows, gridding=METHODS[method.name].structure == "grid"
            )
        is_claim = isinstance(given.when, tree.During) and isinstance(node, tree.Verify | tree.Margin)
        if is_claim and len(when.instants) == 1 and system.schedule and system.schedule.blocks:
            # One instant would leave out the values before a tick.
            when = queries.When(np.append(when.instants, np.nextafter(when.end, np.inf)))
        label = given.label.text if given.label else None
        return kind(
            span=node.span,
            label=label,
            system=system,
            when=when,
            method=method,
            outputs=self._normal_form().quantities,
            **own,
        )

    def _subject(self, node: tree.Query) -> tuple[type[queries.TimedQuery], Watched, dict[str, Any]]:
        """The kind of query, the rows that it watches, and the fields that only this kind has."""
        match node:
            case tree.Reach():
                rows = self._watch(node.quantities) if node.quantities else self._states()
                return queries.Reach, rows, {"quantities": self._lower(rows)}
            case tree.Simulate():
                rows, runs = self._states(), node.count and self._evaluator.whole(node.count, "the number of runs", 1)
                return queries.Simulate, rows, {"quantities": self._lower(rows), "runs": runs}
            case tree.Sensitivity():
                rows = self._watch([node.quantity])
                if len(rows.names) > 1:
                    mistake = errors.wrong_shape("the quantity", (len(rows.names), 1), (1, 1))
                    raise self._scope.fail(mistake, node.quantity.span)
                return queries.Sensitivity, rows, {"quantities": self._lower(rows)}
            case tree.Margin():
                growing = self._part(node.span, lambda: self._growing(node.parameters))
                rows, found = self._property(node)
                return queries.Margin, rows, {"property": found, "growing": growing}
        assert isinstance(node, tree.Verify)
        rows, found = self._property(node)
        return queries.Verify, rows, {"property": found}

    def _states(self) -> Watched:
        """Or, in a model that declares none, the outputs and the variables."""
        form = self._normal_form()
        states = form.solution.states
        column = Matrix.of_variables(np.array(states, dtype=np.intp))
        return form.watched([(self._scope.named(states), column)] if states else form.named)

    def _watch(self, nodes: Sequence[tree.Expression]) -> Watched:
        parts: list[tuple[Sequence[str], Value]] = []
        for node, value in zip(nodes, self._evaluator.values(nodes), strict=True):
            with self._scope.blame(node.span):
                column, names = algebra.column(value, "a quantity"), quantities.names_of(self._evaluator, node)
                parts.append((names, resolved := self._resolved(column)))
                self._solved.update(names if resolved is not column else ())
        return self._watched(parts)

    def _lower(self, rows: Watched) -> Quantities:
        return Quantities(rows.names, lowering.lower(rows.matrix, self._normal_form().positions))

    def _property(self, node: tree.Verify | tree.Margin) -> tuple[Watched, Property]:
        if isinstance(node.property, tree.Stable):
            if self._scope.hides("stable"):
                raise self._scope.fail(errors.hidden_stable(), node.property.span)
            rows = self._watched([])
            return rows, Stability("stable", self._lower(rows), ())
        regions = BadRegions(self._evaluator, self._first_values(), self._resolved)
        bad = regions.where(node.property, holds=node.mode == "never")
        rows, text = self._watched(regions.watched), " ".join(node.property.span.text.split())
        return rows, Property(f"{node.mode} {text}", self._lower(rows), tuple(dict.fromkeys(bad)))

    def _first_values(self) -> dict[int, Ends | None]:
        model = self._model
        inputs = zip(self._scope.of_kind("input"), ((u.lower, u.upper) for u in model.declared.inputs), strict=True)
        reset = (
            state
            for block in (model.form.blocks if model.form else ())
            if block.earliest == 0
            for state in block.values
        )
        return {**model.initial.ranges, **dict(inputs), **dict.fromkeys(reset)} if model.initial else {}

    def _growing(self, nodes: Sequence[tree.Expression]) -> tuple[int, ...]:
        positions = self._model.positions
        chosen: set[int] = set() if nodes else set(positions.values())
        for node, value in zip(nodes, self._evaluator.values(nodes), strict=True):
            symbols = matrices.symbols(value)
            plain = {entry.expression() for _, _, entry in uncertainty.entries(value) if entry.is_uncertain}
            if not symbols or value.has_variables or value.is_timed or plain != symbols:
                self._scope.report(errors.not_a_parameter(node.span.text), node.span)
            chosen.update(positions[symbol] for symbol in symbols & positions.keys())
        return tuple(sorted(chosen))

    def _check_growing(self, growing: Sequence[int]) -> None:
        """The times at which a branch must be defined are known for the declared ranges alone."""
        symbols = {self._scope.parameters[position].symbol for position in growing}
        for condition in self._scope.timed:
            edges = (edge for case in condition.during for each in case for edge in (each.start, each.end) if edge)
            if any(symbols & matrices.symbols(edge.time) for edge in edges):
                raise errors.timed_margin(condition.span.text)
