import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

from urdl.numerics.graphs import SMALL_GRAPH, closure, marked, pattern, reachable, strong_components


@pytest.mark.parametrize("size", [1, 7, 40, SMALL_GRAPH + 20])
def test_walks_and_components_agree_with_shortest_paths(size):
    rows, columns = np.random.default_rng(size).integers(size, size=(2, size + size // 3))
    leads = np.isfinite(shortest_path(pattern(rows, columns, (size, size)).toarray()))
    assert np.array_equal(closure(rows, columns, size), leads)
    assert np.array_equal(reachable(marked(rows[:1], size), rows, columns), leads[rows[0]])
    found = {tuple(each) for each in strong_components(rows, columns, size)}
    assert found == {tuple(np.flatnonzero(row)) for row in leads & leads.T}
