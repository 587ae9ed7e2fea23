"""The six sampling methods on systems built from arrays, against SciPy and closed forms."""

import math
import pickle
import tracemalloc
from dataclasses import replace

import cvxpy
import numpy as np
import pytest
import scipy.linalg
from scipy import stats
from scipy.linalg import expm
from scipy.sparse import csr_array

from tests.polytopes import polytope
from tests.programs import compiled
from tests.systems import NOWHERE, all_states, make_system
from urdl.backends.methods.hypothesis.loop import samples_needed
from urdl.backends.methods.hypothesis.members import largest_singular_value
from urdl.backends.methods.learning.minimax import minimax_fit
from urdl.backends.methods.sampling import SamplingContext
from urdl.backends.queries.dispatch import answer
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.terms import ONE, parameter
from urdl.problem.context import Context, NotApplicable, Unfinished
from urdl.problem.domain import Distribution
from urdl.problem.queries import MethodChoice, Reach, When
from urdl.problem.sampling.sampler import sample
from urdl.problem.system import Input, Quantities
from urdl.sets.star import Star

TESTED = ["box_bloat", "bloat_mean", "max_sv", "enclose_orh", "uniform_orh"]
METHODS = [*TESTED, "model_learn"]
TURNING = make_system({parameter(0): [[0, -1], [1, 0]]}, [(1, 1.5)], [(1, 2), (0, 0.1)])
DRIFT = make_system({parameter(0): [[0, 1]]}, [(0, 1)], [(0, 0)])


def ask(system, instants, method, quantities=None, **options):
    when, choice = When(np.array(instants, dtype=float)), MethodChoice(method, options)
    return Reach(span=NOWHERE, system=system, when=when, method=choice, quantities=quantities or all_states(system))


def reach(*arguments, context=None, **options):
    return answer(ask(*arguments, **options), context or Context())


def true_supports(query, point, time, directions):
    """By SciPy and the initial set's vertices. A signal takes its worst value on each of many short steps."""
    system, states = query.system, len(query.system.states)
    lower, upper = np.array([(given.lower, given.upper) for given in system.inputs]).reshape(-1, 2).T
    constant = np.array([given.constant for given in system.inputs], dtype=bool)
    matrix, watched = system.dynamics.at(point[None])[0], directions @ query.quantities.matrix.at(point[None])[0]
    square = np.vstack([matrix, system.discrete * np.eye(matrix.shape[1])[states:]])
    steps = int(time) if system.discrete else 20
    step = square if system.discrete else scipy.linalg.expm(square * time / steps)
    rows, gains = watched[:, :states], [watched[:, states:]]
    for _ in range(steps):
        gains.append(rows @ step[:states, states:])
        rows = rows @ step[:states, :states]
    gains, offset = np.array(gains)[..., :-1], np.sum(gains, axis=0)[:, -1]
    varying, held = (np.maximum(part * lower, part * upper) for part in (gains, gains.sum(axis=0)))
    corners = system.initial.center + system.initial.predicate.vertices(100) @ system.initial.generators.T
    return (rows @ corners.T).max(axis=1) + offset + np.where(constant, held, varying.sum(axis=0)).sum(axis=1)


