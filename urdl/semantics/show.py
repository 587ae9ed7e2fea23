"""The texts of `show`: a value, the model's summary, and its matrices term by term."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import sympy
from sympy import Expr

from urdl.problem.domain import Distribution
from urdl.semantics import matrices, numbers, scalars, terms
from urdl.semantics.compiler import Compiled
from urdl.semantics.initial import InitialSet
from urdl.semantics.matrices import Matrix, Value
from urdl.semantics.model import Constraint, ExactModel, Parameter
from urdl.semantics.normal_form import NormalForm
from urdl.semantics.numbers import Rational
from urdl.semantics.scalars import NO_VARIABLE, UNITY, ZERO, Scalar
from urdl.semantics.scope import Scope
from urdl.semantics.terms import ONE
from urdl.semantics.transfer.filters import Filter
from urdl.semantics.transfer.function import Transfer
from urdl.semantics.transfer.polynomials import Polynomial

_ROWS, _COLUMNS, _LISTED, _ADDENDS = 30, 20, 12, 100


def expression_text(value: Value | Filter, scope: Scope) -> str:
    """A parameter's name alone would say nothing, so it comes with its range."""
    if isinstance(value, Filter):
        return _filter(value, "z" if scope.discrete else "s")
    text = _value(value, scope.variables)
    return next((_parameter(parameter) for parameter in scope.parameters if parameter.name == text), text)


def _value(value: Value, variables: Sequence[str]) -> str:
    """A small value reads back as itself. A large matrix lists its first entries."""
    if isinstance(value, Scalar):
        return _scalar(value, variables)
    height, width = value.shape
    if height > _ROWS or width > _COLUMNS:
        starts = matrices.run_starts(value.row, value.column)
        lines = [f"a {height} x {width} matrix with {_counted(len(starts), 'entry', 'entries')} other than 0"]
        for row, column in zip(value.row[starts[:_LISTED]], value.column[starts[:_LISTED]], strict=True):
            lines.append(f"  [{row + 1}, {column + 1}] = {_scalar(value.at(row, column), variables)}")
        return "\n".join(lines + ["  ..."] * (len(starts) > _LISTED))
    cells = np.array([_scalar(entry, variables) for entry in matrices.flattened(value)], dtype=object).reshape(
        height, -1
    )
    widths = [max(map(len, column)) for column in cells.T]
    return "[" + "\n ".join(", ".join(map(str.rjust, row, widths)) for row in cells) + "]"


def _filter(value: Filter, letter: str) -> str:
    texts = {place: _transfer(entry, letter) for place, entry in sorted(value.entries.items())}
    if value.shape == (1, 1):
        return texts.get((0, 0), "0")
    return _few([f"[{row + 1}, {column + 1}] = {text}" for (row, column), text in texts.items()], "\n")


def _transfer(written: Transfer, letter: str) -> str:
    """In lowest terms, so that it reads back as the filter that gets states."""
    transfer = written.in_lowest_terms(lambda value, need: None)

    def power(factor: Polynomial, exponent: int) -> str:
        names = [f"{letter}^{k}" if k > 1 else letter for k in range(len(factor) - 1, 0, -1)]
        powers = [*map(Scalar.variable, range(len(names))), UNITY]
        text = _scalar(scalars.total(c * p for c, p in zip(reversed(factor), powers, strict=True)), names)
        return (text if text == letter else f"({text})") + f"^{exponent}" * (exponent > 1)

    top = "*".join(power(factor, exponent) for factor, exponent in transfer.factors if exponent > 0)
    gain = f"({_scalar(transfer.gain, ())})" if len(transfer.gain.parts) > 1 else _scalar(transfer.gain, ())
    bottom = "".join(f"/{power(factor, -exponent)}" for factor, exponent in transfer.factors if exponent < 0)
    return (top if top and gain == "1" else _times(gain, top)) + bottom


