import numpy as np
import pytest

from tests.oracles.cells import by, escape, looseness, overclaim, refined, watching, whole_cell, with_cut_predicate
from tests.systems import make_system
from urdl.backends.methods.enclosure.engines.residual.engine import Residual
from urdl.numerics.terms import ONE, Term, parameter
from urdl.problem.system import Input

KINDS = ("plain", "stiff", "non-normal", "unstable", "lightly damped", "badly scaled", "discrete")


def random_term(rng, count):
    """Each parameter lies near 1."""
    one, other = (parameter(index) for index in rng.integers(count, size=2))
    kink = Term("abs", (Term("add", (one, Term("number", value=-1.0))),))
    root = Term("pow", (kink,), 0.5)
    choices = [one, one, Term("pow", (one,), -1), Term("mul", (one, other)), Term("sin", (one,)), kink, root]
    return choices[rng.integers(len(choices))]


def random_case(seed):
    rng = np.random.default_rng(seed)
    kind, size, count = KINDS[seed % len(KINDS)], int(rng.integers(1, 5)), int(rng.integers(1, 7))
    inputs = [Input("u", -0.2, 0.6, False), Input("v", 0, 1, True), Input("w", -1, 1, False)][: rng.integers(4)]
    width, noise = size + len(inputs) + 1, rng.normal(size=(size, size))
    A = {
        "stiff": noise - np.diag(10 ** rng.uniform(0, 4, size)),
        "non-normal": 8 * np.triu(noise, 1) - np.eye(size),
        "unstable": noise + 0.5 * np.eye(size),
        "lightly damped": 6 * (noise - noise.T) - 0.02 * np.eye(size),
        "discrete": noise / np.abs(np.linalg.eigvals(noise)).max() * rng.uniform(0.3, 1.02),
    }.get(kind, noise - np.eye(size))

    def sparse(rows):
        return rng.normal(size=(rows, width)) * (rng.random((rows, width)) < 0.4)

    terms = [random_term(rng, count) for _ in range(count)]
    parts = {term: sparse(size) * (0.1 if kind == "discrete" else 0.7) for term in terms}
    parts[ONE] = np.hstack([A, rng.normal(size=(size, width - size))])
    parts[ONE] -= sum(part * term.at(np.ones((1, count))) for term, part in parts.items() if term != ONE)
    units = np.append(10 ** rng.uniform(-4, 4, size) ** (kind == "badly scaled"), np.ones(width - size))
    radii = 10 ** rng.uniform(-3, -0.6) * rng.random(count) * (rng.random(count) < 0.9)
    initial = (rng.normal(size=(size, 1)) + rng.choice([0, 0.1, 2], (size, 1)) * [-1, 1]) * units[:size, None]
    parts = {term: part * units[:size, None] / units for term, part in parts.items()}
    system = make_system(parts, 1 + radii[:, None] * [-1, 1], initial, inputs, kind == "discrete")

    rows = {ONE: np.vstack([np.eye(1, width), sparse(1)]) / units, terms[0]: sparse(2) * rng.integers(2) / units}
    lifted = watching(system, rows)
    end = rng.choice([1, 9, 60, 400]) if kind == "discrete" else rng.choice([0, 0.3, 2, 6], p=[0.04, 0.32, 0.32, 0.32])
    start = rng.choice([0, 0, end, end // 2 if kind == "discrete" else rng.random() * end])
    cell = whole_cell(system, start, end, int(rng.choice([1, 7, 150])))
    return (with_cut_predicate(lifted, rng) if rng.random() < 0.25 else lifted), cell, rng


def hunt(seed):
    lifted, cell, rng = random_case(seed)
    found = refined(by(Residual), lifted, cell, rng.choice([1e-4, 0.1]), rng.choice([1e6, 3e8]))
    assert not np.isnan(found.outer).any() and np.isfinite(found.blame).all()
    return escape(lifted, cell, found, rng, 3, 8), overclaim(lifted, cell, found, rng, 1), found


@pytest.mark.parametrize("seed", range(35))
def test_no_run_escapes_and_what_is_reached_is_real(seed):
    escaped, overclaimed, _ = hunt(seed)
    assert escaped <= 1e-11 and overclaimed <= 1e-6


def interval_system(center, radius, inputs=()):
    size = len(center)
    places = np.argwhere(radius)
    parts = {parameter(index): np.outer(*np.eye(size)[place]) for index, place in enumerate(places)}
    parts[ONE] = np.hstack([center * (radius == 0), np.eye(size, len(inputs))])
    ranges = np.stack([center - radius, center + radius], axis=-1)[radius != 0]
    return make_system(parts, ranges, [(0.9, 1.1)] * size, inputs)


@pytest.mark.parametrize("size", [3, 8])
def test_a_dense_interval_matrix_with_signals_is_tight_unsplit(size):
    rng = np.random.default_rng(size)
    center = rng.normal(size=(size, size))
    center -= (np.linalg.eigvals(center).real.max() + 1) * np.eye(size)
    system = interval_system(center, np.full((size, size), 0.02), [Input("u", -0.1, 0.1, False)] * size)
    lifted, cell = watching(system, np.eye(size)), whole_cell(system, 0, 5, 20)
    found = refined(by(Residual), lifted, cell)
    assert looseness(found) < 1.05 and escape(lifted, cell, found, rng, climbs=0) <= 0


def test_bounds_decay_with_the_system():
    system = interval_system(np.array([[-1.0, -4], [4, -1]]), np.full((2, 2), 0.05))
    found = refined(by(Residual), watching(system, np.eye(2)), whole_cell(system, 18, 20, 1))
    assert found.outer[:, -1].max() < 1e-6


def test_a_stiff_system_needs_few_steps():
    system = interval_system(np.array([[-1e5, 1e5], [1, -2]]), np.array([[1e2, 1e2], [0.01, 0.01]]))
    found = refined(by(Residual), watching(system, np.eye(2)), whole_cell(system, 0, 5, 10))
    assert looseness(found) < 1.02 and found.work < 1e9


def test_blame_falls_on_the_parameter_that_matters():
    system = interval_system(-np.eye(3), np.diag([0.01, 0.5, 0.01]))
    found = refined(by(Residual), watching(system, np.ones((1, 3))), whole_cell(system, 2, 2, 1), 1e-9, 1e8)
    assert found.blame[1] > 10 * found.blame[[0, 2]].max() > 0


def test_without_work_for_the_slopes_the_bound_still_holds():
    rng = np.random.default_rng(1)
    system = interval_system(-np.eye(20) + 0.1 * rng.normal(size=(20, 20)), np.full((20, 20), 0.002))
    lifted, cell = watching(system, np.eye(2, 20)), whole_cell(system, 0, 2, 5)
    found = refined(by(Residual), lifted, cell, work=1e8)
    assert found.work < 1e9 and looseness(found) < 1.3 and escape(lifted, cell, found, rng, 2, 0) <= 0


@pytest.mark.parametrize(("rate", "ranges"), [(900, (1, 2)), (-1e18, (1, 2)), (1, (-1, 1))])
def test_what_cannot_be_bounded_is_infinite(rate, ranges):
    system = make_system({Term("pow", (parameter(0),), -1): [[rate]]}, [ranges], [(1, 2)])
    cell = whole_cell(system, 5, 5, 1)
    found = by(Residual)(watching(system, np.eye(1)), cell, np.ones((2, 1, 1)), 1e9)
    assert np.isposinf(found.outer[0]).all() and not np.isnan(found.reached).any()
