"""Makes the tree's nodes as the grammar's rules are reduced. Each method is named after its rule.

A rule is given all its parts, tokens included. The grammar is wider than the language in a few places, so that the
check made here can say more than "unexpected".
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

from urdl.diagnostics import Diagnostic, ModelError, Span
from urdl.syntax import errors, tree
from urdl.syntax.tokens import Token

Parts = list[Any]


@dataclass(frozen=True)
class _List:
    """The items of a rule that has no node of its own."""

    span: Span
    items: tuple[Any, ...]
    commas: bool = False


def _span(parts: Parts) -> Span:
    return parts[0].span.to(next(part for part in reversed(parts) if part).span)


def _nodes(parts: Parts) -> tuple[Any, ...]:
    return tuple(part for part in parts if not isinstance(part, Token))


def _kinds(parts: Parts) -> tuple[str, ...]:
    return tuple(part.kind for part in parts if isinstance(part, Token))


def _after(keyword: str, parts: Parts) -> Any:
    return next((parts[at + 1] for at, part in enumerate(parts) if getattr(part, "kind", None) == keyword), None)


def _refuse(diagnostic: Diagnostic) -> ModelError:
    return ModelError([diagnostic])


def _is_variable(node: tree.Expression) -> bool:
    return isinstance(tree.root(node), tree.Name)


class _Expressions:
    def name(self, parts: Parts) -> tree.Name:
        return tree.Name(parts[0].span, parts[0].text)

    def number(self, parts: Parts) -> tree.Number:
        return tree.Number(parts[0].span, parts[0].text)

    def string(self, parts: Parts) -> tree.String:
        return tree.String(parts[0].span, parts[0].text[1:-1])

    def group(self, parts: Parts) -> tree.Group:
        return tree.Group(_span(parts), parts[1])

    def call(self, parts: Parts) -> tree.Call:
        return tree.Call(_span(parts), parts[0], _nodes(parts[1:]))

    def choice(self, parts: Parts) -> tree.If:
        return tree.If(_span(parts), *_nodes(parts))

    def index(self, parts: Parts) -> tree.Index:
        return tree.Index(_span(parts), parts[0], _nodes(parts[1:]))

    def derivative(self, parts: Parts) -> tree.Derivative:
        return tree.Derivative(_span(parts), parts[0], len(parts) - 1)

    def range(self, parts: Parts) -> tree.Range:
        return tree.Range(_span(parts), parts[0], parts[2])

    def row(self, parts: Parts) -> _List:
        return _List(_span(parts), _nodes(parts), "," in _kinds(parts))

    def matrix(self, parts: Parts) -> tree.Matrix:
        rows = _nodes(parts)
        return tree.Matrix(_span(parts), tuple(row.items for row in rows), any(row.commas for row in rows))

    def signed(self, parts: Parts) -> tree.Signed:
        sign, operand = parts[0].kind, parts[1]
        if isinstance(operand, tree.Signed):
            return tree.Signed(_span(parts), "+" if sign == operand.sign else "-", operand.operand)
        return tree.Signed(_span(parts), sign, operand)

    def power(self, parts: Parts) -> tree.Power:
        return tree.Power(_span(parts), parts[0], parts[2])

    def product(self, parts: Parts) -> tree.Product:
        return tree.Product(_span(parts), _nodes(parts), _kinds(parts))

    def sum(self, parts: Parts) -> tree.Sum:
        return tree.Sum(_span(parts), _nodes(parts), _kinds(parts))

    def plus_minus(self, parts: Parts) -> tree.PlusMinus:
        return tree.PlusMinus(_span(parts), parts[0], parts[2], percent=len(parts) == 4)


class _Declarations:
    def binding(self, parts: Parts) -> tree.Binding:
        return tree.Binding(_span(parts), _nodes(parts[:-1]), parts[-1])

    def const(self, parts: Parts) -> tree.Const:
        return tree.Const(_span(parts), _nodes(parts))

    def let(self, parts: Parts) -> tree.Let:
        return tree.Let(_span(parts), _nodes(parts))

    def output(self, parts: Parts) -> tree.Output:
        return tree.Output(_span(parts), _nodes(parts))

    def variable(self, parts: Parts) -> tree.Variable:
        return tree.Variable(_span(parts), parts[0], _after("[", parts))

    def state(self, parts: Parts) -> tree.State:
        return tree.State(_span(parts), _nodes(parts))

    def bounded(self, parts: Parts) -> tree.Bounded:
        variables = tuple(part for part in parts if isinstance(part, tree.Variable))
        operator: Literal["in", "="] = "in" if "in" in _kinds(parts) else "="
        distribution = _after("~", parts)
        if isinstance(distribution, tree.Name):
            distribution = tree.Call(distribution.span, distribution, ())
        constant, varying = "constant" in _kinds(parts), "varying" in _kinds(parts)
        return tree.Bounded(_span(parts), variables, operator, _after(operator, parts), distribution, constant, varying)

    def param(self, parts: Parts) -> tree.Param:
        for clause in _nodes(parts):
            if clause.constant:
                raise _refuse(errors.constant_parameter(clause.span))
        return tree.Param(_span(parts), _nodes(parts))

    def input(self, parts: Parts) -> tree.Input:
        for clause in _nodes(parts):
            if clause.distribution:
                raise _refuse(errors.distributed_input(clause.distribution.span))
            if clause.varying:
                raise _refuse(errors.varying_input(clause.span))
        return tree.Input(_span(parts), _nodes(parts))

    def var(self, parts: Parts) -> tree.Var:
        return tree.Var(_span(parts), _nodes(parts))

    def equation(self, parts: Parts) -> tree.Equation | tree.Balance:
        match parts[0]:
            case tree.Derivative(operand=tree.Name() | tree.Matrix() | tree.Index(base=tree.Name()) as target, order=1):
                return tree.Equation(_span(parts), target, parts[2], discrete=False)
        return tree.Balance(_span(parts), parts[0], parts[2])

    def next(self, parts: Parts) -> tree.Equation:
        return tree.Equation(_span(parts), parts[1], parts[-1], discrete=True)

    def clause(self, parts: Parts) -> tree.Clause:
        operators = tuple("=" if kind == "==" else kind for kind in _kinds(parts) if kind != ",")
        subjects, operands = _nodes(parts)[: -len(operators)], _nodes(parts)[-len(operators) :]
        if len(operators) > 1 and "=" in operators:
            raise _refuse(errors.chained_equality(_span(parts)))
        if len(operators) > 1 and len(subjects) > 1:
            raise _refuse(errors.shared_chain(_span(parts)))
        return tree.Clause(_span(parts), subjects, operators, operands)

    def clauses(self, parts: Parts) -> _List:
        return _List(_span(parts), _nodes(parts))

    def overrides(self, parts: Parts) -> _List:
        for clause in parts[0].items:
            if clause.operators not in (("in",), ("=",)) or not all(map(_is_variable, clause.subjects)):
                raise _refuse(errors.malformed_override(clause.span))
        return parts[0]

    def init(self, parts: Parts) -> tree.Init:
        clauses = [_star(clause) or clause for clause in parts[1].items]
        if constraints := _after("where", parts):
            if not isinstance(clauses[-1], tree.StarClause):
                raise _refuse(errors.where_without_star(parts[2].span))
            clauses[-1] = replace(clauses[-1], span=_span([clauses[-1], constraints]), constraints=constraints.items)
        return tree.Init(_span(parts), tuple(clauses))

    def domain(self, parts: Parts) -> tree.Domain:
        return tree.Domain(_span(parts), parts[1].items)

    def loop(self, parts: Parts) -> tree.For:
        return tree.For(_span(parts), parts[1], parts[3], ())

    def tick(self, parts: Parts) -> tree.Tick:
        repeats = parts[0].kind == "every"
        return tree.Tick(_span(parts), repeats, parts[1], _after("from", parts), _after("jitter", parts), ())

    def use(self, parts: Parts) -> tree.Use:
        return tree.Use(_span(parts), parts[1], parts[3].items if len(parts) > 2 else ())


def _star(clause: tree.Clause) -> tree.StarClause | None:
    call = clause.operands[0]
    if clause.operators != ("in",) or not isinstance(call, tree.Call) or call.function.text != "star":
        return None
    if len(call.arguments) != 2:
        raise _refuse(errors.malformed_star(call.span))
    return tree.StarClause(clause.span, clause.subjects, call.arguments[0], call.arguments[1], ())


@dataclass(frozen=True)
class _Setting:
    span: Span
    keyword: Token
    value: Any


@dataclass(frozen=True)
class _Tail:
    """A query's settings, and the `for` among them that only `margin` takes."""

    span: Span
    settings: tree.Settings
    listed: _Setting | None

    def plain(self) -> tree.Settings:
        if self.listed:
            raise _refuse(errors.misplaced_for(self.listed.keyword.span))
        return self.settings


