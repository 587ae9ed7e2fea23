"""Directed graphs, whose edges are given as two arrays of indices."""

import numpy as np
from scipy.sparse import csr_array

from urdl.sets.arrays import Indices, Mask

# Up to this many vertices, plain array sweeps cost less than importing SciPy's graph routines.
SMALL_GRAPH = 300


def marked(chosen: Indices, size: int) -> Mask:
    found = np.zeros(size, dtype=bool)
    found[chosen] = True
    return found


def pattern(rows: Indices, columns: Indices, shape: tuple[int, int]) -> csr_array:
    return csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def reachable(seeds: Mask, sources: Indices, targets: Indices) -> Mask:
    """The seeds, and all that edges from `sources` to `targets` lead to from them."""
    size, found = len(seeds), seeds.copy()
    if size <= SMALL_GRAPH:
        while len(fresh := targets[found[sources] & ~found[targets]]):
            found[fresh] = True
        return found
    from scipy.sparse.csgraph import breadth_first_order

    first = np.flatnonzero(seeds)
    tails, heads = np.concatenate([sources, np.full(len(first), size)]), np.concatenate([targets, first])
    order = breadth_first_order(pattern(tails, heads, (size + 1, size + 1)), size, return_predecessors=False)
    return marked(order[1:], size)


def closure(rows: Indices, columns: Indices, size: int) -> Mask:
    """Whether a walk leads from each vertex to each other, by squaring a dense matrix."""
    linked = np.eye(size, dtype=np.float32)
    linked[rows, columns] = 1
    while not np.array_equal(linked, longer := np.minimum(linked @ linked, 1)):
        linked = longer
    return linked > 0


def strong_components(rows: Indices, columns: Indices, size: int) -> list[Indices]:
    if size <= SMALL_GRAPH:
        linked = closure(rows, columns, size)
        labels = (linked & linked.T).argmax(axis=1)
    else:
        from scipy.sparse.csgraph import connected_components

        labels = connected_components(pattern(rows, columns, (size, size)), connection="strong")[1]
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def depth(matrix: csr_array, root: int) -> int:
    """How many edges of the matrix's graph lie between a state and the furthest one that it depends on."""
    from scipy.sparse.csgraph import breadth_first_order

    order, parents = breadth_first_order(matrix, root)
    state, count = order[-1], 0
    while state != root:
        state, count = parents[state], count + 1
    return count
