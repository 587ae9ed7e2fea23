"""The LME analysis: whether a model's flow is affine in its parameters, and what follows for the backends."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
import sympy
from sympy import Expr, Symbol

from urdl.problem.queries import Closure, Structure
from urdl.semantics import terms
from urdl.semantics.closure.exact import why_not_affine
from urdl.semantics.closure.graph import Graph
from urdl.semantics.closure.support import Supports, why_not_linear, why_not_nilpotent
from urdl.semantics.closure.vertices import why_not_vertex_exact
from urdl.semantics.errors import Mistake
from urdl.semantics.matrices import Matrix, assemble, expanded
from urdl.semantics.model import ExactModel, Watched
from urdl.semantics.numbers import Rational

_MOST_EXPLAINED = 3
_CONSTANT = -1
_CHANGING = "the system changes during a run"
MOST_ELIMINATED = 300_000


def closure(model: ExactModel) -> Closure:
    """The report of `check lme`. Its `vertex_exact` is for all the states and outputs together."""
    if model.changes:
        return Closure(False, (), False, False, False, (f"Not an LME: {_CHANGING}.",))
    hull = _affine_hull(model)
    graph = _system_graph(model, hull)
    nonlinear = why_not_linear(graph)
    flaws = _flaws(graph, model, hull)
    unsupported = nonlinear or why_not_nilpotent(graph) or next(iter(flaws.values()), None)
    if not model.parameters:
        unsupported = Supports(graph).why_not_transitive()
    unclosed = nonlinear or why_not_affine(graph)
    inexact = _why_not_exact(model, model.outputs, hull, all_states=True)
    verdicts = [
        ("Not linear", nonlinear),
        *((f"Not preserving ({names})", flaw) for names, flaw in _grouped(flaws)),
        ("Not closed by support", unsupported),
        ("Not closed", unclosed),
        ("Not exact at the vertices", inexact),
    ]
    return Closure(
        linear=nonlinear is None,
        preserving=_preserving(model, flaws),
        closed_by_support=unsupported is None,
        closed=unclosed is None,
        vertex_exact=inexact is None,
        reasons=tuple(f"{verdict}: {reason}." for verdict, reason in verdicts if reason),
    )


def structure(model: ExactModel, watched: Watched, gridding: bool = True) -> Structure:
    """What holds of these quantities over the declared ranges. States that cannot affect them play no part."""
    if model.changes or watched.matrix.changes:
        return Structure(why_not=_CHANGING)
    if not model.parameters:
        return Structure(vertex_exact=True)
    hull = _affine_hull(model)
    reason = _why_not_exact(model, watched, hull, all_states=False)
    # Only a grid needs this, and on a large model it costs more than all the rest.
    preserving = _preserving(model, _flaws(_system_graph(model, hull), model, hull)) if gridding else ()
    return Structure(vertex_exact=reason is None, why_not=reason or "", preserving=preserving)


def _affine_hull(model: ExactModel) -> dict[Symbol, Expr]:
    """The parameters that the domain's equalities determine, each in terms of earlier ones that stay free.

    Where that is too much work there are none. The tests then cover the whole box, and only say "no" more often.
    """
    # Each row says `sum(weight * parameter) + constant = 0`, and has weight 1 at its own position.
    rows: dict[int, dict[int, Rational]] = {}
    work = 0
    for constraint in model.constraints:
        if not constraint.equality:
            continue
        if (work := work + sum(map(len, rows.values()))) > MOST_ELIMINATED:
            return {}
        row = {**constraint.weights, _CONSTANT: -constraint.bound}
        for position, earlier in rows.items():
            row = _eliminated(row, position, earlier)
        if (pivot := max(row, default=_CONSTANT)) != _CONSTANT:
            row = {position: Fraction(weight) / row[pivot] for position, weight in row.items()}
            rows = {position: _eliminated(earlier, pivot, row) for position, earlier in rows.items()} | {pivot: row}
    symbols = [*(parameter.symbol for parameter in model.parameters), terms.ONE]
    return {
        symbols[pivot]: -sympy.Add(*(terms.symbolic(row[each]) * symbols[each] for each in row if each != pivot))
        for pivot, row in rows.items()
    }


def _eliminated(row: dict[int, Rational], position: int, by: dict[int, Rational]) -> dict[int, Rational]:
    if position not in row:
        return row
    combined = {each: row.get(each, 0) - row[position] * by.get(each, 0) for each in row | by}
    return {each: weight for each, weight in combined.items() if weight}


def _system_graph(model: ExactModel, hull: Mapping[Symbol, Expr]) -> Graph:
    """`A(p)`, in which 1 and the constant inputs are states. It has no signals, and has the start's shifts."""
    states, size = model.dynamics.shape
    held = np.array([True] * states + [given.constant for given in model.inputs] + [True])
    matrix = model.dynamics if held.all() else model.dynamics.select(held[model.dynamics.column])
    matrix = replace(matrix, shape=(size, size))
    if model.discrete:
        kept = states + np.flatnonzero(held[states:])
        matrix = assemble(matrix.shape, [(0, 0, matrix), (0, 0, Matrix.pattern(matrix.shape, kept, kept))])
    if count := len(model.shifts.names):
        matrix = assemble((size + count, size + count), [(0, 0, matrix), (size, 0, model.shifts.matrix)])
    return _graph(_multiplied_out(matrix, hull), model, model.shifts.names)


