"""The slice of a system that some watched rows depend on. Nothing here is approximate."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from urdl.numerics.graphs import SMALL_GRAPH, closure, marked, pattern, reachable
from urdl.numerics.matrices import ParametricMatrix
from urdl.problem.lifted import Lifted
from urdl.problem.schedule import Schedule
from urdl.sets.arrays import Indices, Mask
from urdl.sets.polytope import Polytope

# Up to this many parameters, rows that use only some of them ride along at no cost to the others.
_FEW = 4
# Looking for nested sets is quadratic in their number.
_MOST_COMPARED = 300
# Beyond this many states, independent blocks are bounded apart, about this many states at a time.
_FEW_STATES, _PACKED = 40, 6


def upstream(lifted: Lifted, rows: Indices) -> Lifted:
    """The subsystem that watches just these distinct `rows`: the states that can be non-zero and can influence them.

    Parameters keep their indices. Generators and signals that play no part are dropped. At least one state is kept.
    """
    watching = lifted.watching(rows)
    needed = needed_states(watching)
    found = restrict(watching, needed)
    if len(needed):
        return found
    M, G, H = (ParametricMatrix.of({}, shape) for shape in ((1, 1), (1, found.signals), (found.watched, 1)))
    schedule = found.schedule and found.schedule.with_resets(lambda _: ParametricMatrix.of({}, (1, 1 + found.signals)))
    return replace(found, M=M, G=G, H=H, start=csr_array((1, found.start.shape[1])), schedule=schedule)


def needed_states(lifted: Lifted) -> Indices:
    """The states that can be non-zero and can influence what is watched."""
    links = lifted.links
    inner = links.column < lifted.size
    sources, targets = links.column[inner], links.row[inner]
    excited = links.rows_with(~inner) | (np.diff(lifted.start.indptr) > 0)
    alive = reachable(excited, sources, targets)
    live = alive[sources]
    return np.flatnonzero(reachable(marked(lifted.H.column, lifted.size) & alive, targets[live], sources[live]))


def restrict(lifted: Lifted, states: Indices) -> Lifted:
    """The system as if all other states were zero, without the generators and signals that it then does not use."""
    watched = np.arange(lifted.watched)
    links = lifted.links
    driving = marked(states, lifted.size)[links.row] & (links.column >= lifted.size)
    signals = np.union1d(links.column[driving] - lifted.size, lifted.F.column).astype(np.intp)
    start = lifted.start if np.array_equal(states, np.arange(lifted.size)) else lifted.start[states]
    predicate, generators = _project(lifted.predicate, marked(start.indices, start.shape[1])[1:])
    return Lifted(
        M=lifted.M.take(states, states),
        G=lifted.G.take(states, signals),
        H=lifted.H.take(watched, states),
        F=lifted.F.take(watched, signals),
        start=start if generators.all() else start[:, np.flatnonzero(np.append(True, generators))],
        predicate=predicate,
        discrete=lifted.discrete,
        schedule=_on(lifted, states, signals),
    )


def on_states(lifted: Lifted, states: Indices) -> Lifted:
    """As `restrict`, but every generator and signal keeps its place."""
    G, H = lifted.G.take_rows(states), lifted.H.take(np.arange(lifted.watched), states)
    schedule = _on(lifted, states, np.arange(lifted.signals))
    return replace(lifted, M=lifted.M.take(states, states), G=G, H=H, start=lifted.start[states], schedule=schedule)


def _on(lifted: Lifted, states: Indices, signals: Indices) -> Schedule | None:
    columns = np.append(states, lifted.size + signals)
    return lifted.schedule and lifted.schedule.with_resets(lambda reset: reset.take(states, columns))


def independent_groups(lifted: Lifted) -> list[Indices]:
    """A partition of the watched rows by the parameters that they depend on, so that each slice has fewer."""
    everything = np.arange(lifted.watched)
    if lifted.watched < 2 or not lifted.parameters or lifted.schedule:
        return [everything]
    depends = _dependence(lifted)
    groups: dict[frozenset[int], list[int]] = {}
    for row, used in enumerate(np.split(depends.indices, depends.indptr[1:-1])):
        groups.setdefault(frozenset(used.tolist()), []).append(row)
    if len(groups) <= _MOST_COMPARED:
        groups = _merge_nested(groups)
    return [np.array(rows, dtype=np.intp) for rows in sorted(sorted(rows) for rows in groups.values())]


def separate_blocks(lifted: Lifted, rows: Indices) -> list[Indices]:
    """The rows of a large system in smaller groups that share no moving state, as the modes of a structure do."""
    if lifted.size <= _FEW_STATES or len(rows) < 2 or lifted.schedule:
        return [rows]
    member, watched = _blocks(lifted.M), lifted.H.take_rows(rows)
    touched = pattern(watched.row, watched.column, watched.shape) @ member
    sizes, within = member.sum(axis=0), np.diff(touched.indptr) == 1
    block = touched.indices[touched.indptr[:-1][within]]
    # Whole blocks are packed together, up to a size. Rows that span several blocks stay together.
    sizes = sizes * marked(block, len(sizes))
    group = np.full(len(rows), -1)
    group[within] = ((np.cumsum(sizes) - sizes) // max(_PACKED, sizes.sum() / _MOST_COMPARED))[block]
    return [rows[group == label] for label in np.unique(group)] if sizes.sum() > _FEW_STATES else [rows]


def _merge_nested(groups: dict[frozenset[int], list[int]]) -> dict[frozenset[int], list[int]]:
    """Join each set to one that holds it, unless that would turn a problem of few parameters into one of many.

    Rows with no parameter stay apart. They may have no width, which asks for an accuracy that the others do not need.
    """
    merged: dict[frozenset[int], list[int]] = {}
    for used in sorted(groups, key=len, reverse=True):
        hosts = (host for host in merged if used and used <= host and (len(host) <= _FEW or len(used) > _FEW))
        merged.setdefault(next(hosts, used), []).extend(groups[used])
    return merged


def _dependence(lifted: Lifted) -> csr_array:
    """Non-zero at `(row, parameter)` where the parameter may influence the watched row."""
    count = lifted.parameters[-1] + 1
    entering = _uses(lifted.M, count) + _uses(lifted.G, count)
    watches = pattern(lifted.H.row, lifted.H.column, lifted.H.shape)
    if lifted.size <= SMALL_GRAPH:
        inherited = watches @ csr_array(closure(lifted.M.row, lifted.M.column, lifted.size)) @ entering
    else:
        member = _blocks(lifted.M)
        inherited = (watches @ member) @ (member.T @ entering)
    return csr_array(inherited + _uses(lifted.H, count) + _uses(lifted.F, count))


def _uses(matrix: ParametricMatrix, count: int) -> csr_array:
    """Non-zero at `(row, parameter)` where the parameter occurs in that row."""
    pairs = [(index, used) for index, term in enumerate(matrix.terms) for used in term.parameters]
    terms, parameters = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    in_row = pattern(matrix.row, matrix.term, (matrix.shape[0], len(matrix.terms)))
    return in_row @ pattern(terms, parameters, (len(matrix.terms), count))


def _blocks(matrix: ParametricMatrix) -> csr_array:
    """Non-zero at `(state, block)`. Sharing a state that nothing drives, such as the constant, joins no blocks."""
    from scipy.sparse.csgraph import connected_components

    size = matrix.shape[0]
    driven = marked(matrix.row[(matrix.row != matrix.column) | matrix.is_uncertain], size)[matrix.column]
    count, block = connected_components(pattern(matrix.row[driven], matrix.column[driven], matrix.shape), False)
    return pattern(np.arange(size), block, (size, count))


def _project(predicate: Polytope, used: Mask) -> tuple[Polytope, Mask]:
    """Drop unused coordinates. Those in constraints go only all together, since they limit each other."""
    constrained = np.any(predicate.A != 0, axis=0) | np.any(predicate.A_eq != 0, axis=0)
    if not (constrained & used).any():
        return Polytope.box(predicate.lower[used], predicate.upper[used]), used
    kept = used | constrained
    lower, upper = predicate.lower[kept], predicate.upper[kept]
    return Polytope(lower, upper, predicate.A[:, kept], predicate.b, predicate.A_eq[:, kept], predicate.b_eq), kept
