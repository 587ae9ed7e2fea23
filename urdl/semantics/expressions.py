"""From expressions to exact values."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import sympy

from urdl import limits
from urdl.diagnostics import Span
from urdl.numerics.singularities import Need
from urdl.semantics import (
    algebra,
    errors,
    functions,
    matrices,
    numbers,
    operators,
    terms,
    uncertainty,
)
from urdl.semantics.changing import conditions, piecewise
from urdl.semantics.changing.cases import Cases
from urdl.semantics.changing.conditions import Truth
from urdl.semantics.elementary import Require
from urdl.semantics.errors import Mistake
from urdl.semantics.functions import FUNCTIONS
from urdl.semantics.hidden import forcing
from urdl.semantics.hidden.derivatives import differentiated
from urdl.semantics.hidden.realisation import Realiser
from urdl.semantics.matrices import Matrix, Shape, Value
from urdl.semantics.numbers import Rational
from urdl.semantics.operators import Operand
from urdl.semantics.ranges import Range
from urdl.semantics.scalars import Scalar
from urdl.semantics.scope import Abandoned, Binding, Scope
from urdl.semantics.transfer.filters import Filter
from urdl.semantics.transfer.function import VARIABLE, Transfer
from urdl.syntax import tree

# The first release lacked these, so a model may declare them.
_LATER = ("pade", *piecewise.FUNCTIONS)


def bare(node: tree.Expression) -> tree.Expression:
    while isinstance(node, tree.Group):
        node = node.inner
    return node


@dataclass(frozen=True, slots=True)
class Evaluator:
    """Where `uncertain`, each `+/-` makes a parameter. An override also sees the names of the `outer` scope.
    Where `parametric`, the ends of a range may hold parameters.

    Every method reports its own mistakes, and then raises `Abandoned`.
    """

    scope: Scope
    uncertain: bool = False
    outer: Scope | None = None
    parametric: bool = False

    def value(self, node: tree.Expression) -> Value:
        found = self.operand(node)
        return self._realised(found, node) if isinstance(found, Filter) else found

    def values(self, nodes: Sequence[tree.Expression]) -> list[Value]:
        return list(map(self._realised, self._operands(nodes), nodes))

    def operand(self, node: tree.Expression) -> Operand:
        """The value, in which a transfer function has not yet become states."""
        try:
            return _RULES[type(node)](self, node)
        except Mistake as mistake:
            raise self.scope.fail(mistake, node.span) from None

    def nameable(self, node: tree.Expression) -> Operand:
        """What a `let` holds. A filter with a signal gets its states here, so that all uses share them."""
        found = self.operand(node)
        return self._realised(found, node) if isinstance(found, Filter) and found.has_variables else found

    def _operands(self, nodes: Sequence[tree.Expression]) -> list[Any]:
        """A mistake in one does not hide those in the others."""
        found = []
        for node in nodes:
            try:  # noqa: SIM105 (a context manager is too slow for the inside of every loop)
                found.append(self.operand(node))
            except Abandoned:
                pass
        if len(found) < len(nodes):
            raise Abandoned
        return found

    def _alike(self, found: list[Any], nodes: Sequence[tree.Expression]) -> tuple[list[Any], bool]:
        """The parts of a sum or a matrix, and whether the whole is a transfer function. Beside a signal it is not."""
        if Filter not in map(type, found):
            return found, False
        if any(map(operators.is_signal, found)):
            return list(map(self._realised, found, nodes)), False
        return found, True

    def _realised(self, operand: Operand, node: tree.Expression) -> Value:
        if not isinstance(operand, Filter):
            return operand
        with self.scope.blame(node.span):
            return Realiser(self.scope, node.span, operand.letter).response(operand)

    def constants(self, nodes: Sequence[tree.Expression], what: str, parametric: bool = False) -> list[Value]:
        found = (replace(self, uncertain=False) if self.uncertain else self).values(nodes)
        for node, value in zip(nodes, found, strict=True):
            if value.has_variables or (value.is_timed if parametric else value.is_uncertain):
                raise self.scope.fail(errors.not_constant(what, operators.changes(value)), node.span)
        return found

    def number(self, node: tree.Expression, what: str) -> Rational:
        """A constant scalar that fits in a float."""
        with self.scope.blame(node.span):
            number = functions.scalar(self.constants([node], what)[0], what).approximately()
            numbers.rounded(number)
        return number

    def whole(self, node: tree.Expression, what: str, least: int | None = None) -> int:
        try:
            return functions.whole(self.value(node), what, least)
        except Mistake as mistake:
            raise self.scope.fail(mistake, node.span) from None

    def binding(self, name: str) -> Binding | None:
        found = self.scope.find(name)
        if found is None and self.outer is not None:
            found = self.outer.find(name)
        return found

    def calls(self, node: tree.Expression, name: str) -> bool:
        """Whether this is a call of that built-in function, which no declared name hides."""
        return isinstance(node, tree.Call) and node.function.text == name and self.binding(name) is None

    def means(self, node: tree.Name) -> bool:
        """Whether a built-in name that the first release lacked has its own meaning here."""
        if self.scope.blind or self.scope.hides(node.text) or self.binding(node.text) is not None:
            return False
        self.scope.built_in.setdefault(node.text, node.span)
        return True

    def selection(self, node: tree.Index, shape: Shape) -> tuple[range, range]:
        """The rows and the columns, from 0."""
        if len(node.indices) == 2:
            return self._positions(node.indices[0], shape[0]), self._positions(node.indices[1], shape[1])
        if len(node.indices) != 1 or min(shape) > 1:
            raise self.scope.fail(errors.wrong_index_count(shape), node.span)
        chosen = self._positions(node.indices[0], max(shape))
        return (chosen, range(1)) if shape[1] == 1 else (range(1), chosen)

    def is_range(self, operator: str, node: tree.Expression) -> bool:
        return operator == "in" or isinstance(bare(node), tree.PlusMinus) or self.calls(bare(node), "interval")

    def ends(self, operator: str, node: tree.Expression) -> Range:
        """What `in node` or `= node` says of each entry."""
        with self.scope.blame(node.span):
            if operator == "in":
                return self._interval(node)
            if self.is_range(operator, node):
                return self._uncertain(bare(node))
            (value,) = self.constants([node], "this value", self.parametric)
            return Range(value, value)

    def _interval(self, node: tree.Expression) -> Range:
        if isinstance(node, tree.Matrix) and [len(row) for row in node.rows] == [2, 2]:
            return self._interval_in_columns(node)
        if not isinstance(node, tree.Matrix) or len(node.rows) != 1 or len(node.rows[0]) < 2:
            raise errors.not_an_interval()
        if len(ends := node.rows[0]) > 2:
            raise errors.decimal_comma()
        lower, upper = self.constants(ends, "an end of an interval", self.parametric)
        if node.stacks_rows and lower.shape == upper.shape == (1, 2):
            self.scope.report(errors.interval_of_vectors(ends[0].span.text, ends[1].span.text), node.span)
        return Range.between(lower, upper)

    def _interval_in_columns(self, node: tree.Matrix) -> Range:
        """`[a, b; c, d]` is the matrix `[low, high]` of the columns `[a; c]` and `[b; d]`."""
        (both,) = self.constants([node], "an end of an interval", self.parametric)
        if both.shape != (2, 2):
            raise errors.not_an_interval()
        columns = ("; ".join(entry.span.text for entry in column) for column in zip(*node.rows, strict=True))
        self.scope.report(errors.interval_of_vectors(*(f"[{column}]" for column in columns)), node.span)
        return Range.between(*(algebra.block(both, range(2), range(side, side + 1)) for side in (0, 1)))

    def _uncertain(self, node: tree.Expression) -> Range:
        if isinstance(node, tree.PlusMinus):
            operands = self.constants((node.centre, node.radius), "each side of `+/-`", self.parametric)
            return Range.within_percent(*operands) if node.percent else Range.around(*operands)
        assert isinstance(node, tree.Call)
        if len(node.arguments) != 2:
            raise errors.wrong_arguments("interval", FUNCTIONS["interval"].usage)
        return Range.between(*self.constants(node.arguments, "an end of an interval", self.parametric))

    def _parameters(self, node: tree.Expression) -> Value:
        if not self.uncertain:
            raise errors.misplaced_uncertainty()
        name = uncertainty.name_by_place(self.scope, node.span)
        return uncertainty.parameters_in(self.scope, self.scope.overridden(name, self._uncertain(node)), name)

    def _number(self, node: tree.Number) -> Value:
        return Scalar.number(numbers.read(node.text))

    def _string(self, node: tree.String) -> Value:
        raise errors.misplaced_text()

    def _group(self, node: tree.Group) -> Operand:
        return self.operand(node.inner)

    def _signed(self, node: tree.Signed) -> Operand:
        return -self.operand(node.operand) if node.sign == "-" else self.operand(node.operand)

    def _derivative(self, node: tree.Derivative) -> Value:
        value = self.value(node.operand)
        if not operators.changes(value):
            raise errors.constant_derivative(node.operand.span.text)
        if node.order > limits.FILTER_ORDER:
            raise errors.derivative_too_high()
        self.scope.keep_time(False, node.span)
        for _ in range(node.order):
            value = self.scope.noted(differentiated(self.scope, value), node.span)
        return value

    def _built_in(self, node: tree.Name) -> Operand:
        if node.text == "t":
            return forcing.state_of(self.scope, forcing.Wave(1))
        if node.text == "deg":
            return Scalar.of(sympy.pi / 180)
        if node.text == "s" or not self.scope.has_blocks:
            self.scope.keep_time(node.text == "z", node.span)
        return Filter.of(Transfer.of(VARIABLE), node.text)

    def _name(self, node: tree.Name) -> Operand:
        binding = self.binding(node.text)
        if binding is None:
            if node.text == "pi":
                return Scalar.of(sympy.pi)
            if node.text in ("t", "s", "z", "deg") and self.means(node):
                return self._built_in(node)
            if node.text in FUNCTIONS and node.text not in self.scope.upcoming:
                raise errors.function_not_called(node.text, FUNCTIONS[node.text].usage)
            raise self.scope.unknown(node, ["pi"])
        self.scope.used.add(node.text)
        if binding.value is None:
            raise self.scope.give_up()
        if node.text not in self.scope.names and (binding.value.has_variables or binding.value.is_uncertain):
            raise errors.not_constant("an override", operators.changes(binding.value))
        return binding.value

    def _index(self, node: tree.Index) -> Operand:
        if isinstance(primed := node.base, tree.Derivative):
            # Only the chosen entries are differentiated, or a loop would take quadratic time.
            return self._derivative(replace(primed, operand=replace(node, base=primed.operand)))
        binding = self.scope.find(node.base.text) if type(node.base) is tree.Name else None
        variables = binding.variables if binding else None
        base = binding.value if binding and variables and binding.value else self.nameable(node.base)
        rows, columns = self.selection(node, base.shape)
        if isinstance(base, Filter):
            return base.block(rows, columns)
        if variables and len(rows) == 1:
            return Scalar.variable(variables[rows.start])
        return self.scope.noted(algebra.block(base, rows, columns), node.span)

    def _positions(self, index: tree.Expression | tree.Range, size: int) -> range:
        ends = (index.first, index.last) if isinstance(index, tree.Range) else (index, index)
        first = self.whole(ends[0], "an index")
        last = first if ends[1] is ends[0] else self.whole(ends[1], "an index")
        if 1 <= first <= last <= size:
            return range(first - 1, last)
        if first > last:
            raise self.scope.fail(errors.empty_index(numbers.written(first), numbers.written(last)), index.span)
        end, position = (ends[1], last) if 1 <= first <= size else (ends[0], first)
        raise self.scope.fail(errors.index_out_of_range(numbers.written(position), size), end.span)

    def _sum(self, node: tree.Sum) -> Operand:
        addends, is_transfer = self._alike(self._operands(node.terms), node.terms)
        for position, operator in enumerate(node.operators, 1):
            if addends[position].shape != addends[0].shape:
                mistake = errors.cannot_add(addends[0].shape, addends[position].shape)
                raise self.scope.fail(mistake, node.span.to(node.terms[position].span))
            if operator == "-":
                addends[position] = -addends[position]
        if is_transfer:
            return Filter.assembled(addends[0].shape, ((0, 0, addend) for addend in addends))
        return self.scope.noted(algebra.total(addends), node.span)

    def _product(self, node: tree.Product) -> Operand:
        factors = self._operands(node.factors)
        if Filter in map(type, factors):
            if sum(map(operators.changes, factors)) > 1:
                # A filter in brackets with its signal is complete, and the other factors scale its output.
                pairs = zip(factors, node.factors, strict=True)
                factors = [self._realised(each, own) if each.has_variables else each for each, own in pairs]
            operators.check_term(factors)
        result, *rest = factors
        for operator, factor, written in zip(node.operators, rest, node.factors[1:], strict=True):
            span = node.span.to(written.span)
            try:
                if operator == "/":
                    factor = operators.reciprocal(self.scope, factor, self._require(span, written), span)
                result = operators.multiply(self.scope, result, factor, span)
            except Mistake as mistake:
                raise self.scope.fail(mistake, span) from None
        return result

    def _power(self, node: tree.Power) -> Operand:
        base, exponent = self._operands((node.base, node.exponent))
        require = self._require(node.span, None if isinstance(base, Matrix) else node.base)
        return operators.power(self.scope, base, exponent, require, node.span)

    def _if(self, node: tree.If) -> Operand:
        """A value that is never chosen is not read, so `if(i > 1, x[i - 1], 0)` works in a loop."""
        if binding := self.binding("if"):
            raise errors.not_a_function("if", binding.kind, "", vector=False)
        truth, cases = self._truth(node.condition), Cases(self.scope, node.span)
        if not (truth.on and truth.off):
            return self.nameable(node.then if truth.on else node.otherwise)
        values = []
        for own, branch in ((truth.on, node.then), (truth.off, node.otherwise)):
            with cases.during(own):
                if isinstance(value := self.nameable(branch), Filter):
                    raise self.scope.fail(errors.switched_filter(), branch.span)
            values.append(value)
        return self.scope.noted(piecewise.chosen(cases, truth, *values), node.span)

    def _truth(self, node: tree.Property) -> Truth:
        cases = Cases(self.scope, node.span)
        with self.scope.blame(node.span):
            if isinstance(node, tree.And):
                return conditions.all_of(cases, map(self._truth, node.parts))
            if isinstance(node, tree.Or):
                return ~conditions.all_of(cases, (~self._truth(part) for part in node.parts))
            if isinstance(node, tree.Membership):
                ends = replace(self, parametric=True).ends("in", node.region)
                chain, signs = [ends.lower, self.value(node.subject), ends.upper], ["<=", "<="]
            else:
                chain, signs = self.values(node.operands), list(node.operators)
            sides = [functions.scalar(side, "each side of a condition") for side in chain]
            return conditions.all_of(cases, map(partial(conditions.compared, cases), sides, signs, sides[1:]))

    def _call(self, node: tree.Call) -> Operand:
        name, binding = node.function.text, self.binding(node.function.text)
        if binding is not None:
            vector = self._name(node.function).shape != (1, 1)
            inside = ", ".join(argument.span.text for argument in node.arguments)
            raise errors.not_a_function(name, binding.kind, inside, vector)
        if name not in FUNCTIONS or (name in _LATER and not self.means(node.function)):
            if self.scope.blind or name in self.scope.upcoming or name in FUNCTIONS:
                raise self.scope.unknown(node.function)
            raise self.scope.fail(errors.unknown_function(name, list(FUNCTIONS)), node.function.span)
        function = FUNCTIONS[name]
        if len(node.arguments) not in function.counts:
            raise errors.wrong_arguments(name, function.usage)
        if name in ("load", "interval"):
            return self._load(node) if name == "load" else self._parameters(node)
        require = self._require(node.span, None if name in ("inv", "tan") else node.arguments[0])
        arguments = [self.nameable(node.arguments[0])] if len(node.arguments) == 1 else self._operands(node.arguments)
        if name == "pade":
            self.scope.keep_time(False, node.span)
        return operators.call(self.scope, name, arguments, require, node.span)

    def _load(self, node: tree.Call) -> Value:
        texts = [argument.text for argument in node.arguments if isinstance(argument, tree.String)]
        if len(texts) < len(node.arguments):
            raise errors.wrong_arguments("load", FUNCTIONS["load"].usage)
        return self.scope.load(node.span, texts[0], texts[1] if len(texts) > 1 else None)

    def _matrix(self, node: tree.Matrix) -> Operand:
        if not node.rows:
            raise errors.empty_matrix()
        rows: Iterable[Sequence[tree.Expression]] = zip(node.rows[0]) if node.stacks_rows else node.rows
        entries = [entry for row in node.rows for entry in row]
        found, is_transfer = self._alike(self._operands(entries), entries)
        blocks = iter(found)
        pieces, top, width = [], 0, None
        for row in rows:
            left, first = 0, None
            for entry, block in zip(row, blocks, strict=False):
                first = first or block.shape
                if block.shape[0] != first[0]:
                    raise self.scope.fail(errors.ragged_blocks(block.shape, first), entry.span)
                pieces.append((top, left, block))
                left += block.shape[1]
            width = width or left
            if left != width:
                raise self.scope.fail(errors.ragged_rows(left, width), row[0].span.to(row[-1].span))
            top += pieces[-1][2].shape[0]
        if is_transfer:
            return Filter.assembled((top, width or 0), pieces)
        return self.scope.noted(matrices.as_value(matrices.assemble((top, width or 0), pieces)), node.span)

    def _require(self, span: Span, subject: tree.Expression | None) -> Require:
        def require(value: Scalar, need: Need) -> None:
            expression = value.expression()
            self.scope.require(
                expression, need, span, bare(subject).span.text if subject else terms.written(expression)
            )

        return require


def states_in(evaluator: Evaluator, node: tree.Expression) -> list[int]:
    """The variables of a state or its derivative, a part of one, or a list of those."""
    scope = evaluator.scope
    variables = matrices.plain_variables(evaluator.value(node))
    if variables is None or any(scope.kinds[variable] not in ("state", "rate") for variable in variables):
        binding = scope.find(node.text) if isinstance(node, tree.Name) else None
        raise scope.fail(errors.not_states(node.span.text, binding.kind if binding else None), node.span)
    return variables


_RULES: dict[type, Callable[[Evaluator, Any], Operand]] = {
    tree.Number: Evaluator._number,
    tree.String: Evaluator._string,
    tree.Name: Evaluator._name,
    tree.Index: Evaluator._index,
    tree.Call: Evaluator._call,
    tree.Derivative: Evaluator._derivative,
    tree.Group: Evaluator._group,
    tree.If: Evaluator._if,
    tree.Matrix: Evaluator._matrix,
    tree.Signed: Evaluator._signed,
    tree.Power: Evaluator._power,
    tree.Product: Evaluator._product,
    tree.Sum: Evaluator._sum,
    tree.PlusMinus: Evaluator._parameters,
}
