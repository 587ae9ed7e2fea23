"""`tune`: the constants to choose, and the queries to meet, which compile again for each choice."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

from urdl import limits
from urdl.diagnostics import Source, Span
from urdl.problem.context import NotApplicable
from urdl.problem.queries import Knob, Tune, Verify
from urdl.semantics import matrices, quantities, settings, uncertainty
from urdl.semantics.compiler import Compiler
from urdl.semantics.errors import design
from urdl.semantics.expressions import Evaluator
from urdl.semantics.files import Files
from urdl.semantics.queries import QueryCompiler
from urdl.semantics.scope import Abandoned, Scope
from urdl.semantics.transfer.filters import Filter
from urdl.syntax import tree


@dataclass(frozen=True, eq=False)
class Claims:
    """The queries as they would be with other values written in the file. `position` is that of the `tune`."""

    compiler: Compiler
    statements: Sequence[tree.Verify]
    position: int

    def __call__(self, values: Mapping[str, float]) -> list[Verify]:
        compiler = self.compiler.overridden([_setting(name, value) for name, value in values.items()], {})
        return [self._compiled(compiler, statement) for statement in self.statements]

    def _compiled(self, compiler: Compiler, statement: tree.Verify) -> Verify:
        model = compiler.variant(statement.settings.overrides)
        scope = model.scope.for_query(self.position)
        try:
            query = QueryCompiler(model, scope, statement, {}).compile()
        except Abandoned:
            found = (*model.scope.diagnostics.values(), *scope.diagnostics.values())
            first = next(each for each in found if each.severity == "error")
            raise NotApplicable(f"On line {first.span.line}, {first.message}.") from None
        assert isinstance(query, Verify)
        return query

    def __reduce__(self) -> tuple[Callable[..., "Claims"], tuple[Any, ...]]:
        """Another process gets what was written, since a compiled model cannot be sent."""
        own = self.compiler
        return _restored, (own.file, own.files, own.constants, own.overrides, self.statements, self.position)


def _restored(
    file: tree.File,
    files: Files,
    constants: Mapping[str, object],
    overrides: tuple[Sequence[tree.Clause], ...],
    statements: Sequence[tree.Verify],
    position: int,
) -> Claims:
    first = Compiler(file, files, constants, overrides[:1])
    return Claims(reduce(lambda own, more: own.overridden(more, {}), overrides[1:], first), statements, position)


def _setting(entry: str, value: float) -> tree.Clause:
    """`K[2] = value`, where the value is the decimal that the float prints as."""
    text = f"{entry} = {value!r}"
    span = Span(Source("<tune>", text), 0, len(text))
    name, *places = re.findall(r"[^\[\],]+", entry)
    subject: tree.Expression = tree.Name(span, name)
    if places:
        subject = tree.Index(span, subject, tuple(tree.Number(span, place) for place in places))
    number = tree.Signed(span, "-" if value < 0 else "+", tree.Number(span, repr(abs(value))))
    return tree.Clause(span, (subject,), ("=",), (number,))


def compile_tune(
    compiler: Compiler,
    scope: Scope,
    node: tree.Tune,
    above: Sequence[tree.Verify],
    compiled: Callable[[tree.Verify], Verify | None],
) -> Tune:
    """Raises `Abandoned` once it has reported all that is wrong. `compiled` reports a query's own mistakes."""
    knobs: dict[str, Knob] = {}
    for clause in node.ranges:
        for subject in clause.subjects:
            with scope.attempt(subject.span):
                for knob in _knobs(Evaluator(scope), subject, clause):
                    if knobs.setdefault(knob.name, knob) is not knob:
                        raise design.tuned_twice(knob.name)
    if len(knobs) > limits.TUNED:
        scope.report(design.too_many_tuned(), node.ranges[0].span.to(node.ranges[-1].span))
    with scope.attempt(node.span):
        settings.method(Evaluator(scope), node.settings.using)
    statements = [_under(node.settings, each) for each in _chosen(scope, node, above)]
    for clause in (clause for statement in statements for clause in statement.settings.overrides):
        if name := _replaced(clause, list(knobs)):
            scope.report(design.tuned_and_set(name, clause.span), node.span)
    # They may have been asked of an earlier model, or without the overrides of the `tune`.
    declared = () if scope.failures else tuple(filter(None, map(compiled, statements)))
    if scope.failures or len(declared) < len(statements):
        raise scope.give_up()
    return Tune(
        span=node.span,
        label=node.settings.label.text if node.settings.label else None,
        knobs=tuple(knobs.values()),
        names=tuple(map(_name, statements)),
        declared=declared,
        claims=Claims(compiler, statements, scope.statement),
    )


def _knobs(evaluator: Evaluator, subject: tree.Expression, clause: tree.Clause) -> Iterator[Knob]:
    scope, value, root = evaluator.scope, evaluator.nameable(subject), tree.root(subject)
    binding = evaluator.binding(root.text) if isinstance(root, tree.Name) else None
    if binding is None or isinstance(value, Filter):
        raise design.cannot_tune(subject.span.text, "transfer function" if binding else "built-in name")
    if binding.kind != "const" or matrices.symbols(value):
        raise design.cannot_tune(subject.span.text, "param" if binding.kind == "const" else binding.kind)
    if value.shape[0] * value.shape[1] > limits.TUNED:
        raise design.too_many_tuned()
    ends = evaluator.ends(clause.operators[0], clause.operands[0])
    with scope.blame(clause.operands[0].span):
        lists = [uncertainty.limits_of(each, value.shape, "this range") for each in (ends.lower, ends.upper, value)]
    for name, lower, upper, declared in zip(quantities.names_of(evaluator, subject), *lists, strict=True):
        if float(lower) == float(upper):
            raise design.no_range_to_tune(name)
        yield Knob(name, float(lower), float(upper), float(declared))


def _chosen(scope: Scope, node: tree.Tune, above: Sequence[tree.Verify]) -> list[tree.Verify]:
    labelled = {each.settings.label.text: each for each in above if each.settings.label}
    for label in node.labels:
        if label.text not in labelled:
            scope.report(design.no_such_claim(label.text, labelled), label.span)
    if not (above or node.labels):
        scope.report(design.nothing_to_meet(), node.span)
    chosen = [labelled[label.text] for label in node.labels if label.text in labelled] if node.labels else above
    return list({each.span.text: each for each in chosen}.values())


def _under(given: tree.Settings, statement: tree.Verify) -> tree.Verify:
    """The `using` of a `tune` beats a query's own, and a query's own `with` beats that of the `tune`."""
    own = statement.settings
    set_here = {quantities.text_of(subject) for clause in own.overrides for subject in clause.subjects}
    rest = (
        replace(clause, subjects=tuple(each for each in clause.subjects if quantities.text_of(each) not in set_here))
        for clause in given.overrides
    )
    overrides = (*(clause for clause in rest if clause.subjects), *own.overrides)
    return replace(statement, settings=replace(own, using=given.using or own.using, overrides=overrides))


def _replaced(clause: tree.Clause, tuned: Sequence[str]) -> str | None:
    """A tuned entry on which this override leaves the search no hold."""
    mentioned = re.findall(r"\w+", clause.operands[0].span.text)
    for text in map(quantities.text_of, clause.subjects):
        for entry in tuned:
            if text in (entry, name := entry.partition("[")[0]) and name not in mentioned:
                return entry
    return None


def _name(statement: tree.Verify) -> str:
    label = statement.settings.label
    return label.text if label else " ".join(statement.span.text.split())