def awkward_system(random, discrete, cut):
    """Both kinds of input, an offset, an idle state and outputs with uncertain feed-through."""
    scale = 0.4 if discrete else 1
    parts = {term: size * scale * random.normal(size=(3, 6)) for term, size in ((ONE, 1), (parameter(0), 0.2))}
    parts[parameter(1)] = 0.2 * scale * random.normal(size=(3, 6))
    for part in parts.values():
        part[2] = 0
    inputs = [Input("u", -0.1, 0.3, False), Input("w", 1, 1.2, True)]
    system = make_system(parts, [(0, 1)] * 3, [(1, 2), (-1, 0), (3, 3)], inputs, discrete)
    if cut:
        region = polytope([(0, 1)] * 3, [[1, -1, 0, 0.2]], [[1, 1, 1, 1]])
        predicate = polytope([(0, 1)] * 3, [[1, 1, 1, 1.5], [1, -1, 0, 0.5]])
        star = Star(np.ones(3), csr_array(random.normal(size=(3, 3)) * [[1], [1], [0]]), predicate)
        system = replace(system, domain=replace(system.domain, region=region), initial=star)
    outputs = {ONE: np.vstack([np.eye(3, 6), random.normal(size=6)]), parameter(1): np.eye(4, 6) * [0, 0, 0, 1, 0, 0]}
    return system, Quantities(("x1", "x2", "x3", "y"), ParametricMatrix.of(outputs, (4, 6)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("discrete", "cut", "instants"),
    [(False, False, [0, 1, 1.5]), (False, True, [1.5]), (True, False, [4]), (True, True, [0, 2, 4])],
)
def test_the_reported_shapes_hold_whole_trajectories_and_fill_their_bounds(method, discrete, cut, instants):
    random = np.random.default_rng(3)
    system, quantities = awkward_system(random, discrete, cut)
    query = ask(system, instants, method, quantities)
    found, axes = answer(query, Context()), np.vstack([np.eye(4), -np.eye(4)])
    points, held = sample(system.domain, 25, random), np.ones(25, dtype=bool)
    for each, time in zip(found.sets, instants, strict=True):
        assert each.time == (time, time)
        assert each.shape.support(axes) == pytest.approx(np.append(each.upper, -each.lower), rel=1e-8, abs=1e-8)
        assert each.upper[2] - each.lower[2] < 1e-9
        faces = getattr(each.shape, "directions", np.eye(4))
        directions = np.vstack([faces, -faces, random.normal(size=(20, 4))])
        limits = each.shape.support(directions)
        held &= [(true_supports(query, p, time, directions) <= limits + 1e-9 * abs(limits)).all() for p in points]
    assert held.sum() >= 24


def test_the_count_is_the_papers_and_grows_with_the_rounds():
    assert samples_needed(0.99, 0.01088, 9000, 1) == 906
    for coverage, error in [(0.99, 0.01088), (0.9999, 1e-9), (0.5, 0.3)]:
        assert sum(coverage ** samples_needed(coverage, error, 1, attempt) for attempt in range(1, 1000)) <= error


@pytest.mark.parametrize("method", ["box_bloat", "bloat_mean"])
@pytest.mark.parametrize(
    ("distribution", "law"),
    [(Distribution(), stats.uniform()), (Distribution("normal", (0.2, 0.1)), stats.truncnorm(-2, 8, 0.2, 0.1))],
)
def test_a_starved_generator_is_wrong_no_more_often_than_allowed(method, distribution, law):
    system = replace(DRIFT, domain=replace(DRIFT.domain, distributions=(distribution,)))
    options = {"coverage": 0.8, "error": 0.2, "bayes_factor": 1, "samples": 1, "epsilon": 0}
    found = [reach(system, [1], method, context=Context(seed), **options) for seed in range(200)]
    covered = np.array([law.cdf(each.sets[0].upper[0]) - law.cdf(each.sets[0].lower[0]) for each in found])
    assert np.mean([each.guarantee.rounds > 1 for each in found]) > 0.7
    assert (covered < 0.8).mean() <= 0.2
    assert all(each.guarantee.samples == samples_needed(0.8, 0.2, 1, each.guarantee.rounds) for each in found)


@pytest.mark.parametrize("method", METHODS)
def test_no_parameters_a_point_and_time_zero_are_exact(method):
    growing = make_system({ONE: [[1, 1]]}, initial=[(1, 1)])
    first, last = reach(growing, [0, 4], method).sets
    assert [first.lower[0], first.upper[0]] == pytest.approx([1, 1], rel=1e-11)
    assert last.lower[0] <= 2 * math.exp(4) - 1 <= last.upper[0] <= last.lower[0] * (1 + 1e-11)
    (still,) = reach(make_system({ONE: np.zeros((2, 2))}, [(0, 1)], [(1, 2), (0, 0)]), [5], method).sets
    assert [*still.lower, *still.upper] == pytest.approx([1, 0, 2, 0], rel=1e-11, abs=0)


@pytest.mark.parametrize("method", METHODS)
def test_decay_is_followed_and_overflow_is_reported(method):
    scalar = make_system({parameter(0): [[1]]}, [(-11, -2)], [(1, 2)])
    (small,) = reach(scalar, [5], method).sets
    assert small.lower[0] < math.exp(-54) < 2 * math.exp(-10.5) < small.upper[0] < 4 * math.exp(-10)
    (gone,) = reach(scalar, [800], method).sets
    assert [gone.lower[0], gone.upper[0]] == [0, 0]
    with pytest.raises(Unfinished, match="overflowed: by time 2000"):
        reach(make_system({parameter(0): [[1]]}, [(0, 1)], [(1, 2)]), [1, 2000, 3000], method)


@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_leak_unless_asked(method):
    system = make_system(
        {parameter(0): [[0, 0, 1e9], [0, 0, 0]], parameter(1): [[0, 0, 0], [0, 0, 1]]}, [(0, 1)] * 2, [(0, 0)] * 2
    )
    (own,) = reach(system, [1], method).sets
    assert own.upper[1] - own.lower[1] < 2.5
    if method in ("box_bloat", "bloat_mean"):
        assert reach(system, [1], method, scaled=False).sets[0].upper[1] > 1e7


def test_epsilon_is_a_share_of_the_width_or_one_distance():
    wide = make_system({parameter(0): [[0, 10]]}, [(0, 1)], [(0, 0)])
    assert reach(wide, [1], "box_bloat", epsilon=0.5).sets[0].upper[0] == pytest.approx(15, abs=0.3)
    assert reach(wide, [1], "box_bloat", epsilon=0.5, scaled=False).sets[0].upper[0] == pytest.approx(10.5, abs=0.2)


@pytest.mark.parametrize("method", METHODS)
def test_chunks_may_travel_and_run_in_any_order(method):
    def elsewhere(function, chunks):
        return reversed([pickle.loads(pickle.dumps(function))(chunk) for chunk in reversed(list(chunks))])

    here, there = (
        reach(TURNING, [1, 2], method, context=Context(5, map=how), coverage=0.999) for how in (map, elsewhere)
    )
    assert pickle.dumps([each.upper for each in here.sets]) == pickle.dumps([each.upper for each in there.sets])


def test_memory_does_not_grow_with_the_samples():
    def peak(coverage):
        tracemalloc.start()
        reach(DRIFT, [1], "box_bloat", coverage=coverage)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(0.99999) < 1.2 * peak(0.9999)


def test_a_deadline_and_an_absurd_coverage_stop_the_query():
    with pytest.raises(Unfinished, match="out of time"):
        reach(DRIFT, [1], "box_bloat", context=Context(deadline=0))
    for method in ("box_bloat", "model_learn"):
        with pytest.raises(NotApplicable, match="limit"):
            reach(DRIFT, [1], method, coverage=1 - 1e-12)


@pytest.mark.parametrize("states", [3, 45])
def test_max_sv_climbs_to_the_vertex_of_the_largest_norm(states):
    random = np.random.default_rng(0)
    signs = random.choice([-1, 1], 12)
    parts = {ONE: np.ones((states, states))} | {
        parameter(i): s * random.random((states, states)) for i, s in enumerate(signs)
    }
    study = SamplingContext.of(
        ask(make_system(parts, [(-0.05, 0.05)] * 12, [(0, 1)] * states), [0.1], "max_sv"), Context()
    )
    assert largest_singular_value(study, study.draw(4, 0)) == pytest.approx(0.05 * signs)


def test_learning_finds_a_linear_model_far_from_zero():
    system = make_system({parameter(0): [[0, 3]]}, [(97200, 97250)], [(0, 1)])
    found = reach(system, [2], "model_learn")
    assert found.model.C.tolist() == [[pytest.approx(6)]]
    assert found.model.kappa[0] < 1e-4
    assert found.guarantee.samples == math.ceil(200 * (math.log(100) + 2))


def test_learning_reports_the_coverage_that_given_samples_buy():
    four = make_system({parameter(0): np.eye(4)}, [(0, 1)], [(0, 1)] * 4)
    assert reach(four, [1], "model_learn", samples=100).guarantee.coverage == 0.74
    assert reach(four, [1, 2], "model_learn", samples=100).guarantee.coverage == 0.88
    with pytest.raises(NotApplicable, match="no coverage"):
        reach(four, [1], "model_learn", samples=25)


def test_the_working_set_reaches_the_optimum_of_the_whole_program():
    offsets = np.random.default_rng(0).normal(size=(2000, 3))
    middle = np.column_stack([np.exp(offsets[:, 0]) * offsets[:, 1], 1e9 * np.sin(offsets @ [1, 2, 3])])
    residuals = np.array([middle, -middle]) + 0.1 * np.abs(middle)
    for row, (above, below) in zip(
        minimax_fit(offsets, residuals, Context()), residuals.transpose(2, 0, 1), strict=True
    ):
        c, size = cvxpy.Variable(3), np.abs(above).max()
        whole = cvxpy.max(cvxpy.maximum(above / size - offsets @ c, below / size + offsets @ c))
        best = cvxpy.Problem(cvxpy.Minimize(whole)).solve()
        assert np.maximum(above - offsets @ row, below + offsets @ row).max() / size == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_quantity_that_cannot_move_is_reported_as_declared(method):
    (reached,) = answer(compiled(f"use spacecraft\nreach at 19.01 using {method}").queries[-1], Context()).sets
    assert reached.lower[4:].tolist() == reached.upper[4:].tolist() == [1, 1]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("when", ["at 2", "during [0, 2] step 0.1"])
def test_quantities_that_no_parameter_affects_keep_the_others_covered(method, when):
    text = "param k in [1, 2]\nstate a, b, c, d\na' = -k*a + b\nb' = c\nc' = -b\nd' = b - d\n"
    query = compiled(f"{text}init a, b, d in [1, 2], c = 1\nreach {when} using {method}").queries[0]
    directions, fixed = np.random.default_rng(0).normal(size=(20, 4)), np.zeros((4, 4))
    fixed[[0, 1, 2, 3, 3], [1, 2, 1, 1, 3]] = 1, 1, -1, 1, -1
    for each in answer(query, Context()).sets:
        for k in np.linspace(1.02, 1.98, 5):
            rows = directions @ expm((fixed - np.diag([k, 0, 0, 0])) * each.time[0])
            true = rows @ [1.5, 1.5, 1, 1.5] + np.abs(rows) @ [0.5, 0.5, 0, 0.5]
            assert (true <= each.shape.support(directions) + 1e-9).all()
