"""The texts of `show`: a value, the model's summary, and its matrices term by term."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import sympy

from urdl.problem.domain import Distribution
from urdl.semantics import matrices, numbers
from urdl.semantics.changing.blocks import ExactBlock
from urdl.semantics.compiler import Compiled
from urdl.semantics.hidden.forcing import start_of
from urdl.semantics.initial import InitialSet
from urdl.semantics.matrices import Matrix, Value
from urdl.semantics.model import Constraint, ExactModel, Parameter
from urdl.semantics.normal_form import NormalForm
from urdl.semantics.numbers import Rational
from urdl.semantics.printing import (
    ADDENDS,
    LISTED,
    counted,
    factor_text,
    few,
    filter_text,
    scalar_text,
    sum_text,
    times,
    value_text,
)
from urdl.semantics.scalars import UNITY, ZERO, Scalar
from urdl.semantics.scope import Scope
from urdl.semantics.terms import ONE, Varying
from urdl.semantics.transfer.filters import Filter


def expression_text(value: Value | Filter, scope: Scope) -> str:
    """A parameter's name alone would say nothing, so it comes with its range."""
    if isinstance(value, Filter):
        return filter_text(value, value.letter)
    text = value_text(value, scope.variables)
    return next((_parameter(parameter) for parameter in scope.parameters if parameter.name == text), text)


def coefficients_text(form: NormalForm) -> str:
    model = form.unshifted().exact
    states, size = model.dynamics.shape
    whole = matrices.rationalized(matrices.expanded(model.dynamics))
    parts = {"A": ("M", range(states)), "B": ("N", range(states, size - 1)), "c": ("c", range(size - 1, size))}
    blocks = {name: whole.block(range(states), columns) for name, (_, columns) in parts.items()}
    shown = [name for name, block in blocks.items() if block.size or name == "A"]
    right = " + ".join({"A": "A*x", "B": "B*u", "c": "c"}[name] for name in shown)
    vectors = [f"x = [{few(model.states, '; ')}]", f"u = [{few([given.name for given in model.inputs], '; ')}]"]
    left = "next x" if model.discrete else "x'"
    lines = [f"{left} = {right}, where {' and '.join(vectors[: 1 + ('B' in shown)])}"]
    for name in shown:
        lines += ["", *_by_term(name, parts[name][0], blocks[name])]
    scope = form.scope
    solved = [
        f"{scope.variables[v]} = {scalar_text(value, scope.variables)}" for v, value in form.solution.values.items()
    ]
    starts = [
        f"{scope.variables[state]} = {numbers.written(start)}"
        for state in form.states
        if (start := start_of(scope, state))
    ]
    starts += _shifted(form.initial, scope) if form.initial else []
    for block in form.blocks:
        new = [
            f"  next {scope.variables[v]} = {scalar_text(value, scope.variables)}" for v, value in block.values.items()
        ]
        lines += ["", f"{_timing(block)} {{", few(new, "\n"), "}"]
    lines += ["", few(solved, "\n")] * bool(solved) + ["", f"At time 0, {few(starts, ', ')}"] * bool(starts)
    return "\n".join(lines)


def _shifted(initial: InitialSet, scope: Scope) -> list[str]:
    """The starts that depend on parameters, or on other starts."""
    start, items = initial.start, []
    for state, shift in start.shifts.items():
        shares = [start.shares[state]] if state in start.shares else []
        lower, upper = (shift.substituted(dict.fromkeys(shares, end)) for end in (ZERO, UNITY))
        low, high = (
            scalar_text(end, scope.variables) for end in (lower, upper + Scalar.number(start.ranges[state][1]))
        )
        items.append(f"{scope.variables[state]} " + (f"= {low}" if low == high else f"in [{low}, {high}]"))
    return items


def _by_term(name: str, letter: str, matrix: Matrix) -> Iterator[str]:
    found = {term: position for position, term in enumerate(matrix.terms)}
    order = [ONE, *sorted(found.keys() - {ONE}, key=lambda term: (sympy.count_ops(term), str(term)))[:ADDENDS]]
    addends = [times(f"{letter}{number}", factor_text(term)) for number, term in enumerate(order)]
    yield f"{name} = {' + '.join(addends)}" + " + ..." * (len(found.keys() - order) > 0)
    for number, term in enumerate(order):
        part = matrix.select(matrix.term == found.get(term, -1))
        text = value_text(matrices.as_value(replace(part, terms=(ONE,) * len(part.terms))), ())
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
    sizes = ", ".join(counted(count, word, word + "s") for word, count in counts.items() if count or word == "state")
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
        "blocks": [f"{_timing(block)} ({few(scope.named(list(block.values)), ', ')})" for block in compiled.form.blocks]
        if compiled.form
        else [],
        "switches": _switches(compiled.form) if compiled.form else [],
        "init": _initial(compiled),
        "lacks": [gap.phrase for gap in compiled.gaps],
    }
    lines = [f"  {title:<11}{few(items, ', ')}" for title, items in rows.items() if items]
    return "\n".join([f"{sizes}, in {'discrete' if scope.discrete else 'continuous'} time", *lines])


def _timing(block: ExactBlock) -> str:
    if block.period is None:
        return f"at {numbers.written(block.first)}"
    first, jitter = (
        f" from {numbers.written(block.first)}",
        f" jitter [{', '.join(map(numbers.written, block.jitter))}]",
    )
    return f"every {numbers.written(block.period)}" + first * bool(block.first) + jitter * bool(block.spread)


def _switches(form: NormalForm) -> list[str]:
    return [window.text for switch, window in form.scope.windows.items() if switch in form.positions]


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
        if len(items) > LISTED:
            return [*items[:-1], "..."]
    return items + _shifted(compiled.initial, compiled.scope)


def _sized(name: str, value: Value | Filter) -> str:
    return name if isinstance(value, Scalar) else f"{name}[1..{value.shape[0]}]"


def _range(lower: Rational, upper: Rational) -> str:
    return (
        f"= {numbers.written(lower)}" if lower == upper else f"in [{numbers.written(lower)}, {numbers.written(upper)}]"
    )


def _parameter(parameter: Parameter) -> str:
    varying = " varying" * isinstance(parameter.symbol, Varying)
    return f"{parameter.name} {_range(parameter.lower, parameter.upper)}{_spread(parameter.distribution)}{varying}"


def _spread(distribution: Distribution) -> str:
    arguments = f"({', '.join(map(numbers.written, distribution.arguments))})" if distribution.arguments else ""
    return "" if distribution.kind == "uniform" else f" ~ {distribution.kind}{arguments}"


def _constraint(line: Constraint, model: ExactModel) -> str:
    sign = -1 if line.weights[min(line.weights)] < 0 else 1
    left = sum_text(
        [(sign * weight, model.parameters[position].name) for position, weight in sorted(line.weights.items())]
    )
    return f"{left} {'==' if line.equality else '<=' if sign > 0 else '>='} {numbers.written(sign * line.bound)}"
