"""The paper's tests, which look only at where the matrices `M0` and `M_i` are not zero.

Each test gives the reason for a "no", or None. A product of supports lies within a support when every walk of
two edges has a direct edge beside it.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from typing import TypeAlias

import numpy as np
from sympy import Expr, Symbol

from urdl.semantics import terms
from urdl.semantics.closure.graph import Graph, first_symbol, in_brief

Nodes: TypeAlias = frozenset[int]

MOST_COMPARED = 100_000_000
_TOO_LARGE = "the system is too large and dense to compare its supports"


def why_not_linear(graph: Graph, among: list[int] | None = None) -> str | None:
    """Looks at all terms, or at those in these positions."""
    for position in range(len(graph.matrix.terms)) if among is None else among:
        term = graph.matrix.terms[position]
        if terms.is_uncertain(term) and not _is_degree_one(term):
            row = graph.matrix.row[graph.edges_of_term[position][0]]
            return f"the equation of {graph.name(row)} has the coefficient {in_brief(term)}"
    return None


class Supports:
    """The tests that multiply by `supp(M0)`. They share one budget of work, past which the answer is "no"."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._known = graph, graph.only(~graph.uncertain)
        self._work_left = MOST_COMPARED
        # Equal sets become one object, so that a dense block is compared once and not once for each of its nodes.
        self._shared: dict[Nodes, Nodes] = {}
        self._after = cache(lambda node: self._nodes(self._known.heads, self._known.leaving[node]))
        self._before = cache(lambda node: self._nodes(self._known.tails, self._known.entering[node]))

    def why_not_transitive(self) -> str | None:
        """`supp(M0) supp(M0) <= supp(M0)`."""
        for start in np.unique(self._known.matrix.column).tolist():
            if self._work_left < 0:
                return _TOO_LARGE
            if found := self._first_outside(self._after, sorted(self._after(start))):
                return _no_shortcut(self._graph, [start, *found], "the constant part")
        return None

    def why_not_absorbing(self, symbol: Symbol) -> str | None:
        """`supp(M0) supp(M_i) + supp(M_i) supp(M0) <= supp(M_i)`, for a parameter of degree one."""
        if not self._known.matrix.size:
            return None
        edges = self._graph.edges_with([symbol])
        tails, heads = self._graph.matrix.column[edges].tolist(), self._graph.matrix.row[edges].tolist()
        for starts, ends, further, order in ((tails, heads, self._after, 1), (heads, tails, self._before, -1)):
            own = defaultdict(list)
            for start, end in zip(starts, ends, strict=True):
                own[start].append(end)
            for start, middles in own.items():
                if self._work_left < 0:
                    return _TOO_LARGE
                if found := self._first_outside(further, middles):
                    return _no_shortcut(self._graph, [start, *found][::order], str(symbol))
        return None

    def _first_outside(self, further: Callable[[int], Nodes], middles: list[int]) -> tuple[int, int] | None:
        """One of these nodes, and one step further a node that is not among them."""
        allowed = frozenset(middles)
        for beyond, middle in {further(middle): middle for middle in middles}.items():
            self._work_left -= len(beyond)
            if not beyond <= allowed:
                return middle, min(beyond - allowed)
        return None

    def _nodes(self, ends: Sequence[int], edges: Sequence[int]) -> Nodes:
        found = frozenset(map(ends.__getitem__, edges))
        return self._shared.setdefault(found, found)


def why_not_nilpotent(graph: Graph) -> str | None:
    """`supp(M_j) supp(M_l) = 0` for all `j` and `l`."""
    uncertain = np.flatnonzero(graph.uncertain)
    pair = graph.pair(uncertain, uncertain)
    return graph.explained(pair, *(first_symbol(graph.term(edge)) for edge in pair)) if pair else None


def _is_degree_one(term: Expr) -> bool:
    return bool(term.is_Symbol or terms.separate(term)[1].is_Symbol)


def _no_shortcut(graph: Graph, nodes: list[int], part: str) -> str:
    return f"{part} acts along {graph.route(nodes)}, but has no entry for {graph.route(nodes[::2])}"
