import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import ive

from tests.systems import all_states, make_system
from urdl.flow import uniformisation
from urdl.flow.propagators import Sparse, cheapest
from urdl.flow.uniformisation import Uniformisation
from urdl.numerics.terms import ONE, parameter
from urdl.problem.lifted import lift

POINTS = np.array([[0.5], [1.0], [1.5]])


def lifted_from(parts, size, discrete=False):
    system = make_system(parts, [(0.5, 1.5)], [(0, 1)] * size, discrete=discrete)
    return lift(system, all_states(system).matrix)


def rows_at(system, points, instants):
    chunks = Uniformisation.of(system, points, float(instants[-1])).sweep(system.H.at(points), instants)
    return np.concatenate(list(chunks), axis=3).transpose(0, 3, 2, 1)


def laplacian(size):
    return np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size)


@pytest.mark.parametrize("seed", range(8))
def test_rows_agree_with_the_dense_exponential(seed, monkeypatch):
    monkeypatch.setattr(uniformisation, "CHUNK_ENTRIES", 300)
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.uniform(-2, 2, 6)
    parts = {term: rng.normal(size=(5, 6)) * units[:5, None] / units for term in (ONE, parameter(0))}
    system, instants = lifted_from(parts, 5), np.array([0, 0, 0.01, 0.7, 0.71, 4])
    expected = system.H.at(POINTS)[:, None] @ expm(system.M.at(POINTS)[:, None] * instants[:, None, None])
    error = (rows_at(system, POINTS, instants) - expected) * units / units[:5, None]
    assert np.abs(error).max() <= 1e-10 * np.abs(expected * units / units[:5, None]).max()


def test_a_stiff_diffusion_follows_the_bessel_kernel():
    system = lifted_from({parameter(0): 40 * laplacian(801)}, 801).along(np.eye(801)[[400]])
    rows = rows_at(system, POINTS, np.array([20.0]))[:, 0, 0, :801]
    np.testing.assert_allclose(rows, ive(np.arange(-400, 401), 1600 * POINTS), atol=1e-13)


def test_whole_steps_are_matrix_powers():
    system = lifted_from({ONE: np.eye(4), parameter(0): 0.2 * laplacian(4)}, 4, discrete=True)
    expected = [[np.linalg.matrix_power(M, k)[:4] for k in (0, 3, 4)] for M in system.M.at(POINTS)]
    np.testing.assert_allclose(rows_at(system, POINTS, np.array([0.0, 3, 4])), expected, atol=1e-14)
    assert system.held.tolist() == [False] * 4 + [True]


@pytest.mark.parametrize("rate", [0, -300])
def test_a_multiple_of_the_identity(rate):
    rows = rows_at(lifted_from({ONE: [[rate]]}, 1), POINTS, np.array([0.0, 2.0]))
    np.testing.assert_allclose(rows[0, :, 0, 0], [1, np.exp(2 * rate)], rtol=1e-10)


def test_sparse_wins_on_large_systems_unless_they_are_very_stiff():
    def wins(size, rate):
        system = lifted_from({parameter(0): rate * laplacian(size)}, size).along(np.eye(size)[:1])
        return isinstance(cheapest(system, np.ones(1), np.array([20.0])), Sparse)

    assert (wins(10, 1), wins(600, 1), wins(600, 1e6)) == (False, True, False)