def _why_not_exact(model: ExactModel, watched: Watched, hull: Mapping[Symbol, Expr], all_states: bool) -> str | None:
    size = model.dynamics.shape[1]
    sinks = range(size, size + watched.matrix.shape[0])
    matrix = assemble((sinks.stop, sinks.stop), [(0, 0, model.dynamics), (size, 0, watched.matrix)])

    def attempt(matrix: Matrix) -> str | None:
        graph = _graph(matrix, model, watched.names)
        return why_not_vertex_exact(graph if all_states else graph.upstream(sinks), model)

    plain = _multiplied_out(matrix, hull)
    reason = attempt(plain)
    # `(1 + a)^2` is one monotone term, but two once it is multiplied out.
    return reason if reason is None or plain is matrix or hull or attempt(matrix) else None


def _multiplied_out(matrix: Matrix, hull: Mapping[Symbol, Expr]) -> Matrix:
    """The matrix on the affine hull, as a sum of monomials. One too large for that only gets a "no" more often."""
    if not hull and not any(term.has(sympy.Add) for term in matrix.terms if not term.is_Atom):
        return matrix
    try:
        return expanded(replace(matrix, terms=tuple(term.xreplace(hull) for term in matrix.terms)))
    except Mistake:
        return matrix


def _graph(matrix: Matrix, model: ExactModel, sinks: Sequence[str]) -> Graph:
    states, size = model.dynamics.shape

    def name(node: int) -> str:
        if node < states:
            return model.states[node]
        return sinks[node - size] if node >= size else [*(given.name for given in model.inputs), "1"][node - states]

    return Graph(matrix, name)


def _flaws(graph: Graph, model: ExactModel, hull: Mapping[Symbol, Expr]) -> dict[Symbol, str]:
    """Why each parameter is not LME preserving. One that equalities determine shares the flaws of those that do so."""
    symbols = [parameter.symbol for parameter in model.parameters]
    supports = Supports(graph)
    intransitive = supports.why_not_transitive()
    own = {
        symbol: why_not_linear(graph, graph.terms_with.get(symbol, []))
        or intransitive
        or supports.why_not_absorbing(symbol)
        for symbol in symbols
        if symbol not in hull
    }
    for symbol, value in hull.items():
        own[symbol] = next(filter(None, (own[free] for free in sorted(value.free_symbols, key=str))), intransitive)
    return {symbol: flaw for symbol in symbols if (flaw := own[symbol])}


def _preserving(model: ExactModel, flaws: Mapping[Symbol, str]) -> tuple[str, ...]:
    return tuple(parameter.name for parameter in model.parameters if parameter.symbol not in flaws)


def _grouped(flaws: Mapping[Symbol, str]) -> list[tuple[str, str]]:
    """The first few flaws, each with the parameters that have it."""
    sharing: dict[str, list[str]] = {}
    for symbol, flaw in flaws.items():
        sharing.setdefault(flaw, []).append(str(symbol))
    return [
        (", ".join(names[:_MOST_EXPLAINED] + ["..."] * (len(names) > _MOST_EXPLAINED)), flaw)
        for flaw, names in list(sharing.items())[:_MOST_EXPLAINED]
    ]
