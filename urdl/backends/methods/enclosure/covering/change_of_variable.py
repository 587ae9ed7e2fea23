"""Where a parameter acts through one function alone, such as `1/m`, take that function's value as the coordinate.

The system is then linear in it, however close its range comes to a singularity.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from urdl.numerics.terms import Term, parameter
from urdl.problem.lifted import Lifted

_ZOOMS, _POINTS = 12, 65


def lone_functions(system: Lifted, among: Iterable[int]) -> dict[int, Term]:
    """The functions that are a parameter's only way in. Each mentions it once, so its interval range is exact."""
    ways: dict[int, set[Term]] = {index: set() for index in among}
    for matrix in system.coefficients:
        for part in (part for term in matrix.terms for part in _single_parameter_parts(term)):
            ways.get(min(part.parameters), set()).add(part)
    lone = {index: parts.pop() for index, parts in ways.items() if len(parts) == 1}
    return {i: term for i, term in lone.items() if term.args and term.nodes.count(parameter(i)) == 1}


def in_new_variables(system: Lifted, functions: dict[int, Term]) -> Lifted:
    """The system in which each of these parameters stands for its function's value."""
    indices = {term: index for index, term in functions.items()}

    def in_term(term: Term) -> Term:
        return parameter(indices[term]) if term in indices else replace(term, args=tuple(map(in_term, term.args)))

    return system.mapped(lambda matrix: replace(matrix, terms=tuple(map(in_term, matrix.terms))))


def preimage(function: Term, value: float, lower: float, upper: float) -> float:
    """A parameter in the range at which the function is as near to `value` as can be found."""
    (index,) = function.parameters
    points = np.zeros((_POINTS, index + 1))
    for _ in range(_ZOOMS):
        points[:, index] = trials = np.linspace(lower, upper, _POINTS)
        misses = function.at(points) - value
        best = int(np.argmin(np.abs(misses)))
        crossings = np.flatnonzero(np.sign(misses[:-1]) * np.sign(misses[1:]) < 0)
        low, high = (crossings[0], crossings[0] + 1) if len(crossings) and misses[best] else (best - 1, best + 1)
        lower, upper = trials[max(low, 0)], trials[min(high, _POINTS - 1)]
    return float(trials[best])


def _single_parameter_parts(term: Term) -> Iterator[Term]:
    if len(term.parameters) == 1 and not (term.pulses or term.has_time):
        yield term
    else:
        for arg in term.args:
            yield from _single_parameter_parts(arg)
