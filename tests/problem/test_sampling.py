import numpy as np
import pytest
from scipy import stats

from tests.polytopes import polytope
from urdl.problem.context import NotApplicable
from urdl.problem.domain import Distribution, Domain, nominal, nominal_notes
from urdl.problem.sampling.marginals import Marginal
from urdl.problem.sampling.proposals import proposals
from urdl.problem.sampling.sampler import sample

UNIFORM = Distribution()


def domain(ranges, below=(), equal=(), distributions=None):
    names = tuple(f"p{index + 1}" for index in range(len(ranges)))
    return Domain(names, polytope(ranges, below, equal), distributions or (UNIFORM,) * len(ranges))


def assert_first_follows(given, cdf):
    points = sample(given, 4000, np.random.default_rng(1))
    assert points.shape == (4000, len(given.names))
    assert given.region.contains(points, 1e-9).all()
    assert stats.kstest(points[:, 0], cdf).pvalue > 1e-3
    assert abs(stats.spearmanr(points[1:, 0], points[:-1, 0]).statistic) < 0.06


LAWS = [
    (UNIFORM, stats.uniform(1, 2)),
    (Distribution("normal", (2.5, 0.4)), stats.truncnorm(-3.75, 1.25, 2.5, 0.4)),
    (Distribution("normal", (0, 0.01)), stats.truncnorm(100, 300, 0, 0.01)),
    (Distribution("normal", (2, 1e18)), stats.uniform(1, 2)),
    (Distribution("loguniform"), stats.loguniform(1, 3)),
    (Distribution("triangular", (1.5,)), stats.triang(0.25, 1, 2)),
    (Distribution("triangular", (1,)), stats.triang(0, 1, 2)),
    (Distribution("triangular", (3,)), stats.triang(1, 1, 2)),
    (Distribution("beta", (0.5, 3)), stats.beta(0.5, 3, 1, 2)),
]


@pytest.mark.parametrize(("distribution", "law"), LAWS)
def test_each_distribution_whole_cut_and_on_an_equality(distribution, law):
    assert_first_follows(domain([(1, 3)], distributions=(distribution,)), law.cdf)
    assert_first_follows(domain([(1, 3)], [[1, 2]], distributions=(distribution,)), lambda x: law.cdf(x) / law.cdf(2))
    assert_first_follows(domain([(1, 3), (1, 3)], equal=[[1, 1, 4]], distributions=(distribution, UNIFORM)), law.cdf)


def test_the_far_lower_tail_of_a_normal():
    given = domain([(1, 3)], distributions=(Distribution("normal", (50, 1)),))
    assert_first_follows(given, stats.truncnorm(-49, -47, 50, 1).cdf)


def test_densities_multiply_along_an_equality():
    laws = (Distribution("beta", (3, 1)), Distribution("beta", (2, 2)))
    assert_first_follows(domain([(0, 1)] * 2, equal=[[1, 1, 1]], distributions=laws), stats.beta(4, 2).cdf)


@pytest.mark.parametrize("size", [2, 5, 30])
def test_simplices(size):
    row = [1] * (size + 1)
    assert_first_follows(domain([(0, 1)] * size, [row]), stats.beta(1, size).cdf)
    assert_first_follows(domain([(0, 1)] * size, equal=[row]), stats.beta(1, size - 1).cdf)
    assert_first_follows(domain([(0, 1)] * size, [row, np.negative(row)]), stats.beta(1, size - 1).cdf)
    ordered = (np.eye(size, size + 1) - np.eye(size, size + 1, 1))[:-1]
    assert_first_follows(domain([(0, 1)] * size, ordered), stats.beta(1, size).cdf)


def test_a_thin_band_and_a_pinned_parameter():
    assert_first_follows(domain([(0, 1)] * 2, [[1, -1, 1e-7], [-1, 1, 1e-7]]), stats.uniform.cdf)
    assert_first_follows(domain([(0, 1)] * 2, [[1, 1, 0.5], [0, 1, 0]]), stats.uniform(0, 0.5).cdf)
    assert_first_follows(domain([(0, 1)] * 2, [[1, 1, 1]], [[0, 1, 0.25]]), stats.uniform(0, 0.75).cdf)
    point = sample(domain([(0, 1)] * 2, equal=[[1, 1, 1], [1, -1, 0.5]]), 2, np.random.default_rng(0))
    assert point == pytest.approx(np.array([[0.75, 0.25]] * 2))


def test_a_cut_that_leaves_no_probability_is_refused():
    narrow = (Distribution("normal", (1, 1e-4)),) * 3
    with pytest.raises(NotApplicable, match="p1, p2 and p3"):
        sample(domain([(0, 1)] * 3, [[1, 1, 1, 1]], distributions=narrow), 10, np.random.default_rng(0))


def test_the_nominal_point_moves_only_where_it_must_and_says_so():
    kept = domain([(0, 1)] * 2, [[1, 1, 1]])
    assert nominal(kept).tolist() == [0.5, 0.5]
    assert nominal_notes(kept) == ()
    moved = domain([(0, 1)] * 3, [[1, 1, 0, 0.5], [0, 0, 1, 0.9]])
    first, second, third = nominal(moved)
    assert 0.1 < first == pytest.approx(second)
    assert first + second < 0.4
    assert third == 0.5
    assert "p1 = " in nominal_notes(moved)[0]


def test_a_thin_wedge_is_triangulated_evenly():
    """Between three planes through one corner, the cross-section grows as the square of the first parameter."""
    wedge = [[1, -1, 0, 0], [-1.001, 1, 0, 0], [1, 0, -1, 0], [-1.001, 0, 1, 0], [-2.0015, 1, 1, 0]]
    given = domain([(0, 1), (0, 2), (0, 2)], wedge)
    assert_first_follows(given, stats.beta(3, 1).cdf)
    (cut,) = given.region.cuts
    *_, last = proposals(cut, cut.hull, tuple(Marginal(UNIFORM, (0, 2), 0, end) for end in (1, 1.001, 1.001)))
    points, _ = last.propose(4000, np.random.default_rng(0))
    assert given.region.contains(points, 1e-9).all()
    assert stats.kstest(points[:, 0], stats.beta(3, 1).cdf).pvalue > 1e-3