def _scalar(value: Scalar, variables: Sequence[str]) -> str:
    if not value.has_variables and not value.is_uncertain:
        return numbers.written(value.approximately())
    parts = sorted(value.parts.items(), key=lambda part: (part[0][1] == NO_VARIABLE, part[0][1], part[0][0] is ONE))
    addends = [
        (factor, "*".join(filter(None, (_factor(term), "" if variable == NO_VARIABLE else variables[variable]))))
        for (term, variable), factor in parts[:_ADDENDS]
    ]
    return _sum(addends) + " + ..." * (len(parts) > _ADDENDS)


def _factor(term: Expr) -> str:
    return "" if term is ONE else f"({terms.written(term)})" if term.is_Add else terms.written(term)


def _times(left: str, right: str) -> str:
    return left + (right[1:] if right.startswith("1/") else f"*{right}" if right else "")


def _sum(addends: Sequence[tuple[Rational, str]]) -> str:
    text = "".join(
        (" - " if factor < 0 else " + ")
        + (rest if numbers.size(factor) == 1 and rest else _times(numbers.written(numbers.size(factor)), rest))
        for factor, rest in addends
    )
    return ("-" if text.startswith(" -") else "") + text[3:]


def coefficients_text(form: NormalForm) -> str:
    model = form.unshifted().exact
    states, size = model.dynamics.shape
    whole = matrices.rationalized(matrices.expanded(model.dynamics))
    parts = {"A": ("M", range(states)), "B": ("N", range(states, size - 1)), "c": ("c", range(size - 1, size))}
    blocks = {name: whole.block(range(states), columns) for name, (_, columns) in parts.items()}
    shown = [name for name, block in blocks.items() if block.size or name == "A"]
    right = " + ".join({"A": "A*x", "B": "B*u", "c": "c"}[name] for name in shown)
    vectors = [f"x = [{_few(model.states, '; ')}]", f"u = [{_few([given.name for given in model.inputs], '; ')}]"]
    left = "next x" if model.discrete else "x'"
    lines = [f"{left} = {right}, where {' and '.join(vectors[: 1 + ('B' in shown)])}"]
    for name in shown:
        lines += ["", *_by_term(name, parts[name][0], blocks[name])]
    scope = form.scope
    solved = [f"{scope.variables[v]} = {_scalar(value, scope.variables)}" for v, value in form.solution.values.items()]
    starts = [
        f"{scope.variables[state]} = 1" for state in form.states if getattr(scope.meanings.get(state), "start", 0)
    ]
    starts += _shifted(form.initial, scope) if form.initial else []
    lines += ["", _few(solved, "\n")] * bool(solved) + ["", f"At time 0, {_few(starts, ', ')}"] * bool(starts)
    return "\n".join(lines)


def _shifted(initial: InitialSet, scope: Scope) -> list[str]:
    """The starts that depend on parameters, or on other starts."""
    start, items = initial.start, []
    for state, shift in start.shifts.items():
        shares = [
            held for held in matrices.variables(shift) if scope.variables[held] == f"{scope.variables[state]}#share"
        ]
        lower, upper = (shift.substituted(dict.fromkeys(shares, end)) for end in (ZERO, UNITY))
        low, high = (_scalar(end, scope.variables) for end in (lower, upper + Scalar.number(start.ranges[state][1])))
        items.append(f"{scope.variables[state]} " + (f"= {low}" if low == high else f"in [{low}, {high}]"))
    return items


def _by_term(name: str, letter: str, matrix: Matrix) -> Iterator[str]:
    found = {term: position for position, term in enumerate(matrix.terms)}
    order = [ONE, *sorted(found.keys() - {ONE}, key=lambda term: (sympy.count_ops(term), str(term)))[:_ADDENDS]]
    addends = [_times(f"{letter}{number}", _factor(term)) for number, term in enumerate(order)]
    yield f"{name} = {' + '.join(addends)}" + " + ..." * (len(found.keys() - order) > 0)
    for number, term in enumerate(order):
        part = matrix.select(matrix.term == found.get(term, -1))
        text = _value(matrices.as_value(replace(part, terms=(ONE,) * len(part.terms))), ())
        label = f"{letter}{number} = "
        yield label + text.replace("\n ", "\n " + " " * len(label))


