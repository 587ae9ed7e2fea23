"""How to get the quantities that a plot wants from those that a result holds."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from urdl.numerics.matrices import ParametricMatrix, stack
from urdl.numerics.terms import ONE, TIME, Term
from urdl.problem.queries import Plot, TimedQuery
from urdl.problem.schedule import Instant, Schedule
from urdl.problem.system import Quantities, System
from urdl.sets.arrays import Floats, Indices

_LARGEST_SOLVED = 4_000_000


@dataclass(frozen=True, eq=False)
class Mixture:
    """`wanted = weights @ held + offset`, in the rows where `found`."""

    weights: Floats
    offset: Floats
    found: tuple[bool, ...]


def wanted_of(plot: Plot, query: TimedQuery, *known: Quantities) -> Quantities | None:
    """The plot's quantities on the query's own system, or None if that lacks something that they use.

    An output, or one of the `known` quantities, is taken by its name, and so as the query's overrides left it.
    """
    rows = []
    for row, name in enumerate(plot.quantities.names):
        owner = next((each for each in (*known, query.outputs) if each is not None and name in each.names), None)
        if owner is not None:
            rows.append(_rows(owner.matrix, np.array([owner.names.index(name)])))
        elif name in plot.solved and plot.system.domain is not query.system.domain:
            return None
        elif moved := _carried_over(_rows(plot.quantities.matrix, np.array([row])), plot.system, query.system):
            rows.append(moved)
        else:
            return None
    return Quantities(plot.quantities.names, stack(rows))


def mixture(wanted: Quantities, held: Quantities, comparable: bool = True) -> Mixture:
    """Each wanted quantity is a held one of the same name or, on `comparable` systems, an affine combination."""
    place = {name: index for index, name in enumerate(held.names)}
    weights, found = np.zeros((len(wanted.names), len(held.names) + 1)), []
    for row, name in enumerate(wanted.names):
        if name in place:
            weights[row, place[name]] = 1
        elif comparable and (solved := _combination(_rows(wanted.matrix, np.array([row])), held.matrix)) is not None:
            weights[row] = solved
        found.append(bool(weights[row].any()))
    return Mixture(weights[:, :-1], weights[:, -1], tuple(found))


def _carried_over(matrix: ParametricMatrix, origin: System, target: System) -> ParametricMatrix | None:
    """Overrides and redeclarations can renumber states, inputs and parameters, and change a shift or a filter."""
    filters = (matrix.column >= len(origin.declared)) & (matrix.column < len(origin.free))
    if origin.domain is not target.domain and (origin.shift or target.shift or filters.any()):
        return None
    place, used = {name: index for index, name in enumerate(_columns(target))}, _columns(origin)
    moved = [place.get(used[column], -1) for column in matrix.column.tolist()]
    if -1 in moved or (matrix.parameters and origin.domain.names != target.domain.names):
        return None
    matrix = replace(matrix, shape=(matrix.shape[0], len(place)), column=np.array(moved, dtype=np.intp))
    if not any(term.pulses or term.has_time for term in matrix.terms):
        return matrix
    # A query's own switches are among its system's, so each system numbers them in its own way.
    own, places = _pulses(origin), {pulse: index for index, pulse in enumerate(_pulses(target))}
    if target.schedule is None or any(own[index] not in places for term in matrix.terms for index in term.pulses):
        return None
    terms = (term.frozen(TIME, lambda index: Term("pulse", value=places[own[index]])) for term in matrix.terms)
    return replace(matrix, terms=tuple(terms))


def _pulses(system: System) -> list[Hashable]:
    """Each pulse in a form that means the same in any system."""
    schedule = system.schedule or Schedule()

    def edge(instant: Instant | None) -> Hashable:
        if instant is None or instant.delay is None:
            return instant
        delay = _rows(schedule.delays, np.array([instant.delay]))
        parts = frozenset((delay.terms[term], value) for term, value in zip(delay.term, delay.value, strict=True))
        return instant.constant, parts, tuple(system.domain.names)

    return [(edge(pulse.start), edge(pulse.end), pulse.period) for pulse in schedule.pulses]


def _columns(system: System) -> list[str]:
    return [*system.states, *(given.name for given in system.inputs), "1"]


def _rows(matrix: ParametricMatrix, rows: Indices) -> ParametricMatrix:
    return matrix.take(rows, np.arange(matrix.shape[1]))


def _combination(target: ParametricMatrix, held: ParametricMatrix) -> Floats | None:
    """The weights of the held rows, and last of the constant 1, that add up to the one row of `target`."""
    zero, last = np.zeros(1, dtype=np.intp), np.array([held.shape[1] - 1])
    everything = stack([held, ParametricMatrix((1, held.shape[1]), (ONE,), zero, zero, last, np.ones(1)), target])
    goal = everything.shape[0] - 1
    coordinate = everything.term * held.shape[1] + everything.column

    # Only rows that are tied to the target by shared entries can take part, which keeps large results cheap.
    rows = np.array([goal])
    while True:
        coordinates = np.unique(coordinate[np.isin(everything.row, rows)])
        entries = np.isin(coordinate, coordinates)
        tied = np.union1d(rows, everything.row[entries])
        if len(tied) == len(rows):
            break
        rows = tied
    if len(rows) < 2 or len(rows) * len(coordinates) > _LARGEST_SOLVED:
        return None

    table = np.zeros((len(coordinates), len(rows)))
    places = np.searchsorted(coordinates, coordinate[entries]), np.searchsorted(rows, everything.row[entries])
    np.add.at(table, places, everything.value[entries])
    # States have different units, so a small coefficient counts as much as a large one.
    table /= np.abs(table).max(axis=1, keepdims=True, initial=1e-300)
    solved = np.linalg.lstsq(table[:, :-1], table[:, -1])[0]
    if np.abs(table[:, :-1] @ solved - table[:, -1]).max() > 1e-10 * np.abs(table[:, -1]).max():
        return None
    weights = np.zeros(goal)
    weights[rows[:-1]] = solved
    return weights