class _Queries:
    def comparison(self, parts: Parts) -> tree.Comparison:
        operators = tuple("==" if kind == "=" else kind for kind in _kinds(parts))
        return tree.Comparison(_span(parts), _nodes(parts), operators)

    def membership(self, parts: Parts) -> tree.Membership:
        return tree.Membership(_span(parts), parts[0], parts[2])

    def bracketed(self, parts: Parts) -> tree.Property:
        return replace(parts[1], span=_span(parts))

    def conjunction(self, parts: Parts) -> tree.And:
        return tree.And(_span(parts), _nodes(parts))

    def property(self, parts: Parts) -> tree.Or:
        return tree.Or(_span(parts), _nodes(parts))

    def when(self, parts: Parts) -> tree.At | tree.During:
        if parts[0].kind == "at":
            return tree.At(_span(parts), parts[1])
        if [len(row) for row in parts[1].rows] != [2]:
            raise _refuse(errors.malformed_horizon(parts[1].span))
        start, end = parts[1].rows[0]
        return tree.During(_span(parts), start, end, _after("step", parts))

    def option(self, parts: Parts) -> tree.Option:
        return tree.Option(_span(parts), parts[0], parts[2])

    def setting(self, parts: Parts) -> _Setting:
        span, keyword, nodes = _span(parts), parts[0], _nodes(parts)
        if keyword.kind == "using":
            return _Setting(span, keyword, tree.Using(span, nodes[0], nodes[1:]))
        if keyword.kind == "with":
            return _Setting(span, keyword, nodes[0].items)
        return _Setting(span, keyword, nodes[0] if keyword.kind == "as" else nodes)

    def settings(self, parts: Parts) -> _Tail:
        """The first part is the time, or a keyword in its place."""
        given: dict[str, _Setting] = {}
        for setting in parts[1:]:
            if given.setdefault(setting.keyword.kind, setting) is not setting:
                raise _refuse(errors.repeated_setting(setting.keyword.span))
        value = {keyword: setting.value for keyword, setting in given.items()}.get
        when = parts[0] if isinstance(parts[0], tree.At | tree.During) else None
        settings = tree.Settings(_span(parts), when, value("using"), value("with", ()), value("as"))
        return _Tail(settings.span, settings, given.get("for"))

    def mode(self, parts: Parts) -> str:
        return parts[0].kind if parts else "always"

    def claim(self, parts: Parts) -> tree.Verify | tree.Margin:
        keyword, mode, claimed, tail = parts
        if keyword.kind == "verify":
            return tree.Verify(_span(parts), mode, claimed, tail.plain())
        parameters = tail.listed.value if tail.listed else ()
        if not all(map(_is_variable, parameters)):
            raise _refuse(errors.malformed_parameter_list(tail.listed.span))
        return tree.Margin(_span(parts), mode, claimed, tail.settings, parameters)

    def stable(self, parts: Parts) -> tree.Verify | tree.Margin:
        return self.claim([parts[0], "always", tree.Stable(parts[1].span), self.settings(parts[1:])])

    def show(self, parts: Parts) -> tree.Show:
        return tree.Show(_span(parts), parts[1])

    def lme(self, parts: Parts) -> tree.Lme:
        return tree.Lme(_span(parts), gate=parts[0].kind == "verify")

    def reach(self, parts: Parts) -> tree.Reach:
        return tree.Reach(_span(parts), _nodes(parts[:-1]), parts[-1].plain())

    def simulate(self, parts: Parts) -> tree.Simulate:
        return tree.Simulate(_span(parts), parts[1] if len(parts) == 3 else None, parts[-1].plain())

    def sensitivity(self, parts: Parts) -> tree.Sensitivity:
        return tree.Sensitivity(_span(parts), parts[1], parts[-1].plain())

    def stepinfo(self, parts: Parts) -> tree.StepInfo:
        origin, band = _after("from", parts), _after("within", parts)
        return tree.StepInfo(_span(parts), parts[1], origin, band, self._timeless(parts))

    def tune(self, parts: Parts) -> tree.Tune:
        ranges, labels = parts[1:3]
        for clause in ranges.items:
            if clause.operators != ("in",) or not all(map(_is_variable, clause.subjects)):
                raise _refuse(errors.malformed_tune(clause.span))
        return tree.Tune(_span(parts), ranges.items, labels.items if labels else (), self._timeless(parts))

    def _timeless(self, parts: Parts) -> tree.Settings:
        return self.settings([parts[0], *(part for part in parts if isinstance(part, _Setting))]).plain()

    def labels(self, parts: Parts) -> _List | None:
        return _List(_span(parts), _nodes(parts)) if parts else None

    def plot(self, parts: Parts) -> tree.Plot:
        path = _after("to", parts)
        *quantities, labels = _nodes(parts[:-2] if path else parts)
        return tree.Plot(_span(parts), tuple(quantities), labels.items if labels else (), path)


class Builder(_Expressions, _Declarations, _Queries):
    """All the rules, as Lark's `transformer`."""