def summary_text(compiled: Compiled) -> str:
    scope, declared = compiled.scope, compiled.declared
    states = declared.equations.states
    outputs, variables = (
        {name: own.value for name, own in scope.names.items() if own.kind == kind and own.value}
        for kind in ("output", "var")
    )
    hidden = [name for name in scope.named(compiled.form.states[len(states) :]) if name != "0"] if compiled.form else []
    counts = {
        "state": len(states),
        "hidden state": len(hidden),
        "variable": scope.kinds.count("var"),
        "input": len(declared.inputs),
        "parameter": len(scope.parameters),
        "output": sum(value.shape[0] for value in outputs.values()),
    }
    sizes = ", ".join(_counted(count, word, word + "s") for word, count in counts.items() if count or word == "state")
    parameters = list(map(_parameter, scope.parameters))
    inputs = [f"{u.name} {_range(u.lower, u.upper)}{' constant' * u.constant}" for u in declared.inputs]
    rows = {
        "states": [
            _sized(name, found.value) for name, found in scope.names.items() if found.kind == "state" and found.value
        ]
        + [scope.variables[state] for state in states if scope.kinds[state] == "rate"],
        "hidden": hidden,
        "variables": [_sized(name, value) for name, value in variables.items()],
        "inputs": inputs,
        "parameters": parameters,
        "domain": [_constraint(line, compiled.exact) for line in compiled.exact.constraints] if compiled.exact else [],
        "outputs": [_sized(name, value) for name, value in outputs.items()],
        "init": _initial(compiled),
        "lacks": [gap.phrase for gap in compiled.gaps],
    }
    lines = [f"  {title:<11}{_few(items, ', ')}" for title, items in rows.items() if items]
    return "\n".join([f"{sizes}, in {'discrete' if scope.discrete else 'continuous'} time", *lines])


def _initial(compiled: Compiled) -> list[str]:
    """Neighbouring states with the same range share one item."""
    if compiled.initial is None:
        return []
    items = []
    states = (state for state in compiled.declared.equations.states if state not in compiled.initial.start.shifts)
    for ends, group in itertools.groupby(states, key=compiled.initial.ranges.get):
        names = compiled.scope.named(list(group))
        subject = ", ".join(names) if len(names) < 4 else f"{names[0]} to {names[-1]}"
        items.append(f"{subject} {_range(*ends) if ends else 'in a joint set'}")
        if len(items) > _LISTED:
            return [*items[:-1], "..."]
    return items + _shifted(compiled.initial, compiled.scope)


def _sized(name: str, value: Value | Filter) -> str:
    return name if isinstance(value, Scalar) else f"{name}[1..{value.shape[0]}]"


def _range(lower: Rational, upper: Rational) -> str:
    return (
        f"= {numbers.written(lower)}" if lower == upper else f"in [{numbers.written(lower)}, {numbers.written(upper)}]"
    )


def _parameter(parameter: Parameter) -> str:
    return f"{parameter.name} {_range(parameter.lower, parameter.upper)}{_spread(parameter.distribution)}"


def _spread(distribution: Distribution) -> str:
    arguments = f"({', '.join(map(numbers.written, distribution.arguments))})" if distribution.arguments else ""
    return "" if distribution.kind == "uniform" else f" ~ {distribution.kind}{arguments}"


def _constraint(line: Constraint, model: ExactModel) -> str:
    sign = -1 if line.weights[min(line.weights)] < 0 else 1
    left = _sum([(sign * weight, model.parameters[position].name) for position, weight in sorted(line.weights.items())])
    return f"{left} {'==' if line.equality else '<=' if sign > 0 else '>='} {numbers.written(sign * line.bound)}"


def _few(items: Sequence[str], separator: str) -> str:
    if len(items) <= _LISTED + 1:
        return separator.join(items)
    return separator.join([*items[:_LISTED], f"and {len(items) - _LISTED:,} more"])


def _counted(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"
